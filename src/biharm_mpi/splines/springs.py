"""Supports and the springs of edges, gathered into one matrix B.

A rigid support is a very stiff spring whose force is carried over from one correction to the next, so that its gap
closes: the method of augmented Lagrangians.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ..data.functions import ZERO
from ..data.grid import Array, Face
from ..errors import InputError
from ..problem.loads import along_segment
from ..problem.statement import Statement
from ..problem.supports import LineSupport, Support
from .edges import Edge
from .space.space import SplineSpace, in_plane
from .space.spring import Spring

AGAINST_THE_PLATE, AGAINST_A_CELL = 1e7, 1e3  # how much stiffer a rigid support is
OBLIQUE = 30.0  # against a cell: a stiffer wall that cuts through cells would lock them


class Springs:
    """All ranks know all of them. Creating them, `gaps` and `add_to` are collective. `more` are those of a shape."""

    def __init__(self, statement: Statement, space: SplineSpace, rigidity: float, more: Iterable[Spring]) -> None:
        self._space, self.parts = space, [*_springs(statement, space, rigidity), *more]
        empty = sparse.csr_matrix((0, space.lines[0].count * space.shape[1]))
        self.rows = sparse.vstack([part.rows for part in self.parts], format="csr") if self.parts else empty
        self.stiffness, self.rest, rigid = np.concatenate(
            [np.zeros((3, 0)), *(np.broadcast_arrays(part.stiffness, part.rest, part.rigid) for part in self.parts)], 1
        )
        self.rigid = rigid > 0
        self._own = None if not self.parts else space.own_columns(self.rows) if space.comm.size > 1 else self.rows

    def gaps(self, slab: Array) -> Array:
        """Bu."""
        return np.zeros(0) if self._own is None else self._space.comm.allreduce(self._own @ self._space.owned(slab))

    def add_forces(self, forces: Array, slab: Array) -> Array:
        """Add Bᵀ·forces to a slab."""
        if self._own is not None:
            self._space.owned(slab)[:] += self._own.T @ forces
        return slab

    def totals(self, forces: Array, names: Sequence[str]) -> tuple[list[float], list[dict[str, float]]]:
        """The force on each support; and by name the force on each edge, and its moment. `names` are a shape's."""
        supports: list[float] = []
        edges: list[dict[str, float]] = [defaultdict(float), defaultdict(float)]
        ends = np.cumsum([len(part.stiffness) for part in self.parts], dtype=int)
        for (owner, *_), own in zip(self.parts, np.split(forces, ends), strict=False):
            if isinstance(owner, int):
                supports.append(float(own.sum()))
            elif owner is not None and isinstance(owner[0], Face):
                edges[owner[1]][owner[0].name] += float(own.sum())
            elif owner is not None:
                for name, force in zip(names, (owner[0] @ own).tolist(), strict=False):
                    edges[owner[1]][name] += force
        return supports, edges

    def add_to(self, matrix: PETSc.Mat) -> None:
        if not self.parts:
            return
        space, entries, (start, stop) = self._space, self.rows.tocoo(), matrix.getOwnershipRange()
        numbers = space.numbers(*np.divmod(entries.col, space.shape[1]))
        free, shape = numbers >= 0, (entries.shape[0], matrix.getSize()[1])
        rows = sparse.csr_matrix((entries.data[free], (entries.row[free], numbers[free])), shape=shape)
        own = (rows[:, start:stop].T @ sparse.diags(self.stiffness) @ rows).tocsr()
        own.sort_indices()
        csr = own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType), own.data
        other = PETSc.Mat().createAIJ(matrix.getSizes(), csr=csr, comm=space.comm)
        matrix.axpy(1.0, other)
        other.destroy()


def _springs(statement: Statement, space: SplineSpace, rigidity: float) -> Iterator[Spring]:
    if statement.plate is None:
        return
    for index, support in enumerate(statement.plate.supports):
        yield _support(index, support, space, rigidity)
    for face, data in statement.plate.edges.items():
        for order, key in enumerate(("stiffness", "rotational_stiffness")):
            if data.get(key, ZERO).constant != 0:
                edge = Edge(space, face)
                if (values := edge.values(data[key])).min() < 0:
                    raise InputError(f"{key} on {face.name} must not be negative, but it reaches {values.min():g}")
                yield Spring((face, order), edge.splines(order), values * edge.weights)


def _support(index: int, support: Support, space: SplineSpace, rigidity: float) -> Spring:
    box = space.sample.grid.box
    length, locks = min(high - low for low, high in box.bounds), False
    if isinstance(support, LineSupport):
        points, weights = along_segment(
            support.start, support.end, [line.breaks for line in space.lines], space.degree + 1
        )
        normal, power = np.abs(np.subtract(support.end, support.start))[::-1] / math.dist(support.start, support.end), 3
        rows, locks = space.at_points(points), bool(normal.min() > 0)
    else:
        points, weights, normal, power = in_plane(support.at), np.ones(1), np.array([1, space.ndim - 1]), 4 - space.ndim
        rows = space.at_points(points) if support.size is None else space.over_rectangle(support.footprint(box))
        rows = rows / rows.sum()
    inverse_width = normal @ [
        1 / np.diff(line.breaks)[line.cell_of(x)] for line, x in zip(space.lines, points.T, strict=True)
    ]
    rigid = rigidity * np.maximum(AGAINST_THE_PLATE / length**power, AGAINST_A_CELL * inverse_width**power)
    if support.stiffness is not None and support.stiffness < 1e4 * rigid.min():
        return Spring(index, rows, weights * support.stiffness)
    return Spring(index, rows, weights * (OBLIQUE * rigidity * inverse_width**power if locks else rigid), True)
