"""What a flow adds to Nitsche's terms on the walls of a shape.

There a test function does not vanish, so the pressure does work: −∮ p φ_t = ∮ p_t φ. The equation of motion gives
p_t = t·(div T + F − ρa), where T is the viscous stress. The plate's shear is the first of these three parts. So the
residual gains ∮ t·(ρa − F) φ, which acts as a force at each Gauss point of the walls.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ...data.grid import Array
from ...parallel.collective import summed
from ...problem.flow_conditions import Slip
from ...problem.statement import FlowProperties, Statement
from ..cut.boundary import UNIT_X, UNIT_Y, gauss_points
from ..space.space import SplineSpace
from .inertia import ORDERS, Derivatives, convection


class WallTerms:
    """The term on a shape's walls. `edge` has the edge of each point. Creating it and `derivatives` are collective."""

    def __init__(
        self,
        statement: Statement,
        flow: FlowProperties,
        space: SplineSpace,
        hydrostatic: Sequence[float],
        wanted: np.ndarray,
    ) -> None:
        assert statement.shape is not None
        self._space = space
        at = gauss_points(statement.shape, space, wanted, exact=False)
        self.edge = at.edge
        self._tangents = at.tangent.T * at.weights
        self._values = space.own_columns(at.rows(at.splines()))
        self._slopes: dict[tuple[int, int], sparse.csr_matrix] = {}
        if flow.density > 0:
            for x_order, y_order in ORDERS:
                splines = at.splines(*[UNIT_X] * x_order, *[UNIT_Y] * y_order)
                self._slopes[x_order, y_order] = space.own_columns(at.rows(splines))
        self.body_force = self._along(
            (at.inside(flow.force.x) - hydrostatic[0], at.inside(flow.force.y) - hydrostatic[1])
        )
        """t·F at each point, without the hydrostatic part, and times its weight."""

    def _along(self, vector: tuple[Array, Array]) -> Array:
        return np.asarray((self._tangents * vector).sum(axis=0))

    def derivatives(self, slab: Array) -> Derivatives[Array]:
        """Return those derivatives of a spline at the points that the inertia needs."""
        own = np.array([rows @ self._space.owned(slab) for rows in self._slopes.values()])
        return dict(zip(self._slopes, summed(self._space.comm, own), strict=True))

    def convection(self, carrier: Derivatives[Array], carried: Derivatives[Array]) -> Array:
        """Return t·(v·∇)w at each point, times its weight."""
        return self._along(convection(carrier, carried))

    def add_forces(self, forces: Array, slab: Array) -> Array:
        """Add the work of forces at the points to a slab in place, and return the slab."""
        self._space.owned(slab)[:] += self._values.T @ forces
        return slab


def wall_terms(
    statement: Statement, flow: FlowProperties, space: SplineSpace, hydrostatic: Sequence[float]
) -> WallTerms | None:
    """Return the term, or None if it vanishes. On a wall at rest the fluid has no acceleration. Collective."""
    shape = statement.shape
    if shape is None:
        return None
    is_forced = any(component.constant != part for component, part in zip(flow.force, hydrostatic, strict=True))
    wanted = np.zeros(len(shape.treatments), bool)
    for side in flow.walls.sides:
        has_inertia = flow.density > 0 and (side.motion is not None or isinstance(side.condition, Slip))
        if isinstance(side.place, int) and side.is_wall and (is_forced or has_inertia):
            wanted[shape.treated[side.place]] = True
    if not wanted.any():
        return None
    return WallTerms(statement, flow, space, hydrostatic, wanted)
