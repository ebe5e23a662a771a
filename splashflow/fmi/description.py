"""What an FMU says of itself, with each of its arrays taken apart into numbered elements."""

import functools
import importlib.util
import itertools
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from splashflow.errors import invalid

Value = bool | int | float | str
Datatype = Literal["double", "integer", "boolean", "string"]

_MOST_DEFAULT_STEPS = 1000
_INTEGER_RANGES = {
    "Integer": (-(2**31), 2**31 - 1),
    **{f"Int{bits}": (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for bits in (8, 16, 32, 64)},
    **{f"UInt{bits}": (0, 2**bits - 1) for bits in (8, 16, 32, 64)},
}
_DATATYPES: dict[str, Datatype] = {
    **dict.fromkeys(("Real", "Float32", "Float64"), "double"),
    **dict.fromkeys((*_INTEGER_RANGES, "Enumeration"), "integer"),
    "Boolean": "boolean",
    "String": "string",
}


@dataclass(frozen=True)
class Scalar:
    """A variable of the FMU, or one element of an array, which is named as in x[1] or A[2,3]."""

    name: str
    variable: Any
    """FMPy's description of the whole variable."""
    index: int
    """Its place among the variable's values, from 0."""

    @property
    def datatype(self) -> Datatype:
        return _DATATYPES[self.variable.type]

    @property
    def start(self) -> Value | None:
        """The value that it has unless it is set."""
        text = self.variable.start
        if text is None or self.datatype == "string":
            return None if text is None else str(text)
        words = text.split()
        word = words[self.index] if len(words) > 1 else text.strip()
        if self.datatype == "boolean":
            return word.lower() in ("true", "1")
        return int(word) if self.datatype == "integer" else float(word)

    @property
    def is_continuous(self) -> bool:
        """Whether it is interpolated between the rows of a series, and not held."""
        return self.datatype == "double" and self.variable.variability == "continuous"

    @property
    def can_start(self) -> bool:
        """Whether it can be given a value before the simulation."""
        variable = self.variable
        if variable.causality == "structuralParameter" or variable.variability == "constant":
            return False
        return variable.causality in ("input", "parameter") or variable.initial in (
            "exact",
            "approx",
        )

    @property
    def can_change(self) -> bool:
        """Whether it can be given a value during the simulation."""
        variable = self.variable
        is_tunable = variable.causality == "parameter" and variable.variability == "tunable"
        return is_tunable or self.is_input

    @property
    def is_input(self) -> bool:
        return bool(self.variable.causality == "input")

    @property
    def items(self) -> dict[int, str]:
        """The name of each value of an enumeration."""
        declared = self.variable.declaredType
        if self.variable.type != "Enumeration" or declared is None:
            return {}
        return {int(item.value): item.name for item in declared.items}

    @property
    def integer_range(self) -> tuple[int, int] | None:
        """The least and the greatest value of an integer's type, or of an enumeration."""
        if self.items:
            return min(self.items), max(self.items)
        return _INTEGER_RANGES.get(self.variable.type)

    def check(self, value: Value) -> None:
        """Refuse a whole number that its type cannot hold, which C would silently wrap around."""
        if self.items and value not in self.items:
            choices = ", ".join(f"{number} ({name})" for number, name in self.items.items())
            raise invalid(f"{self.name} cannot be {value}", f"use one of: {choices}")
        if limits := self.integer_range:
            low, high = limits
            if not low <= int(value) <= high:
                raise invalid(f"{self.name} cannot be {value}", f"it must lie from {low} to {high}")


class Description:
    """The content of an FMU's modelDescription.xml. Reading it runs none of the FMU's code."""

    def __init__(self, path: Path) -> None:
        """Raise InputError unless the file is an FMU of FMI 2 or 3."""
        if importlib.util.find_spec("fmpy") is None:
            raise invalid("an FMU needs FMPy", "run: pip install FMPy")
        import fmpy

        self.path = path
        try:
            # Many exporters break a rule of the schema, and their FMUs run well all the same.
            self.model: Any = fmpy.read_model_description(str(path), validate=False)
        except Exception as error:  # FMPy raises plain Exceptions
            message = f"{path.name} cannot be read as an FMU: {error}"
            raise invalid(message, "an FMU is a zip file with a modelDescription.xml") from None
        if self.model.fmiVersion.startswith("1"):
            raise invalid(f"{path.name} is of FMI 1", "export it again for FMI 2 or 3")

    @property
    def is_fmi2(self) -> bool:
        return bool(self.model.fmiVersion.startswith("2"))

    @property
    def has_solver(self) -> bool:
        """Whether it is for co-simulation. One for model exchange needs FMPy's solver."""
        return self.model.coSimulation is not None

    @property
    def has_fixed_step(self) -> bool:
        return (
            self.has_solver and not self.model.coSimulation.canHandleVariableCommunicationStepSize
        )

    @property
    def time_unit(self) -> str:
        """The unit of its clock."""
        for variable in self.model.modelVariables:
            if variable.causality == "independent":
                return str(stated(variable, "unit") or "s")
        return "s"

    @functools.cached_property
    def scalars(self) -> dict[str, Scalar]:
        """The variables that can be exchanged, by name."""
        return {
            scalar.name: scalar
            for variable in self.model.modelVariables
            if self.is_supported(variable)
            for scalar in elements(variable)
        }

    def is_supported(self, variable: Any) -> bool:
        """Whether a variable's values can be exchanged as fields of a table."""
        if variable.type not in _DATATYPES or variable.clocks:
            return False
        if variable.type == "String":
            is_parameter = variable.causality == "parameter"
            return not variable.shape and (self.has_solver or is_parameter)
        # FMPy's solver cannot take arrays and single values as inputs together.
        return self.has_solver or not (variable.shape and variable.causality == "input")

    def check_runs_here(self) -> None:
        """Raise InputError unless it can be simulated on this kind of machine."""
        import fmpy

        name = self.path.name
        interface = self.model.coSimulation or self.model.modelExchange
        if interface is None:
            message = f"{name} is only for scheduled execution"
            raise invalid(message, "export it for co-simulation or model exchange")
        platform = fmpy.platform if self.is_fmi2 else fmpy.platform_tuple
        with zipfile.ZipFile(self.path) as archive:
            files = [file.split("/") for file in archive.namelist() if not file.endswith("/")]
        if ["binaries", platform, interface.modelIdentifier + fmpy.sharedLibraryExtension] in files:
            return
        others = sorted({file[1] for file in files if file[0] == "binaries" and len(file) > 2})
        message = f"{name} has no binary for this machine, which is {platform}"
        if others := [other for other in others if other != platform]:
            message += f", only for {', '.join(others)}"
        if any(file[0] == "sources" for file in files):
            raise invalid(message, f"build one from its sources: fmpy compile {name}")
        raise invalid(message, f"export it again for {platform}, or with its sources")

    @property
    def can_serialise(self) -> bool:
        """Whether it can save its state as bytes, and restore it."""
        interface = self.model.coSimulation
        return bool(interface and interface.canGetAndSetFMUstate and interface.canSerializeFMUstate)

    def unlike_their_starts(self, values: Mapping[str, Value]) -> dict[str, Value]:
        """Leave out the values that it has anyway, which its description may give with fewer digits."""
        return {name: v for name, v in values.items() if v != self.scalars[name].start}

    def default(self, name: str) -> float | None:
        """Return startTime, stopTime, stepSize or tolerance, if its default experiment has it."""
        value = getattr(self.model.defaultExperiment, name, None)
        return None if value is None else float(value)

    def default_step(self, duration: float) -> float:
        """Return the step that FMPy takes for a run of this length."""
        from fmpy.util import auto_interval

        fixed = getattr(self.model.coSimulation, "fixedInternalStepSize", None)
        step = float(fixed or self.default("stepSize") or 0)
        if not (self.has_solver and step > 0):
            return float(auto_interval(duration))
        while duration / step > _MOST_DEFAULT_STEPS:
            step *= 2
        return step


def elements(variable: Any) -> list[Scalar]:
    """Return the elements of an array, in the order of its values, or else the variable itself."""
    if not variable.shape:
        return [Scalar(variable.name, variable, 0)]
    subscripts = itertools.product(*(range(1, size + 1) for size in variable.shape))
    return [
        Scalar(f"{variable.name}[{','.join(map(str, subscript))}]", variable, index)
        for index, subscript in enumerate(subscripts)
    ]


def stated(variable: Any, attribute: str) -> Any:
    """Return an attribute such as the unit, which a variable may leave to its declared type."""
    return getattr(variable, attribute) or getattr(variable.declaredType, attribute, None)


def described(path: Path) -> Description:
    """Return an FMU's description, which is read again only if the file has changed."""
    if not path.is_file():
        raise invalid(f"there is no file {path.name}", f"it was looked for in {path.parent}")
    status = path.stat()
    return _described(path, status.st_ctime_ns, status.st_size)


@functools.lru_cache(maxsize=16)
def _described(path: Path, changed: int, size: int) -> Description:
    return Description(path)
