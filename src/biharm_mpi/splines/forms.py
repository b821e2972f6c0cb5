"""Integrals over the plate, by Gauss's rule on each cell. They factorise: each is Pxᵀ W Py, one axis at a time."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from ..data.functions import Data, is_pointwise, values_at
from ..data.grid import Array, Indices
from ..krylov.tensor import preallocated_matrix
from ..parallel.collective import largest, together
from ..parallel.partition import share
from ..parallel.sampling import FINITE, Test, is_out_of_range, refuse_among, refuse_at
from .cut.rule import CutRule
from .line_rule import Integrand, LineRule
from .space.line import Line
from .space.moment_law import Orders
from .space.space import SplineSpace

# The Gauss points that are worked on together, 4 MiB for each array. More would take memory, and fewer Python's time.
STRIP_POINTS = 1 << 19

Values = list[Array] | float
"""A constant, or a function at this rank's quadrature points.

The list has an array (point in x, point in y) for each strip. With a shape it ends in a flat one for the cut cells.
The arrays of a form's coefficient must not be changed in place.
"""

Pairs = Mapping[tuple[Orders, Orders], float]
"""The factor of each product of a derivative of the test function φ and a derivative of u, in that order."""


class Term(NamedTuple):
    """The bilinear form ∫ coefficient · Σ factor · ∂φ · ∂u, where the sum runs over `pairs`."""

    coefficient: Values
    pairs: Pairs


Form = list[Term]
"""A sum of terms."""


class Extremes(NamedTuple):
    least: float
    most: float


class _Check(NamedTuple):
    """A test that marks bad values, and the rule that they break."""

    is_bad: Test
    rule: str


class _Strip(NamedTuple):
    """Some of a rank's cells along x, with all cells along y."""

    place: int
    """The index of the strip's array in `Values`."""
    x: LineRule
    rows: slice
    """The rows of a slab that hold the splines on these cells."""
    whole: np.ndarray | None
    """With a shape, marks the Gauss points of the cells that lie wholly on the plate."""

    def coefficient(self, values: Values) -> Array | float:
        """Return the strip's part of `values`, which is zero outside the whole cells."""
        own = values[self.place] if isinstance(values, list) else values
        return own if self.whole is None else own * self.whole


