"""The degree and the knots for a problem. The grid sets the width of the ordinary cells."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence, Set

import numpy as np

from ...checks.decay import Decay
from ...data.grid import AXES, Array, Face, Grid
from ...errors import AccuracyWarning, InputError
from ...problem.boundary import Clamped, Infinite, Navier, Periodic, Symmetry
from ...problem.statement import Statement
from .features import Features
from .grading import refined, room_for_knots
from .line import ACROSS_A_BEAM, TIED, Line

FINEST = 2.0**-12  # of an axis: a narrower cell would gain less than rounding loses
HALVINGS = 6
SMOOTH = 9  # in place of the highest continuous derivative: a simple knot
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
    breaks, special = _breaks(grid, features, degree, axis)
    for face, decay in features.decay.items():
        if face.axis == axis:
            end = grid.box.bounds[axis][face.side]
            breaks = np.union1d(breaks, end + face.outward * _widening(grid.spacing[axis], decay, degree))
            special[end] = min(special[end], 3 if statement.alpha.constant is not None else 2)
    repeats = np.ones(len(breaks), np.intp)
    repeats[np.searchsorted(breaks, list(special))] = np.maximum(degree - np.array(list(special.values())), 1)
    ends = [statement.conditions.get(Face(axis, side)) for side in (0, 1)]
    if isinstance(ends[0], Periodic):  # data that differ at the two ends have a step on the seam
        repeats[[0, -1]] = max(degree - (3 if statement.alpha.constant is not None else 1), repeats[0], repeats[-1])
        return Line(breaks, repeats, degree, None)
    repeats[[0, -1]] = degree + 1
    # Far beyond an infinite face stands a mirror, since a free end would buckle at half the load.
    held = [{Clamped: 2, Navier: 1, Symmetry: TIED, Infinite: TIED}.get(type(end), 0) for end in ends]
    return Line(breaks, repeats, degree, (held[0], held[1]))


def _breaks(grid: Grid, features: Features, degree: int, axis: int) -> tuple[Array, dict[float, int]]:
    """The distinct knots in the box, and the smoothness on those that the problem places."""
    (low, high), h, grading = grid.box.bounds[axis], grid.spacing[axis], features.grading
    finest = min(FINEST * min(b - a for a, b in grid.box.bounds), h / 2)
    corners, depths = grading.corners(axis) if grading else (np.zeros(0), np.zeros(0, int))
    lines = dict.fromkeys(corners.tolist(), SMOOTH) | features.lines[axis]
    special = _merged(lines, features.jumps[axis], low, high, finest, 2 * grid.intervals[axis] + 16 + len(corners))
    if features.pixels.samples:
        edges = features.pixels.knots(grid, axis)
        breaks = _with(np.array(list(special)), edges, np.diff(edges).min() / 4)
    else:
        pieces = [np.linspace(a, b, math.ceil((b - a) / h - 0.2) + 1)[1:-1] for a, b in itertools.pairwise(special)]
        breaks = np.sort(np.concatenate([list(special), *pieces]))
    if small := features.small[axis] + (grading.pieces(axis) if grading else []):
        breaks = refined(breaks, np.array(small), finest / 8, room_for_knots(grid, axis))
    if grading:
        breaks = grading.across_gaps(axis, breaks, degree)
    centres = np.unique([point.point[axis] for point in features.points if point.strong])
    room = max(grid.intervals[axis], 96) // (2 * len(centres) + 1)  # so that many points do not treble the knots
    depths = np.append(depths, np.full(len(centres), min(HALVINGS, int(math.log2(1.01 * h / finest)), room)))
    centres = np.append(corners, centres)
    for depth in range(1, depths.max(initial=0) + 1):
        width, some = h / 2**depth, centres[depths >= depth]
        breaks = _with(breaks, np.concatenate([some - width, some + width]), 0.3 * width)
    return breaks, special


def lost_features(features: Features, lines: Sequence[Line], grid: Grid) -> list[AccuracyWarning]:
    """Warnings for what the knots have had to leave out."""
    found = features.pixels.doubts(grid)
    for name, line, jumps, small in zip(AXES, lines, features.jumps, features.small, strict=False):
        places, hair = np.array(sorted(jumps)), 1e-9 * np.ptp(line.breaks)
        if len(lost := places[np.abs(places[:, None] - line.breaks).min(axis=1) > hair]):
            found.append(
                AccuracyWarning(
                    f"the step in the data at {name} = {lost[0]:.10g} has no knot line, since it is too near another or "
                    "one of too many, so a narrow strip may be lost. Give such a load as a line load",
                    kind="narrow-feature",
                )
            )
        widths = [(np.diff(line.breaks)[line.cell_of(np.array((a + b) / 2))], a, b) for a, b, _ in small]
        if missed := [(a + b) / 2 for width, a, b in widths if width > 1.1 * (b - a)]:
            found.append(
                AccuracyWarning(
                    f"the patch, column or spot at {name} = {missed[0]:.10g} is narrower than its cell, "
                    "so the moments there are too low",
                    kind="narrow-feature",
                )
            )
    return found


def _widening(h: float, decay: Decay, degree: int) -> Array:
    """The distances of the knots beyond an infinite face. Cells widen as the deflection fades."""
    distances = [min(h, max(decay.wave / 2, h / 8))]
    slope = WIDENING * (degree - 1) * (decay.wave / decay.length if decay.length else 1)
    while distances[-1] < LENGTHS * decay.length or len(distances) <= degree:
        distances.append(distances[-1] + max(distances[0], slope * distances[-1]))
    return np.array(distances)


def _merged(
    lines: Mapping[float, int], jumps: Set[float], low: float, high: float, gap: float, most: int
) -> dict[float, int]:
    """The ends and the lines in order. Of two that nearly meet, or of too many, the least smooth are kept.

    `jumps` may come much nearer. Beside another line, that of a load needs no repeated knot.
    """
    kept = {low: SMOOTH, high: SMOOTH}
    for place, smoothness in sorted(lines.items(), key=lambda item: (item[0] not in jumps, item[1]))[:most]:
        nearest = min(kept, key=lambda other: abs(other - place))
        if abs(nearest - place) >= gap:
            kept[place] = smoothness
        elif place in jumps and abs(nearest - place) >= gap / 32:
            kept[place] = smoothness if smoothness == 1 else SMOOTH
        else:
            kept[nearest] = min(kept[nearest], smoothness)
    return dict(sorted(kept.items()))


def _with(breaks: Array, more: Array, gap: float) -> Array:
    """With those of `more` that lie inside, and keep a gap from all others."""
    more = np.sort(more[(more > breaks[0]) & (more < breaks[-1])])
    right = np.searchsorted(breaks, more)
    more = more[np.minimum(breaks[right] - more, more - breaks[right - 1]) > gap]
    return np.union1d(breaks, more[np.diff(more, prepend=-np.inf) > gap])
