"""Resample one field from the source's grid to the target's. Each row of an array is one series."""

from collections import Counter
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from splashflow.errors import InputError, Location, invalid, located
from splashflow.mapping.fields import FieldMap
from splashflow.mapping.gaps import aggregate_groups
from splashflow.mapping.interpolation import interpolate
from splashflow.tables.series import Clock, Floats
from splashflow.tables.table import Column, Table, is_missing

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

_BOUNDARY_OUTCOMES = {"hold": "held", "extrapolate": "extrapolated", "missing": "left missing"}
_LONG_GAP_ROWS = 5
"""Filling more missing rows than this in a row earns a warning, unless `max_gap` is stated."""


@dataclass(frozen=True)
class Grids:
    """The source's grid and the target's, as positions on their clocks' common axis."""

    source: Clock
    target: Clock
    positions: Floats
    """The source's stamps."""
    source_edges: Floats
    """The source's row i covers source_edges[i] to source_edges[i + 1]."""
    stamps: Floats
    """The target's stamps."""
    edges: Floats
    """The target's row i covers edges[i] to edges[i + 1]."""
    limit: float
    """Where a last tick that is only partly covered ends."""
    gaps: str
    """The policy for a target tick that holds no value."""
    overhangs: tuple[bool, bool] = (False, False)
    """Whether the stated origin, and the stated end, take in instants that the source lacks."""
    first_covered: float = -np.inf
    """Where a first tick that is only partly covered begins."""
    source_has_labels: bool = False
    """Whether the source's dates name periods, even if no field here depends on that."""
    labels_last_day: bool = False
    """Whether each of the target's periods is named by its last day."""

    @property
    def covered_edges(self) -> Floats:
        """The target's edges, with partly covered ticks cut to what the source covers."""
        return np.clip(self.edges, self.first_covered, self.limit)


def resample(
    values: Column, field: FieldMap, grids: Grids, keys: Table, notes: Counter[str]
) -> Column:
    """Return a field's values on the target's grid. `keys` name the series in an error.

    Complete series are resampled together. Those with missing values go one at a time, since each
    is known at different stamps.
    """
    resampler = _Resampler(field, grids, notes)

    def run(series: Indices | slice) -> Column:
        try:
            return resampler.run(values[series])
        except InputError:
            names = ", ".join(f"{name} = {column[series][0]}" for name, column in keys.items())
            with located(Location(), f"for {names}:" if names else ""):
                raise

    incomplete = is_missing(values).any(axis=1)
    if not incomplete.any():
        return run(slice(None))
    groups = list(np.flatnonzero(incomplete).reshape(-1, 1))
    if not incomplete.all():
        groups.insert(0, np.flatnonzero(~incomplete))
    results = np.concatenate([run(group) for group in groups])
    return results[np.argsort(np.concatenate(groups))]


