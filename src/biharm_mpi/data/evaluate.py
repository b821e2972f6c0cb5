"""A SymPy expression on a block of the grid, without temporaries of the block's size.

Three things keep this cheap. A subexpression is computed once, however often it occurs. One that lacks a coordinate
is computed on a line or a plane and broadcast. And the terms that are products g(x, y)·h(z) are summed by a single
matrix product. Only what is left is evaluated node by node, in pieces that fit in the cache.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy

from .grid import Array, Block
from .parser import COORDINATES

PIECE = 1 << 15


def _power(base: Array, exponent: Array) -> Array:
    # NumPy's general power is many times slower than a few products.
    if np.ndim(exponent) == 0 and exponent in (3, 4, 5, 6, -2, -3, -4):
        return reduce(np.multiply, [base if exponent > 0 else 1 / base] * abs(int(exponent)))
    return base**exponent


OPERATIONS: dict[Any, Callable[..., Array]] = {
    sympy.Add: lambda *terms: reduce(np.add, sorted(terms, key=np.size)),
    sympy.Mul: lambda *factors: reduce(np.multiply, sorted(factors, key=np.size)),
    sympy.Min: lambda *values: reduce(np.minimum, values),
    sympy.Max: lambda *values: reduce(np.maximum, values),
    sympy.Pow: _power,
    sympy.Abs: np.abs,
    sympy.Heaviside: np.heaviside,
    sympy.re: lambda value: value,
    sympy.im: np.zeros_like,
    **{getattr(sympy, name): getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{getattr(sympy, name): getattr(np, name) for name in ("exp", "log", "sign")},
    **{getattr(sympy, "a" + name): getattr(np, "arc" + name) for name in ("sin", "cos", "tan", "tan2")},
}


def subexpressions(*roots: sympy.Expr) -> dict[sympy.Expr, frozenset[sympy.Symbol]]:
    """Each distinct subexpression with the coordinates that it depends on, operands before their results."""
    found: dict[sympy.Expr, frozenset[sympy.Symbol]] = {}

    def visit(node: sympy.Expr) -> frozenset[sympy.Symbol]:
        if node not in found:
            found[node] = frozenset([node]) if node.is_Symbol else frozenset().union(*map(visit, node.args))
        return found[node]

    for root in roots:
        visit(root)
    return found


def can_evaluate(expression: sympy.Expr) -> bool:
    """False for the derivative of a kink or a jump, which is not a function."""
    return all(node.func in OPERATIONS for node, uses in subexpressions(expression).items() if uses and node.args)


def pieces(shape: Sequence[int], size: int = PIECE) -> Iterator[Block]:
    """Cut an array into consecutive blocks of about `size` entries."""
    if not shape:
        yield ()
        return
    rest = math.prod(shape[1:])
    step = max(1, size // max(1, rest))
    for start in range(0, shape[0], step):
        for inner in pieces(shape[1:], size):
            yield (slice(start, min(start + step, shape[0])), *inner)


class Evaluator:
    """An expression, prepared for evaluation on many blocks."""

    def __init__(self, expression: sympy.Expr, ndim: int) -> None:
        self.symbols = COORDINATES[:ndim]
        self.products, self.rest = _separate(expression, self.symbols) if ndim > 1 else ({}, expression)
        self.uses = subexpressions(self.rest, *self.products, *self.products.values())
        self.volume_steps = [node for node, uses in self.uses.items() if len(uses) == ndim and node.args]

    def __call__(self, coordinates: Sequence[Array], out: Array) -> None:
        """Write the values at broadcast coordinates into `out`."""
        known: dict[sympy.Expr, Array] = dict(zip(self.symbols, coordinates, strict=True))

        def value(node: sympy.Expr) -> Array:
            if node not in known:
                known[node] = OPERATIONS[node.func](*map(value, node.args)) if self.uses[node] else _constant(node)
            return known[node]

        with np.errstate(all="ignore"):
            if self.products:
                plane, line = (*out.shape[:-1], 1), (1,) * (out.ndim - 1) + out.shape[-1:]
                left = np.stack([np.broadcast_to(value(g), plane).ravel() for g in self.products.values()], axis=1)
                right = np.stack([np.broadcast_to(value(h), line).ravel() for h in self.products])
                np.dot(left, right, out=out.reshape(-1, out.shape[-1]))
                if self.rest == 0:
                    return
            for piece in pieces(out.shape):
                values = self._rest_on(piece, value)
                out[piece] = out[piece] + values if self.products else values

    def _rest_on(self, piece: Block, value: Callable[[sympy.Expr], Array]) -> Array:
        computed: dict[sympy.Expr, Array] = {}

        def operand(node: sympy.Expr) -> Array:
            if node in computed:
                return computed[node]
            whole = value(node)
            return whole[tuple(s if n > 1 else slice(None) for s, n in zip(piece, whole.shape, strict=False))]

        for node in self.volume_steps:
            computed[node] = OPERATIONS[node.func](*map(operand, node.args))
        return operand(self.rest)


def _constant(node: sympy.Expr) -> Any:
    return np.float64(float(node) if node.is_extended_real else math.nan)


def _separate(expression: sympy.Expr, symbols: Sequence[sympy.Symbol]) -> tuple[dict, sympy.Expr]:
    """Write an expression as Σ g·h + rest, with h a function of the last coordinate and g of the others: {h: g}."""
    uses, last = subexpressions(expression), symbols[-1]
    products: dict[sympy.Expr, list[sympy.Expr]] = {}
    rest = []
    for term in sympy.Add.make_args(expression):
        factors = sympy.Mul.make_args(term)
        if any(last in uses[factor] and len(uses[factor]) > 1 for factor in factors):
            rest.append(term)
        else:
            line = sympy.Mul(*(factor for factor in factors if last in uses[factor]))
            products.setdefault(line, []).append(sympy.Mul(*(f for f in factors if last not in uses[f])))
    return {line: sympy.Add(*planes) for line, planes in products.items()}, sympy.Add(*rest)
