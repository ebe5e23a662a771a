"""Regions as GeoJSON polygons, and the true areas of their overlaps."""

import importlib.util
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from splashflow.errors import Location, invalid, located, suggest
from splashflow.mapping import crs
from splashflow.spec.decoding import read_bytes
from splashflow.spec.sadl import Space
from splashflow.tables.formats.json import load

_RADIUS, _FLATTENING = 6378137.0, 1 / 298.257223563  # WGS 84
_ECCENTRICITY = math.sqrt(_FLATTENING * (2 - _FLATTENING))
_LONGEST_EDGE = 0.01
"""In degrees. An edge that is straight in longitude and latitude curves when it is projected."""
_PIECES_ACROSS = 1000
"""In a projected system, how many edges of the longest kind span all the regions."""
_OVERLAP_TOLERANCE = 1e-3
"""The share of a region's area that may also lie in another region of the same set."""


@dataclass(frozen=True)
class Shapes:
    """A set of regions: their names, and an array of their shapely polygons."""

    names: list[str]
    polygons: Any
    system: Any
    """The pyproj coordinate system, or None for longitude and latitude."""
    to_equal_area: Any = None
    """Projects the points of a system that distorts areas to one that does not."""
    corrected: bool = False
    """Whether this system was once taken for a plane, and is no longer."""

    def areas(self, polygons: Any) -> Any:
        """Return the true areas of polygons that are in this set's coordinate system."""
        import shapely

        if self.system is None:
            polygons = shapely.transform(self.densified(polygons), _equal_area)
        elif self.to_equal_area:
            polygons = shapely.transform(self.densified(polygons), self.to_equal_area)
        return shapely.area(polygons)

    def densified(self, polygons: Any) -> Any:
        """Return polygons with points added along their edges, so that they can be projected."""
        import shapely

        if self.system is None:
            return shapely.segmentize(polygons, _LONGEST_EDGE)
        west, south, east, north = shapely.total_bounds(self.polygons)
        return shapely.segmentize(polygons, max(east - west, north - south) / _PIECES_ACROSS)

    def overlaps(self, other: "Shapes") -> tuple[Any, Any, Any]:
        """Return three arrays, of each overlap's region here, region in `other`, and area."""
        import shapely

        ours, theirs = shapely.STRtree(other.polygons).query(self.polygons, predicate="intersects")
        areas = self.areas(shapely.intersection(self.polygons[ours], other.polygons[theirs]))
        return ours[areas > 0], theirs[areas > 0], areas[areas > 0]


def in_one_system(source: Shapes, target: Shapes) -> tuple[Shapes, Shapes]:
    """Return two sets of regions in one coordinate system, with areas measured alike."""
    import shapely

    if source.system != target.system:
        project = crs.projection(target.system, source.system)
        polygons = shapely.transform(target.densified(target.polygons), project)
        target = replace(target, polygons=shapely.make_valid(polygons), system=source.system)
    to_equal_area = None
    if source.system is not None:
        bounds = shapely.total_bounds([*source.polygons, *target.polygons])
        to_equal_area = crs.to_equal_area(source.system, bounds)
    corrected = source.corrected or to_equal_area is not None
    source = replace(source, to_equal_area=to_equal_area, corrected=corrected)
    return source, replace(target, to_equal_area=to_equal_area)


def _equal_area(points: Any) -> Any:
    """Project degrees to metres, by Lambert's cylindrical projection of the ellipsoid."""
    sine = np.sin(np.radians(points[:, 1]))
    e = _ECCENTRICITY
    q = (1 - e**2) * (sine / (1 - (e * sine) ** 2) + np.arctanh(e * sine) / e)
    return _RADIUS * np.column_stack([np.radians(points[:, 0]), q / 2])


def read_shapes(space: Space) -> Shapes:
    """Read the regions of a <space> from its GeoJSON file."""
    with located(space.at):
        if importlib.util.find_spec("shapely") is None:
            raise invalid("polygons need shapely", "run: pip install shapely")
        path = space.resolve(space.geometry or "")
        raw = read_bytes(path)
    with located(Location(path)):
        shapes = _parse_geojson(load(raw), space.property or space.field)
        _check_disjoint(shapes)
    return shapes


def _check_disjoint(shapes: Shapes) -> None:
    left, right, areas = shapes.overlaps(shapes)
    too_large = areas > _OVERLAP_TOLERANCE * shapes.areas(shapes.polygons)[left]
    clashes = np.flatnonzero((left < right) & too_large)
    if len(clashes):
        pair = f'"{shapes.names[left[clashes[0]]]}" and "{shapes.names[right[clashes[0]]]}"'
        raise invalid(f"the regions {pair} overlap", "give each place to one region")


def _parse_geojson(document: Any, key: str) -> Shapes:
    """Return a FeatureCollection's regions. Features with the same `key` form one region."""
    import shapely

    parts_by_name: dict[str, list[Any]] = {}
    try:
        for feature in document["features"]:
            name, polygon = _parse_feature(feature, key)
            parts_by_name.setdefault(name, []).append(polygon)
        crs_name = crs.name_in(document)
        polygons = np.array([shapely.union_all(parts) for parts in parts_by_name.values()])
        west, south, east, north = shapely.total_bounds(polygons)
    except (
        KeyError,
        TypeError,
        AttributeError,
        ValueError,
        IndexError,
        shapely.errors.ShapelyError,
    ):
        raise invalid("this is not GeoJSON", "give a FeatureCollection of polygons") from None
    system = crs.look_up(crs_name)
    if system is None and not (-360 <= west <= east <= 360 and -90 <= south <= north <= 90):
        raise invalid(
            "its coordinates are not longitude and latitude", 'export it so, or name its "crs"'
        )
    corrected = system is None and not crs.is_usual(crs_name)
    return Shapes(list(parts_by_name), polygons, system, corrected=corrected)


def _parse_feature(feature: Any, key: str) -> tuple[str, Any]:
    """Return a feature's region name, which is its property `key`, and its polygon."""
    import shapely

    properties = {"id": feature.get("id"), **(feature.get("properties") or {})}
    name = properties.get(key)
    if name is None:
        remedy = f"{suggest(key, properties)} (as property= on <space>)"
        raise invalid(f'a feature has no "{key}"', remedy)
    polygon = shapely.force_2d(shapely.geometry.shape(feature["geometry"]))
    if not (polygon.is_valid and polygon.area > 0):
        message = f'"{name}" is not a sound polygon: {shapely.is_valid_reason(polygon)}'
        raise invalid(message, "repair it in a GIS")
    return str(name).strip(), polygon
