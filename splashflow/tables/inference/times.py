"""Find a table's time axis: its stamps, its tick, and the keys that tell its series apart."""

import contextlib
import itertools
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from splashflow.errors import InputError
from splashflow.spec import duration
from splashflow.spec.sadl import Attribute, Layout, Time
from splashflow.tables import calendars, date_formats, files
from splashflow.tables.columns import Column, is_missing
from splashflow.tables.inference import stamps
from splashflow.tables.inference.guess import Cells, Guess
from splashflow.tables.inference.words import describes_the_run, listed
from splashflow.tables.series import check_series
from splashflow.tables.table import Table, rows

_TIME_NAMES = {"t", "time", "simtime", "zeit", "tiempo", "temps"}
_STEP_NAMES = {"tick", "ticks", "step", "steps", "timestep", "nstep", "period", "mon", "doy"}
_STEP_NAMES |= {"iter", "iteration", "epoch", "generation", "cycle"}
_UNIX_NAMES = {"timestamp", "time", "unix", "unixtime", "epoch", "ts", "dt", "date", "column"}
_UNIX_SECONDS = (6e8, 2.2e9)
"""The range, from 1989 to 2039, in which a time is taken to count from 1970."""
_MOST_KEYS_TRIED = 6
_MONTH_NAMES = "jan feb mar apr may jun jul aug sep oct nov dec"


class _Series(NamedTuple):
    """A layout, the table that it reads, and what was assumed for it."""

    layout: Layout
    table: Table
    doubts: list[str]

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """What makes one reading of the dates better than its rival: regular and short ticks."""
        time = self.layout.time
        if time is None:
            return False, False, 0
        return True, time.observations == "regular", -duration.SECONDS[time.unit or "second"]


def with_time(path: Path, layout: Layout, cells: Cells, guess: Guess) -> tuple[Layout, Table]:
    """Return the layout with its time axis, if it has one, and its table. Adds to the doubts."""
    table = files.read_table(path, layout).table
    if guess.form.type == "text" or rows(table) < 2:
        return layout, table
    dated = None
    for rivals in stamps.readings(layout, cells, guess):
        series = _best_reading(path, layout, rivals, cells)
        if series and (series.layout.time or dated is None):
            dated = series
        if dated and dated.layout.time:
            break
    layout, table, doubts = dated or _Series(layout, table, [])
    if dated is None:
        layout = with_numeric_time(layout, table, units=guess.units)
    guess.doubts += doubts + doubts_on(layout, table)
    return layout, files.read_table(path, layout).table if layout.time else table


def _best_reading(
    path: Path, layout: Layout, rivals: list[stamps.Reading], cells: Cells
) -> _Series | None:
    """Return the best series that some columns give as dates, or None if they are not dates."""
    readable = []
    for field, doubts in rivals:
        with contextlib.suppress(InputError):
            readable.append(_read_dates(path, layout, field, list(doubts), cells))
    if not readable:
        return None
    best = max(readable, key=lambda series: series.rank)
    name = rivals[0].field.name
    if any((series.table[name] != best.table[name]).any() for series in readable):
        date_format = best.layout.fields[name].date_format
        best.doubts.append(
            f"the dates: they fit more than one format, and are read as {date_format}"
        )
    return best


def _read_dates(
    path: Path, layout: Layout, field: Attribute, doubts: list[str], cells: Cells
) -> _Series:
    """Read the file with a field of dates, and look for a time axis on it."""
    first_cell = cells[(field.parts or [field.name])[0]][0]
    is_interval = re.search(r"\d (-|to) \d|\d\d/\d{4}-\d\d-", first_cell)
    # Beside a column of ends, which are the next row's starts.
    has_ends = any(c[:-1] == cells.get(field.name, [])[1:] != c[1:] for c in cells.values())
    stamp = "start" if is_interval or has_ends or re.search("(?i)start|begin", field.name) else None
    layout = _with_field(layout, field)
    for part in field.parts:
        datatype = "integer" if layout.fields[part].numeric else "string"
        plain = {"datatype": datatype, "unit": None, "missing_value": None}
        layout = _with_field(layout, layout.fields[part].model_copy(update=plain))
    # An interval is read only as the stamp of a series, which must then have a tick.
    ticks = [("hour", 1), ("minute", 15), ("minute", 30), ("day", 1), ("month", 1), ("year", 1)]
    times = [Time(field=field.name, unit=u, value=v, stamp="start") for u, v in ticks]
    layouts = [_timed(layout, time) for time in times] if is_interval else [layout]
    if date_formats.lacks_year(field.date_format or "") and not is_interval:
        # Only the stamps of a series pass New Year.
        layouts = [_timed(layout, Time(field=field.name, observations="irregular"))]
    table = _first_readable(path, layouts)
    if year := _typical_year(table[field.name]):
        layout = _with_field(layout, field.model_copy(update={"in_year": year}))
        table = files.read_table(path, layout).table
        doubts.append(f"the year: the months come from different years, and are all put in {year}")
    return _Series(with_axis(layout, table, field.name, stamp), table, doubts)


