"""Faces in the modes. A rank holds the part of each face that its own block of modes meets.

The ranks along a face's normal all hold the same part, and sums and broadcasts go only among them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from ...data.functions import Data
from ...data.grid import Array, Face, shape_of
from ...parallel.field import redistribute
from ...parallel.layout import Layout
from ...parallel.partition import share
from ...parallel.profiling import count_traffic, event
from ...parallel.sampling import Sampler
from ..scheme.fourier import FaceTerms, Modes


class Faces:
    """Transforms of faces and edges, and the faces that a transformed volume carries. All calls are collective."""

    def __init__(self, layout: Layout, modes: Modes, sample: Sampler) -> None:
        self.layout, self.modes, self.sample = layout, modes, sample

    def at_nodes(self, data: Data, *faces: Face, depth: int = 0) -> Array:
        """Data on a face, or on the edge between two, with every axis of the box kept."""
        return self.sample(data, self.layout.grid.on(self.layout.modes, *faces, depth=depth))

    def transformed(self, data: Data, *faces: Face) -> Array:
        return self.to_modes(self.at_nodes(data, *faces), [face.axis for face in faces])

    def to_modes(self, values: Array, normals: Sequence[int]) -> Array:
        """From the result of `at_nodes`, which is overwritten, to the modes of the tangential axes."""
        for axis in range(values.ndim):
            if axis not in normals:
                values = self._along(axis, values, forward=True)
        return values[tuple(0 if axis in normals else part for axis, part in enumerate(self.modes.index))]

    def scaled(self, stack: Array, normal: int, factors: Array) -> Array:
        """Multiply faces in the modes, stacked along the first axis, by `factors` at the nodes."""
        inner = tuple(slice(None) if axis == normal else part for axis, part in enumerate(self.modes.index))
        values = np.zeros(factors.shape)
        values[inner] = np.moveaxis(stack, 0, normal)
        for axis in self.modes.tangential(normal):
            values = self._along(axis, values, forward=False)
        values = values * factors
        for axis in self.modes.tangential(normal):
            values = self._along(axis, values, forward=True)
        return np.moveaxis(values[inner], normal, 0)

    def _along(self, axis: int, values: Array, forward: bool) -> Array:
        """Transform along one axis. If that is split, its ranks deal the lines out among themselves and back."""
        comm, basis = self.layout.mode_comms[axis], self.modes.bases[axis]
        transform = basis.forward if forward else basis.backward
        if comm.size == 1:
            transform(values, axis)
            return values
        moved = np.moveaxis(values, axis, -1)
        count = math.prod(moved.shape[:-1])
        parts = (slice(0, count), self.layout.modes[axis])
        whole = (share(count, comm.size, comm.rank), slice(0, basis.intervals + 1))
        lines = redistribute(comm, moved.reshape(shape_of(parts)), parts, whole)
        transform(lines, 1)
        return np.moveaxis(redistribute(comm, lines, whole, parts).reshape(moved.shape), -1, axis)

    def _slot(self, face: Face) -> tuple[int | slice, ...] | None:
        """The index of a face in this rank's transformed volume, if it is there."""
        own, node = self.layout.modes[face.axis], face.side * self.layout.grid.intervals[face.axis]
        if not own.start <= node < own.stop:
            return None
        return tuple(node - own.start if axis == face.axis else part for axis, part in enumerate(self.modes.index))

    def take(self, volume: Array, faces: Sequence[Face], factor: float) -> FaceTerms:
        """The terms of the faces that a transformed volume carries, times a factor."""
        terms = {}
        for axis in sorted({face.axis for face in faces}):
            sides = np.zeros((2, *self.modes.face_shape(axis)))
            for face in faces:
                if face.axis == axis and (slot := self._slot(face)) is not None:
                    sides[face.side] = volume[slot]
            self.layout.mode_comms[axis].Allreduce(MPI.IN_PLACE, sides)
            terms[axis] = mix(factor * self.modes.bases[axis].signs.T, sides)
        return terms

    def put(self, volume: Array, terms: FaceTerms) -> None:
        """Let a transformed volume carry the faces that have these terms, and zeros on all other faces and edges."""
        for axis, part in enumerate(self.modes.index):
            outside = np.moveaxis(volume, axis, 0)
            outside[: part.start], outside[part.stop :] = 0, 0
        for face in self.layout.grid.faces():
            if face.axis in terms and (slot := self._slot(face)) is not None:
                signs = self.modes.bases[face.axis].signs[face.side]
                volume[slot] = mix(signs[None] / (signs @ signs), terms[face.axis])[0]


