"""Angles, counters, jumps and long gaps."""

import math
from collections import Counter

import numpy as np
import pytest
from scipy.stats import circmean
from support import dataset, kind, plain, refused, series

IRREGULAR = 'observations="irregular"'
WIND = kind("average", "degree")
CYCLE = ' cycle="360"'
NAN = math.nan


def convert(project, table, *ends, rules="", policies=""):
    """Return the converted x, and the notes as text."""
    notes = Counter()
    converted = plain(project.mapper(*ends, rules, policies)({"a": table}, notes))
    return converted["x"], "\n".join(notes)


def method(name):
    return f'<field name="x" method="{name}"/>'


def test_directions_are_averaged_as_vectors(project):
    table = {"t": [1, 2], "x": [350, 10]}
    assert convert(project, table, series(WIND + CYCLE), series(WIND, 2)) == ([0], "")
    angles = np.random.default_rng(1).uniform(0, 360, 24)
    table = {"t": np.arange(1, 25), "x": angles}
    radians = kind("average", "radian") + f' cycle="{math.tau}"'
    means, _ = convert(project, table, series(WIND), series(radians, 6))
    assert means == pytest.approx(circmean(np.radians(angles).reshape(4, 6), axis=1))


def test_an_undeclared_direction_earns_a_warning(project):
    means, notes = convert(project, {"t": [1, 2], "x": [350, 10]}, series(WIND), series(WIND, 2))
    assert (means, 'cycle="360"' in notes) == ([180], True)
    assert convert(project, {"t": [1, 2], "x": [35, 10]}, series(WIND), series(WIND, 2))[1] == ""


def test_angles_are_interpolated_the_short_way_within_their_range(project):
    table = {"t": [0, 4], "x": [170, -170]}
    longitude = f'x {CYCLE} min="-180"'
    assert convert(project, table, series(longitude, 4), series(longitude))[0] == [
        170,
        175,
        -180,
        -175,
        -170,
    ]


def test_opposite_directions_have_no_mean(project):
    table = {"t": [1, 2], "x": [90, 270]}
    means, notes = convert(project, table, series(WIND + CYCLE), series(WIND, 2))
    assert np.isnan(means).all() and "cancel out" in notes
    with refused("has no sum, least or greatest"):
        project.mapper(series(WIND + CYCLE), series(WIND, 2), method("max"))


def test_directions_are_merged_and_grouped_as_vectors(project):
    field = f"x {CYCLE}"
    table = {"t": [1, 1], "x": [340, 10]}
    assert convert(project, table, series(field), series(field), policies='duplicates="mean"')[
        0
    ] == [355]
    rules = '<group by="t"/><field name="x" aggregate="mean"/>'
    assert convert(project, table, dataset("t", field), dataset("t", field), rules=rules)[0] == [
        355
    ]


def hourly(field):
    return series(field, 1, "hour", dated=True)


GAUGE = {"t": np.arange("2021-01-01T22", "2021-01-02T03", dtype="M8[h]"), "x": [4, 5, 6, 0.5, 1.5]}
COUNTER, TOTAL = kind("cumulative"), kind("total")


@pytest.mark.parametrize("resets", ["fall", "day"])
def test_a_counter_that_resets(project, resets):
    source = hourly(f'{COUNTER} resets="{resets}"')
    assert convert(project, GAUGE, source, hourly(TOTAL))[0] == [1, 1, 0.5, 1]
    assert convert(project, GAUGE, source, hourly(COUNTER))[0] == [4, 5, 6, 6.5, 7.5]
    assert convert(project, GAUGE, source, source)[0] == GAUGE["x"]


@pytest.mark.parametrize(
    ("readings", "amounts"), [([0, 1, 1, 3, 4], [1, 0, 3, 1]), ([4, 5, 1, 3, 4], [1, 1, 2, 1])]
)
def test_a_daily_reset_needs_no_fall(project, readings, amounts):
    source = hourly(f'{COUNTER} resets="day"')
    assert convert(project, GAUGE | {"x": readings}, source, hourly(TOTAL))[0] == amounts


