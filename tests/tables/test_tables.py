"""Reading and writing each format."""

import contextlib
import math
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import dataset, plain, refused

from splashflow.errors import InputError
from splashflow.tables.cells import fill
from splashflow.tables.files import read_table, render_table
from splashflow.tables.table import conform

NAME = 'name datatype="string"'
WHEN = 'when datatype="datetime"'
COUNT = 'count datatype="integer"'


@pytest.mark.parametrize(
    "content",
    [
        "name,x\n007,1.5\nNA,-2\n",
        "name,x\r\n007,1.5\r\nNA,-2",
        "name,x\r007,1.5\rNA,-2\r",
        "name,x\n007,1.5\nNA,-2\n".encode("utf-8-sig"),
        "name\tx\n007\t1.5\nNA\t-2\n".encode("utf-16"),
        "name,x\n007,1.5\n  \nNA,-2\n",
        "name;x\n007;1,5\nNA;-2\n",
        "Measured in June, by hand\n\nname,x\n007,1.5\n,\nNA,-2\n\n",
        " Name , X ,other\n007, 1.5,a\nNA, -2,b\n",
        '"","name","x"\n"1","007",1.5\n"2","NA",-2\n',
        '"name","x"\n"1","007",1.5\n"2","NA",-2\n',
        "x,name\n0.15D+01,007\n-.2+001,NA\n",
    ],
)
def test_csv_as_people_save_it(project, content):
    assert project.read(content, NAME, "x") == {"name": ["007", "NA"], "x": [1.5, -2]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("xx,z\n1,2\n", 'data.txt:1: the header has no column "x"\n  did you mean "xx"'),
        ("x,z\n1,2\n3\n", "data.txt:3: this row has 1 cells"),
        ("x,z\n1,5,2\n", "data.txt:2: this row has 3 cells"),
        ("x,x\n1,2\n", "more than once"),
        ("x\n1\n*****\n", "(?s)data.txt:3: .*too wide"),
        ("x\n1_000\n", "not a number"),
        ("k,x\na,1\nb,2\nTotal,3\n", "data.txt:4: this row is the sum of those above"),
        (
            b"k,x\n" + b"\xcc\xee\xf1\xea\xe2\xe0,1\n",
            "data.txt:2: this is not UTF-8 or Windows-1252",
        ),
        ("k,x\né,1\n".encode() + b"\xe9,2\n", "data.txt:3: this is not UTF-8"),
        ("x;z\n1,234;1\n", 'decimal="." or decimal=","'),
        ("x;z\n1.234;1\n987;1\n", 'decimal="." or decimal=","'),
    ],
)
def test_csv_that_is_refused(project, content, message):
    with refused(message):
        project.read(content, "x")


def test_a_declared_decimal_mark_settles_it(project):
    assert project.read("x;z\n1,234;1\n", "x", form='decimal=","') == {"x": [1.234]}
    assert project.read("x;z\n1,234;1\n", "x", form='decimal="."') == {"x": [1234]}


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
    found = project.read("when\n03/04/2021\n", f'{WHEN} date_format="%d/%m/%Y"')
    assert found == {"when": [datetime(2021, 4, 3)]}


def test_a_series_must_keep_to_its_grid(project):
    with refused("is 2.5, which is no whole number of ticks from 1"):
        project.read("t\n1\n2.5", "t", time='field="t" unit="day"')


ROWS = st.lists(
    st.tuples(
        st.floats(allow_nan=False),
        st.integers(-(2**63) + 1, 2**63 - 1),
        st.datetimes(datetime(1000, 1, 1)),
        st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0")).map(str.strip),
    ),
    max_size=5,
)


@given(
    ROWS, st.sampled_from(["", 'delimiter=";" decimal=","', 'header="false"', 'encoding="utf-16"'])
)
def test_csv_round_trip(project, rows, form):
    layout = project.layout(dataset("x", COUNT, WHEN, NAME, form=form))
    table = conform(
        {name: [row[i] for row in rows] for i, name in enumerate(layout.fields)}, layout
    )
    path = project.put("round.csv", render_table(table, layout))
    assert plain(read_table(path, layout).table) == plain(table)


@given(st.binary(max_size=40) | st.text('x,;\t"\n\r1.e-', max_size=30).map(str.encode))
@pytest.mark.parametrize("form", ['type="csv"', 'type="rows" line="@x"', 'type="text"'])
def test_any_bytes_give_numbers_or_our_own_error(project, form, content):
    with contextlib.suppress(InputError):
        found = project.read(content, 'x pattern="x(.*)"', form=form)
        assert all(isinstance(value, float) for value in found["x"])


def test_placeholders():
    values = {"t": 35.25, "n": 120.0, "when": datetime(2021, 6, 1), "small": 0.1 + 0.2}
    text = "@t(5.1f)|@n(4d)|@{t}x|@when(%Y %m)|@@t|@ $t {t} %s|@small"
    assert fill(text, values) == " 35.2| 120|35.25x|2021 06|@t|@ $t {t} %s|0.30000000000000004"


@pytest.mark.parametrize(
    ("text", "message"),
    [("@x(.2f)", "round 0.001 to zero"), ("@x(3.4f)", "overflows"), ("@x(4d)", "whole")],
)
def test_a_format_that_would_lose_the_value(text, message):
    with refused(message):
        fill(text, {"x": 0.001})


def test_rows_both_ways(project):
    layout = project.layout(dataset(WHEN, "x", form='type="rows" line="G1 @when(%Y %m %d) @x"'))
    table = conform({"when": ["2021-06-01", "2021-06-02"], "x": [0.5, 1e-7]}, layout)
    written = render_table(table, layout)
    assert written == b"G1 2021 06 01 0.5\nG1 2021 06 02 1e-07\n"
    assert plain(read_table(project.put("rain.dat", written), layout).table) == plain(table)


def test_a_template_keeps_its_bytes_and_reads_backwards(project):
    project.put("in.tpl", "; café\r\nT = @x(6.1f) N=@count\r\n".encode("cp1252"))
    layout = project.layout(dataset("x", COUNT, form='type="template" uri="in.tpl"'))
    written = render_table(conform({"x": 2.5, "count": 3}, layout), layout)
    assert written == "; café\r\nT =    2.5 N=3\r\n".encode("cp1252")
    assert plain(read_table(project.put("o", written), layout).table) == {"x": [2.5], "count": [3]}


REPORT = "Inflow\n  Loss ... 1.5\nOutflow (m3)\n  Loss ... 2.5D0\n  Loss ... 3.5\n"


@pytest.mark.parametrize(
    ("choice", "expected"),
    [
        ('after="Outflow (m3)"', [2.5]),
        ('occurrence="first"', [1.5]),
        ('occurrence="last"', [3.5]),
        ('occurrence="-2"', [2.5]),
        ('occurrence="all"', [1.5, 2.5, 3.5]),
        ('after="Spill" default="0"', [0]),
    ],
)
def test_text(project, choice, expected):
    field = rf'x pattern="Loss \.+ (\S+)" {choice}'
    assert project.read(REPORT, field, form='type="text"') == {"x": expected}


@pytest.mark.parametrize(
    ("choice", "message"), [("", "matches 3 times"), ('after="Spill"', "found no")]
)
def test_text_never_guesses(project, choice, message):
    with refused(message):
        project.read(REPORT, rf'x pattern="Loss \.+ (\S+)" {choice}', form='type="text"')


def test_nan_is_read_as_missing(project):
    assert math.isnan(project.read("x\n-nan\n", "x")["x"][0])
