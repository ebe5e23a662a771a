"""A parameter's distribution: a continuous one, a choice among values, or a column of a table."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from splashflow.errors import Location, invalid, located
from splashflow.plan.actions import FileValue
from splashflow.plan.continuous import Continuous, parse_continuous, split_call
from splashflow.plan.parameters import Parameter, unquoted, value_identity
from splashflow.spec.digests import Digests, digest_of
from splashflow.spec.element import resolve
from splashflow.spec.sadl import Attribute, Data, Format, Layout
from splashflow.stats.sampling import Floats
from splashflow.tables import files
from splashflow.tables.cells import format_column, format_value
from splashflow.tables.table import is_missing


@dataclass(frozen=True)
class Discrete:
    """A choice among values: those that are listed, or those in a column of a table."""

    values: Sequence[Any]
    weights: Sequence[float] | None = None
    """What the values' probabilities are proportional to. None means that they are equal."""
    table: Path | None = None
    column: str = ""
    has_ties: ClassVar[bool] = True

    def in_order(self) -> "Discrete":
        """Return the same distribution with its values rising, so that they rise with the share."""
        order = sorted(range(len(self.values)), key=self.values.__getitem__)
        weights = [self.weights[index] for index in order] if self.weights else None
        return Discrete([self.values[index] for index in order], weights)

    def quantiles(self, shares: Floats) -> list[Any]:
        """Return the value for each share, with the values laid end to end from 0 to 1."""
        ends = np.cumsum(self.weights or np.ones(len(self.values)))
        indices = np.searchsorted(ends[:-1], shares * ends[-1], side="right")
        return [self.values[index] for index in indices.tolist()]


Distribution = Continuous | Discrete


def parse_distribution(
    text: str, parameter: Parameter, folder: Path, digests: Digests
) -> Distribution:
    """Return the distribution that `text` gives a parameter, when it is written in `folder`."""
    name, arguments = split_call(text)
    if name == "choice":
        return _choice(arguments, parameter, folder, digests)
    if name == "rows" and len(arguments) <= 2:
        file, column, *_ = [*map(unquoted, arguments), parameter.field.name]
        return _column(resolve(file, folder), column, parameter, digests)
    distribution = parse_continuous(text)
    field = parameter.field
    if not field.numeric:
        message = f'"{field.name}" is not a real number, so it cannot follow {distribution.text}'
        raise invalid(message, "list its values with choice(a, b), or take them from rows(FILE)")
    if field.datatype == "integer" and not distribution.is_rounded:
        as_real = (
            f"annotate it as {field.name}: float" if field.at.from_python else "make it a double"
        )
        raise invalid(
            f'"{field.name}" is not a real number, so it cannot follow {distribution.text}',
            f"write rounded({distribution.text}) or integers(low, high), or {as_real}",
        )
    return distribution


def identity(distribution: Distribution) -> str:
    """Return the text that decides whether two distributions are the same. It is hashed into keys."""
    if isinstance(distribution, Continuous):
        return distribution.text
    return digest_of([list(map(value_identity, distribution.values)), distribution.weights])


def written(distribution: Distribution, folder: Path) -> str:
    """Return the text that gives this distribution when it is written in `folder`."""
    if isinstance(distribution, Continuous):
        return distribution.text
    if distribution.table:
        file = os.path.relpath(distribution.table, folder)
        return f"rows({_quoted(file)}, {_quoted(distribution.column)})"
    entries = [_quoted(written_value(value, folder)) for value in distribution.values]
    if distribution.weights:
        entries = [f"{e}={weight}" for e, weight in zip(entries, distribution.weights, strict=True)]
    return f"choice({', '.join(entries)})"


def written_value(value: Any, folder: Path) -> str:
    """Return a value as text. A file is given by its path from `folder`."""
    if isinstance(value, FileValue):
        return os.path.relpath(value.path, folder)
    return format_value(value)


def files_of(distribution: Distribution) -> list[Path]:
    """Return the files that a distribution is read from, or chooses among."""
    if isinstance(distribution, Continuous):
        return []
    paths = [value.path for value in distribution.values if isinstance(value, FileValue)]
    return [distribution.table, *paths] if distribution.table else paths


def _quoted(text: str) -> str:
    if re.fullmatch(r"[\w./:+-]+", text):
        return text
    return f'"{text}"' if "'" in text else f"'{text}'"


def _choice(entries: list[str], parameter: Parameter, folder: Path, digests: Digests) -> Discrete:
    """Parse the entries of choice(a, b) or of choice(a=0.7, b=0.3)."""
    values, weights = [], []
    for entry in entries:
        if not entry:
            raise invalid("a value of this choice is missing", "write choice(a, b, c)")
        weighted = re.fullmatch(r"""(.*?)\s*=([^='"]*)""", entry, re.DOTALL)
        if weighted:
            weights.append(_weight(weighted[2]))
        values.append(
            parameter.parse(unquoted(weighted[1] if weighted else entry), folder, digests)
        )
    if weights and len(weights) != len(values):
        raise invalid("only some of these values have a weight", "give each one, or none of them")
    choice = Discrete(values, weights or None)
    return choice.in_order() if parameter.field.numeric else choice


def _weight(text: str) -> float:
    try:
        weight = float(text)
    except ValueError:
        weight = math.nan
    if not 0 < weight < math.inf:
        remedy = 'give a number above zero, or put a value that holds "=" in quotes'
        raise invalid(f'a weight cannot be "{text.strip()}"', remedy)
    return weight


def _column(path: Path, column: str, parameter: Parameter, digests: Digests) -> Discrete:
    """Read a parameter's values from a column of a CSV file or a workbook."""
    field = parameter.field
    datatype = "string" if field.datatype == "file" else field.datatype
    described = Attribute(
        name=column, datatype=datatype, unit=field.unit, date_format=field.date_format
    )
    form = Format(type="xlsx" if path.suffix.lower() == ".xlsx" else "csv")
    layout = Layout(data=Data(format=form), attributes=(described,))
    cells = files.read_table(path, layout).table[column]
    with located(Location(path)):
        if not len(cells):
            raise invalid("this table has no rows to draw from", "give it some")
        if is_missing(cells).any():
            row = is_missing(cells).argmax() + 1
            raise invalid(f'row {row} has no "{column}"', "give it a value, or remove the row")
        if field.datatype == "datetime":
            values = cells.tolist()
        else:
            values = [parameter.parse(text, path.parent, digests) for text in format_column(cells)]
    return Discrete(values, table=path, column=column)
