"""Laws: functions that depend on more than the place, namely on the time, or on u and its derivatives.

A law is evaluated node by node, and differentiated with respect to any of its variables. Outside its domain it gives
values that are not finite, and raises nothing. Nothing here is collective.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from ..errors import InputError
from .evaluate import OPERATIONS, can_evaluate, pieces, subexpressions
from .functions import ZERO, Data, Difference, Pointwise, differentiate, symbolic
from .grid import AXES, REAL_KINDS, Array, Block
from .parser import COORDINATES

SLOPES = ("dudx", "dudy", "dudz")
STATE = ("u", *SLOPES, "laplacian")
"""The variables that make a law depend on the solution."""
SYMBOLS = dict(zip(AXES, COORDINATES, strict=True)) | {name: sympy.Symbol(name, real=True) for name in ("t", *STATE)}

# The relative step of a central difference. It balances truncation against rounding, and leaves ten digits.
DIFFERENCE_STEP = 6e-6

# A law has a pole at zero if it grows by this factor between these two values, with its other variables at the third.
POLE_GROWTH = 10
NEAR_ZERO = (1e-3, 1e-9)
ORDINARY_VALUE = 0.37

Arguments = Mapping[str, Array | float]
"""The values of a law's variables: numbers, or arrays that broadcast against each other."""


class Law(ABC):
    """A function of the named `variables`. `name` stands for it in messages."""

    name: str
    variables: frozenset[str]

    @abstractmethod
    def __call__(self, arguments: Arguments) -> Array | float:
        """Return the values, which broadcast to the shape of the arguments. The caller must not change them."""

    @abstractmethod
    def derivative(self, variable: str) -> Law:
        """Return the partial derivative. At a jump it is taken as zero."""

    @property
    def state(self) -> list[str]:
        """Those of u and its derivatives that the law depends on."""
        return [name for name in STATE if name in self.variables]

    def denominators(self) -> list[Law]:
        """Return what the law is known to divide by, as far as that depends on the solution."""
        return []

    def fill(self, arguments: Arguments, out: Array) -> None:
        """Write the values into `out`, in pieces that fit in the cache. `out` may be one of the arguments."""
        if out.size == 0:
            return
        with np.errstate(all="ignore"):
            for piece in pieces(out.shape):
                out[piece] = self({name: _part_of(arguments[name], piece) for name in self.variables})

    def __add__(self, other: Law) -> Law:
        if isinstance(self, SymbolicLaw) and isinstance(other, SymbolicLaw):
            return SymbolicLaw(self.expression + other.expression, self.name)
        return NumericLaw(lambda **values: self(values) + other(values), self.variables | other.variables, self.name)


def _part_of(values: Array | float, piece: Block) -> Array | float:
    """Return the part on `piece` of a number, or of an array that is broadcast over the block."""
    if not isinstance(values, np.ndarray):
        return values
    return values[tuple(part if length > 1 else slice(None) for part, length in zip(piece, values.shape, strict=False))]


class SymbolicLaw(Law):
    """A law with a formula, whose derivatives are exact."""

    def __init__(self, expression: sympy.Expr, name: str) -> None:
        self.expression = expression
        self.name = name
        self.variables = frozenset(str(symbol) for symbol in expression.free_symbols)
        self._derivatives: dict[str, SymbolicLaw] = {}
        self._exact_derivatives: dict[str, sympy.Expr] = {}

    @cached_property
    def _program(self) -> _Program:
        return _Program(self.expression)

    def __call__(self, arguments: Arguments) -> Array | float:
        return self._program.run(arguments)

    def _exact_derivative(self, variable: str) -> sympy.Expr:
        if variable not in self._exact_derivatives:
            self._exact_derivatives[variable] = differentiate(self.expression, SYMBOLS[variable], 1, self.name)
        return self._exact_derivatives[variable]

    def denominators(self) -> list[Law]:
        powers = [node for node in subexpressions(self.expression) if node.is_Pow and node.exp.is_negative]
        bases = [SymbolicLaw(power.base, self.name) for power in powers]
        return [base for base in bases if base.state and not self._is_bounded_at_zero_of(base.expression)]

    def _is_bounded_at_zero_of(self, denominator: sympy.Expr) -> bool:
        """Return whether a denominator is a plain variable, at whose zero the law has a limit, as sin(u)/u has."""
        if not denominator.is_Symbol:
            return False
        arguments = dict.fromkeys(self.variables, ORDINARY_VALUE) | {str(denominator): np.array(NEAR_ZERO)}
        with np.errstate(all="ignore"):
            near, nearer = np.abs(np.asarray(self(arguments)))
        return bool(nearer < POLE_GROWTH * near)

    def jumps_in(self, variable: str) -> bool:
        """Return whether the law may jump as this variable changes."""
        return not can_evaluate(self._exact_derivative(variable))

    def derivative(self, variable: str) -> SymbolicLaw:
        if variable not in self._derivatives:
            expression = self._exact_derivative(variable).replace(sympy.DiracDelta, lambda *_: sympy.S.Zero)
            if not can_evaluate(expression):
                raise InputError(f"{self.name} cannot be differentiated with respect to {variable}")
            self._derivatives[variable] = SymbolicLaw(expression, self.name)
        return self._derivatives[variable]


