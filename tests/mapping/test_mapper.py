"""What a mapper does with two descriptions, and what it refuses."""

import pytest
from support import dataset, kind, refused, series


@pytest.mark.parametrize(
    ("source", "target", "message"),
    [
        (kind("instant", "kg"), kind("instant", "m"), "cannot be converted"),
        (kind("instant", "metres**"), kind("instant", "m"), "not a known unit"),
        (kind("instant", "dBm"), kind("instant", "mW"), "not linear|cannot be converted"),
        (kind("instant", "rpm"), kind("instant", "Hz"), "holds an angle"),
        (kind("total", "mm"), kind("instant", "mm"), r"\(total\) cannot become"),
        (kind("instant", "mm"), kind("total", "mm"), r"\(instant\) cannot become"),
        (kind("average", "mm"), kind("total", "mm"), "mm times a time"),
        (kind("average"), kind("total"), "give both fields a unit"),
        ('x datatype="string"', "x", "must be double"),
    ],
)
def test_what_cannot_be_converted(project, source, target, message):
    with refused(message):
        project.mapper(series(source), series(target))


def test_renaming_and_equal_descriptions(project):
    rule = '<field name="z" from="x"/>'
    assert project.convert({"x": [1], "w": [2]}, dataset("x", "w"), dataset("z"), rule) == {
        "z": [1]
    }
    assert project.mapper(series(kind("total", "mm")), series(kind("total", "mm"))).steps() == []


def test_map_overwrites_none_of_its_inputs(project):
    project.copy("levels")
    for name in ("source.csv", "source.sadl"):
        project.cli("map", "source.sadl", "target.sadl", "-i", "source.csv", "-o", name, status=2)
