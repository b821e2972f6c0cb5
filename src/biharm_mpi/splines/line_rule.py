"""Gauss's rule along one axis, and the sparse matrices that join its points to the splines."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from ..data.grid import Array
from ..data.stencil import gauss, gauss_between
from .space.line import Line, as_matrix


class LineRule:
    """The degree + 1 Gauss points on each of some `cells` of a line, and the `splines` that do not vanish there.

    The matrices `lowered`, `weighted` and `products` are kept once they have been made.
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

        self._table = line.at(self.points)
        self._basis = cache(self._table.basis)
        self.lowered = cache(self._lowered)
        self.weighted = cache(self._weighted)
        self.products = cache(self._products)

    def _lowered(self, order: int) -> sparse.csr_matrix:
        """Return the matrix from the coefficients of a derivative, which are differences, to its values."""
        return as_matrix(self._table.lowered(order), self.count - order, self.splines.start)

    def _weighted(self, order: int) -> sparse.csc_matrix:
        """Return the matrix from values at the points to their integrals against the splines of degree − order."""
        matrix = self.lowered(order).copy()
        matrix.data *= np.repeat(self.weights, self.line.degree + 1 - order)
        return matrix.T

    def _products(self, test: int, trial: int) -> sparse.csc_matrix:
        """Return the matrix P that integrates products of two splines' derivatives, of the orders `test` and `trial`.

        P[(i, offset), point] is the weight, times the derivatives of spline i and of spline i + offset − degree.
        """
        degree = self.line.degree
        band_width = 2 * degree + 1
        splines, test_values = self._basis(test)
        _, trial_values = self._basis(trial)
        # These three are indexed (point, test spline, trial spline).
        offsets = splines[:, None, :] - splines[:, :, None] + degree
        rows = (splines[:, :, None] - self.splines.start) * band_width + offsets
        values = self.weights[:, None, None] * test_values[:, :, None] * trial_values[:, None, :]
        by_point = (len(self.points), -1)
        return as_matrix((rows.reshape(by_point), values.reshape(by_point)), self.count * band_width).T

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
