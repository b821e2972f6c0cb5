"""The places between the nodes at which a field may well be largest."""

from __future__ import annotations

import numpy as np

from ...discretisation import Places
from ...problem.loads import LineLoad, split_loads
from ...problem.statement import Statement
from ...problem.supports import LineSupport
from .features import Features
from .space import SplineSpace, points_of

MOST_ON_EDGES, MOST_LINES = 30_000, 200


def likely_extremes(statement: Statement, space: SplineSpace, features: Features) -> Places:
    """The lines through supports and the middles of patches, both sides of steps, and the edges of a shape."""
    lines = []
    for (low, high), places, small in zip(space.bounds, features.lines, features.small, strict=False):
        before = [place - 1e-9 * (high - low) for place, smoothness in places.items() if smoothness == 1]
        sharp = [place for place, smoothness in places.items() if smoothness <= 2]
        lines.append(np.unique(np.clip([*before, *sharp, *((a + b) / 2 for a, b, _ in small)][:MOST_LINES], low, high)))
    supports = statement.plate.supports if statement.plate else ()
    items = [*(load for load, _ in split_loads(statement.f)[1]), *supports]
    points = [points_of(item, space) for item in items if isinstance(item, LineLoad | LineSupport)]
    edges = np.zeros((0, space.ndim)) if space.cover is None else space.cover.edge_points(MOST_ON_EDGES)
    return Places(lines, np.concatenate([edges[:0], *points]), edges)
