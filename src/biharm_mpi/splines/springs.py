"""Supports and the springs of edges, gathered into one matrix B.

A rigid support is a very stiff spring whose force is carried over from one correction to the next, so that its gap
closes: the method of augmented Lagrangians.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ..data.functions import ZERO
from ..data.grid import Array, Face
from ..errors import InputError
from ..problem.loads import along_segment
from ..problem.statement import Statement
from ..problem.supports import LineSupport, PointSupport, Support
from .edges import Edge
from .space.space import SplineSpace, in_plane
from .space.spring import Spring

# A rigid support is this many times stiffer than the whole plate, and than the cell that it stands in. A stiffer one
# would close its gap in fewer corrections, but leave the matrix worse conditioned.
RIGID_OVER_PLATE = 1e7
RIGID_OVER_CELL = 1e3
# The same for a wall that cuts through cells obliquely. A stiffer one would lock them.
OBLIQUE_OVER_CELL = 30.0
# An elastic support that is this many times stiffer than a rigid one is treated as rigid, to spare the matrix.
AS_GOOD_AS_RIGID = 1e4


class SpringReactions(NamedTuple):
    """The force on each support, and by the name of each edge its force and its moment."""

    supports: list[float]
    edge_forces: defaultdict[str, float]
    edge_moments: defaultdict[str, float]


class Springs:
    """All springs of a problem, which every rank holds. Creating them, `gaps` and `add_to` are collective.

    `rigidity` is the plate's largest. `rows` is B, and `stiffness`, `rest` and `rigid` have an entry for each row.
    """

    def __init__(
        self, statement: Statement, space: SplineSpace, rigidity: float, shape_springs: Iterable[Spring]
    ) -> None:
        self._space = space
        self.parts = [*_stated_springs(statement, space, rigidity), *shape_springs]
        self.stiffness = self._for_each_row([part.stiffness for part in self.parts])
        self.rest = self._for_each_row([part.rest for part in self.parts])
        self.rigid = self._for_each_row([part.rigid for part in self.parts]).astype(bool)
        if self.parts:
            self.rows = sparse.vstack([part.rows for part in self.parts], format="csr")
        else:
            self.rows = sparse.csr_matrix((0, math.prod(line.count for line in space.lines)))
        self._own_columns = self.rows if space.comm.size == 1 else space.own_columns(self.rows)

    def _for_each_row(self, values: Sequence[Array | float]) -> Array:
        """Join the values of all parts, each of which has one for every row, or one for all its rows."""
        rows = [np.broadcast_to(value, len(part.stiffness)) for part, value in zip(self.parts, values, strict=True)]
        return np.concatenate([np.zeros(0), *rows])

    def gaps(self, slab: Array) -> Array:
        """Return Bu."""
        if not self.parts:
            return np.zeros(0)
        return self._space.comm.allreduce(self._own_columns @ self._space.owned(slab))

    def add_forces(self, forces: Array, slab: Array) -> Array:
        """Add Bᵀ·forces to a slab in place, and return the slab."""
        if self.parts:
            self._space.owned(slab)[:] += self._own_columns.T @ forces
        return slab

    def by_part(self, forces: Array) -> list[tuple[Spring, Array]]:
        """Return each part with the forces of its rows. The supports come first, in their order."""
        stops = np.cumsum([len(part.stiffness) for part in self.parts], dtype=int)
        return list(zip(self.parts, np.split(forces, stops), strict=False))

    def totals(self, forces: Array, shape_edges: Sequence[str]) -> SpringReactions:
        """Add up the forces of the rows by their owners. `shape_edges` are the names of a shape's edges."""
        totals = SpringReactions([], defaultdict(float), defaultdict(float))
        for part, own_forces in self.by_part(forces):
            if isinstance(part.owner, int):
                totals.supports.append(float(own_forces.sum()))
            elif part.owner is not None:
                face_or_shares, order = part.owner
                by_edge = totals.edge_forces if order == 0 else totals.edge_moments
                if isinstance(face_or_shares, Face):
                    by_edge[face_or_shares.name] += float(own_forces.sum())
                else:
                    for name, force in zip(shape_edges, face_or_shares @ own_forces, strict=False):
                        by_edge[name] += float(force)
        return totals

    def add_to(self, matrix: PETSc.Mat) -> None:
        """Add Bᵀ·diag(stiffness)·B to a matrix on the unknowns."""
        if not self.parts:
            return
        _, unknowns = matrix.getSize()
        start, stop = matrix.getOwnershipRange()
        rows = self._rows_on_unknowns(unknowns)
        own = (rows[:, start:stop].T @ sparse.diags(self.stiffness) @ rows).tocsr()
        own.sort_indices()
        csr = (own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType), own.data)
        addition = PETSc.Mat().createAIJ(matrix.getSizes(), csr=csr, comm=self._space.comm)
        matrix.axpy(1.0, addition)
        addition.destroy()

    def _rows_on_unknowns(self, unknowns: int) -> sparse.csr_matrix:
        """Return B with a column for each unknown, in place of one for each spline."""
        entries = self.rows.tocoo()
        i, j = np.divmod(entries.col, self._space.shape[1])
        columns = self._space.numbers(i, j)
        is_free = columns >= 0
        places = (entries.row[is_free], columns[is_free])
        return sparse.csr_matrix((entries.data[is_free], places), shape=(len(self.stiffness), unknowns))


