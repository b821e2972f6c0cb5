"""Functions on the box, however the user gave them, with the algebra that the solvers need of them.

A `Source` produces values on any block of nodes by itself, and a `Pointwise` one at any point. An `Operation` works on
the values of its parts, point by point. A `Distributed` function needs values that other ranks hold.
Derivatives are symbolic where that is possible, and differences otherwise.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
import sympy

from ..errors import InputError
from .evaluate import Evaluator, can_evaluate, evaluate_at, pieces
from .grid import REAL_KINDS, Array, Block, Grid
from .parser import COORDINATES
from .stencil import positions_of, resample

# The most nodes that the tree of a derivative may have. Without a limit, nested functions make SymPy seem to hang.
MAX_DERIVATIVE_SIZE = 200_000
# A user's function gets this many points in a call: enough to hide the cost of the call, with temporaries of 2 MiB.
POINTS_PER_CALL = 1 << 18


class Sample(Protocol):
    """Gives the values of data on a block, in `out` if that is passed, and otherwise in a new array."""

    grid: Grid

    def __call__(self, data: Data, block: Block, out: Array | None = None) -> Array: ...


class Values(Protocol):
    """Gives the values of data at places that the caller has fixed, in `out` if that is passed."""

    def __call__(self, data: Data, out: Array | None = None) -> Array: ...


class Data:
    """A function on the box or on one of its faces."""

    name = "data"

    @property
    def constant(self) -> float | None:
        """The value, if it is known to be the same everywhere."""
        return None

    def derivative(self, axis: int, order: int = 1) -> Data:
        """Return a derivative along one axis. It is taken by differences, unless a subclass knows better."""
        return Difference(self, axis, order)

    def sign(self, axis: int) -> int:
        """Return how the function continues across the symmetry and periodic faces of an axis.

        The sign is 1 if it continues evenly, −1 if it continues oddly, and 0 if it is not known to continue.
        """
        return 0 if self.constant is None else 1

    def interpolate(self, sample: Sample, points: Sequence[Array]) -> Array:
        """Interpolate from the nodes to the tensor product of the coordinates along each axis. Collective."""
        grid = sample.grid
        positions = [grid.position(axis, coordinates) for axis, coordinates in enumerate(points)]
        signs = [self.sign(axis) for axis in range(grid.ndim)]
        return resample(lambda block: sample(self, block), grid, positions, [0] * grid.ndim, signs)

    def laplacian(self, axes: list[int]) -> Data:
        """Return the sum of the second derivatives along these axes."""
        return sum((self.derivative(axis, 2) for axis in axes), ZERO)

    def __add__(self, other: Data) -> Data:
        if self.constant is not None and other.constant is not None:
            return Constant(self.constant + other.constant)
        if self.constant == 0:
            return other
        if other.constant == 0:
            return self
        return Sum(self, other)

    def __mul__(self, other: Data | float) -> Data:
        if not isinstance(other, Data):
            other = Constant(other)
        if self.constant == 0 or other.constant == 0:
            return ZERO
        if self.constant is not None and other.constant is not None:
            return Constant(self.constant * other.constant)
        if self.constant is not None:
            return other * self  # a `Product` has its constant factor second
        if other.constant == 1:
            return self
        return Product(self, other)

    def __sub__(self, other: Data) -> Data:
        return self + other * -1

    def reciprocal(self) -> Data:
        """Return 1 divided by the function."""
        return Reciprocal(self) if self.constant is None else Constant(1 / self.constant)


class Source(Data, ABC):
    """Data that give their values on any block of nodes, without communication."""

    @abstractmethod
    def fill(self, grid: Grid, block: Block, out: Array) -> None:
        """Write the values on a block that is not empty into the contiguous array `out`."""


class Pointwise(Source):
    """Data that give their values at any point, and not only at the nodes."""

    @abstractmethod
    def evaluate(self, coordinates: Sequence[Array], out: Array) -> None:
        """Write the values at coordinates that broadcast to its shape into `out`, which is not empty."""

    def fill(self, grid: Grid, block: Block, out: Array) -> None:
        self.evaluate(grid.coordinates(block), out)

    def scatter(self, points: Sequence[Array], out: Array) -> None:
        """Write the values at scattered points into `out`. Each coordinate is a flat array like `out`."""
        self.evaluate(points, out)


class Operation(Data, ABC):
    """Data that are computed point by point from the values of other data."""

    @property
    @abstractmethod
    def parts(self) -> tuple[Data, ...]:
        """The data that the operation works on."""

    @abstractmethod
    def operate(self, values: Values, out: Array) -> None:
        """Write the result into `out`. `values` gives the values of the parts at the same places."""


class Distributed(Data, ABC):
    """Data whose values on a block depend on values that other ranks hold."""

    @abstractmethod
    def collect(self, sample: Sample, block: Block, out: Array) -> None:
        """Write the values on a block into `out`. Collective: calls of `sample` must not depend on the block."""


@dataclass(eq=False)
class Constant(Pointwise):
    """A function with one value everywhere."""

    value: float

    @property
    def constant(self) -> float:
        return self.value

    def derivative(self, axis: int, order: int = 1) -> Data:
        return ZERO

    def evaluate(self, coordinates: Sequence[Array], out: Array) -> None:
        out[...] = self.value


ZERO: Data = Constant(0.0)


@dataclass(eq=False)
class Formula(Pointwise):
    """A SymPy expression in the first `ndim` coordinates."""

    expression: sympy.Expr
    ndim: int
    name: str = field()  # required: a bare annotation would take `Data.name` as its default
    _derivatives: dict[tuple[int, int], Data | None] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator(self.expression, self.ndim)

    def derivative(self, axis: int, order: int = 1) -> Data:
        if (axis, order) not in self._derivatives:
            self._derivatives[axis, order] = self._symbolic_derivative(axis, order)
        derivative = self._derivatives[axis, order]
        if derivative is None:
            return Difference(self, axis, order)
        return derivative

    def _symbolic_derivative(self, axis: int, order: int) -> Data | None:
        """Return the exact derivative, or None if a jump or a kink keeps it from being a function."""
        expression = differentiate(self.expression, axis, order, self.name)
        if not can_evaluate(expression):
            return None
        return symbolic(expression, self.ndim, f"a derivative of {self.name}")

    def evaluate(self, coordinates: Sequence[Array], out: Array) -> None:
        self._evaluator(coordinates, out)

    def scatter(self, points: Sequence[Array], out: Array) -> None:
        for piece in pieces(out.shape):
            out[piece] = evaluate_at(self.expression, [coordinate[piece] for coordinate in points])


def symbolic(expression: sympy.Expr, ndim: int, name: str) -> Data:
    """Return an expression as data: a `Constant` if it is a finite number, and otherwise a `Formula`."""
    if expression.is_Number and math.isfinite(float(expression)):
        return Constant(float(expression))
    return Formula(expression, ndim, name)


def expression_of(data: Data) -> sympy.Expr | None:
    """Return the expression of a formula or a constant, and None for any other data."""
    if isinstance(data, Formula):
        return data.expression
    return None if data.constant is None else sympy.Float(data.constant)


def differentiate(expression: sympy.Expr, axis: int | sympy.Symbol, order: int, name: str) -> sympy.Expr:
    """Differentiate an expression along an axis, or with respect to another variable.

    It takes one order at a time, since SymPy's higher derivatives try costly simplifications.
    """
    variable = axis if isinstance(axis, sympy.Symbol) else COORDINATES[axis]
    for _ in range(order):
        if _tree_sizes(expression, {}).derivative > MAX_DERIVATIVE_SIZE:
            raise InputError(f"{name} is too intricate to differentiate: its derivatives grow too long")
        expression = _first_derivative(expression, variable)
    return expression


@lru_cache(4096)
def _first_derivative(node: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
    """Apply the rules for sums and products, on which SymPy's `diff` spends several times as long."""
    if node.is_Add:
        return sympy.Add(*(_first_derivative(term, variable) for term in node.args))
    if not node.is_Mul:
        return node.diff(variable)
    terms = []
    for place, factor in enumerate(node.args):
        derivative = _first_derivative(factor, variable)
        if derivative is not sympy.S.Zero:
            terms.append(sympy.Mul(*node.args[:place], derivative, *node.args[place + 1 :]))
    return sympy.Add(*terms)


