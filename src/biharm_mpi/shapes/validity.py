"""Whether rings leave a proper plate. Each error names the place."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import shapely

from ..data.grid import Array, describe_point
from ..errors import InputError
from .figures import Ring

ELLIPSE_SIDES = 512
"""The sides of the polygon that stands for an ellipse here. It strays from a circle by 2e-5 of the radius."""


def require_valid(rings: Sequence[Ring], names: Sequence[str], contact_distance: float) -> None:
    """Refuse rings that cross or touch, and rings that nest without taking turns as plate and as opening."""
    polygons = np.array([shapely.Polygon(_polygon_vertices(ring)) for ring in rings])
    is_opening = np.array([ring.inner for ring in rings])
    _refuse_self_crossing(polygons, names)
    curves = shapely.get_exterior_ring(polygons)
    shapely.prepare([curves, polygons])
    _refuse_contact(curves, is_opening, names, contact_distance)
    _refuse_wrong_nesting(polygons, curves, is_opening, names)


def _polygon_vertices(ring: Ring) -> Array:
    """Return the vertices of a polygon, or of one that is inscribed in an ellipse."""
    if ring.radii is None:
        return ring.vertices
    angles = np.arange(ELLIPSE_SIDES)[:, None] * (2 * np.pi / ELLIPSE_SIDES)
    return ring.vertices + ring.radii * np.hstack([np.cos(angles), np.sin(angles)])


def _refuse_self_crossing(polygons: np.ndarray, names: Sequence[str]) -> None:
    invalid = np.flatnonzero(~shapely.is_valid(polygons))
    if len(invalid) == 0:
        return
    index = invalid[0]
    message = f"{names[index]} crosses or touches itself"
    # Shapely gives the place only in its text, as in "Self-intersection[0.5 0.5]".
    place = re.search(r"\[(\S+) (\S+)\]", shapely.is_valid_reason(polygons[index]))
    if place:
        message += f" at {describe_point([float(value) for value in place.groups()])}"
    raise InputError(message)


def _refuse_contact(curves: np.ndarray, is_opening: np.ndarray, names: Sequence[str], distance: float) -> None:
    """Refuse two rings that come within `distance` of each other."""
    pairs = shapely.STRtree(curves).query(curves, "dwithin", distance)
    distinct_pairs = pairs.T[pairs[0] < pairs[1]]
    if len(distinct_pairs) == 0:
        return
    first, second = distinct_pairs[0]
    place = describe_point(shapely.shortest_line(curves[first], curves[second]).coords[0])
    if is_opening[first] == is_opening[second]:
        raise InputError(f"{names[first]} and {names[second]} overlap or touch at {place}; join them into one")
    opening, piece = (first, second) if is_opening[first] else (second, first)
    raise InputError(
        f"{names[opening]} does not lie inside {names[piece]}: they meet at {place}. "
        "Draw a notch as part of the outline"
    )


def _refuse_wrong_nesting(
    polygons: np.ndarray, curves: np.ndarray, is_opening: np.ndarray, names: Sequence[str]
) -> None:
    """Refuse an opening that is not in the plate, and a piece of plate that is.

    No two rings meet, so one point of a ring tells which others it lies in. The number of pieces around it, less the
    number of openings around it, is how many layers of plate there are. An opening needs one, and a piece none.
    """
    first_points = shapely.get_point(curves, 0)
    pairs = shapely.STRtree(first_points).query(polygons, "contains_properly")
    outer, inner = pairs[:, pairs[0] != pairs[1]]
    layers = np.bincount(inner, weights=np.where(is_opening[outer], -1.0, 1.0), minlength=len(polygons))
    wrong = np.flatnonzero(layers != np.where(is_opening, 1, 0))
    if len(wrong) == 0:
        return

    largest = wrong[np.argmax(shapely.area(polygons[wrong]))]
    place = describe_point(first_points[largest].coords[0])
    around = outer[inner == largest]
    if len(around) == 0:
        raise InputError(f"{names[largest]}, which passes through {place}, lies outside the plate")
    nearest = around[np.argmin(shapely.area(polygons[around]))]
    raise InputError(f"{names[largest]} and {names[nearest]} overlap: the first lies inside the second, at {place}")
