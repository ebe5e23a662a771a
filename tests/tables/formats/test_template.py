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
