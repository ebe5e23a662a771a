"""One field's values, carried from one grid to another. Each row of an array is one series."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from splashflow.errors import InputError, Location, invalid, located
from splashflow.mapping.fields import FieldMap
from splashflow.mapping.gaps import combined
from splashflow.mapping.interpolation import interpolate
from splashflow.tables.series import Clock, Floats
from splashflow.tables.table import Column, Table, is_missing

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

_DONE = {"hold": "held", "extrapolate": "extrapolated", "missing": "left missing"}


@dataclass(frozen=True)
class Frame:
    """The two grids. The target's row i is stamped stamps[i], and covers edges[i] to edges[i+1]."""

    source: Clock
    target: Clock
    positions: Floats
    source_edges: Floats
    stamps: Floats
    edges: Floats
    limit: float
    """Where a last tick that is only partly covered ends."""
    gaps: str
    overhangs: tuple[bool, bool] = (False, False)


def resample(
    values: Column, field: FieldMap, frame: Frame, keys: Table, notes: Counter[str]
) -> Column:
    """Series with holes go one at a time, as each has stamps of its own."""
    holey = is_missing(values).any(axis=1)
    parts: list[Any] = (
        [np.flatnonzero(~holey), *np.flatnonzero(holey)[:, None]] if holey.any() else [slice(None)]
    )
    results = []
    for part in (part for part in parts if len(values[part])):
        try:
            results.append(_Resampler(field, frame, notes).run(values[part]))
        except InputError:
            names = ", ".join(f"{name} = {column[part][0]}" for name, column in keys.items())
            with located(Location(), f"for {names}:" if names else ""):
                raise
    return np.concatenate(results)[np.argsort(np.concatenate(parts))] if holey.any() else results[0]


