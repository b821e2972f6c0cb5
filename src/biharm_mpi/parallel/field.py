"""An array that is spread over ranks, of which any rank can ask for any part."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ..data.functions import Distributed, Sample
from ..data.grid import Array, Block, Grid, overlap, shape_of, within
from ..data.stencil import resample
from .partition import share

SLAB = 1 << 22


def redistribute(comm: MPI.Comm, values: Array, have: Block, want: Block) -> Array:
    """The entries `want` of an array of which this rank alone has the entries `have`. Collective."""
    blocks = comm.allgather((have, want))
    sent = [overlap(have, theirs) for _, theirs in blocks]
    received = [overlap(theirs, want) for theirs, _ in blocks]
    outgoing = np.concatenate([values[within(part, have)].ravel() for part in sent])
    counts = [[math.prod(shape_of(part)) for part in parts] for parts in (sent, received)]
    incoming = np.empty(sum(counts[1]))
    comm.Alltoallv([outgoing, counts[0]], [incoming, counts[1]])
    result = np.zeros(shape_of(want))
    for part, flat in zip(received, np.split(incoming, np.cumsum(counts[1])[:-1]), strict=True):
        if flat.size:
            result[within(part, want)] = flat.reshape(shape_of(part))
    return result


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
