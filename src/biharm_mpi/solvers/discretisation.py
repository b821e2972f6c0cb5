"""A problem on a grid and a communicator: the parts that every method is built from."""

from __future__ import annotations

from collections.abc import Sequence

from mpi4py import MPI

from ..errors import InputError
from ..parallel.collective import on_root, together
from ..parallel.faces import ClampedFaces, Faces
from ..parallel.layout import Layout
from ..parallel.sampling import Sampler
from ..problem.grid import AXES, Grid
from ..problem.statement import Problem
from ..scheme import kernel
from ..scheme.closure import CLOSURES
from ..scheme.modes import Modes


def check_grid(problem: Problem, grid: Grid, closure: str) -> None:
    for axis, count in enumerate(grid.intervals):
        clamped = any(face.axis == axis for face in problem._clamped)
        least = CLOSURES[problem.equation, closure].least_intervals if clamped else 2
        if count < least:
            reason = f", for the {closure} closure of its clamped face" if clamped else ""
            raise InputError(f"the grid has {count} intervals in {AXES[axis]}; it needs at least {least}{reason}")


class Discretisation:
    """Creating and closing one is collective."""

    def __init__(
        self, problem: Problem, grid: Grid, closure: str, comm: MPI.Comm, processes: str | Sequence[int] | None
    ) -> None:
        self.problem, self.grid, self.comm = problem, grid, comm
        self.closure = CLOSURES[problem.equation, closure]
        self.layout = Layout(grid, comm, processes)
        self.modes = Modes(self.layout.bases, self.layout.modes, self.closure)
        self.sample = Sampler(grid, comm, self.layout.nodes)
        self.faces = Faces(self.layout, self.modes, self.sample)
        self.clamped = ClampedFaces(self.layout, self.modes, problem._clamped)
        self.triharmonic = problem._levels == 3
        self.levels = ("w", "v", "u")[-problem._levels :]
        """The unknowns in the order in which they are solved for. Q is the first of them on the clamped faces."""
        self.load_sign = 1.0 if self.triharmonic else -1.0
        # Rank 0 compiles the kernel if need be; the others then find it in the cache.
        with together(comm):
            kernel.warm_up()
        on_root(comm, kernel.load)
        with together(comm):
            kernel.load()

    def close(self) -> None:
        self.layout.close()
