"""Work out which ticks each named slice of time covers."""

import re
from collections.abc import Sequence

from splashflow.errors import invalid, located, suggest
from splashflow.spec import duration
from splashflow.spec.sadl import Layout, Slice, Slices

_RANGE = re.compile(r"(\d+)-(\d+)")
_MOST_TICKS = 1_000_000
_HOURS_IN_DAY = 24


def check(slices: Slices, layout: Layout) -> None:
    """Refuse slices that do not fit their layout, or that overlap or leave a hole."""
    if layout.time:
        raise invalid("a table has <time> or <slices>", "keep one")
    for name in (slices.field, *slices.by):
        if name not in layout.fields:
            raise invalid(f'there is no attribute "{name}"', suggest(name, layout.fields))
    if layout.fields[slices.field].datatype != "string":
        raise invalid(f'"{slices.field}" holds the names of slices', 'set datatype="string"')
    if duration.time_unit(slices.unit) is None:
        message = f'"{slices.unit}" is not a unit of time'
        raise invalid(message, suggest(slices.unit, duration.SECONDS))
    slice_of_each_tick(slices)


def slice_of_each_tick(slices: Slices) -> dict[int, str]:
    """Return the name of the slice that covers each tick, by where the tick starts, in order."""
    names: dict[int, str] = {}
    for part in slices.slices:
        with located(part.at):
            for tick in _ticks(part, slices.unit):
                if names.setdefault(tick, part.name) != part.name:
                    message = f'"{names[tick]}" and "{part.name}" both cover {slices.unit} {tick}'
                    raise invalid(message, "a range such as 0-6 ends where 6-18 begins")
    if not names:
        raise invalid(
            "<slices> has no slice", 'add <slice name="day" covers="6-18"/> and the others'
        )
    for tick in range(min(names), max(names)):
        if tick not in names:
            raise invalid(f"no slice covers {slices.unit} {tick}", "extend one of them")
    return dict(sorted(names.items()))


def _ticks(part: Slice, unit: str) -> list[int]:
    ticks = _numbers(part.covers)
    if part.hours:
        if duration.time_unit(unit) != "hour":
            raise invalid("hours picks from ranges of hours", 'give <slices> unit="hour"')
        hours = set(_numbers(part.hours))
        ticks = [tick for tick in ticks if tick % _HOURS_IN_DAY in hours]
    if not ticks:
        raise invalid(f'"{part.name}" covers no time', "correct its ranges")
    return ticks


def _numbers(ranges: Sequence[str]) -> list[int]:
    """Return the whole numbers in ranges such as 0-6, which leave out their ends."""
    numbers: list[int] = []
    for text in ranges:
        match = _RANGE.fullmatch(text)
        if not (match and int(match[1]) < int(match[2]) <= _MOST_TICKS):
            remedy = (
                f'write whole numbers up to {_MOST_TICKS:,}, the smaller first, as in "0-6 18-24"'
            )
            raise invalid(f'"{text}" is not a range', remedy)
        numbers += range(int(match[1]), int(match[2]))
    return numbers
