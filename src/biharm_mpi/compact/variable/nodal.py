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
V, U = 0, 1
"""The places of the two unknowns, and of the two rows, of a node."""


def kinds_of(grid: Grid, clamped: Sequence[Face], indices: Sequence[Indices]) -> Indices:
    """Return the kind of each node of a tensor product of indices. The copy that ends a periodic axis is fixed."""
    free = np.full([len(index) for index in indices], INSIDE)
    periodic_copies = grid.faces(End.PERIODIC)[1::2]
    for face in grid.faces() + periodic_copies:
        free[_lies_on(grid, face, indices)] -= 1 if face in clamped else 2
    return np.maximum(free, FIXED)


def _lies_on(grid: Grid, face: Face, indices: Sequence[Indices]) -> np.ndarray:
    """Mark the nodes of a tensor product of indices that lie on a face."""
    along_normal = np.ix_(*indices)[face.axis] == face.side * grid.intervals[face.axis]
    return np.broadcast_to(along_normal, [len(index) for index in indices])


def _numbering(space: Space) -> Numbering:
    """Return the numbering in which each rank owns its own block of nodes."""
    shape = space.grid.shape
    if len(shape) == 1:  # rank 0 has the line
        return Numbering(space.comm, [np.array([0] + [shape[0]] * space.comm.size)])
    return Numbering(space.comm, even_cuts(shape, (1, *space.layout.processes)))


