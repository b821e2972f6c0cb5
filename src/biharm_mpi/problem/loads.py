"""Loads that have no values at nodes: a point, a line, and a patch with sharp edges.

Each is shared among nearby nodes by cubic interpolation weights, so that its total and its first three moments
are kept wherever it lies.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from ..data.functions import ZERO, Data, Product, Source, Sum
from ..data.grid import AXES, Array, Block, Box, End, Grid, Point, interval, spread
from ..data.parser import number
from ..data.stencil import gauss_between, lagrange_weights
from ..errors import InputError

MARGIN = 4  # nodes beyond each end that a centred stencil can reach


def read_point(values: Any, name: str) -> Point:
    return tuple(number(value, name) for value in np.ravel(values).tolist())


def read_segment(start: Any, end: Any, name: str) -> tuple[Point, Point]:
    ends = read_point(start, f"the start of {name}"), read_point(end, f"the end of {name}")
    if len(ends[0]) != 2 or len(ends[1]) != 2 or ends[0] == ends[1]:
        raise InputError(f"{name} runs between two different points x, y of a 2D plate; got {ends[0]} and {ends[1]}")
    return ends


def along_segment(
    start: Sequence[float], end: Sequence[float], cuts: Sequence[Array], count: int
) -> tuple[Array, Array]:
    """Gauss points, as rows, and weights, on each piece between the lines `cuts` of each axis."""
    origin, step = np.array(start), np.subtract(end, start)
    crossings = [(lines - origin[axis]) / step[axis] for axis, lines in enumerate(cuts) if step[axis]]
    t, weights = gauss_between(np.unique(np.clip(np.concatenate([[0, 1], *crossings]), 0, 1)), count)
    return origin + t[:, None] * step, weights * np.linalg.norm(step)


def split_loads(data: Data, factor: float = 1.0) -> tuple[Data, list[tuple[Load, float]]]:
    """The part of a right-hand side that is a function, and each load in it with its factor."""
    if isinstance(data, Load):
        return ZERO, [(data, factor)]
    if isinstance(data, Sum):
        first, second = split_loads(data.first, factor), split_loads(data.second, factor)
        return first[0] + second[0], first[1] + second[1]
    if isinstance(data, Product) and data.second.constant is not None:
        return split_loads(data.first, factor * data.second.constant)
    return data * factor, []


class Load(Source):
    """At the nodes, a product of one profile along each axis."""

    name = "a load"

    @abstractmethod
    def require_inside(self, box: Box) -> None:
        """Refuse a load that does not lie in the box."""

    @abstractmethod
    def total(self, box: Box) -> float: ...

    @abstractmethod
    def span(self, grid: Grid, axis: int) -> Array:
        """Where it begins and ends along an axis, in units of the node index."""

    @abstractmethod
    def _profile(self, grid: Grid, axis: int) -> Array:
        """Values at all nodes of an axis."""

    def derivative(self, axis: int, order: int = 1) -> Data:
        # Only a symmetry face asks, and the profiles are mirrored there already.
        return ZERO

    def fill(self, grid: Grid, block: Block, out: Array) -> None:
        profiles = [spread(self._profile(grid, axis)[part], axis, grid.ndim) for axis, part in enumerate(block)]
        np.multiply(reduce(np.multiply, [np.ones(1), *profiles[:-1]]), profiles[-1], out=out)


@dataclass(eq=False)
class PointLoad(Load):
    """`weight` times Dirac's delta at the point `at`. On a plate the weight is a force."""

    at: Sequence[float]
    weight: float = 1.0

    def __post_init__(self) -> None:
        self.at = read_point(self.at, "the place of a point load")
        self.weight = number(self.weight, "the weight of a point load")

    def require_inside(self, box: Box) -> None:
        box.require(self.at, "the point load at")

    def total(self, box: Box) -> float:
        return self.weight

    def span(self, grid: Grid, axis: int) -> Array:
        return grid.position(axis, np.full(2, self.at[axis]))

    def _profile(self, grid: Grid, axis: int) -> Array:
        position, supports = self.span(grid, axis)[:1], [end is End.FIXED for end in grid.ends[axis]]
        profile = _shared(position, np.ones(1), grid, axis, supports)
        return profile / grid.spacing[axis] * (self.weight if axis == 0 else 1)


