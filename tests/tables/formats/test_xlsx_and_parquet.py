"""The binary formats, against pandas and openpyxl."""

import io
from datetime import date, datetime
from decimal import Decimal

import openpyxl
import pandas as pd
import pytest
from support import dataset, refused

from splashflow.tables.files import render_table
from splashflow.tables.table import conform

COUNT, NAME, WHEN = 'n datatype="integer"', 'name datatype="string"', 'when datatype="datetime"'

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
    if kind == "xlsx":
        FRAME.to_excel(content, startrow=3)
    else:
        FRAME.to_parquet(content)
    table = project.read(content.getvalue(), NAME, COUNT, "x", WHEN, form=form)
    assert table == FRAME.to_dict("list")
    layout = project.layout(dataset(NAME, COUNT, "x", WHEN, form=form))
    written = io.BytesIO(render_table(conform(table, layout), layout))
    text = {"dtype": {"name": str}, "keep_default_na": False}
    back = pd.read_excel(written, **text) if kind == "xlsx" else pd.read_parquet(written)
    assert back.to_dict("list") == table


def test_parquet_types_and_nulls(project):
    content = io.BytesIO()
    columns = {
        "x": [Decimal("1.25"), None],
        "when": [date(2021, 3, 4), None],
        "n": pd.array([1, None]),
    }
    pd.DataFrame(columns).to_parquet(content)
    table = project.read(content.getvalue(), "x", WHEN, COUNT, form='type="parquet"')
    assert [column[0] for column in table.values()] == [1.25, datetime(2021, 3, 4), 1]
    assert all(pd.isna(column[1]) for column in table.values())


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


def test_text_too_long_for_a_cell_is_refused(project):
    layout = project.layout(dataset(NAME, form='type="xlsx"'))
    written = render_table(conform({"name": "a" * 32_767}, layout), layout)
    assert len(openpyxl.load_workbook(io.BytesIO(written)).active["A2"].value) == 32_767
    with refused('"name" has 32,768 characters in row 2'):
        render_table(conform({"name": ["a", "a" * 32_768]}, layout), layout)


def test_parquet_keeps_fields_that_differ_only_in_case_apart(project):
    columns = {"nested": [{"a": 1, "r": 9}], "r": [0.1], "R": [100.0], "R_1": [7.0]}
    content, form = io.BytesIO(), 'type="parquet"'
    pd.DataFrame(columns).to_parquet(content)
    assert project.read(content.getvalue(), "R", "R_1", form=form) == {"R": [100], "R_1": [7]}
    layout = project.layout(dataset("r", "R", form=form))
    written = render_table(conform(columns, layout), layout)
    assert pd.read_parquet(io.BytesIO(written)).to_dict("list") == {"r": [0.1], "R": [100]}