class NodalEquations:
    """Creating them, `matrix`, `residual` and `close` are collective. A vector is this rank's nodes by (V, U)."""

    def __init__(self, space: Space, coefficients: SampledCoefficients) -> None:
        grid = space.grid
        own = space.layout.nodes
        indices = [np.arange(part.start, part.stop) for part in own]
        self._space = space
        self._shape = shape_of(own)
        self._reach = len(space.closure.nodes) - 1
        self.numbering = _numbering(space)
        self._kinds = kinds_of(grid, space.clamped.faces, indices)
        self._ghosts = Ghosts(self.numbering, [self._neighbours(axis, part) for axis, part in enumerate(own)])
        self._stencils = stencils(grid.spacing)

        inverse_alpha, c, gamma = coefficients.inverse_alpha, coefficients.c, coefficients.gamma
        typical = math.sqrt(inverse_alpha.least * inverse_alpha.most)
        self.unit = (coefficients.lowest_eigenvalue + math.sqrt(abs(gamma.mean) * typical)) / typical
        """The size of V where U is 1. V is stored in this unit."""
        self._under_mass = [
            [self._with_neighbours(-c.factor), self._with_neighbours(gamma.factor / self.unit)],
            [self._with_neighbours(-inverse_alpha.factor * self.unit), self._with_neighbours(0.0)],
        ]
        """[row][unknown]: the factor of each unknown in the term on which M acts."""
        self._v_in_closure = (self.unit / space.sample(coefficients.alpha, own)).ravel()

        self._row_weights = np.full(self._shape, min(grid.spacing) ** 2)
        for face in grid.faces(End.MIRROR):
            self._row_weights[_lies_on(grid, face, indices)] /= 2
        is_clamped = self._kinds == CLAMPED
        self._row_weights[is_clamped] /= -space.closure.slopes[0]
        self._clamped_nodes = {
            face: np.flatnonzero(is_clamped & _lies_on(grid, face, indices)) for face in space.clamped.faces
        }

    def _neighbours(self, axis: int, part: slice) -> Indices:
        """Return the nodes of a range and those within reach of it, wrapped or reflected at the ends of the axis."""
        grid = self._space.grid
        n = grid.intervals[axis]
        nodes = np.arange(part.start - self._reach, part.stop + self._reach)
        if grid.ends[axis][0] is End.PERIODIC:
            return nodes % n
        return np.clip(n - np.abs(n - np.abs(nodes)), 0, n)

    def _with_neighbours(self, values: Array | float) -> Array:
        """Return values at this rank's nodes and at their neighbours, as one flat array."""
        return self._ghosts.fetch(np.broadcast_to(values, self._shape)).ravel()

    def _places(self, nodes: Indices, offsets: Sequence[Sequence[int]]) -> Indices:
        """Return where the neighbours of some of this rank's nodes lie in the result of `_with_neighbours`."""
        shape = self._ghosts.numbers.shape
        strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        index = np.array(np.unravel_index(nodes, np.maximum(self._shape, 1)))
        centres = np.dot(strides, index + self._reach)
        return np.asarray(centres[:, None] + np.dot(offsets, strides))

    def _closure(self, face: Face) -> tuple[list[list[int]], Array]:
        """Return the offsets of the nodes from a face inward, and their weights."""
        grid = self._space.grid
        weights = self._space.closure.nodes
        offsets = np.zeros((len(weights), grid.ndim), int)
        offsets[:, face.axis] = -face.outward * np.arange(len(weights))
        return offsets.tolist(), np.divide(weights, grid.spacing[face.axis] ** 2)

    def matrix(self) -> PETSc.Mat:
        """Assemble whole 2×2 blocks, so that an incomplete factorisation keeps the unknowns of a node together."""
        numbers = self._ghosts.numbers.ravel()
        inside = np.flatnonzero(self._kinds == INSIDE)
        fixed = np.flatnonzero(self._kinds == FIXED)
        parts = [
            Rows(inside, numbers[self._places(inside, list(self._stencils))], partial(self._inner_blocks, inside)),
            Rows(fixed, fixed[:, None] + self.numbering.start, partial(_fixed_blocks, fixed)),
        ]
        for face, nodes in self._clamped_nodes.items():
            offsets, _ = self._closure(face)
            parts.append(Rows(nodes, numbers[self._places(nodes, offsets)], partial(self._closure_blocks, face)))
        return sparse_matrix(self.numbering, self.numbering, parts, 2)

    def _inner_blocks(self, inside: Indices, some: slice) -> Array:
        """Return the entries [node, row, neighbour, unknown] of the two compact equations."""
        nodes = inside[some]
        places = self._places(nodes, list(self._stencils))
        laplacian, mass = np.transpose(list(self._stencils.values()))
        values = np.empty((len(nodes), 2, len(mass), 2))
        for row, unknown in itertools.product((V, U), repeat=2):
            values[:, row, :, unknown] = mass * self._under_mass[row][unknown][places]
            if row == unknown:
                values[:, row, :, unknown] += laplacian
        return values * self._row_weights.ravel()[nodes, None, None, None]

    def _closure_blocks(self, face: Face, some: slice) -> Array:
        """Return the entries [node, row, depth, unknown] of the closure and of U = 0."""
        nodes = self._clamped_nodes[face][some]
        row_weights = self._row_weights.ravel()[nodes]
        _, weights = self._closure(face)
        values = np.zeros((len(nodes), 2, len(weights), 2))
        values[:, V, 1:, U] = row_weights[:, None] * weights[1:]
        values[:, V, 0, V] = -row_weights * self._v_in_closure[nodes]
        values[:, U, 0, U] = -1
        return values

    def vector(self, upper: Array, lower: Array, closure: Array) -> Array:
        """Return the right-hand side from r₀, r₁ and the known part of the closure, all at the nodes."""
        is_inside = self._kinds == INSIDE
        rows = np.zeros((*self._shape, 2))
        rows[..., V] = np.select([is_inside, self._kinds == CLAMPED], [upper / self.unit, -closure])
        rows[..., U] = np.where(is_inside, lower, 0)
        return (rows * self._row_weights[..., None]).ravel()

    def residual(self, b: Array, x: Array) -> Array:
        """Return b − Ax. L acts on differences from the centre, which lose no digits on a fine grid."""
        pairs = x.reshape(-1, 2)
        around = [self._with_neighbours(pairs[:, unknown].reshape(self._shape)) for unknown in (V, U)]
        is_inside = (self._kinds == INSIDE).ravel()
        image = -pairs  # the rows that say V = 0 or U = 0
        for row in (V, U):
            equation = self._compact_equation(row, around) * self._row_weights
            image[is_inside, row] = equation.ravel()[is_inside]
        for face, nodes in self._clamped_nodes.items():
            offsets, weights = self._closure(face)
            u_nn = around[U][self._places(nodes, offsets[1:])] @ weights[1:]
            image[nodes, V] = (u_nn - self._v_in_closure[nodes] * pairs[nodes, V]) * self._row_weights.ravel()[nodes]
        return b - image.ravel()

    def _compact_equation(self, row: int, around: Sequence[Array]) -> Array:
        """Return the left side of one equation at this rank's nodes, from V and U with their neighbours."""
        of_v, of_u = self._under_mass[row]
        under_mass = of_v * around[V] + of_u * around[U]
        centre = self._shifted(around[row], (0,) * len(self._shape))
        total = np.zeros(self._shape)
        for offset, (laplacian, mass) in self._stencils.items():
            total += laplacian * (self._shifted(around[row], offset) - centre) + mass * self._shifted(
                under_mass, offset
            )
        return total

    def _shifted(self, values: Array, offset: Sequence[int]) -> Array:
        """Return the neighbour at an offset of each of this rank's nodes, from the result of `_with_neighbours`."""
        starts = [self._reach + step for step in offset]
        window = tuple(slice(start, start + size) for start, size in zip(starts, self._shape, strict=True))
        return values.reshape(self._ghosts.numbers.shape)[window]

    def close(self) -> None:
        self._ghosts.close()


def _fixed_blocks(fixed: Indices, some: slice) -> Array:
    return np.tile(-np.eye(2), (len(fixed[some]), 1, 1))
