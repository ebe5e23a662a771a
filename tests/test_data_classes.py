"""Our `dataclass` makes classes that behave as the standard ones do."""

import dataclasses
import functools
from dataclasses import field

import pytest

from splashflow import data_classes

BOTH = pytest.mark.parametrize("dataclass", [dataclasses.dataclass, data_classes.dataclass])


def point_class(dataclass):
    @dataclass(frozen=True)
    class Point:
        """A point."""

        x: float
        y: float = 2.0
        label: str = field(default="", compare=False)
        tags: tuple = field(default_factory=tuple, repr=False)

        def __post_init__(self):
            if self.x < 0:
                raise ValueError("x is negative")

        @functools.cached_property
        def total(self):
            return self.x + self.y

    return Point


@BOTH
def test_a_frozen_class_compares_hashes_and_prints_its_fields(dataclass):
    Point = point_class(dataclass)
    point = Point(1, label="a")
    assert repr(point) == "point_class.<locals>.Point(x=1, y=2.0, label='a')"
    assert point == Point(y=2, x=1) != Point(1, tags=(1,))
    assert point != (1, 2.0, ()) and hash(point) == hash((1, 2.0, ()))
    assert dataclasses.astuple(dataclasses.replace(point, y=5)) == (1, 5, "a", ())
    assert point.total == 3
    with pytest.raises(dataclasses.FrozenInstanceError):
        point.x = 3
    with pytest.raises(dataclasses.FrozenInstanceError):
        del point.x


@BOTH
def test_wrong_arguments_are_refused(dataclass):
    Point = point_class(dataclass)
    for args, keywords in [((), {}), ((1,), {"x": 1}), ((1,), {"z": 1}), ((1, 2, "", (), 5), {})]:
        with pytest.raises(TypeError):
            Point(*args, **keywords)
    with pytest.raises(ValueError, match="negative"):
        Point(-1)


@BOTH
def test_an_object_that_was_pickled_before_a_field_was_added_has_its_default(dataclass):
    Point = point_class(dataclass)
    old = object.__new__(Point)
    vars(old).update(x=1, tags=())
    assert old == Point(1) and hash(old) == hash(Point(1))


@BOTH
def test_a_changeable_class_has_fresh_defaults_and_no_hash(dataclass):
    @dataclass
    class Bag:
        items: list = field(default_factory=list)

    bag = Bag()
    bag.items += [1]
    assert bag == Bag([1]) != Bag()
    with pytest.raises(TypeError):
        hash(bag)


@BOTH
def test_either_kind_extends_ours(dataclass):
    @dataclass(frozen=True)
    class Place(point_class(data_classes.dataclass)):
        z: float = 0

    assert Place(1, z=3) == Place(1, 2, "", (), 3) != Place(1)
