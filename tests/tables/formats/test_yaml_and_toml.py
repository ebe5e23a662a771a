"""YAML and TOML, against PyYAML and the standard library."""

import math
import tomllib
from datetime import datetime

import pytest
import yaml
from support import dataset, refused

from splashflow.tables.files import render_table
from splashflow.tables.table import conform

YAML, TOML = 'type="yaml"', 'type="toml"'
NAME = 'name datatype="string"'
AWKWARD = ["no", "008", "1e3", "3.10", "null", "1:30", "0o7", "2021-03-04", "é: #"]


def render(project, columns, *fields, form, data_type="dataset"):
    layout = project.layout(dataset(*fields, form=form)).model_copy(update={"data_type": data_type})
    return render_table(conform(columns, layout), layout).decode()


def test_yaml_agrees_with_pyyaml_both_ways(project):
    records = [{"name": name, "x": 1e-5 * 10**row} for row, name in enumerate(AWKWARD)]
    table = project.read(yaml.safe_dump({"runs": records}), NAME, "x", form=f'{YAML} path="runs"')
    assert table == {"name": AWKWARD, "x": [record["x"] for record in records]}
    assert yaml.safe_load(render(project, table, NAME, "x", form=YAML)) == records


def test_yaml_as_people_write_it(project):
    text = """
        usual: &usual {x: 1e-3, when: 2021-03-04}
        runs:
          - {<<: *usual, name: NO, by_year: {2021: 010}}
          - {<<: *usual, name: 3.10, x: .inf, by_year: {2021: ~}}
    """
    fields = (NAME, "x", 'when datatype="datetime"', "n path=\"by_year['2021']\"")
    table = project.read(text, *fields, form=f'{YAML} path="runs"')
    assert table["n"][0] == 10
    assert math.isnan(table.pop("n")[1])
    assert table == {
        "name": ["NO", "3.10"],
        "x": [1e-3, math.inf],
        "when": [datetime(2021, 3, 4)] * 2,
    }
    assert project.read("x: 1\n---\nx: 2\n---\n", "x", form=YAML) == {"x": [1, 2]}


@pytest.mark.parametrize(
    ("text", "form", "message"),
    [
        ("x: 1\nx: 2\n", YAML, "data.txt:2: .*duplicate key"),
        ("x: !!python/object/apply:math.sqrt [4]\n", YAML, "not Python's objects"),
        ("x: &a [*a]\n", YAML, "not YAML"),
        ("x: 1:30\n", YAML, "not a number"),
        ("", YAML, "empty"),
        ("x = 1\nx = 2\n", TOML, "data.txt:2: this is not TOML"),
        ("y = 1\n", TOML, 'found no "x"'),
    ],
)
def test_what_would_be_misread_is_refused(project, text, form, message):
    with refused(message):
        project.read(text, "x", form=form)


def test_toml_is_read(project):
    text = "[[run]]\nx = 1_000\nat = 2021-03-04T05:00:00+01:00\n[[run]]\nx = 2.5\nat = 2021-03-05\n"
    table = project.read(
        text, "x", 'at datatype="datetime" timezone="UTC"', form=f'{TOML} path="run"'
    )
    assert table == {"x": [1000, 2.5], "at": [datetime(2021, 3, 4, 4), datetime(2021, 3, 5)]}


def test_toml_is_written_as_tomllib_reads_it(project):
    columns, fields = {"name": ["a", 'b"'], "x": [1e-5, 2]}, (NAME, 'x path="soil.x"')
    assert tomllib.loads(render(project, columns, *fields, form=TOML)) == {
        "name": ["a", 'b"'],
        "soil": {"x": [1e-5, 2]},
    }
    assert tomllib.loads(render(project, columns, NAME, "x", form=f'{TOML} path="run"')) == {
        "run": [{"name": "a", "x": 1e-5}, {"name": 'b"', "x": 2}]
    }
    text = render(project, {"name": "a", "x": math.nan}, *fields, form=TOML, data_type="parameters")
    assert math.isnan(tomllib.loads(text)["soil"]["x"])