class Quadrature:
    """The quadrature on a rank's cells, which are taken in strips. Only `sample`, `extremes` and `matrix` communicate.

    With a shape the strips count only on whole cells, and `cut` does the rest.
    """

    def __init__(self, space: SplineSpace) -> None:
        self._space = space
        _, y = space.lines
        self._y = LineRule(y, slice(0, y.cells))
        self._strips = _strips_of(space, len(self._y.points))
        self._filled_strips = [strip for strip in self._strips if strip.x.count > 0]
        self.cut = CutRule(space) if space.cover else None
        self._cut_weights: dict[int, Array] = {}
        """The weights of the coefficients that are still in use, by the `id` of their arrays on the cut cells."""

    @property
    def cached_coefficients(self) -> int:
        """The number of coefficients whose weights on the cut cells are being kept."""
        return len(self._cut_weights)

    def on_cut_cells(self, values: Values) -> Array | float:
        """Return the part of `values` at the points of the cut cells."""
        assert self.cut is not None
        return values[-1] if isinstance(values, list) else values

    # Values at the quadrature points

    def sample(self, data: Data, is_bad: Test | None = None, rule: str = "", is_load: bool = False) -> Values:
        """Return data at the quadrature points. Values that `is_bad` marks are refused with `rule`. Collective."""
        # Beyond an infinite face a load is zero, so there a constant one does not stay constant.
        is_cut_off = is_load and self._space.is_widened and data.constant != 0
        if data.constant is not None and not is_cut_off:
            return data.constant
        parts = [self._space.values(data, [strip.x.points, self._y.points], is_load) for strip in self._strips]

        checks = []
        if self.cut is not None:  # data may be undefined outside a shape, so the sampler has not checked them
            checks.append(_Check(is_out_of_range, f"{data.name} {FINITE}"))
        if is_bad is not None:
            checks.append(_Check(is_bad, rule))
        if not checks:
            return parts
        with together(self._space.comm):
            if self.cut is not None:
                parts.append(self._sample_cut_cells(self.cut, data, parts, checks))
            for strip in self._strips:
                self._check_strip(strip, parts[strip.place], checks)
        return parts

    def _sample_cut_cells(self, cut: CutRule, data: Data, on_strips: list[Array], checks: list[_Check]) -> Array:
        if is_pointwise(data):
            values = values_at(data, cut.points)
        else:
            per_cell = self._space.degree + 1
            by_cell = np.concatenate(on_strips).reshape(-1, per_cell, self._y.line.cells, per_cell)
            i, j = cut.cells
            values = cut.interpolate(by_cell[i - self._space.cells.start, :, j])
        for is_bad, rule in checks:
            refuse_among(values, cut.points, is_bad, rule)
        return values

    def _check_strip(self, strip: _Strip, values: Array, checks: list[_Check]) -> None:
        """Refuse bad values. Those outside the whole cells do not count, and are replaced by a harmless one."""
        if strip.whole is not None:
            values[~strip.whole] = 1.0
        points = [strip.x.points, self._y.points][: self._space.ndim]
        for is_bad, rule in checks:
            refuse_at(values.reshape([len(along) for along in points]), points, is_bad, rule)

    def evaluate(self, slab: Array, orders: Orders = (0, 0)) -> list[Array]:
        """Return a derivative of a spline at the quadrature points, as `Values`. `orders` are those in x and in y."""
        parts = []
        for strip in self._strips:
            if strip.x.count > 0:
                parts.append(self.derivative_on_strip(strip.place, slab, orders))
            else:
                parts.append(np.zeros((0, len(self._y.points))))
        if self.cut is not None:
            parts.append(self.cut.at_points(self.cut.derivative(slab, orders)))
        return parts

    def patch(self, bounds: Sequence[tuple[float, float]]) -> Values:
        """Return values that integrate any spline as if they were 1 on a rectangle and 0 elsewhere. Not for a shape."""
        y_bounds = bounds[1] if len(bounds) == 2 else (0.0, 1.0)  # a beam has unit width
        along_y = self._y.indicator(*y_bounds)
        return [np.outer(strip.x.indicator(*bounds[0]), along_y) for strip in self._strips]

    def largest_on_cells(self, values: list[Array]) -> Array:
        """Return the largest value on each of this rank's cells. Not for a shape."""
        y = self._y.line
        by_cell = (-1, self._space.degree + 1, y.cells, y.degree + 1)
        return np.concatenate([part.reshape(by_cell).max(axis=(1, 3)) for part in values])

    def on_plate(self, values: Values) -> Array:
        """Return the values at those of this rank's points that lie on the plate, as a flat array."""
        assert isinstance(values, list)
        parts = [values[strip.place][... if strip.whole is None else strip.whole].ravel() for strip in self._strips]
        return np.concatenate(parts if self.cut is None else [*parts, values[-1]])

    def extremes(self, values: Values) -> Extremes:
        """Return the least and the largest value on the whole plate. Collective."""
        if not isinstance(values, list):
            return Extremes(values, values)
        counted: list[Any] = [True if strip.whole is None else strip.whole for strip in self._strips]
        if self.cut is not None:
            counted.append(True)
        least, most = np.inf, -np.inf
        for part, where in zip(values, counted, strict=True):
            numbers = np.asarray(part, float)
            least = min(least, np.min(numbers, where=where, initial=np.inf))
            most = max(most, np.max(numbers, where=where, initial=-np.inf))
        negated_least, most_of_all = largest(self._space.comm, [-least, most])
        return Extremes(float(-negated_least), float(most_of_all))

    # Integrals against the test functions

    def integrals(self, values: Values, orders: Orders = (0, 0)) -> Array:
        """Return ∫ values·∂φ over this rank's cells, as a slab. `orders` are those of the derivative in x and in y."""
        slab = np.zeros(self._space.shape)
        if not isinstance(values, list) and values == 0:
            return slab
        x_order, y_order = orders
        for strip in self._filled_strips:
            coefficient = strip.coefficient(values)
            if isinstance(coefficient, np.ndarray):
                slab[strip.rows] += self._tested(strip, coefficient, orders)
            else:
                slab[strip.rows] += coefficient * np.outer(strip.x.integrals(x_order), self._y.integrals(y_order))
        if self.cut is not None and slab.size:
            slab += self.cut.tested(self.cut.weights(self.on_cut_cells(values)), orders)
        return slab

    def apply(self, form: Form, slab: Array, trial: Quadrature | None = None) -> Array:
        """Return the form of a spline against each φ, over this rank's cells, as a slab.

        If the spline belongs to another space of this degree on these cells, `trial` is the quadrature of that space.
        """
        trial = trial or self
        result = np.zeros(self._space.shape)
        for strip in self._filled_strips:
            derivative = cache(partial(trial.derivative_on_strip, strip.place, slab))
            for test, flux in _fluxes(form, strip.coefficient, derivative).items():
                result[strip.rows] += self._tested(strip, flux, test)
        if self.cut is not None and trial.cut is not None and slab.size:
            derivative = cache(partial(trial.cut.derivative, slab))
            for test, flux in _fluxes(form, partial(self._weights_on_cut_cells, self.cut), derivative).items():
                result += self.cut.tested(flux, test)
        return result

    def derivative_on_strip(self, place: int, slab: Array, orders: Orders) -> Array:
        """Return a derivative of a spline at the Gauss points of the strip with this index."""
        strip = self._strips[place]
        x_order, y_order = orders
        differences = strip.x.line.differenced(slab[strip.rows], 0, x_order, strip.x.splines.start)
        differences = self._y.line.differenced(differences, 1, y_order)
        return np.asarray(strip.x.lowered(x_order) @ (self._y.lowered(y_order) @ differences.T).T)

    def _tested(self, strip: _Strip, values: Array, orders: Orders) -> Array:
        """Return ∫ values·∂φ over a strip. This is the transpose of `derivative_on_strip`, with Gauss's weights."""
        x_order, y_order = orders
        integrals = (self._y.weighted(y_order) @ (strip.x.weighted(x_order) @ values).T).T
        integrals = self._y.line.undifferenced(integrals, 1, y_order)
        return strip.x.line.undifferenced(integrals, 0, x_order, strip.x.splines.start)

    def _weights_on_cut_cells(self, cut: CutRule, coefficient: Values) -> Array:
        """A form is applied often, so the weights of its coefficient are kept for as long as the coefficient lives."""
        values = self.on_cut_cells(coefficient)
        if not isinstance(values, np.ndarray):
            return cut.weights(values)
        key = id(values)
        if key not in self._cut_weights:
            self._cut_weights[key] = cut.weights(values)
            weakref.finalize(values, self._cut_weights.pop, key)
        return self._cut_weights[key]

    # The assembled matrix

    def matrix(self, form: Form) -> PETSc.Mat:
        """Return the matrix of a form on the unknowns. Collective."""
        space = self._space
        x, y = space.lines
        matrix = preallocated_matrix(space.comm, space.numbering.size, *_nonzeros(space))
        matrix.setOption(PETSc.Mat.Option.IGNORE_ZERO_ENTRIES, self.cut is not None)
        j = np.arange(y.count)
        near_j = _neighbours(y, j)
        for strip in self._filled_strips:
            i = np.arange(strip.x.splines.start, strip.x.splines.stop)
            near_i = _neighbours(x, i)
            rows = space.numbers(i[:, None], j).reshape(-1, 1)
            # The columns and the entries are both ordered (i, j, offset in x, offset in y).
            columns = space.numbers(near_i[:, None, :, None], near_j[None, :, None, :]).reshape(len(rows), -1)
            entries = self._band(form, strip).reshape(*near_i.shape, *near_j.shape).transpose(0, 2, 1, 3)
            entries = np.ascontiguousarray(entries).reshape(columns.shape)
            matrix.setValuesRCV(rows, columns, entries, addv=True)
        matrix.assemble()
        return matrix

    def _band(self, form: Form, strip: _Strip) -> Array:
        """Return the entries of a strip, indexed ((i, offset in x), (j, offset in y))."""
        constant_x, constant_y = [], []
        # The sums along y come first. Those along x cost more, so the products that share one are added up before it.
        by_x_orders: dict[tuple[int, int], list[Integrand]] = {}
        for term in form:
            coefficient = strip.coefficient(term.coefficient)
            for (test, trial), factor in term.pairs.items():
                if isinstance(coefficient, np.ndarray):
                    integrand = Integrand(test[1], trial[1], factor * coefficient.T)
                    by_x_orders.setdefault((test[0], trial[0]), []).append(integrand)
                else:
                    constant_x.append(strip.x.plain_band(test[0], trial[0]))
                    constant_y.append(factor * coefficient * self._y.plain_band(test[1], trial[1]))

        band = np.zeros([rule.count * (2 * rule.line.degree + 1) for rule in (strip.x, self._y)])
        if by_x_orders:
            band = strip.x.band([Integrand(*orders, self._y.band(items).T) for orders, items in by_x_orders.items()])
        if constant_x:
            band += np.transpose(constant_x) @ np.array(constant_y)
        if self.cut is not None:
            band += self._band_of_cut_cells(self.cut, form, strip)
        return band

    def _band_of_cut_cells(self, cut: CutRule, form: Form, strip: _Strip) -> Array:
        products = []
        for term in form:
            weights = self._weights_on_cut_cells(cut, term.coefficient)
            products += [(factor * weights, test, trial) for (test, trial), factor in term.pairs.items()]
        return cut.band(products, strip.x.cells, strip.x.splines)


