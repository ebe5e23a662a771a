"""Convert between named slices of time and a regular series with a tick of the slices' unit."""

from dataclasses import dataclass

import numpy as np

from splashflow.errors import invalid, suggest
from splashflow.spec.sadl import Attribute, Layout, Slices, Time
from splashflow.spec.slices import slice_of_each_tick
from splashflow.tables.predicates import check_constraints
from splashflow.tables.table import Column, Table, conform


@dataclass(frozen=True)
class Slicing:
    """One end of a link, whose rows are slices of time."""

    layout: Layout
    slices: Slices

    @classmethod
    def between(cls, source: Layout, target: Layout) -> tuple["Slicing | None", "Slicing | None"]:
        """Return the slicing of each end that has slices, unless its rows can pass as they are."""
        are_timed = all(layout.time or layout.slices for layout in (source, target))
        given, wanted = (
            cls(layout, layout.slices) if layout.slices else None for layout in (source, target)
        )
        if not are_timed or (given and wanted and given._passes_to(wanted)):
            return None, None
        return given, wanted

    def _passes_to(self, other: "Slicing") -> bool:
        """Return whether both have the same slices, and no field changes its measurement method."""
        kinds, other_kinds = (
            [field.measurement_method for field in end.layout.attributes] for end in (self, other)
        )
        return self.slices.meaning() == other.slices.meaning() and kinds == other_kinds

    def series(self, is_target: bool) -> Layout:
        """Return the layout of the series that has a row for each tick of the slices."""
        slices = self.slices
        ticks = list(slice_of_each_tick(slices))
        limits = {"origin": str(ticks[0]), "end": str(ticks[-1] + 1)} if is_target else {}
        time = Time(
            field=slices.field, unit=slices.unit, stamp="start", by=slices.by, epoch=slices.epoch
        )
        fields = [Attribute(name=slices.field)]
        for field in self.layout.attributes:
            if field.name in slices.by or (not field.numeric and field.name != slices.field):
                fields.append(field)
            elif field.covers_tick and not field.cycle:
                fields.append(
                    field.model_copy(update={"datatype": "double", "min": None, "max": None})
                )
            elif field.name != slices.field:
                remedy = 'give it measurement_method="total" or "average", or list it in by="..."'
                raise invalid(
                    f'"{field.name}" cannot be spread over a slice of time', remedy, field.at
                )
        return Layout(
            at=self.layout.at,
            attributes=tuple(fields),
            time=time.model_copy(update=limits),
            space=self.layout.space,
        )

    def to_series(self, table: Table) -> Table:
        """Give each tick the row of its slice, with an even share of its totals."""
        table = conform(table, self.layout)
        check_constraints(table, self.layout)
        ticks = _ticks_of_each_slice(self.slices)
        names = table[self.slices.field].tolist()
        counts = lengths(table, self.slices)
        self._check_complete(table, set(ticks))
        series = {}
        for field in self.layout.attributes:
            column = table[field.name]
            is_total = field.measurement_method == "total"
            series[field.name] = np.repeat(column / counts if is_total else column, counts)
        series[self.slices.field] = np.array([tick for name in names for tick in ticks[name]])
        return series

    def _check_complete(self, table: Table, names: set[str]) -> None:
        """Refuse a table unless each entity has one row for each slice."""
        rows_by_entity: dict[tuple[object, ...], list[str]] = {}
        columns = (table[name].tolist() for name in (self.slices.field, *self.slices.by))
        for name, *keys in zip(*columns, strict=True):
            rows_by_entity.setdefault(tuple(keys), []).append(name)
        for entity, present in rows_by_entity.items():
            for name in sorted(names):
                if present.count(name) != 1:
                    whose = f" for {', '.join(map(str, entity))}" if entity else ""
                    raise invalid(
                        f'the slice "{name}" has {present.count(name)} rows{whose}',
                        'give each slice one, and name the fields that tell entities apart with by="..."',
                    )

    def from_series(self, table: Table) -> Table:
        """Make one row of each slice's ticks. Each series has every tick, in order."""
        ticks = _ticks_of_each_slice(self.slices)
        first, count = min(map(min, ticks.values())), sum(map(len, ticks.values()))
        members = [np.array(part) - first for part in ticks.values()]
        sliced = {}
        for field in self.layout.attributes:
            matrix = table[field.name].reshape(-1, count)
            columns = [_combine(matrix[:, indices], field) for indices in members]
            sliced[field.name] = np.column_stack(columns).ravel()
        sliced[self.slices.field] = np.resize(list(ticks), len(sliced[self.slices.field]))
        sliced = conform(sliced, self.layout)
        check_constraints(sliced, self.layout)
        return sliced


def _combine(matrix: Column, field: Attribute) -> Column:
    """Return each row's sum for a total, its mean for an average, and otherwise its first value."""
    if field.measurement_method == "total":
        return np.asarray(matrix.sum(axis=1))
    return np.asarray(matrix.mean(axis=1)) if field.covers_tick else matrix[:, 0]


def _ticks_of_each_slice(slices: Slices) -> dict[str, list[int]]:
    ticks: dict[str, list[int]] = {part.name: [] for part in slices.slices}
    for tick, name in slice_of_each_tick(slices).items():
        ticks[name].append(tick)
    return ticks


def lengths(table: Table, slices: Slices) -> Column:
    """Return how many ticks the slice of each row covers."""
    ticks = _ticks_of_each_slice(slices)
    for name in table[slices.field].tolist():
        if name not in ticks:
            raise invalid(f'there is no slice "{name}"', suggest(name, ticks))
    return np.array([len(ticks[name]) for name in table[slices.field].tolist()], dtype=int)
