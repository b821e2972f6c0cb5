"""The degree and the knots for a problem. The grid sets the width of the ordinary cells.

A knot that is repeated m times leaves a spline of degree p with p − m continuous derivatives. So each line of
`Features` is repeated until the spline is only as smooth as the solution.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence, Set

import numpy as np

from ...checks.decay import Decay
from ...data.grid import AXES, Array, Face, Grid, Indices
from ...errors import AccuracyWarning, InputError
from ...problem.boundary import Clamped, Condition, Infinite, Navier, Periodic, Symmetry
from ...problem.heating import thermal_moment
from ...problem.statement import Statement
from .features import AT_CONCENTRATED_FORCE, AT_LOAD_STEP, AT_RIGIDITY_STEP, ON_KNOT_LINE, Features
from .line import ACROSS_A_BEAM, TIED, Line
from .pixels import cells_across
from .refinement import LEAST_ROOM, WIDTH_TOLERANCE, refined, room_for_knots

SMOOTH = 9  # a smoothness above every degree, which gives a simple knot
MOST_CELLS_OF_DEGREE_5 = {1: 512, 2: 160**2}  # by dimension: on larger grids degree 5 no longer pays

# The narrowest cells. The values are empirical: a narrower cell would gain less than rounding loses.
FINEST_CELL = 2.0**-12  # of the shortest side of the box
FINER_IN_PATCHES = 8  # so many times narrower a cell may be in a small patch or spot
FINER_BETWEEN_JUMPS = 32  # and between two jumps, since merging them would lose the strip
LAYER_COARSENINGS = (1, 2, 4)  # of the cells in layers, tried in turn; the last leaves an error of some per cent
LEAST_DEGREE_FOR_A_PEAK = 4  # below it, two cells across a patch leave the moment under it 4% off
POINT_HALVINGS = 6  # towards a singular point
# At a wall with a boundary layer the cells are narrower by this share, and far from it they are wider by as much.
CROWDING = 0.7  # empirical: in cavities at Re = 300 to 5000 it divides the largest error by 3 to 14

# These keep an added knot from making a sliver beside another one.
PIXEL_CLEARANCE = 0.25  # of the narrowest cell between the knots on pixels
GRADING_CLEARANCE = 0.3  # of the graded cell

SPARE_LINES = 16  # features may place two lines for each of the grid's intervals, and this many more
UNRESOLVED_PATCH = 1.1  # a cell this many times wider than its patch draws a warning

# Beyond an infinite face. The values trade the error of cutting the plate off against the number of cells.
DECAY_LENGTHS = 9.0  # that the knots cover, over which the deflection falls by e⁻⁹
FAR_CELL_GROWTH = 0.08  # a cell's width over its distance from the face, for each degree above 1
FINER_BEYOND_FACE = 8  # so many times narrower than the grid's the first cell may be, to follow a short wave


def degree_of(grid: Grid, features: Features, wanted: int | None) -> int:
    """Return the degree that the user wants, or else the default for this problem."""
    if wanted is not None:
        if isinstance(wanted, bool) or wanted not in range(2, 8):
            raise InputError(f"the degree of the splines must be a whole number from 2 to 7; got {wanted!r}")
        return int(wanted)
    if features.rough:
        # At degree 2 shears are differences between nodes, which a shape's edges would cut off.
        return 2 if features.grading is None else 3
    return 5 if math.prod(grid.intervals) <= MOST_CELLS_OF_DEGREE_5[grid.ndim] else 3


def lines_of(statement: Statement, grid: Grid, features: Features, degree: int) -> tuple[Line, Line]:
    """Return the splines along x and along y. A beam has a single constant along y."""
    if min(grid.intervals) < 2:
        raise InputError(f"the grid has {min(grid.intervals)} intervals along an axis; it needs at least 2")
    lines = [_line(statement, grid, features, degree, axis) for axis in range(grid.ndim)]
    if not all(line.size > 0 for line in lines):
        raise InputError(f"the grid is too coarse for splines of degree {degree}: its edges leave nothing to solve for")
    if grid.ndim == 1:
        return lines[0], ACROSS_A_BEAM
    return lines[0], lines[1]


def _line(statement: Statement, grid: Grid, features: Features, degree: int, axis: int) -> Line:
    """Return the splines along one axis, with the conditions at its ends."""
    is_uniform = statement.alpha.constant is not None and thermal_moment(statement.all_loads).constant is not None
    breaks, smoothness = _breaks_in_box(grid, features, degree, axis)
    for face, decay in features.decay.items():
        if face.axis == axis:
            end = grid.box.bounds[axis][face.side]
            distances = _distances_beyond_face(grid.spacing[axis], decay, degree)
            breaks = np.union1d(breaks, end + face.outward * distances)
            # The load stops at the face. A rigidity that varies has a kink there, which makes u''' jump.
            at_face = AT_LOAD_STEP if is_uniform else AT_CONCENTRATED_FORCE
            smoothness[end] = min(smoothness[end], at_face)

    repeats = np.ones(len(breaks), np.intp)
    placed = np.searchsorted(breaks, list(smoothness))
    repeats[placed] = np.maximum(degree - np.array(list(smoothness.values())), 1)

    at_start, at_end = (statement.conditions.get(Face(axis, side)) for side in (0, 1))
    if isinstance(at_start, Periodic):
        # Data that differ at the two ends have a step on the seam.
        at_seam = AT_LOAD_STEP if is_uniform else AT_RIGIDITY_STEP
        repeats[[0, -1]] = max(degree - at_seam, repeats[0], repeats[-1])
        return Line(breaks, repeats, degree, None)
    repeats[[0, -1]] = degree + 1
    return Line(breaks, repeats, degree, (_held_coefficients(at_start), _held_coefficients(at_end)))


def _held_coefficients(condition: Condition | None) -> int:
    """Return the number of coefficients that a face fixes, or `TIED`."""
    if isinstance(condition, Clamped):
        return 2
    if isinstance(condition, Navier):
        return 1
    # Far beyond an infinite face stands a mirror, since a free end would buckle at half the load.
    if isinstance(condition, Symmetry | Infinite):
        return TIED
    return 0


def _breaks_in_box(grid: Grid, features: Features, degree: int, axis: int) -> tuple[Array, dict[float, int]]:
    """Return the distinct knots in the box, and the smoothness on those that the problem places."""
    spacing = grid.spacing[axis]
    grading = features.grading
    shortest_side = min(high - low for low, high in grid.box.bounds)
    finest = min(FINEST_CELL * shortest_side, spacing / 2)

    corners: Array = np.zeros(0)
    corner_depths: Indices = np.zeros(0, np.intp)
    refinements = list(features.refinements[axis])
    curvature_jumps = []
    if grading is not None:
        corners, corner_depths = grading.corners(axis)
        refinements += grading.pieces(axis)
        curvature_jumps = grading.curvature_jumps(axis)

    wanted = dict.fromkeys(corners.tolist(), SMOOTH) | features.lines[axis]
    wanted |= dict.fromkeys(curvature_jumps, AT_RIGIDITY_STEP)
    most_lines = 2 * grid.intervals[axis] + SPARE_LINES + len(corners)
    smoothness = _merged_lines(wanted, features.jumps[axis], grid.box.bounds[axis], finest, most_lines)

    breaks = _ordinary_breaks(list(smoothness), grid, features, axis)
    breaks = _with_layers(breaks, grid, features, axis)
    if refinements:
        room = room_for_knots(grid, axis)
        breaks = _refined_for(breaks, np.array(refinements), finest / FINER_IN_PATCHES, room, degree)
    if grading is not None:
        breaks = grading.across_gaps(axis, breaks, degree)

    points, point_depths = _graded_points(grid, features, axis, finest)
    breaks = _graded_towards(breaks, np.append(corners, points), np.append(corner_depths, point_depths), spacing)
    return breaks, smoothness


def _merged_lines(
    lines: Mapping[float, int], jumps: Set[float], ends: tuple[float, float], gap: float, most: int
) -> dict[float, int]:
    """Return the ends and the lines in ascending order, each with its smoothness.

    Lines that are less than `gap` apart are merged, though `jumps` may come much nearer. Of two that are merged, or
    of more than `most`, the jumps are kept first, and then the least smooth.
    """
    kept = dict.fromkeys(ends, SMOOTH)
    by_priority = sorted(lines, key=lambda place: (place not in jumps, lines[place]))
    for place in by_priority[:most]:
        smoothness = lines[place]
        nearest = min(kept, key=lambda other: abs(other - place))
        distance = abs(nearest - place)
        if distance >= gap:
            kept[place] = smoothness
        elif place in jumps and distance >= gap / FINER_BETWEEN_JUMPS:
            # So near another line, only a step in the rigidity needs a repeated knot.
            kept[place] = smoothness if smoothness == AT_RIGIDITY_STEP else SMOOTH
        else:
            kept[nearest] = min(kept[nearest], smoothness)
    return dict(sorted(kept.items()))


def _ordinary_breaks(placed: Sequence[float], grid: Grid, features: Features, axis: int) -> Array:
    """Fill the room between the `placed` knots with cells about as wide as the grid's, on the edges of any pixels."""
    if features.pixels.centres:
        edges = features.pixels.knots(grid, axis)
        return _inserted(np.array(placed), edges, PIXEL_CLEARANCE * np.diff(edges).min())
    between = []
    for low, high in itertools.pairwise(placed):
        cells = cells_across(high - low, grid.spacing[axis])
        at_start = low == placed[0] and Face(axis, 0) in features.layered_faces
        at_end = high == placed[-1] and Face(axis, 1) in features.layered_faces
        even = np.linspace(low, high, cells + 1)[1:-1]
        between.append(even + (high - low) * _crowding((even - low) / (high - low), at_start, at_end))
    return np.sort(np.concatenate([placed, *between]))


