"""The places between the nodes at which a field may well be largest."""

from __future__ import annotations

import numpy as np

from ...checks.singularities import loads_and_supports
from ...data.grid import Array
from ...discretisation import Places
from ...problem.loads import LineLoad
from ...problem.statement import Statement
from ...problem.supports import LineSupport
from .features import AT_CONCENTRATED_FORCE, AT_RIGIDITY_STEP, Features
from .space import SplineSpace, points_of

# These bound the time that the search for extremes takes.
MOST_EDGE_POINTS = 30_000
MOST_PEAK_LINES = 200  # along each axis

BEFORE_A_STEP = 1e-9  # of the axis: far enough that the point is not taken to lie on the step


def likely_extremes(statement: Statement, space: SplineSpace, features: Features) -> Places:
    """Return lines on which extremes are likely, points along line loads and walls, and points on a shape's edges."""
    lines = [_likely_coordinates(features, axis, space.bounds[axis]) for axis in range(space.ndim)]
    no_points = np.zeros((0, space.ndim))
    on_segments = [no_points]
    for item in loads_and_supports(statement, statement.f):
        if isinstance(item, LineLoad | LineSupport):
            on_segments.append(points_of(item, space))
    on_edges = no_points if space.cover is None else space.cover.edge_points(MOST_EDGE_POINTS)
    return Places(lines, np.concatenate(on_segments), on_edges)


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