@dataclass(frozen=True)
class _Resampler:
    """Resamples series of one field that have their missing values, if any, at the same stamps."""

    field: FieldMap
    grids: Grids
    notes: Counter[str]

    def run(self, values: Column) -> Column:
        field, grids = self.field, self.grids
        positions, values = self._handle_missing(values)
        if field.window:
            return self._windows(values)
        if field.source_covers_tick:
            return self._from_ticks(values.astype(float, copy=False))
        if field.aggregates:
            return self._from_instants(positions, values)
        if not field.covers_tick:
            return self._interpolate(positions, values, grids.stamps)
        if field.given == "instant":
            return self._time_average(positions, values)
        return self._from_cumulative(positions, values)

    def _from_cumulative(self, positions: Floats, values: Column) -> Column:
        """Return each tick's total or average, from the rise of a cumulative amount over it."""
        field, grids = self.field, self.grids
        if nonzero_starts := int(np.count_nonzero(np.nan_to_num(values[:, 0]))):
            note = f'amounts of "{field.source}" from before its first stamp were left out'
            self.notes[note] += nonzero_starts
        edges = grids.covered_edges
        amounts = np.diff(self._interpolate(positions, values, edges))
        lengths = grids.target.lengths(edges[:-1], edges[1:], field.period)
        return amounts / lengths if field.wanted == "average" else amounts

    def _from_instants(self, positions: Floats, values: Column) -> Column:
        """Aggregate the instants that lie in each of the target's ticks."""
        grids = self.grids
        starts, ends = grids.edges[:-1], grids.edges[1:]
        early = grids.overhangs[0] & (starts < grids.positions[0])
        late = grids.overhangs[1] & (ends > grids.positions[-1])
        wanted = np.where(late, ends, starts)
        blank = self._check_boundaries(early, late, wanted, grids.positions, len(values))
        # An instant on an edge belongs to the tick that is stamped there.
        side: Literal["left", "right"] = "left" if grids.target.stamps_end else "right"
        ticks = np.searchsorted(grids.edges, positions, side) - 1
        if outside := int(np.sum((ticks < 0) | (ticks >= len(grids.stamps)))):
            note = f'values of "{self.field.source}" lie in no tick of the target'
            self.notes[note] += outside * len(values)
        absent = grids.positions[self._in_long_gap(positions, grids.positions)]
        blank |= np.isin(np.arange(len(blank)), np.searchsorted(grids.edges, absent, side) - 1)
        return _set_missing(self._aggregate(values, ticks, blank), blank)

    def _time_average(self, positions: Floats, values: Column) -> Column:
        """Return the average over each tick of the straight lines between the instants."""
        edges = self.grids.covered_edges
        cuts = np.union1d(edges, positions[(positions > edges[0]) & (positions < edges[-1])])
        heights = self._interpolate(positions, values, cuts)
        # The two rows of a jump lie next to each other as floats, with no time between them.
        widths = np.where(np.nextafter(cuts[:-1], np.inf) == cuts[1:], 0, np.diff(cuts))
        areas = (heights[:, 1:] + heights[:, :-1]) / 2 * widths
        areas = _set_missing(areas, self._in_long_gap(positions, (cuts[1:] + cuts[:-1]) / 2))
        sums: Column = np.add.reduceat(areas, np.searchsorted(cuts, edges[:-1]), axis=1)
        return sums / np.diff(edges)

    def _handle_missing(self, values: Column) -> tuple[Floats, Column]:
        """Apply the policy for missing values, and return the positions and values to go on with."""
        field, positions = self.field, self.grids.positions
        missing = is_missing(values[0])
        if not missing.any() or field.missing == "keep":
            return positions, values
        if field.missing == "error" or (missing.all() and field.missing != "zero"):
            raise invalid(
                f'"{field.source}" is missing at {self.grids.source.show(positions[missing.argmax()])}',
                'say what to do: missing="zero", "interpolate" or "keep" on the link or its <field>',
            )
        note, count = f'missing values of "{field.source}" were', int(missing.sum())
        unfilled = self._in_long_gap(positions[~missing], positions)
        if unfilled.any():
            self.notes[f"{note} left missing, in gaps over max_gap"] += int(unfilled.sum())
            count -= int(unfilled.sum())
        if field.missing == "zero":
            self._count(f"{note} taken as zero", count)
            return positions, np.where(missing & ~unfilled, 0, values)
        needs_every_row = field.method == "sum" or field.source_covers_tick or field.window
        outcome = "skipped" if field.aggregates and not needs_every_row else "interpolated over"
        self._count(f"{note} {outcome}", count)
        if field.max_gap is None:
            self._warn_of_long_gaps(missing)
        known, known_values = positions[~missing], values[:, ~missing]
        if needs_every_row:
            return positions, self._interpolate(known, known_values, positions, "linear")
        return known, known_values

    def _count(self, note: str, count: int) -> None:
        if count:
            self.notes[note] += count

    def _warn_of_long_gaps(self, missing: Mask) -> None:
        missing_in_a_row = np.diff(np.flatnonzero(~missing)) - 1
        self._count(
            f'gaps of over {_LONG_GAP_ROWS} rows in "{self.field.source}" were bridged: '
            'max_gap="..." leaves longer gaps missing',
            int(np.sum(missing_in_a_row > _LONG_GAP_ROWS)),
        )

    def _in_long_gap(self, known: Floats, times: Floats) -> Mask:
        """Return which times lie strictly between two known ones that are over `max_gap` apart."""
        longest, tick = self.field.max_gap, self.grids.source.tick
        if longest is None or len(known) < 2:
            return np.zeros(len(times), dtype=bool)
        if tick is not None:  # Count in ticks, whose lengths may vary. One tick is no gap.
            longest = (max(np.floor(round(longest / tick, 6)), 1) + 0.5) * tick
        after = np.clip(np.searchsorted(known, times), 1, len(known) - 1)
        starts, ends = known[after - 1], known[after]
        return (starts < times) & (times < ends) & (ends - starts > longest * (1 + 1e-9))

    def _interpolate(
        self, known: Floats, values: Column, wanted: Floats, method: str = ""
    ) -> Column:
        """Return the values at the times `wanted`, under the field's boundary policies."""
        early, late = wanted < known[0], wanted > known[-1]
        blank = self._check_boundaries(early, late, wanted, known, len(values))
        in_gap = self._in_long_gap(known, wanted)
        if self.grids.source.tick is None:  # A regular source's gaps are counted by their rows.
            note = f'values of "{self.field.name}" were left missing, in gaps over max_gap'
            self._count(note, len(values) * int(in_gap.sum()))
        blank |= in_gap
        start_policy, end_policy = self.field.boundaries
        earliest = -np.inf if start_policy == "extrapolate" else known[0]
        latest = np.inf if end_policy == "extrapolate" else known[-1]
        at = np.clip(wanted, earliest, latest)
        return _set_missing(interpolate(known, values, at, method or self.field.method), blank)

    def _check_boundaries(
        self, early: Mask, late: Mask, wanted: Floats, known: Floats, series_count: int
    ) -> Mask:
        """Refuse or count the times outside the source, and return those to be left missing.

        `early` and `late` mark the times in `wanted` that reach before and after the `known` ones.
        """
        field, blank = self.field, np.zeros(len(wanted), dtype=bool)
        for outside, policy in zip((early, late), field.boundaries, strict=True):
            if not outside.any():
                continue
            if policy == "error":
                show = self.grids.target.show
                needed = "needed for a window" if field.window else "needed"
                raise invalid(
                    f'"{field.name}" is {needed} at {show(wanted[outside][0])}, '
                    f'and "{field.source}" is known only from {show(known[0])} to {show(known[-1])}',
                    'say what to do: boundary="hold", "extrapolate" or "missing" on the link',
                )
            note = (
                f'values of "{field.name}" beyond the source were {self._boundary_outcome(policy)}'
            )
            self.notes[note] += series_count * int(outside.sum())
            if policy == "missing":
                blank |= outside
        return blank

    def _boundary_outcome(self, policy: str) -> str:
        """Say what a boundary policy does to this field. Only interpolation can extrapolate."""
        field = self.field
        if policy != "missing":
            if field.window or (field.aggregates and not field.source_covers_tick):
                return "taken from the part that it covers"
            if field.source_covers_tick:
                return "held"
        return _BOUNDARY_OUTCOMES[policy]

    def _from_ticks(self, values: Floats) -> Column:
        """Resample a total or an average by how the source's ticks overlap the target's.

        Time is cut at every edge of either grid, so that each piece lies in one tick of each.
        """
        field, grids = self.field, self.grids
        source, target = grids.source_edges, grids.edges
        covered_edges = grids.covered_edges
        cuts = np.union1d(source, covered_edges)
        cuts = cuts[(cuts >= covered_edges[0]) & (cuts <= covered_edges[-1])]
        starts, ends = cuts[:-1], cuts[1:]
        source_ticks = np.searchsorted(source, starts, side="right") - 1
        target_ticks = np.searchsorted(target, starts, side="right") - 1
        early, late = source_ticks < 0, source_ticks >= values.shape[1]
        blank = self._check_boundaries(
            early, late, np.where(late, ends, starts), source, len(values)
        )
        source_ticks = np.clip(source_ticks, 0, values.shape[1] - 1)
        pieces = _set_missing(values[:, source_ticks], blank)
        if field.aggregates:
            return self._aggregate(pieces, target_ticks)

        first_pieces = np.searchsorted(target_ticks, np.arange(len(grids.stamps)))
        rate_clock = grids.source if field.given == "average" else grids.target
        lengths = rate_clock.lengths(starts, ends, field.period)
        covered = np.add.reduceat(lengths, first_pieces)
        if field.given == "total":
            amounts = pieces * ((ends - starts) / np.diff(source)[source_ticks])
            if field.method == "monotone":
                amounts = np.where(early | late, amounts, _share_smoothly(values, source, cuts))
        elif field.wanted == "average":
            amounts = pieces * (lengths / covered[target_ticks])
        else:
            amounts = pieces * lengths
        sums: Column = np.add.reduceat(amounts, first_pieces, axis=1)
        if field.wanted == "cumulative":
            running = np.cumsum(sums, axis=1)
            at_end = grids.target.stamps_end or grids.target.names_periods
            return running if at_end else _prepend_zero(running[:, :-1])
        if field.given == "total" and field.wanted == "average":
            return sums / covered
        return sums

    def _aggregate(self, values: Column, ticks: Indices, blank: Mask | None = None) -> Column:
        """Aggregate the values in each target tick. `ticks` says which tick each value is in.

        A tick that `blank` marks will be left missing, so it may be empty.
        """
        field, grids = self.field, self.grids
        inside = (ticks >= 0) & (ticks < len(grids.stamps))
        counts = np.bincount(ticks[inside], minlength=len(grids.stamps))
        empty = counts == 0
        is_excused = blank is not None and field.max_gap is not None and blank[empty].all()
        if empty.all() or (empty.any() and grids.gaps == "error" and not is_excused):
            raise invalid(
                f'"{field.source}" has no value in the tick stamped '
                f"{grids.target.show(grids.stamps[counts.argmin()])} to take the {field.method} of",
                f'interpolate instead, with <field name="{field.name}" method="linear"/>, '
                'or set gaps="zero" or "missing" on the link',
            )
        starts = np.cumsum(counts) - counts
        aggregates = aggregate_groups(values[:, inside], starts[~empty], field.method)
        if not empty.any():
            return aggregates
        note = f'ticks with no "{field.source}" were taken as {grids.gaps}'
        self._count(note, 0 if is_excused else len(values) * int(empty.sum()))
        # An empty tick first takes a neighbour's aggregate, which is then overwritten.
        by_tick = aggregates[:, np.maximum(np.cumsum(~empty) - 1, 0)]
        if grids.gaps == "zero" and by_tick.dtype.kind in "iuf":
            return np.where(empty, 0, by_tick)
        return _set_missing(by_tick, empty)

    def _windows(self, values: Column) -> Column:
        """Aggregate over a sliding window that ends at each stamp, or that lies around it."""
        field, grids = self.field, self.grids
        row_count = values.shape[1]
        starts, stops, early, late = self._window_rows(row_count)
        blank = self._check_boundaries(early, late, grids.stamps, grids.positions, len(values))
        starts, stops = np.clip(starts, 0, row_count), np.clip(stops, 0, row_count)
        empty = (starts >= stops) & ~blank
        if empty.any():
            stamp = grids.target.show(grids.stamps[empty.argmax()])
            raise invalid(f'the window at {stamp} holds no "{field.source}"', "widen the window")
        weighted = field.given == "average" and field.method == "mean"
        weights = np.diff(grids.source_edges) if weighted else np.ones(row_count)
        # reduceat reduces from each bound to the next, so every second result is a window's.
        # The padding lets a window stop after the last row.
        bounds = np.column_stack([starts, stops]).ravel()
        padded = np.pad(values * weights, ((0, 0), (0, 1)))
        combine = {"min": np.minimum, "max": np.maximum}.get(field.method, np.add)
        result = combine.reduceat(padded, bounds, axis=1)[:, ::2]
        if field.method == "mean":
            result = result / np.add.reduceat(np.append(weights, 1), bounds)[::2]
        return _set_missing(result, blank)

    def _window_rows(self, row_count: int) -> tuple[Indices, Indices, Mask, Mask]:
        """Return where each window's rows start and stop, and which windows are early and late.

        An early or late window reaches outside the source. For a regular source, a window is a
        fixed number of rows.
        """
        field, grids = self.field, self.grids
        window, tick = field.window or 0, grids.source.tick
        if field.source_covers_tick:
            known, wanted = grids.source_edges[1:], grids.edges[1:]
        else:
            known, wanted = grids.positions, grids.stamps
        if tick is None:
            ends = wanted + window / 2 if field.centred else wanted
            starts = np.searchsorted(known, ends - window, side="right")
            stops = np.searchsorted(known, ends, side="right")
            return starts, stops, ends - window < known[0], ends > known[-1]
        if field.source_covers_tick and not np.isin(wanted[wanted <= known[-1]], known).all():
            raise invalid(
                "a window must end where one of the source's ticks ends", "change the target's tick"
            )
        size = round(window / tick)
        stops = np.searchsorted(known, wanted, side="right")
        if field.centred:
            stops += (size - 1) // 2
        starts = stops - size
        return starts, stops, starts < 0, (stops > row_count) | (wanted > known[-1])


def _share_smoothly(totals: Floats, edges: Floats, cuts: Floats) -> Column:
    """Share totals among the pieces between `cuts`, along a curve through their running sum.

    The pieces of each tick still add up to its total.
    """
    running = _prepend_zero(np.cumsum(totals, axis=1))
    return np.diff(interpolate(edges, running, np.clip(cuts, edges[0], edges[-1]), "monotone"))


def _prepend_zero(values: Column) -> Column:
    return np.pad(values, ((0, 0), (1, 0)))


def _set_missing(values: Column, blank: Mask) -> Column:
    """Put the missing value of the array's type wherever `blank` is true."""
    if not blank.any():
        return values
    missing_by_kind: dict[str, object] = {"U": "", "M": np.datetime64("NaT", "us")}
    return np.where(blank, missing_by_kind.get(values.dtype.kind, np.nan), values)  # type: ignore[call-overload,no-any-return]
