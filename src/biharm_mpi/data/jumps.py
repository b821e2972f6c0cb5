"""Where an expression or a callable jumps, found along lines to nearly full precision."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import sympy

from .evaluate import Dependencies, subexpressions
from .functions import Data, Formula, Function, sources, values_at
from .grid import Array, Box, Indices

# What counts as a jump. Lower values would find fainter jumps, and take rounding or steep smooth data for jumps too.
SMALLEST_JUMP = 1e-5  # of the values beside it; a smaller jump may be the rounding of single precision
RELATIVE_NOISE = 1e-9  # of a marker's largest value in the box; well above the rounding of double precision
ABSOLUTE_NOISE = 1e-200  # keeps the noise positive for a marker that is zero wherever it is sampled
NOISE_SAMPLES = 18  # points along each axis at which that largest value is estimated
SPIKE_CONTRAST = 4  # how many times the third difference at a jump must exceed one that is two intervals away

# A pass finds one jump in each stretch of a line, and the next pass searches on both sides of it.
SEARCH_PASSES = 4  # so up to 15 jumps are found on a line

_ANALYTIC = (sympy.Add, sympy.Mul, sympy.exp, sympy.sin, sympy.cos, sympy.sinh, sympy.cosh, sympy.tanh, sympy.atan)
_STEPS = (sympy.Heaviside, sympy.sign)
_KINKS = (sympy.Abs, sympy.Min, sympy.Max)

OnLines = Callable[[Indices, Array], Array]
"""A function of (index, t) that returns the values at the parameters t[i, :] on the lines index[i]."""


class Marker(NamedTuple):
    """A function that jumps wherever some data do. An `exact` marker is constant between its jumps."""

    data: Data
    exact: bool


class Jumps(NamedTuple):
    """Brackets of jumps: jump i lies on the line `line[i]`, between the parameters `low[i]` and `high[i]`."""

    line: Indices
    low: Array
    high: Array


def markers_of(data: Data, ndim: int, thin: bool = True) -> list[Marker]:
    """Return markers for the jumps of data: an exact one for all their expressions, and each callable as it is.

    A band or a spot may be so thin that it lies between the points of a search. With `thin`, its middle is marked too.
    That is where an absolute value or an even power within its condition turns.
    """
    # atan2(y, x) has its branch cut where y changes sign.
    switches = [node.args[0] for node in _subexpressions_of(data) if node.func in (*_STEPS, sympy.atan2)]
    if thin:
        switches += [node.args[0] for node in subexpressions(*switches) if _turns_at_zero(node)]
    callables = [leaf for leaf in dict.fromkeys(sources(data)) if isinstance(leaf, Function)]
    return _sign_markers(switches, ndim) + [Marker(leaf, exact=False) for leaf in callables]


def kinks_of(data: Data, ndim: int) -> list[Marker]:
    """Return markers for the kinks of expressions. A kink inside the condition of a step is none of the data's."""
    nodes = _subexpressions_of(data)
    in_conditions = subexpressions(*(node.args[0] for node in nodes if node.func in _STEPS))
    switches = []
    for node in nodes:
        if node.func not in _KINKS or node in in_conditions:
            continue
        if node.func is sympy.Abs:
            switches.append(node.args[0])
        else:
            switches.append(node.args[0] - node.args[1])
    return _sign_markers(switches, ndim)


def is_analytic(data: Data) -> bool:
    """Return whether the data are expressions that can have no kink or cusp, in themselves or in any derivative."""
    if not all(leaf.constant is not None or isinstance(leaf, Formula) for leaf in sources(data)):
        return False
    operations = [node for node, coordinates in _subexpressions_of(data).items() if coordinates and node.args]
    return all(_is_analytic_operation(node) for node in operations)


def _is_analytic_operation(node: sympy.Expr) -> bool:
    if node.is_Pow:
        return bool(node.exp.is_Integer or node.base.is_number)
    return node.func in _ANALYTIC


def _turns_at_zero(node: sympy.Expr) -> bool:
    return node.func is sympy.Abs or bool(node.is_Pow and node.exp.is_even)


def _subexpressions_of(data: Data) -> Dependencies:
    return subexpressions(*(leaf.expression for leaf in sources(data) if isinstance(leaf, Formula)))


def _sign_markers(switches: Sequence[sympy.Expr], ndim: int) -> list[Marker]:
    """Return one exact marker that jumps wherever a switch changes sign, or none if no switch varies.

    The marker is a weighted sum of the signs. The weights are logarithms, so that changes at one place do not cancel.
    """
    distinct = [switch for switch in dict.fromkeys(switches) if switch.free_symbols]
    if not distinct:
        return []
    terms = [math.log(index + 1.3) * sympy.sign(switch, evaluate=False) for index, switch in enumerate(distinct)]
    return [Marker(Formula(sympy.Add(*terms), ndim, "a step"), exact=True)]


