"""The right-hand side and the boundary data that make a given expression the exact solution."""

from __future__ import annotations

from functools import cached_property

import sympy

from ..data.evaluate import can_evaluate
from ..data.functions import Data, Function, differentiate, expression_of
from ..data.grid import Box, Face
from ..data.laws import SLOPES, SYMBOLS, Law, SymbolicLaw, Timed, at_time, symbolic_in_time
from ..errors import InputError
from .tracing import formula_of


class Manufactured:
    """An exact solution. If it `derives` the problem's data they are made from it; else it only measures the error."""

    def __init__(self, exact: Data, box: Box, derives: bool = True) -> None:
        self.solution = exact
        self.ndim = box.ndim
        self.derives = derives
        self._box = box

    def at(self, time: float) -> Manufactured:
        """Return the exact solution at a time."""
        return Manufactured(at_time(self.solution, time), self._box, self.derives)

    @cached_property
    def u(self) -> sympy.Expr:
        return self._expression_of(self.solution, "exact")

    @cached_property
    def laplacian(self) -> sympy.Expr:
        return self._laplacian_of(self.u)

    def biharmonic_load(self, alpha: Data, beta: Data, gamma: Data, given: Law | None = None) -> Data:
        """Return f = −Δ(αΔu) + βΔu − γu − u_t, less the terms of f that are `given` as a law of the solution."""
        alpha_expression = self._expression_of(alpha, "alpha")
        beta_expression = self._expression_of(beta, "beta")
        gamma_expression = self._expression_of(gamma, "gamma")
        v = _times(alpha_expression, self.laplacian)
        f = -self._laplacian_of(v) + _times(beta_expression, self.laplacian) - gamma_expression * self.u
        f -= differentiate(self.u, SYMBOLS["t"], 1, "exact")
        if given is not None:
            f -= self._on_solution(given)
        return self._as_data(f, "f")

    def _on_solution(self, law: Law) -> sympy.Expr:
        """Return the formula of a law with the exact solution put in."""
        values = {SYMBOLS["u"]: self.u, SYMBOLS["laplacian"]: self.laplacian}
        for axis in range(self.ndim):
            values[SYMBOLS[SLOPES[axis]]] = differentiate(self.u, axis, 1, "exact")
        return _formula_of_law(law).xreplace(values)

    def triharmonic_load(self) -> Data:
        """Return f = Δ³u."""
        bilaplacian = self._laplacian_of(self.laplacian)
        return self._as_data(self._laplacian_of(bilaplacian), "f")

    def on_face(self, key: str, face: Face) -> Data:
        """Return the datum `key` of a clamped or a Navier face."""
        match key:
            case "u":
                expression = self.u
            case "dudn":
                expression = face.outward * differentiate(self.u, face.axis, 1, "exact")
            case "d2udn2":
                expression = differentiate(self.u, face.axis, 2, "exact")
            case "laplacian":
                expression = self.laplacian
            case "bilaplacian":
                expression = self._laplacian_of(self.laplacian)
            case _:
                raise KeyError(key)
        return self._as_data(expression, f"{key} on {face.name}")

    def exact_laplacian(self) -> Data:
        """Return Δu. If the solution only measures the error and has no formula, take differences at the nodes."""
        try:
            return self._as_data(self.laplacian, "the Laplacian")
        except InputError:
            if self.derives:
                raise
            return self.solution.laplacian(list(range(self.ndim)))

    def _laplacian_of(self, expression: sympy.Expr) -> sympy.Expr:
        return sympy.Add(*(differentiate(expression, axis, 2, "exact") for axis in range(self.ndim)))

    def _expression_of(self, data: Data, name: str) -> sympy.Expr:
        """Return the formula of the solution or of a coefficient, which must have one."""
        if isinstance(data, Timed):
            return _formula_of_law(data.law)
        if isinstance(data, Function):
            return formula_of(data, self._box)
        expression = expression_of(data)
        if expression is None:
            raise InputError(
                f"to derive f from an exact solution, {name} must be a number, an expression or a function"
            )
        return expression

    def _as_data(self, expression: sympy.Expr, name: str) -> Data:
        if not can_evaluate(expression):
            raise InputError(f"{name} cannot be derived from exact: it, or alpha, has a kink or a jump")
        data = symbolic_in_time(expression, self.ndim, f"{name} (derived from exact)")
        return at_time(data, self.solution.time) if isinstance(self.solution, Timed) else data


def _formula_of_law(law: Law) -> sympy.Expr:
    if not isinstance(law, SymbolicLaw):
        raise InputError(
            f"f cannot be derived from exact, since the function for {law.name} cannot be differentiated. Build it "
            "from arithmetic and NumPy's elementary functions"
        )
    return law.expression


def _times(factor: sympy.Expr, terms: sympy.Expr) -> sympy.Expr:
    """Return a product. A number is multiplied into each term, which keeps separable terms apart for the evaluator."""
    if factor.is_Number:
        return sympy.Add(*(factor * term for term in sympy.Add.make_args(terms)))
    return factor * terms
