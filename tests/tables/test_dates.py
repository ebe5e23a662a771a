"""Dates as real files give them, read without a guess and written back."""

import contextlib
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import dataset, refused

from splashflow import InputError
from splashflow.spec.sadl import Attribute
from splashflow.tables.cells import format_column, parse_column
from splashflow.tables.files import read_table, render_table


def stamps(project, cells, more="", time=""):
    """Read the cells as the dates t, and return them in ISO's form."""
    content = "t;x\n" + "".join(f"{cell};1\n" for cell in cells)
    time = f'field="t" {time}' if time else ""
    table = project.read(content, f't datatype="datetime" {more}', "x", time=time)
    return [moment.isoformat(timespec="minutes").removesuffix("T00:00") for moment in table["t"]]


def test_two_digits_need_a_century(project):
    cells, form = ["68365", "68366", "69001"], 'date_format="%y%j"'
    with refused("first_year="):
        stamps(project, cells, form)
    expected = ["1968-12-30", "1968-12-31", "1969-01-01"]
    assert stamps(project, cells, f'{form} first_year="1950"') == expected
    assert stamps(project, ["49365"], f'{form} first_year="1950"') == ["2049-12-31"]
    field = Attribute(name="t", datatype="datetime", date_format="%y%j", first_year=1950)
    with refused("in another century"):
        format_column(np.array(["2050-01-01"], "M8[us]"), field)


@pytest.mark.parametrize(
    ("cell", "form"),
    [
        ("2021366", "%Y%j"),
        ("2021-W53", "%G-W%V"),
        ("2021-00", "%Y-%W"),
        ("2021111", "%Y%m%d"),
        ("2021-01-01 24:30", "%Y-%m-%d %H:%M"),
    ],
)
def test_a_date_that_would_be_written_back_otherwise_is_refused(project, cell, form):
    with refused("is not a date of the form"):
        stamps(project, [cell], f'date_format="{form}"')


@pytest.mark.parametrize(
    ("cell", "more", "day"),
    [
        ("2020-W53", "", "2020-12-28"),
        ("2020-W01", 'date_format="%G-W%V"', "2019-12-30"),
        ("2021 5", 'date_format="%Y %W"', "2021-02-01"),
        ("2021 5", 'date_format="%Y %U"', "2021-01-31"),
    ],
)
def test_a_week_is_its_first_day(project, cell, more, day):
    assert stamps(project, [cell], more) == [day]


def test_dates_with_no_year(project):
    cells, form = (
        ["12/31  23:00:00", "12/31  24:00:00", "01/01  01:00:00"],
        'date_format="%m/%d  %H:%M:%S"',
    )
    with refused("has no year"):
        stamps(project, cells, form)
    read = stamps(project, cells, f'{form} first_year="2021"', 'unit="hour"')
    assert read == ["2021-12-31T23:00", "2022-01-01", "2022-01-01T01:00"]
    assert stamps(project, ["02/29"], 'date_format="%m/%d" first_year="2020"') == ["2020-02-29"]


def test_24_00_is_the_next_midnight(project):
    assert stamps(project, ["2021-01-31 24:00", "2021-02-28T24:00:00"]) == [
        "2021-02-01",
        "2021-03-01",
    ]
    assert stamps(project, ["2020-02-28 24:00"], 'calendar="noleap"') == ["2020-03-01"]
    with refused("outside the years"):
        stamps(project, ["9999-12-31 24:00"])
    with refused('stamp="end"'):
        stamps(project, ["2021-01-31 24:00"], time='unit="day"')


@pytest.mark.parametrize("zone", ["-05:00", "UTC-5", "-0500"])
def test_a_fixed_offset_has_no_summer_time(project, zone):
    assert stamps(project, ["2021-07-01 01:00"], f'timezone="{zone}"') == ["2021-07-01T06:00"]


