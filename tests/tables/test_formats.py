"""The formats beyond CSV, against files from other writers, and all of them by round trips."""

import contextlib
import io
import json
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import dataset, plain, refused

from splashflow.errors import InputError
from splashflow.tables.files import read_table, render_table
from splashflow.tables.table import conform

COUNT, NAME, WHEN = 'n datatype="integer"', 'name datatype="string"', 'when datatype="datetime"'
WHITESPACE, FIXED, JSON, XML = (f'type="{kind}"' for kind in ("whitespace", "fixed", "json", "xml"))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("n x\n1 0.5\n2 1.5D1\n", ""),
        ("1\t0.5\n\n  2   15\n", ""),
        ("# made today\n# X other N\n0.5 a 1\n# half way\n15 b 2\n", ""),
        ("RUN 1  PAGE 1\n n  x\n --- ---\n 1 .5\n\fRUN 1  PAGE 2\n n  x\n --- ---\n 2 15\n", ""),
        ('"n" "x"\n"1" 1 0.5\n"2" 2 15\n', ""),
        ("n x\n- mm\n1 0.5\nwarning: slow\n2 15\ntotal 15.5\n", r'match="^\d"'),
        ("9 9\nTable B\n1 0.5\n2 15\n\n9 9\n", 'after="Table B" until="^$"'),
        ("junk\n1 0.5\n! no\n2 15\n", 'skip="1" ignore="^!"'),
    ],
)
def test_whitespace(project, content, options):
    assert project.read(content, COUNT, "x", form=f"{WHITESPACE} {options}") == {
        "n": [1, 2],
        "x": [0.5, 15],
    }


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("n x\n1 2\n3\n", "", "data.txt:3: this row has 1 cells"),
        ("n z\n1 2\n", 'header="true"', 'no column "x"'),
        ("", "", "the file is empty"),
        ("1 2\n", 'match="^A"', "no line matches"),
        ("1 2\n", 'until="END"', "may be cut short"),
    ],
)
def test_whitespace_that_is_refused(project, content, options, message):
    with refused(message):
        project.read(content, COUNT, "x", form=f"{WHITESPACE} {options}")


def test_fixed_fields_may_touch_or_be_blank(project):
    found = project.read(
        "007-1.5012\nNA      34\n",
        f'{NAME} width="3"',
        'x width="5"',
        f'{COUNT} columns="9-10"',
        form=FIXED,
    )
    assert (found["name"], found["x"][0], found["n"]) == (["007", "NA"], -1.5, [12, 34])
    assert np.isnan(found["x"][1])


@pytest.mark.parametrize("line", ["12345", " 1 234", "\t1234"])
def test_fixed_columns_that_cut_a_number_are_refused(project, line):
    with refused("do not hold one whole number"):
        project.read(line, 'x columns="2-6"', form=FIXED)


def test_fixed_output_never_overflows_or_rounds_to_zero(project):
    layout = project.layout(
        dataset('x width="6" format=".2f"', f'{COUNT} columns="8-9"', form=FIXED)
    )
    assert render_table(conform({"x": -1.234, "n": 5}, layout), layout) == b" -1.23  5\n"
    for x, n, message in ((1, 100, "overflows"), (1e-3, 1, "to zero"), (1e4, 1, "overflows")):
        with refused(message):
            render_table(conform({"x": x, "n": n}, layout), layout)


@pytest.mark.parametrize(
    ("content", "rows", "path"),
    [
        ('[{"x": 1}, {"x": 2.5}]', "", ""),
        ('{"x": 1}\n{"X": "2.5"}\n', "", ""),
        ('{"x": [1, 2.5]}', "", ""),
        ('{"runs": [{"s": {"m": 1}}, {"s": {"m": 2.5}}]}', 'path="$.runs"', 'path="s.m"'),
        ('{"runs": [{"m": 1}, {"m": 0}, {"m": 2.5}]}', "", 'path="$.runs[?@.m > 0].m"'),
        ('[{"x": 1}, {}]', "", 'default="2.5"'),
    ],
)
def test_json(project, content, rows, path):
    assert project.read(content, f"x {path}", form=f"{JSON} {rows}") == {"x": [1, 2.5]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"x": 1,\n}', "data.txt:2: this is not JSON"),
        ('{"x": 1, "x": 2}', "one key twice"),
        ('{"z": 1}', 'found no "x"'),
        ('{"x": {"a": 1}}', "not a single value"),
        ('{"x": true}', "not a number"),
        ("[" * 100_000, "not JSON"),
    ],
    ids=range(6),
)
def test_json_that_is_refused(project, content, message):
    with refused(message):
        project.read(content, "x", form=JSON)


