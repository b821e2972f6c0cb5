"""Faces in the modes. A rank holds the part of each face that its own block of modes meets.

The ranks along a face's normal all hold the same part, and sums and broadcasts go only among them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from mpi4py import MPI

from ...data.functions import Data
from ...data.grid import Array, Face, Indices
from ...parallel.layout import Layout
from ...parallel.partition import share_sizes
from ...parallel.sampling import Sampler
from ...parallel.volume import LineTransform
from ..scheme.fourier import FaceTerms, Modes


class Faces:
    """Transforms of faces and edges, and the faces that a transformed volume carries. All calls are collective."""

    def __init__(self, layout: Layout, modes: Modes, sample: Sampler, lines: Sequence[LineTransform]) -> None:
        self._lines = lines
        self._layout = layout
        self._modes = modes
        self._sample = sample

    def at_nodes(self, data: Data, *faces: Face, depth: int = 0) -> Array:
        """Sample data on a face, or on the edge where several meet. The result keeps every axis of the box."""
        return self._sample(data, self._layout.grid.on(self._layout.modes, *faces, depth=depth))

    def transformed(self, data: Data, *faces: Face) -> Array:
        return self.to_modes(self.at_nodes(data, *faces), [face.axis for face in faces])

    def to_modes(self, values: Array, normals: Sequence[int]) -> Array:
        """Transform the result of `at_nodes`, which is overwritten, to the modes of the tangential axes."""
        for axis in range(values.ndim):
            if axis not in normals:
                values = self._transform_along(axis, values, forward=True)
        return values[tuple(0 if axis in normals else part for axis, part in enumerate(self._modes.index))]

    def scaling(self, normal: int, factors: Array) -> Callable[[Array], Array]:
        """Return a function that multiplies a stack of faces in the modes by `factors` at the nodes.

        Along one axis the lines are multiplied by the ranks that transform them, which saves two exchanges.
        """
        in_modes = tuple(slice(None) if axis == normal else part for axis, part in enumerate(self._modes.index))
        tangential = self._modes.tangential(normal)
        if not tangential:
            return lambda stack: stack * factors
        inner, *outer = sorted(tangential, key=lambda axis: -self._layout.mode_comms[axis].size)
        factors_on_lines = self._dealt(inner, factors)

        def scaled(stack: Array) -> Array:
            """Take the faces to the nodes, multiply them there, and take them back. Collective."""
            values = np.zeros(factors.shape)
            values[in_modes] = np.moveaxis(stack, 0, normal)
            for axis in outer:
                values = self._transform_along(axis, values, forward=False)
            lines = self._dealt(inner, values)
            self._lines[inner].backward(lines, self._axis_of_lines(inner))
            lines *= factors_on_lines
            self._lines[inner].forward(lines, self._axis_of_lines(inner))
            values = self._collected(inner, lines, values.shape)
            for axis in outer:
                values = self._transform_along(axis, values, forward=True)
            return np.moveaxis(values[in_modes], normal, 0)

        return scaled

    def _transform_along(self, axis: int, values: Array, forward: bool) -> Array:
        transform = self._lines[axis].forward if forward else self._lines[axis].backward
        lines = self._dealt(axis, values)
        transform(lines, self._axis_of_lines(axis))
        return self._collected(axis, lines, values.shape)

    def _axis_of_lines(self, axis: int) -> int:
        """Return the axis of the result of `_dealt` along which its lines run."""
        return axis if self._layout.mode_comms[axis].size == 1 else 0

    def _dealt(self, axis: int, values: Array) -> Array:
        """Return whole lines along an axis. If that axis is split, its ranks deal the lines out among themselves."""
        comm = self._layout.mode_comms[axis]
        if comm.size == 1:
            return np.ascontiguousarray(values)

        # With the lines side by side, the parts that arrive from the ranks in turn make up whole lines.
        entry_counts, line_counts = self._shares(axis, values.shape)
        parts = np.moveaxis(values, axis, 0).reshape(entry_counts[comm.rank], line_counts.sum())
        outgoing = np.concatenate(np.split(parts, np.cumsum(line_counts)[:-1], axis=1), axis=None)
        lines = np.empty((entry_counts.sum(), line_counts[comm.rank]))
        comm.Alltoallv([outgoing, len(parts) * line_counts], [lines, entry_counts * line_counts[comm.rank]])
        return lines

    def _collected(self, axis: int, lines: Array, shape: tuple[int, ...]) -> Array:
        """Return this rank's values of this shape. It is the inverse of `_dealt`."""
        comm = self._layout.mode_comms[axis]
        if comm.size == 1:
            return lines
        entry_counts, line_counts = self._shares(axis, shape)
        own_entries = shape[axis]
        incoming = np.empty(math.prod(shape))
        comm.Alltoallv([lines, entry_counts * line_counts[comm.rank]], [incoming, own_entries * line_counts])
        groups = np.split(incoming, own_entries * np.cumsum(line_counts)[:-1])
        parts = np.concatenate([group.reshape(own_entries, -1) for group in groups], axis=1)
        return np.moveaxis(parts.reshape(own_entries, *shape[:axis], *shape[axis + 1 :]), 0, axis)

    def _shares(self, axis: int, shape: tuple[int, ...]) -> tuple[Indices, Indices]:
        """Return how many entries of each line the ranks along an axis hold, and how many lines each is dealt."""
        ranks = self._layout.mode_comms[axis].size
        lines = math.prod(shape[:axis] + shape[axis + 1 :])
        return share_sizes(self._layout.grid.shape[axis], ranks), share_sizes(lines, ranks)

    def slot(self, *faces: Face) -> tuple[int | slice, ...] | None:
        """Return the index of a face, an edge or a corner in this rank's transformed volume, if it is there.

        This call is not collective.
        """
        index: list[int | slice] = list(self._modes.index)
        for face in faces:
            own = self._layout.modes[face.axis]
            node = face.side * self._layout.grid.intervals[face.axis]
            if not own.start <= node < own.stop:
                return None
            index[face.axis] = node - own.start
        return tuple(index)

    def take(self, volume: Array, faces: Sequence[Face], factor: float) -> FaceTerms:
        """Return the terms of the faces that a transformed volume carries, times a factor."""
        terms = {}
        for axis in sorted({face.axis for face in faces}):
            sides = np.zeros((2, *self._modes.face_shape(axis)))
            for face in faces:
                slot = self.slot(face)
                if face.axis == axis and slot is not None:
                    sides[face.side] = volume[slot]
            if self._layout.mode_comms[axis].size > 1:
                self._layout.mode_comms[axis].Allreduce(MPI.IN_PLACE, sides)
            terms[axis] = mix(factor * self._modes.bases[axis].signs.T, sides)
        return terms

    def of_end_layers(self, layers: Sequence[Array], factor: float) -> FaceTerms:
        """Return the terms of all fixed faces from `Volume.end_layers`, times a factor. This call is not collective."""
        terms = {}
        for axis, basis in enumerate(self._modes.bases):
            if any(basis.fixed):
                in_modes = [self._modes.index[other] for other in self._modes.tangential(axis)]
                terms[axis] = mix(factor * basis.signs.T, layers[axis][(slice(None), *in_modes)])
        return terms

    def put(self, volume: Array, terms: FaceTerms) -> None:
        """Let a transformed volume carry the faces that have these terms, and zeros on all other faces and edges."""
        for axis, part in enumerate(self._modes.index):
            layers = volume.swapaxes(0, axis)
            layers[: part.start] = 0
            layers[part.stop :] = 0
        for face in self._layout.grid.faces():
            slot = self.slot(face) if face.axis in terms else None
            if slot is not None:
                signs = self._modes.bases[face.axis].signs[face.side]
                volume[slot] = mix(signs[None] / (signs @ signs), terms[face.axis])[0]


def mix(matrix: Array, stack: Array) -> Array:
    """Return linear combinations of the arrays in a stack, one for each row of `matrix`."""
    flat = stack.reshape(len(stack), math.prod(stack.shape[1:]))
    return (matrix @ flat).reshape(len(matrix), *stack.shape[1:])
