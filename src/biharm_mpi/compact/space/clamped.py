"""The vector Q of v on the clamped faces, in the faces' modes. Each entry is owned by one rank.

Where both faces of an axis are clamped, Q holds their sum and their difference over √2. A face mode then couples to no
other on the same axis, and the symbol of the Schur complement is diagonal.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
from mpi4py import MPI

from ...data.grid import Array, Face
from ...parallel.layout import Layout
from ...parallel.partition import share, share_sizes
from ...parallel.profiling import count_traffic, event
from ..scheme.fourier import FaceTerms, Modes
from .faces import mix

SUM_AND_DIFFERENCE = np.array([[1, 1], [1, -1]]) / 2**0.5


class _ClampedAxis:
    """The one or two clamped faces of an axis. The ranks of `comm`, along the normal, share their entries of Q."""

    def __init__(self, comm: MPI.Comm, modes: Modes, axis: int, sides: Sequence[int]) -> None:
        self.comm = comm
        self.faces = [Face(axis, side) for side in sides]
        self.shape = (len(sides), *modes.face_shape(axis))
        self.own = share(math.prod(self.shape), comm.size, comm.rank)
        self._counts = share_sizes(math.prod(self.shape), comm.size)
        self._other_owners = np.count_nonzero(np.delete(self._counts, comm.rank))
        self._is_pair = len(sides) == 2
        self.to_sides = SUM_AND_DIFFERENCE if self._is_pair else np.eye(1)
        self.to_parity = modes.bases[axis].signs[list(sides)].T @ self.to_sides
        # For a pair `to_parity` is √2 times the identity, which is cheaper to apply as a factor.
        self._factor = 2**0.5 if self._is_pair else 1.0

    def rows(self, own: Array) -> Array:
        """Return all the entries, from those that this rank owns. On a single rank the result is a view."""
        if self.comm.size == 1:
            return own.reshape(self.shape)
        entries = np.empty(self.shape)
        with event("FaceSum"):
            self.comm.Allgatherv(own, [entries, self._counts])
        partners = self.comm.size - 1 if len(own) else 0
        count_traffic("face", len(own) * partners, partners)
        return entries

    def terms(self, own: Array) -> Array:
        """Return the face terms of all the entries, from those that this rank owns."""
        if self._is_pair:
            return self.rows(own * self._factor)
        return mix(self.to_parity, self.rows(own))

    def total(self, sums: Array, own: Array, factor: float) -> None:
        """Add up the ranks' sums into the entries that this rank owns. This is the transpose of `terms`."""
        entries = sums if self._is_pair else mix(self.to_parity.T, sums)
        entries = entries.ravel()
        if self.comm.size > 1:
            with event("FaceSum"):
                self.comm.Reduce_scatter(entries, own, self._counts)
            count_traffic("face", len(entries) - len(own), self._other_owners)
            entries = own
        np.multiply(entries, factor * self._factor, out=own)


class ClampedFaces:
    """The layout of Q. This rank has `size` entries, and `parts[axis]` are those of the faces normal to an axis."""

    def __init__(self, layout: Layout, modes: Modes, clamped: Sequence[Face]) -> None:
        self.faces = list(clamped)
        self.axes = sorted({face.axis for face in clamped})
        self.parts: dict[int, slice] = {}
        self.size = 0
        self._by_axis: dict[int, _ClampedAxis] = {}
        for axis in self.axes:
            sides = [face.side for face in clamped if face.axis == axis]
            item = _ClampedAxis(layout.mode_comms[axis], modes, axis, sides)
            count = item.own.stop - item.own.start
            self._by_axis[axis] = item
            self.parts[axis] = slice(self.size, self.size + count)
            self.size += count

    def on_axis(self, axis: int) -> list[Face]:
        """Return the clamped faces that are normal to an axis."""
        return self._by_axis[axis].faces

    def to_parity(self, axis: int) -> Array:
        """Return the matrix [parity, row] by which each row of Q on an axis drives the modes along it."""
        return self._by_axis[axis].to_parity

    def own_range(self, axis: int) -> slice:
        """Return which entries of the flattened `rows` this rank owns."""
        return self._by_axis[axis].own

    def rows(self, q: Array, axis: int) -> Array:
        """Return the entries that this rank's modes meet, as [row, *modes of the face], maybe a view. Collective."""
        return self._by_axis[axis].rows(q[self.parts[axis]])

    def from_rows(self, rows: Mapping[int, Array]) -> Array:
        """Return the owned entries, from the `rows` of each axis."""
        return np.concatenate([rows[axis].ravel()[self._by_axis[axis].own] for axis in self.axes])

    def terms(self, q: Array, axes: Sequence[int] | None = None) -> FaceTerms:
        """Return the face terms that this rank's modes need, from the entries that it owns. Collective."""
        axes = self.axes if axes is None else axes
        return {axis: self._by_axis[axis].terms(q[self.parts[axis]]) for axis in axes}

    def total(self, sums: FaceTerms, out: Array, factor: float = 1.0) -> None:
        """Add up the ranks' parts of the closure's sums into the owned entries, times a factor. Collective."""
        for axis, partial in sums.items():
            self._by_axis[axis].total(partial, out[self.parts[axis]], factor)

    def from_faces(self, values: Mapping[Face, Array]) -> Array:
        """Return the owned entries, from the transforms of the faces. Faces that are left out are zero."""
        q = np.zeros(self.size)
        for axis in sorted({face.axis for face in values}):
            item = self._by_axis[axis]
            zero = np.zeros(item.shape[1:])
            stack = np.array([values.get(face, zero) for face in item.faces])
            q[self.parts[axis]] = mix(item.to_sides.T, stack).ravel()[item.own]
        return q

    def to_faces(self, q: Array) -> dict[int, Array]:
        """Return for each axis a stack of the transforms of its clamped faces, ordered as `on_axis`. Collective."""
        stacks = {}
        for axis, terms in self.terms(q).items():
            item = self._by_axis[axis]
            stacks[axis] = mix(item.to_sides @ np.linalg.pinv(item.to_parity), terms)
        return stacks
