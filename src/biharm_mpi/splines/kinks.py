"""The kink in the moment over an oblique wall or line load, which no knot line follows.

Across a line with the force r for each unit of length, the deflection has the waves r·cos(kn)/(πDk⁴), where n is the
distance from the line. The splines hold the share T(k) of each: all of the long waves, and none of those that are
shorter than two cells. So the peak of the moment is too low by about r·h/10. The waves that are missing,

    δu = r/(πD) ∫ (1 − T(k)) cos(kn)/k⁴ dk,

die away within a few cells of the line. They are added to the second and third derivatives of u. In u and its slopes
they are of the order of the splines' other errors, and are left out.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..data.functions import ZERO, Data, Pointwise
from ..data.grid import Array
from ..data.stencil import gauss_between
from ..parallel.scattered import scattered
from ..problem.loads import LineLoad, along_segment, split_loads
from ..problem.supports import LineSupport
from .space.peaks import is_oblique

if TYPE_CHECKING:
    from .system import SplineSystem

# Lengths are in cells, as wide as they are across the line.
REACH = 6  # beyond which the missing waves are below a thousandth of their peak
PROFILE_POINTS = 32 * REACH + 1
SMOOTHING = 1.5  # the width of the Gaussian that averages the force on a wall, which swings from point to point
END_FADING = 0.5  # empirical: the splines hold more of the short waves at the end of a line
MOST_LINES = 100  # those with the largest forces; each adds to the time that any moment takes to evaluate
LEAST_DEGREE = 3  # with a lower one the moments are of first order everywhere

HIGHEST_WAVENUMBER = 4 * math.pi  # from here on T is taken as zero
ALIASES = 3  # to each side, in the sums of T; their terms fall at least as the fourth power
ON_LINE = 1e-9  # of a cell: a point this near the line lies on its positive side, so that rounding does not decide


class _Kink(NamedTuple):
    """The missing waves of one straight line."""

    start: Array
    tangent: Array
    length: float
    stations: Array
    """Ascending distances from the start."""
    strengths: Array
    """r/D at the stations."""
    widths: Array
    """The width of the cells across the line, at the stations."""
    profiles: dict[int, Array]
    """The second and the third derivative of δu for n from 0 to `REACH`, where r/D and the width are 1."""


@dataclass(eq=False)
class MissingWaves(Pointwise):
    """The derivative of δu of these `orders` in x and y. Only the derivatives across each line count."""

    kinks: Sequence[_Kink]
    orders: tuple[int, ...] = (0, 0)

    def derivative(self, axis: int, order: int = 1) -> Data:
        orders = list(self.orders)
        orders[axis] += order
        return replace(self, orders=tuple(orders))

    def evaluate(self, coordinates: Sequence[Array], out: Array) -> None:
        """Add up the waves of all lines, each at the points that are near it."""
        out[...] = 0
        order = sum(self.orders)
        for kink in self.kinks:
            if order not in kink.profiles:
                continue
            x, y = (values - origin for values, origin in zip(coordinates, kink.start, strict=True))
            normal = np.array([-kink.tangent[1], kink.tangent[0]])
            along = x * kink.tangent[0] + y * kink.tangent[1]
            across = x * normal[0] + y * normal[1]
            reach = REACH * kink.widths.max()
            is_near = (np.abs(across) < reach) & (along > -reach) & (along < kink.length + reach)
            out[is_near] += np.prod(normal**self.orders) * _across_line(kink, order, along[is_near], across[is_near])


def _across_line(kink: _Kink, order: int, along: Array, across: Array) -> Array:
    """Return a derivative of δu across the line. It fades towards the line's ends, and is a half at each."""
    widths = np.interp(along, kink.stations, kink.widths)
    strengths = np.interp(along, kink.stations, kink.strengths)
    cells = across / widths
    profile = np.interp(np.abs(cells), np.linspace(0, REACH, PROFILE_POINTS), kink.profiles[order], right=0)
    side = np.where(cells < -ON_LINE, (-1) ** order, 1)
    from_end = np.minimum(along, kink.length - along) / widths
    fading = (1 + np.tanh(from_end / END_FADING)) / 2
    return np.asarray(strengths * widths ** (3 - order) * side * profile * fading)