def _crowding(s: Array, at_start: bool, at_end: bool) -> Array | float:
    """Return the shifts of points in the unit interval that crowd them smoothly towards one end or both."""
    if at_start and at_end:
        return np.asarray(-CROWDING * np.sin(2 * np.pi * s) / (2 * np.pi))
    if at_start or at_end:
        direction = -1 if at_start else 1
        return np.asarray(direction * CROWDING * np.sin(np.pi * s) / np.pi)
    return 0.0


def _refined_for(breaks: Array, needs: Array, finest: float, room: int, degree: int) -> Array:
    """Refine in patches and spots. At a low degree their cells are halved once more, if there is still room."""
    finer = refined(breaks, needs, finest, room)
    if degree >= LEAST_DEGREE_FOR_A_PEAK:
        return finer
    halved = needs * [1, 1, 0.5]
    return refined(finer, halved, finest, room - (len(finer) - len(breaks)))


def _with_layers(breaks: Array, grid: Grid, features: Features, axis: int) -> Array:
    """Add the knots of the layers in very weak parts. They are spaced more widely if they must be, or left out."""
    layers = features.layers[axis]
    spacing = grid.spacing[axis]
    finest = 1.0
    if features.pixels.centres:  # quadratic splines converge only if the layers are refined with the grid
        finest = min(1.0, spacing / features.pixels.width(axis))
    room = room_for_knots(grid, axis) / finest if grid.ndim == 2 else math.inf
    for coarseness in finest * np.array(LAYER_COARSENINGS):
        wanted = [layer.knots(spacing, coarseness) for layer in layers]
        if sum(map(len, wanted)) > room:
            continue
        for layer, knots in zip(layers, wanted, strict=True):
            first_width = np.abs(knots - layer.step).min(initial=spacing)
            breaks = _inserted(breaks, knots, GRADING_CLEARANCE * first_width)
        break
    return breaks


