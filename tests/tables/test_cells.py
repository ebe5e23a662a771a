"""Values in any format: integers, missing values, dates and time stamps."""

import math
from datetime import datetime

import numpy as np
import pytest
from support import dataset, refused

from splashflow.tables.files import render_table

WHEN = 'when datatype="datetime"'
COUNT = 'count datatype="integer"'


def test_integers_stay_exact(project):
    assert project.read("count\n9007199254740993\n2.0\n", COUNT) == {"count": [2**53 + 1, 2]}
    with refused("not a 64-bit integer"):
        project.read("count\n2.5\n", COUNT)


def test_missing_values_and_bounds(project):
    assert np.isnan(project.read("x,z\n-99.0,1\n,1\n", 'x missing_value="-99" min="0"')["x"]).all()
    with refused('"x" is -1.0 in row 2, which is below its min of 0'):
        project.read("x\n1\n-1\n", 'x min="0"')


@pytest.mark.parametrize(
    "text", ["2021-03-14T15:30", "2021/03/14 15:30:00", "14.03.2021 15:30", "3/14/2021 3:30 PM"]
)
def test_date_spellings(project, text):
    assert project.read(f"when\n{text}\n", WHEN) == {"when": [datetime(2021, 3, 14, 15, 30)]}


def test_day_and_month_are_never_guessed(project):
    with refused("date_format"):
        project.read("when\n03/04/2021\n", WHEN)
    table = project.read("when\n03/04/2021\n", f'{WHEN} date_format="%d/%m/%Y"')
    assert table == {"when": [datetime(2021, 4, 3)]}


def test_a_series_must_keep_to_its_grid(project):
    with refused("is 2.5, which is no whole number of ticks from 1"):
        project.read("t\n1\n2.5", "t", time='field="t" unit="day"')


def test_nan_is_read_as_missing(project):
    assert math.isnan(project.read("x\n-nan\n", "x")["x"][0])


@pytest.mark.parametrize(
    "codes", ["-999 -9999 M", "-999, -9999, M", "-999,-9999,M", "-999;-9999;M"]
)
def test_a_list_of_missing_codes(project, codes):
    field = f'x missing_value="{codes}"'
    x = project.read("x\n3\n-999\n-9999.0\nM\n", field)["x"]
    assert np.isnan(x).tolist() == [False, True, True, True]
    layout = project.layout(dataset(field))
    assert render_table({"x": np.array([np.nan])}, layout) == b"x\n-999\n"


def test_a_missing_code_of_several_words_is_written_whole(project):
    layout = project.layout(dataset('x missing_value="no data"'))
    assert render_table({"x": np.array([np.nan])}, layout) == b"x\nno data\n"
    assert math.isnan(project.read("x\nno data\n", 'x missing_value="no data"')["x"][0])


def test_a_missing_code_says_nothing_of_the_decimal_mark(project):
    with refused("may have a decimal mark"):
        project.read("x;z\n1,234;1\nn.a.;2\n", 'x missing_value="n.a."')


def test_flags_are_dropped_only_if_declared(project):
    content = "k\tx \nA\t120 b\nB\t: c\nC\t1,5be\nD\t<2\nE\t1e2\n"
    with refused('flags="b"'):
        project.read(content, "x")
    x = project.read(content, 'x missing_value=":" flags="b c e &lt;"')["x"]
    assert str(x) == str([120.0, math.nan, 1.5, 2.0, 100.0])
    with refused('"b" is not a number'):
        project.read("x\n1\nb\n", 'x flags="b"')


@pytest.mark.parametrize(
    ("cell", "unit", "value"),
    [
        ("12.5%", "percent", 12.5),
        ("12,5 %", "%", 12.5),
        ("-$1,200.5", "USD", -1200.5),
        ("3 m", "m", 3),
    ],
)
def test_a_number_may_have_its_own_unit(project, cell, unit, value):
    assert project.read(f"x;z\n{cell};1\n", f'x unit="{unit}"') == {"x": [value]}


@pytest.mark.parametrize(
    ("cell", "unit"), [("12%", ""), ("3 mm", "m"), ("3 km", "m"), ("1$2", "$")]
)
def test_a_number_with_another_unit_is_refused(project, cell, unit):
    with refused("not a number"):
        project.read(f"x\n{cell}\n", f'x unit="{unit}"')


def test_a_date_may_be_a_missing_code(project):
    table = project.read("when\n2021-03-04\n9999-12-31\n", f'{WHEN} missing_value="9999-12-31"')
    assert table == {"when": [datetime(2021, 3, 4), None]}


def test_full_width_digits(project):
    assert project.read("x\n\uff11\uff0e\uff15\n", "x") == {"x": [1.5]}


@pytest.mark.parametrize(
    ("cell", "remedy"), [("(3.75)", "minus sign"), ("$3", "currency"), ("1,234", ":3: .* decimal")]
)
def test_a_number_that_is_refused_has_its_cause_named(project, cell, remedy):
    with refused(remedy):
        project.read(f"x;z\n1;1\n{cell};1\n", "x")


def test_two_codes_that_look_like_one_number_are_pointed_out(project):
    project.single("echo y; echo 1", output=['y missing_value="999,9999"'])
    assert "put a space between several codes" in project.warnings()
