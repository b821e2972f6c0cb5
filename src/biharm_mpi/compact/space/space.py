"""A grid's modes, spread over ranks: where volumes and faces lie, and how they are transformed."""

from __future__ import annotations

from collections.abc import Sequence

from ...data.functions import Data
from ...data.grid import AXES, Array, Face, Grid
from ...discretisation import Settings
from ...errors import InputError
from ...parallel.collective import on_root, together
from ...parallel.layout import Layout
from ...parallel.sampling import Sampler
from ...problem.statement import UNKNOWNS
from ..scheme import kernel
from ..scheme.basis import bases_of
from ..scheme.closure import CLOSURES
from ..scheme.fourier import Modes
from .faces import ClampedFaces, Faces


def check_grid(grid: Grid, clamped: Sequence[Face], equation: str, closure: str) -> None:
    for axis, count in enumerate(grid.intervals):
        closed = any(face.axis == axis for face in clamped)
        least = CLOSURES[equation, closure].least_intervals if closed else 2
        if count < least:
            reason = f", for the {closure} closure of its clamped face" if closed else ""
            raise InputError(f"the grid has {count} intervals in {AXES[axis]}; it needs at least {least}{reason}")


class Space:
    """It knows the kind of each face, but no data. Creating and closing one is collective."""

    def __init__(self, grid: Grid, clamped: Sequence[Face], equation: str, settings: Settings) -> None:
        comm, closure, processes = settings.comm, settings.closure, settings.processes
        self.grid, self.comm, self.closure = grid, comm, CLOSURES[equation, closure]
        bases = bases_of(grid)
        self.layout = Layout(grid, comm, bases, processes)
        self.modes = Modes(bases, self.layout.modes, self.closure)
        self.sample = Sampler(grid, comm, self.layout.nodes, settings.array_sampler)
        self.faces = Faces(self.layout, self.modes, self.sample)
        self.clamped = ClampedFaces(self.layout, self.modes, clamped)
        self.unknowns = UNKNOWNS[equation]
        """In the order in which they are solved for. Q is the first of them on the clamped faces."""
        self.load_sign = 1.0 if equation == "triharmonic" else -1.0
        # Rank 0 compiles the kernel if need be; the others then find it in the cache.
        with together(comm):
            kernel.warm_up()
        on_root(comm, kernel.load)
        with together(comm):
            kernel.load()

    def on_clamped_faces(self, data: Data) -> Array:
        """This rank's entries of the vector like Q that has these values. Collective."""
        return self.clamped.from_faces({face: self.faces.transformed(data, face) for face in self.clamped.faces})

    def close(self) -> None:
        self.layout.close()