def _first_readable(path: Path, layouts: list[Layout]) -> Table:
    for layout in layouts[:-1]:
        with contextlib.suppress(InputError):
            return files.read_table(path, layout).table
    return files.read_table(path, layouts[-1]).table


def _timed(layout: Layout, time: Time) -> Layout:
    return layout.model_copy(update={"time": time})


def _with_field(layout: Layout, field: Attribute) -> Layout:
    """Return a layout with a field in place of that of its name, or else before the others."""
    fields = layout.fields if field.name in layout.fields else {field.name: field} | layout.fields
    return layout.model_copy(update={"attributes": tuple((fields | {field.name: field}).values())})


def _typical_year(dates: Column) -> int | None:
    """Return a year for hours that run on through the calendar, while their year jumps about."""
    days = np.diff(dates) / np.timedelta64(1, "D")
    is_jump = np.abs(days) > 300
    is_whole_years = np.abs(days - 365.25 * np.round(days / 365.25)) < 2
    are_hours = (days[~is_jump] > 0) & (days[~is_jump] < 0.1)
    if not (
        0 < is_jump.sum() < min(12, are_hours.sum()) and are_hours.all() and is_whole_years.all()
    ):
        return None
    leap_day_rows = sum((date.month, date.day) == (2, 29) for date in dates.tolist())
    # In UTC, or at 24:00, the end of 28 February lies in the 29th.
    return (
        stamps.ASSUMED_LEAP_YEAR
        if leap_day_rows * days[~is_jump].min() > 0.9
        else stamps.ASSUMED_YEAR
    )


def with_numeric_time(
    layout: Layout, table: Table, keys: tuple[str, ...] = (), units: Mapping[str, str] | None = None
) -> Layout:
    """Return the layout with an axis on a field of numbers that is named like a time, or else a step.

    `keys` are the fields that tell the rows apart, if they are known. `units` is a row of units.
    """
    numeric = [field for field in layout.attributes if field.numeric]
    for field in sorted(numeric, key=lambda field: bool(_STEP_NAMES & set(_words(field.name)))):
        clock = _clock_of(field, table[field.name], (units or {}).get(field.name, ""))
        if clock is None:
            continue
        # <time> has the unit, and takes none that is not one of time.
        plain = _with_field(layout, field.model_copy(update={"unit": None}))
        by = tuple(key for key in keys if key != field.name)
        time = with_axis(plain, table, field.name, unit=clock.unit, by=by or None).time
        if (
            time is None
            and not by
            and _has_jumps(table[field.name])
            and _TIME_NAMES & set(_words(field.name))
        ):
            time = clock.model_copy(update={"observations": "irregular", "duplicates": "jump"})
        if time and (time.observations == "regular" or clock.epoch or _is_in_order(table, time)):
            return _timed(plain, time.model_copy(update={"epoch": clock.epoch}))
    return layout


def _words(name: str) -> list[str]:
    return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower())


def _clock_of(field: Attribute, values: Column, stated_unit: str) -> Time | None:
    """Return the unit and the epoch of a field that looks like a time, or None for any other."""
    words = _words(field.name)
    for unit, per_second in (
        (("second", 1), ("millisecond", 1000)) if _UNIX_NAMES & set(words) else ()
    ):
        low, high = (per_second * seconds for seconds in _UNIX_SECONDS)
        if ((low < values) & (values < high)).all() and (np.diff(values) != 0).any():
            return Time(field=field.name, unit=unit, epoch="1970-01-01")
    named_unit = _unit_in_name(words)
    if words == ["date"] and ((values > 1600) & (values < 2200)).all():
        named_unit = "year"
    is_named = (len(words) == 1 and named_unit) or (_TIME_NAMES | _STEP_NAMES) & set(words)
    if not is_named or describes_the_run(field.name):
        return None
    stated = duration.time_unit(field.unit) or duration.time_unit(stated_unit.strip("()[] "))
    return Time(field=field.name, unit=stated or named_unit)


def _has_jumps(stamps: Column) -> bool:
    """Return whether stamps never fall, and only some repeat, as at a solver's events."""
    steps = np.diff(stamps)
    return bool((steps >= 0).all() and (steps > 0).mean() > 0.5)


def _is_in_order(table: Table, time: Time) -> bool:
    """Return whether each series' stamps rise. A column of waiting times does not."""
    order = np.lexsort([np.arange(len(table[time.field])), *(table[key] for key in time.by)])
    falls = np.diff(table[time.field][order]) < 0
    for key in time.by:
        falls &= table[key][order][1:] == table[key][order][:-1]
    return not falls.any()


