"""Translate an FMU's units, from their names and from its definitions of them.

A name may mean another unit to pint, as "ton" does, so a definition with a factor decides. But some
exporters leave out every factor and offset, and define degC as K, so without those the name decides.
"""

import contextlib
import math
import re
import zipfile
from typing import Any

from splashflow.errors import InputError
from splashflow.fmi.description import Description, Scalar, stated
from splashflow.spec.rules import Unit
from splashflow.tables.inference.words import identifier
from splashflow.tables.units import UnitSystem

_BASE_UNITS = ("kg", "m", "s", "A", "K", "mol", "cd", "rad")
_MODELICA_NAMES = {"Ohm": "ohm", "rev": "turn", "degRk": "degR", "var": "VA"}
_DIGITS_OF_A_FACTOR = 1e-5
"""A definition may have a rounded factor, such as 0.10472 for rpm."""


class FmuUnits:
    """Gives the unit of each of an FMU's variables, in a spelling that splashflow reads."""

    def __init__(self, description: Description) -> None:
        self.defined: dict[str, Unit] = {}
        """The units that SADL must define, of those that were asked for."""
        self.unknown: set[str] = set()
        """The FMU's names that could not be translated, of those that were asked for."""
        self.disputed: set[str] = set()
        """The FMU's names whose usual meaning is not what it defines, of those that were asked for."""
        self._bases = {unit.name: unit.baseUnit for unit in description.model.unitDefinitions}
        self._differences = _relative_quantities(description)
        self._system = UnitSystem()
        self._translated: dict[str, str | None] = {}

    def of(self, scalar: Scalar) -> str | None:
        """Return a variable's unit, or None if it has none that can be understood."""
        variable = scalar.variable
        name = stated(variable, "unit")
        if not name or name == "-":
            return None
        if name not in self._translated:
            self._translated[name] = self._translate(name)
        unit = self._translated[name]
        is_difference = variable.name in self._differences or stated(variable, "relativeQuantity")
        return f"delta_{unit}" if is_difference and unit in ("degC", "degF") else unit

    def _translate(self, name: str) -> str | None:
        spelled = re.sub(r"[A-Za-z]+", lambda word: _MODELICA_NAMES.get(word[0], word[0]), name)
        base = self._bases.get(name)
        if base is None and self._system.is_known(spelled):
            return spelled
        if base is not None:
            temperatures = ["degC", "degF"] if base.offset else []
            for candidate in (spelled, *temperatures):
                if self._agrees(candidate, base):
                    return candidate
            if self._conversion(spelled, base):
                self.disputed.add(name)
                if base.factor == 1 and not base.offset:
                    return spelled
            if not base.offset:
                return self._from_definition(name, base)
        self.unknown.add(name)
        return None

    def _agrees(self, unit: str, base: Any) -> bool:
        """Whether splashflow takes a unit for what the FMU defines."""
        conversion = self._conversion(unit, base)
        if conversion is None:
            return False
        pairs = zip(conversion, (base.factor, base.offset), strict=True)
        return all(math.isclose(*pair, rel_tol=_DIGITS_OF_A_FACTOR) for pair in pairs)

    def _conversion(self, unit: str, base: Any) -> tuple[float, float] | None:
        """Return a unit's factor and offset in a definition's SI units. Some exporters omit the radian."""
        for product in (_product(base), f"{_product(base)}*rad"):
            with contextlib.suppress(InputError):
                scale, offset = self._system.conversion(unit, product)
                return scale, offset
        return None

    def _from_definition(self, name: str, base: Any) -> str:
        if base.factor == 1:
            return _product(base)
        new_name = f"fmu_{identifier(name)}"
        while new_name in self.defined:
            new_name += "_"
        definition = f"{base.factor!r} * {_product(base)}"
        self.defined[new_name] = Unit(name=new_name, definition=definition)
        return new_name


def _product(base: Any) -> str:
    """Return a definition's SI units, without its factor, as in kg*m**-3."""
    powers = {name: getattr(base, name) for name in _BASE_UNITS if getattr(base, name)}
    words = [name if power == 1 else f"{name}**{power}" for name, power in powers.items()]
    return "*".join(words) or "dimensionless"


def _relative_quantities(description: Description) -> set[str]:
    """Return the variables that say that they are differences, which FMPy does not read."""
    from lxml import etree

    with zipfile.ZipFile(description.path) as archive:
        root = etree.fromstring(archive.read("modelDescription.xml"))
    return {
        variable.get("name", "")
        for variable in root.iterfind("ModelVariables/*")
        if any(part.get("relativeQuantity") in ("true", "1") for part in variable.iter("*"))
    }
