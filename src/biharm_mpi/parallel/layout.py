"""Which rank holds what, at the nodes and in the modes, and the transform between the two."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from mpi4py import MPI
from mpi4py_fft.pencil import Pencil, Subcomm

from ..data.grid import Array, Block, Grid, shape_of
from .partition import planes_at_a_time, process_grid, share
from .profiling import count_traffic, event


class LineTransform(Protocol):
    """Works in place along one axis of an array."""

    def forward(self, array: Array, axis: int) -> None: ...

    def backward(self, array: Array, axis: int) -> None: ...


class Layout:
    """Pencils of all N + 1 entries along each axis. Creating and closing one is collective.

    A transpose moves a volume into a second buffer, which then changes places with the first. But where only one axis
    of a 3D grid is split, each plane of constant x is transposed by itself, and a few planes at a time can be done
    in place. The nodes are then kept at the end of the buffer, so that no plane is overwritten before it is read.
    """

    def __init__(
        self,
        grid: Grid,
        comm: MPI.Comm,
        transforms: Sequence[LineTransform],
        processes: str | Sequence[int] | None = None,
    ) -> None:
        self.grid, self.comm, self._transforms = grid, comm, transforms
        self.processes = process_grid(grid.shape, comm.size, processes)
        self._planes = planes_at_a_time(grid.shape, self.processes)
        self._transfers: dict[tuple[int, int], Any] = {}
        self._scratch: Array | None = None
        self._subcomm = None
        if grid.ndim == 1:
            # Rank 0 holds the line, and the others an empty block.
            self.stages: list[Block] = [(slice(0, grid.shape[0] if comm.rank == 0 else 0),)]
            self.mode_comms = [comm]
        else:
            plain = comm.Split(0, comm.rank)  # the same ranks, without any Cartesian shape of the caller's
            self._subcomm = Subcomm(plain, [1, *self.processes], reorder=False)
            plain.Free()
            self._pencils = [Pencil(self._subcomm, grid.shape, 0)]
            for axis in range(1, grid.ndim):
                self._pencils.append(self._pencils[-1].pencil(axis))
            self.stages = [
                tuple(slice(start, start + n) for start, n in zip(pencil.substart, pencil.subshape, strict=True))
                for pencil in self._pencils
            ]
            self.mode_comms = list(self._pencils[-1].subcomm)
        self.capacity = max(math.prod(shape_of(block)) for block in self.stages)

    @property
    def nodes(self) -> Block:
        """This rank's block of nodes."""
        return self.stages[0]

    @property
    def modes(self) -> Block:
        """This rank's block of the transformed volume. Axis i is shared out over `mode_comms[i]`."""
        return self.stages[-1]

    def view(self, buffer: Array, stage: int) -> Array:
        """The block that has whole lines along the axis `stage`."""
        shape = shape_of(self.stages[stage])
        at_end = self._planes and stage < self.grid.ndim - 1
        return (buffer[len(buffer) - math.prod(shape) :] if at_end else buffer[: math.prod(shape)]).reshape(shape)

    def reserve(self) -> None:
        """Claim the memory that transposes need."""
        if self._scratch is None and self.grid.ndim > 1 and self.comm.size > 1:
            self._scratch = _claimed(self.capacity // self.grid.shape[0] * self._planes or self.capacity)

    def transform(self, volume: Volume, forward: bool) -> None:
        """Transform along each axis in place, and transpose between them. Collective."""
        axes = list(range(self.grid.ndim))[:: 1 if forward else -1]
        for axis, following in zip(axes, [*axes[1:], None], strict=True):
            line = self._transforms[axis]
            with event("Transform"):
                (line.forward if forward else line.backward)(self.view(volume.buffer, axis), axis)
            # Along an axis of the process grid with one rank, both pencils are the same array.
            if following is not None and self.processes[min(axis, following)] > 1:
                with event("Transpose"):
                    self._transpose(volume, axis, following)

    def _transpose(self, volume: Volume, axis: int, following: int) -> None:
        self.reserve()
        assert self._scratch is not None
        source = self.view(volume.buffer, axis)
        if not self._planes:
            self._exchange(source, self.view(self._scratch, following), axis, following, self.grid.shape[0])
            volume.buffer, self._scratch = self._scratch, volume.buffer
            return
        target = self.view(volume.buffer, following)
        for start in range(0, len(source), self._planes)[:: following - axis]:
            planes = slice(start, start + self._planes)
            arrived = self._scratch[: target[planes].size].reshape(target[planes].shape)
            self._exchange(source[planes], arrived, axis, following, len(arrived))
            target[planes] = arrived

    def _exchange(self, source: Array, target: Array, axis: int, following: int, planes: int) -> None:
        first = min(axis, following)
        if (first, planes) not in self._transfers:
            pencil = Pencil(self._pencils[first].subcomm, (planes, *self.grid.shape[1:]), first)
            self._transfers[first, planes] = pencil.transfer(pencil.pencil(first + 1), np.float64)
        transfer = self._transfers[first, planes]
        (transfer.forward if following > axis else transfer.backward)(source, target)
        length, comm = source.shape[axis], transfer.comm
        parts = [share(length, comm.size, rank) for rank in range(comm.size) if rank != comm.rank]
        count_traffic("transpose", [source.size // length * (part.stop - part.start) for part in parts])

    def close(self) -> None:
        for transfer in self._transfers.values():
            transfer.destroy()
        if self._subcomm is not None:
            self._subcomm.destroy()
        self._transfers, self._subcomm, self._scratch = {}, None, None


class Volume:
    """This rank's part of a field, at the nodes or in the modes. A transform invalidates the views taken before it."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.buffer = layout, _claimed(layout.capacity)

    @property
    def nodes(self) -> Array:
        return self.layout.view(self.buffer, 0)

    @property
    def modes(self) -> Array:
        return self.layout.view(self.buffer, self.layout.grid.ndim - 1)

    def forward(self) -> None:
        self.layout.transform(self, forward=True)

    def backward(self) -> None:
        self.layout.transform(self, forward=False)


def _claimed(size: int) -> Array:
    """Zeros that are really there: those of `np.zeros` come in small pages, as they are first touched."""
    return np.full(size, 0.0)
