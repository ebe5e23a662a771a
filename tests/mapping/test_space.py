"""From regions to regions."""

import json

import numpy as np
import pyproj
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from support import dataset, refused

PEOPLE, HEAT = 'people spatial="total"', 'heat spatial="average"'
TABLE = {"r": ["b", "a"], "people": [30, 100], "heat": [20, 10]}


def regional(space, *fields):
    return dataset('r datatype="string"', *fields or (PEOPLE, HEAT)).replace(
        "<attributes>", f'<space field="r" {space}/><attributes>'
    )


def by_table(project, weights, options="", fields=()):
    project.put("w.csv", f"source,target,weight\n{weights}")
    ends = regional('name="old"', *fields), regional('name="new"', *fields)
    return project.convert(TABLE, *ends, f'<regions weights="w.csv" {options}/>')


def by_polygons(project, sources, targets, table, *fields, rules=""):
    for name, shapes in (("old", sources), ("new", targets)):
        features = [
            {"properties": {"r": r}, "geometry": shape.__geo_interface__}
            for r, shape in shapes.items()
        ]
        project.put(f"{name}.json", json.dumps({"type": "FeatureCollection", "features": features}))
    ends = regional('geometry="old.json"', *fields), regional('geometry="new.json"', *fields)
    return project.convert(table, *ends, rules)


def test_a_table_of_weights_keeps_totals_and_weights_averages(project):
    converted = by_table(project, "a,x,3\na,y,1\nb,y,4\n")
    assert converted == {"r": ["x", "y"], "people": [75, 55], "heat": [10, 18]}


def test_shares_that_do_not_add_up(project):
    weights = "a,x,0.5\nb,x,1\n"
    with refused('the weights of "a" add up to 0.5'):
        by_table(project, weights, fields=[PEOPLE])
    with refused(r'only 50.0% of "a" lies in a target region'):
        by_table(project, weights, 'kind="share"', [PEOPLE])
    assert by_table(project, weights, 'kind="share" uncovered="drop"', [PEOPLE])["people"] == [80]
    assert by_table(project, weights, 'kind="share" uncovered="scale"', [PEOPLE])["people"] == [130]
    with refused("shares do not say how large"):
        by_table(project, "a,x,0.5\na,y,0.5\nb,y,1\n")


def test_nothing_is_lost_or_guessed(project):
    with refused('the region "b" has no weights'):
        by_table(project, "a,x,2\n")
    with refused('the region "c" has 0 rows'):
        by_table(project, "a,x,2\nb,x,2\nc,x,2\n")
    with refused('not clear how "people" behaves'):
        by_table(project, "a,x,2\nb,x,2\n", fields=["people"])
    with refused("nothing says how the two sets of regions overlap"):
        project.mapper(regional('name="old"'), regional('name="new"'))


def test_areas_are_those_on_the_ellipsoid(project):
    box = shapely.box(0, 0, 40, 80)
    corner = shapely.Polygon([(0, 0), (40, 0), (0, 80)])
    converted = by_polygons(
        project,
        {"a": box},
        {"x": corner, "y": box - corner},
        {"r": ["a"], "people": [1]},
        PEOPLE,
    )
    geod = pyproj.Geod(ellps="WGS84")
    part, area = (
        abs(geod.geometry_area_perimeter(shape.segmentize(0.01))[0]) for shape in (corner, box)
    )
    assert part / area > 0.55
    assert converted["people"] == pytest.approx([part / area, 1 - part / area], rel=1e-6)


@given(st.floats(1, 9), st.floats(51, 59), st.floats(0, 1e6), st.floats(0, 1e6))
def test_totals_are_conserved_and_a_constant_stays(
    project, meridian, parallel, people_in_a, people_in_b
):
    sources = {"a": shapely.box(0, 50, meridian, 60), "b": shapely.box(meridian, 50, 10, 60)}
    targets = {"x": shapely.box(0, 50, 10, parallel), "y": shapely.box(0, parallel, 10, 60)}
    converted = by_polygons(
        project,
        sources,
        targets,
        {"r": ["a", "b"], "people": [people_in_a, people_in_b], "heat": [7, 7]},
    )
    assert sum(converted["people"]) == pytest.approx(people_in_a + people_in_b, rel=1e-9)
    assert converted["heat"] == pytest.approx([7, 7])


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (shapely.box(0.5, 0, 2, 1), 'the regions "a" and "b" overlap'),
        (shapely.box(1, 0, 3, 1), 'only 50.0% of "b"'),
        (shapely.Polygon([(1, 0), (2, 1), (2, 0), (1, 1)]), "not a sound polygon"),
        (shapely.box(5e5, 0, 6e5, 1), "not longitude and latitude"),
    ],
)
def test_bad_polygons(project, second, message):
    with refused(message):
        by_polygons(
            project,
            {"a": shapely.box(0, 0, 1, 1), "b": second},
            {"x": shapely.box(0, 0, 2, 1)},
            TABLE,
        )


