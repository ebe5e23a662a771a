"""Dates that name periods, grids that start off the calendar, and what the user is told."""

from collections import Counter
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import dataset, kind, plain, refused, series

from splashflow import InputError, Mapper

START, END = 'stamp="start"', 'stamp="end"'
TOTAL = kind("total")
RAIN = [310, 280, 620]
DAILY_RAIN = [10] * 59 + [20] * 31


def dated(unit, more="", field=TOTAL, form="", tick=1):
    stamp = 't datatype="datetime"' + (f' date_format="{form}"' if form else "")
    return dataset(stamp, field, time=f'field="t" unit="{unit}" value="{tick}" {more}')


def days(first, last):
    return np.arange(first, last, dtype="M8[D]")


def dates(*texts):
    return [datetime.fromisoformat(text) for text in texts]


def with_notes(project, table, *ends, rules="", policies=""):
    notes = Counter()
    converted = plain(project.mapper(*ends, rules, policies)({"a": table}, notes))
    return converted, "\n".join(notes)


@pytest.mark.parametrize(
    ("stamps", "more"),
    [
        (["2021-01", "2021-02", "2021-03"], ""),
        (["2021-01-31", "2021-02-28", "2021-03-31"], ""),
        (["2021-01-16", "2021-02-15", "2021-03-16"], ""),
        (["2021-01-16T12:00", "2021-02-15T00:00", "2021-03-16T12:00"], 'stamp="middle"'),
        (["2021-02-01", "2021-03-01", "2021-04-01"], END),
    ],
)
def test_a_months_total_stays_in_that_month(project, stamps, more):
    table = {"t": stamps, "x": RAIN}
    converted, notes = with_notes(project, table, dated("month", more), dated("day"))
    assert converted["x"] == pytest.approx(DAILY_RAIN)
    assert converted["t"][::89] == dates("2021-01-01", "2021-03-31")
    assert "the source covers 2021-01-01 up to 2021-04-01" in notes


def test_the_mapper_says_how_it_reads_dates(project):
    steps = project.mapper(dated("month"), dated("day", END)).steps()
    assert "in the source, a date with no time of day names the month that holds it" in steps
    assert "in the target, a date is the end of its day" in steps


def test_a_days_total_is_shared_among_that_days_hours(project):
    table = {"t": ["2021-01-01", "2021-01-02"], "x": [24, 48]}
    converted = project.convert(table, dated("day"), dated("hour"))
    assert (converted["t"][0], converted["x"]) == (datetime(2021, 1, 1, 1), [1] * 24 + [2] * 24)
    assert project.convert(converted, dated("hour"), dated("day"))["t"] == dates(*table["t"])


def test_a_stamp_with_a_time_of_day_ends_its_tick(project):
    table = {"t": ["2021-01-02T09:00"], "x": [24]}
    assert project.convert(table, dated("day"), dated("hour"))["t"][0] == datetime(2021, 1, 1, 10)
    midnight = {"t": ["2021-01-02 00"], "x": [24]}
    source = dated("day", form="%Y-%m-%d %H")
    assert project.convert(midnight, source, dated("hour"))["t"][0] == datetime(2021, 1, 1, 1)


@pytest.mark.parametrize(("unit", "period"), [("month", "M"), ("quarter", "Q"), ("year", "Y")])
@pytest.mark.parametrize(("field", "method"), [(TOTAL, "sum"), ("x", "mean"), ("x", "max")])
def test_periods_agree_with_pandas(project, unit, period, field, method):
    index = pd.date_range("2019-01-01", "2020-12-31")
    values = pd.Series(np.random.default_rng(1).normal(size=len(index)), index)
    expected = values.groupby(index.to_period(period)).agg(method)
    ends = dated("day", field=field), dated(unit, field=field)
    rule = f'<field name="x" method="{method}"/>'
    converted = project.convert({"t": index, "x": values}, *ends, rule)
    assert converted == {"t": list(expected.index.start_time), "x": pytest.approx(list(expected))}


