"""Convert a table from one set of regions to another, with a matrix of weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from splashflow.errors import Location, Problems, invalid, located, suggest
from splashflow.mapping.angles import Circle, mean_direction
from splashflow.mapping.fields import FieldMap
from splashflow.spec.rules import Regions
from splashflow.spec.sadl import Attribute, Layout, Space
from splashflow.tables import files
from splashflow.tables.table import Column, Table

_COVER_TOLERANCE = 1e-3
"""The share of a region that may be uncovered: borders drawn separately never quite agree."""
_MAX_SUGGESTED = 200
"""How many region names are searched for a near miss."""


@dataclass(frozen=True)
class Overlaps:
    """Which source regions overlap which target regions, and by how much."""

    sources: list[str]
    targets: list[str]
    pairs: tuple[Column, Column]
    """For each overlap, the index of its source region and that of its target region."""
    sizes: Column
    """For each overlap, its area or its weight."""
    source_cover: Column
    """For each source region, the share of it that lies in some target region."""
    target_cover: Column
    """For each target region, the share of it that lies in some source region."""
    are_shares: bool = False
    """Whether the sizes are only shares of their source regions, which cannot weight an average."""
    corrected: bool = False
    """Whether the sizes are true areas in a coordinate system that was once taken for a plane."""


@dataclass(frozen=True)
class Regridding:
    """Converts a table with a row for each source region to one with a row for each target's."""

    field: str
    """The field that names the region."""
    keys: tuple[str, ...]
    """The other fields that tell rows apart, such as the time."""
    kinds: dict[str, str]
    """For each field that is converted, whether it is a "total" or an "average" over space."""
    overlaps: Overlaps
    shares: Column
    """For each overlap, the share of its source region's total that it takes."""
    summary: str
    """The conversion, in words for the user."""
    circles: tuple[tuple[str, Circle], ...] = ()
    """The fields that are angles, each with its range in the target's unit."""

    def meaning(self) -> list[Any]:
        """Return what is hashed into the stream key, with the weights rounded to 12 digits."""
        arrays = (*self.overlaps.pairs, self.overlaps.sizes, self.shares)
        rounded = [[float(f"{x:.12g}") for x in array.tolist()] for array in arrays]
        return [self.kinds, self.overlaps.sources, self.overlaps.targets, rounded]

    def __call__(self, table: Table) -> Table:
        from scipy.sparse import csr_array

        sources, targets = self.overlaps.sources, self.overlaps.targets
        # A group is the rows that agree on all keys. The values are arranged as a matrix, with a
        # row for each source region and a column for each group.
        codes = [np.unique(table[key], return_inverse=True)[1] for key in self.keys]
        # The column of zeros makes a single group when there are no keys.
        stacked = np.column_stack([np.zeros(len(table[self.field]), dtype=int), *codes])
        _, first_rows, groups = np.unique(stacked, axis=0, return_index=True, return_inverse=True)
        cells = self._region_indices(table) * len(first_rows) + groups.ravel()
        self._check_complete(cells, table, first_rows)
        order = np.argsort(cells)

        source_index, target_index = self.overlaps.pairs
        sizes = self.overlaps.sizes
        weights = {
            "total": self.shares,
            "average": sizes / np.bincount(target_index, sizes)[target_index],
        }
        result = {key: np.tile(table[key][first_rows], len(targets)) for key in self.keys}
        result[self.field] = np.repeat(np.array(targets), len(first_rows))
        shape = (len(targets), len(sources))
        for name, kind in self.kinds.items():
            matrix = csr_array((weights[kind], (target_index, source_index)), shape)
            values = table[name][order].reshape(len(sources), -1).astype(float)
            if circle := dict(self.circles).get(name):
                result[name] = mean_direction(values, circle, matrix.dot).ravel()
            else:
                result[name] = (matrix @ values).ravel()
        return result

    def _region_indices(self, table: Table) -> Column:
        """Return the index of each row's source region."""
        known = {name: index for index, name in enumerate(self.overlaps.sources)}
        names, name_of_row = np.unique(table[self.field].astype(str), return_inverse=True)
        if unknown := [name for name in names.tolist() if name not in known]:
            raise invalid(
                f'the region "{unknown[0]}" has no weights',
                suggest(unknown[0], list(known)[:_MAX_SUGGESTED]),
            )
        return np.array([known[name] for name in names.tolist()], dtype=int)[name_of_row]

    def _check_complete(self, cells: Column, table: Table, first_rows: Column) -> None:
        """Refuse a table unless each source region has exactly one row in each group."""
        group_count = max(len(first_rows), 1)
        counts = np.bincount(cells, minlength=len(self.overlaps.sources) * group_count)
        wrong = counts != 1
        if not wrong.any():
            return
        cell = int(wrong.argmax())
        region, group = divmod(cell, group_count)
        message = f'the region "{self.overlaps.sources[region]}" has {counts[cell]} rows'
        if len(first_rows):
            for key in self.keys:
                message += f" at {key} = {table[key][first_rows[group]]}"
        raise invalid(message, "give each region one row, or group them first")


