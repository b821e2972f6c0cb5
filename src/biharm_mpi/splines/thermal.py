"""A thermal moment m (problem/heating.py) as the splines take it. It adds ∫ m Δu to the energy.

So the load is −∫ m Δφ, and an edge that is free to turn has no moment in all. An edge that holds u or its slope takes
the shear ∂m/∂n or the moment −m directly. Those parts are taken out of the load and added to the reactions. On a shape
Nitsche's method needs that, and on a box it keeps them from being shared at the corners.
"""

from __future__ import annotations

import numpy as np

from ..checks.singularities import corners_of
from ..data.functions import Data
from ..data.grid import Array, describe_point
from ..errors import AccuracyWarning
from ..parallel.collective import summed
from ..problem.boundary import Clamped, Navier, Symmetry
from ..problem.statement import Statement
from ..report import Reactions
from .edges import Edge
from .loads import quadrature_warnings
from .space.moment_law import XX, YY
from .system import SplineSystem

# A load whose sizes add up to less than this share of m is the error of rounding and of the rule on cut cells.
# It is dropped, since it would give a flat plate a rough deflection, which would draw warnings.
ROUNDING = 1e-6


class ThermalLoad:
    """The work of one thermal moment as a `slab`, and its part of the reactions. Every call is collective."""

    def __init__(self, system: SplineSystem, moment: Data) -> None:
        self._system = system
        space = system.space
        quadrature = system.quadrature
        values = quadrature.sample(moment)
        self.warnings = quadrature_warnings(moment, space, "the thermal moment") + _corner_warnings(system.statement)

        self.slab = np.zeros(space.shape)
        self._edge_forces: dict[str, float] = {}
        self._edge_moments: dict[str, float] = {}
        if system.edges is not None:
            self.slab, self._edge_forces, self._edge_moments = system.edges.thermal_terms(moment)
        self._add_faces(moment)
        for orders in (XX, YY)[: space.ndim]:
            self.slab -= quadrature.integrals(values, orders)
        if self._is_rounding(largest_moment=max(map(abs, quadrature.extremes(values)))):
            self.slab[...] = 0

    def _add_faces(self, moment: Data) -> None:
        """A face that is given its Laplacian keeps it, and so takes the thermal moment too."""
        for face, condition in self._system.statement.conditions.items():
            edge = Edge(self._system.space, face)
            if isinstance(condition, Clamped | Navier):
                shear = edge.values(moment.derivative(face.axis)) * face.outward
                self._edge_forces[face.name] = -self._add_work(edge, -shear, order=0)
            if isinstance(condition, Clamped | Symmetry):
                self._edge_moments[face.name] = -self._add_work(edge, edge.values(moment), order=1)
            elif isinstance(condition, Navier) and condition.laplacian is not None:
                self._add_work(edge, edge.values(moment), order=1)

    def _add_work(self, edge: Edge, values: Array, order: int) -> float:
        """Add the work of these values on φ (order 0) or on its outward slope. Return their integral in the box."""
        space = self._system.space
        space.owned(self.slab)[:] += space.own_columns(edge.splines(order)).T @ (edge.weights * values)
        low, high = np.transpose(space.bounds)
        is_in_box = np.all((edge.points >= low) & (edge.points <= high), axis=1)
        return float(edge.weights[is_in_box] @ values[is_in_box])

    def add_to(self, reactions: Reactions) -> None:
        """Add what the edges take directly, in place."""
        for name, force in self._edge_forces.items():
            reactions["edges"][name] += force
            reactions["total"] += force
        for name, moment in self._edge_moments.items():
            reactions["edge_moments"][name] += moment

    def _is_rounding(self, largest_moment: float) -> bool:
        """Tell whether the edges take all of the thermal moment, as clamped ones do if it is uniform."""
        space = self._system.space
        length = max(high - low for low, high in space.sample.grid.box.bounds)
        gross_load = summed(space.comm, np.abs(space.unknowns(self.slab)).sum())
        return bool(gross_load <= ROUNDING * largest_moment * length ** (space.ndim - 2))


def _corner_warnings(statement: Statement) -> list[AccuracyWarning]:
    """Warn of the first corner between a clamped and a simply supported edge. Their shears grow as 1/r there."""
    for corner in corners_of(statement):
        if {type(condition) for condition in corner.conditions} == {Clamped, Navier}:
            message = (
                f"a clamped and a simply supported edge meet at {describe_point(corner.point)}. Under a difference "
                "of temperature they pull against each other there without bound, so the force on each depends on "
                "the grid, and only their sum does not"
            )
            return [AccuracyWarning(message, kind="singular-corner")]
    return []