def noise_of(marker: Marker, box: Box) -> float:
    """Return the size below which a change in a marker is taken for rounding. It is the same on every rank."""
    if marker.exact:
        return RELATIVE_NOISE  # its values are of order one
    points = [np.linspace(low, high, NOISE_SAMPLES) for low, high in box.bounds]
    sizes = np.abs(values_at(marker.data, points, tensor=True))
    largest = float(sizes[np.isfinite(sizes)].max(initial=0))
    return RELATIVE_NOISE * largest + ABSOLUTE_NOISE


def find_jumps(values: OnLines, low: Array, high: Array, exact: bool, noise: float, rounds: int = 12) -> Jumps:
    """Bracket the jumps of a marker on each line i, between the parameters low[i] and high[i].

    Each of the `rounds` narrows a bracket to a quarter, so that 12 leave 6e-8 of the range.
    """
    line = np.arange(len(low))
    found = []
    for _ in range(SEARCH_PASSES):
        has_jump, before, after = _narrow(values, line, low, high, exact, noise, rounds)
        found.append(Jumps(line[has_jump], before, after))

        # Search the stretches on both sides next, and keep one width of the bracket away from it.
        width = after - before
        line = np.tile(line[has_jump], 2)
        low = np.concatenate([low[has_jump], after + width])
        high = np.concatenate([before - width, high[has_jump]])
        has_room = low < high
        line, low, high = line[has_room], low[has_room], high[has_room]
    return Jumps(
        line=np.concatenate([jumps.line for jumps in found]),
        low=np.concatenate([jumps.low for jumps in found]),
        high=np.concatenate([jumps.high for jumps in found]),
    )


def _narrow(
    values: OnLines, line: Indices, low: Array, high: Array, exact: bool, noise: float, rounds: int
) -> tuple[Indices, Array, Array]:
    """In each stretch, follow the quarter whose change stands out, for as long as one does.

    Return the indices of the stretches in which one did to the end, and the low and high ends of their last quarters.
    """
    active = np.arange(len(line))
    at_ends = values(line, np.stack([low, high], axis=1))
    relative_threshold = 0 if exact else SMALLEST_JUMP
    threshold = noise + relative_threshold * np.abs(at_ends).max(axis=1)
    for _ in range(rounds):
        if not len(active):
            break
        # Each row has the five ends of the quarters of one stretch.
        places = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, 5)
        inside = values(line[active], places[:, 1:4])
        at_places = np.concatenate([at_ends[:, :1], inside, at_ends[:, 1:]], axis=1)
        changes = _abrupt_changes(at_places, exact)

        rows = np.flatnonzero(changes.max(axis=1) > threshold[active])
        active = active[rows]
        quarter = changes[rows].argmax(axis=1)
        ends_of_quarter = (rows[:, None], quarter[:, None] + np.arange(2))
        low, high = places[ends_of_quarter].T
        at_ends = at_places[ends_of_quarter]
    return active, low, high


def _abrupt_changes(values: Array, exact: bool) -> Array:
    """Return the size of the four changes in each row of five values, less the part that a smooth slope explains."""
    with np.errstate(invalid="ignore"):
        changes = np.diff(values, axis=1)
        if not exact:
            median = np.sort(changes, axis=1)[:, 1:3].mean(axis=1, keepdims=True)
            changes -= median
    return np.abs(changes)


def spikes(values: Array, axis: int, noise: float) -> Array:
    """Return, for each interval along an axis, the third difference if it stands out as at a jump, and else zero."""
    lines = np.moveaxis(values, axis, 0)
    found = np.zeros((len(lines) - 1, *lines.shape[1:]))
    if len(lines) < 4:  # too few values for a third difference
        return np.moveaxis(found, 0, axis)

    # Row k of `third` is centred on the interval k + 1.
    with np.errstate(invalid="ignore"):
        third = np.abs(np.diff(lines, 3, axis=0))
        candidates = np.nonzero(third > SMALLEST_JUMP * np.abs(lines[1:-2]) + noise)
    rows, *across = candidates

    def shifted(shift: int) -> Array:
        """Return the third differences `shift` rows from the candidates, with infinity beyond the ends."""
        other_rows = rows + shift
        exists = (other_rows >= 0) & (other_rows < len(third))
        return np.where(exists, third[other_rows % len(third), *across], np.inf)

    # A jump reaches only the third differences of its own interval and of the two beside it.
    background = np.minimum(shifted(-2), shifted(2))
    stands_out = third[candidates] > SPIKE_CONTRAST * background
    chosen = tuple(index[stands_out] for index in candidates)
    found[1:-1][chosen] = third[chosen]

    # The first and the last interval have no centred difference, and take their neighbour's.
    found[0] = found[1]
    found[-1] = found[-2]
    return np.moveaxis(found, 0, axis)