class _Program:
    """An expression as a list of NumPy's operations, in which each subexpression is computed once."""

    def __init__(self, expression: sympy.Expr) -> None:
        dependencies = subexpressions(expression)
        slots = {node: slot for slot, node in enumerate(dependencies)}
        self._constants: list[Any] = [None] * len(slots)
        self._inputs: dict[str, int] = {}
        self._operations: list[tuple[int, Callable[..., Array], list[int]]] = []
        for node, symbols in dependencies.items():
            if not symbols:
                self._constants[slots[node]] = np.float64(float(node) if node.is_extended_real else np.nan)
            elif node.is_Symbol:
                self._inputs[str(node)] = slots[node]
            else:
                self._operations.append((slots[node], OPERATIONS[node.func], [slots[part] for part in node.args]))

    def run(self, arguments: Arguments) -> Array | float:
        values = list(self._constants)
        for name, slot in self._inputs.items():
            values[slot] = np.asarray(arguments[name])
        for slot, operation, operands in self._operations:
            values[slot] = operation(*[values[operand] for operand in operands])
        result: Array | float = values[-1]
        return result


class NumericLaw(Law):
    """A Python function without a formula, which takes its variables by name. It is differentiated by differences.

    Their step suits variables of about the size 1, and a time that runs over the `duration`.
    """

    def __init__(
        self, function: Callable[..., Any], variables: frozenset[str], name: str, duration: float = 1.0
    ) -> None:
        self.duration = duration
        self.function = function
        self.variables = variables
        self.name = name

    def __call__(self, arguments: Arguments) -> Array | float:
        # The function gets arrays of one shape, which it is free to change. The time stays a number.
        shape = np.broadcast_shapes(*(np.shape(arguments[name]) for name in self.variables))
        given: dict[str, Any] = {name: np.array(np.broadcast_to(arguments[name], shape)) for name in self.variables}
        if "t" in given:
            given["t"] = float(arguments["t"])
        try:
            values = np.asarray(self.function(**given))
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"the function for {self.name} raised {type(error).__name__}: {error}") from error
        if values.dtype.kind not in REAL_KINDS or values.shape not in ((), shape):
            raise InputError(
                f"the function for {self.name} must return real numbers in the shape of its arguments, "
                f"{shape}; it returned {values.dtype} in the shape {values.shape}"
            )
        return values.astype(float, copy=False)

    def derivative(self, variable: str) -> Law:
        return self.difference(variable, DIFFERENCE_STEP)

    def difference(self, variable: str, relative_step: float) -> Law:
        """Return the central difference with respect to a variable."""
        if variable not in self.variables:
            return SymbolicLaw(sympy.S.Zero, self.name)

        def quotient(**values: Any) -> Array | float:
            scale = self.duration if variable == "t" else 1 + np.abs(values[variable])
            step = relative_step * scale
            above = self(values | {variable: values[variable] + step})
            below = self(values | {variable: values[variable] - step})
            return np.subtract(above, below) / (2 * step)

        return NumericLaw(quotient, self.variables, self.name, self.duration)


@dataclass(eq=False)
class Timed(Pointwise):
    """Data that change in time, as they are at one `time`. Their law depends on the place and the time alone."""

    law: Law
    time: float = 0.0

    def __post_init__(self) -> None:
        self.name = self.law.name

    def evaluate(self, coordinates: Sequence[Array], out: Array) -> None:
        self.law.fill({"t": self.time, **dict(zip(AXES, coordinates, strict=False))}, out)

    def derivative(self, axis: int, order: int = 1) -> Data:
        law = self.law
        if AXES[axis] not in law.variables:
            return ZERO
        for _ in range(order):
            if not isinstance(law, SymbolicLaw) or law.jumps_in(AXES[axis]):
                return Difference(self, axis, order)
            law = law.derivative(AXES[axis])
        return Timed(law, self.time)


def at_time(data: Data, time: float) -> Data:
    """Return data as they are at a time."""
    return Timed(data.law, time) if isinstance(data, Timed) else data


def rate_of_change(data: Data) -> Data:
    """Return the derivative of data with respect to time."""
    if not isinstance(data, Timed):
        return ZERO
    rate = Timed(data.law.derivative("t"), data.time)
    rate.name = f"the rate of change of {data.name} at t = {data.time:g}"
    return rate


def symbolic_in_time(expression: sympy.Expr, ndim: int, name: str) -> Data:
    """Return an expression in the coordinates, and perhaps in t, as data."""
    if SYMBOLS["t"] in expression.free_symbols:
        return Timed(SymbolicLaw(expression, name))
    return symbolic(expression, ndim, name)
