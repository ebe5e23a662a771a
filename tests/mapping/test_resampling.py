"""Resampling a series, against hand calculation, numpy, scipy and pandas."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from support import dataset, kind, refused, series


def test_an_hours_rate_is_shared_among_its_quarters(project):
    converted = project.convert(
        {"t": ["2021-06-01T00:00", "2021-06-01T01:00"], "x": [25.4, 0]},
        series(kind("average", "mm/hour"), 1, "hour", 'stamp="start"', dated=True),
        series(kind("total", "inch"), 15, "minute", 'stamp="start"', dated=True),
    )
    assert converted["x"] == pytest.approx([0.25] * 4 + [0] * 4)
    assert converted["t"][::7] == [datetime(2021, 6, 1), datetime(2021, 6, 1, 1, 45)]


@pytest.mark.parametrize(
    ("source", "values", "target", "expected"),
    [
        (kind("total", "m"), [2, 4, 6, 12], kind("average", "m/day"), {"t": [2, 4], "x": [3, 9]}),
        (kind("total", "m"), [2, 4, 6, 12], kind("cumulative", "m"), {"t": [2, 4], "x": [6, 24]}),
        (kind("average", "m/hour"), [1, 1, 2, 0], kind("total", "m"), {"t": [2, 4], "x": [48, 48]}),
        (
            kind("cumulative", "m"),
            [0, 1, 3, 6, 10],
            kind("total", "cm"),
            {"t": [3, 5], "x": [300, 700]},
        ),
    ],
)
def test_between_measurement_methods(project, source, values, target, expected):
    table = {"t": range(1, len(values) + 1), "x": values}
    converted = project.convert(table, series(source), series(target, 2))
    assert converted == {name: pytest.approx(column) for name, column in expected.items()}


def test_a_change_of_stamp_moves_the_stamps_and_not_the_amounts(project):
    source, target = series(kind("total")), series(kind("total"), more='stamp="start"')
    assert project.convert({"t": [1, 2], "x": [5, 7]}, source, target) == {"t": [0, 1], "x": [5, 7]}


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("linear", lambda t, x, at: np.interp(at, t, x)),
        ("previous", lambda t, x, at: x[at // 3]),
        ("nearest", lambda t, x, at: x[(at + 1) // 3]),
        ("cubic_spline", lambda t, x, at: CubicSpline(t, x, bc_type="natural")(at)),
    ],
)
def test_interpolation(project, method, expected):
    t, x = np.arange(0, 13, 3), np.array([3.0, 1, 4, 1, 5])
    rule = f'<field name="x" method="{method}"/>'
    converted = project.convert({"t": t[::-1], "x": x[::-1]}, series("x", 3), series("x"), rule)
    assert converted["x"] == pytest.approx(expected(t, x, np.arange(13)))


@pytest.mark.parametrize("method", ["sum", "mean", "min", "max", "first", "last"])
@pytest.mark.parametrize(("stamp", "side", "hours"), [("start", "left", 72), ("end", "right", 73)])
def test_aggregation_agrees_with_pandas(project, method, stamp, side, hours):
    index = pd.date_range("2020-02-28", periods=hours, freq="h")
    values = pd.Series(np.random.default_rng(1).normal(size=hours), index)
    expected = values.resample("24h", closed=side, label=side).agg(method)
    converted = project.convert(
        {"t": index.to_numpy(), "x": values.to_numpy()},
        series("x", 1, "hour", dated=True),
        series("x", 1, "day", f'stamp="{stamp}"', dated=True),
        f'<field name="x" method="{method}"/>',
    )
    assert converted == {"t": list(expected.index), "x": pytest.approx(list(expected))}


def test_calendar_months_have_their_own_lengths(project):
    converted = project.convert(
        {"t": np.arange("2020-01-01", "2020-04-01", dtype="M8[D]"), "x": np.ones(91)},
        series(kind("total"), 1, "day", 'stamp="start"', dated=True),
        series(kind("total"), 1, "month", 'stamp="start"', dated=True),
    )
    assert converted["x"] == [31, 29, 31]


@given(
    st.lists(st.floats(0, 1e6), min_size=1, max_size=30),
    st.sampled_from([0.1, 0.25, 1, 3, 7]),
    st.sampled_from([0.1, 0.3, 1, 2, 11]),
)
def test_totals_are_conserved(project, values, source, target):
    table = {"t": source * np.arange(1, len(values) + 1), "x": values}
    ends = series(kind("total"), source), series(kind("total"), target)
    converted = project.convert(table, *ends, policies='partial="keep"')
    assert sum(converted["x"]) == pytest.approx(sum(values), rel=1e-9)


def test_a_partly_covered_tick_needs_a_policy(project):
    table = {"t": [1, 2, 3], "x": [1, 2, 6]}
    totals, averages = ((series(kind(m)), series(kind(m), 2)) for m in ("total", "average"))
    with refused("the source ends at 3, within the target's tick from 2 to 4"):
        project.convert(table, *totals)
    assert project.convert(table, *totals, policies='partial="drop"') == {"t": [2], "x": [3]}
    assert project.convert(table, *averages, policies='partial="keep"')["x"] == [1.5, 6]


def test_nothing_is_extrapolated_unasked(project):
    def first(boundary):
        policies = f'origin="0" boundary="{boundary}"'
        return project.convert({"t": [1, 2], "x": [5, 7]}, series("x"), series("x"), "", policies)[
            "x"
        ][0]

    with refused("is needed at 0"):
        first("error")
    assert (first("hold"), first("extrapolate")) == (5, 3)
    assert np.isnan(first("missing"))


def test_a_missing_total_needs_a_policy(project):
    table, ends = {"t": [1, 2], "x": [1, np.nan]}, (series(kind("total")), series(kind("total"), 2))
    with refused('"x" is missing at 2'):
        project.convert(table, *ends)
    assert project.convert(table, *ends, policies='missing="zero"')["x"] == [1]


def test_text_takes_the_previous_value(project):
    field = 'x datatype="string"'
    converted = project.convert({"t": [0, 2], "x": ["dry", "wet"]}, series(field, 2), series(field))
    assert converted["x"] == ["dry", "dry", "wet"]


def test_each_entity_is_aligned_alone(project):
    def by_site(tick):
        time = f'field="t" unit="day" value="{tick}" by="site"'
        return dataset("t", 'site datatype="string"', kind("total"), time=time)

    table = {"t": [1, 1, 2, 2], "site": ["b", "a", "a", "b"], "x": [10, 1, 2, 20]}
    assert project.convert(table, by_site(1), by_site(2)) == {
        "t": [2, 2],
        "site": ["a", "b"],
        "x": [3, 30],
    }


def test_interpolation_into_an_integer_field_is_refused(project):
    with refused("not a whole number"):
        project.convert({"t": [0, 2], "x": [0, 1]}, series("x", 2), series('x datatype="integer"'))


def test_a_rate_per_month_is_the_same_amount_in_every_month(project):
    def monthly(method, unit):
        return series(kind(method, unit), 1, "month", 'stamp="start"', dated=True)

    table = {"t": ["2021-01-01", "2021-02-01"], "x": [100, 100]}
    rate, amount = monthly("average", "USD/month"), monthly("total", "USD")
    assert project.convert(table, rate, amount)["x"] == pytest.approx([100, 100])
    assert project.convert(table, amount, rate)["x"] == pytest.approx([100, 100])
    daily = project.convert(table, monthly("average", "USD/day"), amount)
    assert daily["x"] == pytest.approx([3100, 2800])
