"""CSV files, as people and programs save them."""

from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import dataset, plain, refused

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