def test_monthly_instants_fill_their_year(project):
    table = {"t": [f"2021-{month:02}-15" for month in range(1, 13)], "x": range(12)}
    ends = dated("month", field="x"), dated("year", field="x")
    converted = project.convert(table, *ends, '<field name="x" method="mean"/>')
    assert converted == {"t": dates("2021-01-01"), "x": [5.5]}


def test_month_ends_keep_their_instants(project):
    def accounts(unit):
        return dataset('t datatype="datetime"', TOTAL, "stock", time=f'field="t" unit="{unit}"')

    table = {"t": ["2021-01-31", "2021-02-28", "2021-03-31"], "x": [1, 2, 3], "stock": [7, 8, 9]}
    converted = project.convert(table, accounts("month"), accounts("quarter"))
    assert converted == {"t": dates("2021-03-31"), "x": [6], "stock": [9]}


def test_a_running_total_includes_the_day_that_it_names(project):
    table = {"t": days("2021-01-01", "2021-01-04"), "x": [1, 3, 7]}
    running = dated("day", field=kind("cumulative"))
    converted = project.convert(table, running, dated("day"))
    assert converted == {"t": dates("2021-01-02", "2021-01-03"), "x": [2, 4]}
    assert project.convert(table, dated("day"), running) == {
        "t": dates("2021-01-01", "2021-01-02", "2021-01-03"),
        "x": [1, 4, 11],
    }


def test_a_rate_has_the_length_of_the_month_that_it_names(project):
    ends = (dated("month", field=f) for f in (kind("average", "mm/day"), kind("total", "mm")))
    converted = project.convert({"t": ["2021-02", "2021-03"], "x": [1, 1]}, *ends)
    assert converted == {"t": dates("2021-02-01", "2021-03-01"), "x": pytest.approx([28, 31])}


def test_a_date_that_may_start_a_fiscal_year_is_pointed_out(project):
    table = {"t": ["2020-10-01"], "x": [366]}
    converted, notes = with_notes(project, table, dated("year"), dated("day"))
    assert converted["t"][0] == datetime(2020, 1, 1)
    assert "2020-10-01 was taken for the year from 2020-01-01" in notes


MID_MONTH = {"t": days("2021-01-15", "2021-04-10"), "x": [1] * 17 + [2] * 28 + [3] * 31 + [4] * 9}


@pytest.mark.parametrize("more", ["", START])
def test_a_month_label_holds_its_calendar_month(project, more):
    ends = dated("day", START), dated("month", more, form="%Y-%m")
    with refused("starts at 2021-01-15, within the target's tick from 2021-01-01 to 2021-02-01"):
        project.convert(MID_MONTH, *ends)
    dropped = project.convert(MID_MONTH, *ends, policies='partial="drop"')
    assert dropped == {"t": dates("2021-02-01", "2021-03-01"), "x": [56, 93]}
    assert project.convert(MID_MONTH, *ends, policies='partial="keep"')["x"] == [17, 56, 93, 36]


def test_a_partly_covered_first_month_averages_what_it_has(project):
    field = kind("average")
    ends = dated("day", field=field), dated("month", field=field, form="%Y-%m")
    converted = project.convert(MID_MONTH, *ends, policies='partial="keep"')
    assert converted["x"] == pytest.approx([1, 2, 3, 4])


def test_another_grid_off_the_calendar_stays_with_a_warning(project):
    ends = dated("day", START), dated("month", START)
    converted, notes = with_notes(project, MID_MONTH, *ends, policies='partial="drop"')
    assert converted == {"t": dates("2021-01-15", "2021-02-15"), "x": [45, 70]}
    assert 'off the calendar: origin="2021-02-01" aligns them' in notes
    aligned, notes = with_notes(
        project, MID_MONTH, *ends, policies='partial="drop" origin="2021-02-01"'
    )
    assert (aligned["x"], "off the calendar" in notes) == ([56, 93], False)


