"""Where an expression or a callable jumps, found along lines to nearly full precision."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy

from .evaluate import subexpressions
from .functions import Data, Formula, Function, sources, values_at
from .grid import Array, Box, Indices

SMALLEST = 1e-5  # of the values beside it; a smaller jump may be the rounding of single precision
MOST_ON_A_LINE = 4  # rounds of searching, so up to 15 jumps

_ANALYTIC = (sympy.Add, sympy.Mul, sympy.exp, sympy.sin, sympy.cos, sympy.sinh, sympy.cosh, sympy.tanh, sympy.atan)

OnLines = Callable[[Indices, Array], Array]
"""The values at parameters t[i, :] on the lines index[i]."""


class Marker(NamedTuple):
    """A function that jumps wherever some data do. An `exact` one is constant between its jumps."""

    data: Data
    exact: bool


def markers_of(data: Data, ndim: int, thin: bool = True) -> list[Marker]:
    """For expressions, a code of the signs of all that decides their steps. A callable stands for itself.

    A band or a spot may be `thin`. Its middle is where an abs or a square within its test turns, and is marked too.
    """
    switches = [node.args[0] for node in _nodes(data) if node.func in (sympy.Heaviside, sympy.sign, sympy.atan2)]
    turns = [n.args[0] for n in subexpressions(*switches) if n.func is sympy.Abs or (n.is_Pow and n.exp.is_even)]
    functions = [Marker(leaf, False) for leaf in dict.fromkeys(sources(data)) if isinstance(leaf, Function)]
    return _code(switches + turns * thin, ndim) + functions


def kinks_of(data: Data, ndim: int) -> list[Marker]:
    """As `markers_of`, for the kinks of expressions."""
    tests = subexpressions(*(node.args[0] for node in _nodes(data) if node.func in (sympy.Heaviside, sympy.sign)))
    kinked = [node for node in _nodes(data) if node.func in (sympy.Abs, sympy.Min, sympy.Max) and node not in tests]
    return _code([node.args[0] - sum(node.args[1:2]) for node in kinked], ndim)


def is_analytic(data: Data) -> bool:
    """Whether the data are expressions that can have no kink or cusp, in themselves or in any derivative."""
    return all(leaf.constant is not None or isinstance(leaf, Formula) for leaf in sources(data)) and all(
        node.func in _ANALYTIC or (node.is_Pow and (node.exp.is_Integer or node.base.is_number))
        for node, uses in _nodes(data).items()
        if node.args and uses
    )


def _nodes(data: Data) -> Mapping[sympy.Expr, frozenset[sympy.Symbol]]:
    return subexpressions(*(leaf.expression for leaf in sources(data) if isinstance(leaf, Formula)))


def _code(switches: Sequence[sympy.Expr], ndim: int) -> list[Marker]:
    distinct = [switch for switch in dict.fromkeys(switches) if switch.free_symbols]
    signs = [math.log(index + 1.3) * sympy.sign(switch, evaluate=False) for index, switch in enumerate(distinct)]
    return [Marker(Formula(sympy.Add(*signs), ndim, "a step"), True)] if signs else []


def noise_of(marker: Marker, box: Box) -> float:
    """A jump below this size is taken for rounding. It is the same on every rank."""
    if marker.exact:
        return 1e-9
    values = np.abs(values_at(marker.data, [np.linspace(*ends, 18) for ends in box.bounds], tensor=True))
    return 1e-9 * float(values[np.isfinite(values)].max(initial=0)) + 1e-200


class Jumps(NamedTuple):
    """Each lies on the line `line`, between the parameters `low` and `high`."""

    line: Indices
    low: Array
    high: Array


def find_jumps(values: OnLines, low: Array, high: Array, exact: bool, noise: float, rounds: int = 12) -> Jumps:
    """On each line, between its `low` and `high`. Each round narrows a jump down by four."""
    line, found = np.arange(len(low)), []
    for _ in range(MOST_ON_A_LINE):
        kept, before, after = _narrow(values, line, low, high, exact, noise, rounds)
        line, low, high, gap = line[kept], low[kept], high[kept], after - before
        found.append((line, before, after))
        line, low, high = np.tile(line, 2), np.concatenate([low, after + gap]), np.concatenate([before - gap, high])
        room = low < high
        line, low, high = line[room], low[room], high[room]
    return Jumps(*map(np.concatenate, zip(*found, strict=True)))


def _narrow(
    values: OnLines, line: Indices, low: Array, high: Array, exact: bool, noise: float, rounds: int
) -> tuple[Indices, Array, Array]:
    """Follow the quarter whose change stands out, for as long as one does."""
    kept, ends = np.arange(len(line)), values(line, np.stack([low, high], axis=1))
    least = noise + (0 if exact else SMALLEST) * np.abs(ends).max(axis=1)
    for _ in range(rounds):
        if not len(kept):
            break
        places = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, 5)
        along = np.concatenate([ends[:, :1], values(line[kept], places[:, 1:4]), ends[:, 1:]], axis=1)
        with np.errstate(invalid="ignore"):
            changes = np.diff(along, axis=1)
            if not exact:
                changes -= np.sort(changes, axis=1)[:, 1:3].mean(axis=1, keepdims=True)
        rows = np.flatnonzero(np.abs(changes).max(axis=1) > least[kept])
        kept, pair = kept[rows], (rows[:, None], np.abs(changes[rows]).argmax(axis=1)[:, None] + np.arange(2))
        (low, high), ends = places[pair].T, along[pair]
    return kept, low, high


def spikes(values: Array, axis: int, noise: float) -> Array:
    """For each interval along an axis, the third difference where it stands out as at a jump, and otherwise zero."""
    lines = np.moveaxis(values, axis, 0)
    found = np.zeros((len(lines) - 1, *lines.shape[1:]))
    if len(lines) < 4:
        return np.moveaxis(found, 0, axis)
    with np.errstate(invalid="ignore"):
        third = np.abs(np.diff(lines, 3, axis=0))
        place = np.nonzero(third > SMALLEST * np.abs(lines[1:-2]) + noise)
    beside = [
        np.where((k >= 0) & (k < len(third)), third[k % len(third), *place[1:]], np.inf)
        for k in (place[0] - 2, place[0] + 2)
    ]
    place = tuple(index[third[place] > 4 * np.minimum(*beside)] for index in place)
    found[place[0] + 1, *place[1:]] = third[place]
    found[0], found[-1] = found[1], found[-2]
    return np.moveaxis(found, 0, axis)