def test_json_never_spreads_a_value_over_rows_or_fields(project):
    assert project.read("[[0, 10], [1, 20]]", "t", "x", form=JSON) == {"t": [0, 1], "x": [10, 20]}
    assert project.read('{"x": 1.234}', "x", form=f'{JSON} decimal=","') == {"x": [1.234]}
    with refused("1 values and no names, for 2 fields"):
        project.read("[1, 2]", "t", "x", form=JSON)
    with refused("lists differ in length"):
        project.read(
            '[{"a": 1}, {"a": 2, "b": 7}]', 'a path="$[*].a"', 'b path="$[*].b"', form=JSON
        )


def test_a_row_is_not_taken_for_a_comment_or_a_title(project):
    found = project.read("run 1\nname x\n#1 5\nrun 1\n", NAME, "x", form=WHITESPACE)
    assert found == {"name": ["#1", "run"], "x": [5, 1]}


def test_json_parameters_are_one_nested_object(project):
    sadl = dataset('x path="pond.area"', COUNT, 'on datatype="boolean"', form=JSON)
    layout = project.layout(sadl.replace('"data"', '"data" data_type="parameters"'))
    written = render_table(conform({"x": 0.1, "n": 3, "on": True}, layout), layout)
    assert (
        written
        == json.dumps({"pond": {"area": 0.1}, "n": 3, "on": True}, indent=1).encode() + b"\n"
    )


@pytest.mark.parametrize(
    ("content", "rows", "path"),
    [
        ("<t><r><x>1</x></r><r x='2.5'/></t>", "", ""),
        (
            "<t xmlns='urn:a'><r k='a' v='1'/><r v='9'/><r k='a' v='2.5'/></t>",
            "path='//r[@k]'",
            "path='@v'",
        ),
        ("<t xmlns:m='urn:m'><m:v>1</m:v><m:v> 2.5 </m:v></t>", "", "path='//m:v'"),
    ],
)
def test_xml(project, content, rows, path):
    assert project.read(content, f"x {path}", form=f"{XML} {rows}") == {"x": [1, 2.5]}


def test_xml_data_has_no_entities_and_a_limited_depth(project):
    with refused("entities are not read"):
        project.read('<!DOCTYPE t [<!ENTITY e "1">]><t><x>&e;</x></t>', "x", form=XML)
    with refused("beyond the limit of 256"):
        project.read("<a>" * 1000, "x", form=XML)
    with refused('data.txt:3: found no "z"'):
        project.read("<t>\n<r x='1' z='1'/>\n<r x='2'/></t>", "x", "z", form=XML)


FRAME = pd.DataFrame(
    {
        "name": ["007", "NA"],
        "n": [1, 2],
        "x": [0.1, 2.5],
        "when": pd.to_datetime(["2021-03-04", "2021-04-03"]),
    }
)


@pytest.mark.parametrize("kind", ["xlsx", "parquet"])
def test_binary_formats_agree_with_pandas(project, kind):
    content, form = io.BytesIO(), f'type="{kind}"'
    FRAME.to_excel(content, startrow=3) if kind == "xlsx" else FRAME.to_parquet(content)
    found = project.read(content.getvalue(), NAME, COUNT, "x", WHEN, form=form)
    assert found == FRAME.to_dict("list")
    layout = project.layout(dataset(NAME, COUNT, "x", WHEN, form=form))
    written = io.BytesIO(render_table(conform(found, layout), layout))
    text = {"dtype": {"name": str}, "keep_default_na": False}
    back = pd.read_excel(written, **text) if kind == "xlsx" else pd.read_parquet(written)
    assert back.to_dict("list") == found