def _graded_points(grid: Grid, features: Features, axis: int, finest: float) -> tuple[Array, Indices]:
    """Return the coordinates of the strong singularities, and how often the cells are halved towards each."""
    places = np.unique([singularity.point[axis] for singularity in features.points if singularity.strong])
    down_to_finest = int(math.log2(WIDTH_TOLERANCE * grid.spacing[axis] / finest))
    # Each halving adds two knots at each place. Many points must not treble the knots.
    affordable = max(grid.intervals[axis], LEAST_ROOM) // (2 * len(places) + 1)
    return places, np.full(len(places), min(POINT_HALVINGS, down_to_finest, affordable))


def _graded_towards(breaks: Array, places: Array, depths: Indices, spacing: float) -> Array:
    """Add knots at the distances spacing/2, spacing/4, … on both sides of each place, as many as its depth."""
    for depth in range(1, depths.max(initial=0) + 1):
        width = spacing / 2**depth
        deep = places[depths >= depth]
        breaks = _inserted(breaks, np.concatenate([deep - width, deep + width]), GRADING_CLEARANCE * width)
    return breaks


def _inserted(breaks: Array, candidates: Array, gap: float) -> Array:
    """Add the candidates that lie inside, and are more than `gap` from the breaks and from the candidate before."""
    inside = np.sort(candidates[(candidates > breaks[0]) & (candidates < breaks[-1])])
    right = np.searchsorted(breaks, inside)
    clearance = np.minimum(breaks[right] - inside, inside - breaks[right - 1])
    clear = inside[clearance > gap]
    return np.union1d(breaks, clear[np.diff(clear, prepend=-np.inf) > gap])