def test_the_city_example_keeps_its_people(project):
    project.cli("init", ".", "--example", "city")
    result = project.run(replications=2)
    crowds, air, load = (result.output(port, 1, 1) for port in ("visitors", "weather", "combine"))
    assert len(load["hour"]) == 2 * 14 * 4
    assert load["customers"][load["hour"] == 30].sum() == pytest.approx(
        crowds["people"][crowds["day"] == 2].sum()
    )
    coast, plain, _ = (air["temperature"][6:9] - 32) / 1.8
    assert load["celsius"][0] == pytest.approx((coast + plain) / 2, abs=1e-3)
    assert (result.to_numpy("peak", 2) > result.to_numpy("peak", 1)).all()

    project.edit("actors/substations.geojson", "-19.85", "-19.8")
    assert project.executed(replications=2) == {
        "weather": 0,
        "visitors": 0,
        "combine": 4,
        "grid": 4,
    }


def in_system(project, name, crs, boxes, projection=None):
    """Write boxes of longitude and latitude in a coordinate system, and return their SADL."""
    transformer = pyproj.Transformer.from_crs("OGC:CRS84", projection or crs, always_xy=True)
    features = []
    for region, bounds in boxes.items():
        box = shapely.segmentize(shapely.box(*bounds), 0.5)
        box = shapely.transform(box, lambda xy: np.column_stack(transformer.transform(*xy.T)))
        features.append({"properties": {"r": region}, "geometry": box.__geo_interface__})
    project.put(name, json.dumps({"features": features, "crs": {"properties": {"name": crs}}}))
    return regional(f'geometry="{name}"', PEOPLE)


WHOLE = {"all": (0, 45, 10, 70)}
HALVES = {"south": (0, 45, 10, 57.5), "north": (0, 57.5, 10, 70)}


@pytest.mark.parametrize(
    ("source", "target", "projection"),
    [
        ("urn:ogc:def:crs:EPSG::4617", "urn:ogc:def:crs:EPSG::4617", "EPSG:4326"),
        ("EPSG:3857", "EPSG:3857", None),
        ("EPSG:102100", "EPSG:102100", "EPSG:3857"),
        ("EPSG:3395", "EPSG:3395", None),
        ("EPSG:3035", "EPSG:3035", None),
        ("EPSG:3395", "EPSG:4326", None),
        ("EPSG:4326", "EPSG:3857", None),
    ],
)
def test_areas_are_true_in_any_coordinate_system(project, source, target, projection):
    geod = pyproj.Geod(ellps="WGS84")
    south, whole = (
        geod.geometry_area_perimeter(shapely.segmentize(shapely.box(*bounds), 0.01))[0]
        for bounds in (HALVES["south"], WHOLE["all"])
    )
    old = in_system(project, "old.json", source, WHOLE, projection)
    new = in_system(project, "new.json", target, HALVES, projection)
    converted = project.convert({"r": ["all"], "people": [1000]}, old, new)
    assert converted["people"][0] == pytest.approx(1000 * south / whole, abs=0.01)


def test_an_unknown_coordinate_system_is_not_a_plane(project):
    old = in_system(project, "old.json", "EPSG:99", WHOLE, "EPSG:4326")
    with refused('there is no coordinate system "EPSG:99"'):
        project.mapper(old, in_system(project, "new.json", "EPSG:4326", HALVES))


def test_directions_are_averaged_over_regions_as_vectors(project):
    project.put("w.csv", "source,target,weight\na,x,2\nb,x,2\n")
    ends = (regional(f'name="{name}"', f'{HEAT} cycle="360"') for name in ("old", "new"))
    table = {"r": ["a", "b"], "heat": [340, 10]}
    assert project.convert(table, *ends, '<regions weights="w.csv"/>')["heat"] == [355]
