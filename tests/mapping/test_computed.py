"""What SQL computes: stamps, names that differ only in case, and comparisons with 0/0."""

from datetime import datetime

import pytest
from support import dataset, kind, refused, series

PARTS = dataset('hour datatype="integer"', 'minute datatype="integer"', "x")
STAMP = 'name="t" expression="make_timestamp(2021, 7, 9, hour, minute, 0)"'
HALF_HOURS = {"hour": [0, 0, 1, 1], "minute": [0, 30, 0, 30], "x": [1, 2, 3, 4]}


def hourly(field, more=""):
    return series(field, 1, "hour", more, dated=True)


def test_computed_stamps_are_resampled(project):
    converted = project.convert(
        HALF_HOURS, PARTS, hourly("x"), f"<field {STAMP}/>", 'partial="drop"'
    )
    assert converted == {"t": [datetime(2021, 7, 9), datetime(2021, 7, 9, 1)], "x": [1, 3]}


def test_computed_stamps_with_a_stated_tick(project):
    source = PARTS.replace('name="x"', 'name="x" measurement_method="total"')
    rule = f'<field {STAMP} tick="30 minute" stamp="start"/>'
    converted = project.convert(HALF_HOURS, source, hourly(kind("total")), rule)
    assert converted == {"t": [datetime(2021, 7, 9, 1), datetime(2021, 7, 9, 2)], "x": [3, 7]}


def test_computed_stamps_on_no_grid(project):
    table = {"hour": [0, 0, 1], "minute": [0, 25, 0], "x": [0, 1, 2]}
    with refused('tick="irregular"'):
        project.convert(table, PARTS, hourly("x"), f"<field {STAMP}/>")
    assert project.convert(table, PARTS, hourly("x"), f'<field {STAMP} tick="irregular"/>')[
        "x"
    ] == [0, 2]


WIDE = dataset('country datatype="string"', "2001", "2002", "2003")
YEARS = {"country": ["A", "B"], "2001": [1, 4], "2002": [2, 5], "2003": [3, 6]}
UNPIVOT = '<unpivot fields="2001..2003" key="year" value="v"/>'


def long(datatype, tick=1):
    time = f'field="year" unit="year" value="{tick}" by="country"'
    return dataset('country datatype="string"', f'year datatype="{datatype}"', "v", time=time)


@pytest.mark.parametrize(
    ("datatype", "first"), [("integer", 2001), ("datetime", datetime(2001, 1, 1))]
)
def test_years_as_columns_become_a_series(project, datatype, first):
    converted = project.convert(YEARS, WIDE, long(datatype), UNPIVOT)
    assert (converted["year"][::3], converted["v"]) == ([first] * 2, [1, 2, 3, 4, 5, 6])


def test_stamps_that_are_coarser_than_the_targets_must_say_so(project):
    with refused('tick="1 year"'):
        project.convert(YEARS, WIDE, long("double", 0.5), UNPIVOT)
    rules = UNPIVOT + '<field name="year" tick="1 year"/>'
    assert project.convert(YEARS, WIDE, long("double", 0.5), rules)["v"][:5] == [1, 1.5, 2, 2.5, 3]


def test_text_is_no_time(project):
    with refused("which is a string"):
        project.mapper(dataset('t datatype="string"', "x"), hourly("x"), "<filter>x > 0</filter>")


RADII = {"r": [0.1, 0.2], "R": [100, 200]}


@pytest.mark.parametrize(
    ("target", "rules", "expected"),
    [
        (["R"], "<filter>R > 150</filter>", {"R": [200]}),
        (["R", "r"], '<filter input="a">R > 150</filter>', {"R": [200], "r": [0.2]}),
        (["z"], '<field name="z" expression="&quot;R&quot; * 2 + a.r"/>', {"z": [200.1, 400.2]}),
        (
            ["t", "T"],
            '<field name="t" from="R"/><field name="T" expression="r"/>',
            {"t": [100, 200], "T": [0.1, 0.2]},
        ),
        (
            ["R", "r"],
            "<sql>SELECT r AS R, R AS r FROM a WHERE 'R' != 'r'</sql>",
            {"R": [0.1, 0.2], "r": [100, 200]},
        ),
    ],
)
def test_names_that_differ_only_in_case(project, target, rules, expected):
    assert project.convert(RADII, dataset("r", "R"), dataset(*target), rules) == expected


def test_each_case_has_its_own_unit(project):
    ends = dataset('r unit="m"', 'R unit="s"'), dataset('z unit="m/s"')
    assert (
        project.convert(RADII, *ends, '<field name="z" expression="r / R" unit="m/s"/>')["z"]
        == [0.001] * 2
    )
    with refused("second / meter cannot be converted"):
        project.mapper(*ends, '<field name="z" expression="R / r" unit="m/s"/>')


LATE = {"late": [0, 1, 9], "n": [0, 10, 10]}


@pytest.mark.parametrize(
    ("rules", "kept"),
    [
        ("<filter>late / n > 0.5</filter>", [9]),
        ('<filter input="a">0.5 &lt;= late / n</filter>', [9]),
        ("<filter>NOT late / n BETWEEN 0.5 AND 'inf'::DOUBLE</filter>", [0, 1]),
        ("<filter>sqrt(late - 1) >= 0</filter>", [1, 9]),
        ("<filter>isnan(late / n) OR late / n > 0.5</filter>", [0, 9]),
        ('<field name="late" expression="CASE WHEN late / n > 0.5 THEN 1 ELSE 0 END"/>', [0, 0, 1]),
        ("<sql>SELECT late FROM (SELECT *, late / n AS share FROM a) WHERE share > 0.5</sql>", [9]),
    ],
)
def test_a_comparison_with_0_over_0_is_false(project, rules, kept):
    assert project.convert(LATE, dataset("late", "n"), dataset("late"), rules) == {"late": kept}


def test_a_missing_value_is_still_not_decided(project):
    with refused("cannot decide"):
        table = {"late": [None, 1], "n": [1, 1]}
        project.convert(
            table, dataset("late", "n"), dataset("late"), "<filter>late / n > 0</filter>"
        )