@dataclass(eq=False)
class PatchLoad(Load):
    """`value` on a box inside the domain, and zero elsewhere. An axis left out is covered whole."""

    value: float
    x: tuple[float, float] | None = None
    y: tuple[float, float] | None = None
    z: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        self.value = number(self.value, "the value of a patch load")
        for name in AXES:
            if getattr(self, name) is not None:
                setattr(self, name, interval(f"{name} of a patch load", getattr(self, name)))

    def require_inside(self, box: Box) -> None:
        spans = self.bounds(box)
        spans += [getattr(self, name) for name in AXES[box.ndim :] if getattr(self, name)]
        for corner in zip(*spans, strict=True):
            box.require(corner, "the patch load's corner")

    def bounds(self, box: Box) -> list[tuple[float, float]]:
        return [getattr(self, name) or whole for name, whole in zip(AXES, box.bounds, strict=False)]

    def total(self, box: Box) -> float:
        return self.value * math.prod(high - low for low, high in self.bounds(box))

    def span(self, grid: Grid, axis: int) -> Array:
        return grid.position(axis, np.array(getattr(self, AXES[axis]) or grid.box.bounds[axis]))

    def _profile(self, grid: Grid, axis: int) -> Array:
        n, ends = grid.intervals[axis], grid.ends[axis]
        low, high = self.span(grid, axis)
        # A patch that covers the cells at a support has no edge there: it continues, as a smooth load would.
        fixed = [end is End.FIXED for end in ends]
        covers = [fixed[0] and low <= 0 and high >= 2, fixed[1] and high >= n and low <= n - 2]
        low, high = -2 if covers[0] else low, n + 2 if covers[1] else high
        cells = np.arange(int(np.floor(low)), int(np.ceil(high)))
        start, length = np.maximum(cells, low), np.minimum(cells + 1, high) - np.maximum(cells, low)
        gauss_points = np.concatenate([start + length * (0.5 + offset) for offset in (-(12**-0.5), 12**-0.5)])
        supports = [fixed[side] and not covers[side] for side in (0, 1)]
        return _shared(gauss_points, np.tile(length / 2, 2), grid, axis, supports) * (self.value if axis == 0 else 1)


@dataclass(eq=False)
class LineLoad(Load):
    """`force` for each unit of length, along the line from `start` to `end`."""

    start: Sequence[float]
    end: Sequence[float]
    force: float = 1.0

    def __post_init__(self) -> None:
        self.start, self.end = read_segment(self.start, self.end, "a line load")
        self.force = number(self.force, "the force of a line load")

    def require_inside(self, box: Box) -> None:
        for point in (self.start, self.end):
            box.require(point, "the line load's end")

    def total(self, box: Box) -> float:
        return self.force * math.dist(self.start, self.end)

    def span(self, grid: Grid, axis: int) -> Array:
        return grid.position(axis, np.array([self.start[axis], self.end[axis]]))

    def _profile(self, grid: Grid, axis: int) -> Array:
        """One row for each of the point loads that stand for it."""
        points, weights = along_segment(self.start, self.end, [grid.nodes(a, grid.whole[a]) for a in (0, 1)], 4)
        supports, sizes = (
            [end is End.FIXED for end in grid.ends[axis]],
            weights * self.force if axis == 0 else 1 + 0 * weights,
        )
        pairs = zip(grid.position(axis, points[:, axis])[:, None], sizes[:, None] / grid.spacing[axis], strict=True)
        return np.array([_shared(position, size, grid, axis, supports) for position, size in pairs])

    def fill(self, grid: Grid, block: Block, out: Array) -> None:
        out[...] = self._profile(grid, 0)[:, block[0]].T @ self._profile(grid, 1)[:, block[1]]


def _shared(positions: Array, weights: Array, grid: Grid, axis: int, supports: Sequence[bool]) -> Array:
    """Share weights among the nodes around their positions, and at the ends that are `supports` not beyond them."""
    n = grid.intervals[axis]
    width, first = min(4, n + 1) if any(supports) else 4, np.floor(positions).astype(np.intp) - 1
    first = np.maximum(first, 0) if supports[0] else first
    first = np.minimum(first, n + 1 - width) if supports[1] else first
    shares = np.zeros(n + 1 + 2 * MARGIN)
    nodes = MARGIN + first[:, None] + np.arange(width)
    np.add.at(shares, nodes, lagrange_weights(positions - first, width) * weights[:, None])
    profile = _folded(shares, grid.ends[axis])
    profile[np.array([0, n])[supports]] = 0  # the support carries this share; M would leak it into the box
    return profile


def _folded(shares: Array, ends: tuple[End, End]) -> Array:
    """Bring the shares beyond each end back in: wrapped on a periodic axis, and with their image at a mirror."""
    profile = shares[MARGIN:-MARGIN].copy()
    n = len(profile) - 1
    if ends[0] is End.PERIODIC:
        profile[:n] = np.bincount((np.arange(len(shares)) - MARGIN) % n, shares)
        profile[n] = profile[0]
    reach = min(MARGIN, n) + 1
    if ends[0] is End.MIRROR:
        profile[:reach] += shares[MARGIN::-1][:reach]
    if ends[1] is End.MIRROR:
        profile[::-1][:reach] += shares[-MARGIN - 1 :][:reach]
    return profile
