"""Read the runs for a steady-state analysis, from a workflow's output or from a table.

A run is a series of observations of one field.
"""

import fnmatch
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from splashflow.errors import Location, invalid, located, rewording_remedies, suggest
from splashflow.mapping.reduction import Reducer
from splashflow.plan.actions import DATA
from splashflow.plan.graph import Graph, response_node
from splashflow.plan.streams import Block
from splashflow.spec.building import build_element
from splashflow.spec.decoding import read_bytes
from splashflow.spec.sadl import Attribute, Data, Format, Layout
from splashflow.stats.paths import Floats
from splashflow.store import records
from splashflow.store.ledger import Ledger
from splashflow.tables.files import read_table
from splashflow.tables.frames import IndexName
from splashflow.tables.predicates import select_rows
from splashflow.tables.remedies import without_format
from splashflow.tables.series import check_series
from splashflow.tables.table import Table

_FORMATS = {".xlsx": "xlsx", ".parquet": "parquet", ".json": "json", ".dat": "whitespace"}
"""The format for each file suffix. Any other file is read as CSV."""
_VALUE_AFTER_BLANK_LINE = re.compile(rb"\d[ \r]*\n[ \r]*\n\s*\S")


@dataclass(frozen=True)
class Series:
    """The field of a node's output that is analysed."""

    node: str
    port: str
    layout: Layout
    field: str | None
    """None stands for the output's only column."""
    where: str | None = None
    """A predicate that chooses the rows."""

    @property
    def unit(self) -> str | None:
        declared = self.layout.fields.get(self.field or "")
        return declared.unit if declared else None

    def runs(self, ledger: Ledger, block: Block, root: Path) -> Iterator[Floats]:
        """Yield the observations of each of the node's executions in a block."""
        feed = block.feeds[self.node]
        for _, chunk in ledger.chunks(feed.stream, feed.reuse.image(block.replications)):
            for record in chunk:
                with located(Location(), f"in {self.node}.{self.port}:"):
                    yield self._values(records.decode(record, self.port, root).table or {})

    def _values(self, table: Table) -> Floats:
        """Return one execution's observations, in order of time."""
        if self.where:
            table = select_rows(table, self.where)
        field = self.field or _only_column(table)
        time = self.layout.time
        if field not in table:
            raise invalid(f'there is no field "{field}"', suggest(field, table))
        if time is None:
            return _observations(table, field)
        for key in time.by:
            if len(np.unique(table[key])) > 1:
                raise invalid(
                    f"there is a series for each {key}", "choose one with the response's where="
                )
        check_series(table, self.layout, complete=True)
        return _observations(table, field)[np.argsort(table[time.field], kind="stable")]


def find_series(graph: Graph, response: str | None, column: str | None) -> Series:
    """Return the series that the response is taken from, unless only another has `column`."""
    series = _series_of_response(graph, response, column) if response else None
    if series is None:
        series = _only_output_with(graph, column, allow_undeclared=not response)
    with located(graph.workflow.at):
        _check_can_be_steady(series, graph)
    return series


def _series_of_response(graph: Graph, response: str, column: str | None) -> Series | None:
    """Return the series behind a response, or None if its declared fields lack `column`."""
    if not graph.responses[response].is_plain:
        if column:
            return None
        raise invalid(
            f'a steady-state analysis estimates the mean of a series, and "{response}" is not one',
            "name another with --response, or the series' field with --column",
        )
    node = graph.nodes[response_node(response)]
    measure, edge = node.measure, node.inputs[DATA]
    assert measure is not None
    if isinstance(measure.how, Reducer):
        field, where = measure.how.field, measure.how.response.where
        is_mean = measure.how.response.reduce in ("mean", None)
    else:
        field, where = None, measure.where
        is_mean = False
    if not column and not is_mean:
        raise invalid(
            f'a steady-state analysis estimates a mean, but the response "{response}" is not one',
            "name the field to average with --column",
            node.at,
        )
    if column and measure.layout.attributes and column not in measure.layout.fields:
        return None
    return Series(edge.node, edge.port, measure.layout, column or field, where)


def _only_output_with(graph: Graph, column: str | None, allow_undeclared: bool) -> Series:
    """Return the one output of any model that has `column`.

    With `allow_undeclared`, an output that declares no fields is taken to have it.
    """
    candidates = []
    for name, node in graph.nodes.items():
        for port in node.action.model_outputs:
            if column in port.fields or (allow_undeclared and not port.attributes):
                candidates.append(Series(name, port.name, port, column))
    if len(candidates) == 1:
        return candidates[0]
    if not column:
        problem = "it is not clear which series to analyse"
    elif candidates:
        problem = f'several outputs have a field "{column}"'
    else:
        problem = f'no output has a field "{column}"'
    remedy = "name a field with --column, or a response on the series with --response"
    raise invalid(problem, remedy, graph.workflow.at)


