"""Regions as GeoJSON polygons, and the true areas of their overlaps."""

import importlib.util
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from splashflow.errors import Location, invalid, located, suggest
from splashflow.spec.decoding import read_bytes
from splashflow.spec.sadl import Space
from splashflow.tables.formats.json import load

_RADIUS, _FLATTENING = 6378137.0, 1 / 298.257223563  # WGS 84
_ECCENTRICITY = math.sqrt(_FLATTENING * (2 - _FLATTENING))
_LONGEST_EDGE = 0.01
"""In degrees. An edge that is straight in longitude and latitude curves when it is projected."""
_OVERLAP_TOLERANCE = 1e-3
"""The share of a region's area that may also lie in another region of the same set."""
_DEGREE_SYSTEMS = ("CRS84", "CRS83", ":4326", ":4269", ":4258")
"""How the names of the coordinate systems that use longitude and latitude end."""
_WEB_MERCATOR = (":3857", ":900913")


@dataclass(frozen=True)
class Shapes:
    """A set of regions: their names, and an array of their shapely polygons."""

    names: list[str]
    polygons: Any
    crs: str | None
    """The name of the coordinate system, or None for longitude and latitude."""

    def areas(self, polygons: Any) -> Any:
        """Return the true areas of polygons that are in this set's coordinate system."""
        import shapely

        if self.crs is None:
            polygons = shapely.transform(shapely.segmentize(polygons, _LONGEST_EDGE), _equal_area)
        return shapely.area(polygons)

    def overlaps(self, other: "Shapes") -> tuple[Any, Any, Any]:
        """Return three arrays, of each overlap's region here, region in `other`, and area."""
        import shapely

        ours, theirs = shapely.STRtree(other.polygons).query(self.polygons, predicate="intersects")
        areas = self.areas(shapely.intersection(self.polygons[ours], other.polygons[theirs]))
        return ours[areas > 0], theirs[areas > 0], areas[areas > 0]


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
        crs = str((document.get("crs") or {}).get("properties", {}).get("name", "CRS84"))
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
    if crs.endswith(_WEB_MERCATOR):
        raise invalid("Web Mercator does not keep areas", "export it in longitude and latitude")
    in_degrees = crs.endswith(_DEGREE_SYSTEMS)
    if in_degrees and not (-360 <= west <= east <= 360 and -90 <= south <= north <= 90):
        raise invalid(
            "its coordinates are not longitude and latitude", 'export it so, or name its "crs"'
        )
    return Shapes(list(parts_by_name), polygons, None if in_degrees else crs)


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