def mix(matrix: Array, stack: Array) -> Array:
    """Linear combinations of the arrays in a stack."""
    flat = stack.reshape(len(stack), math.prod(stack.shape[1:]))
    return (matrix @ flat).reshape(len(matrix), *stack.shape[1:])


class ClampedFaces:
    """The vector Q of v on the clamped faces, in the faces' modes. Each entry is owned by one rank.

    Where both faces of an axis are clamped, Q holds their sum and their difference over √2. A face mode then couples
    to no other on the same axis, and the symbol of the Schur complement is diagonal.
    """

    def __init__(self, layout: Layout, modes: Modes, clamped: Sequence[Face]) -> None:
        self.faces, self.comms = list(clamped), layout.mode_comms
        self.axes = sorted({face.axis for face in clamped})
        self.sides = {axis: [face.side for face in clamped if face.axis == axis] for axis in self.axes}
        self.shapes = {axis: (len(self.sides[axis]), *modes.face_shape(axis)) for axis in self.axes}
        self.to_sides = {
            axis: np.eye(1) if len(sides) == 1 else np.array([[1, 1], [1, -1]]) / 2**0.5
            for axis, sides in self.sides.items()
        }
        self.to_parity = {a: modes.bases[a].signs[self.sides[a]].T @ self.to_sides[a] for a in self.axes}
        self._shares, self.parts, self.size = {}, {}, 0
        for axis in self.axes:
            comm = self.comms[axis]
            self._shares[axis] = [share(math.prod(self.shapes[axis]), comm.size, rank) for rank in range(comm.size)]
            self.parts[axis] = slice(self.size, self.size + self._counts(axis)[comm.rank])
            self.size = self.parts[axis].stop

    def _counts(self, axis: int) -> list[int]:
        return [part.stop - part.start for part in self._shares[axis]]

    def terms(self, q: Array, axes: Sequence[int] | None = None) -> FaceTerms:
        """From the owned entries to the terms that this rank's modes need. Collective."""
        terms = {}
        for axis in self.axes if axes is None else axes:
            comm, paired = self.comms[axis], len(self.sides[axis]) == 2
            whole = own = q[self.parts[axis]] * (2**0.5 if paired else 1)
            if comm.size > 1:
                whole = np.empty(self.shapes[axis])
                with event("FaceSum"):
                    comm.Allgatherv(own, [whole, self._counts(axis)])
                count_traffic("face", [len(own)] * (comm.size - 1))
            whole = whole.reshape(self.shapes[axis])
            terms[axis] = whole if paired else mix(self.to_parity[axis], whole)
        return terms

    def total(self, sums: FaceTerms, out: Array, factor: float = 1.0) -> None:
        """The transpose of `terms`: add up the ranks' parts of the closure sums into the owned entries. Collective."""
        for axis, partial in sums.items():
            comm, counts, paired = self.comms[axis], self._counts(axis), len(self.sides[axis]) == 2
            mixed = (partial if paired else mix(self.to_parity[axis].T, partial)).ravel()
            own = out[self.parts[axis]]
            if comm.size > 1:
                with event("FaceSum"):
                    comm.Reduce_scatter(mixed, own, counts)
                count_traffic("face", counts[: comm.rank] + counts[comm.rank + 1 :])
            np.multiply(own if comm.size > 1 else mixed, factor * (2**0.5 if paired else 1), out=own)

    def from_faces(self, values: dict[Face, Array]) -> Array:
        """The owned entries, from the transforms of the faces; those left out are zero."""
        q = np.zeros(self.size)
        for axis in sorted({face.axis for face in values}):
            zero = np.zeros(self.shapes[axis][1:])
            stack = np.array([values.get(Face(axis, side), zero) for side in self.sides[axis]])
            q[self.parts[axis]] = mix(self.to_sides[axis].T, stack).ravel()[self._shares[axis][self.comms[axis].rank]]
        return q

    def to_faces(self, q: Array) -> dict[int, Array]:
        """For each axis, a stack of the transforms of its clamped faces. Collective."""
        inverse = {axis: self.to_sides[axis] @ np.linalg.pinv(self.to_parity[axis]) for axis in self.axes}
        return {axis: mix(inverse[axis], term) for axis, term in self.terms(q).items()}
