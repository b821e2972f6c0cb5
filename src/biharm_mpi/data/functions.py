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
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import sympy

from ..errors import InputError
from .evaluate import Evaluator, can_evaluate, evaluate_at, pieces
from .grid import Array, Block, Grid
from .parser import COORDINATES
from .stencil import positions_of, resample

MAX_DERIVATIVE_WORK = 200_000


class Sample(Protocol):
    """Gives the values of data on a block, in `out` if that is passed, and otherwise in a new array."""

    grid: Grid

    def __call__(self, data: Data, block: Block, out: Array | None = None) -> Array: ...


class Values(Protocol):
    """Gives the values of data at places that are understood, in `out` if that is passed."""

    def __call__(self, data: Data, out: Array | None = None) -> Array: ...


class Data:
    """A function on the box or on one of its faces."""

    name = "data"

    @property
    def constant(self) -> float | None:
        """The value, if it is known to be the same everywhere."""
        return None

    def derivative(self, axis: int, order: int = 1) -> Data:
        return Difference(self, axis, order)

    def sign(self, axis: int) -> int:
        """1 or −1 if it continues, evenly or oddly, across the symmetry and periodic faces of an axis; else 0."""
        return int(self.constant is not None)

    def interpolate(self, sample: Sample, points: Sequence[Array]) -> Array:
        """On the tensor product of coordinates along each axis, from the values at the nodes. Collective."""
        grid = sample.grid
        positions = [grid.position(axis, coordinates) for axis, coordinates in enumerate(points)]
        signs = [self.sign(axis) for axis in range(grid.ndim)]
        return resample(lambda block: sample(self, block), grid, positions, [0] * grid.ndim, signs)

    def laplacian(self, axes: list[int]) -> Data:
        return sum((self.derivative(axis, 2) for axis in axes), ZERO)

    def __add__(self, other: Data) -> Data:
        if self.constant is not None and other.constant is not None:
            return Constant(self.constant + other.constant)
        return other if self.constant == 0 else self if other.constant == 0 else Sum(self, other)

    def __mul__(self, other: Data | float) -> Data:
        other = other if isinstance(other, Data) else Constant(other)
        if self.constant == 0 or other.constant == 0:
            return ZERO
        if self.constant is not None:
            return other * self if other.constant is None else Constant(self.constant * other.constant)
        return self if other.constant == 1 else Product(self, other)

    def __sub__(self, other: Data) -> Data:
        return self + other * -1

    def reciprocal(self) -> Data:
        return Reciprocal(self) if self.constant is None else Constant(1 / self.constant)


class Source(Data, ABC):
    @abstractmethod
    def fill(self, grid: Grid, block: Block, out: Array) -> None:
        """Write the values on a block that is not empty into the contiguous array `out`."""


class Pointwise(Source):
    @abstractmethod
    def evaluate(self, coordinates: Sequence[Array], out: Array) -> None:
        """Write the values at coordinates that broadcast to its shape into `out`, which is not empty."""

    def fill(self, grid: Grid, block: Block, out: Array) -> None:
        self.evaluate(grid.coordinates(block), out)

    def scatter(self, points: Sequence[Array], out: Array) -> None:
        """As `evaluate`, where each coordinate is a flat array like `out`."""
        self.evaluate(points, out)


class Operation(Data, ABC):
    @property
    @abstractmethod
    def parts(self) -> tuple[Data, ...]: ...

    @abstractmethod
    def operate(self, values: Values, out: Array) -> None:
        """Write the result into `out`."""


class Distributed(Data, ABC):
    @abstractmethod
    def collect(self, sample: Sample, block: Block, out: Array) -> None:
        """Write the values on a block into `out`. Collective: calls of `sample` must not depend on the block."""


@dataclass(eq=False)
class Constant(Pointwise):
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
    expression: sympy.Expr
    ndim: int
    name: str = field()
    _derivatives: dict[tuple[int, int], Data | None] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator(self.expression, self.ndim)

    def derivative(self, axis: int, order: int = 1) -> Data:
        if (axis, order) not in self._derivatives:
            result, name = differentiate(self.expression, axis, order, self.name), f"a derivative of {self.name}"
            self._derivatives[axis, order] = symbolic(result, self.ndim, name) if can_evaluate(result) else None
        return self._derivatives[axis, order] or Difference(self, axis, order)

    def evaluate(self, coordinates: Sequence[Array], out: Array) -> None:
        self._evaluator(coordinates, out)

    def scatter(self, points: Sequence[Array], out: Array) -> None:
        for piece in pieces(out.shape):
            out[piece] = evaluate_at(self.expression, [coordinate[piece] for coordinate in points])


def symbolic(expression: sympy.Expr, ndim: int, name: str) -> Data:
    if expression.is_Number and math.isfinite(float(expression)):
        return Constant(float(expression))
    return Formula(expression, ndim, name)


def expression_of(data: Data) -> sympy.Expr | None:
    if isinstance(data, Formula):
        return data.expression
    return None if data.constant is None else sympy.Float(data.constant)


def differentiate(expression: sympy.Expr, axis: int, order: int, name: str) -> sympy.Expr:
    """A derivative, one order at a time: SymPy's higher derivatives try costly simplifications."""
    for _ in range(order):
        if _derivative_size(expression, {})[1] > MAX_DERIVATIVE_WORK:
            raise InputError(f"{name} is too intricate to differentiate: its derivatives grow too long")
        expression = expression.diff(COORDINATES[axis])
    return expression


