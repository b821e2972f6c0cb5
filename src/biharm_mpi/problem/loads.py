"""Loads that have no values at nodes: a point, a line, a patch with sharp edges, and a moment at a point.

Each force is shared among nearby nodes by cubic interpolation weights, so that its total and its first three moments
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
from .heating import Heating

STENCIL_WIDTH = 4
"""The nodes among which cubic interpolation shares a point."""
STENCIL_REACH = STENCIL_WIDTH // 2
"""A node takes a share of the points within so many cells of it."""
GHOST_NODES = 2 * STENCIL_REACH
"""The nodes beyond each end that can get a share: a patch may go on by one reach, and its stencils add another."""
LINE_GAUSS_POINTS = 4
"""Within a cell a node's bicubic weight has degree 6 along a line, which four Gauss points integrate exactly."""

POINT_MOMENT_NEEDS_SPLINES = 'only the splines take a point moment; choose the method "spline"'


def read_point(values: Any, name: str) -> Point:
    """Return the coordinates of a point as floats. A single number is a point in 1D."""
    return tuple(number(value, name) for value in np.ravel(values).tolist())


def read_segment(start: Any, end: Any, name: str) -> tuple[Point, Point]:
    """Return the two ends of a line in 2D, which must differ."""
    first = read_point(start, f"the start of {name}")
    last = read_point(end, f"the end of {name}")
    if len(first) != 2 or len(last) != 2 or first == last:
        raise InputError(f"{name} runs between two different points x, y of a 2D plate; got {first} and {last}")
    return first, last


def along_segment(
    start: Sequence[float], end: Sequence[float], cuts: Sequence[Array], count: int
) -> tuple[Array, Array]:
    """Return a quadrature rule on a segment: its points as rows, and weights that add up to the length.

    `cuts` has the coordinates of grid lines along each axis. Each piece between them gets `count` Gauss points.
    """
    origin = np.array(start)
    direction = np.subtract(end, start)
    # The segment is origin + t·direction for t in [0, 1].
    crossings = [(lines - origin[axis]) / direction[axis] for axis, lines in enumerate(cuts) if direction[axis] != 0]
    breaks = np.unique(np.clip(np.concatenate([[0, 1], *crossings]), 0, 1))
    t, weights = gauss_between(breaks, count)
    return origin + t[:, None] * direction, weights * np.linalg.norm(direction)


def split_loads(data: Data, factor: float = 1.0) -> tuple[Data, list[tuple[Load, float]]]:
    """Split `factor` times a right-hand side into the part that is a function, and its loads with a factor for each.

    Its thermal moment is in neither part.
    """
    if isinstance(data, Heating):
        return ZERO, []
    if isinstance(data, Load):
        return ZERO, [(data, factor)]
    if isinstance(data, Sum):
        first_function, first_loads = split_loads(data.first, factor)
        second_function, second_loads = split_loads(data.second, factor)
        return first_function + second_function, first_loads + second_loads
    if isinstance(data, Product) and data.second.constant is not None:
        return split_loads(data.first, factor * data.second.constant)
    return data * factor, []


class Load(Source):
    """A load whose values at the nodes are a product of one profile along each axis. No method is collective.

    The profile along x carries the load's magnitude.
    """

    name = "a load"

    @abstractmethod
    def require_inside(self, box: Box) -> None:
        """Check that the load lies in a box.

        Parameters
        ----------
        box
            The problem's box.

        Raises
        ------
        InputError
            If a part of the load is outside the box, or the load has the wrong number of coordinates.
        """

    @abstractmethod
    def total(self, box: Box) -> float:
        """Return the integral of the load over a box.

        Parameters
        ----------
        box
            The problem's box.

        Returns
        -------
        float
            The integral, which on a plate is a force. It takes no account of an outline or holes.
        """

    @abstractmethod
    def span(self, grid: Grid, axis: int) -> Array:
        """Return where the load begins and ends along an axis.

        Parameters
        ----------
        grid
            A grid on the problem's box.
        axis
            0 for x, 1 for y, or 2 for z.

        Returns
        -------
        numpy.ndarray
            The two positions, in units of the node index.
        """

    @abstractmethod
    def _profile(self, grid: Grid, axis: int) -> Array:
        """Return the load's factor at all nodes of an axis."""

    def derivative(self, axis: int, order: int = 1) -> Data:
        """Return zero. Only a symmetry face asks for a derivative, and the profiles are mirrored there already.

        Parameters
        ----------
        axis, order
            The direction and the order of the derivative.

        Returns
        -------
        Data
            The constant zero.
        """
        return ZERO

    def fill(self, grid: Grid, block: Block, out: Array) -> None:
        """Write the values that stand for the load at a block of nodes.

        Parameters
        ----------
        grid
            A grid on the problem's box.
        block
            A slice of the nodes along each axis.
        out
            The array that receives the values, in the shape of the block.
        """
        profiles = [spread(self._profile(grid, axis)[part], axis, grid.ndim) for axis, part in enumerate(block)]
        # Only the last product has the size of the block, and it goes straight into `out`.
        leading_product = reduce(np.multiply, profiles[:-1], np.ones(1))
        np.multiply(leading_product, profiles[-1], out=out)