class _TreeSizes(NamedTuple):
    """The number of nodes in an expression's tree, and a bound on that number for its derivative."""

    expression: int
    derivative: int


def _tree_sizes(node: sympy.Expr, known: dict[sympy.Expr, _TreeSizes]) -> _TreeSizes:
    """Measure an expression and its derivative without forming it. `known` has the subexpressions measured so far."""
    if node not in known:
        operands = [_tree_sizes(operand, known) for operand in node.args]
        size = 1 + sum(operand.expression for operand in operands)
        derivative_size = sum(operand.derivative for operand in operands)
        if not node.is_Add:
            # The product and chain rules copy the expression once for each operand that is not a number.
            copies = sum(1 for operand in node.args if not operand.is_Number)
            derivative_size += copies * size
        known[node] = _TreeSizes(size, derivative_size)
    return known[node]


@dataclass(eq=False)
class Function(Pointwise):
    """A Python callable of arrays x, y, z of equal shape."""

    function: Callable[..., Any]
    name: str = field()

    def evaluate(self, coordinates: Sequence[Array], out: Array) -> None:
        dense = np.broadcast_arrays(*coordinates)
        for piece in pieces(out.shape, POINTS_PER_CALL):
            # The function gets copies, which it is free to change.
            out[piece] = self._checked_call([coordinate[piece].copy() for coordinate in dense], out[piece].shape)

    def _checked_call(self, coordinates: Sequence[Array], shape: tuple[int, ...]) -> np.ndarray:
        """Call the function, and raise InputError unless it returns one real number or an array of them in `shape`."""
        try:
            values = np.asarray(self.function(*coordinates))
        except Exception as error:
            raise InputError(
                f"the function for {self.name}, called with {len(coordinates)} NumPy arrays of coordinates, "
                f"raised {type(error).__name__}: {error}"
            ) from error
        if values.dtype.kind not in REAL_KINDS or values.shape not in ((), shape):
            raise InputError(
                f"the function for {self.name} must return real numbers in the shape of its arguments, "
                f"{shape}; it returned {values.dtype} in the shape {values.shape}"
            )
        return values