def missing_waves(system: SplineSystem, f: Data, spring_forces: Array) -> Data:
    """Return δu for all oblique walls, and for the oblique line loads in `f`. Collective."""
    space = system.space
    plate = system.statement.plate
    if space.degree < LEAST_DEGREE:
        return ZERO
    lines: list[tuple[LineLoad | LineSupport, Array]] = []
    supports = plate.supports if plate is not None else ()
    for support, (part, own_forces) in zip(supports, system.springs.by_part(spring_forces), strict=False):
        if isinstance(support, LineSupport) and is_oblique(support):
            lines.append((support, -system.springs.gathered(part, own_forces)))
    _, loads = split_loads(f, -1.0)
    for load, factor in loads:
        if isinstance(load, LineLoad) and is_oblique(load):
            _, weights = _rule(system, load)
            lines.append((load, factor * load.force * weights))
    lines.sort(key=lambda line_and_forces: -abs(line_and_forces[1].sum()))
    kinks = [_kink_of(system, line, forces) for line, forces in lines[:MOST_LINES]]
    return MissingWaves(kinks) if kinks else ZERO


def _rule(system: SplineSystem, line: LineLoad | LineSupport) -> tuple[Array, Array]:
    """Return the points and weights that the springs of a wall have."""
    space = system.space
    return along_segment(line.start, line.end, [axis.breaks for axis in space.lines], space.degree + 1)


def _kink_of(system: SplineSystem, line: LineLoad | LineSupport, forces: Array) -> _Kink:
    """Return the missing waves of these forces at the points of `_rule`, counted as the load is. Collective."""
    space = system.space
    start = np.array(line.start)
    length = math.dist(line.start, line.end)
    tangent = (line.end - start) / length
    points, weights = _rule(system, line)
    distances = (points - start) @ tangent

    # The extent of each point's cell across the line, due to its side along x and to its side along y.
    sides = [np.diff(axis.breaks)[axis.cell_of(x)] for axis, x in zip(space.lines, points.T, strict=True)]
    extents = np.abs(tangent[::-1, None]) * sides
    widths = extents.max(axis=0)
    typical_extents = extents @ weights
    aspect = round(float(typical_extents.min() / typical_extents.max()), 1)

    middles = slice(space.degree // 2, None, space.degree + 1)  # one point in each cell
    stations = distances[middles]
    spread = SMOOTHING * (widths @ weights) / length
    kernel = np.exp(-(((stations[:, None] - distances) / spread) ** 2) / 2)
    rigidity = scattered(space.sample, system.statement.alpha, points[middles])
    strengths = kernel @ forces / (kernel @ weights) / rigidity
    smoothed_widths = kernel @ (widths * weights) / (kernel @ weights)
    strengths[~_has_plate_on_both_sides(system, points[middles], tangent, smoothed_widths)] = 0
    return _Kink(start, tangent, length, stations, strengths, smoothed_widths, _profiles(space.degree, aspect))


def _has_plate_on_both_sides(system: SplineSystem, points: Array, tangent: Array, widths: Array) -> np.ndarray:
    """Mark the points at which a line does not run along an edge, where it would leave no kink."""
    shape = system.statement.shape
    if shape is None:
        return np.ones(len(points), bool)
    aside = np.outer(widths / 4, tangent[::-1] * [-1, 1])
    return np.asarray(shape.region.encloses(points + aside) & shape.region.encloses(points - aside))


@lru_cache
def _profiles(degree: int, aspect: float) -> dict[int, Array]:
    """Tabulate the derivatives of δu. A cell's two sides reach 1 and `aspect` across the line."""
    from scipy.special import sici

    k, weights = gauss_between(np.linspace(0, HIGHEST_WAVENUMBER, 33), 6)
    missing = (1 - _held_share(k, degree, aspect)) * weights
    n = np.linspace(0, REACH, PROFILE_POINTS)
    phases = np.outer(n, k)
    # The integrals from the highest wavenumber on are known in closed form.
    sine_integral, _ = sici(HIGHEST_WAVENUMBER * n)
    sine_tail = np.pi / 2 - sine_integral
    cosine_tail = np.cos(HIGHEST_WAVENUMBER * n) / HIGHEST_WAVENUMBER - n * sine_tail
    second = -(np.cos(phases) @ (missing / k**2) + cosine_tail) / np.pi
    third = (np.sin(phases) @ (missing / k) + sine_tail) / np.pi
    return {2: second, 3: third}


def _held_share(k: Array, degree: int, aspect: float) -> Array:
    """Return T(k), the share that the wave k has in the energy of the spline that holds it and its aliases.

    Along each axis a spline's transform falls as the power degree + 1 of the wavenumber. The bending energy weights
    it by the fourth power, which is counted along the axis with the wider extent.
    """
    shifts = 2 * np.pi * np.arange(-ALIASES, ALIASES + 1)[:, None]
    along_wider = ((k / (k + shifts)) ** (2 * degree - 2)).sum(axis=0)
    narrower = max(aspect, 0.01) * k
    along_narrower = ((narrower / (narrower + shifts)) ** (2 * degree - 2)).sum(axis=0)
    return np.asarray(1 / (along_wider * along_narrower))
