"""Outputs whose names vary, and several outputs in one file."""

import pytest
from support import attributes, refused

import splashflow
from splashflow.engine import output_files
from splashflow.spec.sadl import Port


@pytest.mark.parametrize(
    ("script", "filepath"),
    [
        ("printf 'y\\n7\\n' > out_$$.csv", "out_*.csv"),
        ("printf 'y\\n7\\n' > case_$1/00$1.csv", "case_@n/@n(03d).csv"),
    ],
)
def test_an_output_is_found_by_its_pattern(project, script, filepath):
    project.single(script, parameters=['n datatype="integer" default="3"'], seeded=False)
    project.edit("a.sadl", 'stream="stdout"', f'filepath="{filepath}"')
    assert project.run().to_numpy("y").ravel().tolist() == [7]


def test_a_wildcard_must_match_one_file_that_is_no_input(project):
    def find(filepath, **parameters):
        port = Port(name="out", filepath=filepath)
        return output_files._find(port, parameters, project.root, {"in.csv"})

    for name in ("in.csv", "a[1].csv", "model.stdout", "a@b.txt"):
        project.put(name, "")
    assert find("*.csv") == find("a[1].csv") == find("@site.c*", site="a[1]") == "a[1].csv"
    assert find("a@b.txt") == "a@b.txt"
    assert find("model.*") == "model.*"
    with refused(r"2 files match a\*"):
        find("a*")
    with refused("outside the run's folder"):
        find("@site/out.csv", site="..")


def test_several_outputs_read_one_stream(project):
    more = '<response name="cost" from="a.summary" field="cost"/>'
    project.single("echo y; echo 7; echo; echo 'cost = 12'", more=more, seeded=False)
    project.edit("a.sadl", 'stream="stdout">', 'stream="stdout"><data><format until="^$"/></data>')
    cost = attributes('cost pattern="cost = (.*)"')
    summary = f'<output name="summary" stream="stdout"><data><format type="text"/></data>{cost}'
    project.edit("a.sadl", "</arguments>", f"{summary}</output></arguments>")
    result = splashflow.run("workflow.xml", workers=1, keep="outputs")
    assert [result.to_numpy(name).item() for name in ("y", "cost")] == [7, 12]
