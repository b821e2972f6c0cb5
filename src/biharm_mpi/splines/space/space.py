"""The tensor product of two lines, spread over ranks.

The cells are dealt out along x. A rank's *slab* has the coefficients of all splines on its cells, given ones too, so
neighbouring slabs overlap. PETSc's vectors hold each unknown once, in the order x, y.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ...data.functions import Data
from ...data.grid import Array, Indices, shape_of
from ...krylov.tensor import Ghosts, Numbering, even_cuts
from ...parallel.partition import share
from ...parallel.sampling import Sampler
from ...problem.loads import LineLoad, Load, PointLoad, along_segment
from ...problem.supports import LineSupport, PointSupport, Support
from .line import Line, as_matrix

if TYPE_CHECKING:
    from ...shapes.cover import Cover


class SplineSpace:
    """Creating and closing one is collective, and so are `slab` and `unknowns`.

    With a `cover`, the splines that miss the plate keep their unknowns. Those are `dead`, and stay zero.
    """

    def __init__(self, lines: tuple[Line, Line], sample: Sampler, cover: Cover | None) -> None:
        self.lines, self.sample, self.comm, self.cover = lines, sample, sample.comm, cover
        self.ndim, self.degree, (x, y) = sample.grid.ndim, lines[0].degree, lines
        self.bounds = [*sample.grid.box.bounds, (0.0, 1.0)][:2]
        self.is_widened = any(
            tuple(line.breaks[[0, -1]]) != ends for line, ends in zip(lines, self.bounds, strict=True)
        )
        self.cells = share(x.cells, self.comm.size, self.comm.rank)
        starts = np.append(x.first, x.count)
        start = int(starts[self.cells.start])
        self.rows = slice(
            start, int(x.first[self.cells.stop - 1]) + x.degree + 1 if shape_of((self.cells,))[0] else start
        )
        self.own = slice(start, int(starts[self.cells.stop]))
        """The rows of the slab that no later rank has."""
        self.shape = (self.rows.stop - start, y.count)
        self.numbering = Numbering(self.comm, even_cuts((x.size, y.size), (self.comm.size, 1)))
        unknown = x.unknown[self.rows]
        self._free = np.ix_(unknown >= 0, y.unknown >= 0)
        self._ghosts = Ghosts(self.numbering, [unknown[unknown >= 0], y.unknown[y.unknown >= 0]])
        self.dead = (
            np.flatnonzero(self.unknowns(self.on_splines(cover.live)[self.rows]) == 0) if cover else np.arange(0)
        )
        self.size = x.size * y.size - (self.comm.allreduce(len(self.dead)) if cover else 0)

    def on_splines(self, cells: np.ndarray) -> np.ndarray:
        """For every spline, the largest of these values on its cells. They must not be negative."""
        for line in self.lines:
            values = np.zeros((line.count, cells.shape[1]), cells.dtype)
            for offset in range(line.degree + 1):
                values[line.first + offset] = np.maximum(values[line.first + offset], cells)
            cells = values.T
        return cells

    def slab(self, unknowns: Array) -> Array:
        """With zeros for the coefficients that are given."""
        values = np.zeros(self.shape)
        values[self._free] = self._ghosts.fetch(unknowns)
        return values

    def unknowns(self, slab: Array) -> Array:
        """The transpose of `slab`, which adds up the ranks' parts of a force."""
        return self._ghosts.add_up(slab[self._free])

    def owned(self, slab: Array) -> Array:
        """A flat view of the rows `own`."""
        return slab[: self.own.stop - self.own.start].reshape(-1)

    def numbers(self, i: Indices, j: Indices) -> Indices:
        """The unknowns of splines by their indices, which may be out of range; −1 where there is none."""
        x, y = (
            np.where((k >= 0) & (k < line.count), line.unknown[k % line.count], -1)
            for k, line in zip((i, j), self.lines, strict=True)
        )
        return np.where((x < 0) | (y < 0), -1, x * self.lines[1].size + y).astype(PETSc.IntType)

    def values(self, data: Data, points: Sequence[Array], is_load: bool = False) -> Array:
        """On a tensor product of points in x and y, also for a beam. Collective.

        Beyond an infinite face a coefficient is as it is on the face, and a load is zero.
        """
        inside = [np.clip(x, *ends) for x, ends in zip(points, self.bounds, strict=True)]
        values = self.sample.at(data, inside[: self.ndim]).reshape(len(points[0]), len(points[1]))
        if is_load and self.is_widened:
            values[inside[0] != points[0]] = values[:, inside[1] != points[1]] = 0
        return values

    def at_points(self, points: Array, orders: Sequence[int] = (0, 0)) -> sparse.csr_matrix:
        """A derivative of all splines, in the order x, y, at scattered points. Each of those is a row (x, y)."""
        (i, along_x), (j, along_y) = (
            line.at(x).basis(k) for line, x, k in zip(self.lines, points.T, orders, strict=True)
        )
        return self.as_rows(i, j, along_x[:, :, None] * along_y[:, None])

    def as_rows(self, i: Indices, j: Indices, values: Array) -> sparse.csr_matrix:
        """Row r has values[r, a, b] for the spline (i[r, a], j[r, b])."""
        index, shape = i[:, :, None] * self.shape[1] + j[:, None], (len(i), i.shape[1] * j.shape[1])
        return as_matrix((index.reshape(shape), values.reshape(shape)), self.lines[0].count * self.shape[1])

    def over_rectangle(self, bounds: Sequence[tuple[float, float]]) -> sparse.csr_matrix:
        """One row, with the integrals of all splines over the plate's part of it."""
        if self.cover is not None and self.cover.region.crosses(bounds):
            return self._over_cut_rectangle(self.cover, bounds)
        spans = zip(self.lines, [*bounds, (0.0, 1.0)], strict=False)
        return sparse.kron(
            *(sparse.csr_matrix(line.cell_integrals(*span).sum(axis=0)) for line, span in spans), format="csr"
        )

    def _over_cut_rectangle(self, cover: Cover, bounds: Sequence[tuple[float, float]]) -> sparse.csr_matrix:
        spans = list(zip(self.lines, bounds, strict=True))
        part = type(cover)(cover.region, [np.unique(np.clip(line.breaks, *span)) for line, span in spans])
        rule = part.rule(slice(None), self.degree + 2, self.degree // 2 + 1)
        x, y = (line.cell_integrals(*span) for line, span in spans)
        whole = (x.T @ sparse.csr_matrix(part.whole, dtype=float) @ y).reshape(1, -1)
        return (sparse.csr_matrix(rule.weights.ravel()) @ self.at_points(np.stack(rule.points, 1)) + whole).tocsr()

    def own_columns(self, matrix: sparse.csr_matrix) -> sparse.csr_matrix:
        return matrix[:, self.own.start * self.shape[1] : self.own.stop * self.shape[1]]

    def close(self) -> None:
        self._ghosts.close()


def in_plane(point: Sequence[float]) -> Array:
    """One row (x, y), also on a beam."""
    return np.array([[*point, 0.5][:2]])


def points_of(item: Load | Support, space: SplineSpace) -> Array:
    """Rows (x, y), where a point or a line acts."""
    if isinstance(item, LineLoad | LineSupport):
        return along_segment(item.start, item.end, [line.breaks for line in space.lines], 1)[0]
    assert isinstance(item, PointLoad | PointSupport)
    return in_plane(item.at)
