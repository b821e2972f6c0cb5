"""Integrals over the plate, by Gauss's rule on each cell. They factorise: each is Pxᵀ W Py, one axis at a time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from petsc4py import PETSc
from scipy import sparse

from ..data.functions import Data, is_pointwise, values_at
from ..data.grid import Array, within
from ..data.stencil import gauss, gauss_between
from ..parallel.collective import together
from ..parallel.partition import share
from ..parallel.sampling import FINITE, Test, is_out_of_range, refuse_among, refuse_at
from .cut.rule import CutRule, Orders
from .space.line import Line, as_matrix
from .space.space import SplineSpace

STRIP = 1 << 19  # Gauss points that are worked on together

Values = list[Array] | float
"""A coefficient at the Gauss points of each strip, and last at those of any cut cells; or a constant."""
Pairs = Mapping[tuple[Orders, Orders], float]


class Term(NamedTuple):
    """∫ coefficient · Σ factor · ∂φ · ∂u, where `pairs` has the factor for the derivatives of φ and of u."""

    coefficient: Values
    pairs: Pairs


Form = list[Term]


class _Rule:
    """The Gauss points of some cells of a line, and the splines on them."""

    def __init__(self, line: Line, cells: slice) -> None:
        self.line, self.cells = line, cells
        self.points, self.weights = gauss_between(line.breaks[cells.start : cells.stop + 1], line.degree + 1)
        first = line.first[cells]
        self.splines = slice(int(first[0]), int(first[-1]) + line.degree + 1) if len(first) else slice(0, 0)
        self.count = self.splines.stop - self.splines.start
        self.lowered, self.weighted, self.products = cache(self._lowered), cache(self._weighted), cache(self._products)
        self._table = line.at(self.points)
        self._basis = cache(self._table.basis)

    def interval(self, low: float, high: float) -> Array:
        """At the points, the polynomials on each cell that are nearest to 1 on an interval and 0 elsewhere."""
        breaks, n = self.line.breaks[self.cells.start : self.cells.stop + 1], self.line.degree + 1
        ends = np.clip((np.array([[low], [high]]) - breaks[:-1]) / np.diff(breaks), 0, 1)
        moments = np.diff(legendre.legval(2 * ends - 1, legendre.legint(np.eye(n))), axis=1)[:, 0].T
        return np.asarray(moments * (np.arange(n) + 0.5) @ legendre.legvander(2 * gauss(n)[0] - 1, n - 1).T).ravel()

    def _lowered(self, order: int) -> sparse.csr_matrix:
        return as_matrix(self._table.lowered(order), self.count - order, self.splines.start)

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
    """A rank's cells, in strips. Only `sample`, `extremes` and `matrix` communicate.

    With a shape the strips count only on whole cells, and `cut` does the rest.
    """

    def __init__(self, space: SplineSpace) -> None:
        self._space, (x, y), cells = space, space.lines, space.cells
        self._y = _Rule(y, slice(0, y.cells))
        count = 1 + -(-x.cells // space.comm.size) * (x.degree + 1) * len(self._y.points) // STRIP
        parts = [share(cells.stop - cells.start, count, index) for index in range(count)]
        self._strips = [_Rule(x, slice(cells.start + part.start, cells.start + part.stop)) for part in parts]
        self.cut, cover, n = CutRule(space) if space.cover else None, space.cover, space.degree + 1
        self._whole = [cover.whole[strip.cells].repeat(n, 0).repeat(n, 1) for strip in self._strips] if cover else []
        self._kept: dict[int, tuple[Array, Array]] = {}

    def sample(self, data: Data, is_bad: Test | None = None, rule: str = "", is_load: bool = False) -> Values:
        if data.constant is not None and not (is_load and data.constant and self._space.is_widened):
            return data.constant
        parts = [self._space.values(data, [strip.points, self._y.points], is_load) for strip in self._strips]
        rules = [(is_bad, rule)] if is_bad is not None else []
        if self.cut is None and not rules:
            return parts
        with together(self._space.comm):
            if self.cut is not None:
                rules.insert(0, (is_out_of_range, f"{data.name} {FINITE}"))
                parts.append(self._on_cut_cells(self.cut, data, parts, rules))
            for values, whole in zip(parts, self._whole, strict=False):
                values[~whole] = 1.0
            for (strip, values), (test, text) in itertools.product(zip(self._strips, parts, strict=False), rules):
                points = [strip.points, self._y.points][: self._space.ndim]
                refuse_at(values.reshape([len(x) for x in points]), points, test, text)
        return parts

    def patch(self, bounds: Sequence[tuple[float, float]]) -> Values:
        """Values that integrate any spline as if they were 1 on a rectangle and 0 elsewhere. Not for a shape."""
        along_y = self._y.interval(*[*bounds, (0.0, 1.0)][1])
        return [np.outer(strip.interval(*bounds[0]), along_y) for strip in self._strips]

    def largest_on_cells(self, values: list[Array]) -> Array:
        """For this rank's cells. Not for a shape."""
        shape = -1, self._space.degree + 1, self._y.line.cells, self._y.line.degree + 1
        return np.concatenate([strip.reshape(shape).max(axis=(1, 3)) for strip in values])

    def _on_cut_cells(self, cut: CutRule, data: Data, strips: list[Array], rules: list[tuple[Test, str]]) -> Array:
        if is_pointwise(data):
            values = values_at(data, cut.points)
        else:
            n, (i, j) = self._space.degree + 1, cut.cells
            cells = np.concatenate(strips).reshape(-1, n, self._y.line.cells, n)
            values = cut.interpolate(cells[i - self._space.cells.start, :, j])
        for test, text in rules:
            refuse_among(values, cut.points, test, text)
        return values

    def extremes(self, values: Values) -> tuple[float, float]:
        if not isinstance(values, list):
            return values, values
        parts = list(itertools.zip_longest((np.asarray(part, float) for part in values), self._whole, fillvalue=True))
        own = [
            max(-np.min(part, where=counts, initial=np.inf) for part, counts in parts),
            max(np.max(part, where=counts, initial=-np.inf) for part, counts in parts),
        ]
        least, most = np.max(self._space.comm.allgather(own), axis=0)
        return -float(least), float(most)

    def _on_strip(self, values: Values, index: int) -> Array | float:
        own = values[index] if isinstance(values, list) else values
        return own * self._whole[index] if self._whole else own

    def _cut_weights(self, cut: CutRule, values: Values) -> Array:
        """Those of a form's coefficients are kept, since a form is applied often."""
        if not isinstance(values, list):
            return cut.weights(values)
        if id(values[-1]) not in self._kept:
            self._kept[id(values[-1])] = values[-1], cut.weights(values[-1])
        return self._kept[id(values[-1])][1]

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
        for index, strip, rows in self._each() if values else ():
            if isinstance(own := self._on_strip(values, index), np.ndarray):
                slab[rows] += self._tested(strip, own, (0, 0))
            else:
                slab[rows] += own * np.outer(
                    *(rule.weighted(0) @ np.ones(len(rule.points)) for rule in (strip, self._y))
                )
        if self.cut is not None and slab.size and values:
            slab += self.cut.tested(self.cut.weights(values[-1] if isinstance(values, list) else values), (0, 0))
        return slab

    def apply(self, form: Form, slab: Array) -> Array:
        """The form of a spline against each φ, over this rank's cells."""
        result = np.zeros_like(slab)
        for index, strip, rows in self._each():
            derivative = cache(partial(self._derivative, strip, slab[rows]))
            for coefficient, pairs in form:
                own = self._on_strip(coefficient, index)
                for test, flux in _fluxes(pairs, derivative):
                    result[rows] += self._tested(strip, np.multiply(flux, own, out=flux), test)
        if (cut := self.cut) is not None and slab.size:
            derivative = cache(partial(cut.derivative, slab))
            for coefficient, pairs in form:
                weights = self._cut_weights(cut, coefficient)
                for test, flux in _fluxes(pairs, derivative):
                    result += cut.tested(flux * weights, test)
        return result

    def _derivative(self, strip: _Rule, coefficients: Array, orders: Orders) -> Array:
        values = strip.line.differenced(coefficients, 0, orders[0], strip.splines.start)
        values = self._y.line.differenced(values, 1, orders[1])
        return np.asarray(strip.lowered(orders[0]) @ (self._y.lowered(orders[1]) @ values.T).T)

    def _band(self, form: Form, index: int, strip: _Rule) -> Array:
        """The entries of a strip, as ((i, offset), (j, offset))."""
        band: Any = 0.0
        if (cut := self.cut) is not None:
            terms = [(k * self._cut_weights(cut, values), *key) for values, pairs in form for key, k in pairs.items()]
            band = cut.band(terms, strip.cells, strip.splines)
        for coefficient, pairs in form:
            own = self._on_strip(coefficient, index)
            own = np.ascontiguousarray(own.T) if isinstance(own, np.ndarray) else own
            for (test, trial), factor in pairs.items():
                along_x, along_y = strip.products(test[0], trial[0]), self._y.products(test[1], trial[1])
                if isinstance(own, np.ndarray):
                    band += (along_x * factor) @ (along_y @ own).T
                else:
                    band += np.outer(
                        *(p @ np.full(p.shape[1], k) for p, k in ((along_x, factor * own), (along_y, 1.0)))
                    )
        return np.asarray(band)

    def matrix(self, form: Form) -> PETSc.Mat:
        """On the unknowns."""
        space, (x, y) = self._space, self._space.lines
        size, widths = space.numbering.size, (2 * x.degree + 1, 2 * y.degree + 1)
        row = np.arange(size) // y.size
        at_edge = np.minimum(row, row[::-1]) < x.degree
        counts = np.full(size, min(math.prod(widths), size)), at_edge * min(math.prod(widths), x.size * y.size - size)
        # Both counts, even without rows: every rank must take the same path through the collective assembly.
        nnz = tuple(count.astype(PETSc.IntType) for count in counts) if size else (0, 0)
        matrix = PETSc.Mat().createAIJ(((size, None), (size, None)), nnz=nnz, comm=space.comm)
        matrix.setOption(PETSc.Mat.Option.IGNORE_ZERO_ENTRIES, self.cut is not None)
        j = np.arange(y.count)
        for index, strip, _ in self._each():
            i = np.arange(strip.splines.start, strip.splines.stop)
            near = [k[:, None] + np.arange(-line.degree, line.degree + 1) for k, line in ((i, x), (j, y))]
            columns = space.numbers(near[0][:, None, :, None], near[1][None, :, None, :]).reshape(len(i) * len(j), -1)
            band = self._band(form, index, strip).reshape(len(i), widths[0], len(j), widths[1]).transpose(0, 2, 1, 3)
            band = np.ascontiguousarray(band).reshape(columns.shape)
            matrix.setValuesRCV(space.numbers(i[:, None], j).reshape(-1, 1), columns, band, addv=True)
            strip.products.cache_clear()
        matrix.assemble()
        return matrix


def _fluxes(pairs: Pairs, derivative: Callable[[Orders], Array]) -> Iterator[tuple[Orders, Array]]:
    """Each derivative of φ, with the sum of those of u that multiply it."""
    for test in dict.fromkeys(test for test, _ in pairs):
        yield test, reduce(np.add, [factor * derivative(key[1]) for key, factor in pairs.items() if key[0] == test])


def combined(function: Callable[..., Any], *arguments: Values) -> Values:
    """A function of coefficients, point by point."""
    lists = [item for item in arguments if isinstance(item, list)]
    if not lists:
        return float(function(*arguments))
    return [function(*(a[i] if isinstance(a, list) else a for a in arguments)) for i in range(len(lists[0]))]