def _distances_beyond_face(spacing: float, decay: Decay, degree: int) -> Array:
    """Return the distances of the knots beyond an infinite face. Cells widen as the deflection fades."""
    first_width = min(spacing, max(decay.wave / 2, spacing / FINER_BEYOND_FACE))
    growth = FAR_CELL_GROWTH * (degree - 1)
    if decay.length:
        growth *= decay.wave / decay.length  # waves that fade slowly need narrow cells for longer
    distances = [first_width]
    while distances[-1] < DECAY_LENGTHS * decay.length or len(distances) <= degree:
        distances.append(distances[-1] + max(first_width, growth * distances[-1]))
    return np.array(distances)


def lost_features(features: Features, lines: Sequence[Line], grid: Grid) -> list[AccuracyWarning]:
    """Return warnings for what the knots have had to leave out."""
    found = features.pixels.warnings(grid)
    for axis in range(grid.ndim):
        found += _lost_step_warnings(features, lines[axis], axis)
        found += _narrow_patch_warnings(features, lines[axis], axis)
    return found


def _lost_step_warnings(features: Features, line: Line, axis: int) -> list[AccuracyWarning]:
    places = np.array(sorted(features.jumps[axis]))
    to_nearest_knot = np.abs(places[:, None] - line.breaks).min(axis=1)
    lost = places[to_nearest_knot > ON_KNOT_LINE * np.ptp(line.breaks)]
    if not len(lost):
        return []
    message = (
        f"the step in the data at {AXES[axis]} = {lost[0]:.10g} has no knot line, since it is too near another or "
        "one of too many, so a narrow strip may be lost. Give such a load as a line load"
    )
    return [AccuracyWarning(message, kind="narrow-feature")]


def _narrow_patch_warnings(features: Features, line: Line, axis: int) -> list[AccuracyWarning]:
    widths = np.diff(line.breaks)
    for patch in features.refinements[axis]:
        cell = line.cell_of(np.array(patch.middle))
        if widths[cell] > UNRESOLVED_PATCH * (patch.high - patch.low):
            message = (
                f"the patch, column or spot at {AXES[axis]} = {patch.middle:.10g} is narrower than its cell, "
                "so the moments there are too low"
            )
            return [AccuracyWarning(message, kind="narrow-feature")]
    return []
