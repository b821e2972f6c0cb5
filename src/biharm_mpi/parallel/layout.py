"""Which rank holds which part of a volume, at the nodes, in the modes, and on the way between them."""

from __future__ import annotations

import math

from mpi4py import MPI
from mpi4py_fft.pencil import Pencil, Subcomm

from ..data.grid import Block, Grid, shape_of
from .partition import ProcessGrid, process_grid


class Layout:
    """Pencils of all N + 1 entries along each axis. Creating and closing a layout is collective.

    At stage i a rank holds whole lines along the axis i, and `stages[i]` is its block. The first stage is that of the
    nodes, and the last is that of the modes. There the axis i is shared out among the ranks of `mode_comms[i]`.
    """

    def __init__(self, grid: Grid, comm: MPI.Comm, processes: ProcessGrid = None) -> None:
        self.grid = grid
        self.comm = comm
        self.processes = process_grid(grid.shape, comm.size, processes)
        self.pencils: list[Pencil] = []
        self._subcomm = None
        if grid.ndim == 1:
            # Rank 0 holds the line, and the others an empty block.
            self.stages: list[Block] = [(slice(0, grid.shape[0] if comm.rank == 0 else 0),)]
            self.mode_comms = [comm]
        else:
            plain = comm.Split(0, comm.rank)  # the same ranks, without any Cartesian shape of the caller's
            self._subcomm = Subcomm(plain, [1, *self.processes], reorder=False)
            plain.Free()
            self.pencils.append(Pencil(self._subcomm, grid.shape, 0))
            for axis in range(1, grid.ndim):
                self.pencils.append(self.pencils[-1].pencil(axis))
            self.stages = [_block_of(pencil) for pencil in self.pencils]
            self.mode_comms = list(self.pencils[-1].subcomm)
        self.capacity = max(math.prod(shape_of(block)) for block in self.stages)
        """The number of values in the largest of this rank's blocks."""

    @property
    def nodes(self) -> Block:
        """This rank's block of nodes."""
        return self.stages[0]

    @property
    def modes(self) -> Block:
        """This rank's block of the transformed volume."""
        return self.stages[-1]

    def close(self) -> None:
        if self._subcomm is not None:
            self._subcomm.destroy()
            self._subcomm = None


def _block_of(pencil: Pencil) -> Block:
    return tuple(slice(start, start + size) for start, size in zip(pencil.substart, pencil.subshape, strict=True))
