"""How far the distances on a problem's plane are from those on the ground, and the command that would mend that."""

from __future__ import annotations

import shlex
from collections.abc import Sequence

import numpy as np

from ..data.grid import Array, could_be_degrees
from ..errors import AccuracyWarning, InputError
from .ellipsoid import WGS84, Ellipsoid, ellipsoid_of
from .plane import LocalPlane, turns_between
from .projections import is_geographic, name_of, to_degrees
from .raster import Raster

NOTABLE_DISTORTION = 0.05  # The deflection under a narrow load is off by up to twice as much as the lengths are.

# Beyond these, no plane with a fixed length for a degree is of any use.
POLAR_LATITUDE = 85.0
MOST_LONGITUDES = 180.0
MOST_LATITUDES = 90.0

# A projection's scale is measured in the middle of the domain and of each side, given here as shares of its extent.
# The corners of a map are mostly margin, as they are around Antarctica.
SCALE_PLACES = np.array([(0.5, 0.5), (0, 0.5), (1, 0.5), (0.5, 0), (0.5, 1)])
SCALE_STEP = 100.0  # metres; short against the Earth, and long against the rounding in a projection's formulas
SAME_RADIUS = 0.01  # The Earth's ellipsoids and spheres all have that of WGS 84 to within this share.


def require_regional(plane: LocalPlane, raster: Raster | None) -> None:
    """Refuse a domain that is polar or global. `raster` is the map whose degrees it has, unless a drawing gave them."""
    (west, east), (south, north) = plane.domain.bounds
    extent = f"longitudes from {west:g} to {east:g} and latitudes from {south:g} to {north:g}"
    subject = "the drawing" if raster is None else raster.source
    if not could_be_degrees(plane.domain.bounds):
        raise InputError(
            f"{subject} is in degrees, so the domain must be in degrees too, but it would have {extent}. "
            'If the coordinates are lengths, give them coordinates = "m" or "km"'
        )
    is_global = east - west > MOST_LONGITUDES or north - south > MOST_LATITUDES
    is_polar = max(north, -south) > POLAR_LATITUDE and plane.distortion > NOTABLE_DISTORTION
    if is_global or is_polar:
        raise InputError(
            f"{subject} is in degrees, and the domain has {extent}. That is too "
            f"{'large' if is_global else 'near to the pole'} for a plane with a fixed length for a degree. "
            f"Give a smaller domain, or project it first: {_command_for_degrees(plane, raster)}"
        )


def plane_warning(plane: LocalPlane, raster: Raster | None) -> AccuracyWarning | None:
    """Return the warning that the plane of a problem in degrees is notably distorted, if it is."""
    if plane.distortion <= NOTABLE_DISTORTION:
        return None
    message = (
        f"the problem is in degrees, and is solved on a plane that is true to scale at latitude "
        f"{plane.middle_latitude:.4g}. Towards the north and south edges, its distances are off by up to "
        f"{plane.distortion:.1%}. If the loads there matter, project it first: {_command_for_degrees(plane, raster)}"
    )
    return AccuracyWarning(message, kind="map-distortion")


def projection_warning(raster: Raster, bounds: Sequence[tuple[float, float]]) -> AccuracyWarning | None:
    """Return the warning that a raster's projection is notably out of scale within these bounds, if it is."""
    if raster.crs is None or is_geographic(raster.crs) or raster.units != "m":
        return None
    lows, highs = np.transpose(bounds)
    places = lows + SCALE_PLACES * (highs - lows)
    steps = np.array([(0, 0), (SCALE_STEP, 0), (0, SCALE_STEP)])
    degrees = to_degrees(raster.crs, places[:, None] + steps)  # indexed by the place, the step and the coordinate
    if degrees is None:
        return None
    ellipsoid = ellipsoid_of(raster.crs)
    ground_lengths = _ground_lengths(ellipsoid, degrees)
    worst = ground_lengths.flat[np.abs(ground_lengths - 1).argmax()]
    if abs(worst - 1) <= NOTABLE_DISTORTION:
        return None
    longitude, latitude = degrees[0, 0]
    command = _gdalwarp(raster, _equal_area(longitude, latitude, ellipsoid))
    message = (
        f"the scale of {name_of(raster.crs)}, the projection of {raster.source}, is {abs(worst - 1):.0%} off in the "
        f"domain: a metre of the map is as {'little' if worst < 1 else 'much'} as {worst:.2f} m on the ground. The "
        f"solver takes the map's lengths as they stand, so project it anew: {command}"
    )
    return AccuracyWarning(message, kind="map-distortion")


def _ground_lengths(ellipsoid: Ellipsoid, degrees: Array) -> Array:
    """Return the least and the largest length on the ground of a metre of the map, at each place.

    They are the singular values of the derivative of the position in space by the map's x and y.
    """
    in_space = ellipsoid.in_space(degrees[..., 0], degrees[..., 1])
    derivatives = (in_space[:, 1:] - in_space[:, :1]) / SCALE_STEP
    return np.linalg.svd(derivatives, compute_uv=False)


def _command_for_degrees(plane: LocalPlane, raster: Raster | None) -> str:
    """Return the command that projects a map or a drawing about the middle of the domain, or about its pole."""
    (west, east), (south, north) = plane.domain.bounds
    latitude = plane.middle_latitude
    surrounds_pole = east - west > MOST_LONGITUDES and south * north > 0
    if surrounds_pole:
        latitude = np.copysign(90.0, latitude)
    projection = _equal_area((west + east) / 2, latitude, plane.ellipsoid)
    if raster is None:
        return shlex.join(["ogr2ogr", "-t_srs", projection, "projected.geojson", "FILE"])
    return _gdalwarp(raster, projection)


def _equal_area(longitude: float, latitude: float, ellipsoid: Ellipsoid) -> str:
    """Return PROJ's words for Lambert's equal-area projection about a place."""
    is_earth = abs(ellipsoid.radius / WGS84.radius - 1) < SAME_RADIUS
    body = "+datum=WGS84" if is_earth else f"+R={ellipsoid.radius:.10g}"
    longitude += float(turns_between(longitude, 0))
    return f"+proj=laea +lon_0={longitude:.4g} +lat_0={latitude:.4g} {body}"


def _gdalwarp(raster: Raster, projection: str) -> str:
    words = ["gdalwarp"]
    if raster.crs is None:
        words += ["-s_srs", "EPSG:4326"]
    words += ["-t_srs", projection, "-r", "cubic", raster.source if raster.is_file else "FILE", "projected.tif"]
    return shlex.join(words)
