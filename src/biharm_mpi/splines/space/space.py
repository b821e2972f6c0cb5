"""The tensor product of two lines, spread over ranks.

The cells are dealt out along x. A rank's *slab* has the coefficients of all splines on its cells, given ones too, so
neighbouring slabs overlap. PETSc's vectors hold each unknown once, in the order x, y.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ...data.functions import Data
from ...data.grid import Array, Indices
from ...krylov.tensor import Ghosts, Numbering, even_cuts
from ...parallel.partition import share
from ...parallel.sampling import Sampler
from ...problem.loads import LineLoad, Load, PointLoad, PointMoment, along_segment
from ...problem.supports import LineSupport, PointSupport, Support
from .line import Line, as_matrix

if TYPE_CHECKING:
    from ...shapes.cover import Cover

FACE_INSET = 1e-10  # of the axis: data for the outside are read so far inside a face, in case they have a step on it


class SplineSpace:
    """The splines of a plate or a beam. Creating and closing one is collective.

    With a `cover`, the splines that miss the plate keep their unknowns. Those are `dead`, and stay zero.
    """

    def __init__(self, lines: tuple[Line, Line], sample: Sampler, cover: Cover | None) -> None:
        x, y = lines
        self.lines = lines
        self.sample = sample
        self.cover = cover
        self.comm = sample.comm
        self.ndim = sample.grid.ndim
        self.degree = x.degree
        self.bounds = _in_two_dimensions(sample.grid.box.bounds)
        self.is_widened = [(line.breaks[0], line.breaks[-1]) for line in lines] != self.bounds
        """Whether the knots go on beyond the box, as they do at an infinite face."""

        self.cells = share(x.cells, self.comm.size, self.comm.rank)
        """This rank's cells along x."""
        first_splines = np.append(x.first, x.count)
        start = int(first_splines[self.cells.start])
        has_cells = self.cells.stop > self.cells.start
        stop = int(x.first[self.cells.stop - 1]) + x.degree + 1 if has_cells else start
        self.rows = slice(start, stop)
        """The splines along x that the slab has."""
        self.own = slice(start, int(first_splines[self.cells.stop]))
        """The rows of the slab that no later rank has."""
        self.shape = (stop - start, y.count)
        """The shape of a slab."""

        self.numbering = Numbering(self.comm, even_cuts((x.size, y.size), (self.comm.size, 1)))
        row_unknowns = x.unknown[self.rows]
        self._free = np.ix_(row_unknowns >= 0, y.unknown >= 0)
        self._ghosts = Ghosts(self.numbering, [row_unknowns[row_unknowns >= 0], y.unknown[y.unknown >= 0]])
        self.cleanup = ExitStack()
        """Destroys, when the space is closed, the PETSc objects that last as long as it does."""
        self.cleanup.callback(self._ghosts.close)

        self.dead = np.arange(0)
        """The indices, among this rank's unknowns, of those that miss the plate."""
        self.size = x.size * y.size
        """The number of unknowns on all ranks, without the dead ones."""
        if cover is not None:
            meets_plate = self.on_splines(cover.live)[self.rows]
            self.dead = np.flatnonzero(self.unknowns(meets_plate) == 0)
            self.size -= self.comm.allreduce(len(self.dead))

    def on_splines(self, cells: np.ndarray) -> np.ndarray:
        """Return for every spline the largest of these values on its cells. The values must not be negative."""
        for line in self.lines:
            values = np.zeros((line.count, cells.shape[1]), cells.dtype)
            for offset in range(line.degree + 1):
                splines = line.first + offset
                values[splines] = np.maximum(values[splines], cells)
            cells = values.T  # the other axis comes first for the next pass
        return cells

    def slab(self, unknowns: Array) -> Array:
        """Spread the unknowns into a slab, with zeros for the coefficients that are given. Collective."""
        values = np.zeros(self.shape)
        values[self._free] = self._ghosts.fetch(unknowns)
        return values

    def unknowns(self, slab: Array) -> Array:
        """Apply the transpose of `slab`, which adds up the ranks' parts of a force. Collective."""
        return self._ghosts.add_up(slab[self._free])

    def owned(self, slab: Array) -> Array:
        """Return a flat view of the rows `own`."""
        return slab[: self.own.stop - self.own.start].reshape(-1)

    def numbers(self, i: Indices, j: Indices) -> Indices:
        """Return the global numbers of the unknowns of the splines (i, j); −1 if one is given or out of range."""
        x, y = self.lines
        row = _unknowns_along(x, i)
        column = _unknowns_along(y, j)
        return np.where((row < 0) | (column < 0), -1, row * y.size + column).astype(PETSc.IntType)

    def values(self, data: Data, points: Sequence[Array], is_load: bool = False) -> Array:
        """Sample data on a tensor product of points in x and y, also for a beam. Collective.

        Beyond an infinite face a coefficient is as it is on the face, and a load is zero.
        """
        inside = [_moved_inside(x, *ends) for x, ends in zip(points, self.bounds, strict=True)]
        values = self.sample.at(data, inside[: self.ndim]).reshape(len(points[0]), len(points[1]))
        if is_load and self.is_widened:
            values[inside[0] != points[0], :] = 0
            values[:, inside[1] != points[1]] = 0
        return values

    def at_points(self, points: Array, orders: Sequence[int] = (0, 0)) -> sparse.csr_matrix:
        """Return a derivative of all splines at scattered points, as a matrix (point, spline).

        Each row of `points` is (x, y).
        """
        x, y = self.lines
        i, along_x = x.at(points[:, 0]).basis(orders[0])
        j, along_y = y.at(points[:, 1]).basis(orders[1])
        return self.as_rows(i, j, along_x[:, :, None] * along_y[:, None])

    def as_rows(self, i: Indices, j: Indices, values: Array) -> sparse.csr_matrix:
        """Return the matrix whose row r has values[r, a, b] for the spline (i[r, a], j[r, b]).

        It has a column for every spline, in the order x, y.
        """
        x, y = self.lines
        columns = i[:, :, None] * y.count + j[:, None]
        shape = (len(i), i.shape[1] * j.shape[1])
        return as_matrix((columns.reshape(shape), values.reshape(shape)), x.count * y.count)

    def over_rectangle(self, bounds: Sequence[tuple[float, float]]) -> sparse.csr_matrix:
        """Return one row, with the integrals of all splines over the plate's part of a rectangle."""
        if self.cover is not None and self.cover.region.crosses(bounds):
            return self._over_cut_rectangle(self.cover, bounds)
        along_x, along_y = (sparse.csr_matrix(cells.sum(axis=0)) for cells in self._cell_integrals(bounds))
        return sparse.kron(along_x, along_y, format="csr")

    def _cell_integrals(self, bounds: Sequence[tuple[float, float]]) -> list[sparse.csr_matrix]:
        spans = _in_two_dimensions(bounds)
        return [line.cell_integrals(*span) for line, span in zip(self.lines, spans, strict=True)]

    def _over_cut_rectangle(self, cover: Cover, bounds: Sequence[tuple[float, float]]) -> sparse.csr_matrix:
        """Lay the region over the rectangle's parts of the cells, and add up the whole ones and the cut ones."""
        from ...shapes.cover import Cover  # it imports Shapely

        breaks = [np.unique(np.clip(line.breaks, *span)) for line, span in zip(self.lines, bounds, strict=True)]
        clipped = Cover(cover.region, breaks)
        along_x, along_y = self._cell_integrals(bounds)
        on_whole_cells = (along_x.T @ sparse.csr_matrix(clipped.whole, dtype=float) @ along_y).reshape(1, -1)
        rule = clipped.rule(slice(None), self.degree + 2, self.degree // 2 + 1)
        on_cut_cells = sparse.csr_matrix(rule.weights.ravel()) @ self.at_points(np.stack(rule.points, axis=1))
        return (on_cut_cells + on_whole_cells).tocsr()

    def own_columns(self, matrix: sparse.csr_matrix) -> sparse.csr_matrix:
        """Return the columns, of a matrix over all splines, that multiply `owned(slab)`."""
        return matrix[:, self.own.start * self.shape[1] : self.own.stop * self.shape[1]]

    def close(self) -> None:
        self.cleanup.close()


def _moved_inside(x: Array, low: float, high: float) -> Array:
    """Move the coordinates that lie beyond an end to just inside it."""
    inset = FACE_INSET * (high - low)
    return np.select([x < low, x > high], [low + inset, high - inset], x)


def _in_two_dimensions(bounds: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    """Give the bounds of a beam its unit width."""
    if len(bounds) == 1:
        return [bounds[0], (0.0, 1.0)]
    return list(bounds)


def _unknowns_along(line: Line, splines: Indices) -> Indices:
    exists = (splines >= 0) & (splines < line.count)
    return np.where(exists, line.unknown[splines % line.count], -1)


def in_plane(point: Sequence[float]) -> Array:
    """Return a point as one row (x, y). On a beam it lies in the middle of the unit width."""
    y = point[1] if len(point) > 1 else 0.5
    return np.array([[point[0], y]])


def points_of(item: Load | Support, space: SplineSpace) -> Array:
    """Return rows (x, y) where a point or a line acts. A line has one in each cell that it crosses."""
    if isinstance(item, LineLoad | LineSupport):
        points, _ = along_segment(item.start, item.end, [line.breaks for line in space.lines], 1)
        return points
    assert isinstance(item, PointLoad | PointMoment | PointSupport)
    return in_plane(item.at)