@pytest.mark.parametrize(
    ("cell", "time", "stamp"),
    [
        ("2020-01-01T00:00/2020-02-01T00:00", 'unit="month" stamp="start"', "2020-01-01"),
        ("2020-02-01/2020-02-29", 'unit="month"', "2020-02-01"),
        ("2020-01-06 to 2020-01-12", 'unit="week"', "2020-01-06"),
        ("01.01.2021 23:00 - 02.01.2021 00:00 (CET)", 'unit="hour"', "2021-01-02"),
        ("2021/01/01 23:00 - 2021/01/01 24:00", 'unit="hour" stamp="middle"', "2021-01-01T23:30"),
    ],
)
def test_an_interval_is_a_tick(project, cell, time, stamp):
    assert stamps(project, [cell], time=time) == [stamp]


def test_intervals_must_fit_the_series(project):
    with refused("not one tick long"):
        stamps(project, ["2020-01-01/2020-01-15"], time='unit="month"')
    with refused("does not begin where the row before ends"):
        stamps(
            project,
            ["2020-01-01/2020-01-15", "2020-01-20/2020-01-25"],
            time='observations="irregular"',
        )


@pytest.mark.parametrize(
    ("day", "hours"), [("28.03.2021", [0, 1, 3]), ("31.10.2021", [1, 2, 2, 3])]
)
def test_intervals_across_a_change_of_the_clock(project, day, hours):
    cells = [f"{day} {hour:02}:00 - {day} {hour + 1:02}:00" for hour in hours]
    read = stamps(project, cells, 'timezone="Europe/Berlin"', 'unit="hour"')
    assert set(np.diff(np.array(read, "M8[h]")).astype(int)) == {1}


@pytest.mark.parametrize("minutes", [60, 30])
def test_several_series_in_one_file_pass_the_hour_that_comes_twice(project, minutes):
    hours = [f"{hour:02}:{minute:02}" for hour in (0, 1, 1, 2) for minute in range(0, 60, minutes)]
    cells = [f"2021-11-07 {time}" for time in hours for _site in "abc"]
    read = stamps(project, cells, 'timezone="America/New_York"')
    utc = np.datetime64("2021-11-07T04:00") + minutes * np.arange(len(hours))
    assert read == np.repeat(utc, 3).astype(str).tolist()


def test_a_date_in_several_columns_is_read_and_written(project):
    stamp = 't datatype="datetime" parts="Year Day Time" date_format="%Y %j %H%M"'
    layout = project.layout(dataset(stamp, "x"))
    table = read_table(
        project.put("in.csv", "Year,Day,Time,x\n2020,60,30,1\n2020,366,2400,2\n"), layout
    ).table
    assert table["t"].tolist() == [datetime(2020, 2, 29, 0, 30), datetime(2021, 1, 1)]
    assert render_table(table, layout) == b"Year,Day,Time,x\n2020,060,0030,1.0\n2021,001,0000,2.0\n"


def test_parts_may_be_fields_too_and_need_no_format(project):
    fields = 't datatype="datetime" parts="Date Time"', 'Time datatype="string"'
    table = project.read("Date,Time\n2021-07-09,13:30\n", *fields)
    assert table == {"t": [datetime(2021, 7, 9, 13, 30)], "Time": ["13:30"]}


FORMATS = st.sampled_from(["%y%j", "%Y%m%d%H", "%d/%m/%y %H:%M", "%G-W%V-%u", "%b %d %Y", "%Y %j"])
CALENDARS = st.sampled_from(["standard", "noleap", "360_day"])


@given(st.integers(0, 36000), FORMATS)
def test_a_date_survives_its_format(day, form):
    field = Attribute(name="t", datatype="datetime", date_format=form, first_year=1901)
    column = np.array([datetime(1901, 1, 1) + timedelta(days=day)], "M8[us]")
    assert parse_column(format_column(column, field), field)[0] == column


@given(st.text("0123456789-/: TW", max_size=22), st.none() | FORMATS, CALENDARS)
def test_any_text_is_a_date_or_is_refused(text, form, calendar):
    field = Attribute(
        name="t", datatype="datetime", date_format=form, first_year=1901, calendar=calendar
    )
    with contextlib.suppress(InputError):
        assert parse_column([text], field)[0].dtype.kind == "M"
