"""Data at the nodes, checked on the way: whatever one rank finds wrong, all ranks raise."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from ..errors import InputError
from ..problem.data import Combination, Data, Source
from ..problem.grid import Array, Block, End, Grid, describe_point, overlap, shape_of, spread
from ..problem.tables import Table
from .collective import together
from .field import Field
from .profiling import event

LARGEST = 1e100  # the squares of larger data would overflow in a norm


class Sampler:
    """Every call is collective, though each rank may ask for a different block. `own` is this rank's nodes."""

    def __init__(self, grid: Grid, comm: MPI.Comm, own: Block) -> None:
        self.grid, self.comm, self.own = grid, comm, own

    def __call__(self, data: Data, block: Block, out: Array | None = None) -> Array:
        out = np.empty(shape_of(block)) if out is None else out
        if isinstance(data, Combination):
            data.combine(self, self.grid, block, out)
            return out
        assert isinstance(data, Source)
        if data.constant is not None and abs(data.constant) < LARGEST:
            data.fill(self.grid, block, out)
            return out
        scattered = self._scattered(data)
        if scattered is not None:
            out[...] = scattered.fetch(block)
        with event("Sample"), together(self.comm):
            if out.size and scattered is None:
                data.fill(self.grid, block, out)
            with np.errstate(all="ignore"):
                suspect = not np.vdot(out, out) < LARGEST**2
            if suspect:
                rule = f"{data.name} must be finite, and below {LARGEST:g} in size"
                self.refuse(out, block, lambda values: ~(np.abs(values) < LARGEST), rule)
        return out

    def refuse(self, values: Array, block: Block, is_bad: Callable[[Array], np.ndarray], rule: str) -> None:
        """Raise, on this rank alone, for the first value that breaks a rule."""
        bad = is_bad(values)
        if bad.any():
            index = np.unravel_index(np.argmax(bad), bad.shape)
            node = tuple(int(i) + part.start for i, part in zip(index, block, strict=True))
            place = describe_point(self.grid.point(node))
            raise InputError(f"{rule}, but it is {values[index]:g} at {place} (node {', '.join(map(str, node))})")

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

    def correct_ends(self, data: Data, values: Array) -> None:
        """Amend this rank's samples of a load or a coefficient that does not continue smoothly across a face."""
        self._join_seams(data, values)
        self._correct_mirrors(data, values)

    def _join_seams(self, data: Data, values: Array) -> None:
        """Where the two ends of a periodic axis differ there is a jump, and a node on a jump takes the mean."""
        faces = self.grid.faces(End.PERIODIC) if data.constant is None else []
        for low, high in zip(faces[::2], faces[1::2], strict=True):
            jump = self(data, self.grid.on(self.own, high)) - self(data, self.grid.on(self.own, low))
            if self.own[low.axis].start == 0:
                values[(slice(None),) * low.axis + (slice(0, 1),)] += jump / 2

    def _correct_mirrors(self, data: Data, values: Array) -> None:
        """A function g that is not even about a symmetry face has a kink once reflected.

        The compact scheme is then short of h/6·∂g/∂s in the equation of the nodes on the face. The profile added here
        is the one that M turns into just that term.
        """
        decay = 24**0.5 - 5  # the root of 1 + 10ρ + ρ² inside the unit circle
        for face in self.grid.faces(End.MIRROR):
            slope = data.derivative(face.axis)
            if slope.constant == 0:
                continue
            layer, own = self.grid.on(self.own, face), self.own[face.axis]
            missing = self(slope, layer) * (-face.outward * self.grid.spacing[face.axis] / 6)
            depth = np.abs(np.arange(own.start, own.stop) - layer[face.axis].start)
            near = np.flatnonzero(depth < 16)
            profile = 12 / (10 + 2 * decay) * decay ** depth[near]
            values[(slice(None),) * face.axis + (near,)] += spread(profile, face.axis, self.grid.ndim) * missing
