"""Loads that have no values at nodes: a point, and a patch with sharp edges.

Each is shared among nearby nodes by cubic interpolation weights, so that its total and its first three moments
are kept wherever it lies.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..data.functions import ZERO, Data, Source
from ..data.grid import AXES, Array, Block, Box, End, Grid, interval, spread
from ..data.parser import number
from ..data.stencil import lagrange_weights

MARGIN = 4  # nodes beyond each end that a centred stencil can reach


class Load(Source):
    """A product of one profile along each axis."""

    name = "a load"

    @abstractmethod
    def require_inside(self, box: Box) -> None:
        """Refuse a load that does not lie in the box."""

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
        self.at = tuple(number(value, "the place of a point load") for value in np.ravel(self.at).tolist())
        self.weight = number(self.weight, "the weight of a point load")

    def require_inside(self, box: Box) -> None:
        box.require(self.at, "the point load at")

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
        spans = [getattr(self, name) or whole for name, whole in zip(AXES, box.bounds, strict=False)]
        spans += [getattr(self, name) for name in AXES[box.ndim :] if getattr(self, name)]
        for corner in zip(*spans, strict=True):
            box.require(corner, "the patch load's corner")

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
