"""Every parameter of every model: what it may be called, and what values it takes."""

import math
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from splashflow.errors import InputError, invalid, suggest
from splashflow.mapping import units
from splashflow.plan.actions import FileValue
from splashflow.spec.digests import Digests
from splashflow.spec.element import loose, resolve
from splashflow.spec.sadl import Attribute, Layout
from splashflow.tables.cells import parse_value


@dataclass(frozen=True, eq=False)
class Parameter:
    field: Attribute
    owner: str
    """The workflow's name for the model, or the data actor, that declares it."""
    datasource: str
    actors: frozenset[str]
    """Loosely, every name of its owner and of the models that take it."""
    datasources: frozenset[str]
    default: str | None
    layout: Layout

    def parse(self, text: str, folder: Path, digests: Digests, path: str | None = None) -> Any:
        """The value that `text` stands for, when it is written in a file in `folder`."""
        if self.field.datatype != "file":
            return checked(self._value(text), self.field)
        places = [resolve(path or text, base) for base in (folder, self.field.at.folder)]
        file = next((place for place in places if place.exists()), places[0])
        return FileValue(text, file, digests(file))

    def _value(self, text: str) -> Any:
        name, datatype = self.field.name, self.field.datatype
        try:
            return parse_value(text, self.field)
        except InputError:
            if not self.field.numeric:
                raise
        kind = "a whole number" if datatype == "integer" else "a number with a decimal point"
        change = (
            f"annotate it as {name}: float" if self.field.at.from_python else "make it a double"
        )
        remedy = f"it is declared {datatype}: give {kind}" + f", or {change}" * (
            datatype == "integer"
        )
        raise invalid(f'{name} cannot be "{text}"', remedy)


def checked(value: Any, field: Attribute) -> Any:
    if not field.numeric:
        return value
    low = -math.inf if field.min is None else field.min
    high = math.inf if field.max is None else field.max
    if not low <= value <= high:
        raise invalid(f"{field.name} cannot be {value}", f"it must lie from {low:g} to {high:g}")
    if field.datatype == "double":
        return float(value)
    if not math.isclose(value, round(value), rel_tol=1e-13):
        raise invalid(f"{field.name} cannot be {value}", "it must be a whole number")
    return round(value)


@dataclass(frozen=True)
class Binding:
    """How a parameter reaches one attribute of a model's port."""

    parameter: Parameter
    field: Attribute
    convert: units.Conversion = units.SAME

    def value(self, given: Any) -> Any:
        return checked(self.convert(given), self.field)


class Parameters:
    def __init__(self, parameters: Iterable[Parameter], taken: Collection[str]) -> None:
        """`taken` are the other columns of results.csv, which no factor may be labelled as."""
        self.all = list(dict.fromkeys(parameters))
        self._by_name: dict[str, list[Parameter]] = {}
        for parameter in self.all:
            self._by_name.setdefault(parameter.field.name, []).append(parameter)
        self.labels = {parameter: self._label(parameter, taken) for parameter in self.all}
        self._by_label = {label: parameter for parameter, label in self.labels.items()}

    def _label(self, parameter: Parameter, taken: Collection[str]) -> str:
        name = parameter.field.name
        owners = Counter(other.owner for other in self._by_name[name])
        if owners.total() == 1 and name not in taken:
            return name
        return f"{parameter.owner}.{name}" if owners[parameter.owner] == 1 else full_name(parameter)

    def find(self, text: str, actor: str = "", datasource: str = "") -> Parameter:
        """By `name`, `actor.name` or `datasource#name`, perhaps within an actor or datasource."""
        if text in self._by_label and not (actor or datasource):
            return self._by_label[text]
        name = text
        if name not in self._by_name and "#" in name:
            datasource, _, name = name.rpartition("#")
            if "." in datasource:
                actor, _, datasource = datasource.rpartition(".")
        elif name not in self._by_name and "." in name:
            actor, _, name = name.partition(".")
        found = [
            parameter
            for parameter in self._by_name.get(name, ())
            if (not actor or loose(actor) in parameter.actors)
            and (not datasource or loose(datasource) in parameter.datasources)
        ]
        if len(found) > 1:
            labels = ", ".join(self.labels[parameter] for parameter in found)
            raise invalid(f'several parameters are named "{text}"', f"use one of: {labels}")
        if not found:
            within = f" in {datasource or actor}" if datasource or actor else ""
            elsewhere = [full_name(parameter) for parameter in self._by_name.get(name, ())]
            remedy = f"there is: {', '.join(elsewhere)}" if elsewhere else ""
            message = f'there is no parameter "{name}"{within}'
            raise invalid(message, remedy or suggest(name, self._by_label))
        return found[0]


def full_name(parameter: Parameter) -> str:
    own = "" if parameter.owner == parameter.datasource else f"{parameter.owner}."
    return f"{own}{parameter.datasource}#{parameter.field.name}"
