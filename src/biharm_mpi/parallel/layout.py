"""Which rank holds what, at the nodes and in the modes, and the transform between the two."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI
from mpi4py_fft.pencil import Pencil, Subcomm

from ..problem.grid import Array, Block, Grid, shape_of
from ..scheme.basis import bases_of
from .partition import process_grid, share
from .profiling import count_traffic, event


class Layout:
    """Pencils of all N + 1 entries along each axis. Creating and closing one is collective."""

    def __init__(self, grid: Grid, comm: MPI.Comm, processes: str | Sequence[int] | None = None) -> None:
        self.grid, self.comm, self.bases = grid, comm, bases_of(grid)
        self.processes = process_grid(grid.shape, comm.size, processes)
        self.transfers: list = []
        self._scratch: Array | None = None
        self._subcomm = None
        if grid.ndim == 1:
            # Rank 0 holds the line, and the others an empty block.
            self.stages = [(slice(0, grid.shape[0] if comm.rank == 0 else 0),)]
            self.mode_comms = [comm]
        else:
            self._subcomm = Subcomm(comm, [1, *self.processes], reorder=False)
            pencils = [Pencil(self._subcomm, grid.shape, 0)]
            for axis in range(1, grid.ndim):
                pencils.append(pencils[-1].pencil(axis))
                # Along an axis of the process grid with one rank, both pencils are the same array.
                moves = self.processes[axis - 1] > 1
                self.transfers.append(pencils[-2].transfer(pencils[-1], np.float64) if moves else None)
            self.stages = [
                tuple(slice(start, start + n) for start, n in zip(pencil.substart, pencil.subshape, strict=True))
                for pencil in pencils
            ]
            self.mode_comms = list(pencils[-1].subcomm)
        self.capacity = max(math.prod(shape_of(block)) for block in self.stages)

    @property
    def nodes(self) -> Block:
        """This rank's block of nodes."""
        return self.stages[0]

    @property
    def modes(self) -> Block:
        """This rank's block of the transformed volume. Axis i is shared out over `mode_comms[i]`."""
        return self.stages[-1]

    def reserve(self) -> None:
        """Claim the memory that transposes need."""
        if self._scratch is None and any(self.transfers):
            self._scratch = Volume(self).buffer

    def transform(self, volume: Volume, forward: bool) -> None:
        """Transform along each axis in place, and transpose between them. Collective."""
        axes = list(range(self.grid.ndim))[:: 1 if forward else -1]
        for axis, following in zip(axes, [*axes[1:], None], strict=True):
            basis = self.bases[axis]
            with event("Transform"):
                (basis.forward if forward else basis.backward)(_view(volume.buffer, self.stages[axis]), axis)
            if following is not None and self.transfers[min(axis, following)] is not None:
                self._transpose(volume, axis, following)

    def _transpose(self, volume: Volume, axis: int, following: int) -> None:
        self.reserve()
        assert self._scratch is not None
        transfer = self.transfers[min(axis, following)]
        source, target = _view(volume.buffer, self.stages[axis]), _view(self._scratch, self.stages[following])
        with event("Transpose"):
            (transfer.forward if following > axis else transfer.backward)(source, target)
        volume.buffer, self._scratch = self._scratch, volume.buffer
        size, others = source.shape[axis], [rank for rank in range(transfer.comm.size) if rank != transfer.comm.rank]
        parts = [share(size, transfer.comm.size, rank) for rank in others]
        count_traffic("transpose", [source.size // size * (part.stop - part.start) for part in parts])

    def close(self) -> None:
        for transfer in filter(None, self.transfers):
            transfer.destroy()
        if self._subcomm is not None:
            self._subcomm.destroy()
        self.transfers, self._subcomm, self._scratch = [], None, None


class Volume:
    """This rank's part of a field, at the nodes or in the modes. A transform invalidates the views taken before it."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.buffer = np.empty(layout.capacity)
        self.buffer.fill(0.0)

    @property
    def nodes(self) -> Array:
        return _view(self.buffer, self.layout.nodes)

    @property
    def modes(self) -> Array:
        return _view(self.buffer, self.layout.modes)

    def forward(self) -> None:
        self.layout.transform(self, forward=True)

    def backward(self) -> None:
        self.layout.transform(self, forward=False)


def _view(buffer: Array, block: Block) -> Array:
    return buffer[: math.prod(shape_of(block))].reshape(shape_of(block))
