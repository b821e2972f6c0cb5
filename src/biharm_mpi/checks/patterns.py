"""Whether the grid resolves the interfaces and the patterns that a nonlinear problem makes by itself.

The eighth difference along an axis, over 2⁸, is a filter that passes a wave of n nodes with the factor sin⁸(π/n). That
is all of the shortest wave, a third of one with three nodes, and less than 1% from six nodes on.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ..data.grid import AXES, End, describe_point, overlap, shape_of, widened
from ..errors import AccuracyWarning
from ..parallel.field import Field, slabs
from ..parallel.measures import extremes_of

ORDER = 8
# The share of the range of u that the filter may pass. Spinodal decomposition reaches it with about four intervals
# across an interface, and then has an error of about 0.2% in its energy.
ROUGH_SHARE = 0.012
# Roughness in the start is no fault of the grid. It is gone once waves of six nodes have decayed so many times over.
SMOOTHED_WAVE = 2 * math.pi / 6
SMOOTHED_FOLDS = 10


class Ripple(NamedTuple):
    """The largest value that the filter passes, with its axis and its place."""

    size: float
    axis: int
    place: tuple[float, ...]


def largest_ripple(u: Field) -> Ripple:
    """Return the largest value that the filter passes along any axis. Collective."""
    return max(_ripple_along(u, axis) for axis in range(u.grid.ndim))


def pattern_warnings(u: Field, noise: float, when: str = "") -> list[AccuracyWarning]:
    """Warn if u changes over too few nodes. Ripples below `noise` do not count. `when` is a phrase. Collective."""
    least, most = extremes_of(u)
    ripple = largest_ripple(u)
    if not ripple.size > max(ROUGH_SHARE * (most.value - least.value), noise):
        return []
    intervals = u.grid.intervals[ripple.axis]
    message = (
        f"the grid does not resolve the interfaces or the pattern of u{when}: near {describe_point(ripple.place)}, "
        f"{ripple.size / (most.value - least.value):.1%} of its range lies in waves of a few nodes. "
        f"Use at least {2 * intervals} intervals along {AXES[ripple.axis]}, in place of {intervals}"
    )
    return [AccuracyWarning(message, kind="unresolved")]


def _ripple_along(u: Field, axis: int) -> Ripple:
    """Filter along one axis. The lines in a fixed face are left out, since they hold data."""
    grid = u.grid
    inside = list(grid.whole)
    for face in grid.faces(End.FIXED):
        part = inside[face.axis]
        inside[face.axis] = slice(part.start + 1 - face.side, part.stop - face.side)

    largest = Ripple(0.0, axis, grid.point([0] * grid.ndim))
    for slab in slabs(u.comm, u.block, axis=0):
        reach = (*slab[:axis], widened(slab, ORDER // 2)[axis], *slab[axis + 1 :])
        block = overlap(reach, tuple(inside))
        values = u.fetch(block)
        if shape_of(block)[axis] <= ORDER or values.size == 0:
            continue
        filtered = np.abs(np.diff(values, ORDER, axis))
        index = np.unravel_index(np.argmax(filtered), filtered.shape)
        node = [part.start + int(i) for part, i in zip(block, index, strict=True)]
        node[axis] += ORDER // 2
        largest = max(largest, Ripple(float(filtered[index]) / 2**ORDER, axis, grid.point(node)))
    found: Ripple = u.comm.allreduce(largest, op=MPI.MAX)
    return found
