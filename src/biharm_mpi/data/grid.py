"""The box, its faces and the uniform grid on it. Array axes are always in the order x, y, z."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError

AXES = "xyz"
REAL_KINDS = "biuf"  # the kinds of NumPy dtype that hold real numbers: booleans, integers and floats

# The lengths that a box may have. The sixth power of a spacing must stay far from overflow and underflow.
SHORTEST_SIDE = 1e-15
LONGEST_SIDE = 1e15

# These allow for the rounding of a computed coordinate, and are far below any distance that a grid resolves.
BOX_TOLERANCE = 1e-12  # of a side: a point that is this far outside the box still counts as inside
NODE_TOLERANCE = 1e-10  # of an interval: a point that is this near to a node counts as that node

LARGE_COORDINATE = 1e4  # from here on a coordinate may be a map projection's, and is printed with more digits
SHOWN_DECIMALS = 12  # of a coordinate that a message converts; the conversion's rounding comes after them

LONGITUDES = (-360, 540)  # Maps start at −180 or at 0, and may run on past the end of their turn.
LATITUDES = (-90, 90)

_SHOWN_UNITS: ContextVar[Sequence[float]] = ContextVar("shown_units", default=(1.0, 1.0, 1.0))

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Block = tuple[slice, ...]
"""A range of node indices along each axis."""
Point = tuple[float, ...]
GridSize = int | str | Sequence[int]
"""Intervals along each axis: 64, (96, 64) or "96x64"."""


def shape_of(block: Block) -> tuple[int, ...]:
    """Return the number of nodes along each axis of a block."""
    return tuple(part.stop - part.start for part in block)


def overlap(first: Block, second: Block) -> Block:
    """Return the nodes that are in both blocks, or an empty block if there are none."""
    common = []
    for one, other in zip(first, second, strict=True):
        start = max(one.start, other.start)
        stop = min(one.stop, other.stop)
        common.append(slice(start, max(start, stop)))
    return tuple(common)


def within(part: Block, whole: Block) -> Block:
    """Return the index of `part` in an array that holds `whole`."""
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(part, whole, strict=True))


def offset_into(index: Block, whole: Block) -> Block:
    """Return the nodes that `index` selects from an array that holds `whole`. This is the inverse of `within`."""
    return tuple(slice(b.start + a.start, b.start + a.stop) for a, b in zip(index, whole, strict=True))


def widened(block: Block, margin: int) -> Block:
    """Return a block with `margin` more nodes at both ends of each axis. It may reach beyond the grid."""
    return tuple(slice(part.start - margin, part.stop + margin) for part in block)


def spread(values: Array, axis: int, ndim: int) -> Array:
    """Reshape a vector so that it broadcasts along one axis of an array with `ndim` axes."""
    return values.reshape([-1 if other == axis else 1 for other in range(ndim)])


class Face(NamedTuple):
    """The face normal to `axis`, at its low end (side 0) or its high end (side 1)."""

    axis: int
    side: int

    @property
    def name(self) -> str:
        """The name that the user knows, such as "xmin"."""
        return AXES[self.axis] + ("min", "max")[self.side]

    @property
    def outward(self) -> int:
        """The sign of the outward normal along the face's axis."""
        return 1 if self.side == 1 else -1


class End(Enum):
    """How the grid ends at a face. The two ends of an axis decide its transform."""

    FIXED = "fixed"
    MIRROR = "mirror"
    PERIODIC = "periodic"


def interval(name: str, ends: object) -> tuple[float, float]:
    """Return `ends` as a pair (low, high) of floats, or raise InputError."""
    pair = list(ends) if isinstance(ends, list | tuple | np.ndarray) else []
    if len(pair) != 2 or not all(isinstance(end, Real) and math.isfinite(end) for end in pair):
        raise InputError(f"{name} must be two finite numbers, low and high, with decimal points; got {ends!r}")
    low, high = pair
    if low >= high:
        raise InputError(f"{name} must run from low to high; got {ends!r}")
    return float(low), float(high)


