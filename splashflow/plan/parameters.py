"""The parameters of a workflow's models: the names that they go by, and their valid values."""

import math
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from splashflow.errors import InputError, invalid, suggest
from splashflow.plan.actions import FileValue
from splashflow.spec.digests import Digests
from splashflow.spec.element import loose, resolve
from splashflow.spec.sadl import Attribute, Layout
from splashflow.tables import units
from splashflow.tables.cells import format_value, parse_value

# A conversion of units may leave a whole number off by this share of itself.
_ROUNDING_ERROR = 1e-13


@dataclass(frozen=True, eq=False)
class Parameter:
    """A value that an experiment can set, declared by a model's port or by a data actor."""

    field: Attribute
    owner: str
    """The workflow's name for the model, or the data actor, that declares it."""
    datasource: str
    """The name of the port, or of the data actor, that holds it."""
    actors: frozenset[str]
    """Every name of its owner and of the models that take it, normalised by `loose`."""
    datasources: frozenset[str]
    """Every name of its datasource and of the ports that take it, normalised by `loose`."""
    default: str | None
    layout: Layout
    """The description of its datasource."""

    def parse(self, text: str, folder: Path, digests: Digests, path: str | None = None) -> Any:
        """Return the value that `text` stands for, when it is written in a file in `folder`.

        A file is looked for there, and then beside the SADL. `path`, if given, is its location.
        """
        if self.field.datatype != "file":
            return checked(self._value(text), self.field)
        candidates = [resolve(path or text, base) for base in (folder, self.field.at.folder)]
        file = next((candidate for candidate in candidates if candidate.exists()), candidates[0])
        return FileValue(text, file, digests(file))

    def _value(self, text: str) -> Any:
        """Parse a value that is not a file. The error for a bad number says what is wanted."""
        name, datatype = self.field.name, self.field.datatype
        try:
            return parse_value(text, self.field)
        except InputError:
            if not self.field.numeric:
                raise
        if datatype != "integer":
            advice = "give a number with a decimal point"
        elif self.field.at.from_python:
            advice = f"give a whole number, or annotate it as {name}: float"
        else:
            advice = "give a whole number, or make it a double"
        raise invalid(f'{name} cannot be "{text}"', f"it is declared {datatype}: {advice}")


def checked(value: Any, field: Attribute) -> Any:
    """Check a number against the field's bounds, and return it as the field's type.

    Any other value is returned as it is.
    """
    if not field.numeric:
        return value
    low = -math.inf if field.min is None else field.min
    high = math.inf if field.max is None else field.max
    if not low <= value <= high:
        raise invalid(f"{field.name} cannot be {value}", f"it must lie from {low:g} to {high:g}")
    if field.datatype == "double":
        return float(value)
    if not math.isclose(value, round(value), rel_tol=_ROUNDING_ERROR):
        raise invalid(f"{field.name} cannot be {value}", "it must be a whole number")
    return round(value)


@dataclass(frozen=True)
class Binding:
    """The route by which a parameter reaches one attribute of a model's port."""

    parameter: Parameter
    field: Attribute
    convert: units.Conversion = units.SAME

    def value(self, given: Any) -> Any:
        """Return the parameter's value in the attribute's unit and type."""
        return checked(self.convert(given), self.field)


class Parameters:
    """All the parameters of a workflow, each with a unique label, and their look-up by name."""

    def __init__(self, parameters: Iterable[Parameter], taken: Collection[str]) -> None:
        """Label the parameters, avoiding `taken`, the other columns of results.csv."""
        self.all = list(dict.fromkeys(parameters))
        self._by_name: dict[str, list[Parameter]] = {}
        for parameter in self.all:
            self._by_name.setdefault(parameter.field.name, []).append(parameter)
        self.labels = {parameter: self._label(parameter, taken) for parameter in self.all}
        self._by_label = {label: parameter for parameter, label in self.labels.items()}

    def _label(self, parameter: Parameter, taken: Collection[str]) -> str:
        """Return the shortest of `name`, `owner.name` and the full name that is unambiguous."""
        name = parameter.field.name
        owners = Counter(other.owner for other in self._by_name[name])
        if owners.total() == 1 and name not in taken:
            return name
        return f"{parameter.owner}.{name}" if owners[parameter.owner] == 1 else full_name(parameter)

    def find(self, text: str, actor: str = "", datasource: str = "") -> Parameter:
        """Return the parameter that is written as `name`, `actor.name` or `datasource#name`.

        `actor` and `datasource` narrow the search. No match, or more than one, is an error.
        """
        if text in self._by_label and not (actor or datasource):
            return self._by_label[text]
        name = text
        if name not in self._by_name and "#" in name:
            datasource, _, name = name.rpartition("#")
            if "." in datasource:
                actor, _, datasource = datasource.rpartition(".")
        elif name not in self._by_name and "." in name:
            actor, _, name = name.partition(".")
        matches = [
            parameter
            for parameter in self._by_name.get(name, ())
            if (not actor or loose(actor) in parameter.actors)
            and (not datasource or loose(datasource) in parameter.datasources)
        ]
        if len(matches) > 1:
            labels = ", ".join(self.labels[parameter] for parameter in matches)
            raise invalid(f'several parameters are named "{text}"', f"use one of: {labels}")
        if not matches:
            within = f" in {datasource or actor}" if datasource or actor else ""
            elsewhere = [full_name(parameter) for parameter in self._by_name.get(name, ())]
            remedy = f"there is: {', '.join(elsewhere)}" if elsewhere else ""
            message = f'there is no parameter "{name}"{within}'
            raise invalid(message, remedy or suggest(name, self._by_label))
        return matches[0]


def full_name(parameter: Parameter) -> str:
    """Return `owner.datasource#name`, or `owner#name` for a data actor's parameter.

    Independent seeds are derived from this, so changing it alters stored experiments.
    """
    prefix = "" if parameter.owner == parameter.datasource else f"{parameter.owner}."
    return f"{prefix}{parameter.datasource}#{parameter.field.name}"


def unquoted(text: str) -> str:
    """Return the text without one pair of enclosing quotes, if it has them."""
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'" else text


def value_identity(value: Any) -> str:
    """Return a parameter's value as the text that decides whether two values are the same.

    For a file, that is its name and its content's hash. The text is hashed into stream keys, so
    changing it reruns stored results.
    """
    return f"{value} {value.digest}" if isinstance(value, FileValue) else format_value(value)