@dataclass(eq=False)
class PointLoad(Load):
    """A load at one point: `weight` times Dirac's delta.

    Give it as the `load` of a `Plate` or the `f` of a `Problem`, alone or in a list. It need not lie on a node. On a
    symmetry face, it is the part of the force that this side of the mirror carries. In 2D the moments under it are
    unbounded, so use a `PatchLoad` where stresses matter. Neither creating it nor any of its methods is collective.

    Parameters
    ----------
    at
        The place, with one coordinate for each axis of the box.
    weight
        The integral of the load. On a plate this is a force.

    Raises
    ------
    InputError
        If a value is not a finite number.

    Examples
    --------
    A force F in the middle of a simply supported beam deflects it by FL³/48EI.

    >>> beam = Plate(Box(x=(0, 1)), rigidity=1, load=PointLoad([0.5], 48), boundary="pinned")
    >>> print(f"{solve(beam, 64).at(0.5):.2f}")
    1.00
    """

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
        position = grid.position(axis, self.at[axis])
        shares = _share_among_nodes(position, np.ones(1), grid, axis, _fixed_ends(grid, axis))
        magnitude = self.weight if axis == 0 else 1
        return shares / grid.spacing[axis] * magnitude


@dataclass(eq=False)
class PatchLoad(Load):
    """A load that is uniform on a box inside the domain, and zero elsewhere.

    Give it as the `load` of a `Plate` or the `f` of a `Problem`, alone or in a list. Its edges need not lie on grid
    lines, and it keeps its total wherever they lie. With an outline or holes, it acts on the part of it that lies on
    the plate. Neither creating it nor any of its methods is collective.

    Parameters
    ----------
    value
        The value on the patch. On a plate this is a pressure.
    x, y, z
        The patch's extent along each axis, as (low, high). An axis that is left out is covered whole.

    Raises
    ------
    InputError
        If the value is not a finite number, or an extent is not two finite numbers in ascending order.

    Examples
    --------
    >>> box = Box(x=(0, 2), y=(0, 1))
    >>> strip = PatchLoad(100, x=(0.5, 0.75))
    >>> strip.total(box)
    25.0
    >>> plate = Plate(box, rigidity=1, load=[10, strip])
    """

    value: float
    x: tuple[float, float] | None = None
    y: tuple[float, float] | None = None
    z: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        self.value = number(self.value, "the value of a patch load")
        for name in AXES:
            extent = getattr(self, name)
            if extent is not None:
                setattr(self, name, interval(f"{name} of a patch load", extent))

    def require_inside(self, box: Box) -> None:
        # An extent along an axis that the box lacks gives the corners too many coordinates, which the box refuses.
        surplus = [extent for extent in (self.x, self.y, self.z)[box.ndim :] if extent is not None]
        lowest_corner, highest_corner = zip(*self.bounds(box), *surplus, strict=True)
        for corner in (lowest_corner, highest_corner):
            box.require(corner, "the patch load's corner")

    def bounds(self, box: Box) -> list[tuple[float, float]]:
        """Return the patch's extent along each axis of a box.

        Parameters
        ----------
        box
            The problem's box, which gives the extents that were left out.

        Returns
        -------
        list of (float, float)
            The low and the high coordinate along each axis.
        """
        extents = zip((self.x, self.y, self.z), box.bounds, strict=False)
        return [whole if given is None else given for given, whole in extents]

    def total(self, box: Box) -> float:
        return self.value * math.prod(high - low for low, high in self.bounds(box))

    def span(self, grid: Grid, axis: int) -> Array:
        return grid.position(axis, np.array(self.bounds(grid.box)[axis]))

    def _profile(self, grid: Grid, axis: int) -> Array:
        last_node = grid.intervals[axis]
        low, high = self.span(grid, axis)
        is_supported = _fixed_ends(grid, axis)

        # A patch that covers the cells at a support has no edge there: it continues, as a smooth load would.
        continues_below = is_supported[0] and low <= 0 and high >= STENCIL_REACH
        continues_above = is_supported[1] and high >= last_node and low <= last_node - STENCIL_REACH
        if continues_below:
            low = -STENCIL_REACH
            is_supported[0] = False
        if continues_above:
            high = last_node + STENCIL_REACH
            is_supported[1] = False

        positions, weights = _two_point_gauss_rule(low, high)
        magnitude = self.value if axis == 0 else 1
        return _share_among_nodes(positions, weights, grid, axis, is_supported) * magnitude


