"""Conversion of units, with the user's own and ambiguous ones."""

import pytest
from support import dataset, kind, refused


@pytest.mark.parametrize(
    ("source", "target", "method", "expected"),
    [
        ("degC", "degF", "instant", 41),
        ("degC", "degF", "total", 9),
        ("inch", "mm", "instant", 127),
        ("percent", "dimensionless", "instant", 0.05),
        ("liter/second", "m**3/hour", "average", 18),
        ("USD/quarter", "USD/year", "instant", 20),
        ("widgets", "widgets", "instant", 5),
    ],
)
def test_units(project, source, target, method, expected):
    converted = project.convert(
        {"x": 5}, dataset(kind(method, source)), dataset(kind(method, target))
    )
    assert converted == {"x": [pytest.approx(expected, rel=1e-12)]}


def test_a_difference_of_temperatures(project):
    rise = dataset('x unit="delta_degC"')
    assert project.convert({"x": 5}, rise, dataset('x unit="delta_degF"')) == {"x": [9]}
    for ends in ((rise, dataset('x unit="degF"')), (dataset('x unit="degF"'), rise)):
        with refused("one is a temperature, and the other a difference"):
            project.mapper(*ends)


def test_units_of_the_users_own(project):
    definitions = '<unit name="household" definition="2.5 person"/><unit name="cow"/>'
    definitions += '<unit name="EUR" definition="1.1 USD"/>'
    ends = dataset('x unit="EUR/household/cow"'), dataset('x unit="USD/persons/cows"')
    assert project.convert({"x": 100}, *ends, definitions) == {"x": [pytest.approx(44)]}
    with refused("cannot be converted"):
        project.mapper(dataset('x unit="EUR"'), dataset('x unit="USD"'))
    with refused('"a" is not a known unit'):
        project.mapper(dataset("x"), dataset("x"), '<unit name="a" definition="3 nonsense"/>')


@pytest.mark.parametrize(
    ("source", "target", "shown"),
    [
        ("ton", "kg", "1 ton is taken as 907.1847 kg"),
        ("gallons", "liter", "1 gallon is taken as 3.785412 liter"),
        ("m/month", "m/day", "1 month is taken as 30.4375 day"),
    ],
)
def test_an_ambiguous_name_shows_its_factor(project, source, target, shown):
    project.mapper(dataset(f'x unit="{source}"'), dataset(f'x unit="{target}"'))
    assert shown in project.warned


def test_an_ambiguous_name_can_be_defined(project):
    ends = dataset('x unit="ton"'), dataset('x unit="kg"')
    assert project.convert({"x": 2}, *ends, '<unit name="ton" definition="tonne"/>') == {
        "x": [2000]
    }
    assert project.warned == ""


def test_an_ambiguous_unit_with_a_prefix(project):
    project.mapper(dataset('x unit="Mgal"'), dataset('x unit="m**3"'))
    assert "1 gal is taken as 3.785412 liter" in project.warned
