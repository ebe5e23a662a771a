"""Runs for a steady-state analysis: each a series of observations, from a workflow or a table."""

import fnmatch
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from splashflow.errors import Location, invalid, located, suggest
from splashflow.mapping.reduction import Reducer
from splashflow.plan.actions import DATA, Measure, Model
from splashflow.plan.graph import Graph, response_node
from splashflow.plan.streams import Block
from splashflow.spec.decoding import read_bytes
from splashflow.spec.sadl import Attribute, Data, Format, Layout
from splashflow.stats.paths import Floats
from splashflow.store import records
from splashflow.store.ledger import Ledger
from splashflow.tables.files import read_table
from splashflow.tables.predicates import select_rows
from splashflow.tables.series import check_series
from splashflow.tables.table import Table

_FORMATS = {".xlsx": "xlsx", ".parquet": "parquet", ".json": "json", ".dat": "whitespace"}


@dataclass(frozen=True)
class Series:
    """One field of one output."""

    node: str
    port: str
    layout: Layout
    field: str | None
    where: str | None = None

    @property
    def unit(self) -> str | None:
        declared = self.layout.fields.get(self.field or "")
        return declared.unit if declared else None

    def runs(self, ledger: Ledger, block: Block, root: Path) -> Iterator[Floats]:
        feed = block.feeds[self.node]
        for _, kept in ledger.chunks(feed.stream, feed.reuse.image(block.replications)):
            for record in kept:
                with located(Location(), f"in {self.node}.{self.port}:"):
                    yield self._values(records.decode(record, self.port, root).table or {})

    def _values(self, table: Table) -> Floats:
        table = select_rows(table, self.where) if self.where else table
        field, time = self.field or _only_column(table), self.layout.time
        if field not in table:
            raise invalid(f'there is no field "{field}"', suggest(field, table))
        if time is None:
            return _observations(table, field)
        if several := [key for key in time.by if len(np.unique(table[key])) > 1]:
            raise invalid(
                f"there is a series for each {several[0]}", "choose one with the response's where="
            )
        check_series(table, self.layout, whole=True)
        return _observations(table, field)[np.argsort(table[time.field], kind="stable")]


def find_series(graph: Graph, response: str | None, column: str | None) -> Series:
    """The one that the response is taken from, unless only another output has `column`."""
    found = []
    if response:
        node = graph.nodes[response_node(response)]
        measure, edge = node.action, node.inputs[DATA]
        assert isinstance(measure, Measure)
        how = measure.how
        if not column and not (isinstance(how, Reducer) and how.response.reduce in ("mean", None)):
            raise invalid(
                f'the response "{response}" is no mean of a field, and a steady-state analysis gives one',
                "name the field to average with --column",
                node.at,
            )
        field, where = (
            (how.field, how.response.where) if isinstance(how, Reducer) else (None, measure.where)
        )
        if not (column and measure.layout.attributes) or column in measure.layout.fields:
            found = [Series(edge.node, edge.port, measure.layout, column or field, where)]
    found = found or [
        Series(name, port.name, port, column)
        for name, node in graph.nodes.items()
        if isinstance(node.action, Model)
        for port in node.action.outputs
        if column in port.fields or not (port.attributes or response)
    ]
    if len(found) != 1:
        what = f'{"several outputs have" if found else "no output has"} a field "{column}"'
        remedy = "name a field with --column, or a response on the series with --response"
        raise invalid(
            what if column else "it is not clear which series to analyse", remedy, graph.workflow.at
        )
    with located(graph.workflow.at):
        _check(found[0], graph)
    return found[0]


def _check(series: Series, graph: Graph) -> None:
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


def table_runs(path: Path, columns: Sequence[str], by: str | None) -> tuple[str, list[Floats]]:
    """The name of what is observed, and its runs: a column each, or the rows of each `by`."""
    if by and len(columns) > 1:
        raise invalid(
            "runs are either several columns or told apart by one", "give one --column with --by"
        )
    data = Data(format=Format.model_validate({"type": _FORMATS.get(path.suffix.lower(), "csv")}))
    with located(Location(path)):
        if not columns or any("*" in name for name in columns):
            columns = _matching(read_table(path, Layout(data=data)).table, columns, by)
        _refuse_blank_values(path)
        fields = [Attribute(name=name) for name in columns]
        fields += [Attribute(name=by, datatype="string")] if by else []
        table = read_table(path, Layout(attributes=tuple(fields), data=data)).table
        runs = [_observations(table, name) for name in columns]
    if by:
        _, labels, counts = np.unique(table[by], return_inverse=True, return_counts=True)
        runs = np.split(runs[0][np.argsort(labels, kind="stable")], np.cumsum(counts)[:-1])
    return " and ".join(columns[:2]) + " and the rest" * (len(columns) > 2), runs


def _matching(table: Table, patterns: Sequence[str], by: str | None) -> list[str]:
    if all(name.lstrip("+-.")[:1].isdigit() for name in table):
        raise invalid(
            "the table seems to have no header", "name its columns on its first line, with letters"
        )
    if not patterns:
        return [_only_column(table, by)]
    found = [
        name for name in table if name != by and any(fnmatch.fnmatchcase(name, p) for p in patterns)
    ]
    if not found:
        raise invalid(f'no column is named like "{patterns[0]}"', suggest(patterns[0], table))
    return found


def _refuse_blank_values(path: Path) -> None:
    """In a single column, a missing value is a blank line, which the reader passes over."""
    content = b"" if path.suffix.lower() in _FORMATS else read_bytes(path)
    is_single = not re.search(rb"[,;\t|]", content.partition(b"\n")[0])
    if is_single and (blank := re.search(rb"\d[ \r]*\n[ \r]*\n\s*\S", content)):
        at = Location(line=content.count(b"\n", 0, blank.start()) + 2)
        raise invalid(
            "this line has no value", "a steady-state analysis needs every observation", at
        )


def _only_column(table: Table, by: str | None = None) -> str:
    names = [name for name in table if name != by]
    if len(names) != 1:
        remedy = f"name one with --column, or several as in 'run*': {', '.join(names[:10])}"
        raise invalid("it is not clear which column to analyse", remedy)
    return names[0]


def _observations(table: Table, name: str) -> Floats:
    if table[name].dtype.kind not in "biuf":
        raise invalid(f'"{name}" is not a number', "analyse a numeric field")
    values = table[name].astype(float, copy=False)
    if not (finite := np.isfinite(values)).all():
        message = f'"{name}" is missing or infinite in row {finite.argmin() + 1} of the data'
        raise invalid(message, "a steady-state analysis needs every observation")
    return values
