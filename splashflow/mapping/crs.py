"""The coordinate systems of GeoJSON files, through pyproj.

A system is a `pyproj.CRS`, or None for longitude and latitude. Those need no pyproj when they have
one of their usual names.
"""

import importlib.util
from collections.abc import Callable
from typing import Any

import numpy as np

from splashflow.errors import invalid
from splashflow.tables.series import Floats

Projection = Callable[[Floats], Floats]

_USUAL_DEGREE_SYSTEMS = ("CRS84", "CRS83", ":4326", ":4269", ":4258")
"""How the names end of the best known systems that use longitude and latitude."""
_DEGREES = "OGC:CRS84"
_DISTORTION = 1e-3
"""A plane serves if its scale of areas varies by no more than this share over all the regions."""
_SAMPLES_ACROSS = 9
_REMEDY = 'name it by its code, as in "EPSG:27700", or export the file in longitude and latitude'


def name_in(document: Any) -> str:
    """Return the name of a GeoJSON document's system, in any of the ways that files give it."""
    if not document.get("crs"):
        return _DEGREES
    properties = document["crs"].get("properties", {})
    if "code" in properties:
        return f"{document['crs'].get('type', 'EPSG')}:{properties['code']}"
    return str(properties.get("name") or properties.get("href") or "")


def is_usual(name: str) -> bool:
    """Return whether a name is a well known one for longitude and latitude."""
    return name.endswith(_USUAL_DEGREE_SYSTEMS)


def look_up(name: str) -> Any:
    """Return the system with this name. Refuses one that is not known."""
    if is_usual(name):
        return None
    if importlib.util.find_spec("pyproj") is None:
        raise invalid(f'the coordinate system "{name}" needs pyproj', "run: pip install pyproj")
    import pyproj

    # Files often give Esri's codes, such as 102100, as EPSG's.
    for spelling in (name, name.replace("EPSG", "ESRI")):
        try:
            system = pyproj.CRS.from_user_input(spelling).to_2d()
        except pyproj.exceptions.CRSError:
            continue
        if system.is_projected or system.is_engineering:
            return system
        if system.is_geographic and system.axis_info[0].unit_name.lower().startswith("degree"):
            return None if system.prime_meridian and not system.prime_meridian.longitude else system
        raise invalid(f'"{name}" is no system of degrees, and no map projection', _REMEDY)
    raise invalid(f'there is no coordinate system "{name}"', _REMEDY)


def projection(source: Any, target: Any) -> Projection:
    """Return a function that moves points, one in each row, from one system to another."""
    import pyproj

    try:
        transformer = pyproj.Transformer.from_crs(
            source or _DEGREES, target or _DEGREES, always_xy=True
        )
    except pyproj.exceptions.ProjError:
        message = "the two geometries have coordinate systems that cannot be converted"
        raise invalid(message, "export both in one") from None

    def project(points: Floats) -> Floats:
        projected = np.column_stack(transformer.transform(points[:, 0], points[:, 1]))
        if not np.isfinite(projected).all():
            raise invalid("some points lie outside their coordinate system", 'correct the "crs"')
        return projected

    return project


def to_equal_area(system: Any, bounds: Floats) -> Projection | None:
    """Return a projection that keeps areas, or None if the system itself does within the bounds."""
    import pyproj

    if system.is_engineering:  # A site's own grid is a plane, and is not tied to the earth.
        return None
    west, south, east, north = bounds
    x, y = np.meshgrid(
        np.linspace(west, east, _SAMPLES_ACROSS), np.linspace(south, north, _SAMPLES_ACROSS)
    )
    degrees = pyproj.Transformer.from_crs(system, _DEGREES, always_xy=True)
    longitudes, latitudes = degrees.transform(x.ravel(), y.ravel())
    # The corners of the bounds of a map of the world may lie off it.
    on_earth = np.isfinite(longitudes) & np.isfinite(latitudes)
    if not on_earth.any():
        raise invalid("the regions lie outside their coordinate system", 'correct the "crs"')
    longitudes, latitudes = longitudes[on_earth], latitudes[on_earth]
    if system.is_projected:
        scales = np.asarray(pyproj.Proj(system).get_factors(longitudes, latitudes).areal_scale)
        scales = scales[np.isfinite(scales)]
        if len(scales) and scales.max() <= (1 + _DISTORTION) * scales.min():
            return None
    middle = len(longitudes) // 2
    centred = f"+proj=laea +lon_0={longitudes[middle]} +lat_0={latitudes[middle]} +datum=WGS84"
    return projection(system, pyproj.CRS(centred))
