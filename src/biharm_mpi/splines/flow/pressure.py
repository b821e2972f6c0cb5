"""The pressure of a flow, by a least-squares fit of the equation of motion ∇p = div T + F − ρa.

It minimises ∫ ω |∇p − div T − F + ρa|² over splines on the flow's own cells. Three things keep that accurate.

- The term with div T is integrated by parts, so it needs neither third derivatives of u nor a gradient of η.
- The splines may jump on each line where the data do. There a spring holds the normal stress continuous.
- Where the stresses are unbounded, ∇p has no finite square integral. The weight ω vanishes there like r², so the error
  at such a point does not spread.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...checks.iteration import USUAL_MAGNIFICATION, loose_warnings
from ...checks.singularities import MOMENTS
from ...data.grid import Array, Face, Indices
from ...discretisation import Settings
from ...errors import AccuracyWarning
from ...parallel.collective import norm, summed
from ...problem.flow_conditions import Outflow, Slip
from ..cut.slivers import sliver_springs
from ..forms import Quadrature, Term, Values, combined
from ..linear import LinearSolver, Operator
from ..policy import traits_of
from ..space.field import Spline, spline_of
from ..space.line import ON_KNOT, Line
from ..space.moment_law import XX, XY, YY, X, Y
from ..space.space import SplineSpace
from ..space.spring import Spring
from ..springs import Springs
from .inertia import acceleration
from .system import FlowSystem
from .traces import Trace, joined, on_edges, on_knot_line, viscous_stress

WEIGHT_RADIUS = 0.25  # of the box's shortest side: beyond this distance from a singular point, the weight is near 1
MOST_WEIGHTED_POINTS = 256  # each of which costs a pass over the quadrature points
JUMP_STIFFNESS = 10  # over ω/h. Any positive value is consistent, and this one lets no cell hang loose.
FIT_TOLERANCE = 1e-12


class Pressure(NamedTuple):
    """The pressure, and the force of the fluid on each side of `Walls.sides`, as rows (x, y)."""

    field: Spline
    forces: Array
    warnings: list[AccuracyWarning]


class _Weight:
    """The function ω = 1/(1 + Σ R²/r²), where r is the distance from each singular point."""

    def __init__(self, system: FlowSystem) -> None:
        singular = [item for item in system.features.points if item.order <= MOMENTS]
        singular.sort(key=lambda item: not item.strong)
        self._points = list(dict.fromkeys(item.point for item in singular))[:MOST_WEIGHTED_POINTS]
        self.varies = bool(self._points)
        self._radius = WEIGHT_RADIUS * system.length

    def with_gradient(self, x: Array, y: Array) -> Array:
        """Return ω, ω_x and ω_y at some points, along a new first axis."""
        sums = np.zeros((3, *x.shape))
        for x0, y0 in self._points:
            squared = np.maximum((x - x0) ** 2 + (y - y0) ** 2, (ON_KNOT * self._radius) ** 2)
            term = self._radius**2 / squared
            sums[0] += term
            sums[1] += 2 * term * (x - x0) / squared
            sums[2] += 2 * term * (y - y0) / squared
        weight = 1 / (1 + sums[0])
        return np.array([weight, weight**2 * sums[1], weight**2 * sums[2]])

    def at(self, points: Array) -> Array:
        return np.asarray(self.with_gradient(points[:, 0], points[:, 1])[0])


def find_pressure(system: FlowSystem, u: Array, settings: Settings) -> Pressure:
    """Return the pressure of a stream function. It is zero on the outflows, or else has zero mean. Collective."""
    divisions = [_dividing_knots(system, axis) for axis in (0, 1)]
    x, y = (_broken(line, knots) for line, knots in zip(system.space.lines, divisions, strict=True))
    with closing(SplineSpace((x, y), system.space.sample, system.space.cover)) as space:
        return _Fit(system, u, space, divisions).solve(settings)


def _dividing_knots(system: FlowSystem, axis: int) -> Indices:
    """Return the indices of the inner breaks on which the pressure or its slope may jump."""
    line = system.space.lines[axis]
    is_dividing = (line.repeats > 1) | np.isin(line.breaks, list(system.features.lines[axis]))
    return np.flatnonzero(is_dividing[1:-1]) + 1


def _broken(line: Line, knots: Indices) -> Line:
    """Return the splines on the same cells that jump on these breaks, and are neither held nor periodic."""
    repeats = line.repeats.copy()
    repeats[[0, *knots, -1]] = line.degree + 1
    return Line(line.breaks, repeats, line.degree, (0, 0))


class _Fit:
    """The fit of one pressure on its `space`."""

    def __init__(self, system: FlowSystem, u: Array, space: SplineSpace, divisions: Sequence[Indices]) -> None:
        self._system = system
        self._u = u
        self._space = space
        self._quadrature = Quadrature(space)
        self._weight = _Weight(system)
        self._boundary, self._side_of_point = self._trace_boundary()
        self._boundary_traction = self._traction(self._boundary)
        self._pairs = [
            (on_knot_line(space, axis, knot, 1), on_knot_line(space, axis, knot, -1))
            for axis in (0, 1)
            for knot in divisions[axis]
        ]
        """The two sides of each dividing line."""

    def _trace_boundary(self) -> tuple[Trace, Indices]:
        """Return all sides, and for each point the index of its side in `Walls.sides`."""
        traces, indices = [], []
        shape = self._system.statement.shape
        side_of_edge = np.zeros(0 if shape is None else len(shape.names), np.intp)
        for index, side in enumerate(self._system.flow.walls.sides):
            if isinstance(side.place, Face):
                traces.append(self._on_face(side.place))
                indices.append(np.full(len(traces[-1].weights), index))
            else:
                side_of_edge[side.place] = index
        if shape is not None:
            trace, edges = on_edges(shape, self._space)
            traces.append(trace)
            indices.append(side_of_edge[edges])
        return joined(traces), np.concatenate(indices)

    def _on_face(self, face: Face) -> Trace:
        knot = self._space.lines[face.axis].cells if face.side else 0
        return on_knot_line(self._space, face.axis, knot, face.outward)

    def _traction(self, trace: Trace) -> Array:
        return trace.viscous_traction(self._system.space, self._u, self._system.statement.alpha)

    def solve(self, settings: Settings) -> Pressure:
        """Fit the pressure to its gradient, set its level, and return it with the forces on the edges. Collective."""
        system = self._system
        space = self._space
        x, y = (system.quadrature.evaluate(system.coordinate(axis)) for axis in (0, 1))
        weight, *gradient = map(list, zip(*map(self._weight.with_gradient, x, y), strict=True))

        load = self._work_in_cells(weight, gradient)
        self._add_work_on_line(self._boundary, self._boundary_traction, load)
        parts = [self._anchor(), *self._ghost_penalty()]
        for below, above in self._pairs:
            tractions = [self._traction(below), self._traction(above)]
            self._add_work_on_line(below, tractions[0], load)
            self._add_work_on_line(above, tractions[1], load)
            parts.append(self._continuity(below, above, tractions))
        for axis in system.flow.walls.rises:
            below, above = self._on_face(Face(axis, 1)), self._on_face(Face(axis, 0))
            parts.append(self._continuity(below, above, [self._traction(below), self._traction(above)]))
        springs = Springs(system.statement, space, 1.0, parts)
        springs.add_forces(springs.own_stiffness * springs.own_rest, load)

        slab, warnings = self._minimiser(weight, springs, load, settings)
        on_boundary = self._boundary.evaluate(space, slab)
        level = self._level(slab, on_boundary)
        return Pressure(spline_of(space, slab - level), self._forces(on_boundary - level), warnings)

    def _work_in_cells(self, weight: list[Array], gradient: Sequence[list[Array]]) -> Array:
        """Return ∫ ω (F − ρa)·∇q − T : ∇(ω∇q) for each spline q, as a slab."""
        system = self._system
        curvatures = [system.quadrature.evaluate(self._u, orders) for orders in (XX, XY, YY)]
        viscosity = system.energy.rigidity
        stretching = combined(lambda *values: viscous_stress(*values)[0], viscosity, *curvatures)
        shear = combined(lambda *values: viscous_stress(*values)[1], viscosity, *curvatures)
        forces: Sequence[Values] = system.force
        density = system.flow.density
        if density > 0:
            pairs = zip(forces, acceleration(system.quadrature, self._u), strict=True)
            forces = [combined(lambda force, a: force - density * a, *pair) for pair in pairs]

        def times(*factors: Values) -> Values:
            return combined(np.multiply, *factors)

        integrals = self._quadrature.integrals
        weight_x, weight_y = gradient
        load = integrals(times(weight, forces[0]), X) + integrals(times(weight, forces[1]), Y)
        load -= integrals(times(weight, stretching), XX) - integrals(times(weight, stretching), YY)
        load -= 2 * integrals(times(weight, shear), XY)
        if self._weight.varies:
            load -= integrals(times(weight_x, stretching), X) + integrals(times(weight_y, shear), X)
            load -= integrals(times(weight_x, shear), Y) - integrals(times(weight_y, stretching), Y)
        return load

    def _add_work_on_line(self, trace: Trace, traction: Array, load: Array) -> None:
        """Add ∮ ω Tn·∇q to a slab."""
        space = self._space
        weighted = traction.T * trace.weights * self._weight.at(trace.points)
        for orders, component in zip((X, Y), weighted, strict=True):
            space.owned(load)[:] += space.own_columns(trace.rows(space, orders)).T @ component

    def _continuity(self, below: Trace, above: Trace, tractions: Sequence[Array]) -> Spring:
        """Return the spring that makes the pressure jump as the viscous normal stress does."""
        space = self._space
        stress_below = (tractions[0] * below.normal).sum(axis=1)
        stress_above = (tractions[1] * above.normal).sum(axis=1)
        stiffness = JUMP_STIFFNESS * below.weights * self._weight.at(below.points) / self._width_across(below)
        return Spring(None, below.rows(space) - above.rows(space), stiffness, rest=stress_below - stress_above)

    def _width_across(self, trace: Trace) -> Array:
        widths = [np.diff(line.breaks)[cells] for line, cells in zip(self._space.lines, trace.cells.T, strict=True)]
        return np.asarray((np.abs(trace.normal.T) * widths).sum(axis=0))

    def _anchor(self) -> Spring:
        """Return a spring that fixes the constant in the pressure, at a point with a large weight. It has no force."""
        weights = self._weight.at(self._boundary.points) * self._boundary.weights
        return Spring(None, self._boundary.rows(self._space)[int(np.argmax(weights))], np.ones(1))

    def _ghost_penalty(self) -> list[Spring]:
        """On a cut cell of width h, the gradient has about the energy of a plate with the rigidity ω(h/p)²."""
        space = self._space
        cover = space.cover
        if cover is None:
            return []
        sides = [cover.sides(axis, np.arange(len(cover.cut[0]))) for axis in (0, 1)]
        middles = np.stack([ends.mean(axis=1) for ends in sides], axis=1)
        widths = np.minimum(*(np.ptp(ends, axis=1) for ends in sides))
        return list(sliver_springs(space, self._weight.at(middles) * (widths / space.degree) ** 2, 0.0, divided=True))

    def _minimiser(
        self, weight: list[Array], springs: Springs, load: Array, settings: Settings
    ) -> tuple[Array, list[AccuracyWarning]]:
        """Return the fit as a slab, and a warning if the user's options have stopped it early."""
        system = self._system
        space = self._space
        form = [Term(weight, {(X, X): 1, (Y, Y): 1})]
        traits = traits_of(system.statement, space.lines, system.features, space.comm, definite=True)
        if self._pairs or system.flow.walls.rises:
            traits = traits._replace(prefers_direct=True)  # multigrid's coarse splines would not jump
        operator = Operator(form, form, symmetric=True, definite=True, traits=traits, dead_diagonal=1.0)
        own_settings = replace(settings, options=settings.options.fresh("pressure_"))
        with closing(LinearSolver(space, self._quadrature, springs, own_settings)) as solver:
            solver.set_operator(operator)
            b = space.unknowns(load)
            x, _ = solver.solve(b, FIT_TOLERANCE)
            warnings = []
            if solver.is_steered and norm(space.comm, b) > 0:
                residual = norm(space.comm, solver.residual(x, b)) / norm(space.comm, b)
                warnings = loose_warnings(residual, USUAL_MAGNIFICATION, solver="the fit of the pressure")
        return space.slab(x), warnings

    def _level(self, slab: Array, on_boundary: Array) -> float:
        """Return the constant to take from the pressure."""
        sides = self._system.flow.walls.sides
        boundary = self._boundary
        is_outflow = np.array([isinstance(side.condition, Outflow) for side in sides])[self._side_of_point]
        if is_outflow.any():
            normal_stress = (self._boundary_traction * boundary.normal).sum(axis=1) - on_boundary
            weights = boundary.weights * self._weight.at(boundary.points) * is_outflow
            return -float(np.average(normal_stress, weights=weights))
        areas = self._quadrature.integrals(1.0)
        integral, area = summed(self._space.comm, [np.vdot(areas, slab), areas.sum()])
        return float(integral / area)

    def _forces(self, pressure: Array) -> Array:
        """Return ∫ pn − Tn over each side, where n points out of the fluid.

        The splines meet a slip wall's lack of shear stress only weakly, so what they leave of it is dropped.
        """
        sides = self._system.flow.walls.sides
        boundary = self._boundary
        is_slip = np.array([isinstance(side.condition, Slip) for side in sides])[self._side_of_point]
        normal_stress = (self._boundary_traction * boundary.normal).sum(axis=1)
        traction = np.where(is_slip[:, None], normal_stress[:, None] * boundary.normal, self._boundary_traction)
        at_points = (pressure[:, None] * boundary.normal - traction) * boundary.weights[:, None]
        forces = np.zeros((len(sides), 2))
        np.add.at(forces, self._side_of_point, at_points)
        return forces
