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
"""As the count of an end's fixed coefficients: the first two are equal instead, as at a mirror."""


class Table(NamedTuple):
    """The splines at some points. Each method gives, for every point, the splines' indices and their values."""

    first: Indices
    stages: Sequence[Array]
    scales: Sequence[Array]

    def lowered(self, order: int) -> tuple[Indices, Array]:
        """Those of degree − order, which the differences of the coefficients multiply."""
        return self.first[:, None] + np.arange(len(self.stages[order])), self.stages[order].T

    def basis(self, order: int = 0) -> tuple[Indices, Array]:
        """A derivative of the splines themselves."""
        index, values = self.first + np.arange(len(self.stages))[:, None], self.stages[min(order, len(self.scales))]
        for scale in self.scales[:order][::-1]:
            values = _backward(values * scale[index[: len(values)]], 0)
        return index.T, values.T if order <= len(self.scales) else 0 * values.T


class Line:
    """`breaks` are the distinct knots, and `repeats` says how often each occurs. On an open end that is degree + 1.

    `held` has for each end the number of coefficients that are given, or `TIED`. It is None on a periodic axis.
    """

    def __init__(self, breaks: Array, repeats: Indices, degree: int, held: tuple[int, int] | None) -> None:
        self.breaks, self.repeats, self.degree, self.held = breaks, repeats, degree, held
        knots = np.repeat(breaks, repeats)
        if held is None:
            period, more = knots[: -repeats[-1]], degree + 1 - repeats[0]
            turns, index = np.divmod(np.arange(-more, len(knots) + more), len(period))
            knots = period[index] + turns * (breaks[-1] - breaks[0])
            knots[more : len(knots) - more] = np.repeat(breaks, repeats)
        self.knots, self.count = knots, len(knots) - degree - 1
        self.first = np.concatenate([[0], np.cumsum(repeats[1:-1])]).astype(np.intp)
        """For each cell, the first of the degree + 1 splines that do not vanish on it."""
        self.unknown = self._unknowns()
        """For each spline, the unknown that is its coefficient; −1 if that is given."""
        self.size = int(self.unknown.max()) + 1

    def _unknowns(self) -> Indices:
        index = np.arange(self.count)
        if self.held is None:
            return index % int(self.repeats[:-1].sum())
        low, last = abs(self.held[0]), self.count - 1 - abs(self.held[1])
        given = (index < self.held[0]) | (index[::-1] < self.held[1])
        return np.where(given, -1, np.clip(index, low, max(last, low)) - low)

    @property
    def cells(self) -> int:
        return len(self.breaks) - 1

    def cell_of(self, x: Array) -> Indices:
        """A point on a knot, up to rounding, lies in the cell to its right."""
        nudged = x + 1e-12 * (self.breaks[-1] - self.breaks[0])
        return np.clip(np.searchsorted(self.breaks, nudged, side="right") - 1, 0, self.cells - 1)

    def at(self, x: Array, cells: Indices | None = None) -> Table:
        """With `cells`, the splines are the polynomials of those cells, wherever the points lie."""
        first = self.first[self.cell_of(x) if cells is None else cells]
        return Table(first, self.blossoms(first, [x] * self.degree)[::-1], self._scales)

    def blossoms(self, first: Indices, arguments: Sequence[Array]) -> list[Array]:
        """The recurrence of Cox and de Boor on the cells of these first splines, with an argument for each degree.

        It gives the values (spline, point) at each degree, from zero up.
        """
        p, stages = self.degree, [np.ones((1, len(first)))]
        knots = self.knots[first + np.arange(1, 2 * p + 1)[:, None]]
        for degree, x in enumerate(arguments, start=1):
            left, right = knots[p - degree : p], knots[p : p + degree]
            part, values = stages[-1] / (right - left), np.zeros((degree + 1, len(first)))
            values[:-1] = part * (right - x)
            values[1:] += part * (x - left)
            stages.append(values)
        return stages

    @cached_property
    def _scales(self) -> list[Array]:
        """What turns the differences of the coefficients of one derivative into those of the next."""
        spans = [
            self.knots[self.degree + 1 :][: self.count - k] - self.knots[k : self.count]
            for k in range(1, self.degree + 1)
        ]
        return [(self.degree - k) / np.where(span > 0, span, np.inf) for k, span in enumerate(spans)]

    def differenced(self, values: Array, axis: int, order: int, start: int = 0) -> Array:
        """The coefficients of a derivative, from those of the splines that begin at `start`."""
        for scale in self._scales[:order]:
            values = np.diff(values, axis=axis)
            values *= spread(scale[start : start + values.shape[axis]], axis, values.ndim)
        return values

    def undifferenced(self, values: Array, axis: int, order: int, start: int = 0) -> Array:
        """The transpose of `differenced`."""
        for scale in self._scales[:order][::-1]:
            scaled = values * spread(scale[start : start + values.shape[axis]], axis, values.ndim)
            values = _backward(scaled, axis)
        return values

    def rule(self, low: float = -np.inf, high: float = np.inf, extra: int = 0) -> tuple[Array, Array]:
        """Gauss points and weights on each cell's part of an interval."""
        return gauss_between(np.unique(np.clip(self.breaks, low, high)), self.degree + 1 + extra)

    def cell_integrals(self, low: float, high: float) -> sparse.csr_matrix:
        """Of each spline, with a row for each cell's part of an interval."""
        points, weights = self.rule(low, high)
        index, values = self.at(points).basis()
        sums = (values * weights[:, None]).reshape(-1, self.degree + 1, self.degree + 1).sum(axis=1)
        return as_matrix((index[:: self.degree + 1], sums), self.count)

    @cached_property
    def centres(self) -> Array:
        """The coefficients of the function x."""
        return (
            np.convolve(self.knots[1:-1], np.ones(self.degree), "valid") / self.degree if self.degree else np.zeros(1)
        )


def _backward(values: Array, axis: int) -> Array:
    """The transpose of `np.diff`."""
    result = np.zeros([n + (other == axis) for other, n in enumerate(values.shape)])
    before = (slice(None),) * axis
    result[(*before, slice(1, None))] = values
    result[(*before, slice(None, -1))] -= values
    return result


ACROSS_A_BEAM = Line(np.array([0.0, 1.0]), np.array([1, 1]), 0, (0, 0))
"""The second axis of a 1D problem: one constant, on a unit width."""


def as_matrix(table: tuple[Indices, Array], columns: int, start: int = 0) -> sparse.csr_matrix:
    """From the indices and the values of each row. The columns are counted from `start`."""
    index, values = table
    pointers = np.arange(len(index) + 1) * index.shape[1]
    return sparse.csr_matrix((values.ravel(), index.ravel() - start, pointers), shape=(len(index), columns))
