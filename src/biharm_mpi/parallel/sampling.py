"""Data at nodes or between them, checked on the way: whatever one rank finds wrong, all ranks raise."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from mpi4py import MPI

from ..data.functions import Data, Distributed, Operation, Pointwise, Source
from ..data.grid import Array, Block, Grid, describe_point, overlap, shape_of, within
from ..data.tables import File, Table
from ..errors import InputError
from ..maps.map import Map
from .collective import together
from .field import SLAB, Field, redistribute, resample_block
from .partition import ProcessGrid, node_block, process_grid, share
from .profiling import event

LARGEST = 1e100  # the squares of larger data would overflow in a norm
FINITE = f"must be finite, and below {LARGEST:g} in size"
RUN = 1 << 15  # values in a row on the disk, below which reading ahead brings in much that other ranks need

Test = Callable[[Array], np.ndarray]


class Sampler:
    """Every call is collective, though each rank may ask for a different block. `own` is this rank's nodes.

    `native` samples the grid on which the user's arrays are given, if that is another.
    """

    partial = False
    """Whether the domain leaves out some of the nodes. Fields then hold NaN there."""

    def __init__(self, grid: Grid, comm: MPI.Comm, own: Block, native: Sampler | None = None) -> None:
        self.grid, self.comm, self.own, self._native = grid, comm, own, native

    def __call__(self, data: Data, block: Block, out: Array | None = None) -> Array:
        """The values at a block of nodes."""
        out = np.empty(shape_of(block)) if out is None else out
        if isinstance(data, Operation):
            data.operate(lambda data, out=None: self(data, block, out), out)  # type: ignore[misc]
        elif isinstance(data, Distributed):
            data.collect(self, block, out)
        elif data.constant is not None and abs(data.constant) < LARGEST:
            out[...] = data.constant
        elif isinstance(data, Table) and self._native is not None:
            self._from_native(self._native, data, block, out)
        else:
            assert isinstance(data, Source)
            scattered = self._scattered(data)
            if scattered is not None:
                out[...] = scattered.fetch(block)
            is_filled = scattered is not None or self._read_in_runs(data, block, out)
            with event("Sample"), together(self.comm):
                data = self._placed(data) if isinstance(data, Map) else data
                if out.size and not is_filled:
                    data.fill(self.grid, block, out)
                if _is_suspect(out):
                    self.refuse(out, block, is_out_of_range, f"{data.name} {FINITE}")
        return out

    def at(self, data: Data, points: Sequence[Array], out: Array | None = None) -> Array:
        """The values on the tensor product of coordinates along each axis."""
        out = np.empty([len(coordinates) for coordinates in points]) if out is None else out
        if isinstance(data, Operation):
            data.operate(lambda data, out=None: self.at(data, points, out), out)  # type: ignore[misc]
        elif data.constant is not None and abs(data.constant) < LARGEST:
            out[...] = data.constant
        elif isinstance(data, Pointwise | Map):
            with event("Sample"), together(self.comm):
                data = self._placed(data) if isinstance(data, Map) else data
                if out.size and isinstance(data, Map):
                    data.tabulate(points, out)
                elif out.size and isinstance(data, Pointwise):
                    data.evaluate(np.ix_(*points), out)
                if _is_suspect(out):
                    refuse_at(out, points, is_out_of_range, f"{data.name} {FINITE}")
        else:
            out[...] = data.interpolate(self, points)
        return out

    def refuse(self, values: Array, block: Block, is_bad: Test, rule: str) -> None:
        """Raise, on this rank alone, for the first value at a block of nodes that breaks a rule."""
        points = [self.grid.nodes(axis, part) for axis, part in enumerate(block)]
        refuse_at(values, points, is_bad, rule, [part.start for part in block])

    def _placed(self, data: Map) -> Map:
        return data.placed((self._native or self).grid)

    def _from_native(self, native: Sampler, data: Table, block: Block, out: Array) -> None:
        """By interpolation, which must not take a rough positive coefficient below zero."""
        least = [math.inf]

        def read(part: Block) -> Array:
            values = native(data, part)
            least.append(values.min(initial=math.inf))
            return values

        resample_block(read, native.grid, self.grid, block, 0, out)
        if 0 < (floor := self.comm.allreduce(min(least), op=MPI.MIN) / 2) < math.inf:
            np.maximum(out, floor, out=out)

    def _read_in_runs(self, data: Source, block: Block, out: Array) -> bool:
        """Where the ranks' blocks would be short runs of a large file, let each read a long one, and swap the parts."""
        comm = self.comm
        if comm.size == 1 or not (isinstance(data, Map) or (isinstance(data, Table) and isinstance(data.values, File))):
            return False
        # A map is a table on a rank that cannot see its file, so all must agree.
        asked = comm.allgather(block if isinstance(data, Table) else None)
        if None in asked or not isinstance(data, Table) or len(axes := data.axes) < max(2, self.grid.ndim):
            return False
        blocks = [other for other in asked if all(shape_of(other))]
        hull = tuple(
            slice(min(p.start for p in parts), max(p.stop for p in parts)) for parts in zip(*blocks, strict=True)
        )
        size, wanted = math.prod(shape_of(hull)), sum(math.prod(shape_of(other)) for other in blocks)
        if not RUN * comm.size < size <= wanted or all(_run(other, hull, axes) >= RUN for other in blocks):
            return False
        rounds = min(-(-size // (SLAB * comm.size)), shape_of(hull)[axes[0]])
        for turn in range(rounds):
            layer = _part(hull, axes[0], rounds, turn)
            planes = min(comm.size, shape_of(layer)[axes[0]])
            plane, sharers = comm.rank % planes, len(range(comm.rank % planes, comm.size, planes))
            mine = _part(_part(layer, axes[0], planes, plane), axes[1], sharers, comm.rank // planes)
            values, needed = np.empty(shape_of(mine)), overlap(block, layer)
            with event("Sample"), together(comm):
                if values.size:
                    data.fill(self.grid, mine, values)
            received = redistribute(comm, values, mine, needed)
            if received.size:
                out[within(needed, block)] = received
        return True

    def _scattered(self, data: Source) -> Field | None:
        """The field of an array of which each rank was given its own block."""
        if not isinstance(data, Table) or not isinstance(data.values, np.ndarray) or self.comm.size == 1:
            return None
        shape, own = data.values.shape, data.shape_on(self.own)
        # A rank's block of a face can be the whole face. Then the ranks that touch it decide, as for any block.
        as_whole, as_own = (
            self.comm.allreduce(np.array([shape != data.shape_on(self.grid.whole), shape != own], int)) == 0
        )
        if as_whole and not as_own:
            return None
        with together(self.comm):
            if data.values.dtype.kind not in "biuf":
                raise InputError(f"{data.name} must hold real numbers; it holds {data.values.dtype}")
            if shape != own:
                raise InputError(f"{data.misfit(self.grid, shape)}. Or give each rank its own block: here {own}")
        have = self.own if data.face is None else overlap(self.own, self.grid.on(self.own, data.face))
        values = np.asarray(data.values, dtype=float) if all(shape_of(have)) else np.empty(0)
        return Field(self.comm, self.grid, have, values.reshape(shape_of(have)))


def _run(block: Block, whole: Block, axes: Sequence[int]) -> int:
    """How many entries of a block follow each other in an array of `whole` that has these axes."""
    count = 1
    for axis in reversed(axes):
        count *= shape_of(block)[axis]
        if block[axis] != whole[axis]:
            break
    return count


def _part(block: Block, axis: int, parts: int, index: int) -> Block:
    own, start = share(shape_of(block)[axis], parts, index), block[axis].start
    return (*block[:axis], slice(start + own.start, start + own.stop), *block[axis + 1 :])


def sampler_of(grid: Grid, comm: MPI.Comm, processes: ProcessGrid) -> Sampler:
    """With the nodes shared out as every discretisation shares them."""
    return Sampler(grid, comm, node_block(grid.shape, process_grid(grid.shape, comm.size, processes), comm.rank))


def refuse_at(values: Array, points: Sequence[Array], is_bad: Test, rule: str, first_node: Sequence[int] = ()) -> None:
    """Raise, on this rank alone, for the first value on a tensor product of points that breaks a rule."""
    bad = is_bad(values)
    if bad.any():
        index = np.unravel_index(np.argmax(bad), bad.shape)
        place = describe_point([coordinates[i] for coordinates, i in zip(points, index, strict=True)])
        node = ", ".join(str(start + i) for start, i in zip(first_node, index, strict=False))
        raise InputError(f"{rule}, but it is {values[index]:g} at {place}" + (f" (node {node})" if node else ""))


def refuse_among(values: Array, points: Sequence[Array], is_bad: Test, rule: str) -> None:
    """As `refuse_at`, for scattered points, whose coordinates have the shape of `values`."""
    if (bad := is_bad(values)).any():
        raise InputError(f"{rule}, but it is {values[bad][0]:g} at {describe_point([x[bad][0] for x in points])}")


def _is_suspect(values: Array) -> bool:
    """One pass, with no temporary array."""
    with np.errstate(all="ignore"):
        return not np.vdot(values, values) < LARGEST**2


def is_out_of_range(values: Array) -> np.ndarray:
    return ~(np.abs(values) < LARGEST)
