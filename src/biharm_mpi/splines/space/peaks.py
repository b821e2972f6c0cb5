"""The places between the nodes at which a field may well be largest."""

from __future__ import annotations

import numpy as np

from ...data.grid import Array
from ...discretisation import Places
from ...problem.loads import LineLoad, along_segment, split_loads
from ...problem.statement import Statement
from ...problem.supports import LineSupport
from .features import Features
from .space import SplineSpace

MOST_ON_EDGES, MOST_LINES = 30_000, 200


def likely_extremes(statement: Statement, space: SplineSpace, features: Features) -> Places:
    """The lines through supports and the middles of patches, both sides of steps, and the edges of a shape."""
    lines = []
    for (low, high), places, small in zip(space.bounds, features.lines, features.small, strict=False):
        before = [place - 1e-9 * (high - low) for place, smoothness in places.items() if smoothness == 1]
        sharp = [place for place, smoothness in places.items() if smoothness <= 2]
        lines.append(np.unique(np.clip([*before, *sharp, *((a + b) / 2 for a, b, _ in small)][:MOST_LINES], low, high)))
    points: list[Array] = [np.zeros((0, space.ndim))]
    for item in [
        *(load for load, _ in split_loads(statement.f)[1]),
        *(statement.plate.supports if statement.plate else ()),
    ]:
        if isinstance(item, LineLoad | LineSupport):
            points.append(along_segment(item.start, item.end, [line.breaks for line in space.lines], 1)[0])
    edges = np.zeros((0, space.ndim)) if space.cover is None else space.cover.edge_points(MOST_ON_EDGES)
    return Places(lines, np.concatenate(points), edges)
