"""B-splines along one axis.

The derivative of a spline is a spline of one degree less, whose coefficients are scaled differences of its own. All
derivatives are taken so, differences first, since the basis's own derivatives would cancel to no digits on a fine grid.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...data.grid import Array, Indices, spread
from ...data.stencil import gauss_between

TIED = -1
"""Stands for the number of fixed coefficients at a mirror, where none is fixed but the first two are equal."""

ON_KNOT = 1e-12
"""A point this near a knot, relative to the length of the axis, differs from it only by rounding."""


class BasisTable(NamedTuple):
    """The splines that do not vanish at some points. The methods return indices and values, both (point, spline)."""

    first: Indices
    """The index of the first such spline at each point."""
    stages: Sequence[Array]
    """`stages[k]` has the values (spline, point) of the splines of k degrees less."""
    scales: Sequence[Array]
    """`scales[k]` turns the differences of the coefficients of derivative k into those of derivative k + 1."""

    def lowered(self, order: int) -> tuple[Indices, Array]:
        """Return the splines of degree − order, which multiply the coefficients from `Line.differenced`."""
        values = self.stages[order]
        return self.first[:, None] + np.arange(len(values)), values.T

    def basis(self, order: int = 0) -> tuple[Indices, Array]:
        """Return a derivative of the splines themselves."""
        degree = len(self.scales)
        index = self.first + np.arange(degree + 1)[:, None]
        if order > degree:
            return index.T, np.zeros(index.shape).T
        values = self.stages[order]
        for scale in reversed(self.scales[:order]):
            values = _diff_transpose(values * scale[index[: len(values)]], 0)
        return index.T, values.T


class Line:
    """The B-splines of one degree on one knot vector.

    `breaks` are the distinct knots, and `repeats` says how often each occurs. On an open end that is degree + 1.
    `held` has for each end the number of coefficients that are given, or `TIED`. It is None on a periodic axis.
    """

    def __init__(self, breaks: Array, repeats: Indices, degree: int, held: tuple[int, int] | None) -> None:
        self.breaks = breaks
        self.repeats = repeats
        self.degree = degree
        self.held = held
        self.knots = _periodic_knots(breaks, repeats, degree) if held is None else np.repeat(breaks, repeats)
        self.count = len(self.knots) - degree - 1
        """The number of splines."""
        self.first = np.concatenate([[0], np.cumsum(repeats[1:-1])]).astype(np.intp)
        """For each cell, the first of the degree + 1 splines that do not vanish on it."""
        self.unknown = self._number_unknowns()
        """For each spline, the unknown that is its coefficient; −1 if that is given."""
        self.size = int(self.unknown.max()) + 1
        """The number of unknowns."""

    def _number_unknowns(self) -> Indices:
        index = np.arange(self.count)
        if self.held is None:
            per_period = int(self.repeats[:-1].sum())
            return index % per_period
        at_start, at_end = self.held
        is_given = (index < at_start) | (index[::-1] < at_end)
        # At a tied end, clipping gives the outermost spline the unknown of its neighbour.
        lowest = 1 if at_start == TIED else at_start
        highest = self.count - 1 - (1 if at_end == TIED else at_end)
        unknown = np.clip(index, lowest, max(highest, lowest)) - lowest
        return np.where(is_given, -1, unknown)

    @property
    def cells(self) -> int:
        return len(self.breaks) - 1

    def cell_of(self, x: Array) -> Indices:
        """Return the cell of each point. A point on a knot, up to rounding, lies in the cell to its right."""
        nudged = x + ON_KNOT * (self.breaks[-1] - self.breaks[0])
        return np.clip(np.searchsorted(self.breaks, nudged, side="right") - 1, 0, self.cells - 1)

    def at(self, x: Array, cells: Indices | None = None) -> BasisTable:
        """Tabulate the splines. With `cells`, they are the polynomials of those cells, wherever the points lie."""
        if cells is None:
            cells = self.cell_of(x)
        first = self.first[cells]
        stages = self.blossoms(first, [x] * self.degree)
        return BasisTable(first, stages[::-1], self._scales)

    def blossoms(self, first: Indices, arguments: Sequence[Array]) -> list[Array]:
        """Run the recurrence of Cox and de Boor on the cells of these first splines, with an argument for each degree.

        Return the values (spline, point) at each degree, from zero up.
        """
        p = self.degree
        knots = self.knots[first + np.arange(1, 2 * p + 1)[:, None]]
        stages = [np.ones((1, len(first)))]
        for degree, x in enumerate(arguments, start=1):
            left = knots[p - degree : p]
            right = knots[p : p + degree]
            scaled = stages[-1] / (right - left)
            values = np.zeros((degree + 1, len(first)))
            values[:-1] = scaled * (right - x)
            values[1:] += scaled * (x - left)
            stages.append(values)
        return stages

    @cached_property
    def _scales(self) -> list[Array]:
        """The factors in c′ᵢ = degree·(cᵢ₊₁ − cᵢ)/span, for each derivative in turn. An empty span gets zero."""
        scales = []
        for order in range(self.degree):
            starts = self.knots[order + 1 : self.count]
            stops = self.knots[self.degree + 1 :][: len(starts)]
            spans = stops - starts
            scales.append((self.degree - order) / np.where(spans > 0, spans, np.inf))
        return scales

    def differenced(self, values: Array, axis: int, order: int, start: int = 0) -> Array:
        """Return the coefficients of a derivative. Along `axis`, `values` has those of the splines from `start` on."""
        for scale in self._scales[:order]:
            values = np.diff(values, axis=axis)
            values *= spread(scale[start : start + values.shape[axis]], axis, values.ndim)
        return values

    def undifferenced(self, values: Array, axis: int, order: int, start: int = 0) -> Array:
        """Apply the transpose of `differenced`."""
        for scale in reversed(self._scales[:order]):
            scaled = values * spread(scale[start : start + values.shape[axis]], axis, values.ndim)
            values = _diff_transpose(scaled, axis)
        return values

    def rule(self, low: float = -np.inf, high: float = np.inf, extra: int = 0) -> tuple[Array, Array]:
        """Return degree + 1 + `extra` Gauss points, and their weights, on each cell's part of an interval."""
        breaks = np.unique(np.clip(self.breaks, low, high))
        return gauss_between(breaks, self.degree + 1 + extra)

    def cell_integrals(self, low: float, high: float) -> sparse.csr_matrix:
        """Return the integral of each spline, with a row for each cell's part of an interval."""
        per_cell = self.degree + 1
        points, weights = self.rule(low, high)
        index, values = self.at(points).basis()
        integrals = (values * weights[:, None]).reshape(-1, per_cell, per_cell).sum(axis=1)
        return as_matrix((index[::per_cell], integrals), self.count)

    @cached_property
    def centres(self) -> Array:
        """The Greville abscissae, which are the coefficients of the function x."""
        if self.degree == 0:
            return np.zeros(1)
        return np.convolve(self.knots[1:-1], np.ones(self.degree), "valid") / self.degree


