"""The right-hand side and the boundary data that make a given expression the exact solution."""

import sympy

from ..data.evaluate import can_evaluate
from ..data.functions import Data, differentiate, expression_of, symbolic
from ..data.grid import Face
from ..errors import InputError


class Manufactured:
    def __init__(self, exact: Data, ndim: int) -> None:
        self.solution, self.ndim = exact, ndim
        self.u = _require_expression(exact, "exact")
        self.laplacian = self._laplacian(self.u)

    def biharmonic_load(self, alpha: Data, beta: Data, gamma: Data) -> Data:
        """−Δ(αΔu) + βΔu − γu."""
        a, b, g = (_require_expression(*pair) for pair in ((alpha, "alpha"), (beta, "beta"), (gamma, "gamma")))
        return self._data(-self._laplacian(_times(a, self.laplacian)) + _times(b, self.laplacian) - g * self.u, "f")

    def triharmonic_load(self) -> Data:
        return self._data(self._laplacian(self._laplacian(self.laplacian)), "f")

    def on_face(self, key: str, face: Face) -> Data:
        """One of the data that a clamped or a Navier face takes."""
        expression = {
            "u": lambda: self.u,
            "dudn": lambda: face.outward * differentiate(self.u, face.axis, 1, "exact"),
            "d2udn2": lambda: differentiate(self.u, face.axis, 2, "exact"),
            "laplacian": lambda: self.laplacian,
            "bilaplacian": lambda: self._laplacian(self.laplacian),
        }[key]()
        return self._data(expression, f"{key} on {face.name}")

    def exact_laplacian(self) -> Data:
        return self._data(self.laplacian, "the Laplacian")

    def _laplacian(self, expression: sympy.Expr) -> sympy.Expr:
        return sympy.Add(*(differentiate(expression, axis, 2, "exact") for axis in range(self.ndim)))

    def _data(self, expression: sympy.Expr, name: str) -> Data:
        if not can_evaluate(expression):
            raise InputError(f"{name} cannot be derived from exact: it, or alpha, has a kink or a jump")
        return symbolic(expression, self.ndim, f"{name} (derived from exact)")


def _times(factor: sympy.Expr, terms: sympy.Expr) -> sympy.Expr:
    """A product; a number is multiplied in, which keeps separable terms apart for the evaluator."""
    return sympy.Add(*(factor * term for term in sympy.Add.make_args(terms))) if factor.is_Number else factor * terms


def _require_expression(data: Data, name: str) -> sympy.Expr:
    expression = expression_of(data)
    if expression is None:
        raise InputError(f"to derive f from an exact solution, {name} must be a number or an expression")
    return expression