@dataclass(frozen=True)
class Box:
    """An interval, a rectangle or a cuboid, with its sides along the axes.

    A box cannot be changed once it is made. Nothing about it is collective.

    Parameters
    ----------
    x
        The low and the high end along x. It is kept as an attribute, a pair of floats, and so are `y` and `z`.
    y
        The ends along y, for a box in two or three dimensions.
    z
        The ends along z, for a box in three dimensions.

    Raises
    ------
    InputError
        If a pair is not two finite numbers from low to high, if a side is shorter than 1e-15 or longer than 1e15, or
        if `z` is given without `y`.

    Examples
    --------
    >>> box = Box(x=(0, 1), y=(0, 2))
    >>> box.ndim
    2
    >>> box.bounds
    ((0.0, 1.0), (0.0, 2.0))
    """

    x: tuple[float, float]
    y: tuple[float, float] | None = None
    z: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if self.y is None and self.z is not None:
            raise InputError("a box with z needs y as well")
        for name in AXES[: self.ndim]:
            low, high = interval(name, getattr(self, name))
            length = high - low
            if not SHORTEST_SIDE <= length <= LONGEST_SIDE:
                allowed = (SHORTEST_SIDE, LONGEST_SIDE)
                raise InputError(f"the box is {length:g} long in {name}; choose units that put it in {allowed}")
            object.__setattr__(self, name, (low, high))

    @property
    def ndim(self) -> int:
        """The number of axes: 1, 2 or 3."""
        if self.y is None:
            return 1
        if self.z is None:
            return 2
        return 3

    @property
    def bounds(self) -> tuple[tuple[float, float], ...]:
        """The pair (low, high) for each axis of the box, in the order x, y, z."""
        return tuple(getattr(self, name) for name in AXES[: self.ndim])

    def require(self, point: Sequence[float], what: str) -> None:
        """Check that a point lies in the box, up to rounding. This is not collective.

        Parameters
        ----------
        point
            One coordinate for each axis of the box.
        what
            The words for the point in the error's message, such as "the probe".

        Raises
        ------
        InputError
            If the point has the wrong number of coordinates, or lies outside the box.

        Examples
        --------
        >>> try:
        ...     Box(x=(0, 1)).require([2], "the probe")
        ... except InputError as error:
        ...     print(error)
        the probe (2,) is outside the box, where x is in [0, 1]
        """
        if len(point) != self.ndim:
            raise InputError(f"{what} {tuple(point)} needs {self.ndim} coordinates, one for each axis of the box")
        for axis, (low, high) in enumerate(self.bounds):
            slack = BOX_TOLERANCE * (high - low)
            if not low - slack <= point[axis] <= high + slack:
                extent = f"[{shown_coordinate(axis, low):g}, {shown_coordinate(axis, high):g}]"
                raise InputError(f"{what} {shown_point(point)} is outside the box, where {AXES[axis]} is in {extent}")


def faces_of(ndim: int) -> list[Face]:
    """Return all faces of a box, in the order xmin, xmax, ymin and so on."""
    return [Face(axis, side) for axis in range(ndim) for side in (0, 1)]


def read_intervals(size: GridSize, ndim: int) -> tuple[int, ...]:
    """Return the number of intervals along each axis. A single number stands for all axes, unless it is in a list."""
    entries = list(size) if isinstance(size, list | tuple | np.ndarray) else re.split(r"[xX×]", str(size))
    counts = [str(entry).strip().removesuffix(".0") for entry in entries]
    if not all(re.fullmatch(r"[0-9]{1,10}", count) for count in counts):
        raise InputError(f"the grid must be whole numbers of intervals, such as 64 or 96x64; got {size!r}")
    if len(counts) == 1 and not isinstance(size, list | tuple):
        counts *= ndim
    if len(counts) != ndim:
        raise InputError(f"the grid {size!r} has {len(counts)} sizes, but the box has {ndim} axes")
    return tuple(int(count) for count in counts)


