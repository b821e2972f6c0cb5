"""Whether a problem is in degrees, and the plane on which it is then solved. Nothing here is collective."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..data.grid import LATITUDES, Array, Box
from ..errors import AccuracyWarning, InputError
from ..maps.degrees import about_meridian, mixed_units_message
from ..maps.distortion import plane_warning, require_regional
from ..maps.ellipsoid import WGS84, Ellipsoid, ellipsoid_of
from ..maps.map import MAX_OVERHANG
from ..maps.plane import FULL_TURN, LENGTHS, LocalPlane, Plane
from ..maps.raster import Raster
from ..shapes.figures import Circle, Ellipse, Figure, Polygon, as_figure, stated_unit
from ..shapes.ring import Ring
from .given_maps import GivenMap

LEAST_RADIUS = 0.01  # of a map's cell; a radius in degrees, taken for metres, is far smaller still


class Geography(NamedTuple):
    """The plane of a problem, with the warnings about it."""

    plane: Plane = LENGTHS
    warnings: Sequence[AccuracyWarning] = ()


def find_geography(box: Box | None, outline: Any, holes: Sequence[Any], maps: Sequence[GivenMap]) -> Geography:
    """Return the plane for a stated box, an outline, or the first map. It is local if an input is in degrees."""
    in_degrees = []
    if box is None and outline is None and maps:
        first = maps[0]
        box = Box(*first.raster.bounds)
        if first.raster.units == "degrees":
            in_degrees.append(first.raster)
    in_degrees += [item.raster for item in maps if _is_placed_by_degrees(item, box)]
    has_figure_in_degrees = any(stated_unit(figure) == "degrees" for figure in [outline, *holes])
    if not (in_degrees or has_figure_in_degrees) or (box is None and outline is None):
        return Geography()

    leading = None
    ellipsoid = WGS84
    if in_degrees:
        leading = in_degrees[0]
        _refuse_lengths_beside(leading, maps)
        ellipsoid = _first_named_ellipsoid(in_degrees)
        _refuse_radii_in_degrees([outline, *holes], leading, ellipsoid)
    if box is None:
        box = _extent_in_degrees(as_figure(outline), ellipsoid)
    _require_two_dimensions(box, leading)

    plane = LocalPlane(box, ellipsoid)
    require_regional(plane, leading)
    warning = plane_warning(plane, leading)
    return Geography(plane, [] if warning is None else [warning])


def _first_named_ellipsoid(rasters: Sequence[Raster]) -> Ellipsoid:
    systems = [raster.crs for raster in rasters if raster.crs]
    return ellipsoid_of(systems[0] if systems else None)


def _require_two_dimensions(box: Box, in_degrees: Raster | None) -> None:
    if box.ndim != 2:
        subject = "a figure" if in_degrees is None else in_degrees.source
        raise InputError(
            f"{subject} is in degrees, which need a 2D domain of longitudes and latitudes; this one is {box.ndim}D. "
            "Select one slice of a map, and give a profile its distances in metres"
        )


def _is_placed_by_degrees(given: GivenMap, box: Box | None) -> bool:
    """Return whether a map is in degrees, and is not just an array of nodal values for a box somewhere else."""
    if given.raster.units != "degrees":
        return False
    if box is None or not given.may_be_nodal:
        return True
    if len(given.raster.lines) != 2 or box.ndim != 2:
        return False
    raster = about_meridian(given.raster, sum(box.x) / 2)
    for line, (low, high) in zip(raster.lines, box.bounds, strict=True):
        overhang = max(line[0] - low, high - line[-1])
        if overhang > 2 * MAX_OVERHANG * np.diff(line).max():  # The map itself refuses a narrow miss.
            return False
    return True


def _refuse_lengths_beside(in_degrees: Raster, maps: Sequence[GivenMap]) -> None:
    for item in maps:
        if item.raster.units not in (None, "degrees") and not item.may_be_nodal:
            raise InputError(mixed_units_message(in_degrees.source, item.raster.source))


def _refuse_radii_in_degrees(figures: Sequence[Any], raster: Raster, ellipsoid: Ellipsoid) -> None:
    """Refuse a circle or an ellipse whose radius could be an angle, and as a length is nothing against a map's cell."""
    cell = np.diff(raster.lines[-1]).min() * ellipsoid.degree_lengths(0)[1]
    least_radius = min(LEAST_RADIUS * cell, LATITUDES[1])
    for figure in figures:
        if not isinstance(figure, Circle | Ellipse):
            continue
        (ring,) = figure.rings()
        if ring.radii is not None and max(ring.radii) < least_radius:
            raise InputError(
                f"the radius {max(ring.radii):g} looks like degrees, but a radius is in metres even where its centre "
                "is in degrees"
            )


def _extent_in_degrees(outline: Figure, ellipsoid: Ellipsoid) -> Box:
    """Return the longitudes and latitudes that an outline covers, also if it crosses the date line."""
    if isinstance(outline, Polygon):
        outline = replace(outline, coordinates="degrees")
    points = np.concatenate([_outermost_points(ring, ellipsoid) for ring in outline.rings()])
    longitudes, latitudes = points.T
    if isinstance(outline, Polygon) and np.ptp(longitudes) < FULL_TURN:  # Each side goes the short way round.
        longitudes = np.unwrap(longitudes, period=FULL_TURN)
    return Box((longitudes.min(), longitudes.max()), (latitudes.min(), latitudes.max()))


def _outermost_points(ring: Ring, ellipsoid: Ellipsoid) -> Array:
    """Return the vertices of a polygon, or two corners of the box around an ellipse, whose radii are in metres."""
    if ring.radii is None:
        return ring.vertices
    (centre,) = ring.vertices
    reach = ring.radii / np.abs(ellipsoid.degree_lengths(centre[1]))
    return np.array([centre - reach, centre + reach])