def plan_regridding(
    source: Layout,
    target: Layout,
    fields: Sequence[FieldMap],
    rule: Regions | None,
    problems: Problems,
) -> Regridding | None:
    """Return how to convert the source's regions to the target's, or None if there is no need."""
    given, wanted = source.space, target.space
    if rule is None and (given is None or wanted is None or _same_regions(given, wanted)):
        return None
    if given is None or wanted is None:
        raise invalid(
            "<regions> needs to know each end's regions", 'give both a <space field="...">'
        )
    rule = rule or Regions(at=wanted.at)
    overlaps = (
        _overlaps_from_table(rule) if rule.weights else _overlaps_from_polygons(given, wanted)
    )
    keys, kinds = [], {}
    for field in fields:
        if field.name == wanted.field:
            continue
        source_field, target_field = source.fields[field.source], target.fields[field.name]
        if field.role != "value" or _is_key(source_field, target_field):
            keys.append(field.name)
        else:
            kinds[field.name] = _spatial_kind(source_field, target_field)
    _check_cover(overlaps, set(kinds.values()), rule, problems)
    counts = f"{len(overlaps.sources)} regions to {len(overlaps.targets)}"
    parts = ", ".join(f"{name} as {kind}" for name, kind in kinds.items())
    summary = f"space: {counts}, by {rule.weights or 'area'}; {parts}"
    circles = tuple(
        (field.name, field.circle.converted(*field.convert)) for field in fields if field.circle
    )
    shares = _shares(overlaps, rule)
    return Regridding(wanted.field, tuple(keys), kinds, overlaps, shares, summary, circles)


def _shares(overlaps: Overlaps, rule: Regions) -> Column:
    """Return the share of its source region's total that each overlap takes.

    A region's shares add up to 1, unless the rule drops its uncovered part.
    """
    source_index = overlaps.pairs[0]
    shares: Column = overlaps.sizes / np.bincount(source_index, overlaps.sizes)[source_index]
    if rule.uncovered == "drop":
        kept = np.where(overlaps.source_cover < 1 - _COVER_TOLERANCE, overlaps.source_cover, 1)
        shares = shares * kept[source_index]
    return shares


def _same_regions(given: Space, wanted: Space) -> bool:
    """Compare two sets of regions by their geometry files, or by name if neither has a file."""
    if given.geometry and wanted.geometry:
        return given.resolve(given.geometry) == wanted.resolve(wanted.geometry)
    if given.geometry or wanted.geometry:
        return False
    return given.name == wanted.name


def _is_key(given: Attribute, wanted: Attribute) -> bool:
    return not wanted.numeric or "key" in (given.spatial, wanted.spatial)


