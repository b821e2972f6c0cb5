"""The formula of a Python function, found by calling it with symbols in place of arrays."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
import sympy

from ..data.functions import Formula, Function, values_at
from ..data.grid import AXES, Box
from ..data.laws import SYMBOLS, NumericLaw, SymbolicLaw
from ..data.parser import COORDINATES, FUNCTIONS
from ..errors import InputError

CHECK_POINTS = 16
"""The random points at which a formula is compared with its function. A few suffice to expose a different one."""
CHECK_TOLERANCE = 1e-9
"""They must agree to this fraction of the largest value, which leaves room for a different order of operations."""


def formula_of(data: Function, box: Box) -> sympy.Expr:
    """Return a function's formula, once it is seen to give the function's values at some points of the box."""
    fractions = np.random.default_rng(0).random((box.ndim, CHECK_POINTS))
    points = [low + (high - low) * row for (low, high), row in zip(box.bounds, fractions, strict=True)]
    values = values_at(data, points)
    try:
        symbols = [_Symbolic(coordinate) for coordinate in COORDINATES[: box.ndim]]
        expression = _operand(data.function(*symbols))
        traced_values = values_at(Formula(expression, box.ndim, data.name), points)
        is_finite = np.isfinite(values)
        tolerance = CHECK_TOLERANCE * np.abs(values[is_finite]).max(initial=0)
        if not np.allclose(traced_values[is_finite], values[is_finite], rtol=0, atol=tolerance):
            raise TypeError("it gives other values for symbols than for arrays")
    except Exception as error:
        raise InputError(
            f"f cannot be derived, since the function for {data.name} cannot be differentiated: {error}. Build it from "
            "arithmetic and NumPy's elementary functions. Or give f and the boundary data yourself, with a function "
            "for exact, which then only measures the error"
        ) from None
    return expression


def traced(law: NumericLaw, box: Box) -> SymbolicLaw | None:
    """Return a law by its formula, or None if its function has none that gives the same values at some points."""
    generator = np.random.default_rng(0)
    ranges = dict(zip(AXES, box.bounds, strict=False))
    arguments: dict[str, Any] = {}
    for name in sorted(law.variables):
        low, high = ranges.get(name, (0.0, 1.0))
        arguments[name] = generator.uniform(low, high, None if name == "t" else CHECK_POINTS)
    try:
        with np.errstate(all="ignore"):
            result = law.function(**{name: _Symbolic(SYMBOLS[name]) for name in law.variables})
            formula = SymbolicLaw(_operand(result), law.name)
            values = np.asarray(law(arguments))
            tolerance = CHECK_TOLERANCE * np.abs(values[np.isfinite(values)]).max(initial=0)
            agrees = np.allclose(formula(arguments), values, rtol=0, atol=tolerance, equal_nan=True)
    except Exception:
        return None
    return formula if agrees else None


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """Return a power. Whole and half exponents are made exact, so that a polynomial's derivatives come to an end."""
    if exponent.is_Number and float(2 * exponent).is_integer():
        exponent = sympy.Rational(int(2 * exponent), 2)
    return base**exponent


_UFUNCS: dict[str, Callable[..., sympy.Expr]] = {
    **{name: FUNCTIONS[name].build for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "sqrt")},
    **{f"arc{name}": FUNCTIONS[f"a{name}"].build for name in ("sin", "cos", "tan", "tan2")},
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
"""The symbolic counterpart of each of NumPy's universal functions, by NumPy's name."""


class _Symbolic(np.lib.mixins.NDArrayOperatorsMixin):
    """A stand-in for an array of coordinates, which records what is done to it."""

    def __init__(self, expression: sympy.Expr) -> None:
        self.expression = expression

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> _Symbolic:
        # An operator such as += passes `out`. That can be ignored, since the name is bound to the result anyway.
        is_plain_call = method == "__call__" and keywords.keys() <= {"out"}
        if not is_plain_call or ufunc.__name__ not in _UFUNCS:
            raise TypeError(f"it uses {ufunc.__name__}")
        return _Symbolic(_UFUNCS[ufunc.__name__](*map(_operand, inputs)))

    def __array_function__(self, function: Callable[..., Any], _: object, inputs: Any, keywords: Any) -> _Symbolic:
        if function is np.zeros_like:
            return _Symbolic(sympy.Float(0.0))
        if function is np.ones_like:
            return _Symbolic(sympy.Float(1.0))
        raise TypeError(f"it uses {function.__name__}")

    def __bool__(self) -> NoReturn:
        raise TypeError("it branches on a value")

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("it needs real arrays")

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"it uses an array's {name}")


def _operand(value: Any) -> sympy.Expr:
    """Return the expression of a stand-in or of a plain number."""
    return value.expression if isinstance(value, _Symbolic) else sympy.Float(float(value))