def test_parquet_types_and_nulls(project):
    content = io.BytesIO()
    columns = {
        "x": [Decimal("1.25"), None],
        "when": [date(2021, 3, 4), None],
        "n": pd.array([1, None]),
    }
    pd.DataFrame(columns).to_parquet(content)
    found = project.read(content.getvalue(), "x", WHEN, COUNT, form='type="parquet"')
    assert [column[0] for column in found.values()] == [1.25, datetime(2021, 3, 4), 1]
    assert all(pd.isna(column[1]) for column in found.values())


def test_xlsx_sheets(project):
    content = io.BytesIO()
    with pd.ExcelWriter(content) as book:
        for sheet, columns in {
            "Notes": {"a": [0]},
            "One": {"x": [1], "z": [3]},
            "Two": {"x": [2]},
        }.items():
            pd.DataFrame(columns).to_excel(book, sheet_name=sheet)
    assert project.read(content.getvalue(), "z", form='type="xlsx"') == {"z": [3]}
    assert project.read(content.getvalue(), "x", form='type="xlsx" sheet="Two"') == {"x": [2]}
    with refused("one of: One, Two"):
        project.read(content.getvalue(), "x", form='type="xlsx"')


def test_xlsx_formulas(project):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["x"])
    book.active.append(["=1+1"])
    book.save(content)
    with refused("the formula in A2 was saved without its value"):
        project.read(content.getvalue(), "x", form='type="xlsx"')
    layout = project.layout(dataset(NAME, form='type="xlsx"'))
    written = render_table(conform({"name": "=1+1"}, layout), layout)
    assert openpyxl.load_workbook(io.BytesIO(written)).active["A2"].data_type == "s"


FORMS = {
    "csv": 'type="csv"',
    "whitespace": WHITESPACE,
    "fixed": FIXED,
    "json": JSON,
    "xml": f'{XML} may_be_empty="true"',
    "xlsx": 'type="xlsx"',
    "parquet": 'type="parquet"',
    "rows": 'type="rows" line="@x @n @when [@name]"',
    "template": 'type="template" uri="form.txt"',
}
FIELDS = ('x width="25"', f'{COUNT} width="21"', f'{WHEN} width="20"', f'{NAME} width="9"')
ROW = st.tuples(
    st.floats(allow_nan=False, allow_infinity=False),
    st.integers(-(2**63) + 1, 2**63 - 1),
    st.datetimes(datetime(1950, 1, 1)).map(lambda moment: moment.replace(microsecond=0)),
    st.text("aé0 ,;\"'<&=#@", min_size=1, max_size=8).map(str.strip).filter(bool),
)


def layout_of(project, kind):
    project.put("form.txt", "x = @x, n = @n\nat @when [@name]\n")
    return project.layout(dataset(*FIELDS, form=FORMS[kind]))


@pytest.mark.parametrize("kind", FORMS)
@given(rows=st.lists(ROW, min_size=1, max_size=4))
def test_round_trip(project, kind, rows):
    layout = layout_of(project, kind)
    rows = rows[:1] if kind == "template" else rows
    table = conform(dict(zip(layout.fields, zip(*rows, strict=True), strict=True)), layout)
    path = project.put("round", render_table(table, layout))
    assert plain(read_table(path, layout).table) == plain(table)


@pytest.mark.parametrize("kind", FORMS)
@given(
    st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 9), st.binary(max_size=3)), min_size=1, max_size=3
    )
)
def test_a_damaged_file_gives_a_table_or_our_own_error(project, kind, damage):
    layout = layout_of(project, kind)
    content = render_table(
        conform({"x": 1.5, "n": 2, "when": "2021-03-04", "name": "a"}, layout), layout
    )
    for where, cut, added in damage:
        place = int(where * len(content))
        content = content[:place] + added + content[place + cut :]
    with contextlib.suppress(InputError):
        assert list(read_table(project.put("damaged", content), layout).table) == list(
            layout.fields
        )