@dataclass(frozen=True)
class Grid:
    """Nodes 0 … N along each axis of a box, boundaries included."""

    box: Box
    intervals: tuple[int, ...]
    ends: tuple[tuple[End, End], ...]

    @cached_property
    def ndim(self) -> int:
        return len(self.intervals)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The number of nodes along each axis."""
        return tuple(n + 1 for n in self.intervals)

    @cached_property
    def whole(self) -> Block:
        """The block of all nodes."""
        return tuple(slice(0, n) for n in self.shape)

    @cached_property
    def spacing(self) -> tuple[float, ...]:
        return tuple((high - low) / n for (low, high), n in zip(self.box.bounds, self.intervals, strict=True))

    @cached_property
    def _faces_with_ends(self) -> list[tuple[Face, End]]:
        return [(face, self.ends[face.axis][face.side]) for face in faces_of(self.ndim)]

    def faces(self, end: End = End.FIXED) -> list[Face]:
        """Return the faces at which the grid ends in this way."""
        return [face for face, its_end in self._faces_with_ends if its_end is end]

    def nodes(self, axis: int, part: slice) -> Array:
        """Return the coordinates of a range of nodes along one axis. The last node is the box's bound exactly."""
        low, high = self.box.bounds[axis]
        n = self.intervals[axis]
        index = np.arange(part.start, part.stop)
        return np.where(index == n, high, low + (high - low) * (index / n))

    def coordinates(self, block: Block) -> tuple[Array, ...]:
        """Return the coordinates of a block, shaped to broadcast against each other."""
        return tuple(spread(self.nodes(axis, part), axis, self.ndim) for axis, part in enumerate(block))

    def point(self, index: Sequence[int]) -> tuple[float, ...]:
        """Return the coordinates of the node with this index."""
        return tuple(float(self.nodes(axis, slice(i, i + 1))[0]) for axis, i in enumerate(index))

    def position(self, axis: int, coordinate: Array | float) -> Array:
        """Return a coordinate in units of the node index. One that is a node up to rounding becomes that node."""
        low, high = self.box.bounds[axis]
        position = np.atleast_1d((coordinate - low) / (high - low)) * self.intervals[axis]
        nearest_node = np.round(position)
        return np.where(np.abs(position - nearest_node) < NODE_TOLERANCE, nearest_node, position)

    def on(self, block: Block, *faces: Face, depth: int = 0) -> Block:
        """Return `block`, with its range normal to each face replaced by the layer `depth` nodes inside that face."""
        parts = list(block)
        for face in faces:
            layer = depth if face.side == 0 else self.intervals[face.axis] - depth
            parts[face.axis] = slice(layer, layer + 1)
        return tuple(parts)


def could_be_degrees(bounds: Sequence[tuple[float, float]]) -> bool:
    """Return whether the extents along x and y are possible longitudes and latitudes."""
    (west, east), (south, north) = bounds
    return LONGITUDES[0] <= west and east <= LONGITUDES[1] and LATITUDES[0] <= south and north <= LATITUDES[1]


@contextmanager
def places_shown_in(units: Sequence[float]) -> Iterator[None]:
    """Let the messages that are made in this context give places in units of these lengths, one for each axis.

    So the code that finds a fault at some place need not know that the user stated the problem in degrees.
    """
    token = _SHOWN_UNITS.set(units)
    try:
        yield
    finally:
        _SHOWN_UNITS.reset(token)


def shown_coordinate(axis: int, value: float) -> float:
    """Return a coordinate in the unit in which messages give it."""
    unit = _SHOWN_UNITS.get()[axis]
    return value if unit == 1 else round(float(value) / unit, SHOWN_DECIMALS)


def shown_point(point: Sequence[float]) -> Point:
    """Return a point in the units in which messages give it."""
    return tuple(shown_coordinate(axis, value) for axis, value in enumerate(point))


def describe_point(point: Sequence[float]) -> str:
    """Return a point as messages show it: "x = 0.5, y = 1"."""
    coordinates = zip(AXES, shown_point(point), strict=False)
    return ", ".join(f"{name} = {describe_coordinate(value)}" for name, value in coordinates)


def describe_coordinate(value: float) -> str:
    """Return a coordinate as messages show it. The large coordinates of a map projection need their last digits."""
    return f"{value:.10g}" if abs(value) >= LARGE_COORDINATE else f"{value:.6g}"
