"""Where the solution is not smooth: the lines on which knots must lie, and the points towards which they are graded."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import InitVar, dataclass, field

import numpy as np

from ...checks.decay import Decay, decays
from ...checks.in_plane_corners import in_plane_corners
from ...checks.singularities import MOMENTS, Singularity, loads_and_supports, singularities
from ...data.functions import Data
from ...data.grid import Array, Box, Face, Grid
from ...data.jumps import Marker, kinks_of, markers_of
from ...errors import InputError
from ...parallel.collective import together
from ...parallel.sampling import Sampler
from ...problem.boundary import Clamped, Free, Navier
from ...problem.flow_conditions import NoSlip
from ...problem.heating import thermal_moment
from ...problem.loads import LineLoad, Load, PatchLoad, PointLoad, PointMoment, split_loads
from ...problem.statement import FlowProperties, Statement
from ...problem.supports import LineSupport, PointSupport, Support
from ...problem.walls import Walls
from .grading import Grading
from .layers import Layer, layers_between
from .pixels import Pixels, pixels_of
from .refinement import Refinement
from .step_search import find_crossings, grouped, search_lines

# The smoothness across a line is the highest derivative of u that is continuous there.
AT_RIGIDITY_STEP = 1  # the moment is continuous, so the curvature jumps
AT_CONCENTRATED_FORCE = 2  # the shear jumps
AT_LOAD_STEP = 3  # and at a step in any coefficient but the rigidity

# The cells across a small load or support. They trade the accuracy of the moments under it against knots.
ACROSS_A_PATCH = 2  # its edges are knot lines
ACROSS_A_SPOT = 8  # its edge cuts through cells
ACROSS_A_BODY = 12  # in a flow with inertia, which brings the error of a cylinder's drag at Re = 20 down to 3e-6
AROUND_A_BODY = 1.5  # radii, up to which those cells reach
# Above this Reynolds number, of the walls' top speed and the box's shortest side, crowding lowers a cavity's error.
LAYERED_REYNOLDS = 200
# It does so at any Reynolds number from this many intervals on, since the error then sits beside the ends of the lid.
JUMPS_DOMINATE = 16

THIN_PART = 0.9  # of its cell: a strip or spot that is narrower may fall between the Gauss points
ON_KNOT_LINE = 1e-9  # of the axis: a step this near a knot lies on it, up to rounding
BESIDE_STEP = 1e-9  # of the axis: so far from a step, data are safely on one side of it
SAME_STEP = 1e-10  # of the axis: two searches that agree so well have found the same step


@dataclass
class Features:
    """All that decides the knots of a problem, apart from the grid."""

    ndim: InitVar[int]
    points: list[Singularity] = field(default_factory=list)
    thermal_steps: list[Singularity] = field(default_factory=list)
    """Those of the points that a step in the temperature causes."""
    pixels: Pixels = field(default_factory=Pixels)
    decay: dict[Face, Decay] = field(default_factory=dict)
    """How the deflection dies away beyond each infinite face."""
    grading: Grading | None = None
    """The needs of a shape, if there is one."""
    lines: list[dict[float, int]] = field(init=False)
    """For each axis, the coordinates that need a knot, each with the smoothness across it."""
    jumps: list[set[float]] = field(init=False)
    """The lines on which data jump. They are integrated by points, so two that are close must not be merged."""
    refinements: list[list[Refinement]] = field(init=False)
    """For each axis, the extents of patches, columns and spots."""
    layers: list[list[Layer]] = field(init=False)
    """For each axis, the layers where a very weak part meets a stiff one."""
    layered_faces: set[Face] = field(default_factory=set)
    """The walls of a flow that have boundary layers, towards which the cells crowd."""
    oblique: bool = False
    """Whether the rigidity has a step that no knot line can follow."""
    stepped: bool = False
    """Whether any expression or callable has a step."""

    def __post_init__(self, ndim: int) -> None:
        self.lines = [{} for _ in range(ndim)]
        self.jumps = [set() for _ in range(ndim)]
        self.refinements = [[] for _ in range(ndim)]
        self.layers = [[] for _ in range(ndim)]

    @property
    def rough(self) -> bool:
        """Whether the coefficients have steps that limit the order, whatever the degree."""
        return self.oblique or bool(self.pixels)

    @property
    def steps(self) -> list[list[float]]:
        """The coordinates of the straight steps in the rigidity, for each axis."""
        return [[place for place in lines if lines[place] == AT_RIGIDITY_STEP] for lines in self.lines]

    def add(self, axis: int, places: Iterable[float], smoothness: int) -> None:
        """Ask for knot lines. One that is asked for twice keeps the lower smoothness."""
        lines = self.lines[axis]
        for place in map(float, places):
            lines[place] = min(smoothness, lines.get(place, smoothness))


def features_of(statement: Statement, grid: Grid, sample: Sampler) -> Features:
    """Find the features of a problem. `sample` belongs to the grid on which arrays are given. Collective."""
    box = statement.box
    found = Features(
        box.ndim,
        points=singularities(statement, statement.all_loads) + in_plane_corners(statement),
        pixels=pixels_of(statement, sample),
        decay=decays(statement, sample),
        grading=Grading(statement.shape, statement.poisson, grid) if statement.shape else None,
    )
    searched = _data_with_smoothness(statement)
    with together(sample.comm):
        for data, smoothness in searched:
            with suppress(InputError):  # a callable that fails is reported when it is sampled
                _add_steps_and_kinks(found, data, smoothness, box)
    if box.ndim == 2:
        # The contrasts of a viscosity are so large that such a corner is as singular as that of a rigid block.
        is_strong = statement.flow is not None
        for corner in itertools.product(*found.steps):
            found.points.append(Singularity(corner, MOMENTS, "a corner of a step", strong=is_strong))
            if statement.plate is not None and statement.plate.in_plane is not None:
                found.points.append(found.points[-1]._replace(is_in_plane=True))
        found.thermal_steps = _ends_of_thermal_steps(statement, sample)
        found.points += found.thermal_steps
    if statement.flow is not None:
        _add_velocity_steps(found, statement.flow.walls)
        if statement.flow.density > 0:
            _add_round_bodies(found, statement.flow.walls)
        found.layered_faces = _layered_faces(statement, statement.flow, grid)
    if statement.alpha.constant is None and statement.gamma.constant != 0:
        with suppress(InputError):  # data may be undefined outside a shape; elsewhere their fault is reported later
            found.layers = [_layers(found, statement, sample, axis) for axis in range(box.ndim)]
    for item in loads_and_supports(statement, statement.all_loads):
        for axis in range(box.ndim):
            _add_load_or_support(found, item, axis, box)
    return found


def _ends_of_thermal_steps(statement: Statement, sample: Sampler) -> list[Singularity]:
    """Return the points at which a straight step in the thermal moment meets an edge. Collective.

    The curvature across the step has to jump, which only a mirror allows.
    """
    box = statement.box
    moment = thermal_moment(statement.all_loads)
    if moment.constant is not None:
        return []
    heated = Features(box.ndim)
    with together(sample.comm), suppress(InputError):
        _add_steps_and_kinks(heated, moment, AT_RIGIDITY_STEP, box)
    ends = []
    for axis, places in enumerate(heated.steps):
        for face, condition in statement.conditions.items():
            if face.axis != axis and isinstance(condition, Clamped | Navier | Free):
                on_face = np.full((len(places), 2), box.bounds[face.axis][face.side], float)
                on_face[:, axis] = places
                ends += on_face.tolist()
        if statement.shape is not None:
            lines = np.sort(places)
            arc, line = statement.shape.region.arcs.crossings(axis, lines)
            crossed = statement.shape.region.arcs[arc]
            ends += crossed.at(crossed.parameter(axis, lines[line, None]))[:, 0].tolist()
    return [Singularity(tuple(point), MOMENTS, "the end of a step in the temperature") for point in ends]


def _layers(found: Features, statement: Statement, sample: Sampler, axis: int) -> list[Layer]:
    """Return the layers along an axis, at the borders of pixels and at the steps of expressions. Collective."""
    layers = []
    centres = found.pixels.centres
    if centres:
        layers += layers_between(statement, sample, axis, centres[axis], across=centres[-1 - axis])
    steps = np.array(found.steps[axis])
    if len(steps):
        offset = BESIDE_STEP * np.ptp(statement.box.bounds[axis])
        both_sides = np.union1d(steps - offset, steps + offset)
        layers += layers_between(statement, sample, axis, both_sides, across=search_lines(statement.box, axis))
    return layers


def _add_velocity_steps(found: Features, walls: Walls) -> None:
    """Ask for a knot line through each place along a face at which its velocity jumps."""
    for side in walls.sides:
        if isinstance(side.place, Face) and side.motion is not None:
            along = 1 - side.place.axis
            found.add(along, side.motion.steps[:, along], AT_CONCENTRATED_FORCE)


def _layered_faces(statement: Statement, flow: FlowProperties, grid: Grid) -> set[Face]:
    """Return the no-slip walls of a closed box, if the flow is fast or its velocity jumps.

    Elsewhere the layers on a shape's edges, or those of a jet, would suffer from wider cells in the middle.
    """
    viscosity = statement.alpha.constant
    is_closed = not flow.walls.has_outflow and not any(side.is_crossed for side in flow.walls.sides)
    if viscosity is None or statement.shape is not None or not is_closed:
        return set()
    shortest_side = min(high - low for low, high in statement.box.bounds)
    reynolds = flow.density * flow.walls.top_speed * shortest_side / viscosity
    is_limited_by_jumps = bool(flow.walls.jumps) and min(grid.intervals) >= JUMPS_DOMINATE
    if reynolds < LAYERED_REYNOLDS and not is_limited_by_jumps:
        return set()
    walls = [side for side in flow.walls.sides if isinstance(side.condition, NoSlip)]
    return {side.place for side in walls if isinstance(side.place, Face)}


def _add_round_bodies(found: Features, walls: Walls) -> None:
    """Refine around each round hole, for its boundary layer. The cells at a polygon are graded towards its corners."""
    for loop in walls.loops[1:]:
        arc = loop.sides[0].arc
        if not arc.curved[0]:
            continue
        for axis, (centre, radius) in enumerate(zip(arc.origin[0], np.abs(arc.span[0]), strict=True)):
            reach = AROUND_A_BODY * radius
            found.refinements[axis].append(Refinement(centre - reach, centre + reach, 2 * radius / ACROSS_A_BODY))


def thin_parts(load: Data, box: Box, breaks: Sequence[Array]) -> list[tuple[int, float]]:
    """Return the axis and the place of each strip or spot in a load that is narrower than its cell on these knots."""
    found = Features(box.ndim)
    with suppress(InputError):
        pressure, _ = split_loads(load)
        _add_steps_and_kinks(found, pressure, AT_LOAD_STEP, box)
    thin = []
    for axis in range(box.ndim):
        knots = breaks[axis]
        strips = list(itertools.pairwise(sorted(found.jumps[axis])))
        spots = [(spot.low, spot.high) for spot in found.refinements[axis]]
        for low, high in strips + spots:
            cell_width = np.interp(low, knots[1:], np.diff(knots))
            has_knot = np.abs(knots - low).min() <= ON_KNOT_LINE * np.ptp(knots)
            if high - low < THIN_PART * cell_width and not has_knot:
                thin.append((axis, (low + high) / 2))
    return thin


def _data_with_smoothness(statement: Statement) -> list[tuple[Data, int]]:
    """Return the data that may have steps, each with the smoothness that a step in it leaves."""
    pressure, _ = split_loads(statement.all_loads)
    others = [statement.beta, statement.gamma, pressure]
    stiffnesses = [statement.alpha, thermal_moment(statement.all_loads)]  # a step in either makes the curvature jump
    plate = statement.plate
    if plate is not None:
        others.extend(plate.tension)
        if plate.mass is not None:
            others.append(plate.mass)
        if plate.in_plane is not None:
            others.extend(plate.compression)
        if plate.in_plane is not None and plate.thickness is not None:
            stiffnesses.append(plate.thickness)
    searched = [(data, AT_RIGIDITY_STEP) for data in stiffnesses] + [(data, AT_LOAD_STEP) for data in others]
    if statement.flow is not None:  # the curl of a step in a body force is a line load
        searched += [(component, AT_CONCENTRATED_FORCE) for component in statement.flow.force]
    return searched


def _add_load_or_support(found: Features, item: Load | Support, axis: int, box: Box) -> None:
    if isinstance(item, PatchLoad):
        _add_patch(found, item.bounds(box), axis, box)
    elif isinstance(item, PointSupport) and item.size is not None:
        _add_patch(found, item.footprint(box), axis, box)
    elif isinstance(item, PointLoad | PointSupport):
        found.add(axis, [item.at[axis]], AT_CONCENTRATED_FORCE)
    elif isinstance(item, PointMoment):
        found.add(axis, [item.at[axis]], AT_RIGIDITY_STEP if box.ndim == 1 else AT_CONCENTRATED_FORCE)
    elif isinstance(item, LineLoad | LineSupport):
        lies_on_knot_line = item.start[axis] == item.end[axis]
        smoothness = AT_CONCENTRATED_FORCE if lies_on_knot_line else AT_LOAD_STEP
        found.add(axis, [item.start[axis], item.end[axis]], smoothness)


def _add_patch(found: Features, bounds: Sequence[tuple[float, float]], axis: int, box: Box) -> None:
    low, high = bounds[axis]
    found.add(axis, [low, high], AT_LOAD_STEP)
    if box.ndim == 2:
        found.refinements[axis].append(Refinement(low, high, (high - low) / ACROSS_A_PATCH))


def _add_steps_and_kinks(found: Features, data: Data, smoothness: int, box: Box) -> None:
    """Search some data. `smoothness` is that across a step in them, and a kink is one order smoother."""
    kinks = kinks_of(data, box.ndim)
    markers = markers_of(data, box.ndim)
    step_markers = markers_of(data, box.ndim, thin=False)
    for marker, step_marker in zip(markers, step_markers, strict=False):
        _add_marked(found, marker, step_marker, smoothness, box, is_jump=True)
    for marker in kinks:
        _add_marked(found, marker, marker, smoothness + 1, box, is_jump=False)


def _add_marked(found: Features, marker: Marker, step_marker: Marker, smoothness: int, box: Box, is_jump: bool) -> None:
    """Add what one marker shows. In 2D a step lies along a knot line if the search meets it at the same place twice."""
    middles = []
    for axis, bounds in enumerate(box.bounds):
        crossings = find_crossings(marker, step_marker, box, axis, search_lines(box, axis))
        groups = grouped(crossings.steps, bounds)
        straight = [group[0] for group in groups if box.ndim == 1 or len(group) > 1]
        found.add(axis, straight, smoothness)
        if is_jump and groups:
            found.jumps[axis].update(straight)
            found.stepped = True
        if smoothness == AT_RIGIDITY_STEP and len(straight) < len(groups):
            found.oblique = True
        middles.append(np.array([group[0] for group in grouped(crossings.middles, bounds) if len(group) > 1]))

    # A round spot can slip between the lines. But its middle is marked, so it is sought again through that.
    if box.ndim == 2 and len(middles[0]) and len(middles[1]):
        for axis in (0, 1):
            crossings = find_crossings(marker, step_marker, box, axis, lines=middles[1 - axis])
            _add_spots(found, axis, np.sort(crossings.steps), middles[axis], smoothness, box)


def _add_spots(found: Features, axis: int, steps: Array, middles: Array, smoothness: int, box: Box) -> None:
    """Refine between the two of the ascending `steps` around each middle, unless they are knot lines already."""
    tolerance = SAME_STEP * np.ptp(box.bounds[axis])
    for right in np.searchsorted(steps, middles):
        if not 0 < right < len(steps):
            continue
        low, high = steps[right - 1], steps[right]
        if any(abs(high - jump) < tolerance for jump in found.jumps[axis]):
            continue
        found.refinements[axis].append(Refinement(low, high, (high - low) / ACROSS_A_SPOT))
        found.stepped = True
        if smoothness == AT_RIGIDITY_STEP:
            found.oblique = True
