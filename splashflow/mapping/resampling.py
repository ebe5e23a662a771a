"""One field's values, carried from one grid to another."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from splashflow.errors import invalid
from splashflow.mapping.fields import AGGREGATIONS, FieldMap
from splashflow.tables.series import Clock, Floats
from splashflow.tables.table import Column, is_missing

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Frame:
    """The two grids. The target's row i is stamped stamps[i], and covers edges[i] to edges[i+1]."""

    source: Clock
    target: Clock
    positions: Floats
    source_edges: Floats
    stamps: Floats
    edges: Floats


def resample(values: Column, field: FieldMap, frame: Frame, notes: Counter[str]) -> Column:
    positions, values = _without_holes(values, field, frame, notes)
    if field.given in ("total", "average"):
        return _from_ticks(values.astype(float), field, frame, notes)
    if field.method in AGGREGATIONS:
        side = "left" if frame.target.stamps_end else "right"
        ticks = np.searchsorted(frame.edges, positions, side=side) - 1  # type: ignore[call-overload]
        return _aggregate(values, ticks, field, frame)
    if field.wanted in ("instant", "cumulative"):
        return _interpolate(positions, values, frame.stamps, field, frame, notes)
    if values[0] and not is_missing(values)[0]:
        notes[f'amounts of "{field.source}" from before its first stamp were left out'] += 1
    edges = np.minimum(frame.edges, frame.positions[-1])
    amounts = np.diff(_interpolate(positions, values, edges, field, frame, notes))
    lengths = frame.target.lengths(edges, field.period)
    return amounts / lengths if field.wanted == "average" else amounts


def _without_holes(
    values: Column, field: FieldMap, frame: Frame, notes: Counter[str]
) -> tuple[Floats, Column]:
    holes, positions = is_missing(values), frame.positions
    if not holes.any() or field.missing == "keep":
        return positions, values
    if field.missing == "error" or (holes.all() and field.missing != "zero"):
        raise invalid(
            f'"{field.source}" is missing at {frame.source.show(positions[holes.argmax()])}',
            'say what to do: missing="zero", "interpolate" or "keep" on the link or its <field>',
        )
    if field.missing == "zero":
        notes[f'missing values of "{field.source}" were taken as zero'] += int(holes.sum())
        return positions, np.where(holes, 0, values)
    is_sum = field.method == "sum" or field.given in ("total", "average")
    done = "skipped" if field.method in AGGREGATIONS and not is_sum else "interpolated over"
    notes[f'missing values of "{field.source}" were {done}'] += int(holes.sum())
    known = positions[~holes], values[~holes]
    if is_sum:
        return positions, _interpolate(*known, positions, field, frame, notes)
    return known


def _from_ticks(values: Floats, field: FieldMap, frame: Frame, notes: Counter[str]) -> Column:
    """Cut time at every edge of either grid, so that each piece lies in one tick of each."""
    source, target = frame.source_edges, frame.edges
    cuts = np.union1d(source, target)
    cuts = cuts[(cuts >= target[0]) & (cuts <= min(source[-1], target[-1]))]
    rate_clock = frame.source if field.given == "average" else frame.target
    lengths = rate_clock.lengths(cuts, field.period)
    origins = np.searchsorted(source, cuts[:-1], side="right") - 1
    ticks = np.searchsorted(target, cuts[:-1], side="right") - 1
    early = origins < 0
    _at_boundary(cuts[:-1][early], source[[0, -1]], field, frame, notes)
    origins = np.maximum(origins, 0)
    pieces = np.where(early & (field.boundary == "missing"), np.nan, values[origins])
    if field.method != "overlap":
        return _aggregate(pieces, ticks, field, frame)

    count = len(frame.stamps)
    covered = np.bincount(ticks, lengths, count)
    if field.given == "total":
        amounts = np.bincount(ticks, pieces * (np.diff(cuts) / np.diff(source)[origins]), count)
    elif field.wanted == "average":
        return np.bincount(ticks, pieces * (lengths / covered[ticks]), count)
    else:
        amounts = np.bincount(ticks, pieces * lengths, count)
    if field.wanted == "cumulative":
        running = np.r_[0.0, np.cumsum(amounts)]
        return np.asarray(running[1:] if frame.target.stamps_end else running[:-1])
    return amounts / covered if field.wanted == "average" else amounts


def _aggregate(values: Column, ticks: Indices, field: FieldMap, frame: Frame) -> Column:
    inside = (ticks >= 0) & (ticks < len(frame.stamps))
    values, counts = values[inside], np.bincount(ticks[inside], minlength=len(frame.stamps))
    if not counts.all():
        raise invalid(
            f'"{field.source}" has no value in the tick stamped '
            f"{frame.target.show(frame.stamps[counts.argmin()])} to take the {field.method} of",
            'interpolate instead, with method="linear" or "previous"',
        )
    ends = np.cumsum(counts)
    if field.method in ("first", "last"):
        return values[ends - counts if field.method == "first" else ends - 1]
    combine = {"min": np.minimum, "max": np.maximum}.get(field.method, np.add)
    combined = combine.reduceat(values, ends - counts)
    return combined / counts if field.method == "mean" else combined


def _interpolate(
    known: Floats,
    values: Column,
    wanted: Floats,
    field: FieldMap,
    frame: Frame,
    notes: Counter[str],
) -> Column:
    outside = (wanted < known[0]) | (wanted > known[-1])
    _at_boundary(wanted[outside], known[[0, -1]], field, frame, notes)
    at = wanted if field.boundary == "extrapolate" else np.clip(wanted, known[0], known[-1])
    before = np.clip(np.searchsorted(known, at, side="right") - 1, 0, len(known) - 1)
    if field.method == "previous" or len(known) == 1:
        result = values[before]
    elif field.method == "nearest":
        result = values[np.searchsorted((known[1:] + known[:-1]) / 2, at)]
    else:
        curve = _spline if field.method == "cubic_spline" else _line
        result = np.where(known[before] == at, values[before], curve(known, values, at, before))
    if field.boundary == "missing" and outside.any():
        blanks = {"U": "", "M": np.datetime64("NaT", "us")}
        return np.where(outside, blanks.get(result.dtype.kind, np.nan), result)  # type: ignore[call-overload,no-any-return]
    return result


def _line(known: Floats, values: Column, at: Floats, before: Indices) -> Floats:
    left = np.minimum(before, len(known) - 2)
    share = (at - known[left]) / (known[left + 1] - known[left])
    result: Floats = values[left] + share * (values[left + 1] - values[left])
    return result


def _spline(known: Floats, values: Column, at: Floats, before: Indices) -> Floats:
    from scipy.interpolate import CubicSpline

    if not np.isfinite(values).all():
        raise invalid("a spline cannot pass through missing values", 'use missing="interpolate"')
    return np.asarray(CubicSpline(known - known[0], values, bc_type="natural")(at - known[0]))


def _at_boundary(
    outside: Floats, span: Floats, field: FieldMap, frame: Frame, notes: Counter[str]
) -> None:
    if not len(outside):
        return
    if field.boundary == "error":
        show = frame.target.show
        raise invalid(
            f'"{field.name}" is needed at {show(outside[0])}, and "{field.source}" is known only '
            f"from {show(span[0])} to {show(span[1])}",
            'say what to do: boundary="hold", "extrapolate" or "missing" on the link',
        )
    done = {"hold": "held", "extrapolate": "extrapolated", "missing": "left missing"}
    notes[f'values of "{field.name}" beyond the source were {done[field.boundary]}'] += len(outside)
