"""Integrals over the plate's part of cut cells.

A product of two splines has degree 2p along each axis, so its values at the cell's own (2p + 1)² Gauss points decide
it. A coefficient's Legendre moments over the plate's part are turned into weights at those points. The sums then
factorise as they do on a whole cell, and data are only ever evaluated on the plate.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property, partial

import numpy as np
from numpy.polynomial.legendre import legvander

from ...data.evaluate import pieces
from ...data.grid import Array, Indices
from ...data.stencil import gauss
from ..space.line import Table
from ..space.space import SplineSpace

Orders = tuple[int, int]
"""Of a derivative, in x and in y."""


class CutRule:
    """For this rank's cut cells, whose indices are `cells`. Data are given at the `points`, which lie on the plate."""

    def __init__(self, space: SplineSpace) -> None:
        assert space.cover is not None
        self._space, cover, p = space, space.cover, space.degree
        first, last = np.searchsorted(cover.cut[0], [space.cells.start, space.cells.stop])
        some = slice(*np.searchsorted(cover.trapezoids.home, [first, last]))
        self.cells = [index[first:last] for index in cover.cut]
        self._home, self._inside = cover.trapezoids.home[some] - first, cover.rule(some, 2 * p + 1, p + 1)
        self.points = self._inside.points
        self._sides = [cover.sides(axis, np.arange(first, last)) for axis in (0, 1)]
        self._tables = [
            line.at((sides[:, :1] + np.diff(sides) * gauss(2 * p + 1)[0]).ravel(), cells.repeat(2 * p + 1))
            for line, sides, cells in zip(space.lines, self._sides, self.cells, strict=True)
        ]
        self._lowered, self._basis = (cache(partial(self._tabulate, lowered=flag)) for flag in (True, False))
        self._entries = cache(self._find_entries)

    def _legendre(self, some: slice, degree: int) -> tuple[Array, Array]:
        """At the points of some trapezoids, on their cells."""
        (left, right), (low, high) = (sides[self._home[some]].T[..., None] for sides in self._sides)
        x = (2 * self._inside.x[some] - left - right) / (right - left)
        y = (2 * self._inside.y[some] - (low + high)[..., None]) / (high - low)[..., None]
        return legvander(x, degree), legvander(y, degree)

    def weights(self, values: Array | float) -> Array:
        """For ∫ values·polynomial, indexed (cell, a, b)."""
        if not isinstance(values, np.ndarray):
            return values * self._areas
        n, weighted = 2 * self._space.degree + 1, self._inside.weights * values.reshape(self._inside.y.shape)
        moments = np.zeros((len(self.cells[0]), n, n))
        for (some,) in pieces(self._home.shape, 1 << 11) if len(self._home) else ():
            along_x, along_y = self._legendre(some, n - 1)
            each = along_x.transpose(0, 2, 1) @ np.einsum("tab,tabk->tak", weighted[some], along_y)
            homes, starts = np.unique(self._home[some], return_index=True)
            moments[homes] += np.add.reduceat(each, starts)
        return _from_values(n).T @ moments @ _from_values(n)

    @cached_property
    def _areas(self) -> Array:
        return self.weights(np.ones(len(self.points[0])))

    def interpolate(self, values: Array) -> Array:
        """From each cell's (p + 1)² Gauss points. Rough data must not overshoot far, nor change their sign."""
        n = self._space.degree + 1
        along_x, along_y = self._legendre(slice(None), n - 1)
        series = (_from_values(n) @ values @ _from_values(n).T)[self._home]
        low, high = (extreme(values, axis=(1, 2), keepdims=True)[self._home] for extreme in (np.min, np.max))
        least = np.maximum(low - (high - low) / 2, np.where(low >= 0, low / 2, -np.inf))
        return np.clip(np.einsum("tak,tabk->tab", along_x @ series, along_y), least, high + (high - low) / 2).ravel()

    def ranges(self, values: Array | float) -> Array:
        """The least and the largest value in every rank's cut cells. Collective."""
        each = np.broadcast_to(values, len(self.points[0])).reshape(self._inside.y.shape)
        own = np.full((2, len(self.cells[0])), np.nan)
        np.fmin.at(own[0], self._home, each.min(axis=(1, 2)))
        np.fmax.at(own[1], self._home, each.max(axis=(1, 2)))
        found = np.concatenate(self._space.comm.allgather(own), axis=1)
        return np.where(np.isnan(found), np.fmin.reduce(found[0], initial=np.inf), found)

    def _tabulate(self, axis: int, order: int, lowered: bool) -> Array:
        """Indexed (cell, point, spline)."""
        values = (Table.lowered if lowered else Table.basis)(self._tables[axis], order)[1]
        return np.ascontiguousarray(values).reshape(-1, 2 * self._space.degree + 1, values.shape[1])

    def _find_entries(self, orders: Orders) -> Indices:
        """Of each cell, in the flattened differences of a slab."""
        space = self._space
        i, j = (
            line.first[cells, None] + np.arange(line.degree + 1 - order)
            for line, cells, order in zip(space.lines, self.cells, orders, strict=True)
        )
        return np.asarray((i[:, :, None] - space.rows.start) * (space.shape[1] - orders[1]) + j[:, None])

    def derivative(self, slab: Array, orders: Orders) -> Array:
        x, y = self._space.lines
        values = y.differenced(x.differenced(slab, 0, orders[0], self._space.rows.start), 1, orders[1])
        blocks = values.take(self._entries(orders))
        return np.asarray(self._lowered(0, orders[0]) @ blocks @ self._lowered(1, orders[1]).transpose(0, 2, 1))

    def tested(self, weighted: Array, orders: Orders) -> Array:
        """The transpose of `derivative`."""
        (x, y), shape = self._space.lines, np.subtract(self._space.shape, orders)
        blocks = self._lowered(0, orders[0]).transpose(0, 2, 1) @ weighted @ self._lowered(1, orders[1])
        values = np.bincount(self._entries(orders).ravel(), blocks.ravel(), shape.prod()).reshape(shape)
        return x.undifferenced(y.undifferenced(values, 1, orders[1]), 0, orders[0], self._space.rows.start)  # type: ignore[arg-type]

    def band(self, terms: Sequence[tuple[Array, Orders, Orders]], cells: slice, splines: slice) -> Array:
        """For the weights and the derivatives of each term, the entries of the cut ones among a range of `cells`.

        They are laid out as ((i, offset), (j, offset)), where i runs over `splines`.
        """
        (x, y), p = self._space.lines, self._space.degree
        some, local = slice(*np.searchsorted(self.cells[0], [cells.start, cells.stop])), np.arange(p + 1)

        @cache
        def products(axis: int, test: int, trial: int) -> Array:
            first, second = self._basis(axis, test)[some], self._basis(axis, trial)[some]
            return (first[..., None] * second[:, :, None]).reshape(-1, 2 * p + 1, (p + 1) ** 2)

        along_x = np.concatenate([products(0, test[0], trial[0]) for _, test, trial in terms], axis=1)
        along_y = np.concatenate([w[some] @ products(1, test[1], trial[1]) for w, test, trial in terms], axis=1)
        within = (local[:, None] * 2 * p + local + p).ravel()
        rows = (x.first[self.cells[0][some], None] - splines.start) * (2 * p + 1) + within
        columns = y.first[self.cells[1][some], None] * (2 * p + 1) + within
        shape = (splines.stop - splines.start) * (2 * p + 1), y.count * (2 * p + 1)
        entries, blocks = rows[:, :, None] * shape[1] + columns[:, None], along_x.transpose(0, 2, 1) @ along_y
        return (
            np.bincount(entries.ravel(), blocks.ravel(), shape[0] * shape[1]).reshape(shape).astype(float, copy=False)
        )


@cache
def _from_values(count: int) -> Array:
    """From a polynomial's values at Gauss's points to its Legendre series."""
    places, weights = gauss(count)
    return np.asarray((legvander(2 * places - 1, count - 1) * weights[:, None] * (2 * np.arange(count) + 1)).T)