def _unit_in_name(words: list[str]) -> str | None:
    """Return the first unit of time among a name's words. A lone letter, such as h, is no unit."""
    for word in words:
        unit = duration.time_unit(word)
        if unit and (len(word) > 1 or len(words) > 1):
            return unit
    return None


def with_axis(
    layout: Layout,
    table: Table,
    name: str,
    stamp: str | None = None,
    unit: str | None = None,
    by: tuple[str, ...] | None = None,
) -> Layout:
    """Return the layout with the first time axis on a field that the table fits, if there is any.

    Regular axes are tried first, and a single series first. `by` gives the keys if they are known.
    """
    distinct = np.unique(table[name])
    if len(distinct) < 2 or is_missing(distinct).any() or np.isinf(distinct).any():
        return layout
    unit, value = _tick(distinct, unit, layout.fields[name])
    groupings = list(_groupings(layout, table, name)) if by is None else [by]
    for observations, tick in (("regular", value), ("irregular", 1)):
        for keys in groupings:
            parts = {"observations": observations, "unit": unit, "value": tick, "stamp": stamp}
            timed = _timed(layout, Time(field=name, by=keys).model_copy(update=parts))
            with contextlib.suppress(InputError):
                check_series(table, timed, complete=True)
                return timed
    return layout


def _groupings(layout: Layout, table: Table, stamp_name: str) -> Iterator[tuple[str, ...]]:
    """Yield the sets of fields that might tell series apart: the smallest sets first."""
    yield ()
    if len(np.unique(table[stamp_name])) == len(table[stamp_name]):
        return
    keys = []
    for field in layout.attributes:
        column = table[field.name]
        is_stamp = field.name in (stamp_name, *layout.fields[stamp_name].parts)
        is_finer_time = len(field.name) > 1 and duration.time_unit(field.name)
        if (
            is_stamp
            or is_finer_time
            or field.datatype == "datetime"
            or stamps.is_zone_name(field.name)
        ):
            continue
        if not is_missing(column).any() and 1 < len(np.unique(column)) <= len(column) * 2 / 3:
            keys.append(field)
    # Names come before numbers, which may tell the rows apart only by chance.
    names = [field.name for field in sorted(keys, key=lambda field: field.numeric)]
    for count in (1, 2):
        yield from itertools.combinations(names[:_MOST_KEYS_TRIED], count)
    texts = [name for name in names if not layout.fields[name].numeric]
    yield from itertools.combinations(texts[:_MOST_KEYS_TRIED], 3)
    if len(texts) > 3:
        yield tuple(texts)


def _tick(distinct: Column, unit: str | None, field: Attribute) -> tuple[str | None, float]:
    """Return the unit and the value of the smallest step between sorted, distinct stamps."""
    if distinct.dtype.kind != "M":
        return unit, float(f"{np.diff(distinct).min():.10g}")
    seconds = float(np.diff(calendars.to_seconds(distinct, field.calendar)).min().round(6))
    for name in ("year", "quarter", "month"):
        # These vary in length, so a step within a tenth of the average counts.
        if 0.9 < seconds / duration.SECONDS[name] < 1.1:
            return name, 1
    if field.timezone and seconds == 23 * 3600:  # the day on which the clock goes forward
        return "day", 1
    for name in ("day", "hour", "minute"):
        if seconds % duration.SECONDS[name] == 0:
            return name, seconds / duration.SECONDS[name]
    return "second", seconds


def doubts_on(layout: Layout, table: Table, keys_are_known: bool = False) -> list[str]:
    """Return what the user should know of the time axis, or of the lack of one."""
    time = layout.time
    across = [
        n for n in table if re.fullmatch(r"[12]\d{3}", n) or n[:3].lower() in _MONTH_NAMES.split()
    ]
    doubts = []
    if len(across) > 1 and (across[0].isdigit() or len(across) >= 12):
        doubts.append(
            f"the time in the headings {listed(across, 2)}: each is a field, "
            "and a mapper with <unpivot> makes them a series"
        )
    if time is None:
        stamp_like = [
            field.name
            for field in layout.attributes
            if field.datatype == "datetime" or re.search(r"(?i)date|^time|year", field.name)
        ]
        if stamp_like and rows(table) > 1:
            doubts.append(
                f"the time: {listed(stamp_like)} gave no series, as stamps repeat or are not understood"
            )
        return doubts
    if time.observations == "irregular":
        doubts.append(
            f"the tick: {time.field} has gaps or uneven steps, so the series is irregular"
        )
    if time.duplicates:
        doubts.append(
            f"the rows that share a {time.field}: they were taken for the sides of a jump"
        )
    if time.epoch == "1970-01-01" and not keys_are_known:
        doubts.append(f"the epoch: {time.field} was taken to count {time.unit}s from 1970, in UTC")
    if time.by and not keys_are_known:
        doubts.append(f"the series: they were taken to be told apart by {listed(time.by)}")
    return doubts
