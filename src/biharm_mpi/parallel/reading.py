"""Large files of values at the nodes, read in long runs and then passed to the ranks that need them."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from ..data.functions import Source
from ..data.grid import Array, Block, Grid, overlap, shape_of, within
from ..data.tables import File, Table
from ..maps.map import Map
from .collective import largest, summed, together
from .field import SLAB_VALUES, redistribute
from .partition import split_block
from .profiling import event

SHORTEST_RUN = 1 << 15
"""With fewer values in a row on the disk, reading ahead brings in much that only other ranks need."""


def read_in_runs(comm: MPI.Comm, grid: Grid, data: Source, block: Block, out: Array) -> bool:
    """Fill `out` with a block of a file, if the ranks' blocks are short runs of it. Return whether it was filled.

    Each rank reads a long run, and the ranks swap the parts. That goes layer by layer, so that a rank reads no more
    than about a slab at a time. Collective.
    """
    is_file = isinstance(data, Table) and isinstance(data.values, File)
    if comm.size == 1 or not (is_file or isinstance(data, Map)):
        return False
    # A map is a table on a rank that cannot see its file, so all must agree.
    hull = _hull(comm, block, is_table=isinstance(data, Table))
    if hull is None or not isinstance(data, Table):
        return False
    file_axes = data.axes
    if len(file_axes) < max(2, grid.ndim):  # a line or a face is too small to gain
        return False
    if not _is_worth_swapping(comm, block, hull, file_axes):
        return False

    slowest_axis = file_axes[0]
    layer_count = min(math.ceil(_size(hull) / (SLAB_VALUES * comm.size)), shape_of(hull)[slowest_axis])
    for index in range(layer_count):
        layer = split_block(hull, slowest_axis, layer_count, index)
        own_run = _own_run(comm, layer, file_axes)
        values = np.empty(shape_of(own_run))
        with event("Sample"), together(comm):
            if values.size:
                data.fill(grid, own_run, values)
        needed = overlap(block, layer)
        received = redistribute(comm, values, own_run, needed)
        if received.size:
            out[within(needed, block)] = received
    return True


def _size(block: Block) -> int:
    return math.prod(shape_of(block))


def _hull(comm: MPI.Comm, block: Block, is_table: bool) -> Block | None:
    """Return the smallest block around all ranks' blocks, if there are any and all are of a table. Collective."""
    bounds = np.array([(-part.start, part.stop) for part in block], float)
    if _size(block) == 0:
        bounds[...] = -math.inf
    any_is_no_table, *widest = largest(comm, [not is_table, *bounds.ravel()])
    if any_is_no_table or widest[0] == -math.inf:
        return None
    return tuple(slice(-int(start), int(stop)) for start, stop in zip(widest[::2], widest[1::2], strict=True))


def _is_worth_swapping(comm: MPI.Comm, block: Block, hull: Block, file_axes: Sequence[int]) -> bool:
    """Return whether the hull has long runs where some blocks have short ones, and adds nothing to read. Collective."""
    if _size(hull) <= SHORTEST_RUN * comm.size:
        return False
    has_short_runs = _size(block) > 0 and _run_length(block, hull, file_axes) < SHORTEST_RUN
    size_of_blocks, blocks_with_short_runs = summed(comm, [_size(block), has_short_runs])
    return bool(_size(hull) <= size_of_blocks and blocks_with_short_runs > 0)


def _run_length(block: Block, whole: Block, file_axes: Sequence[int]) -> int:
    """Return how many entries of a block follow each other in an array of `whole` with its axes in this order."""
    length = 1
    for axis in reversed(file_axes):
        length *= shape_of(block)[axis]
        if block[axis] != whole[axis]:
            break
    return length


def _own_run(comm: MPI.Comm, layer: Block, file_axes: Sequence[int]) -> Block:
    """Return this rank's part of a layer: some whole planes, or some rows of a plane if the planes are too few."""
    group_count = min(comm.size, shape_of(layer)[file_axes[0]])
    place_in_group, group = divmod(comm.rank, group_count)
    ranks_in_group = len(range(group, comm.size, group_count))
    planes = split_block(layer, file_axes[0], group_count, group)
    return split_block(planes, file_axes[1], ranks_in_group, place_in_group)
