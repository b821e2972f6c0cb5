"""Gauss's rule along one axis, and the matrices that join its points to the splines."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from ..data.grid import Array
from ..data.stencil import gauss, gauss_between
from .space.line import Line, as_matrix


class Integrand(NamedTuple):
    """The product of two splines' derivatives, of the orders `test` and `trial`, and of each column of `values`."""

    test: int
    trial: int
    values: Array
    """An array (point, column)."""


class LineRule:
    """The degree + 1 Gauss points on each of some `cells` of a line, and the `splines` that do not vanish there.

    The matrices `lowered`, `weighted` and `plain_band` are kept once they have been made.
    """

    def __init__(self, line: Line, cells: slice) -> None:
        self.line = line
        self.cells = cells
        self._breaks = line.breaks[cells.start : cells.stop + 1]
        self.points, self.weights = gauss_between(self._breaks, line.degree + 1)
        first = line.first[cells]
        self.splines = slice(0, 0)
        if len(first) > 0:
            self.splines = slice(int(first[0]), int(first[-1]) + line.degree + 1)
        self.count = self.splines.stop - self.splines.start
        self._first = first - self.splines.start

        self._table = line.at(self.points)
        self._basis = cache(self._table.basis)
        self.lowered = cache(self._lowered)
        self.weighted = cache(self._weighted)
        self.plain_band = cache(self._plain_band)

    def _lowered(self, order: int) -> sparse.csr_matrix:
        """Return the matrix from the coefficients of a derivative, which are differences, to its values."""
        return as_matrix(self._table.lowered(order), self.count - order, self.splines.start)

    def _weighted(self, order: int) -> sparse.csc_matrix:
        """Return the matrix from values at the points to their integrals against the splines of degree − order."""
        matrix = self.lowered(order).copy()
        matrix.data *= np.repeat(self.weights, self.line.degree + 1 - order)
        return matrix.T

    def band(self, integrands: Sequence[Integrand]) -> Array:
        """Return the integral of a sum of integrands, as an array ((i, offset), column).

        The test spline is i, and the trial spline is i + offset − degree.
        """
        degree = self.line.degree
        by_cell = (len(self._first), degree + 1, -1)

        # The integrands lie side by side along the axis of a cell's points, so that one product sums over both.
        def side_by_side(tables: list[Array]) -> Array:
            return np.concatenate([table.reshape(by_cell) for table in tables], axis=1)

        tests = side_by_side([self._basis(item.test)[1] * self.weights[:, None] for item in integrands])
        trials = side_by_side([self._basis(item.trial)[1] for item in integrands])
        values = side_by_side([item.values for item in integrands])

        band = np.zeros((self.count, 2 * degree + 1, values.shape[-1]))
        for spline in range(degree + 1):  # among those of a cell
            products = (tests[:, :, spline, None] * trials).transpose(0, 2, 1)
            offsets = slice(degree - spline, 2 * degree + 1 - spline)
            band[self._first + spline, offsets] += products @ values
        return band.reshape(-1, values.shape[-1])

    def _plain_band(self, test: int, trial: int) -> Array:
        """Return `band` for the product of two derivatives alone, as a flat array."""
        return self.band([Integrand(test, trial, np.ones((len(self.points), 1)))]).ravel()

    def integrals(self, order: int) -> Array:
        """Return the integral of a derivative of each spline over the cells."""
        lowered_integrals = self.weighted(order) @ np.ones(len(self.points))
        return self.line.undifferenced(lowered_integrals, 0, order, self.splines.start)

    def indicator(self, low: float, high: float) -> Array:
        """Return, at the points, the polynomials on each cell that are nearest to 1 on an interval and 0 elsewhere."""
        terms = self.line.degree + 1
        # The two ends of the interval on each cell, as fractions of its width.
        ends = np.clip((np.array([[low], [high]]) - self._breaks[:-1]) / np.diff(self._breaks), 0, 1)
        antiderivatives = legendre.legval(2 * ends - 1, legendre.legint(np.eye(terms)))  # (term, end, cell)
        moments = (antiderivatives[:, 1] - antiderivatives[:, 0]).T
        series = moments * (np.arange(terms) + 0.5)
        fractions, _ = gauss(terms)
        return np.asarray(series @ legendre.legvander(2 * fractions - 1, terms - 1).T).ravel()