def _check_can_be_steady(series: Series, graph: Graph) -> None:
    """Refuse a series that is not random, is cumulative, or has irregular times."""
    time, field = series.layout.time, series.layout.fields.get(series.field or "")
    if not (graph.nodes[series.node].stochastic or graph.ancestors[series.node]):
        raise invalid(f"nothing in {series.node} is random", "analyse a stochastic model's output")
    if field and field.measurement_method == "cumulative":
        raise invalid(f'"{field.name}" is cumulative, and has no steady state', "map it to a total")
    if time and time.observations != "regular":
        raise invalid(
            "the series is irregular, so a mean over its rows is no mean over time",
            "map it to regular ticks, or if each row is one observation, remove its <time>",
        )


def table_runs(
    path: Path, columns: Sequence[str], by: str | None, decimal: str | None = None
) -> tuple[str, list[Floats]]:
    """Read runs from a table, and return them after a name for what they observe.

    Each of `columns`, which may be patterns with *, is a run. With `by`, there is one column, and
    the rows that share a value of `by` are a run.
    """
    if by and len(columns) > 1:
        raise invalid(
            "runs are either several columns or told apart by one", "give one --column with --by"
        )
    file_type = _FORMATS.get(path.suffix.lower(), "csv")
    data = Data(format=build_element(Format, Location(), type=file_type, decimal=decimal))
    with located(Location(path)), without_format("", ()), rewording_remedies(_with_decimal_option):
        if not columns or any("*" in name for name in columns):
            columns = _matching_columns(read_table(path, Layout(data=data)).table, columns, by)
        _refuse_blank_values(path)
        fields = [Attribute(name=name) for name in columns]
        if by:
            fields.append(Attribute(name=by, datatype="string"))
        table = read_table(path, Layout(attributes=tuple(fields), data=data)).table
        runs = [_observations(table, name) for name in columns]
    if by:
        _, labels, counts = np.unique(table[by], return_inverse=True, return_counts=True)
        in_order_of_runs = runs[0][np.argsort(labels, kind="stable")]
        runs = np.split(in_order_of_runs, np.cumsum(counts)[:-1])
    observed = " and ".join(columns[:2])
    if len(columns) > 2:
        observed += " and the rest"
    return observed, runs


def _matching_columns(table: Table, patterns: Sequence[str], by: str | None) -> list[str]:
    """Return the columns that match any pattern, or the only column if there is no pattern."""
    if all(name.lstrip("+-.")[:1].isdigit() for name in table):
        raise invalid(
            "the table seems to have no header", "name its columns on its first line, with letters"
        )
    if not patterns:
        return [_only_column(table, by)]
    matching = [
        name
        for name in table
        if name != by and any(fnmatch.fnmatchcase(name, pattern) for pattern in patterns)
    ]
    if not matching:
        raise invalid(f'no column is named like "{patterns[0]}"', suggest(patterns[0], table))
    return matching


def _with_decimal_option(remedy: str) -> str:
    return "say which, with --decimal . or --decimal ," if "decimal=" in remedy else remedy


def _refuse_blank_values(path: Path) -> None:
    """Refuse a blank line in a CSV file of one column: the reader would skip that missing value."""
    if path.suffix.lower() in _FORMATS:
        return
    content = read_bytes(path)
    header, _, _ = content.partition(b"\n")
    has_several_columns = re.search(rb"[,;\t|]", header)
    if has_several_columns:
        return
    if blank := _VALUE_AFTER_BLANK_LINE.search(content):
        at = Location(line=content.count(b"\n", 0, blank.start()) + 2)
        raise invalid(
            "this line has no value", "a steady-state analysis needs every observation", at
        )


def _only_column(table: Table, by: str | None = None) -> str:
    names = [name for name in table if name != by]
    names = [name for name in names if not isinstance(name, IndexName)] or names
    if len(names) != 1:
        remedy = f"name one with --column, or several as in 'run*': {', '.join(names[:10])}"
        raise invalid("it is not clear which column to analyse", remedy)
    return names[0]


def _observations(table: Table, name: str) -> Floats:
    """Return a column as floats, and refuse it unless every value is a finite number."""
    if table[name].dtype.kind not in "biuf":
        raise invalid(f'"{name}" is not a number', "analyse a numeric field")
    values = table[name].astype(float, copy=False)
    finite = np.isfinite(values)
    if not finite.all():
        message = f'"{name}" is missing or infinite in row {finite.argmin() + 1} of the data'
        raise invalid(message, "a steady-state analysis needs every observation")
    return values