@dataclass(eq=False)
class Binary(Operation):
    """An operation on two functions."""

    first: Data
    second: Data

    @property
    def parts(self) -> tuple[Data, ...]:
        return self.first, self.second

    def _second_operand(self, values: Values) -> Array | float:
        """Return the values of the second part. A constant stays a number, which saves an array."""
        if self.second.constant is not None:
            return self.second.constant
        return values(self.second)


class Sum(Binary):
    """The sum of two functions."""

    def derivative(self, axis: int, order: int = 1) -> Data:
        return self.first.derivative(axis, order) + self.second.derivative(axis, order)

    def sign(self, axis: int) -> int:
        sign = self.first.sign(axis)
        return sign if sign == self.second.sign(axis) else 0

    def operate(self, values: Values, out: Array) -> None:
        values(self.first, out)
        out += self._second_operand(values)


class Product(Binary):
    """The product of two functions, of which only the second may be constant."""

    def derivative(self, axis: int, order: int = 1) -> Data:
        if self.second.constant is not None:
            return self.first.derivative(axis, order) * self.second
        once = self.first.derivative(axis) * self.second + self.first * self.second.derivative(axis)
        return once if order == 1 else once.derivative(axis, order - 1)

    def sign(self, axis: int) -> int:
        return self.first.sign(axis) * self.second.sign(axis)

    def operate(self, values: Values, out: Array) -> None:
        values(self.first, out)
        out *= self._second_operand(values)


