"""The box, its faces and the uniform grid on it. Array axes are always in the order x, y, z."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError

AXES = "xyz"
LENGTHS = (1e-15, 1e15)  # the sixth power of a spacing must stay far from overflow and underflow

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Block = tuple[slice, ...]
"""A range of node indices along each axis."""
Point = tuple[float, ...]
GridSize = int | str | Sequence[int]
"""Intervals along each axis: 64, (96, 64) or "96x64"."""


def shape_of(block: Block) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in block)


def overlap(first: Block, second: Block) -> Block:
    """The nodes in both blocks; an empty block if there are none."""
    starts = [max(a.start, b.start) for a, b in zip(first, second, strict=True)]
    return tuple(slice(s, max(s, min(a.stop, b.stop))) for s, a, b in zip(starts, first, second, strict=True))


def within(part: Block, whole: Block) -> Block:
    """The index of `part` in an array that holds `whole`."""
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(part, whole, strict=True))


def spread(values: Array, axis: int, ndim: int) -> Array:
    """A vector shaped to broadcast along one axis of an array."""
    return values.reshape([-1 if other == axis else 1 for other in range(ndim)])


class Face(NamedTuple):
    """The face normal to `axis`, at its low end (side 0) or its high end (side 1)."""

    axis: int
    side: int

    @property
    def name(self) -> str:
        return AXES[self.axis] + ("min", "max")[self.side]

    @property
    def outward(self) -> int:
        return 2 * self.side - 1


class End(Enum):
    """How the grid ends at a face. The two ends of an axis decide its transform."""

    FIXED = "fixed"
    MIRROR = "mirror"
    PERIODIC = "periodic"


def interval(name: str, ends: object) -> tuple[float, float]:
    """Check a pair (low, high)."""
    pair = list(ends) if isinstance(ends, list | tuple | np.ndarray) else []
    if len(pair) != 2 or not all(isinstance(end, Real) and math.isfinite(end) for end in pair):
        raise InputError(f"{name} must be two finite numbers, low and high, with decimal points; got {ends!r}")
    if pair[0] >= pair[1]:
        raise InputError(f"{name} must run from low to high; got {ends!r}")
    return float(pair[0]), float(pair[1])


@dataclass(frozen=True)
class Box:
    """An interval, a rectangle or a cuboid: `Box(x=(0, 1), y=(0, 2))`."""

    x: tuple[float, float]
    y: tuple[float, float] | None = None
    z: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if self.y is None and self.z is not None:
            raise InputError("a box with z needs y as well")
        for name in AXES[: self.ndim]:
            low, high = interval(name, getattr(self, name))
            if not LENGTHS[0] <= high - low <= LENGTHS[1]:
                raise InputError(f"the box is {high - low:g} long in {name}; choose units that put it in {LENGTHS}")
            object.__setattr__(self, name, (low, high))

    @property
    def ndim(self) -> int:
        return 1 + (self.y is not None) + (self.z is not None)

    @property
    def bounds(self) -> tuple[tuple[float, float], ...]:
        return tuple(getattr(self, name) for name in AXES[: self.ndim])

    def require(self, point: Sequence[float], what: str) -> None:
        """Refuse a point that is not in the box, up to rounding."""
        if len(point) != self.ndim:
            raise InputError(f"{what} {tuple(point)} needs {self.ndim} coordinates, one for each axis of the box")
        for name, value, (low, high) in zip(AXES, point, self.bounds, strict=False):
            slack = 1e-12 * (high - low)
            if not low - slack <= value <= high + slack:
                raise InputError(f"{what} {tuple(point)} is outside the box, where {name} is in [{low:g}, {high:g}]")


def faces_of(ndim: int) -> list[Face]:
    return [Face(axis, side) for axis in range(ndim) for side in (0, 1)]


def read_intervals(size: GridSize, ndim: int) -> tuple[int, ...]:
    """The number of intervals along each axis."""
    counts = list(size) if isinstance(size, list | tuple | np.ndarray) else re.split(r"[xX×]", str(size))
    whole = [str(count).strip().removesuffix(".0") for count in counts]
    if not all(re.fullmatch(r"[0-9]{1,10}", count) for count in whole) or isinstance(size, bool):
        raise InputError(f"the grid must be whole numbers of intervals, such as 64 or 96x64; got {size!r}")
    if len(whole) == 1 and (isinstance(size, Integral) or not isinstance(size, list | tuple) or ndim == 1):
        whole *= ndim
    if len(whole) != ndim:
        raise InputError(f"the grid {size!r} has {len(whole)} sizes, but the box has {ndim} axes")
    return tuple(int(count) for count in whole)


@dataclass(frozen=True)
class Grid:
    """Nodes 0 … N along each axis of a box, boundaries included."""

    box: Box
    intervals: tuple[int, ...]
    ends: tuple[tuple[End, End], ...]

    @property
    def ndim(self) -> int:
        return len(self.intervals)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(n + 1 for n in self.intervals)

    @property
    def whole(self) -> Block:
        return tuple(slice(0, n) for n in self.shape)

    @cached_property
    def spacing(self) -> tuple[float, ...]:
        return tuple((high - low) / n for (low, high), n in zip(self.box.bounds, self.intervals, strict=True))

    def faces(self, end: End = End.FIXED) -> list[Face]:
        return [face for face in faces_of(self.ndim) if self.ends[face.axis][face.side] is end]

    def nodes(self, axis: int, part: slice) -> Array:
        """Coordinates along one axis. The last node is the box's bound exactly."""
        (low, high), n = self.box.bounds[axis], self.intervals[axis]
        index = np.arange(part.start, part.stop)
        return np.where(index == n, high, low + (high - low) * (index / n))

    def coordinates(self, block: Block) -> tuple[Array, ...]:
        """The coordinates of a block, shaped to broadcast against each other."""
        return tuple(spread(self.nodes(axis, part), axis, self.ndim) for axis, part in enumerate(block))

    def point(self, index: Sequence[int]) -> tuple[float, ...]:
        return tuple(float(self.nodes(axis, slice(i, i + 1))[0]) for axis, i in enumerate(index))

    def position(self, axis: int, coordinate: Array | float) -> Array:
        """A coordinate in units of the node index; one that is a node up to rounding becomes that node."""
        low, high = self.box.bounds[axis]
        position = np.atleast_1d((coordinate - low) / (high - low)) * self.intervals[axis]
        return np.where(np.abs(position - np.round(position)) < 1e-10, np.round(position), position)

    def on(self, block: Block, *faces: Face, depth: int = 0) -> Block:
        """`block`, with its range normal to each face replaced by the layer `depth` nodes inside that face."""
        layers = {face.axis: face.side * self.intervals[face.axis] - face.outward * depth for face in faces}
        return tuple(slice(layers[a], layers[a] + 1) if a in layers else part for a, part in enumerate(block))


def describe_point(point: Sequence[float]) -> str:
    return ", ".join(f"{name} = {describe_coordinate(value)}" for name, value in zip(AXES, point, strict=False))


def describe_coordinate(value: float) -> str:
    """Those of a map projection need their last digits."""
    return f"{value:.10g}" if abs(value) >= 1e4 else f"{value:.6g}"
