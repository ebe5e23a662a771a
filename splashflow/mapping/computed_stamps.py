"""The clock of stamps that a mapper computes, such as a date made of several columns.

They are taken to be on the target's clock, unless their rule states a `tick`, or they turn out to be
closer together than the target's.
"""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from splashflow.errors import InputError, Problems, invalid, located
from splashflow.mapping.mapper import End, Mapper, plan_mapper
from splashflow.spec import duration
from splashflow.spec.checks import check_time
from splashflow.spec.rules import FieldRule, Rules
from splashflow.spec.sadl import Layout
from splashflow.tables.series import Clock, check_stamps, panels
from splashflow.tables.table import Table, conform, rows
from splashflow.tables.units import UnitSystem

_TICK = re.compile(r"\s*(\d*\.?\d+(?:e[+-]?\d+)?)?\s*([A-Za-z]*)\s*")
_ROUNDING = 1e-9
_VARIATION = 0.1
"""How far a step may be from its nominal tick, as months differ in length."""


def with_stated_tick(layout: Layout, rule: FieldRule) -> Layout:
    """Return the layout of a query's result, with the tick and stamp that its time's rule states."""
    time = layout.time
    assert time is not None
    if not (rule.tick or rule.stamp):
        return layout
    # The rest of the target's <time> concerns its own grid.
    changes: dict[str, object] = {"stamp": rule.stamp or time.stamp, "origin": None, "end": None}
    if rule.tick == "irregular":
        changes["observations"] = "irregular"
    elif rule.tick:
        match = _TICK.fullmatch(rule.tick)
        if not (match and float(match[1] or 1) > 0 and bool(match[2]) == bool(time.unit)):
            remedy = 'write it as in tick="30 minute", or tick="irregular"'
            raise invalid(f'"{rule.tick}" is not a tick', remedy, rule.at)
        changes |= {
            "observations": "regular",
            "unit": match[2] or None,
            "value": float(match[1] or 1),
        }
    # Numeric stamps are still in the target's unit, whatever their tick's.
    fields = tuple(
        field.model_copy(update={"unit": field.unit or time.unit})
        if field.name == time.field and field.numeric
        else field
        for field in layout.attributes
    )
    time = time.model_copy(update=changes)
    layout = layout.model_copy(update={"time": time, "attributes": fields})
    with located(rule.at):
        check_time(time, layout)
    return layout


@dataclass(frozen=True)
class ComputedStamps:
    """Plans the last stage of a mapping again, once the computed stamps show their tick."""

    result: Layout
    """The layout of the query's result, on the target's clock."""
    target: End
    rules: Rules
    units: UnitSystem

    def mapper_for(self, table: Table, planned: Mapper, notes: Counter[str]) -> Mapper:
        """Return the mapper for the query's result: the planned one, unless its stamps are finer."""
        clock = Clock.of(self.result)
        step = self._smallest_step(table, clock)
        if clock.tick is None or step is None:
            return planned
        fills_gaps = self.rules.gaps or (self.result.time and self.result.time.gaps)
        if step > 1.5 * clock.tick and not fills_gaps:
            raise invalid(
                f'the computed "{clock.field}" has steps of {_tick_text(step, clock)} or more, '
                "which is over one tick of the target",
                f'if that is their tick, give its <field> tick="{_tick_text(step, clock)}"; '
                'if rows are absent, set gaps="missing" or "zero" on the link',
            )
        if step > (1 - _VARIATION) * clock.tick:
            return planned
        rule = FieldRule(at=self.rules.at, name=clock.field, tick=_tick_text(step, clock))
        source = End("the query", with_stated_tick(self.result, rule))
        self._check_regular(table, source.layout, rule)
        problems = Problems()
        mapper = plan_mapper(source, self.target, self.rules, self.units, problems)
        problems.raise_any()
        assert mapper is not None
        note = f'the computed "{clock.field}" was resampled from a tick of {rule.tick}'
        if any(field.source_covers_tick for field in mapper.fields):
            note += f", each stamp as {_stamp_text(Clock.of(source.layout))}"
        notes[note] += 1
        return mapper

    def _smallest_step(self, table: Table, clock: Clock) -> float | None:
        if not rows(table):
            return None
        stamps = self._stamps(table)
        steps = [np.diff(clock.positions(panel.stamps)) for panel in panels(stamps, self.result)]
        positive = np.concatenate([part[part > 0] for part in steps])
        return float(positive.min()) if len(positive) else None

    def _stamps(self, table: Table) -> Table:
        """Return the fields that place each row in time."""
        assert self.result.time is not None
        names = (self.result.time.field, *self.result.time.by)
        fields = tuple(self.result.fields[name] for name in names)
        stamps = conform(table, Layout(attributes=fields))
        check_stamps(stamps, self.result)
        return stamps

    def _check_regular(self, table: Table, layout: Layout, rule: FieldRule) -> None:
        """Refuse stamps that have no one tick. Gaps are left to their policy."""
        clock = Clock.of(layout)
        for panel in panels(self._stamps(table), layout):
            try:
                clock.steps(clock.positions(panel.stamps))
            except InputError:
                raise invalid(
                    f'the computed "{rule.name}" is on no regular grid',
                    'give its <field> tick="irregular", or correct the stamps',
                ) from None


def _tick_text(step: float, clock: Clock) -> str:
    """Return a step on a clock's axis as a tick, in the largest unit that fits it."""
    if not clock.timed:
        return f"{step:.10g}"
    months = round(step / duration.SECONDS["month"])
    tolerance = _VARIATION if clock.dated else _ROUNDING
    counts_months = clock.dated or clock.stamps_in_months
    if counts_months and months and abs(step / duration.SECONDS["month"] - months) < tolerance:
        return f"{months // 12} year" if months % 12 == 0 else f"{months} month"
    for unit in ("day", "hour", "minute"):
        if step % duration.SECONDS[unit] == 0:
            return f"{step / duration.SECONDS[unit]:.10g} {unit}"
    return f"{step:.10g} second"


def _stamp_text(clock: Clock) -> str:
    if clock.names_periods:
        return "the name of its period"
    place = "middle" if clock.stamps_middle else "end" if clock.stamps_end else "start"
    return f"the {place} of its tick"