def _derivative_size(node: sympy.Expr, known: dict[sympy.Expr, tuple[int, int]]) -> tuple[int, int]:
    """The size of an expression's tree, and a bound on that of its derivative by the product and chain rules."""
    if node not in known:
        operands = [_derivative_size(operand, known) for operand in node.args]
        size = 1 + sum(operand[0] for operand in operands)
        copies = 0 if node.is_Add else sum(not operand.is_Number for operand in node.args)
        known[node] = size, copies * size + sum(operand[1] for operand in operands)
    return known[node]


@dataclass(eq=False)
class Function(Pointwise):
    """A Python callable of arrays x, y, z of equal shape."""

    function: Callable[..., Any]
    name: str = field()

    def evaluate(self, coordinates: Sequence[Array], out: Array) -> None:
        dense = np.broadcast_arrays(*coordinates)
        for piece in pieces(out.shape, 1 << 18):
            try:
                values = np.asarray(self.function(*(coordinate[piece].copy() for coordinate in dense)))
            except Exception as error:
                raise InputError(
                    f"the function for {self.name}, called with {len(dense)} NumPy arrays of coordinates, "
                    f"raised {type(error).__name__}: {error}"
                ) from error
            if values.dtype.kind not in "biuf" or values.shape not in ((), out[piece].shape):
                raise InputError(
                    f"the function for {self.name} must return real numbers in the shape of its arguments, "
                    f"{out[piece].shape}; it returned {values.dtype} in the shape {values.shape}"
                )
            out[piece] = values


@dataclass(eq=False)
class Binary(Operation):
    first: Data
    second: Data

    @property
    def parts(self) -> tuple[Data, ...]:
        return self.first, self.second


class Sum(Binary):
    def derivative(self, axis: int, order: int = 1) -> Data:
        return self.first.derivative(axis, order) + self.second.derivative(axis, order)

    def sign(self, axis: int) -> int:
        return self.first.sign(axis) * (self.first.sign(axis) == self.second.sign(axis))

    def operate(self, values: Values, out: Array) -> None:
        values(self.first, out)
        out += values(self.second) if self.second.constant is None else self.second.constant


class Product(Binary):
    def derivative(self, axis: int, order: int = 1) -> Data:
        if self.second.constant is not None:
            return self.first.derivative(axis, order) * self.second
        once = self.first.derivative(axis) * self.second + self.first * self.second.derivative(axis)
        return once if order == 1 else once.derivative(axis, order - 1)

    def sign(self, axis: int) -> int:
        return self.first.sign(axis) * self.second.sign(axis)

    def operate(self, values: Values, out: Array) -> None:
        values(self.first, out)
        out *= values(self.second) if self.second.constant is None else self.second.constant


def leaves(data: Data) -> list[Data]:
    """What is left once all sums and products are taken apart."""
    return leaves(data.first) + leaves(data.second) if isinstance(data, Binary) else [data]


def sources(data: Data) -> list[Data]:
    """What is left once all operations are taken apart."""
    return [leaf for part in data.parts for leaf in sources(part)] if isinstance(data, Operation) else [data]


def is_pointwise(data: Data) -> bool:
    return all(isinstance(leaf, Pointwise) for leaf in sources(data))


def values_at(data: Data, points: Sequence[Array], tensor: bool = False) -> Array:
    """Pointwise data at scattered points, or on a tensor product of them. Nothing is checked, and nothing sent."""
    places = np.ix_(*points) if tensor else [np.ravel(axis) for axis in np.broadcast_arrays(*points)]

    def values(data: Data, out: Array | None = None) -> Array:
        out = np.empty(np.broadcast(*places).shape) if out is None else out
        if isinstance(data, Operation):
            data.operate(values, out)
        elif out.size:
            assert isinstance(data, Pointwise)
            (data.evaluate if tensor else data.scatter)(places, out)
        return out

    with np.errstate(all="ignore"):
        return values(data) if tensor else values(data).reshape(np.broadcast(*points).shape)


@dataclass(eq=False)
class Reciprocal(Operation):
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
    def derivative(self, axis: int, order: int = 1) -> Data:
        once = self.arguments[0].derivative(axis) * self.arguments[0] * self.arguments[0] * 3
        return once if order == 1 else once.derivative(axis, order - 1)


def cube(data: Data) -> Data:
    """It samples `data` once, where a product would three times."""
    return _Cube(lambda t: t * t * t, (data,)) if data.constant is None else Constant(data.constant**3)


@dataclass(eq=False)
class Difference(Distributed):
    """A derivative from the values at the nodes."""

    of: Data
    axis: int
    order: int

    def sign(self, axis: int) -> int:
        return self.of.sign(axis) * (-1 if axis == self.axis and self.order % 2 else 1)

    def collect(self, sample: Sample, block: Block, out: Array) -> None:
        grid = sample.grid
        orders = [self.order * (axis == self.axis) for axis in range(grid.ndim)]
        signs = [self.of.sign(axis) * (axis == self.axis) for axis in range(grid.ndim)]
        out[...] = resample(lambda needed: sample(self.of, needed), grid, positions_of(block), orders, signs)