def _stated_springs(statement: Statement, space: SplineSpace, rigidity: float) -> Iterator[Spring]:
    """Yield the springs of a plate's supports, and those along the faces of its box. Collective."""
    if statement.plate is None:
        return
    for index, support in enumerate(statement.plate.supports):
        yield _support_spring(index, support, space, rigidity)
    for face, edge_data in statement.plate.edges.items():
        for order, key in enumerate(("stiffness", "rotational_stiffness")):
            if edge_data.get(key, ZERO).constant == 0:
                continue
            edge = Edge(space, face)
            stiffness = edge.values(edge_data[key])
            if stiffness.min() < 0:
                raise InputError(f"{key} on {face.name} must not be negative, but it reaches {stiffness.min():g}")
            yield Spring((face, order), edge.splines(order), stiffness * edge.weights)


class _Contact(NamedTuple):
    """Where a support meets the plate, as a quadrature rule with a row of B for each point."""

    rows: sparse.csr_matrix
    points: Array
    weights: Array
    across: Array
    """The weights of the cells' inverse widths along x and y, in the inverse width across the support."""
    power: int
    """A piece of plate of size h has a stiffness of about D/h^power against the support."""
    is_oblique: bool = False


def _support_spring(index: int, support: Support, space: SplineSpace, rigidity: float) -> Spring:
    contact = _line_contact(support, space) if isinstance(support, LineSupport) else _point_contact(support, space)
    inverse_widths = []
    for line, coordinates in zip(space.lines, contact.points.T, strict=True):
        inverse_widths.append(1 / np.diff(line.breaks)[line.cell_of(coordinates)])
    cell_stiffness = (contact.across @ inverse_widths) ** contact.power
    length = min(high - low for low, high in space.sample.grid.box.bounds)
    rigid = rigidity * np.maximum(RIGID_OVER_PLATE / length**contact.power, RIGID_OVER_CELL * cell_stiffness)

    if support.stiffness is not None and support.stiffness < AS_GOOD_AS_RIGID * rigid.min():
        return Spring(index, contact.rows, contact.weights * support.stiffness)
    if contact.is_oblique:
        rigid = OBLIQUE_OVER_CELL * rigidity * cell_stiffness
    return Spring(index, contact.rows, contact.weights * rigid, rigid=True)


def _line_contact(wall: LineSupport, space: SplineSpace) -> _Contact:
    points, weights = along_segment(wall.start, wall.end, [line.breaks for line in space.lines], space.degree + 1)
    tangent = np.abs(np.subtract(wall.end, wall.start)) / math.dist(wall.start, wall.end)
    normal = tangent[::-1]
    return _Contact(space.at_points(points), points, weights, normal, power=3, is_oblique=bool(normal.min() > 0))


def _point_contact(post: PointSupport, space: SplineSpace) -> _Contact:
    """A post with a size holds the mean of u over its footprint."""
    points = in_plane(post.at)
    if post.size is None:
        row = space.at_points(points)
    else:
        row = space.over_rectangle(post.footprint(space.sample.grid.box))
    across = np.array([1, 1] if space.ndim == 2 else [1, 0])
    return _Contact(row / row.sum(), points, np.ones(1), across, power=4 - space.ndim)