def _spatial_kind(given: Attribute, wanted: Attribute) -> str:
    """Return whether a field is a "total" or an "average" over space, as its ends declare.

    The measurement method cannot tell: rain in mm is a total over time and an average over space.
    """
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
    """Refuse, or warn of, regions that are not fully covered.

    A total needs each source region covered, and an average each target region.
    """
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
        least = cover.min()
        if least < 1 - _COVER_TOLERANCE:
            message = f'only {least:.1%} of "{names[cover.argmin()]}" {what}'
            if least == 0 and (kind == "average" or rule.uncovered == "scale"):
                raise invalid(message, "remove that region, or correct the borders")
            if rule.uncovered == "error":
                remedy = 'add <regions uncovered="drop"/> to leave out the rest, or "scale" to keep totals'
                raise invalid(message, remedy)
            problems.warn(rule.at, message)


def _overlaps_from_polygons(given: Space, wanted: Space) -> Overlaps:
    from splashflow.mapping.geometry import in_one_system, read_shapes

    if not (given.geometry and wanted.geometry):
        remedy = 'give both <space> a geometry, or add <regions weights="..."/>'
        raise invalid("nothing says how the two sets of regions overlap", remedy)
    source, target = read_shapes(given), read_shapes(wanted)
    with located(wanted.at):
        source, target = in_one_system(source, target)
    source_index, target_index, sizes = source.overlaps(target)
    source_covered = np.bincount(source_index, sizes, len(source.names))
    target_covered = np.bincount(target_index, sizes, len(target.names))
    return Overlaps(
        sources=source.names,
        targets=target.names,
        pairs=(source_index, target_index),
        sizes=sizes,
        source_cover=source_covered / source.areas(source.polygons),
        target_cover=target_covered / target.areas(target.polygons),
        corrected=source.corrected,
    )


def _overlaps_from_table(rule: Regions) -> Overlaps:
    """Read the overlaps from a file with the columns source, target and weight.

    A row with no target is the part of a source region that lies outside all target regions.
    """
    path = rule.resolve(rule.weights or "")
    fields = [Attribute(name=name, datatype="string") for name in ("source", "target")]
    layout = Layout(attributes=(*fields, Attribute(name="weight", min=0)))
    with located(rule.at):
        table = files.read_table(path, layout).table
    weights = table["weight"]
    inside = (table["target"] != "") & (weights > 0)
    if not inside.any() or not np.isfinite(weights).all():
        raise invalid("a weight is missing", "give every row a number", Location(path))
    sources, source_index = np.unique(table["source"], return_inverse=True)
    targets, target_index = np.unique(table["target"][inside], return_inverse=True)
    sums = np.bincount(source_index, weights)
    _check_weight_sums(sums, sources, rule, Location(path))
    sum_to_one = np.allclose(sums, 1, atol=_COVER_TOLERANCE)
    # The floor keeps a region whose weights are all zero from dividing by zero.
    source_sizes = 1 if rule.kind == "share" else np.maximum(sums, 1e-300)
    covered = np.bincount(source_index[inside], weights[inside], len(sources))
    return Overlaps(
        sources=sources.tolist(),
        targets=targets.tolist(),
        pairs=(source_index[inside], target_index),
        sizes=weights[inside],
        source_cover=covered / source_sizes,
        target_cover=np.ones(len(targets)),
        are_shares=rule.kind == "share" or (rule.kind is None and sum_to_one),
    )


def _check_weight_sums(sums: Column, sources: Column, rule: Regions, at: Location) -> None:
    """Refuse shares that add up to more than 1, and weights that may be either shares or sizes."""
    low, high = 1 - _COVER_TOLERANCE, 1 + _COVER_TOLERANCE
    if rule.kind is None and (sums < high).all() and (sums < low).any():
        message = f'the weights of "{sources[sums.argmin()]}" add up to {sums.min():g}'
        raise invalid(message, 'say what they are, with kind="share" or "size" on <regions>', at)
    if rule.kind == "share" and (sums > high).any():
        message = f'the shares of "{sources[sums.argmax()]}" add up to {sums.max():g}'
        raise invalid(message, "correct them", at)
