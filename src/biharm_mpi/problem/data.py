"""Functions on the box, however the user gave them, with the algebra that the scheme needs of them.

A `Source` produces values on any block of nodes by itself. A `Combination` asks a sampler for the values of its parts.
Derivatives are symbolic where that is possible, and differences otherwise.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import sympy

from ..errors import InputError
from .evaluate import Evaluator, can_evaluate, pieces
from .grid import Array, Block, Grid
from .parser import COORDINATES
from .stencil import positions_of, resample

MAX_DERIVATIVE_WORK = 200_000


class Sample(Protocol):
    """Gives the values of data on a block, in `out` if that is passed, and otherwise in a new array."""

    def __call__(self, data: Data, block: Block, out: Array | None = None) -> Array: ...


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


class Combination(Data, ABC):
    @abstractmethod
    def combine(self, sample: Sample, grid: Grid, block: Block, out: Array) -> None:
        """Write the values on a block into `out`. Calls of `sample` must not depend on the block."""


@dataclass(eq=False)
class Constant(Source):
    value: float

    @property
    def constant(self) -> float:
        return self.value

    def derivative(self, axis: int, order: int = 1) -> Data:
        return ZERO

    def fill(self, grid: Grid, block: Block, out: Array) -> None:
        out[...] = self.value


ZERO: Data = Constant(0.0)


@dataclass(eq=False)
class Formula(Source):
    expression: sympy.Expr
    ndim: int
    name: str = field()

    @cached_property
    def _evaluate(self) -> Evaluator:
        return Evaluator(self.expression, self.ndim)

    def derivative(self, axis: int, order: int = 1) -> Data:
        result = differentiate(self.expression, axis, order, self.name)
        if not can_evaluate(result):
            return Difference(self, axis, order)
        return symbolic(result, self.ndim, f"a derivative of {self.name}")

    def fill(self, grid: Grid, block: Block, out: Array) -> None:
        self._evaluate(grid.coordinates(block), out)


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
class Function(Source):
    """A Python callable of arrays x, y, z of equal shape."""

    function: Callable[..., Any]
    name: str = field()

    def fill(self, grid: Grid, block: Block, out: Array) -> None:
        dense = np.broadcast_arrays(*grid.coordinates(block))
        for piece in pieces(out.shape, 1 << 18):
            try:
                values = np.asarray(self.function(*(coordinate[piece].copy() for coordinate in dense)))
            except Exception as error:
                raise InputError(
                    f"the function for {self.name}, called with {grid.ndim} NumPy arrays of coordinates, "
                    f"raised {type(error).__name__}: {error}"
                ) from error
            if values.dtype.kind not in "biuf" or values.shape not in ((), out[piece].shape):
                raise InputError(
                    f"the function for {self.name} must return real numbers in the shape of its arguments, "
                    f"{out[piece].shape}; it returned {values.dtype} in the shape {values.shape}"
                )
            out[piece] = values


@dataclass(eq=False)
class Sum(Combination):
    first: Data
    second: Data

    def derivative(self, axis: int, order: int = 1) -> Data:
        return self.first.derivative(axis, order) + self.second.derivative(axis, order)

    def sign(self, axis: int) -> int:
        return self.first.sign(axis) * (self.first.sign(axis) == self.second.sign(axis))

    def combine(self, sample: Sample, grid: Grid, block: Block, out: Array) -> None:
        sample(self.first, block, out)
        out += sample(self.second, block) if self.second.constant is None else self.second.constant


@dataclass(eq=False)
class Product(Combination):
    first: Data
    second: Data

    def derivative(self, axis: int, order: int = 1) -> Data:
        if self.second.constant is not None:
            return self.first.derivative(axis, order) * self.second
        once = self.first.derivative(axis) * self.second + self.first * self.second.derivative(axis)
        return once if order == 1 else once.derivative(axis, order - 1)

    def sign(self, axis: int) -> int:
        return self.first.sign(axis) * self.second.sign(axis)

    def combine(self, sample: Sample, grid: Grid, block: Block, out: Array) -> None:
        sample(self.first, block, out)
        out *= sample(self.second, block) if self.second.constant is None else self.second.constant


def leaves(data: Data) -> list[Data]:
    """What is left once all sums and products are taken apart."""
    return leaves(data.first) + leaves(data.second) if isinstance(data, Sum | Product) else [data]


@dataclass(eq=False)
class Reciprocal(Combination):
    of: Data

    def derivative(self, axis: int, order: int = 1) -> Data:
        once = self.of.derivative(axis) * self * self * -1
        return once if order == 1 else once.derivative(axis, order - 1)

    def combine(self, sample: Sample, grid: Grid, block: Block, out: Array) -> None:
        np.reciprocal(sample(self.of, block, out), out=out)


@dataclass(eq=False)
class Difference(Combination):
    """A derivative from the values at the nodes."""

    of: Data
    axis: int
    order: int

    def sign(self, axis: int) -> int:
        return self.of.sign(axis) * (-1 if axis == self.axis and self.order % 2 else 1)

    def combine(self, sample: Sample, grid: Grid, block: Block, out: Array) -> None:
        orders = [self.order * (axis == self.axis) for axis in range(grid.ndim)]
        signs = [self.of.sign(axis) * (axis == self.axis) for axis in range(grid.ndim)]
        out[...] = resample(lambda needed: sample(self.of, needed), grid, positions_of(block), orders, signs)