def test_weeks_off_the_calendar_are_named_by_their_last_days(project):
    table = {"t": days("2021-01-01", "2021-01-15"), "x": [1] * 14}
    converted, notes = with_notes(project, table, dated("day"), dated("week"))
    assert converted == {"t": dates("2021-01-07", "2021-01-14"), "x": [7, 7]}
    assert 'origin="2021-01-04"' in notes


def test_stamps_in_the_middle_of_their_ticks(project):
    middle = series(TOTAL, more='stamp="middle"')
    converted = project.convert({"t": [0.5, 1.5], "x": [1, 2]}, middle, series(TOTAL, 2))
    assert converted == {"t": [2], "x": [3]}
    assert project.convert(converted, series(TOTAL, 2), middle) == {
        "t": [0.5, 1.5],
        "x": [1.5, 1.5],
    }
    with refused('stamp="middle"'):
        table = {"t": ["2021-01-16", "2021-02-15"], "x": [1, 1]}
        project.convert(table, dated("month", START), dated("day"))


def test_rows_after_an_end_of_zero_are_counted(project):
    table, ends = {"t": [-1, 0, 1, 2], "x": [1, 2, 3, 4]}, (series("x"), series("x"))
    notes = Counter()
    project.mapper(*ends, policies='end="0"')({"a": table}, notes)
    assert notes == {"rows before the origin or after the end were left out": 2}


KINDS = st.sampled_from(["instant", "total", "average", "cumulative"])
UNITS = st.sampled_from(["day", "week", "month"])


@pytest.mark.slow
@given(KINDS, KINDS, UNITS, UNITS, st.sampled_from(["", START, END]), st.integers(0, 27))
def test_a_mapper_that_claims_no_correction_gives_what_it_gave(
    project, given_kind, wanted_kind, unit, wanted_unit, stamp, day
):
    first = pd.Timestamp("2021-01-01") + pd.Timedelta(days=day)
    stamps = [first + pd.DateOffset(**{f"{unit}s": step}) for step in range(40)]
    table = {"a": {"t": stamps, "x": np.arange(40.0) ** 2}}
    rule = '<field name="x" method="linear"/>' if given_kind == "instant" else ""
    units = {"average": "m/day", "instant": "m/day"}
    ends = (
        dated(unit, field=kind(given_kind, units.get(given_kind, "m"))),
        dated(wanted_unit, stamp, kind(wanted_kind, units.get(wanted_kind, "m"))),
    )
    try:
        mapping = project.mapper(*ends, rule, 'partial="keep" missing="zero" boundary="hold"')
    except InputError as error:
        assert "cannot become" in str(error)
        return
    if not mapping.corrections():
        before = mapping.mapper.uncorrected()(table["a"], Counter())
        now = mapping(table, Counter())
        assert now["t"].tolist() == before["t"].tolist()
        assert now["x"] == pytest.approx(before["x"])


def test_a_join_puts_named_periods_and_ends_on_one_clock(project):
    ports = {"a": dated("month"), "b": dated("month", END, TOTAL.replace("x", "y", 1))}
    project.write(
        a_sadl=ports["a"],
        b_sadl=ports["b"],
        c_sadl=dated("month"),
        m_sadl="""<actor name="m" actor_type="mapper"><arguments>
          <input name="a" sadl="a.sadl"/><input name="b" sadl="b.sadl"/><output name="c" sadl="c.sadl"/>
        </arguments><field name="x" expression="x + y"/></actor>""",
    )
    named, ended = ["2021-01", "2021-02"], ["2021-02-01", "2021-03-01"]
    joined = Mapper("m.sadl")(a={"t": named, "x": [1, 2]}, b={"t": ended, "y": [10, 20]})
    assert plain(joined) == {"t": dates("2021-01-01", "2021-02-01"), "x": [11, 22]}