@dataclass(eq=False)
class LineLoad(Load):
    """A uniform load along a straight line in 2D.

    Give it as the `load` of a `Plate` or the `f` of a `Problem`, alone or in a list. The line may run in any direction,
    and must lie wholly in the domain. Neither creating it nor any of its methods is collective.

    Parameters
    ----------
    start, end
        The two ends, each as (x, y).
    force
        The force for each unit of length.

    Raises
    ------
    InputError
        If the ends are not two different points in 2D, or a value is not a finite number.

    Examples
    --------
    >>> box = Box(x=(0, 6), y=(0, 4))
    >>> partition = LineLoad((1, 0), (4, 4), force=2e3)
    >>> partition.total(box)
    10000.0
    >>> plate = Plate(box, young=30e9, thickness=0.2, load=[5e3, partition])
    """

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
        """Return one profile, as a row, for each of the point loads that stand for the line."""
        grid_lines = [grid.nodes(along, grid.whole[along]) for along in (0, 1)]
        points, lengths = along_segment(self.start, self.end, grid_lines, LINE_GAUSS_POINTS)
        magnitudes = lengths * self.force if axis == 0 else np.ones_like(lengths)
        positions = grid.position(axis, points[:, axis])
        weights = magnitudes / grid.spacing[axis]
        is_supported = _fixed_ends(grid, axis)

        rows = []
        for position, weight in zip(positions[:, None], weights[:, None], strict=True):
            rows.append(_share_among_nodes(position, weight, grid, axis, is_supported))
        return np.array(rows)

    def fill(self, grid: Grid, block: Block, out: Array) -> None:
        along_x = self._profile(grid, 0)[:, block[0]]
        along_y = self._profile(grid, 1)[:, block[1]]
        out[...] = along_x.T @ along_y  # the sum over the point loads


@dataclass(eq=False)
class PointMoment(Load):
    """A moment at one point of a plate. The work that it does is x·u_x + y·u_y.

    Give it as the `load` of a `Plate`, alone or in a list. Only the splines take it. In 2D the slopes, moments and
    shears at the point are unbounded. Neither creating it nor any of its methods is collective.

    Parameters
    ----------
    at
        The place, with one coordinate for each axis of the box.
    x, y
        The moments that turn the plate towards a positive slope along x and along y. A beam has only x.

    Raises
    ------
    InputError
        If a value is not a finite number.

    Examples
    --------
    A moment M at the tip of a cantilever deflects it by ML²/2EI.

    >>> ends = {"xmin": "clamped", "xmax": "free"}
    >>> beam = Plate(Box(x=(0, 1)), rigidity=1, load=PointMoment([1], x=2), boundary=ends)
    >>> print(f"{solve(beam, 8).at(1):.4f}")
    1.0000
    """

    at: Sequence[float]
    x: float = 0.0
    y: float = 0.0

    def __post_init__(self) -> None:
        self.at = read_point(self.at, "the place of a point moment")
        self.x = number(self.x, "x of a point moment")
        self.y = number(self.y, "y of a point moment")

    def require_inside(self, box: Box) -> None:
        box.require(self.at, "the point moment at")
        if box.ndim == 1 and self.y != 0:
            raise InputError("a point moment on a beam has only x")

    def total(self, box: Box) -> float:
        return 0.0

    def span(self, grid: Grid, axis: int) -> Array:
        return grid.position(axis, np.full(2, self.at[axis]))

    def _profile(self, grid: Grid, axis: int) -> Array:
        raise InputError(POINT_MOMENT_NEEDS_SPLINES)


