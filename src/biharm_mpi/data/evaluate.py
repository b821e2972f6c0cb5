"""A SymPy expression on a block of the grid, without temporaries of the block's size.

Three things keep this cheap. A subexpression is computed once, however often it occurs. One that lacks a coordinate
is computed on a line or a plane and broadcast. And the terms that are products g(x, y)·h(z) are summed by a single
matrix product. Only the remainder is evaluated operation by operation, in pieces that fit in the cache. Where there is
much of it, its arithmetic is compiled. NumPy computes the other functions either way.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import lru_cache, reduce
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import sympy

from .grid import Array, Block, shape_of
from .parser import COORDINATES

if TYPE_CHECKING:
    from .compiled import Loop

PIECE_SIZE = 1 << 15  # values; an array of them takes 256 KiB, so that a piece's temporaries stay in the cache
WORTH_COMPILING = 1e8  # operations, which take NumPy about twice as long as compiling does

# A general power is many times slower than a few products.
_MULTIPLIED_EXPONENTS = (3, 4, 5, 6, -2, -3, -4)
# NumPy has fast paths of its own for 2 and −1, but a compiled loop must write them out too.
_FUSED_EXPONENTS = (2, -1, *_MULTIPLIED_EXPONENTS)

Dependencies = Mapping[sympy.Expr, frozenset[sympy.Symbol]]
"""The coordinates that each subexpression depends on."""


def _power(base: Array, exponent: Array) -> Array:
    if np.ndim(exponent) == 0 and exponent in _MULTIPLIED_EXPONENTS:
        factor = base if exponent > 0 else 1 / base
        return reduce(np.multiply, [factor] * abs(int(exponent)))
    return base**exponent


OPERATIONS: dict[Any, Callable[..., Array]] = {
    # The smallest arrays are combined first, so that broadcasting enlarges the result as late as possible.
    sympy.Add: lambda *terms: reduce(np.add, sorted(terms, key=np.size)),
    sympy.Mul: lambda *factors: reduce(np.multiply, sorted(factors, key=np.size)),
    sympy.Min: lambda *values: reduce(np.minimum, values),
    sympy.Max: lambda *values: reduce(np.maximum, values),
    sympy.Pow: _power,
    sympy.Abs: np.abs,
    sympy.sign: np.sign,
    sympy.Heaviside: np.heaviside,
    sympy.re: lambda value: value,
    sympy.im: np.zeros_like,
    sympy.exp: np.exp,
    sympy.log: np.log,
    sympy.sin: np.sin,
    sympy.cos: np.cos,
    sympy.tan: np.tan,
    sympy.sinh: np.sinh,
    sympy.cosh: np.cosh,
    sympy.tanh: np.tanh,
    sympy.asin: np.arcsin,
    sympy.acos: np.arccos,
    sympy.atan: np.arctan,
    sympy.atan2: np.arctan2,
}


@lru_cache(256)
def subexpressions(*roots: sympy.Expr) -> Dependencies:
    """Return each distinct subexpression with the coordinates that it depends on, operands before their results."""
    found: dict[sympy.Expr, frozenset[sympy.Symbol]] = {}

    def visit(node: sympy.Expr) -> frozenset[sympy.Symbol]:
        if node not in found:
            if node.is_Symbol:
                found[node] = frozenset([node])
            else:
                found[node] = frozenset().union(*map(visit, node.args))
        return found[node]

    for root in roots:
        visit(root)
    return found


def can_evaluate(expression: sympy.Expr) -> bool:
    """Return whether NumPy can compute an expression. It cannot compute the delta that differentiating a jump gives."""
    operations = [node for node, coordinates in subexpressions(expression).items() if coordinates and node.args]
    return all(node.func in OPERATIONS for node in operations)


def pieces(shape: Sequence[int], size: int = PIECE_SIZE) -> Iterator[Block]:
    """Cut an array into consecutive blocks of about `size` entries."""
    if not shape:
        yield ()
        return
    layer_size = math.prod(shape[1:])
    step = max(1, size // max(1, layer_size))
    for start in range(0, shape[0], step):
        layers = slice(start, min(start + step, shape[0]))
        for inner in pieces(shape[1:], size):
            yield (layers, *inner)


def evaluate_at(expression: sympy.Expr, points: Sequence[Array]) -> Array:
    """Return the values of an expression at scattered points, whose coordinates are arrays of one shape."""
    known: dict[sympy.Expr, Array] = dict(zip(COORDINATES, points, strict=False))
    with np.errstate(all="ignore"):
        for node, coordinates in subexpressions(expression).items():
            if not coordinates:
                known[node] = _constant(node)
            elif node not in known:
                known[node] = OPERATIONS[node.func](*map(known.get, node.args))
    return np.broadcast_to(known[expression], points[0].shape)


@lru_cache(4096)
def _constant(node: sympy.Expr) -> Any:
    """Return the value of an expression without coordinates, or NaN if it is not real."""
    return np.float64(float(node) if node.is_extended_real else math.nan)


class Evaluator:
    """An expression, prepared for evaluation on many blocks.

    It is held as Σ g·h + remainder, where each h is a function of the last coordinate and each g of the others.
    """

    def __init__(self, expression: sympy.Expr, ndim: int) -> None:
        self._symbols = COORDINATES[:ndim]
        self._products, self._remainder = _separate(expression, self._symbols)
        self._dependencies = subexpressions(self._remainder, *self._products.keys(), *self._products.values())

        # These depend on every coordinate, and so are computed piece by piece.
        self._volume_operations = [
            node for node, coordinates in self._dependencies.items() if len(coordinates) == ndim and node.args
        ]
        self._fused = {node for node in self._volume_operations if _can_fuse(node)}
        self._fused_work = sum(len(node.args) - 1 for node in self._fused)  # for each value
        self._loops: dict[sympy.Expr, Loop] = {}

        # SymPy hashes its numbers slowly, so the constants among the operands are looked up once, here.
        self._operands: dict[sympy.Expr, list[sympy.Expr | float]] = {}
        for node, coordinates in self._dependencies.items():
            if coordinates:
                self._operands[node] = [part if self._dependencies[part] else _constant(part) for part in node.args]

    def __call__(self, coordinates: Sequence[Array], out: Array) -> None:
        """Write the values at coordinates that broadcast to the shape of `out` into `out`."""
        on_block = _BlockValues(dict(zip(self._symbols, coordinates, strict=True)), self._operands)
        with np.errstate(all="ignore"):
            if self._products:
                self._write_products(on_block, out)
                if self._remainder == 0:
                    return
            loops = self._loops_for(on_block, out.size)
            for piece in pieces(out.shape):
                remainder = self._remainder_on(piece, on_block, loops)
                if self._products:
                    out[piece] += remainder
                else:
                    out[piece] = remainder

    def _write_products(self, on_block: _BlockValues, out: Array) -> None:
        """Write Σ g·h into `out`, as a matrix with a column for each g times one with a row for each h."""
        plane_shape = (*out.shape[:-1], 1)
        line_shape = (1,) * (out.ndim - 1) + out.shape[-1:]
        planes = np.stack([np.broadcast_to(on_block[g], plane_shape).ravel() for g in self._products.values()], axis=1)
        lines = np.stack([np.broadcast_to(on_block[h], line_shape).ravel() for h in self._products])
        np.dot(planes, lines, out=out.reshape(-1, out.shape[-1]))

    def _remainder_on(self, piece: Block, on_block: _BlockValues, loops: _BlockLoops | None) -> Array:
        """Return the remainder on one piece of the block."""
        on_piece: dict[sympy.Expr, Array] = {}

        def operand(node: sympy.Expr) -> Array:
            if node in on_piece:
                return on_piece[node]
            return _part_of(on_block[node], piece)

        if loops is not None and not loops.can_run_on(piece):
            loops = None
        for node in self._volume_operations:
            if loops is None or node not in self._fused:
                on_piece[node] = OPERATIONS[node.func](*map(operand, node.args))
            elif node in self._loops:  # every other fused operation is computed inside one of these
                on_piece[node] = loops.run(node, piece, on_piece)
        return operand(self._remainder)

    def _loops_for(self, on_block: _BlockValues, size: int) -> _BlockLoops | None:
        """Return the compiled loops for a block of `size` values, if they exist already or are worth compiling."""
        if not self._loops:
            if self._fused_work * size <= WORTH_COMPILING:
                return None
            self._loops = self._compile()
        return _BlockLoops(self._loops, on_block, set(self._volume_operations))

    def _compile(self) -> dict[sympy.Expr, Loop]:
        """Compile a loop for the whole remainder, and one for each argument of a function that NumPy computes."""
        from .compiled import Loop

        def varies_along_rows(node: sympy.Expr) -> bool:
            return self._symbols[-1] in self._dependencies[node]

        needed = {self._remainder}
        for node in self._volume_operations:
            if node not in self._fused:
                needed.update(node.args)
        return {root: Loop(root, self._fused, varies_along_rows) for root in self._fused & needed}


def _can_fuse(node: sympy.Expr) -> bool:
    """Return whether a compiled loop can do the outermost operation of `node`."""
    return bool(node.is_Add or node.is_Mul or (node.is_Pow and node.exp in _FUSED_EXPONENTS))


def _part_of(values: Array, piece: Block) -> Array:
    """Return the part on `piece` of a number or an array that is broadcast over the block."""
    index = [part if length > 1 else slice(None) for part, length in zip(piece, values.shape, strict=False)]
    return values[tuple(index)]


class _BlockValues:
    """The subexpressions on a whole block, each computed when it is first asked for.

    Only those that lack a coordinate are asked for, so each is a number, a line or a plane.
    """

    def __init__(
        self, coordinates: dict[sympy.Expr, Array], operands: Mapping[sympy.Expr, Sequence[sympy.Expr | float]]
    ) -> None:
        self._known = coordinates
        self._operands = operands

    def __getitem__(self, node: sympy.Expr) -> Array:
        if node not in self._known:
            if node not in self._operands:
                return _constant(node)
            parts = [part if isinstance(part, float) else self[part] for part in self._operands[node]]
            self._known[node] = OPERATIONS[node.func](*parts)
        return self._known[node]


class _BlockLoops:
    """Compiled loops, with the tables that point them at their operands on one block."""

    def __init__(
        self, loops: Mapping[sympy.Expr, Loop], on_block: _BlockValues, volume_operations: Collection[sympy.Expr]
    ) -> None:
        from . import compiled

        self._compiled = compiled
        self._loops = loops
        self._tables: dict[sympy.Expr, np.ndarray] = {}
        # These are the rows of each table whose operands are computed anew on every piece.
        self._piece_slots: dict[sympy.Expr, dict[int, sympy.Expr]] = {}
        # The tables hold bare addresses, so the arrays must be kept alive here.
        self._arrays: dict[sympy.Expr, Array] = {}

        for root, loop in loops.items():
            self._tables[root] = np.zeros((len(loop.operands) + 1, compiled.TABLE_COLUMNS), np.int64)
            self._piece_slots[root] = {}
            for slot, node in enumerate(loop.operands):
                if node in volume_operations:
                    self._piece_slots[root][slot] = node
                    continue
                if node not in self._arrays:
                    self._arrays[node] = np.require(on_block[node], float, "C")
                self._tables[root][slot] = compiled.table_row(self._arrays[node])

    def can_run_on(self, piece: Block) -> bool:
        """Return whether the rows of a piece are long enough for the loops."""
        return shape_of(piece)[-1] >= self._compiled.VECTOR_WIDTH

    def run(self, root: sympy.Expr, piece: Block, on_piece: Mapping[sympy.Expr, Array]) -> Array:
        """Return the values of `root` on a piece. `on_piece` has the operands that depend on every coordinate."""
        table = self._tables[root].copy()
        corner = self._compiled.in_three_axes([part.start for part in piece], fill=0)
        strides = table[:, 1:]
        table[:, 0] += strides @ corner  # each address moves to the piece's first value
        for slot, node in self._piece_slots[root].items():
            table[slot] = self._compiled.table_row(on_piece[node])
        return self._loops[root](table, shape_of(piece))


class _SeparableTerm(NamedTuple):
    """A product of `line`, a function of the last coordinate, and `plane`, a function of the others."""

    line: sympy.Expr
    plane: sympy.Expr


def _separate(
    expression: sympy.Expr, symbols: Sequence[sympy.Symbol]
) -> tuple[dict[sympy.Expr, sympy.Expr], sympy.Expr]:
    """Write an expression as Σ g·h + remainder, and return {h: g} and the remainder.

    Each h is a function of the last coordinate, and each g of the others. In one dimension all is remainder.
    """
    if len(symbols) <= 1:
        return {}, expression
    dependencies = subexpressions(expression)
    planes_by_line: dict[sympy.Expr, list[sympy.Expr]] = {}
    remainder = []
    for term in sympy.Add.make_args(expression):
        products = _as_separable(term, symbols[-1], dependencies)
        if products is None:
            remainder.append(term)
            continue
        for product in products:
            planes_by_line.setdefault(product.line, []).append(product.plane)
    return {line: sympy.Add(*planes) for line, planes in planes_by_line.items()}, sympy.Add(*remainder)


def _as_separable(term: sympy.Expr, last: sympy.Symbol, dependencies: Dependencies) -> list[_SeparableTerm] | None:
    """Return separable products that add up to `term`, or None. One factor may itself be a sum of such products."""
    line_factors = []
    plane_factors = []
    mixed_factors = []
    for factor in sympy.Mul.make_args(term):
        if last not in dependencies[factor]:
            plane_factors.append(factor)
        elif len(dependencies[factor]) == 1:
            line_factors.append(factor)
        else:
            mixed_factors.append(factor)

    if not mixed_factors:
        return [_SeparableTerm(sympy.Mul(*line_factors), sympy.Mul(*plane_factors))]
    if len(mixed_factors) > 1 or not mixed_factors[0].is_Add:
        return None

    inner_products = []
    for inner_term in mixed_factors[0].args:
        products = _as_separable(inner_term, last, dependencies)
        if products is None:
            return None
        inner_products += products
    line = sympy.Mul(*line_factors)
    plane = sympy.Mul(*plane_factors)
    return [_SeparableTerm(line * inner.line, plane * inner.plane) for inner in inner_products]
