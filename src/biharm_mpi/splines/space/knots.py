"""The degree and the knots for a problem. The grid sets the width of the ordinary cells."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping

import numpy as np

from ...data.grid import Array, Face, Grid
from ...errors import InputError
from ...problem.boundary import Clamped, Navier, Periodic, Symmetry
from ...problem.statement import Statement
from .features import Features
from .line import ACROSS_A_BEAM, TIED, Line

FINEST = 2.0**-12  # of an axis: a narrower cell would gain less than rounding loses
HALVINGS = 6
AT_A_CORNER = 9  # the highest derivative that is continuous across the knots through it
LENGTHS, WIDENING = 9.0, 0.08  # of decay beyond an infinite face, and of the distance from it
HIGH_DEGREE = {1: 512, 2: 160**2}  # cells up to which degree 5 pays


def degree_of(grid: Grid, features: Features, wanted: int | None) -> int:
    """At degree 2 shears are differences between nodes, which a shape's edges would cut off."""
    if wanted is None and features.rough:
        return 2 if features.grading is None else 3
    if wanted is None:
        return 5 if math.prod(grid.intervals) <= HIGH_DEGREE[grid.ndim] else 3
    if isinstance(wanted, bool) or wanted not in range(2, 8):
        raise InputError(f"the degree of the splines must be a whole number from 2 to 7; got {wanted!r}")
    return int(wanted)


def lines_of(statement: Statement, grid: Grid, features: Features, degree: int) -> tuple[Line, Line]:
    if min(grid.intervals) < 2:
        raise InputError(f"the grid has {min(grid.intervals)} intervals along an axis; it needs at least 2")
    lines = [_line(statement, grid, features, degree, axis) for axis in range(grid.ndim)]
    if not all(line.size > 0 for line in lines):
        raise InputError(f"the grid is too coarse for splines of degree {degree}: its edges leave nothing to solve for")
    return lines[0], lines[1] if lines[1:] else ACROSS_A_BEAM


def _line(statement: Statement, grid: Grid, features: Features, degree: int, axis: int) -> Line:
    (low, high), h = grid.box.bounds[axis], grid.spacing[axis]
    finest = min(FINEST * min(b - a for a, b in grid.box.bounds), h / 2)
    corners, depths = features.grading.corners(axis) if features.grading else (np.zeros(0), np.zeros(0, int))
    lines = dict.fromkeys(corners.tolist(), AT_A_CORNER) | features.lines[axis]
    special = _merged(lines, low, high, finest, most=2 * grid.intervals[axis] + 16 + len(corners))
    if features.pixels and len(features.pixel_edges[axis]) > 1:
        edges = _following(features.pixel_edges[axis], h)
        breaks = _with(np.array(list(special)), edges, np.diff(edges).min() / 4)
    else:
        pieces = [np.linspace(a, b, math.ceil((b - a) / h - 0.2) + 1)[1:-1] for a, b in itertools.pairwise(special)]
        breaks = np.sort(np.concatenate([list(special), *pieces]))
    if features.grading:
        breaks = features.grading.across_gaps(axis, breaks, degree)
    centres = np.unique([point.point[axis] for point in features.points if point.strong])
    room = max(grid.intervals[axis], 96) // (2 * len(centres) + 1)  # so that many points do not treble the knots
    depths = np.append(depths, np.full(len(centres), min(HALVINGS, int(math.log2(1.01 * h / finest)), room)))
    centres = np.append(corners, centres)
    for depth in range(1, depths.max(initial=0) + 1):
        width, some = h / 2**depth, centres[depths >= depth]
        breaks = _with(breaks, np.concatenate([some - width, some + width]), 0.3 * width)

    for face, length in features.decay.items():
        if face.axis == axis:
            end = (low, high)[face.side]
            breaks = np.union1d(breaks, end + face.outward * _widening(h, length, degree))
            special[end] = min(special[end], 3 if statement.alpha.constant is not None else 2)
    repeats = np.ones(len(breaks), np.intp)
    repeats[np.searchsorted(breaks, list(special))] = np.maximum(degree - np.array(list(special.values())), 1)
    ends = [statement.conditions.get(Face(axis, side)) for side in (0, 1)]
    if isinstance(ends[0], Periodic):  # data that differ at the two ends have a step on the seam
        repeats[[0, -1]] = max(degree - (3 if statement.alpha.constant is not None else 1), repeats[0], repeats[-1])
        return Line(breaks, repeats, degree, None)
    repeats[[0, -1]] = degree + 1
    held = [{Clamped: 2, Navier: 1, Symmetry: TIED}.get(type(end), 0) for end in ends]
    return Line(breaks, repeats, degree, (held[0], held[1]))


def _following(edges: Array, h: float) -> Array:
    """Knots about h apart on the edges of pixels: some of them, or all with more in between."""
    width, count = (edges[-1] - edges[0]) / (len(edges) - 1), len(edges) + 1
    edges = np.concatenate([[edges[0] - width], edges, [edges[-1] + width]])
    if h > width:
        return edges[np.round(np.linspace(0, count, max(2, round(count * width / h)) + 1)).astype(int)]
    return np.interp(np.linspace(0, count, count * math.ceil(width / h - 0.2) + 1), np.arange(count + 1), edges)


def _widening(h: float, length: float, degree: int) -> Array:
    """The distances of the knots beyond an infinite face. Cells widen as the deflection fades."""
    distances = [min(h, max(length / 2, h / 8))]
    while distances[-1] < LENGTHS * length or len(distances) <= degree:
        distances.append(distances[-1] + max(distances[0], WIDENING * (degree - 1) * distances[-1]))
    return np.array(distances)


def _merged(lines: Mapping[float, int], low: float, high: float, gap: float, most: int) -> dict[float, int]:
    """The ends and the lines in order. Of two that nearly meet, or of too many, the least smooth are kept."""
    kept = {low: 9, high: 9}
    for place, smoothness in sorted(lines.items(), key=lambda item: item[1])[:most]:
        nearest = min(kept, key=lambda other: abs(other - place))
        if abs(nearest - place) < gap:
            kept[nearest] = min(kept[nearest], smoothness)
        else:
            kept[place] = smoothness
    return dict(sorted(kept.items()))


def _with(breaks: Array, more: Array, gap: float) -> Array:
    """With those of `more` that lie inside, and keep a gap from all others."""
    more = np.sort(more[(more > breaks[0]) & (more < breaks[-1])])
    right = np.searchsorted(breaks, more)
    more = more[np.minimum(breaks[right] - more, more - breaks[right - 1]) > gap]
    return np.union1d(breaks, more[np.diff(more, prepend=-np.inf) > gap])
