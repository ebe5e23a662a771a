"""Tables in JSON."""

import json

import pytest
from support import dataset, refused

from splashflow.tables.files import render_table
from splashflow.tables.table import conform

COUNT, NAME, WHEN = 'n datatype="integer"', 'name datatype="string"', 'when datatype="datetime"'
WHITESPACE, FIXED, JSON, XML = (f'type="{kind}"' for kind in ("whitespace", "fixed", "json", "xml"))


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
        ('{"x": 1,\n"y" 2}', "data.txt:2: this is not JSON"),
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


def test_json_parameters_are_one_nested_object(project):
    sadl = dataset('x path="pond.area"', COUNT, 'on datatype="boolean"', form=JSON)
    layout = project.layout(sadl.replace('"data"', '"data" data_type="parameters"'))
    written = render_table(conform({"x": 0.1, "n": 3, "on": True}, layout), layout)
    assert (
        written
        == json.dumps({"pond": {"area": 0.1}, "n": 3, "on": True}, indent=1).encode() + b"\n"
    )
