"""Time alignment: properties, policies, zones, and real data against pandas and scipy.

The data sets are statsmodels' copies of US macroeconomic series (FRED and the Bureau of Labor
Statistics) and of the Mauna Loa CO2 record (Keeling and Whorf). Both are in the public domain.
"""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline, PchipInterpolator
from statsmodels.datasets import co2, macrodata
from support import dataset, kind, refused, series

import splashflow

START = 'stamp="start"'
IRREGULAR = 'observations="irregular"'
METHODS = st.sampled_from(["instant", "total", "average", "cumulative"])
VALUES = st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=12)


def rule(method, more=""):
    return f'<field name="x" method="{method}" {more}/>'


@given(VALUES, METHODS, st.sampled_from([0.1, 1, 7]), st.sampled_from(["", START]))
def test_equal_grids_are_the_identity(project, values, method, tick, stamp):
    table = {"t": (tick * np.arange(len(values))).round(9).tolist(), "x": values}
    ends = [series(kind(method), tick, more=stamp)] * 2
    assert project.mapper(*ends, policies='missing="zero"').mapper.alignment
    assert project.convert(table, *ends, policies='missing="zero"') == table


@given(st.lists(VALUES, min_size=1, max_size=4), METHODS, st.randoms())
def test_neither_row_order_nor_other_entities_change_a_series(project, entities, method, random):
    def by_site(tick):
        return dataset(
            "t", "site", kind(method), time=f'field="t" unit="day" value="{tick}" by="site"'
        )

    def convert(rows):
        table = dict(zip(("t", "site", "x"), zip(*rows, strict=True), strict=True))
        converted = project.convert(
            table, by_site(2), by_site(3), policies='partial="keep" boundary="hold"'
        )
        return list(zip(*converted.values(), strict=True))

    by_entity = [
        [(2 * i, site, x) for i, x in enumerate(values)] for site, values in enumerate(entities)
    ]
    rows = [row for entity_rows in by_entity for row in entity_rows]
    random.shuffle(rows)
    assert convert(rows) == [row for entity_rows in by_entity for row in convert(entity_rows)]


@given(
    st.lists(st.tuples(st.floats(0.01, 9), st.floats(0, 1e6)), min_size=1, max_size=12),
    st.booleans(),
)
def test_irregular_totals_are_conserved_however_they_are_shared_out(project, rows, smooth):
    lengths, values = zip(*rows, strict=True)
    ends = series(kind("total"), more=f'{IRREGULAR} origin="0"'), series(kind("total"), 0.7)
    table = {"t": np.cumsum(lengths), "x": values}
    rules = rule("monotone") if smooth else ""
    converted = project.convert(table, *ends, rules, 'partial="keep"')["x"]
    assert sum(converted) == pytest.approx(sum(values), rel=1e-9, abs=1e-9)
    assert min(converted) >= -1e-9 * max(values)


@pytest.fixture(scope="module")
def weekly():
    return co2.load_pandas().data["co2"]


@pytest.mark.parametrize(
    ("method", "curve"),
    [
        ("linear", lambda t, x: lambda at: np.interp(at, t, x)),
        ("cubic_spline", lambda t, x: CubicSpline(t, x, bc_type="natural")),
        ("monotone", PchipInterpolator),
    ],
)
def test_co2_daily_over_its_missing_weeks(project, weekly, method, curve):
    assert weekly.isna().sum() == 59
    known = weekly.dropna()
    days = (known.index - known.index[0]).days.to_numpy()
    expected = curve(days, known.to_numpy())(np.arange(days[-1] + 1))
    for data, more in ((weekly, ""), (known, 'gaps="missing"'), (known, IRREGULAR)):
        source = series("x", 1, "week", more, dated=True)
        converted = project.convert(
            {"t": data.index, "x": data}, source, series("x", dated=True), rule(method)
        )
        assert converted["x"] == pytest.approx(expected, rel=1e-10)


def test_co2_yearly_means(project, weekly):
    converted = project.convert(
        {"t": weekly.index, "x": weekly},
        series("x", 1, "week", dated=True),
        series("x", 1, "year", START, dated=True),
        rule("mean"),
        'origin="1958-01-01" partial="drop" boundary="hold"',
    )
    expected = weekly.resample("YS").mean()
    assert converted == {"t": list(expected.index), "x": pytest.approx(list(expected))}


