"""Norms and extremes over all nodes, without a second volume. Every function is collective."""

from __future__ import annotations

import math

import numpy as np
from mpi4py import MPI

from ..data.evaluate import pieces
from ..data.functions import Data
from ..data.grid import shape_of, within
from .field import Field, slabs
from .sampling import Sampler


def at_nodes(sample: Sampler, data: Data) -> Field:
    """A field that is at these nodes already is not copied."""
    if isinstance(data, Field) and data.grid == sample.grid:
        return data
    values = np.empty(shape_of(sample.own))
    for slab in slabs(sample.comm, sample.own, 0):
        sample(data, slab, values[within(slab, sample.own)])
    return Field(sample.comm, sample.grid, sample.own, values)


def distance(sample: Sampler, field: Field, other: Data) -> float:
    """The max norm of the difference."""
    largest, work = 0.0, np.empty(0)
    for slab in slabs(sample.comm, field.block, 0):
        own = field.values[within(slab, field.block)]
        work = work if work.size >= own.size else np.empty(own.size)
        gap = sample(other, slab, work[: own.size].reshape(own.shape))
        for piece in pieces(own.shape, 1 << 16) if own.size else ():
            part = np.subtract(gap[piece], own[piece], out=gap[piece])
            largest = max(largest, part.max(), -part.min())
    return sample.comm.allreduce(float(largest), op=MPI.MAX)


def largest_size(field: Field) -> tuple[float, tuple[float, ...]]:
    """The largest absolute value, or infinity if any is not finite, and its place; of nodes that tie, the first."""
    parts = list(pieces(field.values.shape, 1 << 16)) if field.values.size else []
    sizes = np.nan_to_num([np.abs(field.values[piece]).max() for piece in parts], nan=math.inf, posinf=math.inf)
    size = field.comm.allreduce(float(sizes.max(initial=0)), op=MPI.MAX)
    # Mirror images differ by rounding, which depends on the number of ranks.
    tied, node = size * (1 - 1e-12), field.grid.shape
    for index in np.flatnonzero(sizes >= tied)[:1]:
        values = np.abs(field.values[parts[index]])
        inner = np.unravel_index(np.argmax(values >= tied), values.shape)
        node = tuple(int(i) + a.start + b.start for i, a, b in zip(inner, parts[index], field.block, strict=True))
    return size, field.grid.point(min(field.comm.allgather(node)))
