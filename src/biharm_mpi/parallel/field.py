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
from .collective import largest
from .partition import split_block

SLAB_VALUES = 1 << 22
"""The values in a slab, 32 MiB. Smaller slabs would need less memory for temporaries, but more collective calls."""
THINNEST_SLAB = 8
"""Slabs have about this many planes at least, since a stencil fetches some planes beyond each slab as well."""


def redistribute(comm: MPI.Comm, values: Array, have: Block, want: Block) -> Array:
    """Return the entries `want` of an array of which this rank alone has the entries `have`. Collective.

    Python's work goes with the number of ranks that this one trades with; the rest is a few operations on arrays.
    """
    own_bounds = np.array([_bounds_of(have), _bounds_of(want)], np.int64)
    all_bounds = np.empty((comm.size, *own_bounds.shape), np.int64)
    comm.Allgather(own_bounds, all_bounds)
    own_have, own_want = own_bounds
    all_have, all_want = all_bounds[:, 0], all_bounds[:, 1]
    parts_to_send, send_counts = _overlaps(own_have, all_want)
    parts_to_receive, receive_counts = _overlaps(own_want, all_have)

    outgoing = np.empty(send_counts.sum())
    incoming = np.empty(receive_counts.sum())
    result = np.zeros(shape_of(want))
    for part, view in _views_in_buffer(outgoing, parts_to_send):
        view[...] = values[within(part, have)]
    comm.Alltoallv([outgoing, send_counts], [incoming, receive_counts])
    for part, view in _views_in_buffer(incoming, parts_to_receive):
        result[within(part, want)] = view
    return result


def _bounds_of(block: Block) -> list[tuple[int, int]]:
    return [(part.start, part.stop) for part in block]


def _overlaps(own: Indices, others: Indices) -> tuple[list[Block], Indices]:
    """Return those overlaps of one block with each rank's that are not empty, and the sizes of all of them.

    `own` is indexed (axis, start or stop), and `others` (rank, axis, start or stop).
    """
    starts = np.maximum(own[:, 0], others[..., 0])
    stops = np.minimum(own[:, 1], others[..., 1])
    sizes = np.maximum(stops - starts, 0).prod(axis=1)
    has_entries = sizes > 0
    blocks = []
    for start, stop in zip(starts[has_entries].tolist(), stops[has_entries].tolist(), strict=True):
        blocks.append(tuple(map(slice, start, stop)))
    return blocks, sizes


def _views_in_buffer(buffer: Array, parts: Sequence[Block]) -> Iterator[tuple[Block, Array]]:
    """Yield each block with its view of a flat buffer, in which the blocks follow each other."""
    start = 0
    for part in parts:
        shape = shape_of(part)
        stop = start + math.prod(shape)
        yield part, buffer[start:stop].reshape(shape)
        start = stop


def slabs(comm: MPI.Comm, block: Block, axis: int) -> Iterator[Block]:
    """Cut a block across one axis, into as many slabs on every rank, so that work on each may be collective."""
    shape = shape_of(block)
    own_cuts = min(shape[axis] // THINNEST_SLAB, math.prod(shape) // SLAB_VALUES)
    count = int(largest(comm, own_cuts)) + 1
    for index in range(count):
        yield split_block(block, axis, count, index)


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
        """Return the values on a block. Collective; each rank may ask for a different block.

        If every rank asks for its own block, the result is `values` itself and not a copy.
        """
        if not largest(self.comm, block != self.block):
            return self.values
        return redistribute(self.comm, self.values, self.block, block)

    def sign(self, axis: int) -> int:
        """Return 1: a field continues evenly across symmetry and periodic faces."""
        return 1

    def interpolate(self, sample: Sample, points: Sequence[Array]) -> Array:
        """Return the values on the tensor product of coordinates along each axis. Collective."""
        positions = [self.grid.position(axis, coordinates) for axis, coordinates in enumerate(points)]
        derivative_orders = [0] * len(points)
        signs = [1] * len(points)
        return resample(self.fetch, self.grid, positions, derivative_orders, signs)

    def collect(self, sample: Sample, block: Block, out: Array) -> None:
        """Write the values on a block of the sampler's grid into `out`. Collective."""
        if sample.grid.intervals == self.grid.intervals:
            out[...] = self.fetch(block)
        else:
            resample_block(self.fetch, self.grid, sample.grid, block, sign=1, out=out)


def resample_block(
    read: Callable[[Block], Array], source: Grid, target: Grid, block: Block, sign: int, out: Array
) -> None:
    """Interpolate from the nodes of `source`, which `read` supplies, to a block of the nodes of `target`.

    `sign` says how the values continue across symmetry and periodic faces, as `Data.sign` does. The call is collective
    if `read` is.
    """
    positions = []
    for part, source_intervals, target_intervals in zip(block, source.intervals, target.intervals, strict=True):
        positions.append(np.arange(part.start, part.stop) * source_intervals / target_intervals)
    derivative_orders = [0] * source.ndim
    signs = [sign] * source.ndim
    if out.flags.c_contiguous:
        resample(read, source, positions, derivative_orders, signs, out)
    else:
        out[...] = resample(read, source, positions, derivative_orders, signs)