def test_a_month_to_date_total_on_dates(project):
    table = {"t": ["2021-01-30", "2021-01-31", "2021-02-01", "2021-02-02"], "x": [1, 2, 5, 6]}
    source = series(f'{COUNTER} resets="month"', dated=True)
    assert convert(project, table, source, series(TOTAL, dated=True))[0] == [1, 5, 1]
    assert convert(project, table, source, series(COUNTER, dated=True))[0] == [1, 2, 7, 8]


def test_a_counter_that_rolls_over(project):
    table = {"t": [1, 2, 3], "x": [9990, 9998, 5]}
    assert convert(project, table, series(f'{COUNTER} cycle="10000"'), series(TOTAL))[0] == [8, 7]


def test_an_undeclared_reset_earns_a_warning(project):
    assert 'resets="fall"' in convert(project, GAUGE, hourly(COUNTER), hourly(TOTAL))[1]
    with refused("can only pass on as it is"):
        project.mapper(hourly(COUNTER), hourly(f'{COUNTER} resets="day"'))


STEP = {"t": [0, 1, 1, 2], "x": [0, 0, 10, 10]}


def test_two_rows_at_one_time_are_a_jump(project):
    source, jump = series("x", more=IRREGULAR), 'duplicates="jump"'
    averages = convert(
        project, STEP, source, series(kind("average")), rules=method("linear"), policies=jump
    )
    assert averages[0] == [0, 10]
    assert convert(project, STEP, source, series("x", 0.5), policies=jump)[0] == [0, 0, 10, 10, 10]
    both_sides = series("x", more=f"{IRREGULAR} {jump}")
    assert convert(project, STEP, source, both_sides, policies=jump)[0] == STEP["x"]


def test_a_jump_on_dates_is_not_smeared(project):
    table = STEP | {"t": np.datetime64("2021-01-01T00", "h") + np.array(STEP["t"])}
    source = series("x", 1, "hour", f'{IRREGULAR} duplicates="jump"', dated=True)
    assert convert(project, table, source, hourly(kind("average")), rules=method("linear"))[0] == [
        0,
        10,
    ]


def test_an_undeclared_jump_earns_a_warning(project):
    ends = series("x", more=IRREGULAR), series("x")
    assert 'duplicates="jump"' in convert(project, STEP, *ends, policies='duplicates="last"')[1]
    with refused('duplicates="jump"'):
        convert(project, STEP, *ends)


HOLES = {"t": range(1, 13), "x": [1, NAN, 3, *[NAN] * 8, 12]}
TWO_DAYS = 'max_gap="2 day"'


def test_only_short_gaps_are_filled(project):
    filled, notes = convert(project, HOLES, series("x"), series("x", 0.5), policies=TWO_DAYS)
    assert filled == pytest.approx([1, 1.5, 2, 2.5, 3, *[NAN] * 17, 12], nan_ok=True)
    assert "left missing, in gaps over max_gap" in notes
    assert "max_gap=" in convert(project, HOLES, series("x"), series("x", 0.5))[1]


@pytest.mark.parametrize(
    ("source", "target", "rules", "policy", "first"),
    [
        (TOTAL, TOTAL, "", 'missing="interpolate"', 6),
        (TOTAL, TOTAL, "", 'missing="zero"', 4),
        ("x", kind("average"), method("mean"), 'origin="0"', 2),
    ],
)
def test_a_tick_that_touches_a_long_gap_is_missing(project, source, target, rules, policy, first):
    ends = series(source), series(target, 3)
    values, _ = convert(project, HOLES, *ends, rules=rules, policies=f"{TWO_DAYS} {policy}")
    assert values == pytest.approx([first, NAN, NAN, NAN], nan_ok=True)


def test_a_long_gap_in_an_irregular_series(project):
    table, source = {"t": [0, 2, 6, 8], "x": [0, 2, 6, 8]}, series("x", more=IRREGULAR)
    averages, _ = convert(
        project,
        table,
        source,
        series(kind("average"), 2),
        rules=method("linear"),
        policies=TWO_DAYS,
    )
    assert averages == pytest.approx([1, NAN, NAN, 7], nan_ok=True)