@pytest.mark.parametrize("method", ["sum", "mean", "min", "max"])
@pytest.mark.parametrize("centred", [False, True])
def test_sliding_windows_agree_with_pandas(project, weekly, method, centred):
    ends = [series("x", 1, "week", dated=True)] * 2
    window = rule(method, f'window="52 week" centred="{centred}" boundary="missing"')
    converted = project.convert({"t": weekly.index, "x": weekly}, *ends, window)
    expected = weekly.interpolate().rolling(52, center=centred).agg(method)
    assert converted["x"] == pytest.approx(list(expected), nan_ok=True)


def test_a_window_on_an_irregular_series(project, weekly):
    known, ends = weekly.dropna(), [series("x", 1, "week", IRREGULAR, dated=True)] * 2
    table, window = {"t": known.index, "x": known}, rule("mean", 'window="30 day"')
    with refused("needed for a window at 1958-03-29"):
        project.convert(table, *ends, window)
    converted = project.convert(table, *ends, window, 'boundary="hold"')
    assert converted["x"] == pytest.approx(list(known.rolling("30D").mean()))


def test_macrodata_from_quarters_to_years(project):
    data = macrodata.load_pandas().data
    data.index = pd.date_range("1959-01-01", periods=len(data), freq="QS")

    def convert(source, target, values):
        ends = series(source, 1, "quarter", START, True), series(target, 1, "year", START, True)
        return project.convert({"t": data.index, "x": values}, *ends, policies='partial="drop"')[
            "x"
        ]

    full_years = data.loc[:"2008"].assign(
        days=lambda d: (d.index + pd.offsets.QuarterBegin(startingMonth=1) - d.index).days
    )
    gdp = convert(kind("average", "USD/year"), kind("total", "USD"), data["realgdp"])
    assert gdp == pytest.approx(list(full_years["realgdp"].resample("YS").mean()))
    jobless = convert(kind("average", "percent"), kind("average", "dimensionless"), data["unemp"])
    days = full_years["days"]
    weighted = (full_years["unemp"] * days).resample("YS").sum() / days.resample("YS").sum()
    assert jobless == pytest.approx(list(weighted / 100))


def zoned(field, unit, zone):
    stamp = f't datatype="datetime" timezone="{zone}"'
    return dataset(stamp, field, time=f'field="t" unit="{unit}" {START}')


def test_a_local_day_may_have_23_or_25_hours(project):
    hours = pd.date_range(
        "2021-03-01", "2021-12-01", freq="h", tz="America/New_York", inclusive="left"
    )
    project.write(
        a_sadl=zoned(kind("total"), "hour", "America/New_York"),
        b_sadl=zoned(kind("total"), "day", "America/New_York"),
    )
    project.put("in.csv", "t,x\n" + "".join(f"{hour:%Y-%m-%d %H:%M},1\n" for hour in hours))
    splashflow.Mapper("a.sadl", "b.sadl").convert_file("in.csv", "out.csv")
    expected = pd.Series(1.0, hours).resample("D").sum()
    assert {23, 25} < set(expected)
    assert [(row["t"], float(row["x"])) for row in project.rows("out.csv")] == [
        (t.isoformat(), x) for t, x in expected.items()
    ]


def test_time_zones_are_converted_and_never_guessed(project):
    project.write(
        a_sadl=zoned("x", "hour", "UTC"),
        b_sadl=zoned("x", "hour", "Asia/Kolkata"),
        in_csv="t,x\n2021-01-01T01:00+01:00,1\n",
    )
    splashflow.Mapper("a.sadl", "b.sadl").convert_file("in.csv", "out.csv")
    assert project.rows("out.csv")[0]["t"] == "2021-01-01T05:30:00+05:30"
    with refused("only one of the series has a time zone"):
        project.mapper(zoned("x", "hour", "UTC"), series("x", 1, "hour", dated=True))
    with refused("give its attribute a timezone"):
        project.read("t\n2021-01-01T01:00+01:00\n", 't datatype="datetime"')
    with refused("the clock went forward"):
        project.read("t\n2021-03-14T02:30\n", 't datatype="datetime" timezone="America/New_York"')


def test_numbers_meet_dates_through_an_epoch(project):
    daily = series(kind("total"), more=START, dated=True)
    with refused("epoch="):
        project.mapper(series(kind("total"), 1, "month"), daily)
    monthly = series(kind("total"), 1, "month", 'epoch="2020-01-01"')
    converted = project.convert({"t": [1, 2], "x": [31, 58]}, monthly, daily)
    assert (converted["t"][-1], converted["x"]) == (
        datetime(2020, 2, 29),
        pytest.approx([1] * 31 + [2] * 29),
    )
    assert project.convert(converted, daily, monthly) == {"t": [1, 2], "x": pytest.approx([31, 58])}


