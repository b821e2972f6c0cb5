"""The right-hand side and the boundary data that make a given expression the exact solution."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import sympy

from ..data.evaluate import can_evaluate
from ..data.functions import Data, Formula, Function, differentiate, expression_of, symbolic, values_at
from ..data.grid import Box, Face
from ..data.parser import COORDINATES, FUNCTIONS
from ..errors import InputError


class Manufactured:
    """An exact solution. Unless it `derives` the problem's data, it only measures the error."""

    def __init__(self, exact: Data, box: Box, derives: bool = True) -> None:
        self.solution, self.ndim, self.derives, self._box = exact, box.ndim, derives, box

    @cached_property
    def u(self) -> sympy.Expr:
        return _require_expression(self.solution, "exact", self._box)

    @cached_property
    def laplacian(self) -> sympy.Expr:
        return self._laplacian(self.u)

    def biharmonic_load(self, alpha: Data, beta: Data, gamma: Data) -> Data:
        """−Δ(αΔu) + βΔu − γu."""
        named = (alpha, "alpha"), (beta, "beta"), (gamma, "gamma")
        a, b, g = (_require_expression(data, name, self._box) for data, name in named)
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
        """By differences at the nodes, if it has no formula."""
        try:
            return self._data(self.laplacian, "the Laplacian")
        except InputError:
            if self.derives:
                raise
            return self.solution.laplacian(list(range(self.ndim)))

    def _laplacian(self, expression: sympy.Expr) -> sympy.Expr:
        return sympy.Add(*(differentiate(expression, axis, 2, "exact") for axis in range(self.ndim)))

    def _data(self, expression: sympy.Expr, name: str) -> Data:
        if not can_evaluate(expression):
            raise InputError(f"{name} cannot be derived from exact: it, or alpha, has a kink or a jump")
        return symbolic(expression, self.ndim, f"{name} (derived from exact)")


def _times(factor: sympy.Expr, terms: sympy.Expr) -> sympy.Expr:
    """A product; a number is multiplied in, which keeps separable terms apart for the evaluator."""
    return sympy.Add(*(factor * term for term in sympy.Add.make_args(terms))) if factor.is_Number else factor * terms


def _require_expression(data: Data, name: str, box: Box) -> sympy.Expr:
    if isinstance(data, Function):
        return _formula_of(data, box)
    expression = expression_of(data)
    if expression is None:
        raise InputError(f"to derive f from an exact solution, {name} must be a number, an expression or a function")
    return expression


def _formula_of(data: Function, box: Box) -> sympy.Expr:
    """A function's formula, found by calling it with symbols, and checked against its values."""
    spread = np.random.default_rng(0).random((box.ndim, 16))
    points = [low + (high - low) * row for (low, high), row in zip(box.bounds, spread, strict=True)]
    values = values_at(data, points)
    try:
        expression = _operand(data.function(*map(_Symbolic, COORDINATES[: box.ndim])))
        finite, traced = np.isfinite(values), values_at(Formula(expression, box.ndim, data.name), points)
        if not np.allclose(traced[finite], values[finite], rtol=0, atol=1e-9 * np.abs(values[finite]).max(initial=0)):
            raise TypeError("it gives other values for symbols than for arrays")
    except Exception as error:
        raise InputError(
            f"f cannot be derived, since the function for {data.name} cannot be differentiated: {error}. Build it from "
            "arithmetic and NumPy's elementary functions. Or give f and the boundary data yourself, with a function "
            "for exact, which then only measures the error"
        ) from None
    return expression


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """Whole and half powers are made exact, so that the derivatives of a polynomial come to an end."""
    is_simple = exponent.is_Number and float(2 * exponent).is_integer()
    return base ** (sympy.Rational(int(2 * exponent), 2) if is_simple else exponent)


_UFUNCS: dict[str, Callable[..., sympy.Expr]] = {
    **{name: FUNCTIONS[name][0] for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "sqrt")},
    **{f"arc{name}": FUNCTIONS[f"a{name}"][0] for name in ("sin", "cos", "tan", "tan2")},
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "positive": operator.pos,
    "power": _power,
    "square": lambda a: a**2,
    "hypot": lambda a, b: sympy.sqrt(a**2 + b**2),
    "expm1": lambda a: sympy.exp(a) - 1,
    "log1p": lambda a: sympy.log(1 + a),
}


class _Symbolic(np.lib.mixins.NDArrayOperatorsMixin):
    """Stands in for an array of coordinates, and records what is done to it."""

    def __init__(self, expression: sympy.Expr) -> None:
        self.expression = expression

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> _Symbolic:
        if method != "__call__" or ufunc.__name__ not in _UFUNCS or keywords.keys() - {"out"}:
            raise TypeError(f"it uses {ufunc.__name__}")
        return _Symbolic(_UFUNCS[ufunc.__name__](*map(_operand, inputs)))

    def __array_function__(self, function: Callable[..., Any], _: object, inputs: Any, keywords: Any) -> _Symbolic:
        if function not in (np.zeros_like, np.ones_like):
            raise TypeError(f"it uses {function.__name__}")
        return _Symbolic(sympy.Float(float(function is np.ones_like)))

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("it needs real arrays")

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"it uses an array's {name}")


def _operand(value: Any) -> sympy.Expr:
    return value.expression if isinstance(value, _Symbolic) else sympy.Float(float(value))
