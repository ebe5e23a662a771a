"""Values in any format: integers, missing values, dates and time stamps."""

import math
from datetime import datetime

import numpy as np
import pytest
from support import refused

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
