"""The transform of one basis in the vector lanes, on NumPy arrays."""

from __future__ import annotations

import math

import numpy as np

from ...data.grid import Array
from ..scheme.basis import Basis
from .loops import transform_lines
from .packs import Lanes, native_lanes
from .plans import Plan, plan_of

TILE_VALUES = 2**15
"""A tile of 256 KiB stays in the second cache of any recent processor."""
FEWEST_TILE_LINES = 32
"""With fewer lines side by side, the runs in memory are too short, whatever the tile's size."""
ALIGNMENT = 64
"""Bytes. A vector that straddles two cache lines takes twice as long to load."""


class LaneTransform:
    """Does what a `Basis` does, for a length with no prime factor above 5.

    Two lines share each complex number, so each takes up the other's rounding errors. Lines of the same array must
    therefore hold values in the same units.
    """

    def __init__(self, basis: Basis, lanes: Lanes | None = None) -> None:
        self._lanes = lanes or native_lanes()
        self._length = basis.intervals + 1
        self._forward = plan_of(basis, forward=True)
        self._backward = plan_of(basis, forward=False)
        slot_count = self._forward.slot_count
        pack = 2 * len(self._lanes)
        lines = max(TILE_VALUES // slot_count, FEWEST_TILE_LINES) // pack * pack
        self._tile = _aligned_zeros(lines * slot_count)

    def compile(self) -> None:
        """Compile the loop, or read it from the cache."""
        transform_lines.compile(self._tile, self._tile, (0, 0, 0), self._forward, self._tile, self._lanes)

    def forward(self, array: Array, axis: int, out: Array | None = None) -> None:
        """Transform a contiguous array from the nodes to the modes along one axis, into `out` or else in place."""
        self._transform(self._forward, array, axis, out)

    def backward(self, array: Array, axis: int, out: Array | None = None) -> None:
        """Transform from the modes to the nodes, as `forward` does the other way."""
        self._transform(self._backward, array, axis, out)

    def _transform(self, plan: Plan, array: Array, axis: int, out: Array | None) -> None:
        target = array if out is None else out
        # The loop does not check its indices.
        is_contiguous = array.flags.c_contiguous and target.flags.c_contiguous
        if not is_contiguous or array.shape != target.shape or array.shape[axis] != self._length:
            raise ValueError(f"expected contiguous arrays with {self._length} entries along axis {axis}")
        shape = (math.prod(array.shape[:axis]), self._length, math.prod(array.shape[axis + 1 :]))
        if out is not None:  # the ends, which the plan may leave as they are
            ends = slice(None, None, self._length - 1)
            out.reshape(shape)[:, ends] = array.reshape(shape)[:, ends]
        transform_lines(array.reshape(-1), target.reshape(-1), shape, plan, self._tile, self._lanes)


def _aligned_zeros(size: int) -> Array:
    values = np.zeros(size + ALIGNMENT // 8)
    start = -values.ctypes.data % ALIGNMENT // 8
    return values[start : start + size]
