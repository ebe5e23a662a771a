"""Turn a run's output into a prediction for each observation.

A mapper first gives the output the observations' names, units, regions and clock, as on a link.
Totals and averages are gathered into the observations' own ticks. Values at instants keep the
output's stamps, and are then interpolated at the observed times. The observations never change.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from splashflow.errors import InputError, Problems, invalid, rewording_remedies
from splashflow.mapping.fields import AGGREGATIONS
from splashflow.mapping.interpolation import interpolate
from splashflow.mapping.mapper import End
from splashflow.mapping.pipeline import Pipeline, plan_pipeline
from splashflow.plan.actions import DATA
from splashflow.spec.rules import Rules, Unit
from splashflow.spec.sadl import Attribute, Layout, Time
from splashflow.stats.sampling import Floats
from splashflow.tables.cells import format_column
from splashflow.tables.series import Clock
from splashflow.tables.table import Column, Table, rows

Indices = NDArray[np.intp]

_SAME_KEY = 1e-5
"""Numeric keys match within this share, since a program may print only six digits of them."""


@dataclass(frozen=True)
class Wanted:
    """The observations for which predictions are wanted."""

    end: End
    table: Table
    fields: Sequence[str]
    entities: tuple[str, ...]
    axis: str | None

    @property
    def keys(self) -> list[str]:
        return [*self.entities, *([self.axis] if self.axis else [])]

    def place(self, row: int) -> str:
        """Return which observation a row is, in words."""
        parts = [f"{key} = {format_column(self.table[key][row : row + 1])[0]}" for key in self.keys]
        return ", ".join(parts) or f"row {row + 1}"


class Matcher:
    """Called with an output, it returns the compared fields one after another, less their gaps.

    It raises InputError if the output has no value for some observation.
    """

    def __init__(
        self, source: End, wanted: Wanted, rules: Rules, units: Sequence[Unit], problems: Problems
    ) -> None:
        self.notes: Counter[str] = Counter()
        self._source, self._wanted = source, wanted
        by_tick = [name for name in wanted.fields if _needs_ticks(name, source, wanted, rules)]
        others = [name for name in wanted.fields if name not in by_tick]
        with rewording_remedies(_reworded):
            self._routes = [
                _Route(source, wanted, names, uses_ticks, rules, units, problems)
                for names, uses_ticks in ((others, False), (by_tick, True))
                if names
            ]

    def steps(self) -> list[str]:
        """Return what is done to the output, in words for the user."""
        steps = [step for route in self._routes for step in route.pipeline.steps(sql_by_line=False)]
        return [step for step in dict.fromkeys(steps) if not step.endswith(" to irregular")]

    def __call__(self, output: Table) -> Floats:
        wanted = self._wanted
        predicted: dict[str, Floats] = {}
        with rewording_remedies(_reworded):
            for route in self._routes:
                predicted |= route(output, self.notes)
        parts = []
        for name in wanted.fields:
            observed, values = wanted.table[name].astype(float), predicted[name]
            known = ~np.isnan(observed)
            if (absent := known & ~np.isfinite(values)).any():
                place = wanted.place(int(absent.argmax()))
                message = f'{self._source.name} gives no value for "{name}" at {place}'
                raise invalid(
                    message, "make the run cover every observation, or leave that one out"
                )
            if cycle := wanted.end.layout.fields[name].cycle:
                values = observed + (values - observed + cycle / 2) % cycle - cycle / 2
            parts.append(values[known])
        return np.concatenate(parts)


def _reworded(remedy: str) -> str:
    return remedy.replace("on the link", "in a <compare>").replace("to the link", "to a <compare>")


def _needs_ticks(name: str, source: End, wanted: Wanted, rules: Rules) -> bool:
    """Return whether a field is gathered over the observations' ticks, and not read at instants."""
    layout = wanted.end.layout
    if layout.time is None:
        return False
    field = layout.fields[name]
    if layout.time.observations == "irregular":
        if field.covers_tick:
            raise invalid(
                f'"{name}" belongs to the time between irregular stamps, which cannot be compared',
                "give the observations a regular <time>, in which rows may be absent, or give "
                'their running total as measurement_method="cumulative"',
                field.at,
            )
        return False
    rule = next((rule for rule in rules.field_rules if rule.name == name), None)
    given = source.layout.fields.get(rule.source or name if rule else name)
    methods = [rule and rule.method, field.alignment, given and given.alignment]
    aggregates = next(filter(None, methods), None) in AGGREGATIONS
    return field.covers_tick or aggregates or bool(given and given.covers_tick)