def _periodic_knots(breaks: Array, repeats: Indices, degree: int) -> Array:
    """Return the knots of one period, continued on both sides until every cell has all its splines."""
    inside = np.repeat(breaks, repeats)
    period = inside[: -repeats[-1]]
    beyond = degree + 1 - repeats[0]
    turns, index = np.divmod(np.arange(-beyond, len(inside) + beyond), len(period))
    knots = period[index] + turns * (breaks[-1] - breaks[0])
    knots[beyond : len(knots) - beyond] = inside  # the sum above may miss the last break by rounding
    return knots


def _diff_transpose(values: Array, axis: int) -> Array:
    """Apply the transpose of `np.diff`."""
    shape = list(values.shape)
    shape[axis] += 1
    result = np.zeros(shape)
    earlier_axes = (slice(None),) * axis
    result[(*earlier_axes, slice(1, None))] = values
    result[(*earlier_axes, slice(None, -1))] -= values
    return result


ACROSS_A_BEAM = Line(breaks=np.array([0.0, 1.0]), repeats=np.array([1, 1]), degree=0, held=(0, 0))
"""The second axis of a 1D problem: one constant, on a unit width."""


def as_matrix(table: tuple[Indices, Array], columns: int, start: int = 0) -> sparse.csr_matrix:
    """Make a sparse matrix from the indices and the values of each row. The columns are counted from `start`."""
    index, values = table
    rows, per_row = index.shape
    pointers = np.arange(rows + 1) * per_row
    return sparse.csr_matrix((values.ravel(), index.ravel() - start, pointers), shape=(rows, columns))
