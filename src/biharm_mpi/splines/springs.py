"""Supports and the springs of edges, gathered into one matrix B.

A rigid support is a very stiff spring whose force is carried over from one correction to the next, so that its gap
closes: the method of augmented Lagrangians.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from ..data.functions import ZERO
from ..data.grid import Array, Face, Indices
from ..errors import InputError
from ..parallel.collective import largest, summed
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
    """All springs of a problem, with the rows of B divided among the ranks. Calls are collective, except `by_part`.

    Every rank has the same list of `own_parts`, but in each only its own rows, of which there may be none. The other
    attributes that are named own, the gaps and the forces have an entry for each of those rows, so a sum over rows must
    be summed over the ranks too. A product with B exchanges coefficients only between the ranks that share a row.

    `rigidity` is the plate's largest. `shape_springs` may be whole or divided already.
    """

    def __init__(
        self, statement: Statement, space: SplineSpace, rigidity: float, shape_springs: Iterable[Spring]
    ) -> None:
        self._space = space
        terms = itertools.chain(_stated_springs(statement, space, rigidity), shape_springs)
        self.own_parts = [_own_part(term, space) for term in terms]
        self.own_stiffness = self._for_each_row([part.stiffness for part in self.own_parts])
        self.own_rest = self._for_each_row([part.rest for part in self.own_parts])
        self.own_rigid = self._for_each_row([part.rigid for part in self.own_parts]).astype(bool)
        self.has_rigid = any(part.rigid for part in self.own_parts)
        """Whether any rank has a rigid spring."""
        self.has_rest = bool(largest(space.comm, self.own_rest.any()))
        """Whether any rank has a spring that is not at rest where u is zero."""
        if self.own_parts:
            own_splines = (space.own.stop - space.own.start) * space.shape[1]
            self._matrix = _distributed(space.comm, self._own_rows(), own_splines)
            self._on_splines, self._on_rows = self._matrix.createVecs()
            for item in (self._matrix, self._on_splines, self._on_rows):
                space.cleanup.callback(item.destroy)

    def _for_each_row(self, values: Sequence[Array | float]) -> Array:
        """Join the values of all parts, each of which has one for every row, or one for all its rows."""
        counts = [len(part.stiffness) for part in self.own_parts]
        rows = [np.broadcast_to(value, count) for value, count in zip(values, counts, strict=True)]
        return np.concatenate([np.zeros(0), *rows])

    def _own_rows(self) -> sparse.csr_matrix:
        return sparse.vstack([part.rows for part in self.own_parts], format="csr")

    def gaps(self, slab: Array) -> Array:
        """Return this rank's entries of Bu."""
        if not self.own_parts:
            return np.zeros(0)
        self._on_splines.array[:] = self._space.owned(slab)
        self._matrix.mult(self._on_splines, self._on_rows)
        return np.array(self._on_rows.array_r)

    def add_forces(self, forces: Array, slab: Array) -> Array:
        """Add Bᵀ·forces to a slab in place, and return the slab."""
        if self.own_parts:
            self._on_rows.array[:] = forces
            self._matrix.multTranspose(self._on_rows, self._on_splines)
            self._space.owned(slab)[:] += self._on_splines.array_r
        return slab

    def by_part(self, forces: Array) -> list[tuple[Spring, Array]]:
        """Return each part with the forces of its own rows. The supports come first, in their order."""
        stops = np.cumsum([len(part.stiffness) for part in self.own_parts], dtype=int)
        return list(zip(self.own_parts, np.split(forces, stops), strict=False))

    def gathered(self, part: Spring, own_forces: Array) -> Array:
        """Return the forces of all rows of one part, on every rank."""
        assert part.own is not None
        forces = np.zeros(len(part.own))
        forces[part.own] = own_forces
        return summed(self._space.comm, forces)

    def totals(self, forces: Array, shape_edges: Sequence[str]) -> SpringReactions:
        """Add up the forces of all ranks' rows by their owners. `shape_edges` are the names of a shape's edges."""
        totals = SpringReactions([], defaultdict(float), defaultdict(float))
        if not self.own_parts:
            return totals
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

        # All ranks have the same parts, so they have met the same owners in the same order.
        own_sums = [*totals.supports, *totals.edge_forces.values(), *totals.edge_moments.values()]
        sums = iter(summed(self._space.comm, own_sums).tolist())
        totals.supports[:] = [next(sums) for _ in totals.supports]
        for by_edge in (totals.edge_forces, totals.edge_moments):
            by_edge.update({name: next(sums) for name in by_edge})
        return totals

    def add_to(self, matrix: PETSc.Mat) -> None:
        """Add Bᵀ·diag(stiffness)·B to a matrix on the unknowns."""
        if not self.own_parts:
            return
        space = self._space
        rows = self._rows_on_unknowns()
        weighted_rows = rows.copy()
        weighted_rows.data *= np.repeat(self.own_stiffness, np.diff(rows.indptr))
        plain = _distributed(space.comm, rows, space.numbering.size)
        weighted = _distributed(space.comm, weighted_rows, space.numbering.size)
        addition = plain.transposeMatMult(weighted)
        matrix.axpy(1.0, addition)
        for item in (addition, weighted, plain):
            item.destroy()

    def rigid_unknowns(self) -> Indices:
        """Return the numbers of this rank's unknowns on which a rigid spring of any rank acts."""
        if not self.has_rigid:
            return np.zeros(0, np.intp)
        numbering = self._space.numbering
        numbers = np.unique(self._rows_on_unknowns()[self.own_rigid].indices).astype(PETSc.IntType)
        marks = numbering.vector()
        marks.setValues(numbers, np.ones(len(numbers)))
        marks.assemble()
        found = np.flatnonzero(marks.array_r) + numbering.start
        marks.destroy()
        return found

    def _rows_on_unknowns(self) -> sparse.csr_matrix:
        """Return this rank's rows of B with a column for each unknown, in place of one for each spline."""
        entries = self._own_rows().tocoo()
        i, j = np.divmod(entries.col, self._space.shape[1])
        columns = self._space.numbers(i, j)
        is_free = columns >= 0
        places = (entries.row[is_free], columns[is_free])
        shape = (len(self.own_stiffness), math.prod(self._space.numbering.shape))
        return sparse.csr_matrix((entries.data[is_free], places), shape=shape)


def _own_part(term: Spring, space: SplineSpace) -> Spring:
    """Return this rank's part of a term. A row of a whole one goes to the rank that owns its first spline."""
    if term.own is not None:
        return term
    first_columns = np.append(term.rows.indices, 0)[term.rows.indptr[:-1]]  # an empty last row points past the end
    along_x = first_columns // space.shape[1]
    return term.restricted((along_x >= space.own.start) & (along_x < space.own.stop))


def _distributed(comm: MPI.Comm, rows: sparse.csr_matrix, own_columns: int) -> PETSc.Mat:
    """Return the matrix of all ranks' rows. Of a vector that it multiplies, this rank has `own_columns` entries."""
    rows.sum_duplicates()
    own_rows, columns = rows.shape
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    return PETSc.Mat().createAIJ(((own_rows, None), (own_columns, columns)), csr=csr, comm=comm)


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
