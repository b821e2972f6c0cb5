"""A grid's modes, spread over ranks: where volumes and faces lie, and how they are transformed."""

from __future__ import annotations

from collections.abc import Sequence

from ...data.functions import Data
from ...data.grid import AXES, Array, Face, Grid
from ...discretisation import Settings
from ...errors import InputError
from ...parallel.layout import Layout
from ...parallel.sampling import Sampler
from ...parallel.volume import Volume, VolumeTransform
from ...problem.statement import UNKNOWNS
from ..scheme.basis import bases_of
from ..scheme.closure import CLOSURES
from ..scheme.fourier import Modes
from .clamped import ClampedFaces
from .faces import Faces
from .kernels import line_transforms, load_kernels


def check_grid(grid: Grid, clamped: Sequence[Face], equation: str, closure: str) -> None:
    """Refuse a grid that is too coarse for the stencils."""
    for axis, count in enumerate(grid.intervals):
        least = 2
        reason = ""
        if any(face.axis == axis for face in clamped):
            least = CLOSURES[equation, closure].least_intervals
            reason = f", for the {closure} closure of its clamped face"
        if count < least:
            raise InputError(f"the grid has {count} intervals in {AXES[axis]}; it needs at least {least}{reason}")


class Space:
    """The discrete space, which knows the kind of each face but no data. Creating and closing one is collective."""

    def __init__(
        self, grid: Grid, clamped: Sequence[Face], equation: str, settings: Settings, in_time: bool = False
    ) -> None:
        self.grid = grid
        self.comm = settings.comm
        self.closure = CLOSURES[equation, settings.closure]
        self.unknowns = UNKNOWNS[equation]
        """The fields, in the order in which they are solved for. Q is the first of them on the clamped faces."""
        self.load_sign = 1.0 if equation == "triharmonic" else -1.0
        """The sign with which Mf stands on the right of the first equation."""
        bases = bases_of(grid)
        self.layout = Layout(grid, self.comm, settings.processes)
        lines = line_transforms(bases, in_time)
        self.transform = VolumeTransform(self.layout, lines)
        self.modes = Modes(bases, self.layout.modes, self.closure)
        self.sample = Sampler(grid, self.comm, self.layout.nodes, settings.array_sampler)
        self.faces = Faces(self.layout, self.modes, self.sample, lines)
        self.clamped = ClampedFaces(self.layout, self.modes, clamped)
        load_kernels(self.comm, lines, settings.progress)

    def new_volume(self, zeroed: bool = True) -> Volume:
        return Volume(self.transform, zeroed)

    def on_clamped_faces(self, data: Data) -> Array:
        """Return this rank's entries of the vector like Q that has the values of `data`. Collective."""
        return self.clamped.from_faces({face: self.faces.transformed(data, face) for face in self.clamped.faces})

    def close(self) -> None:
        self.transform.close()
        self.layout.close()
