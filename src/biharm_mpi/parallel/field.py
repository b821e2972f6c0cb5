"""An array that is spread over ranks, of which any rank can ask for any part."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ..data.functions import Distributed, Sample
from ..data.grid import Array, Block, Grid, Indices, shape_of, within
from ..data.stencil import resample
from .partition import share

SLAB = 1 << 22


def redistribute(comm: MPI.Comm, values: Array, have: Block, want: Block) -> Array:
    """The entries `want` of an array of which this rank alone has the entries `have`. Collective.

    Python's work goes with the number of ranks that this one trades with; the rest is a few operations on arrays.
    """
    own = np.array([[(part.start, part.stop) for part in block] for block in (have, want)], np.int64)
    bounds = np.empty((comm.size, *own.shape), np.int64)
    comm.Allgather(own, bounds)
    (sent, sent_counts), (received, counts) = _overlaps(own[0], bounds[:, 1]), _overlaps(own[1], bounds[:, 0])
    outgoing, incoming, result = np.empty(sent_counts.sum()), np.empty(counts.sum()), np.zeros(shape_of(want))
    for part, packed in _packed(outgoing, sent):
        packed[...] = values[within(part, have)]
    comm.Alltoallv([outgoing, sent_counts], [incoming, counts])
    for part, packed in _packed(incoming, received):
        result[within(part, want)] = packed
    return result


def _overlaps(own: Indices, others: Indices) -> tuple[list[Block], Indices]:
    """Those that are not empty, and the sizes of all. A block is given as (axis, start or stop)."""
    starts, stops = np.maximum(own[:, 0], others[..., 0]), np.minimum(own[:, 1], others[..., 1])
    sizes = np.maximum(stops - starts, 0).prod(axis=1)
    met = zip(starts[sizes > 0].tolist(), stops[sizes > 0].tolist(), strict=True)
    return [tuple(map(slice, start, stop)) for start, stop in met], sizes


def _packed(buffer: Array, parts: Sequence[Block]) -> Iterator[tuple[Block, Array]]:
    start = 0
    for part in parts:
        size = math.prod(shape_of(part))
        yield part, buffer[start : start + size].reshape(shape_of(part))
        start += size


def slabs(comm: MPI.Comm, block: Block, axis: int) -> Iterator[Block]:
    """Cut a block across one axis, into as many slabs on every rank, so that work on each may be collective."""
    most = comm.allreduce(min(shape_of(block)[axis] // 8, math.prod(shape_of(block)) // SLAB), op=MPI.MAX) + 1
    for index in range(most):
        part, start = share(shape_of(block)[axis], most, index), block[axis].start
        yield (*block[:axis], slice(start + part.start, start + part.stop), *block[axis + 1 :])


@dataclass(eq=False)
class Field(Distributed):
    """Values at the nodes of `grid`. As data it can be sampled on any grid of the same box, by interpolation."""

    comm: MPI.Comm
    grid: Grid
    block: Block
    values: Array
    partial: bool = False
    """Whether NaN marks the nodes that are outside the domain."""

    def fetch(self, block: Block) -> Array:
        """Collective; each rank may ask for a different block."""
        if self.comm.allreduce(block == self.block, op=MPI.LAND):
            return self.values
        return redistribute(self.comm, self.values, self.block, block)

    def sign(self, axis: int) -> int:
        return 1

    def interpolate(self, sample: Sample, points: Sequence[Array]) -> Array:
        positions = [self.grid.position(axis, coordinates) for axis, coordinates in enumerate(points)]
        return resample(self.fetch, self.grid, positions, [0] * len(points), [1] * len(points))

    def collect(self, sample: Sample, block: Block, out: Array) -> None:
        grid = sample.grid
        if grid.intervals == self.grid.intervals:
            out[...] = self.fetch(block)
            return
        resample_block(self.fetch, self.grid, grid, block, 1, out)


def resample_block(
    read: Callable[[Block], Array], source: Grid, target: Grid, block: Block, sign: int, out: Array
) -> None:
    """From the nodes of one grid, which `read` supplies, to a block of another's. Collective if `read` is."""
    ratios = zip(block, source.intervals, target.intervals, strict=True)
    positions = [np.arange(part.start, part.stop) * own / other for part, own, other in ratios]
    arguments = read, source, positions, [0] * source.ndim, [sign] * source.ndim
    if out.flags.c_contiguous:
        resample(*arguments, out)
    else:
        out[...] = resample(*arguments)
