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
_E = math.sqrt(_FLATTENING * (2 - _FLATTENING))
_LONGEST_EDGE = 0.01
"""In degrees. An edge that is straight in longitude and latitude curves when it is projected."""


@dataclass(frozen=True)
class Shapes:
    names: list[str]
    polygons: Any
    crs: str | None
    """None for longitude and latitude."""

    def areas(self, polygons: Any) -> Any:
        import shapely

        if self.crs is None:
            polygons = shapely.transform(shapely.segmentize(polygons, _LONGEST_EDGE), _equal_area)
        return shapely.area(polygons)

    def overlaps(self, other: "Shapes") -> tuple[Any, Any, Any]:
        """Each pair that overlaps, with the area."""
        import shapely

        ours, theirs = shapely.STRtree(other.polygons).query(self.polygons, predicate="intersects")
        areas = self.areas(shapely.intersection(self.polygons[ours], other.polygons[theirs]))
        return ours[areas > 0], theirs[areas > 0], areas[areas > 0]


def _equal_area(points: Any) -> Any:
    """Lambert's cylindrical projection of the ellipsoid, in metres."""
    sine = np.sin(np.radians(points[:, 1]))
    q = (1 - _E**2) * (sine / (1 - (_E * sine) ** 2) + np.arctanh(_E * sine) / _E)
    return _RADIUS * np.column_stack([np.radians(points[:, 0]), q / 2])


def read_shapes(space: Space) -> Shapes:
    with located(space.at):
        if importlib.util.find_spec("shapely") is None:
            raise invalid("polygons need shapely", "run: pip install shapely")
        path = space.resolve(space.geometry or "")
        raw = read_bytes(path)
    with located(Location(path)):
        shapes = _shapes(load(raw), space.property or space.field)
        ours, theirs, areas = shapes.overlaps(shapes)
        if (double := (ours < theirs) & (areas > 1e-3 * shapes.areas(shapes.polygons)[ours])).any():
            pair = f'"{shapes.names[ours[double][0]]}" and "{shapes.names[theirs[double][0]]}"'
            raise invalid(f"the regions {pair} overlap", "give each place to one region")
    return shapes


def _shapes(document: Any, key: str) -> Shapes:
    import shapely

    parts: dict[str, list[Any]] = {}
    try:
        for feature in document["features"]:
            named = {"id": feature.get("id"), **(feature.get("properties") or {})}
            if named.get(key) is None:
                raise invalid(
                    f'a feature has no "{key}"', f"{suggest(key, named)} (as property= on <space>)"
                )
            polygon = shapely.force_2d(shapely.geometry.shape(feature["geometry"]))
            if not (polygon.is_valid and polygon.area > 0):
                message = (
                    f'"{named[key]}" is not a sound polygon: {shapely.is_valid_reason(polygon)}'
                )
                raise invalid(message, "repair it in a GIS")
            parts.setdefault(str(named[key]).strip(), []).append(polygon)
        crs = str((document.get("crs") or {}).get("properties", {}).get("name", "CRS84"))
        polygons = np.array([shapely.union_all(each) for each in parts.values()])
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
    in_degrees = crs.endswith(("CRS84", "CRS83", ":4326", ":4269", ":4258"))
    if crs.endswith((":3857", ":900913")):
        raise invalid("Web Mercator does not keep areas", "export it in longitude and latitude")
    if in_degrees and not (-360 <= west <= east <= 360 and -90 <= south <= north <= 90):
        raise invalid(
            "its coordinates are not longitude and latitude", 'export it so, or name its "crs"'
        )
    return Shapes(list(parts), polygons, None if in_degrees else crs)
