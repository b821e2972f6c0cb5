"""Integrals over the plate, by Gauss's rule on each cell. They factorise: each is Pxᵀ W Py, one axis at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ..data.functions import Data
from ..data.grid import Array, within
from ..data.stencil import gauss_between
from ..parallel.collective import together
from ..parallel.partition import share
from ..parallel.sampling import Test, refuse_at
from .space.line import Line, as_matrix
from .space.space import SplineSpace

STRIP = 1 << 19  # Gauss points that are worked on together

Orders = tuple[int, int]
"""Of a derivative, in x and in y."""
Values = list[Array] | float
"""A coefficient at the Gauss points of each strip, or a constant."""


class Term(NamedTuple):
    """∫ coefficient · Σ factor · ∂φ · ∂u, where `pairs` has the factor for the derivatives of φ and of u."""

    coefficient: Values
    pairs: Mapping[tuple[Orders, Orders], float]


Form = list[Term]


class _Rule:
    """The Gauss points of some cells of a line, and the splines on them."""

    def __init__(self, line: Line, cells: slice) -> None:
        self.line = line
        self.points, self.weights = gauss_between(line.breaks[cells.start : cells.stop + 1], line.degree + 1)
        first = line.first[cells]
        self.splines = slice(int(first[0]), int(first[-1]) + line.degree + 1) if len(first) else slice(0, 0)
        self.count = self.splines.stop - self.splines.start
        self.lowered, self.weighted, self.products = cache(self._lowered), cache(self._weighted), cache(self._products)
        self._basis = cache(lambda order: line.basis(self.points, order))

    def _lowered(self, order: int) -> sparse.csr_matrix:
        return as_matrix(self.line.lowered(self.points, order), self.count - order, self.splines.start)

    def _weighted(self, order: int) -> sparse.csc_matrix:
        """From values at the points to their integrals against the lowered splines."""
        matrix = self.lowered(order).copy()
        matrix.data *= np.repeat(self.weights, self.line.degree + 1 - order)
        return matrix.T

    def _products(self, test: int, trial: int) -> sparse.csc_matrix:
        """P[(i, offset), point]: the weight, times derivatives of spline i and of spline i + offset − degree."""
        (index, first), (_, second), p = self._basis(test), self._basis(trial), self.line.degree
        rows = (index - self.splines.start)[:, :, None] * (2 * p + 1) + (index[:, None] - index[:, :, None] + p)
        values = self.weights[:, None, None] * first[:, :, None] * second[:, None]
        return as_matrix((rows.reshape(len(index), -1), values.reshape(len(index), -1)), self.count * (2 * p + 1)).T


class Quadrature:
    """A rank's cells, in strips. Only `sample`, `extremes` and `matrix` communicate."""

    def __init__(self, space: SplineSpace) -> None:
        self._space, (x, y), cells = space, space.lines, space.cells
        self._y = _Rule(y, slice(0, y.cells))
        count = 1 + -(-x.cells // space.comm.size) * (x.degree + 1) * len(self._y.points) // STRIP
        parts = [share(cells.stop - cells.start, count, index) for index in range(count)]
        self._strips = [_Rule(x, slice(cells.start + part.start, cells.start + part.stop)) for part in parts]

    def sample(self, data: Data, is_bad: Test | None = None, rule: str = "") -> Values:
        if data.constant is not None:
            return data.constant
        strips = [self._space.values(data, [strip.points, self._y.points]) for strip in self._strips]
        if is_bad is not None:
            with together(self._space.comm):
                for strip, values in zip(self._strips, strips, strict=True):
                    points = [strip.points, self._y.points][: self._space.ndim]
                    refuse_at(values.reshape([len(x) for x in points]), points, is_bad, rule)
        return strips

    def extremes(self, values: Values) -> tuple[float, float]:
        if not isinstance(values, list):
            return values, values
        own = [max(-strip.min(initial=np.inf) for strip in values), max(strip.max(initial=-np.inf) for strip in values)]
        least, most = np.max(self._space.comm.allgather(own), axis=0)
        return -float(least), float(most)

    def _each(self) -> Iterator[tuple[int, _Rule, slice]]:
        """The strips that have cells, with their rows in a slab."""
        for index, strip in enumerate(self._strips):
            if strip.count:
                yield index, strip, within((strip.splines,), (self._space.rows,))[0]

    def _tested(self, strip: _Rule, values: Array, orders: Orders) -> Array:
        integrals = (self._y.weighted(orders[1]) @ (strip.weighted(orders[0]) @ values).T).T
        integrals = self._y.line.undifferenced(integrals, 1, orders[1])
        return strip.line.undifferenced(integrals, 0, orders[0], strip.splines.start)

    def integrals(self, values: Values) -> Array:
        """∫ values·φ over this rank's cells, as a slab."""
        slab = np.zeros(self._space.shape)
        for index, strip, rows in self._each():
            if isinstance(values, list):
                slab[rows] += self._tested(strip, values[index], (0, 0))
            elif values:
                slab[rows] += values * np.outer(
                    *(rule.weighted(0) @ np.ones(len(rule.points)) for rule in (strip, self._y))
                )
        return slab

    def apply(self, form: Form, slab: Array) -> Array:
        """The form of a spline against each φ, over this rank's cells."""
        result = np.zeros_like(slab)
        for index, strip, rows in self._each():

            @cache
            def derivative(orders: Orders, strip: _Rule = strip, rows: slice = rows) -> Array:
                values = strip.line.differenced(slab[rows], 0, orders[0], strip.splines.start)
                values = self._y.line.differenced(values, 1, orders[1])
                return np.asarray(strip.lowered(orders[0]) @ (self._y.lowered(orders[1]) @ values.T).T)

            for coefficient, pairs in form:
                for test in dict.fromkeys(test for test, _ in pairs):
                    flux = reduce(
                        np.add, [factor * derivative(key[1]) for key, factor in pairs.items() if key[0] == test]
                    )
                    flux *= coefficient[index] if isinstance(coefficient, list) else coefficient
                    result[rows] += self._tested(strip, flux, test)
        return result

    def _band(self, form: Form, index: int, strip: _Rule) -> Array:
        """The entries of a strip, as ((i, offset), (j, offset))."""
        band: Any = 0.0
        for coefficient, pairs in form:
            for (test, trial), factor in pairs.items():
                along_x, along_y = strip.products(test[0], trial[0]), self._y.products(test[1], trial[1])
                if isinstance(coefficient, list):
                    band += along_x @ (factor * (along_y @ coefficient[index].T)).T
                else:
                    band += np.outer(
                        *(p @ np.full(p.shape[1], k) for p, k in ((along_x, factor * coefficient), (along_y, 1.0)))
                    )
        return np.asarray(band)

    def matrix(self, form: Form) -> PETSc.Mat:
        """On the unknowns."""
        space, (x, y) = self._space, self._space.lines
        size, widths = space.numbering.size, (2 * x.degree + 1, 2 * y.degree + 1)
        row = np.arange(size) // y.size
        at_edge = np.minimum(row, row[::-1]) < x.degree
        counts = np.full(size, min(math.prod(widths), size)), at_edge * min(math.prod(widths), x.size * y.size - size)
        nnz = tuple(count.astype(PETSc.IntType) for count in counts) if size else 0
        matrix = PETSc.Mat().createAIJ(((size, None), (size, None)), nnz=nnz, comm=space.comm)
        j = np.arange(y.count)
        for index, strip, _ in self._each():
            i = np.arange(strip.splines.start, strip.splines.stop)
            near = [k[:, None] + np.arange(-line.degree, line.degree + 1) for k, line in ((i, x), (j, y))]
            columns = space.numbers(near[0][:, None, :, None], near[1][None, :, None, :]).reshape(len(i) * len(j), -1)
            band = self._band(form, index, strip).reshape(len(i), widths[0], len(j), widths[1]).transpose(0, 2, 1, 3)
            band = np.ascontiguousarray(band).reshape(columns.shape)
            band[:, band.shape[1] // 2] *= 1 + 1e-15  # rounding must not make it indefinite
            matrix.setValuesRCV(space.numbers(i[:, None], j).reshape(-1, 1), columns, band, addv=True)
            strip.products.cache_clear()
        matrix.assemble()
        return matrix


def combined(function: Callable[..., Any], *arguments: Values) -> Values:
    """A function of coefficients, point by point."""
    lists = [item for item in arguments if isinstance(item, list)]
    if not lists:
        return float(function(*arguments))
    return [function(*(a[i] if isinstance(a, list) else a for a in arguments)) for i in range(len(lists[0]))]