@dataclass(frozen=True)
class _Resampler:
    field: FieldMap
    frame: Frame
    notes: Counter[str]

    def run(self, values: Column) -> Column:
        field, frame = self.field, self.frame
        positions, values = self._without_holes(values)
        if field.window:
            return self._windows(values)
        if field.given_by_tick:
            return self._from_ticks(values.astype(float, copy=False))
        if field.aggregates:
            return self._from_instants(positions, values)
        if not field.covers_tick:
            return self._at(positions, values, frame.stamps)
        if field.given == "instant":
            return self._time_average(positions, values)
        if earlier := int(np.count_nonzero(np.nan_to_num(values[:, 0]))):
            self.notes[
                f'amounts of "{field.source}" from before its first stamp were left out'
            ] += earlier
        edges = np.minimum(frame.edges, frame.limit)
        amounts = np.diff(self._at(positions, values, edges))
        lengths = frame.target.lengths(edges[:-1], edges[1:], field.period)
        return amounts / lengths if field.wanted == "average" else amounts

    def _from_instants(self, positions: Floats, values: Column) -> Column:
        frame, own = self.frame, self.frame.positions
        early = frame.overhangs[0] & (frame.edges[:-1] < own[0])
        late = frame.overhangs[1] & (frame.edges[1:] > own[-1])
        wanted = np.where(late, frame.edges[1:], frame.edges[:-1])
        blank = self._boundaries(early, late, wanted, own, len(values))
        side: Any = "left" if frame.target.stamps_end else "right"
        ticks = np.searchsorted(frame.edges, positions, side) - 1
        if outside := int(np.sum((ticks < 0) | (ticks >= len(frame.stamps)))):
            note = f'values of "{self.field.source}" lie in no tick of the target'
            self.notes[note] += outside * len(values)
        return _blanked(self._aggregate(values, ticks), blank)

    def _time_average(self, positions: Floats, values: Column) -> Column:
        """Of the straight lines between the instants."""
        edges = np.minimum(self.frame.edges, self.frame.limit)
        cuts = np.union1d(edges, positions[(positions > edges[0]) & (positions < edges[-1])])
        heights = self._at(positions, values, cuts)
        areas = (heights[:, 1:] + heights[:, :-1]) / 2 * np.diff(cuts)
        sums: Column = np.add.reduceat(areas, np.searchsorted(cuts, edges[:-1]), axis=1)
        return sums / np.diff(edges)

    def _without_holes(self, values: Column) -> tuple[Floats, Column]:
        field, positions = self.field, self.frame.positions
        holes = is_missing(values[0])
        if not holes.any() or field.missing == "keep":
            return positions, values
        if field.missing == "error" or (holes.all() and field.missing != "zero"):
            raise invalid(
                f'"{field.source}" is missing at {self.frame.source.show(positions[holes.argmax()])}',
                'say what to do: missing="zero", "interpolate" or "keep" on the link or its <field>',
            )
        fills = field.method == "sum" or field.given_by_tick or field.window
        done = "skipped" if field.aggregates and not fills else "interpolated over"
        done = "taken as zero" if field.missing == "zero" else done
        self.notes[f'missing values of "{field.source}" were {done}'] += int(holes.sum())
        if field.missing == "zero":
            return positions, np.where(holes, 0, values)
        known = positions[~holes], values[:, ~holes]
        return (positions, self._at(*known, positions, "linear")) if fills else known

    def _at(self, known: Floats, values: Column, wanted: Floats, method: str = "") -> Column:
        early, late = wanted < known[0], wanted > known[-1]
        blank = self._boundaries(early, late, wanted, known, len(values))
        start, end = (policy == "extrapolate" for policy in self.field.boundaries)
        at = np.clip(wanted, -np.inf if start else known[0], np.inf if end else known[-1])
        return _blanked(interpolate(known, values, at, method or self.field.method), blank)

    def _boundaries(
        self, early: Mask, late: Mask, wanted: Floats, known: Floats, series: int
    ) -> Mask:
        """Refuse or note what lies outside the source. Returns what is to be left missing."""
        field, blank = self.field, np.zeros(len(wanted), dtype=bool)
        for outside, policy in zip((early, late), field.boundaries, strict=True):
            if not outside.any():
                continue
            if policy == "error":
                show = self.frame.target.show
                raise invalid(
                    f'"{field.name}" is needed {"for a window " * bool(field.window)}at {show(wanted[outside][0])}, '
                    f'and "{field.source}" is known only from {show(known[0])} to {show(known[-1])}',
                    'say what to do: boundary="hold", "extrapolate" or "missing" on the link',
                )
            done = "held" if field.given_by_tick and policy != "missing" else _DONE[policy]
            if policy != "missing" and (
                field.window or (field.aggregates and not field.given_by_tick)
            ):
                done = "taken from the part that it covers"
            self.notes[f'values of "{field.name}" beyond the source were {done}'] += series * int(
                outside.sum()
            )
            blank |= outside & (policy == "missing")
        return blank

    def _from_ticks(self, values: Floats) -> Column:
        """Cut time at every edge of either grid, so that each piece lies in one tick of each."""
        field, frame = self.field, self.frame
        source, target = frame.source_edges, frame.edges
        cuts = np.union1d(source, np.minimum(target, frame.limit))
        cuts = cuts[(cuts >= target[0]) & (cuts <= min(target[-1], frame.limit))]
        starts, ends = cuts[:-1], cuts[1:]
        origins = np.searchsorted(source, starts, side="right") - 1
        ticks = np.searchsorted(target, starts, side="right") - 1
        early, late = origins < 0, origins >= values.shape[1]
        blank = self._boundaries(early, late, np.where(late, ends, starts), source, len(values))
        origins = np.clip(origins, 0, values.shape[1] - 1)
        pieces = _blanked(values[:, origins], blank)
        if field.aggregates:
            return self._aggregate(pieces, ticks)

        firsts = np.searchsorted(ticks, np.arange(len(frame.stamps)))
        rate_clock = frame.source if field.given == "average" else frame.target
        lengths = rate_clock.lengths(starts, ends, field.period)
        covered = np.add.reduceat(lengths, firsts)
        if field.given == "total":
            amounts = pieces * ((ends - starts) / np.diff(source)[origins])
            if field.method == "monotone":
                amounts = np.where(early | late, amounts, _smoothly(values, source, cuts))
        else:
            amounts = pieces * (lengths / covered[ticks] if field.wanted == "average" else lengths)
        sums: Column = np.add.reduceat(amounts, firsts, axis=1)
        if field.wanted == "cumulative":
            running = np.cumsum(sums, axis=1)
            return running if frame.target.stamps_end else np.pad(running[:, :-1], ((0, 0), (1, 0)))
        return sums / covered if (field.given, field.wanted) == ("total", "average") else sums

    def _aggregate(self, values: Column, ticks: Indices) -> Column:
        field, frame = self.field, self.frame
        inside = (ticks >= 0) & (ticks < len(frame.stamps))
        counts = np.bincount(ticks[inside], minlength=len(frame.stamps))
        empty = counts == 0
        if empty.all() or (empty.any() and frame.gaps == "error"):
            raise invalid(
                f'"{field.source}" has no value in the tick stamped '
                f"{frame.target.show(frame.stamps[counts.argmin()])} to take the {field.method} of",
                'interpolate instead, with method="linear", or set gaps="zero" or "missing"',
            )
        found = combined(values[:, inside], (np.cumsum(counts) - counts)[~empty], field.method)
        if not empty.any():
            return found
        self.notes[f'ticks with no "{field.source}" were taken as {frame.gaps}'] += len(
            values
        ) * int(empty.sum())
        spread = found[:, np.maximum(np.cumsum(~empty) - 1, 0)]
        return (
            np.where(empty, 0, spread)
            if frame.gaps == "zero" and spread.dtype.kind in "iuf"
            else _blanked(spread, empty)
        )

    def _windows(self, values: Column) -> Column:
        """The rows up to each stamp, or around it. For a regular source a window is so many rows."""
        field, frame = self.field, self.frame
        window, tick, count = field.window or 0, frame.source.tick, values.shape[1]
        own, wanted = (
            (frame.source_edges[1:], frame.edges[1:])
            if field.given_by_tick
            else (frame.positions, frame.stamps)
        )
        if tick is None:
            ends = wanted + window / 2 * field.centred
            first, last = (
                np.searchsorted(own, edge, side="right") for edge in (ends - window, ends)
            )
            early, late = ends - window < own[0], ends > own[-1]
        else:
            if field.given_by_tick and not np.isin(wanted[wanted <= own[-1]], own).all():
                raise invalid(
                    "a window must end where one of the source's ticks ends",
                    "change the target's tick",
                )
            size = round(window / tick)
            last = np.searchsorted(own, wanted, side="right") + (size - 1) // 2 * field.centred
            first = last - size
            early, late = first < 0, (last > count) | (wanted > own[-1])
        blank = self._boundaries(early, late, frame.stamps, frame.positions, len(values))
        first, last = np.clip(first, 0, count), np.clip(last, 0, count)
        if ((first >= last) & ~blank).any():
            stamp = frame.target.show(frame.stamps[((first >= last) & ~blank).argmax()])
            raise invalid(f'the window at {stamp} holds no "{field.source}"', "widen the window")
        weighted = field.given == "average" and field.method == "mean"
        weights = np.diff(frame.source_edges) if weighted else np.ones(count)
        bounds = np.column_stack([first, last]).ravel()
        combine = {"min": np.minimum, "max": np.maximum}.get(field.method, np.add)
        result = combine.reduceat(np.pad(values * weights, ((0, 0), (0, 1))), bounds, axis=1)[
            :, ::2
        ]
        if field.method == "mean":
            result = result / np.add.reduceat(np.r_[weights, 1], bounds)[::2]
        return _blanked(result, blank)


def _smoothly(totals: Floats, edges: Floats, cuts: Floats) -> Column:
    """Totals shared out along a smooth curve through their running sum, which keeps each of them."""
    running = np.pad(np.cumsum(totals, axis=1), ((0, 0), (1, 0)))
    return np.diff(interpolate(edges, running, np.clip(cuts, edges[0], edges[-1]), "monotone"))


def _blanked(values: Column, blank: Mask) -> Column:
    if not blank.any():
        return values
    nothing: dict[str, object] = {"U": "", "M": np.datetime64("NaT", "us")}
    return np.where(blank, nothing.get(values.dtype.kind, np.nan), values)  # type: ignore[call-overload,no-any-return]
