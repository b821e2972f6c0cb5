"""A SymPy expression on a block of the grid, without temporaries of the block's size.

Three things keep this cheap. A subexpression is computed once, however often it occurs. One that lacks a coordinate
is computed on a line or a plane and broadcast. And the terms that are products g(x, y)·h(z) are summed by a single
matrix product. Only what is left is evaluated node by node, in pieces that fit in the cache; where there is much of it,
its arithmetic is compiled. NumPy computes the other functions either way.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache, reduce
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy

from .grid import Array, Block, shape_of
from .parser import COORDINATES

if TYPE_CHECKING:
    from .compiled import Loop

PIECE = 1 << 15
WORTH_COMPILING = 1e8  # operations, which take NumPy about twice as long as compiling does
SMALL_POWERS = (2, 3, 4, 5, 6, -1, -2, -3, -4)

BoundaryTerms = Callable[[sympy.Expr], Array]
Compiled = Callable[[sympy.Expr, Block, Mapping[sympy.Expr, Array]], Array]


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


@lru_cache(256)
def subexpressions(*roots: sympy.Expr) -> Mapping[sympy.Expr, frozenset[sympy.Symbol]]:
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
        self._fused = {n for n in self.volume_steps if n.is_Add or n.is_Mul or (n.is_Pow and n.exp in SMALL_POWERS)}
        self._work = sum(len(node.args) - 1 for node in self._fused)
        # SymPy hashes its numbers slowly, so they are looked up once.
        self._operands = {
            node: [part if self.uses[part] else _constant(part) for part in node.args]
            for node, uses in self.uses.items()
            if uses
        }
        self._loops: dict[sympy.Expr, Loop] = {}

    def __call__(self, coordinates: Sequence[Array], out: Array) -> None:
        """Write the values at broadcast coordinates into `out`."""
        known: dict[sympy.Expr, Array] = dict(zip(self.symbols, coordinates, strict=True))

        def value(node: sympy.Expr) -> Array:
            if node not in known and node in self._operands:
                parts = (part if isinstance(part, float) else value(part) for part in self._operands[node])
                known[node] = OPERATIONS[node.func](*parts)
            return known[node] if node in known else _constant(node)

        with np.errstate(all="ignore"):
            if self.products:
                plane, line = (*out.shape[:-1], 1), (1,) * (out.ndim - 1) + out.shape[-1:]
                left = np.stack([np.broadcast_to(value(g), plane).ravel() for g in self.products.values()], axis=1)
                right = np.stack([np.broadcast_to(value(h), line).ravel() for h in self.products])
                np.dot(left, right, out=out.reshape(-1, out.shape[-1]))
                if self.rest == 0:
                    return
            compiled = self._compiled(value) if self._loops or self._work * out.size > WORTH_COMPILING else None
            for piece in pieces(out.shape):
                values = self._rest_on(piece, value, compiled)
                out[piece] = out[piece] + values if self.products else values

    def _rest_on(self, piece: Block, value: BoundaryTerms, compiled: Compiled | None) -> Array:
        computed: dict[sympy.Expr, Array] = {}

        def operand(node: sympy.Expr) -> Array:
            if node in computed:
                return computed[node]
            whole = value(node)
            return whole[tuple(s if n > 1 else slice(None) for s, n in zip(piece, whole.shape, strict=False))]

        for node in self.volume_steps:
            if compiled is None or node not in self._fused or shape_of(piece)[-1] < 8:
                computed[node] = OPERATIONS[node.func](*map(operand, node.args))
            elif node in self._loops:
                computed[node] = compiled(node, piece, computed)
        return operand(self.rest)

    def _compiled(self, value: BoundaryTerms) -> Compiled:
        """There is a loop for the whole, and for each argument of a function."""
        from .compiled import Loop, describe

        if not self._loops:
            roots = [part for node in self.volume_steps if node not in self._fused for part in node.args]
            self._loops = {
                root: Loop(root, self._fused, lambda node: self.symbols[-1] in self.uses[node])
                for root in self._fused & {*roots, self.rest}
            }
        in_pieces = set(self.volume_steps)
        whole = {
            node: np.require(value(node), float, "C")
            for loop in self._loops.values()
            for node in loop.operands
            if node not in in_pieces
        }
        tables = {
            root: np.array([describe(whole[node]) if node in whole else [0] * 4 for node in [*loop.operands, None]])
            for root, loop in self._loops.items()
        }
        slots = {
            root: [(slot, node) for slot, node in enumerate(loop.operands) if node in in_pieces]
            for root, loop in self._loops.items()
        }

        def run(root: sympy.Expr, piece: Block, computed: Mapping[sympy.Expr, Array], _: object = whole) -> Array:
            table = tables[root].copy()  # it points into `whole`, which the last argument keeps alive
            table[:, 0] += table[:, 1:] @ (0, 0, *(part.start for part in piece))[-3:]
            for slot, node in slots[root]:
                table[slot] = describe(computed[node])
            return self._loops[root](table, shape_of(piece))

        return run


def evaluate_at(expression: sympy.Expr, points: Sequence[Array]) -> Array:
    """At scattered points, whose coordinates are arrays of one shape."""
    known: dict[sympy.Expr, Array] = dict(zip(COORDINATES, points, strict=False))
    with np.errstate(all="ignore"):
        for node, uses in subexpressions(expression).items():
            if node not in known:
                known[node] = OPERATIONS[node.func](*map(known.get, node.args)) if uses else _constant(node)
    return np.broadcast_to(known[expression], points[0].shape)


@lru_cache(4096)
def _constant(node: sympy.Expr) -> Any:
    return np.float64(float(node) if node.is_extended_real else math.nan)


def _separate(expression: sympy.Expr, symbols: Sequence[sympy.Symbol]) -> tuple[dict, sympy.Expr]:
    """Write an expression as Σ g·h + rest, with h a function of the last coordinate and g of the others: {h: g}."""
    uses, last = subexpressions(expression), symbols[-1]

    def split(term: sympy.Expr) -> list[tuple[sympy.Expr, sympy.Expr]] | None:
        """Pairs (h, g). One factor may itself be a sum of such products."""
        factors = sympy.Mul.make_args(term)
        mixed = [factor for factor in factors if last in uses[factor] and len(uses[factor]) > 1]
        if len(mixed) > 1 or (mixed and not mixed[0].is_Add):
            return None
        inner = [split(part) for part in mixed[0].args] if mixed else [[(sympy.S.One, sympy.S.One)]]
        if None in inner:
            return None
        line = sympy.Mul(*(factor for factor in factors if uses[factor] == {last}))
        plane = sympy.Mul(*(factor for factor in factors if last not in uses[factor]))
        return [(line * h, plane * g) for pairs in inner for h, g in pairs or ()]

    products: dict[sympy.Expr, list[sympy.Expr]] = {}
    rest = []
    for term in sympy.Add.make_args(expression):
        if (pairs := split(term)) is None:
            rest.append(term)
        for line, plane in pairs or ():
            products.setdefault(line, []).append(plane)
    return {line: sympy.Add(*planes) for line, planes in products.items()}, sympy.Add(*rest)
