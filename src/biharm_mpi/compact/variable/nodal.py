"""The scheme's equations at the nodes, in the pair (V, U), for PETSc's own preconditioners.

Each node has two unknowns and two rows. Inside, and on a mirror, they are

    L V − M(cV − γU) = r₀            L U − M(V/α) = r₁.

On a clamped face they are the closure and U = 0; elsewhere on the boundary V = U = 0, since the data are in r.
V is stored in the units of U, and the rows are weighted as a mixed finite element method would weight them, which
makes Galerkin's coarse matrices stable.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from petsc4py import PETSc

from ...data.grid import Array, End, Face, Grid, Indices, shape_of
from ...krylov.tensor import Ghosts, Numbering, Rows, even_cuts, sparse_matrix
from ..scheme.stencils import stencils
from ..space.coefficients import SampledCoefficients
from ..space.space import Space

FIXED, CLAMPED, INSIDE = 0, 1, 2
"""The kinds of node. Each is also its number of unknowns that are free."""


def kinds_of(grid: Grid, clamped: Sequence[Face], indices: Sequence[Indices]) -> Indices:
    """On a tensor product of node indices. The copy that ends a periodic axis counts as fixed."""
    lost = np.zeros([len(index) for index in indices], np.intp)
    for face in grid.faces() + grid.faces(End.PERIODIC)[1::2]:
        on = np.ix_(*indices)[face.axis] == face.side * grid.intervals[face.axis]
        lost += on * (1 if face in clamped else 2)
    return np.maximum(INSIDE - lost, FIXED)


class NodalEquations:
    """Creating them, `matrix`, `residual` and `close` are collective. A vector is this rank's nodes by (V, U)."""

    def __init__(self, space: Space, coefficients: SampledCoefficients) -> None:
        grid, own = space.grid, space.layout.nodes
        self._space, self._shape, self._reach = space, shape_of(own), len(space.closure.nodes) - 1
        parts = (1, *space.layout.processes) if grid.ndim > 1 else (1,)
        cuts = even_cuts(grid.shape, parts)
        if grid.ndim == 1:  # rank 0 has the line
            cuts = [np.minimum(np.arange(space.comm.size + 1), 1) * grid.shape[0]]
        self.numbering = Numbering(space.comm, cuts)
        index = [np.arange(part.start, part.stop) for part in own]
        self._kinds = kinds_of(grid, space.clamped.faces, index)
        self._ghosts = Ghosts(self.numbering, [self._neighbours(axis, part) for axis, part in enumerate(own)])
        self._stencils = stencils(grid.spacing)

        inverse_alpha, c, gamma = coefficients.inverse_alpha, coefficients.c, coefficients.gamma
        typical = math.sqrt(inverse_alpha.least * inverse_alpha.most)
        lowest = (math.pi / max(high - low for low, high in grid.box.bounds)) ** 2
        self.unit = (lowest + math.sqrt(abs(gamma.mean) * typical)) / typical
        """Of V."""
        self._lower_terms = [
            [self._around(-c.factor), self._around(gamma.factor / self.unit)],
            [self._around(-inverse_alpha.factor * self.unit), self._around(0.0)],
        ]
        self._on_faces = self.unit / space.sample(coefficients.alpha, own)
        self._weights = np.full(self._shape, min(grid.spacing) ** 2)
        for face in grid.faces(End.MIRROR):
            self._weights /= 1 + (np.ix_(*index)[face.axis] == face.side * grid.intervals[face.axis])
        self._weights[self._kinds == CLAMPED] /= -space.closure.slopes[0]
        self._behind = {
            face: np.flatnonzero(
                (self._kinds == CLAMPED) & (np.ix_(*index)[face.axis] == face.side * grid.intervals[face.axis])
            )
            for face in space.clamped.faces
        }

    def _neighbours(self, axis: int, part: slice) -> Indices:
        grid = self._space.grid
        node, n = np.arange(part.start - self._reach, part.stop + self._reach), grid.intervals[axis]
        return node % n if grid.ends[axis][0] is End.PERIODIC else np.clip(n - np.abs(n - np.abs(node)), 0, n)

    def _around(self, values: Array | float) -> Array:
        """This rank's nodes with their neighbours, as one flat array."""
        return self._ghosts.fetch(np.broadcast_to(values, self._shape)).ravel()

    def _places(self, rows: Indices, offsets: Sequence[Sequence[int]]) -> Indices:
        """Where the neighbours of some of this rank's nodes lie in the result of `_around`."""
        shape = self._ghosts.numbers.shape
        strides = np.cumprod([1, *shape[:0:-1]])[::-1]
        centres = np.dot(strides, np.add(np.unravel_index(rows, np.maximum(self._shape, 1)), self._reach))
        return np.asarray(centres[:, None] + np.dot(offsets, strides))

    def _closure(self, face: Face) -> tuple[list[list[int]], Array]:
        """The offsets of the nodes from a face inward, and their weights."""
        grid, nodes = self._space.grid, self._space.closure.nodes
        offsets = [[-face.outward * k * (axis == face.axis) for axis in range(grid.ndim)] for k in range(len(nodes))]
        return offsets, np.divide(nodes, grid.spacing[face.axis] ** 2)

    def matrix(self) -> PETSc.Mat:
        """With whole 2×2 blocks, so that an incomplete factorisation keeps the two unknowns of a node together."""
        numbers, weights = self._ghosts.numbers.ravel(), self._weights.ravel()
        inside, fixed = (np.flatnonzero(self._kinds == kind) for kind in (INSIDE, FIXED))
        laplacian, mass = np.transpose(list(self._stencils.values()))

        def equations(some: slice) -> Array:
            places = self._places(inside[some], list(self._stencils))
            values = np.empty((len(places), 2, len(mass), 2))
            for row, column in itertools.product((0, 1), repeat=2):
                values[:, row, :, column] = mass * self._lower_terms[row][column][places] + laplacian * (row == column)
            return values * weights[inside[some], None, None, None]

        def closures(face: Face, some: slice) -> Array:
            rows, behind = self._behind[face][some], self._closure(face)[1]
            values = np.zeros((len(rows), 2, len(behind), 2))
            values[:, 0, 1:, 1] = weights[rows, None] * behind[1:]
            values[:, 0, 0, 0], values[:, 1, 0, 1] = -weights[rows] * self._on_faces.ravel()[rows], -1
            return values

        parts = [
            Rows(inside, numbers[self._places(inside, list(self._stencils))], equations),
            Rows(
                fixed, fixed[:, None] + self.numbering.start, lambda some: np.tile(-np.eye(2), (len(fixed[some]), 1, 1))
            ),
        ]
        for face, rows in self._behind.items():
            parts.append(Rows(rows, numbers[self._places(rows, self._closure(face)[0])], partial(closures, face)))
        return sparse_matrix(self.numbering, self.numbering, parts, 2)

    def vector(self, upper: Array, lower: Array) -> Array:
        """The right-hand side, from r₀ and r₁ at the nodes. `upper` has the closure's known part on its faces."""
        first = np.where(self._kinds == INSIDE, upper / self.unit, -upper * (self._kinds == CLAMPED))
        return (np.stack([first, lower * (self._kinds == INSIDE)], axis=-1) * self._weights[..., None]).ravel()

    def residual(self, b: Array, x: Array) -> Array:
        """b − Ax. L acts on differences from the centre, which lose no digits on a fine grid."""
        pair, image = x.reshape(-1, 2), np.zeros((*self._shape, 2))
        around = [self._around(pair[:, column].reshape(self._shape)) for column in (0, 1)]

        def shifted(values: Array, offset: Sequence[int]) -> Array:
            window = tuple(
                slice(self._reach + k, self._reach + k + n) for k, n in zip(offset, self._shape, strict=True)
            )
            return values.reshape(self._ghosts.numbers.shape)[window]

        for row, (of_v, of_u) in enumerate(self._lower_terms):
            lower, centre = of_v * around[0] + of_u * around[1], pair[:, row].reshape(self._shape)
            for offset, (laplacian, mass) in self._stencils.items():
                image[..., row] += laplacian * (shifted(around[row], offset) - centre) + mass * shifted(lower, offset)
        image = np.where((self._kinds == INSIDE)[..., None], image * self._weights[..., None], 0).reshape(-1, 2)
        image -= pair * (self._kinds.reshape(-1, 1) <= np.arange(2))
        for face, rows in self._behind.items():
            offsets, behind = self._closure(face)
            closure = around[1][self._places(rows, offsets[1:])] @ behind[1:]
            image[rows, 0] = (closure - self._on_faces.ravel()[rows] * pair[rows, 0]) * self._weights.ravel()[rows]
        return b - image.ravel()

    def close(self) -> None:
        self._ghosts.close()