class _Route:
    """The mapper for some of the fields, and the look-up of the observations in its result."""

    def __init__(
        self,
        source: End,
        wanted: Wanted,
        names: list[str],
        uses_ticks: bool,
        rules: Rules,
        units: Sequence[Unit],
        problems: Problems,
    ) -> None:
        self._source, self._wanted, self._names = source, wanted, names
        self._uses_ticks = uses_ticks
        target = _target(wanted, names, uses_ticks)
        kept = tuple(rule for rule in rules.field_rules if rule.name in target.fields)
        rules = rules.model_copy(update={"field_rules": kept})
        self._clock = Clock.of(target) if target.time else None
        if self._clock:
            self._times = self._clock.positions(wanted.table[self._clock.field])
            if uses_ticks:
                self._times, ends = _ticks(self._clock, self._times)
                span = {"origin": self._times.min(), "end": ends.max()}
                limits = {name: self._clock.show(position) for name, position in span.items()}
                rules = rules.model_copy(update=limits | {"boundary": rules.boundary or "missing"})
            else:
                source = End(source.name, _with_time(source.layout, target))
        pipeline = plan_pipeline(
            {DATA: source}, End(wanted.end.name, target), rules, problems, units
        )
        if pipeline is None:
            raise InputError(*problems.errors)
        self.pipeline: Pipeline = pipeline
        self._methods = {field.name: field.method for field in pipeline.mapper.fields}
        self._rows_by_entity = _rows_by_entity(wanted.table, wanted.entities)

    def __call__(self, output: Table, notes: Counter[str]) -> dict[str, Floats]:
        """Return each field in every observed row, with NaN where the output does not reach."""
        mapped = self.pipeline({DATA: output}, notes)
        if self._clock and rows(mapped):
            return self._in_time(mapped, self._clock)
        found = self._matching_rows(mapped)
        return {name: np.append(mapped[name], np.nan)[found] for name in self._names}

    def _in_time(self, mapped: Table, clock: Clock) -> dict[str, Floats]:
        times = clock.positions(mapped[clock.field])
        if self._uses_ticks:
            times, _ = _ticks(clock, times)
        predicted = {name: np.full(len(self._times), np.nan) for name in self._names}
        for entity, given in _rows_by_entity(mapped, self._wanted.entities).items():
            asked = self._rows_by_entity.get(entity)
            if asked is None:
                continue
            given = given[np.argsort(times[given], kind="stable")]
            known, at = times[given], self._times[asked]
            # A printed stamp may fall just short of the first or the last observation.
            slack = _SAME_KEY * (known[-1] - known[0]) + 4 * np.spacing(np.abs(known).max())
            inside = (at >= known[0] - slack) & (at <= known[-1] + slack)
            at = np.clip(at[inside], known[0], known[-1])
            for name in self._names:
                predicted[name][asked[inside]] = self._at(name, known, mapped[name][given], at)
        return predicted

    def _at(self, name: str, known: Floats, values: Column, at: Floats) -> Column:
        method = self._methods[name]
        if self._uses_ticks:
            method = "nearest"
        elif method in AGGREGATIONS:
            method = "linear"
        if cycle := self._wanted.end.layout.fields[name].cycle:
            values = np.unwrap(values, period=cycle)
        [interpolated] = interpolate(known, values[None], at, method)
        return np.asarray(interpolated)

    def _matching_rows(self, mapped: Table) -> Indices:
        """Return the output's row for each observed one, or -1 if it has none."""
        wanted, count = self._wanted, rows(self._wanted.table)
        if not wanted.keys:
            if rows(mapped) not in (1, count):
                raise invalid(
                    f"{self._source.name} has {rows(mapped)} rows, and {wanted.end.name} has {count}",
                    "name the fields that tell rows apart, with --by",
                )
            return np.arange(count) % rows(mapped)
        keys = {key: _snapped(mapped[key], wanted.table[key]) for key in wanted.keys}
        given, found = _rows_by_entity(keys, wanted.keys), np.full(count, -1)
        for key, asked in _rows_by_entity(wanted.table, wanted.keys).items():
            candidates = given.get(key, np.array([-1]))
            if len(candidates) not in (1, len(asked)):
                message = f"{self._source.name} has several rows for {wanted.place(asked[0])}"
                raise invalid(message, "name all the fields that tell rows apart, with --by")
            found[asked] = candidates
        return found


