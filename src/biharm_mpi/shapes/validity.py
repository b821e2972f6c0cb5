"""Whether rings leave a proper plate. Each error names the place."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import shapely

from ..data.grid import describe_point
from ..errors import InputError
from .ring import Ring

CHORDS_PER_ARC = 32
"""The chords that stand for each curved arc here. They stray from a circle by 2e-5 of the radius."""
NO_RING = -1


def require_valid(rings: Sequence[Ring], names: Sequence[str], contact_distance: float) -> None:
    """Refuse rings that cross or touch, and rings that nest without taking turns as plate and as opening."""
    polygons = np.array([polygon_of(ring) for ring in rings])
    is_opening = np.array([ring.inner for ring in rings])
    _refuse_self_crossing(polygons, names)
    arrangement = _Arrangement(polygons, is_opening, names)
    for ring in np.argsort(-shapely.area(polygons), kind="stable"):
        arrangement.refuse_contact(ring, contact_distance)
        arrangement.refuse_wrong_nesting(ring)


def polygon_of(ring: Ring) -> shapely.Polygon:
    """Return the inside of a ring, with chords in the place of its curves."""
    vertices, _ = ring.inscribed(CHORDS_PER_ARC)
    return shapely.Polygon(vertices)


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


class _Arrangement:
    """The rings of a plate, which are checked one at a time, from the largest down.

    Thousands of rings that overlap make millions of pairs. This order finds the fault without forming them.
    """

    def __init__(self, polygons: np.ndarray, is_opening: np.ndarray, names: Sequence[str]) -> None:
        self._polygons = polygons
        self._is_opening = is_opening
        self._names = names
        self._curves = shapely.get_exterior_ring(polygons)
        self._first_points = shapely.get_point(self._curves, 0)
        self._curve_tree = shapely.STRtree(self._curves)
        self._point_tree = shapely.STRtree(self._first_points)
        self._nearest_around = np.full(len(polygons), NO_RING)
        """For each ring, the smallest of those checked so far that lie around it."""

    def refuse_contact(self, ring: int, distance: float) -> None:
        """Refuse another ring that comes within `distance` of this one."""
        near = self._curve_tree.query(self._curves[ring], "dwithin", distance)
        others = near[near != ring]
        if len(others) == 0:
            return
        names = self._names
        first, second = sorted([ring, others.min()])
        place = describe_point(shapely.shortest_line(self._curves[first], self._curves[second]).coords[0])
        if self._is_opening[first] == self._is_opening[second]:
            raise InputError(f"{names[first]} and {names[second]} overlap or touch at {place}; join them into one")
        opening, piece = (first, second) if self._is_opening[first] else (second, first)
        raise InputError(
            f"{names[opening]} does not lie inside {names[piece]}: they meet at {place}. "
            "Draw a notch as part of the outline"
        )

    def refuse_wrong_nesting(self, ring: int) -> None:
        """Refuse an opening that is not in the plate, and a piece of plate that is. Larger rings must come first.

        This ring meets no other, so one point of another tells whether that one lies inside.
        """
        around = self._nearest_around[ring]
        is_in_plate = around != NO_RING and not self._is_opening[around]
        if is_in_plate == self._is_opening[ring]:
            inside = self._point_tree.query(self._polygons[ring], "contains_properly")
            self._nearest_around[inside] = ring
            return
        name = self._names[ring]
        place = describe_point(self._first_points[ring].coords[0])
        if around == NO_RING:
            raise InputError(f"{name}, which passes through {place}, lies outside the plate")
        raise InputError(f"{name} and {self._names[around]} overlap: the first lies inside the second, at {place}")
