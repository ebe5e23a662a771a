"""Stacks a member's tables by period, and describes the result, which is what is seen from outside."""

from collections.abc import Sequence

import numpy as np

from splashflow.errors import invalid
from splashflow.plan.loops.timeline import PERIOD_START, Timeline
from splashflow.spec.sadl import Attribute, Data, Format, Layout, Port, Time
from splashflow.tables.frames import IndexName
from splashflow.tables.series import Clock
from splashflow.tables.table import Table, rows

PERIOD = "period"
ITERATIONS = "iterations"
"""The port on which a segment says how often it ran each of its periods."""
ADDED_FIELDS = (PERIOD, PERIOD_START)
RENAMED = {name: f"model_{name}" for name in ADDED_FIELDS}
"""What a model's own fields are called in a stack, if they are named like those that it adds."""

# As index names, they do not count when a response takes the only field of an output.
_PERIOD_INDEX, _START_INDEX = IndexName(PERIOD), IndexName(PERIOD_START)
_PERIOD_FIELD = Attribute.model_construct(name=_PERIOD_INDEX, datatype="integer")
_KINDS = {"U": "text", "M": "date"}
_IN_MEMORY = Data.model_construct(format=Format.model_construct(type="csv"))


def stacked_port(port: Port, timeline: Timeline, periods: int) -> Port:
    """Return the description of all periods of an output that is a table."""
    stacked = Port.model_construct(at=port.at, name=port.name, data=_IN_MEMORY, units=port.units)
    if not port.attributes:
        return stacked
    added = [_PERIOD_FIELD]
    if timeline.is_stated:
        added.append(timeline.field(_START_INDEX))
    fields = [f.model_copy(update={"name": _renamed(f.name)}) for f in port.attributes]
    slices = port.slices and port.slices.model_copy(update={"by": (*port.slices.by, _PERIOD_INDEX)})
    time = None
    if port.time:
        time = _own_time(port, periods)
    elif periods > 1 and not slices:
        time = _time_of_periods(port, timeline)
    return stacked.model_copy(
        update={
            "attributes": (*added, *fields),
            "time": time,
            "slices": slices,
            "space": port.space,
        }
    )


def _renamed(name: str) -> str:
    return RENAMED.get(name, name)


def _own_time(port: Port, periods: int) -> Time:
    """Return the axis of a stack of series. Stamps that are not dates may restart in each period."""
    assert port.time is not None
    by = tuple(map(_renamed, port.time.by))
    if periods > 1 and not Clock.of(port).dated:
        by += (_PERIOD_INDEX,)
    return port.time.model_copy(update={"field": _renamed(port.time.field), "by": by})


def _time_of_periods(port: Port, timeline: Timeline) -> Time:
    """Return the axis of a stack of tables. Their texts and regions tell its series apart."""
    region = port.space.field if port.space else None
    keys = [f.name for f in port.attributes if f.datatype == "string" or f.name == region]
    field = _START_INDEX if timeline.is_stated else _PERIOD_INDEX
    return timeline.time(field, tuple(map(_renamed, keys)))


def reduced_as(layout: Layout, reduce: str | None) -> Layout:
    """Return a stacked output's layout for a reduction, which allows any rows in each period."""
    time = layout.time
    if time is None or reduce == "integral":
        return layout
    if PERIOD in time.by and reduce in ("first", "last"):
        by = tuple(name for name in time.by if name != PERIOD)
        time = Timeline().time(_PERIOD_INDEX, by)
    if time.field in ADDED_FIELDS:
        time = time.model_copy(update={"gaps": "missing", "duplicates": "first"})
    return layout.model_copy(update={"time": time})


def stack(tables: Sequence[Table], first_period: int) -> Table:
    """Return the tables of consecutive periods as one, with a field for the period."""
    counts = list(map(rows, tables))
    periods = np.repeat(np.arange(first_period, first_period + len(tables)), counts)
    joined = _concatenated(tables, range(first_period, first_period + len(tables)))
    return {_PERIOD_INDEX: periods} | {_renamed(name): column for name, column in joined.items()}


def joined_segments(segments: Sequence[Table], port: Port, timeline: Timeline) -> Table:
    """Return the stacks of a loop's segments as one, as `port` describes it."""
    table = _concatenated(
        segments, [int(part[PERIOD][0]) if rows(part) else 0 for part in segments]
    )
    periods = table[PERIOD]
    if timeline.is_stated:
        starts = timeline.stamps(range(1, int(periods.max(initial=0)) + 1))
        table = {_PERIOD_INDEX: periods, _START_INDEX: starts[periods - 1]} | table
    if port.time and PERIOD in port.time.by:
        # The first and the last value are then the first and the last row.
        order = np.lexsort([table[port.time.field], periods])
        table = {name: column[order] for name, column in table.items()}
    return table


def one_period(stacked: Table, period: int) -> Table:
    """Return one period of a stack as its model gave it."""
    is_chosen = stacked[PERIOD] == period
    original = {new: old for old, new in RENAMED.items()}
    return {
        original.get(name, name): column[is_chosen]
        for name, column in stacked.items()
        if name not in ADDED_FIELDS
    }


def _concatenated(tables: Sequence[Table], periods: Sequence[int]) -> Table:
    """Join tables that have the same fields. `periods` names them in an error."""
    filled = [(period, table) for period, table in zip(periods, tables, strict=True) if rows(table)]
    if not filled:
        return tables[0]
    first_period, first = filled[0]
    first_kinds = _kinds(first)
    for period, table in filled[1:]:
        if _kinds(table) != first_kinds:
            raise invalid(
                f"it has {_described(first)} in period {first_period}, "
                f"and {_described(table)} in period {period}",
                "give the same fields in every period, or declare them",
            )
    return {name: np.concatenate([table[name] for _, table in filled]) for name in first}


def _kinds(table: Table) -> dict[str, str]:
    return {name: _KINDS.get(column.dtype.kind, "number") for name, column in table.items()}


def _described(table: Table) -> str:
    fields = (f"{name} ({kind})" for name, kind in _kinds(table).items() if name != PERIOD)
    return ", ".join(fields)
