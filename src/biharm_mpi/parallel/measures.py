"""Norms and extremes over all nodes, without a second volume. Every function is collective."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ..data.evaluate import pieces
from ..data.functions import Data
from ..data.grid import Array, Point, shape_of, within
from .field import Field, slabs
from .sampling import Sampler


def at_nodes(sample: Sampler, data: Data) -> Field:
    """A field that is at these nodes already is not copied."""
    if isinstance(data, Field) and data.grid == sample.grid:
        return data
    values = np.empty(shape_of(sample.own))
    for slab in slabs(sample.comm, sample.own, 0):
        sample(data, slab, values[within(slab, sample.own)])
    return Field(sample.comm, sample.grid, sample.own, values, sample.partial)


def distance(sample: Sampler, field: Field, other: Data) -> float:
    """The max norm of the difference."""
    largest, work = 0.0, np.empty(0)
    for slab in slabs(sample.comm, field.block, 0):
        own = field.values[within(slab, field.block)]
        work = work if work.size >= own.size else np.empty(own.size)
        gap = sample(other, slab, work[: own.size].reshape(own.shape))
        for piece in pieces(own.shape, 1 << 16) if own.size else ():
            part = np.subtract(gap[piece], own[piece], out=gap[piece])
            largest = max(largest, *_range(part, field.partial))
    return sample.comm.allreduce(float(largest), op=MPI.MAX)


def max_norm(field: Field) -> float:
    own = np.max([0, *_range(field.values, field.partial)]) if field.values.size else 0.0
    return field.comm.allreduce(float(own), op=MPI.MAX)


def _range(values: Array, partial: bool) -> tuple[float, float]:
    """Minus the least value, and the largest."""
    if not partial:
        return -values.min(), values.max()
    return -np.fmin.reduce(values, None, initial=math.inf), np.fmax.reduce(values, None, initial=-math.inf)


class Extreme(NamedTuple):
    value: float
    place: Point


def extremes_of(field: Field) -> tuple[Extreme, Extreme]:
    """The least and the largest value, both infinite if any is not finite. Of nodes that tie, each has the first."""
    parts = list(pieces(field.values.shape, 1 << 16)) if field.values.size else []
    ranges = np.array([_range(field.values[piece], field.partial) for piece in parts]).reshape(-1, 2)
    ranges[~(ranges < math.inf).all(axis=1)] = math.inf
    overall = np.max(field.comm.allgather(ranges.max(axis=0, initial=-math.inf)), axis=0)
    nodes = [field.grid.intervals] * 2
    for side, sign in enumerate((-1, 1)):
        # Mirror images differ by rounding, which depends on the number of ranks.
        tied = overall[side] - 1e-12 * overall.max() if np.isfinite(overall[side]) else math.inf
        for index in np.flatnonzero(ranges[:, side] >= tied)[:1]:
            values = sign * field.values[parts[index]]
            inner = np.unravel_index(np.argmax(values >= tied), values.shape)
            nodes[side] = tuple(
                int(i) + a.start + b.start for i, a, b in zip(inner, parts[index], field.block, strict=True)
            )
    least, most = (field.grid.point(min(found)) for found in zip(*field.comm.allgather(nodes), strict=True))
    return Extreme(0.0 - float(overall[0]), least), Extreme(float(overall[1]), most)


def larger_of(least: Extreme, most: Extreme) -> Extreme:
    """In size."""
    size = max(-least.value, most.value)
    return Extreme(size, min(item.place for item in (least, most) if abs(item.value) >= size * (1 - 1e-12)))


def largest_size(field: Field) -> Extreme:
    """The largest absolute value, or infinity if any is not finite."""
    return larger_of(*extremes_of(field))
