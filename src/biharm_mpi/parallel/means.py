"""The mean of a field over the box."""

from __future__ import annotations

import numpy as np

from ..data.grid import Array, End, Grid
from .collective import summed
from .field import Field

# Gregory's weights of the nodes from a fixed end inwards, with which the trapezoidal rule has order four.
GREGORY = (3 / 8, 7 / 6, 23 / 24)


def mean_of(field: Field) -> float:
    """Return the mean by the trapezoidal rule, which is exact for all modes where no face is fixed. Collective."""
    total = field.values
    for axis in reversed(range(field.grid.ndim)):
        total = total @ mean_weights(field.grid, axis)[field.block[axis]]
    return float(summed(field.comm, total))


def mean_weights(grid: Grid, axis: int) -> Array:
    """Return the weight of each node in the mean along an axis. Not collective."""
    intervals = grid.intervals[axis]
    weights = np.ones(intervals + 1)
    for end, inwards in zip(grid.ends[axis], (weights, weights[::-1]), strict=True):
        if end is End.FIXED and intervals + 1 >= 2 * len(GREGORY):
            inwards[: len(GREGORY)] = GREGORY
        else:
            inwards[0] = 0.5
    return weights / intervals