def has_point_moment(f: Data) -> bool:
    """Tell whether a right-hand side has a point moment."""
    _, loads = split_loads(f)
    return any(isinstance(load, PointMoment) for load, _ in loads)


def _fixed_ends(grid: Grid, axis: int) -> list[bool]:
    """Return whether the low end and the high end of an axis are fixed, and so neither mirrors nor periodic."""
    return [end is End.FIXED for end in grid.ends[axis]]


def _two_point_gauss_rule(low: float, high: float) -> tuple[Array, Array]:
    """Return two points and weights in each cell's part of [low, high], in units of the node index.

    The rule is exact for the cubic weights of the nodes.
    """
    cells = np.arange(int(np.floor(low)), int(np.ceil(high)))
    starts = np.maximum(cells, low)
    lengths = np.minimum(cells + 1, high) - starts
    offset = 12**-0.5  # Gauss's points on [0, 1] are 1/2 ± 1/√12
    points = np.concatenate([starts + lengths * (0.5 - offset), starts + lengths * (0.5 + offset)])
    return points, np.tile(lengths / 2, 2)


def _share_among_nodes(positions: Array, weights: Array, grid: Grid, axis: int, is_supported: Sequence[bool]) -> Array:
    """Share weights among the nodes around their positions, and return the sum at each node of the axis.

    `is_supported` has a flag for the low end and one for the high end. Near a supported end the stencils are one-sided,
    so that no share falls beyond it.
    """
    node_count = grid.intervals[axis] + 1
    width = min(STENCIL_WIDTH, node_count) if any(is_supported) else STENCIL_WIDTH
    first_nodes = np.floor(positions).astype(np.intp) - 1
    if is_supported[0]:
        first_nodes = np.maximum(first_nodes, 0)
    if is_supported[1]:
        first_nodes = np.minimum(first_nodes, node_count - width)

    padded = np.zeros(node_count + 2 * GHOST_NODES)
    stencils = GHOST_NODES + first_nodes[:, None] + np.arange(width)
    np.add.at(padded, stencils, lagrange_weights(positions - first_nodes, width) * weights[:, None])
    profile = _fold_ghost_nodes(padded, grid.ends[axis])

    # A support carries the share of its own node. The scheme's mass operator M would leak that share into the box.
    if is_supported[0]:
        profile[0] = 0
    if is_supported[1]:
        profile[-1] = 0
    return profile


def _fold_ghost_nodes(padded: Array, ends: tuple[End, End]) -> Array:
    """Bring the shares beyond each end back in: wrapped on a periodic axis, and as their image at a mirror.

    The node on a mirror is its own image, so its share is doubled.
    """
    profile = padded[GHOST_NODES:-GHOST_NODES].copy()
    intervals = len(profile) - 1
    if ends[0] is End.PERIODIC:
        wrapped_nodes = (np.arange(len(padded)) - GHOST_NODES) % intervals
        profile[:intervals] = np.bincount(wrapped_nodes, padded)
        profile[intervals] = profile[0]

    image_count = min(GHOST_NODES, intervals) + 1
    if ends[0] is End.MIRROR:
        outward_from_first = padded[GHOST_NODES::-1]
        profile[:image_count] += outward_from_first[:image_count]
    if ends[1] is End.MIRROR:
        outward_from_last = padded[-GHOST_NODES - 1 :]
        inward_from_last = profile[::-1]
        inward_from_last[:image_count] += outward_from_last[:image_count]
    return profile