def test_gaps_and_repeats_need_a_policy(project):
    table, ends = {"t": [1, 1, 4], "x": [1, 3, 8]}, [series(kind("total"))] * 2
    with refused("is 1 in two rows"):
        project.convert(table, *ends)
    with refused("goes from 1 to 4"):
        project.convert(table, *ends, policies='duplicates="sum"')
    assert project.convert(table, *ends, policies='duplicates="sum" gaps="zero"')["x"] == [
        4,
        0,
        0,
        8,
    ]
    both = 'duplicates="mean" gaps="missing" missing="interpolate"'
    assert project.convert(table, *ends, policies=both)["x"] == [2, 4, 6, 8]


def test_each_boundary_has_its_own_policy(project):
    table, ends = {"t": [1, 2], "x": [5, 7]}, (series("x"), series("x"))
    with refused("is needed at 3"):
        project.convert(table, *ends, policies='origin="0" end="3" boundary_start="hold"')
    both = 'origin="0" end="3" boundary_start="hold" boundary_end="extrapolate"'
    assert project.convert(table, *ends, policies=both)["x"] == [5, 5, 7, 9]


def test_irregular_events_are_summed_into_ticks(project):
    table = {"t": [0.2, 0.7, 2.5], "x": [1, 2, 4]}
    ends = series("x", more=IRREGULAR), series(kind("total"))
    with refused("no value in the tick stamped 2"):
        project.convert(table, *ends, rule("sum"), 'origin="0" end="3"')
    assert project.convert(table, *ends, rule("sum"), 'origin="0" end="3" gaps="zero"')["x"] == [
        3,
        0,
        4,
    ]


def test_rules_are_saved_as_taml_and_used_again(project):
    project.write(a_sadl=series("x", 2), b_sadl=series("x", 0.8), in_csv="t,x\n0,1\n2,3\n")
    words = ("map", "a.sadl", "b.sadl", "-i", "in.csv", "-o")
    project.cli(
        *words, "one.csv", "--method", "x=previous", "--partial", "drop", "--save-taml", "r.taml"
    )
    assert "dropped (1)" in project.cli(*words, "two.csv", "--taml", "r.taml").stderr
    assert [row["x"] for row in project.rows("two.csv")] == ["1.0"] * 3
    assert project.problems("r.taml") == ""
    ends = series("x", 2), series("x", 0.8)
    converted = project.convert({"t": [0, 2], "x": [1, 3]}, *ends, rule("linear"), 'taml="r.taml"')
    assert converted["x"] == pytest.approx([1, 1.8, 2.6])


def test_irregular_instants_are_averaged_over_time(project):
    table = {"t": [0, 0.1, 0.2, 0.3, 0.4, 10], "x": [0, 100, 100, 100, 0, 0]}
    ends = series("x", more=IRREGULAR), series(kind("average"), 5)
    with refused("would overweight"):
        project.mapper(*ends, rule("mean"))
    assert project.convert(table, *ends, rule("linear"))["x"] == pytest.approx([6, 0])


@pytest.mark.parametrize(
    ("more", "edges", "sums"), [("", 'origin="0"', [2, 6]), (START, 'end="17"', [6, 2])]
)
def test_an_aggregate_over_a_tick_that_the_source_only_partly_covers(project, more, edges, sums):
    table, ends = (
        {"t": range(5, 13), "x": [1] * 8},
        (series("x"), series(kind("total"), 6, more=more)),
    )
    with refused("is known only from 5 to 12"):
        project.convert(table, *ends, rule("sum"), edges)
    assert project.convert(table, *ends, rule("sum"), f'{edges} boundary="hold"')["x"] == sums


def test_a_running_total_is_not_zero_in_a_gap(project):
    with refused("is cumulative"):
        project.mapper(*[series(kind("cumulative"))] * 2, policies='gaps="zero"')


@pytest.mark.parametrize("unit", ["USD/month", "USD*month**-1"])
def test_a_monthly_rate_follows_the_calendar_however_it_is_written(project, unit):
    ends = (
        series(field, 1, "month", START, dated=True)
        for field in (kind("average", unit), kind("total", "USD"))
    )
    table = {"t": np.array(["2021-01-01", "2021-02-01"], "M8[us]"), "x": [100, 100]}
    assert project.convert(table, *ends)["x"] == pytest.approx([100, 100])