def _strips_of(space: SplineSpace, points_along_y: int) -> list[_Strip]:
    """Divide this rank's cells into strips. All ranks have as many, since each strip is sampled collectively."""
    x, _ = space.lines
    per_cell = x.degree + 1
    most_cells = -(-x.cells // space.comm.size)
    count = 1 + most_cells * per_cell * points_along_y // STRIP_POINTS
    strips = []
    for place in range(count):
        part = share(space.cells.stop - space.cells.start, count, place)
        cells = slice(space.cells.start + part.start, space.cells.start + part.stop)
        rule = LineRule(x, cells)
        rows = slice(rule.splines.start - space.rows.start, rule.splines.stop - space.rows.start)
        whole = None
        if space.cover is not None:
            whole = space.cover.whole[cells].repeat(per_cell, axis=0).repeat(per_cell, axis=1)
        strips.append(_Strip(place, rule, rows, whole))
    return strips


def _neighbours(line: Line, splines: Indices) -> Indices:
    """Return a row for each of these splines, with the indices of those that it can overlap, in range or not."""
    return splines[:, None] + np.arange(-line.degree, line.degree + 1)


def _nonzeros(space: SplineSpace) -> tuple[Indices, Indices]:
    """Bound the entries of each of this rank's rows: those in its own columns, and those in other ranks' columns."""
    x, y = space.lines
    size = space.numbering.size
    stencil = (2 * x.degree + 1) * (2 * y.degree + 1)
    from_start = np.arange(size) // y.size
    reaches_other_ranks = np.minimum(from_start, from_start[::-1]) < x.degree
    own = np.full(size, min(stencil, size))
    others = np.where(reaches_other_ranks, min(stencil, x.size * y.size - size), 0)
    return own.astype(PETSc.IntType), others.astype(PETSc.IntType)


def _fluxes(
    form: Form, coefficient_of: Callable[[Values], Array | float], derivative: Callable[[Orders], Array]
) -> dict[Orders, Array]:
    """Return for each derivative of φ all that multiplies it in a form."""
    fluxes: dict[Orders, Array] = {}
    for term in form:
        coefficient = coefficient_of(term.coefficient)
        for (test, trial), factor in term.pairs.items():
            flux = derivative(trial) * (coefficient if factor == 1 else factor * coefficient)
            if test in fluxes:
                fluxes[test] += flux
            else:
                fluxes[test] = flux
    return fluxes


def combined(function: Callable[..., Any], *arguments: Values) -> Values:
    """Return a function of some `Values`, point by point. It is a constant if they all are."""
    lists = [values for values in arguments if isinstance(values, list)]
    if not lists:
        return float(function(*arguments))
    results = []
    for place in range(len(lists[0])):
        parts = [values[place] if isinstance(values, list) else values for values in arguments]
        results.append(function(*parts))
    return results
