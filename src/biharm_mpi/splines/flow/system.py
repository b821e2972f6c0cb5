"""A flow on its splines. Its viscous work is the energy of a plate with D = η and ν = −1:

    ∫ η (4 u_xy φ_xy + (u_yy − u_xx)(φ_yy − φ_xx)).

So the knots, the cut cells and the terms that hold the edges are the plate's.
"""

from __future__ import annotations

from contextlib import ExitStack
from typing import TYPE_CHECKING

import numpy as np

from ...data.grid import Array, Grid
from ...discretisation import Settings
from ...parallel.collective import summed
from ...problem.statement import Statement
from ...problem.walls import RigidMotion
from ..forms import combined
from ..space.moment_law import X, Y
from ..space.spring import Spring
from ..system import SplineSystem
from .constants import Constants, given_stream_function
from .edges import wall_terms
from .inertia import work_of_force

if TYPE_CHECKING:
    from ..cut.nitsche import ShapeEdges

# The net force along a drift, over the integral of the force's size. It allows for the quadrature on a coarse grid.
UNBALANCED_FORCE = 1e-6


class FlowSystem(SplineSystem):
    """The splines of a flow, with its boundary data and its body force. Every call is collective."""

    def __init__(self, statement: Statement, grid: Grid, settings: Settings, cleanup: ExitStack) -> None:
        assert statement.flow is not None
        self.flow = flow = statement.flow
        super().__init__(statement, grid, settings, cleanup)
        with settings.watch.phase("sample"):
            self.constants = Constants(statement, flow.walls, self.space, self.springs)
            self.given = given_stream_function(statement, flow.walls, self.space)
            self.force = [self.quadrature.sample(component) for component in flow.force]
            """The components of the body force at the quadrature points."""
            self.hydrostatic = [self._hydrostatic_part(axis) for axis in (0, 1)]
            """A uniform part of the force that only the pressure feels. The equations leave it out."""
            driving = [combined(np.subtract, *pair) for pair in zip(self.force, self.hydrostatic, strict=True)]
            self.load = work_of_force(self.quadrature, *driving)
            self.wall_terms = wall_terms(statement, flow, self.space, self.hydrostatic)
            self.length = float(np.diff(self.space.bounds).min())
            """The shortest side of the box."""
            largest_force = self.quadrature.extremes(combined(np.hypot, *driving)).most
            self.forced_speed = largest_force * self.length**2 / self.energy.rigidity_range.least
            """The scale of the speeds that the force could drive, and so of their rounding if it drives none."""
            for drift in flow.walls.drifts:
                self._require_no_net_force(drift)

    def _hydrostatic_part(self, axis: int) -> float:
        """Return the mean of a component of the force, unless outflows or periodic faces let that drive a flow.

        The weight of a fluid can be so much larger than what drives it that its errors of quadrature would show.
        """
        walls = self.flow.walls
        component = self.force[axis]
        if walls.has_outflow or axis in walls.rises:
            return 0.0
        if not isinstance(component, list):
            return component
        own = [self.quadrature.integrals(values).sum() for values in (component, 1.0)]
        integral, area = summed(self.space.comm, own)
        return float(integral / area)

    def shape_edges(self) -> tuple[ShapeEdges | None, list[Spring]]:
        """Without any wall, a spring at one point fixes the constant in u. It carries no force."""
        edges, springs = super().shape_edges()
        if not self.flow.walls.walls:
            corner = self.flow.walls.sides[0].arc.ends[0, :1]
            _, viscosity = self.energy.rigidity_range
            area = np.prod(np.diff(self.space.bounds))
            springs.append(Spring(None, self.space.at_points(corner), np.array([viscosity / area])))
        return edges, springs

    def top_speed(self, u: Array) -> float:
        """Return the largest speed of a stream function at any quadrature point."""
        slopes = (self.quadrature.evaluate(u, orders) for orders in (X, Y))
        return self.quadrature.extremes(combined(np.hypot, *slopes)).most

    def coordinate(self, axis: int) -> Array:
        """Return the slab of the function x or y."""
        x, y = self.space.lines
        return np.array(np.broadcast_to(x.centres[self.space.rows, None] if axis == 0 else y.centres, self.space.shape))

    def _require_no_net_force(self, drift: RigidMotion) -> None:
        """Refuse a body force that would speed the fluid up for ever, since no side resists this motion."""

        def power(x: Array, y: Array, force_x: Array, force_y: Array) -> Array:
            velocity_x = drift.x - drift.spin * (y - drift.centre[1])
            velocity_y = drift.y + drift.spin * (x - drift.centre[0])
            return np.asarray(force_x * velocity_x + force_y * velocity_y)

        quadrature = self.quadrature
        x, y = (quadrature.evaluate(self.coordinate(axis)) for axis in (0, 1))
        integrands = (combined(power, x, y, *self.force), combined(np.hypot, *self.force))
        net, gross = summed(self.space.comm, [quadrature.integrals(item).sum() for item in integrands])
        if drift.spin:
            gross *= np.diff(self.space.bounds).max()
        if abs(net) > UNBALANCED_FORCE * gross:
            raise drift.unresisted(net)
