"""From one set of regions to another, by one matrix of weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from splashflow.errors import Location, Problems, invalid, located, suggest
from splashflow.mapping.fields import FieldMap
from splashflow.spec.rules import Regions
from splashflow.spec.sadl import Attribute, Layout, Space
from splashflow.tables import files
from splashflow.tables.table import Column, Table

_SLIVER = 1e-3
"""Borders that were drawn separately never quite agree."""


@dataclass(frozen=True)
class Overlaps:
    """Pairs of regions, with each pair's size. A cover is the share of a region that has pairs."""

    sources: list[str]
    targets: list[str]
    pairs: tuple[Column, Column]
    sizes: Column
    source_cover: Column
    target_cover: Column
    are_shares: bool = False


@dataclass(frozen=True)
class Regridding:
    field: str
    keys: tuple[str, ...]
    """The other fields that tell rows apart, such as the time."""
    kinds: dict[str, str]
    overlaps: Overlaps
    shares: Column
    """Of its source's total, for each pair."""
    summary: str

    def meaning(self) -> list[Any]:
        arrays = (*self.overlaps.pairs, self.overlaps.sizes, self.shares)
        rounded = [[float(f"{x:.12g}") for x in array.tolist()] for array in arrays]
        return [self.kinds, self.overlaps.sources, self.overlaps.targets, rounded]

    def __call__(self, table: Table) -> Table:
        from scipy.sparse import csr_array

        sources, targets = self.overlaps.sources, self.overlaps.targets
        codes = [np.unique(table[key], return_inverse=True)[1] for key in self.keys]
        stacked = np.column_stack([np.zeros(len(table[self.field]), dtype=int), *codes])
        _, firsts, moments = np.unique(stacked, axis=0, return_index=True, return_inverse=True)
        cells = self._regions(table) * len(firsts) + moments.ravel()
        self._check_complete(cells, table, firsts)
        order, (of_source, of_target) = np.argsort(cells), self.overlaps.pairs
        sizes = self.overlaps.sizes
        weights = {
            "total": self.shares,
            "average": sizes / np.bincount(of_target, sizes)[of_target],
        }
        result = {key: np.tile(table[key][firsts], len(targets)) for key in self.keys}
        result[self.field] = np.repeat(np.array(targets), len(firsts))
        for name, kind in self.kinds.items():
            matrix = csr_array(
                (weights[kind], (of_target, of_source)), (len(targets), len(sources))
            )
            result[name] = (
                matrix @ table[name][order].reshape(len(sources), -1).astype(float)
            ).ravel()
        return result

    def _regions(self, table: Table) -> Column:
        known = {name: index for index, name in enumerate(self.overlaps.sources)}
        names, places = np.unique(table[self.field].astype(str), return_inverse=True)
        if unknown := [name for name in names.tolist() if name not in known]:
            raise invalid(
                f'the region "{unknown[0]}" has no weights', suggest(unknown[0], list(known)[:200])
            )
        return np.array([known[name] for name in names.tolist()], dtype=int)[places]

    def _check_complete(self, cells: Column, table: Table, firsts: Column) -> None:
        counts = np.bincount(cells, minlength=len(self.overlaps.sources) * max(len(firsts), 1))
        if (wrong := counts != 1).any():
            region, moment = divmod(int(wrong.argmax()), max(len(firsts), 1))
            where = "".join(
                f" at {key} = {table[key][firsts[moment]]}" for key in self.keys if len(firsts)
            )
            message = (
                f'the region "{self.overlaps.sources[region]}" has {counts[wrong][0]} rows{where}'
            )
            raise invalid(message, "give each region one row, or group them first")


def plan(
    source: Layout,
    target: Layout,
    fields: Sequence[FieldMap],
    rule: Regions | None,
    problems: Problems,
) -> Regridding | None:
    given, wanted = source.space, target.space
    if rule is None and (given is None or wanted is None or _same_regions(given, wanted)):
        return None
    if given is None or wanted is None:
        raise invalid(
            "<regions> needs to know each end's regions", 'give both a <space field="...">'
        )
    rule = rule or Regions(at=wanted.at)
    overlaps = _from_table(rule) if rule.weights else _from_polygons(given, wanted)
    values = [f for f in fields if f.role == "value" and f.name != wanted.field]
    keys = [
        f.name
        for f in fields
        if f not in values or _is_key(source.fields[f.source], target.fields[f.name])
    ]
    kinds = {
        f.name: _kind(source.fields[f.source], target.fields[f.name])
        for f in values
        if f.name not in keys
    }
    _check_cover(overlaps, set(kinds.values()), rule, problems)
    of_source = overlaps.pairs[0]
    shares = overlaps.sizes / np.bincount(of_source, overlaps.sizes)[of_source]
    if rule.uncovered == "drop":
        shares = (
            shares
            * np.where(overlaps.source_cover < 1 - _SLIVER, overlaps.source_cover, 1)[of_source]
        )
    counts = f"{len(overlaps.sources)} regions to {len(overlaps.targets)}"
    parts = ", ".join(f"{name} as {kind}" for name, kind in kinds.items())
    summary = f"space: {counts}, by {rule.weights or 'area'}; {parts}"
    return Regridding(
        wanted.field, tuple(k for k in keys if k != wanted.field), kinds, overlaps, shares, summary
    )


