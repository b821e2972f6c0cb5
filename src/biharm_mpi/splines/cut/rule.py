"""Integrals over the plate's part of cut cells.

A product of two splines has degree 2p along each axis, so its values at the cell's own (2p + 1)² Gauss points decide
it. A coefficient's Legendre moments over the plate's part are turned into weights at those points. The sums then
factorise as they do on a whole cell, and data are only ever evaluated on the plate.

So there are two sets of points. Data are given at `points`, which lie in the trapezoids of the cover. Weights and
splines are given at the cells' own points, as arrays (cell, a, b).
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np
from numpy.polynomial.legendre import legvander

from ...data.evaluate import pieces
from ...data.grid import Array, Indices
from ...data.stencil import gauss
from ..space.moment_law import Orders
from ..space.space import SplineSpace

TRAPEZOID_BATCH = 1 << 11  # trapezoids whose moments are taken together, which bounds the memory of the tables


class CutRule:
    """The quadrature on this rank's cut cells. `cells` has their indices along x and along y."""

    def __init__(self, space: SplineSpace) -> None:
        cover = space.cover
        assert cover is not None
        self._space = space
        self._count = 2 * space.degree + 1
        """The number of a cell's own Gauss points along each axis."""

        first, last = np.searchsorted(cover.cut[0], [space.cells.start, space.cells.stop])
        self.cells = [index[first:last] for index in cover.cut]
        self._sides = [cover.sides(axis, np.arange(first, last)) for axis in (0, 1)]

        trapezoids = slice(*np.searchsorted(cover.trapezoids.home, [first, last]))
        self._home = cover.trapezoids.home[trapezoids] - first
        """For each trapezoid, the position of its cell in `cells`."""
        self._inside = cover.rule(trapezoids, self._count, space.degree + 1)
        self.points = self._inside.points

        fractions, _ = gauss(self._count)
        self._tables = []
        for line, sides, cells in zip(space.lines, self._sides, self.cells, strict=True):
            own_points = sides[:, :1] + np.diff(sides) * fractions
            self._tables.append(line.at(own_points.ravel(), cells.repeat(self._count)))
        self._lowered = cache(self._tabulate_lowered)
        self._basis = cache(self._tabulate_basis)
        self._entries = cache(self._find_entries)

    def _legendre(self, trapezoids: slice, degree: int) -> tuple[Array, Array]:
        """Evaluate the Legendre polynomials of their cells at the points of some trapezoids.

        The results are indexed (trapezoid, a, polynomial) along x, and (trapezoid, a, b, polynomial) along y.
        """
        home = self._home[trapezoids]
        left, right = self._sides[0][home].T[:, :, None]
        low, high = self._sides[1][home].T[:, :, None, None]
        x = (2 * self._inside.x[trapezoids] - left - right) / (right - left)
        y = (2 * self._inside.y[trapezoids] - (low + high)) / (high - low)
        return legvander(x, degree), legvander(y, degree)

    def weights(self, values: Array | float) -> Array:
        """Return the weights (cell, a, b) for ∫ values·polynomial. `values` is a constant, or is given at `points`."""
        if not isinstance(values, np.ndarray):
            return values * self._unit_weights
        n = self._count
        moments = np.zeros((len(self.cells[0]), n, n))
        if not len(self._home):
            return moments
        weighted = self._inside.weights * values.reshape(self._inside.y.shape)
        for (batch,) in pieces(self._home.shape, TRAPEZOID_BATCH):
            along_x, along_y = self._legendre(batch, n - 1)
            of_trapezoids = along_x.transpose(0, 2, 1) @ np.einsum("tab,tabk->tak", weighted[batch], along_y)
            cells, starts = np.unique(self._home[batch], return_index=True)
            moments[cells] += np.add.reduceat(of_trapezoids, starts)
        return _legendre_transform(n).T @ moments @ _legendre_transform(n)

    @cached_property
    def _unit_weights(self) -> Array:
        return self.weights(np.ones(len(self.points[0])))

    def at_points(self, values: Array) -> Array:
        """Evaluate a spline at `points`, given its values (cell, a, b) at the cells' own points."""
        if not len(self._home):
            return np.zeros(0)
        terms = self._space.degree + 1
        transform = _legendre_transform(self._count)[:terms]
        series = transform @ values @ transform.T
        result = np.empty(self._inside.y.shape)
        for (batch,) in pieces(self._home.shape, TRAPEZOID_BATCH):
            along_x, along_y = self._legendre(batch, terms - 1)
            result[batch] = np.einsum("tak,tabk->tab", along_x @ series[self._home[batch]], along_y)
        return result.ravel()

    def interpolate(self, values: Array) -> Array:
        """Interpolate from each cell's ordinary (p + 1)² Gauss points to `points`.

        Rough data must not overshoot far, nor change their sign. So the result leaves the range of a cell's values by
        at most half that range, and positive values fall by at most half.
        """
        n = self._space.degree + 1
        along_x, along_y = self._legendre(slice(None), n - 1)
        series = (_legendre_transform(n) @ values @ _legendre_transform(n).T)[self._home]
        interpolated = np.einsum("tak,tabk->tab", along_x @ series, along_y)
        low = values.min(axis=(1, 2), keepdims=True)[self._home]
        high = values.max(axis=(1, 2), keepdims=True)[self._home]
        overshoot = (high - low) / 2
        floor = np.maximum(low - overshoot, np.where(low >= 0, low / 2, -np.inf))
        return np.clip(interpolated, floor, high + overshoot).ravel()

    def ranges(self, values: Array | float) -> Array:
        """Return two rows, with the least and the largest value in each cut cell of every rank. Collective.

        A cell that has no trapezoid gets the least value of all.
        """
        on_trapezoids = np.broadcast_to(values, len(self.points[0])).reshape(self._inside.y.shape)
        own = np.full((2, len(self.cells[0])), np.nan)
        np.fmin.at(own[0], self._home, on_trapezoids.min(axis=(1, 2)))
        np.fmax.at(own[1], self._home, on_trapezoids.max(axis=(1, 2)))
        ranges = np.concatenate(self._space.comm.allgather(own), axis=1)
        least_of_all = np.fmin.reduce(ranges[0], initial=np.inf)
        return np.where(np.isnan(ranges), least_of_all, ranges)

    def _tabulate_lowered(self, axis: int, order: int) -> Array:
        _, values = self._tables[axis].lowered(order)
        return self._by_cell(values)

    def _tabulate_basis(self, axis: int, order: int) -> Array:
        _, values = self._tables[axis].basis(order)
        return self._by_cell(values)

    def _by_cell(self, values: Array) -> Array:
        """Rearrange a table as (cell, point, spline)."""
        return np.ascontiguousarray(values).reshape(-1, self._count, values.shape[1])

    def _find_entries(self, orders: Orders) -> Indices:
        """Return the places (cell, i, j) of each cell's coefficients, in the flattened differences of a slab."""
        space = self._space
        x, y = space.lines
        i = x.first[self.cells[0], None] + np.arange(x.degree + 1 - orders[0]) - space.rows.start
        j = y.first[self.cells[1], None] + np.arange(y.degree + 1 - orders[1])
        row_length = space.shape[1] - orders[1]
        return np.asarray(i[:, :, None] * row_length + j[:, None])

    def derivative(self, slab: Array, orders: Orders) -> Array:
        """Evaluate a derivative of a spline at the cells' own points."""
        x, y = self._space.lines
        differences = x.differenced(slab, 0, orders[0], self._space.rows.start)
        differences = y.differenced(differences, 1, orders[1])
        blocks = differences.take(self._entries(orders))
        return np.asarray(self._lowered(0, orders[0]) @ blocks @ self._lowered(1, orders[1]).transpose(0, 2, 1))

    def tested(self, weighted: Array, orders: Orders) -> Array:
        """Apply the transpose of `derivative`: sum weighted values against a derivative of each spline, into a slab."""
        x, y = self._space.lines
        shape = np.subtract(self._space.shape, orders)
        blocks = self._lowered(0, orders[0]).transpose(0, 2, 1) @ weighted @ self._lowered(1, orders[1])
        sums = _scatter_add(self._entries(orders), blocks, shape[0], shape[1])
        sums = y.undifferenced(sums, 1, orders[1])
        return x.undifferenced(sums, 0, orders[0], self._space.rows.start)

    def band(self, terms: Sequence[tuple[Array, Orders, Orders]], cells: slice, splines: slice) -> Array:
        """Return the matrix entries of the cut cells in a range of `cells` along x.

        Each term has its weights, and the derivatives of the test and the trial function. The entries are laid out as
        ((i, offset), (j, offset)), where i runs over `splines`. The trial spline is the test spline + offset − p.
        """
        x, y = self._space.lines
        p = self._space.degree
        offsets = 2 * p + 1
        some = slice(*np.searchsorted(self.cells[0], [cells.start, cells.stop]))

        @cache
        def products(axis: int, test: int, trial: int) -> Array:
            """Return the products of two splines' derivatives, as (cell, point, (test spline, trial spline))."""
            tests = self._basis(axis, test)[some]
            trials = self._basis(axis, trial)[some]
            return (tests[..., None] * trials[:, :, None]).reshape(-1, self._count, (p + 1) ** 2)

        # The terms lie side by side along the axis of the points, so that one product sums over both.
        along_x = [products(0, test[0], trial[0]) for _, test, trial in terms]
        along_y = [weights[some] @ products(1, test[1], trial[1]) for weights, test, trial in terms]
        stacked_x = np.concatenate(along_x, axis=1)
        stacked_y = np.concatenate(along_y, axis=1)
        del along_x, along_y
        blocks = stacked_x.transpose(0, 2, 1) @ stacked_y

        test_spline, trial_spline = np.divmod(np.arange((p + 1) ** 2), p + 1)
        within_cell = test_spline * offsets + (trial_spline - test_spline + p)
        rows = (x.first[self.cells[0][some], None] - splines.start) * offsets + within_cell
        columns = y.first[self.cells[1][some], None] * offsets + within_cell
        height = (splines.stop - splines.start) * offsets
        width = y.count * offsets
        return _scatter_add(rows[:, :, None] * width + columns[:, None], blocks, height, width)


def _scatter_add(entries: Indices, values: Array, height: int, width: int) -> Array:
    """Sum values into a new matrix, at these indices of its flattened form."""
    sums = np.bincount(entries.ravel(), values.ravel(), height * width)
    return sums.reshape(height, width).astype(float, copy=False)  # without entries, bincount returns integers


@cache
def _legendre_transform(count: int) -> Array:
    """Return the matrix that takes a polynomial's values at `count` Gauss points to its Legendre series."""
    places, weights = gauss(count)
    inverse_norms = 2 * np.arange(count) + 1
    return np.asarray((legvander(2 * places - 1, count - 1) * weights[:, None] * inverse_norms).T)