def _target(wanted: Wanted, names: Sequence[str], uses_ticks: bool) -> Layout:
    """Describe the predictions: as the observations, but with no limits and no rules for gaps."""
    layout = wanted.end.layout
    time = layout.time
    attributes = []
    for name in (*wanted.keys, *names):
        field = layout.fields[name]
        parts = ["at", "unit", "measurement_method", "alignment", "calendar", "timezone", "spatial"]
        parts += ["cycle", "resets", *(["date_format"] if uses_ticks else [])]
        is_key = name in wanted.entities
        datatype = "double" if field.numeric and not is_key else field.datatype
        copied = {part: getattr(field, part) for part in parts}
        attributes.append(Attribute(name=name, datatype=datatype, **copied))
    if time:
        parts = ["at", "type", "field", "unit", "by", "epoch"]
        parts += ["value", "stamp"] if uses_ticks else []
        copied = {part: getattr(time, part) for part in parts}
        time = Time(observations="regular" if uses_ticks else "irregular", **copied)
    return Layout(
        at=layout.at,
        attributes=tuple(attributes),
        time=time,
        space=layout.space,
        slices=layout.slices,
        units=layout.units,
    )


def _with_time(source: Layout, target: Layout) -> Layout:
    """Give an output with no <time> that of the observations, if it has the fields for it."""
    time = target.time
    if source.time or source.slices or not time or not {time.field, *time.by} <= set(source.fields):
        return source
    return source.model_copy(update={"time": time})


def _ticks(clock: Clock, positions: Floats) -> tuple[Floats, Floats]:
    """Return where the tick of each stamp begins and ends, for stamps in any order."""
    distinct, places = np.unique(positions, return_inverse=True)
    starts, ends = clock.ticks(distinct)
    return starts[places], ends[places]


def _rows_by_entity(table: Table, keys: Sequence[str]) -> dict[tuple[object, ...], Indices]:
    if not keys:
        return {(): np.arange(rows(table))}
    groups: dict[tuple[object, ...], list[int]] = {}
    for row, entity in enumerate(zip(*(table[key].tolist() for key in keys), strict=True)):
        groups.setdefault(entity, []).append(row)
    return {entity: np.array(members) for entity, members in groups.items()}


def _snapped(given: Column, observed: Column) -> Column:
    """Replace each number that only rounding sets apart from an observed one by that one."""
    if given.dtype.kind != "f" or not len(given):
        return given
    known, targets = np.unique(given), np.unique(observed)
    [nearest] = interpolate(known, known[None], targets, "nearest")
    snapped = given.copy()
    is_rounded = np.isclose(nearest, targets, rtol=_SAME_KEY, atol=0) & ~np.isin(nearest, targets)
    for value, target in zip(nearest[is_rounded], targets[is_rounded], strict=True):
        snapped[given == value] = target
    return snapped
