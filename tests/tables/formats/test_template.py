"""Placeholders, and the two formats that are made of them: templates and rows."""

from datetime import datetime

import pytest
from support import dataset, plain, refused

from splashflow.tables.cells import fill
from splashflow.tables.files import read_table, render_table
from splashflow.tables.table import conform

WHEN = 'when datatype="datetime"'
COUNT = 'count datatype="integer"'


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


def test_a_number_may_be_fitted_or_allowed_to_round_to_zero():
    assert fill("@x(z5.1f)|@x(7)|@y(7)", {"x": -0.0212345, "y": 2.5}) == "  0.0|-0.0212|    2.5"
    with refused('allow that with "z5.1f"'):
        fill("@x(5.1f)", {"x": 0.02})


def test_a_template_with_a_preamble_repeats_its_row(project):
    project.put("w.tpl", "*WEATHER\n@@DATE RAIN\n@when(%Y%j) @x(5.1f)\n")
    layout = project.layout(dataset(WHEN, "x", form='type="template" uri="w.tpl"'))
    table = conform({"when": ["1990-01-01", "1990-01-02"], "x": [1, 2]}, layout)
    written = render_table(table, layout)
    assert written == b"*WEATHER\n@DATE RAIN\n1990001   1.0\n1990002   2.0\n"
    assert plain(read_table(project.put("o", written), layout).table) == plain(table)


def test_a_template_names_the_lines_that_it_repeats(project):
    project.put("w.tpl", "GAUGE @count\r\n@rows rows\r\nt = @t\r\nx = @x\r\nEND")
    layout = project.layout(
        dataset(COUNT, "t", "x", form='type="template" uri="w.tpl" repeat="3-4"')
    )
    table = conform({"count": [7, 7], "t": [0, 1], "x": [2, 3]}, layout)
    written = render_table(table, layout)
    assert written == b"GAUGE 7\r\n2 rows\r\nt = 0.0\r\nx = 2.0\r\nt = 1.0\r\nx = 3.0\r\nEND"
    assert plain(read_table(project.put("o", written), layout).table) == plain(table)
    with refused("says that it has 3 rows, and has 2"):
        read_table(project.put("o", written.replace(b"2 rows", b"3 rows")), layout)
    with refused("@count is written once, and the table has 2 different values"):
        render_table(table | {"count": table["count"] + [0, 1]}, layout)


def test_a_setting_is_not_repeated_unasked(project):
    project.put("w.tpl", "rate = @x\n")
    layout = project.layout(dataset("x", form='type="template" uri="w.tpl"'))
    with refused('(?s)takes one row.*repeat="3"'):
        render_table(conform({"x": [1, 2]}, layout), layout)
