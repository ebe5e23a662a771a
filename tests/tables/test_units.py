"""Conversion of units, with the user's own and ambiguous ones."""

import pytest
from support import dataset, kind, refused

from splashflow.tables.units import _AMBIGUOUS_UNITS, UnitSystem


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


@pytest.mark.parametrize(
    ("source", "target", "factor"),
    [
        ("m3/s", "L/s", 1000),
        ("kg m-2 s-1", "kg/m**2/day", 86400),
        ("kg.m-2.s-1", "g/m2/s", 1000),
        ("W/m2", "MJ m-2 day-1", 0.0864),
        ("cfs", "cms", 0.028316846592),
        ("acre-ft", "m3", 1233.49),
        ("gpm", "L/min", 3.785412),
        ("MMBtu", "GJ", 1.055056),
        ("$/MWh", "USD/kWh", 0.001),
        ("M$", "k$", 1000),
        ("t CO2/yr", "kgCO2/yr", 1000),
        ("USD/t CO2-eq", "USD/kg CO2e", 0.001),
        ("MtCO2", "kt CO2", 1000),
        ("kt", "Mt", 0.001),
        ("kt", "km/h", 1.852),
        ("mt", "kg", 1000),
        ("mb", "hPa", 1),
        ("C", "F", 33.8),
        ("Celsius", "K", 274.15),
        ("L/100km", "L/km", 0.01),
        ("1000 m3", "10^6 m**3", 0.001),
        ("Mm3", "m3", 1e6),
        ("USD/person-year", "USD/person/month", 1 / 12),
    ],
)
def test_units_as_the_field_writes_them(project, source, target, factor):
    ends = dataset(f'x unit="{source}"'), dataset(f'x unit="{target}"')
    assert project.convert({"x": 1}, *ends) == {"x": [pytest.approx(factor, rel=1e-5)]}


@pytest.mark.parametrize(
    ("source", "target", "shown"),
    [
        ("mt", "kg", "1 mt is taken as 1000 kg"),
        ("MT CO2", "kg CO2", "1 MT is taken as 1000 kg"),
        ("Mm**3", "m**3", "1 Mm is taken as 1000000 m"),
        ("mBtu", "J", "1 mBtu is taken as 0.001 Btu"),
        ("mcm", "m3", "1 mcm is taken as 1000000 m**3"),
        ("nm", "km", "1 nm is taken as 1e-09 m"),
    ],
)
def test_a_name_with_a_rival_meaning_earns_a_warning(project, source, target, shown):
    project.mapper(dataset(f'x unit="{source}"'), dataset(f'x unit="{target}"'))
    assert shown in project.warned


def test_every_ambiguous_name_has_a_size():
    for name in _AMBIGUOUS_UNITS:
        assert UnitSystem().ambiguities(name, "")


def test_one_gas_is_not_another(project):
    with refused("cannot be converted"):
        project.mapper(dataset('x unit="t CH4"'), dataset('x unit="t CO2"'))
