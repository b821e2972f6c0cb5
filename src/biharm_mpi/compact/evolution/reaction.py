"""The terms of f that depend on the time or on the solution, at the nodes."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import sympy

from ...data.functions import ZERO, Data, Difference, symbolic
from ...data.grid import AXES, Array, End, Point, shape_of
from ...data.laws import SLOPES, STATE, SYMBOLS, Arguments, Law, SymbolicLaw
from ...parallel.field import Field
from ...parallel.sampling import Sampler
from ..space.ends import average_jumps, correct_ends
from .nodal import NodalLaws, Slope


class _UnevenField(Field):
    """Values that need not continue smoothly across the symmetry and periodic faces of the `uneven_axes`."""

    uneven_axes: list[int]

    def sign(self, axis: int) -> int:
        return 0

    def derivative(self, axis: int, order: int = 1) -> Data:
        return Difference(self, axis, order) if axis in self.uneven_axes else ZERO


class Reaction:
    """A law of f, with its linearisation about the last state that it was given. Every method is collective."""

    def __init__(self, law: Law, sample: Sampler, has_even_laplacian: bool) -> None:
        self.jump: Point | None = None
        """A place at which the law jumps, if it has such a factor."""
        self._means: dict[str, Array] = {}
        if isinstance(law, SymbolicLaw):
            law = self._with_cell_means(law, sample)
        self._law = law
        self._sample = sample
        self._laws = NodalLaws(sample)
        self._gradient = {name: Slope(sample, axis) for axis, name in enumerate(SLOPES) if name in law.variables}
        self.needs_u = "u" in law.variables or bool(self._gradient)
        self.needs_laplacian = "laplacian" in law.variables
        self._time = 0.0
        self._state = {name: np.zeros(shape_of(sample.own)) for name in law.state}
        self.slopes: dict[str, Array] = {}
        """The derivative of the law with respect to each variable of the state."""
        self._denominators = law.denominators()
        self._sides: list[np.ndarray] = []
        """For each denominator, the nodes at which it was positive in the first state."""
        self._uneven_axes = [axis for axis in range(sample.grid.ndim) if self._is_uneven(axis, has_even_laplacian)]

    def _with_cell_means(self, law: SymbolicLaw, sample: Sampler) -> SymbolicLaw:
        """Return the law with a variable for each factor that jumps in space. It takes the mean beside the jump."""
        terms = []
        for term in sympy.Add.make_args(law.expression):
            of_place, rest = term.as_independent(*(SYMBOLS[name] for name in ("t", *STATE)), as_Add=False)
            if not of_place.has(sympy.Heaviside, sympy.sign):
                terms.append(term)
                continue
            name = f"mean_{len(self._means)}"
            self._means[name] = values = np.empty(shape_of(sample.own))
            averaged, jump = average_jumps(sample, symbolic(of_place, sample.grid.ndim, law.name), values)
            correct_ends(sample, averaged, values, smooth=jump is None)
            self.jump = self.jump or jump
            terms.append(sympy.Symbol(name, real=True) * rest)
        return SymbolicLaw(sympy.Add(*terms), law.name) if self._means else law

    @property
    def _arguments(self) -> Arguments:
        return {"t": self._time, **self._means, **self._state}

    def _is_uneven(self, axis: int, has_even_laplacian: bool) -> bool:
        """Return whether the values may have a slope at a mirror, or a jump across periodic faces, of this axis."""
        law = self._law
        ends = self._sample.grid.ends[axis]
        if ends == (End.FIXED, End.FIXED):
            return False
        if AXES[axis] in law.variables:
            return True
        if End.PERIODIC in ends:
            return False
        if self.needs_laplacian and not has_even_laplacian:
            return True
        if SLOPES[axis] not in law.variables:
            return False
        slope = SYMBOLS[SLOPES[axis]]
        return not isinstance(law, SymbolicLaw) or law.expression.subs(slope, -slope) != law.expression

    def evaluate(self, time: float, fields: Mapping[str, Array], out: Array) -> None:
        """Write the law's values into `out`, from those of "u" and "laplacian" that it needs. `out` may be either."""
        self._time = time
        for name, values in self._state.items():
            if name in self._gradient:
                self._gradient[name](fields["u"], values)
            else:
                values[...] = fields[name]
        self._laws.fill(self._law, self._arguments, out)
        self._mark_crossings(out)
        self._correct_ends(out)

    def linearise(self) -> None:
        for name, values in self._state.items():
            if name not in self.slopes:
                self.slopes[name] = np.empty_like(values)
            self._laws.fill_slope(self._law, name, self._arguments, self.slopes[name])

    def product(self, fields: Mapping[str, Array], out: Array) -> None:
        """Write the law's change for a change in the fields into `out`, which may be `fields["u"]`."""
        terms = []
        for name, slope in self.slopes.items():
            if name in self._gradient:
                term = np.empty_like(slope)
                self._gradient[name](fields["u"], term)
                terms.append(np.multiply(term, slope, out=term))
            elif name != "u":
                terms.append(fields[name] * slope)
        if "u" in self.slopes:
            np.multiply(fields["u"], self.slopes["u"], out=out)
        else:
            out[...] = 0
        for term in terms:
            out += term
        self._correct_ends(out)

    def forget_sides(self) -> None:
        """Let the next state decide on which side of each pole the nodes must stay. Not collective."""
        self._sides = []

    def _mark_crossings(self, out: Array) -> None:
        """Put NaN where a node has passed a pole of the law. A step can jump over one, but no solution does."""
        for index, denominator in enumerate(self._denominators):
            values = np.empty_like(out)
            self._laws.fill(denominator, self._arguments, values)
            if index == len(self._sides):
                self._sides.append(values > 0)
            out[(values > 0) != self._sides[index]] = np.nan

    def _correct_ends(self, values: Array) -> None:
        if not self._uneven_axes:
            return
        sample = self._sample
        field = _UnevenField(sample.comm, sample.grid, sample.own, values)
        field.uneven_axes = self._uneven_axes
        correct_ends(sample, field, values, smooth=True)
