"""The places between the nodes at which a field may well be largest."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...checks.singularities import loads_and_supports
from ...data.grid import Array, Indices
from ...discretisation import Curve, Places
from ...problem.loads import LineLoad, along_segment
from ...problem.statement import Statement
from ...problem.supports import LineSupport
from .features import AT_CONCENTRATED_FORCE, AT_RIGIDITY_STEP, Features
from .space import SplineSpace

if TYPE_CHECKING:
    from ...shapes.arcs import Arcs

MOST_PEAK_LINES = 200  # along each axis; it bounds the time that the search for extremes takes
BEFORE_A_STEP = 1e-9  # of the axis: far enough that the point is not taken to lie on the step


def likely_extremes(statement: Statement, space: SplineSpace, features: Features) -> Places:
    """Return the knots in the box, the lines on which extremes are likely, and the edges and the oblique lines."""
    axes = range(space.ndim)
    breaks = [np.unique(np.clip(space.lines[axis].breaks, *space.bounds[axis])) for axis in axes]
    lines = [_likely_coordinates(features, axis, space.bounds[axis]) for axis in axes]
    curves = []
    if space.cover is not None and len(space.cover.pieces):
        curves.append(_along_arcs(space.cover.pieces))
    items = loads_and_supports(statement, statement.all_loads)
    oblique = [item for item in items if isinstance(item, LineLoad | LineSupport) and is_oblique(item)]
    if oblique:
        curves.append(_along_lines(oblique, breaks))
    return Places(breaks, lines, curves)


def is_oblique(line: LineLoad | LineSupport) -> bool:
    return line.start[0] != line.end[0] and line.start[1] != line.end[1]


def _along_arcs(arcs: Arcs) -> Curve:
    def at(parameters: Array) -> Array:
        index, fractions = _pieces_and_fractions(parameters, len(arcs))
        pieces = arcs[index]
        return pieces.at(pieces.limits[:, :1] + fractions * np.diff(pieces.limits))[:, 0]

    return Curve(len(arcs), at)


def _along_lines(lines: Sequence[LineLoad | LineSupport], breaks: Sequence[Array]) -> Curve:
    """Return straight lines, one after the other, in pieces from the middle of one cell to that of the next."""
    chains = []
    for line in lines:
        middles, _ = along_segment(line.start, line.end, breaks, 1)
        chains.append(np.vstack([line.start, middles, line.end]))
    starts = np.concatenate([chain[:-1] for chain in chains])
    spans = np.concatenate([np.diff(chain, axis=0) for chain in chains])

    def at(parameters: Array) -> Array:
        index, fractions = _pieces_and_fractions(parameters, len(starts))
        return np.asarray(starts[index] + fractions * spans[index])

    return Curve(len(starts), at)


def _pieces_and_fractions(parameters: Array, count: int) -> tuple[Indices, Array]:
    """Return the piece of each of a curve's parameters, and as a column how far along that piece it lies."""
    index = np.minimum(parameters.astype(np.intp), count - 1)
    return index, (parameters - index)[:, None]


def _likely_coordinates(features: Features, axis: int, bounds: tuple[float, float]) -> Array:
    """Return the coordinates of both sides of steps, of concentrated forces, and of the middles of patches."""
    low, high = bounds
    lines = features.lines[axis]
    # A point on a step has the values to its right, so the left side needs a point of its own.
    left_of_steps = [place - BEFORE_A_STEP * (high - low) for place in lines if lines[place] == AT_RIGIDITY_STEP]
    steps_and_forces = [place for place in lines if lines[place] <= AT_CONCENTRATED_FORCE]
    middles = [patch.middle for patch in features.refinements[axis]]
    places = left_of_steps + steps_and_forces + middles
    return np.unique(np.clip(places[:MOST_PEAK_LINES], low, high))
