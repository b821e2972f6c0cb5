"""The plane on which a problem is solved, and how the places that the user states lie on it.

The solver works in lengths. A problem in degrees is solved on the equirectangular plane that is true to scale at the
middle latitude φ₀ of its domain:

    x = N(φ₀) cos φ₀ · longitude,    y = M(φ₀) · latitude,

where M and N are the ellipsoid's radii of curvature along the meridian and across it. Each axis is only scaled, so a
lattice in degrees is a lattice on the plane, and no map is resampled. Nothing here is collective.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..data.grid import Array, Box, places_shown_in
from .ellipsoid import WGS84, Ellipsoid

FULL_TURN = 360.0
DEGREE_DECIMALS = 12  # Converting to metres and back changes only later decimals, so rounding restores a stated place.
ON_BOUND_DEGREES = 1e-11  # A place this near to the domain's edge lies on it, but for that rounding.


def turns_between(longitude: ArrayLike, other: float) -> Array:
    """Return the whole turns, in degrees, that bring a longitude nearest to another one when they are added."""
    return FULL_TURN * np.round(np.subtract(other, longitude) / FULL_TURN)


class Plane:
    """The plane of a problem that is stated in lengths, whose places need no conversion.

    An array of points has the coordinates along its last axis.
    """

    def unit_length(self, axis: int) -> float:
        """Return the length on the plane of one stated unit along an axis."""
        return 1.0

    def place(self, points: ArrayLike) -> Array:
        """Return stated points as they lie on the plane."""
        return np.asarray(points, dtype=float)

    def place_along(self, axis: int, coordinates: ArrayLike) -> Array:
        """Return stated coordinates along one axis as they lie on the plane."""
        return np.asarray(coordinates, dtype=float)

    def place_box(self, box: Box) -> Box:
        """Return a stated box as it lies on the plane."""
        return box

    def stated(self, points: ArrayLike) -> Array:
        """Return points of the plane in the user's coordinates."""
        return np.asarray(points, dtype=float)

    def stated_lines(self, lines: Sequence[Array]) -> tuple[Array, ...]:
        """Return an array of coordinates for each axis of the plane in the user's coordinates."""
        return tuple(lines)

    def stated_box(self, box: Box) -> Box:
        """Return a box of the plane in the user's coordinates."""
        return box

    def in_messages(self) -> AbstractContextManager[None]:
        """Return a context in which errors and warnings give places of the plane in the user's coordinates."""
        return places_shown_in([self.unit_length(axis) for axis in range(3)])


LENGTHS = Plane()
"""The plane of every problem that is not in degrees."""


@dataclass(frozen=True)
class InDegrees(Plane):
    """Places in degrees, with longitudes that may differ from the domain's by whole turns. It does not scale them."""

    domain: Box
    """The longitudes and the latitudes that the problem covers."""

    def place(self, points: ArrayLike) -> Array:
        placed = np.array(points, dtype=float)
        if placed.shape[-1:] == (2,):  # Any other point is left for the box to refuse.
            for axis in (0, 1):
                placed[..., axis] = self.place_along(axis, placed[..., axis])
        return placed

    def place_along(self, axis: int, coordinates: ArrayLike) -> Array:
        degrees = np.asarray(coordinates, dtype=float)
        low, high = self.domain.bounds[axis]
        if axis == 0:
            degrees = degrees + turns_between(degrees, (low + high) / 2)
        for bound in (low, high):
            degrees = np.where(np.abs(degrees - bound) <= ON_BOUND_DEGREES, bound, degrees)
        return degrees * self.unit_length(axis)


@dataclass(frozen=True)
class LocalPlane(InDegrees):
    """The plane in metres of a problem that is stated in degrees."""

    ellipsoid: Ellipsoid = WGS84

    @property
    def middle_latitude(self) -> float:
        """The latitude at which the plane is true to scale."""
        south, north = self.domain.bounds[1]
        return (south + north) / 2

    @cached_property
    def _metres_per_degree(self) -> Array:
        return self.ellipsoid.degree_lengths(self.middle_latitude)

    @property
    def distortion(self) -> float:
        """The largest share by which a distance on the plane differs from that on the ground, within the domain."""
        latitudes = list(self.domain.bounds[1])
        if latitudes[0] < 0 < latitudes[1]:
            latitudes.append(0.0)  # A degree of longitude is longest on the equator.
        on_the_ground = np.array([self.ellipsoid.degree_lengths(latitude) for latitude in latitudes])
        return float(np.abs(self._metres_per_degree / on_the_ground - 1).max())

    def unit_length(self, axis: int) -> float:
        return float(self._metres_per_degree[axis]) if axis < 2 else 1.0

    def place_box(self, box: Box) -> Box:
        return Box(*(self._metres_per_degree[:, None] * box.bounds))

    def stated(self, points: ArrayLike) -> Array:
        return np.round(np.divide(points, self._metres_per_degree), DEGREE_DECIMALS)

    def stated_lines(self, lines: Sequence[Array]) -> tuple[Array, ...]:
        return tuple(np.round(line / self.unit_length(axis), DEGREE_DECIMALS) for axis, line in enumerate(lines))

    def stated_box(self, box: Box) -> Box:
        corners = np.transpose(box.bounds)
        return Box(*self.stated(corners).T)