def leaves(data: Data) -> list[Data]:
    """Return the data that are left once all sums and products are taken apart."""
    if isinstance(data, Binary):
        return leaves(data.first) + leaves(data.second)
    return [data]


def sources(data: Data) -> list[Data]:
    """Return the data that are left once all operations are taken apart."""
    if isinstance(data, Operation):
        return [leaf for part in data.parts for leaf in sources(part)]
    return [data]


def is_pointwise(data: Data) -> bool:
    """Return whether the data can be evaluated at any point, and not only at the nodes."""
    return all(isinstance(leaf, Pointwise) for leaf in sources(data))


def values_at(data: Data, points: Sequence[Array], tensor: bool = False) -> Array:
    """Evaluate pointwise data at scattered points, or with `tensor` on the tensor product of the coordinates.

    The values are not checked, and the call is not collective.
    """
    places = np.ix_(*points) if tensor else [np.ravel(coordinate) for coordinate in np.broadcast_arrays(*points)]

    def values(data: Data, out: Array | None = None) -> Array:
        """Return the values of the data, or of a part of them, at the places."""
        if out is None:
            out = np.empty(np.broadcast(*places).shape)
        if isinstance(data, Operation):
            data.operate(values, out)
        elif out.size:
            assert isinstance(data, Pointwise)
            if tensor:
                data.evaluate(places, out)
            else:
                data.scatter(places, out)
        return out

    with np.errstate(all="ignore"):
        result = values(data)
    if tensor:
        return result
    return result.reshape(np.broadcast(*points).shape)


@dataclass(eq=False)
class Reciprocal(Operation):
    """The function 1 / `of`."""

    of: Data

    @property
    def parts(self) -> tuple[Data, ...]:
        return (self.of,)

    def derivative(self, axis: int, order: int = 1) -> Data:
        once = self.of.derivative(axis) * self * self * -1
        return once if order == 1 else once.derivative(axis, order - 1)

    def operate(self, values: Values, out: Array) -> None:
        np.reciprocal(values(self.of, out), out=out)


@dataclass(eq=False)
class Applied(Operation):
    """A function of the values of other data. It is differentiated by differences."""

    function: Callable[..., Array]
    arguments: tuple[Data, ...]

    @property
    def parts(self) -> tuple[Data, ...]:
        return self.arguments

    def operate(self, values: Values, out: Array) -> None:
        out[...] = self.function(*map(values, self.arguments))


class _Cube(Applied):
    """The cube of its one argument, which is differentiated by the chain rule."""

    def derivative(self, axis: int, order: int = 1) -> Data:
        (base,) = self.arguments
        once = base.derivative(axis) * base * base * 3
        return once if order == 1 else once.derivative(axis, order - 1)


def cube(data: Data) -> Data:
    """Return the cube of data. It samples them once, where a product would sample them three times."""
    if data.constant is not None:
        return Constant(data.constant**3)
    return _Cube(lambda base: base * base * base, (data,))


@dataclass(eq=False)
class Difference(Distributed):
    """A derivative by finite differences of the values at the nodes."""

    of: Data
    axis: int
    order: int

    def sign(self, axis: int) -> int:
        sign = self.of.sign(axis)
        if axis == self.axis and self.order % 2 == 1:
            return -sign
        return sign

    def collect(self, sample: Sample, block: Block, out: Array) -> None:
        grid = sample.grid
        orders = [0] * grid.ndim
        orders[self.axis] = self.order
        signs = [0] * grid.ndim
        signs[self.axis] = self.of.sign(self.axis)
        out[...] = resample(lambda needed: sample(self.of, needed), grid, positions_of(block), orders, signs)