def _same_regions(one: Space, other: Space) -> bool:
    paths = [space.resolve(space.geometry) if space.geometry else None for space in (one, other)]
    return paths[0] == paths[1] if any(paths) else one.name == other.name


def _is_key(given: Attribute, wanted: Attribute) -> bool:
    return not wanted.numeric or "key" in (given.spatial, wanted.spatial)


def _kind(given: Attribute, wanted: Attribute) -> str:
    """Rain in mm is a total over time and an average over space, so one cannot tell the other."""
    kinds = {given.spatial, wanted.spatial} - {None}
    if len(kinds) != 1:
        raise invalid(
            f'it is not clear how "{wanted.name}" behaves when regions change',
            'declare spatial="total" for what adds up, such as people, '
            '"average" for what does not, such as a temperature or a depth of rain, '
            'or "key" for what tells rows apart, such as a year',
            wanted.at,
        )
    return str(kinds.pop())


def _check_cover(overlaps: Overlaps, kinds: set[str], rule: Regions, problems: Problems) -> None:
    sides = {
        "total": (overlaps.sources, overlaps.source_cover, "lies in a target region"),
        "average": (overlaps.targets, overlaps.target_cover, "has data"),
    }
    if "average" in kinds and overlaps.are_shares:
        remedy = 'give areas or populations as weights, or kind="size" if the regions count alike'
        raise invalid(
            "an average needs weights, and shares do not say how large a region is", remedy
        )
    for kind in sorted(kinds):
        names, cover, what = sides[kind]
        if (least := cover.min()) < 1 - _SLIVER:
            message = f'only {least:.1%} of "{names[cover.argmin()]}" {what}'
            if least == 0 and (kind == "average" or rule.uncovered == "scale"):
                raise invalid(message, "remove that region, or correct the borders")
            if rule.uncovered == "error":
                remedy = 'add <regions uncovered="drop"/> to leave out the rest, or "scale" to keep totals'
                raise invalid(message, remedy)
            problems.warn(rule.at, message)


def _from_polygons(given: Space, wanted: Space) -> Overlaps:
    from splashflow.mapping.geometry import read_shapes

    if not (given.geometry and wanted.geometry):
        remedy = 'give both <space> a geometry, or add <regions weights="..."/>'
        raise invalid("nothing says how the two sets of regions overlap", remedy)
    one, other = read_shapes(given), read_shapes(wanted)
    if one.crs != other.crs:
        raise invalid("the two geometries have different coordinate systems", "export both in one")
    ours, theirs, sizes = one.overlaps(other)
    covers = (
        np.bincount(side, sizes, len(shapes.names)) / shapes.areas(shapes.polygons)
        for side, shapes in ((ours, one), (theirs, other))
    )
    return Overlaps(one.names, other.names, (ours, theirs), sizes, *covers)


def _from_table(rule: Regions) -> Overlaps:
    """A row with no target is the part of a source that lies outside all of them."""
    path = rule.resolve(rule.weights or "")
    fields = [Attribute(name=name, datatype="string") for name in ("source", "target")]
    with located(rule.at):
        table = files.read_table(
            path, Layout(attributes=(*fields, Attribute(name="weight", min=0)))
        ).table
    weights, inside = table["weight"], (table["target"] != "") & (table["weight"] > 0)
    if not inside.any() or not np.isfinite(weights).all():
        raise invalid("a weight is missing", "give every row a number", Location(path))
    sources, of_source = np.unique(table["source"], return_inverse=True)
    targets, of_target = np.unique(table["target"][inside], return_inverse=True)
    sums = np.bincount(of_source, weights)
    if rule.kind is None and (sums < 1 + _SLIVER).all() and (sums < 1 - _SLIVER).any():
        message = f'the weights of "{sources[sums.argmin()]}" add up to {sums.min():g}'
        raise invalid(
            message, 'say what they are, with kind="share" or "size" on <regions>', Location(path)
        )
    if rule.kind == "share" and (sums > 1 + _SLIVER).any():
        message = f'the shares of "{sources[sums.argmax()]}" add up to {sums.max():g}'
        raise invalid(message, "correct them", Location(path))
    are_shares = rule.kind == "share" or (rule.kind is None and np.allclose(sums, 1, atol=_SLIVER))
    whole = 1 if rule.kind == "share" else np.maximum(sums, 1e-300)
    cover = np.bincount(of_source[inside], weights[inside], len(sources)) / whole
    pairs = (of_source[inside], of_target)
    return Overlaps(
        sources.tolist(),
        targets.tolist(),
        pairs,
        weights[inside],
        cover,
        np.ones(len(targets)),
        are_shares,
    )
