"""The equations of a steady flow, for the splines' unknowns and the constants of the walls.

A vector holds this rank's unknowns, and on rank 0 the constants after them. The linear solver knows only the unknowns.
So each linearisation finds the *response* of the unknowns to each constant, and a small dense system among these
responses gives the constants. That system is a Galerkin one, so the responses need not be exact.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...data.grid import Array
from ...krylov.iteration import Stalled
from ...parallel.collective import largest, summed
from ..nonlinear import Jacobian, step_weights
from ..policy import traits_of
from .inertia import Derivatives, acceleration, linearised_inertia, work_of_force
from .system import FlowSystem


class _Point(NamedTuple):
    """A stream function, or a change of one."""

    slab: Array
    constants: Array


class FlowEquations(Jacobian):
    """The `Equations` of a flow at the present `density`, which starts at zero. Every method is collective."""

    def __init__(self, system: FlowSystem) -> None:
        super().__init__(system.solver)
        self._system = system
        self._space = system.space
        self._comm = system.space.comm
        self._unknowns = system.space.numbering.size
        self.density = 0.0
        self.size = self._unknowns + (system.constants.count if self._comm.rank == 0 else 0)
        self._on_walls: Derivatives[Array] | None = None
        """The derivatives on a shape's walls at the last linearisation, if the inertia acts there."""
        self._has_stokes_jacobian = False
        self._responses = np.zeros((0, self.size))
        self._coupling = np.zeros((0, 0))

    def weights(self) -> Array:
        """Return the weight of each entry in the norm of a step. A constant counts as much as the largest spline."""
        of_unknowns = step_weights(self._space, self._system.quadrature)
        of_constants = largest(self._comm, of_unknowns.max(initial=0))
        return np.append(of_unknowns, np.full(self.size - self._unknowns, of_constants))

    def stream_function(self, x: Array) -> Array:
        """Return all coefficients of u, as a slab."""
        return self._expanded(x).slab + self._system.given

    def constants_in(self, x: Array) -> Array:
        """Return the constants of a vector, on every rank."""
        return np.asarray(self._comm.bcast(x[self._unknowns :])) if self._system.constants.count else np.zeros(0)

    def vector_of(self, slab: Array, constants: Array) -> Array:
        """Return the vector with these constants, and with the free coefficients of a stream function."""
        x = np.append(np.zeros(self._unknowns), constants[: self.size - self._unknowns])
        remainder = slab - self.stream_function(x)
        x[: self._unknowns] = self._space.unknowns(remainder) / self._space.unknowns(np.ones_like(slab))
        return x

    def _expanded(self, x: Array) -> _Point:
        """Return what a vector adds to the given coefficients, and its constants."""
        constants = self._system.constants
        values = self.constants_in(x)
        slab = self._space.slab(x[: self._unknowns])
        for index, unit in constants.slabs.items():
            slab += values[index] * unit
        return _Point(slab, values)

    def _tested(self, forces: Array, spring_forces: Array, wall_forces: Array | None) -> Array:
        """Return the vector of some forces: those of a slab, of the springs, and at the points of the walls."""
        system = self._system
        constants = system.constants
        system.springs.add_forces(spring_forces, forces)
        on_constants = -(constants.on_springs.T @ spring_forces)
        if system.wall_terms is not None and wall_forces is not None:
            system.wall_terms.add_forces(wall_forces, forces)
            if self._comm.rank == 0:  # every rank has the forces at all points
                on_constants -= constants.on_edges[system.wall_terms.edge].T @ wall_forces
        for index, unit in constants.slabs.items():
            on_constants[index] += np.vdot(unit, forces)
        if constants.count:
            on_constants = summed(self._comm, on_constants)
        return np.append(self._space.unknowns(forces), on_constants[: self.size - self._unknowns])

    def _gaps(self, point: _Point) -> Array:
        system = self._system
        return np.asarray(system.springs.gaps(point.slab) - system.constants.on_springs @ point.constants)

    def fluid_forces(self, slab: Array) -> Array:
        """Return the work of the viscosity and the inertia, less that of the driving force. Not collective."""
        system = self._system
        quadrature = system.quadrature
        forces = quadrature.apply(system.energy.form, slab) - system.load
        if self.density > 0:
            forces += self.density * work_of_force(quadrature, *acceleration(quadrature, slab))
        return forces

    def residual(self, x: Array) -> Array:
        """Return the unbalanced forces on the unknowns and on the constants of the walls. Collective."""
        system = self._system
        change = self._expanded(x)
        point = change._replace(slab=change.slab + system.given)
        spring_forces = system.springs.own_stiffness * (self._gaps(point) - system.springs.own_rest)
        wall_forces = None
        if system.wall_terms is not None:
            wall_forces = -system.wall_terms.body_force
            if self.density > 0:
                u = system.wall_terms.derivatives(point.slab)
                wall_forces += self.density * system.wall_terms.convection(u, u)
        return self._tested(self.fluid_forces(point.slab), spring_forces, wall_forces)

    def linearise_without_inertia(self) -> None:
        """Set the density to zero, and take the Jacobian of Stokes flow unless the solver has it already."""
        self.density = 0.0
        if not self._has_stokes_jacobian:
            self.linearise(np.zeros(self.size))

    def linearise(self, x: Array) -> None:
        """Give the linear solver the Jacobian at x, and find the responses to the constants. Collective."""
        self._has_stokes_jacobian = self.density == 0
        system = self._system
        operator = system.operator(corrected=True)
        self._on_walls = None
        if self.density > 0:
            slab = self.stream_function(x)
            form = [*operator.form, *linearised_inertia(system.quadrature, slab, self.density)]
            traits = traits_of(system.statement, self._space.lines, system.features, self._comm, definite=False)
            operator = replace(
                operator,
                form=form,
                pmat_form=form,
                symmetric=False,
                definite=False,
                traits=traits,
                multiply_by_pmat=False,
            )
            if system.wall_terms is not None:
                self._on_walls = system.wall_terms.derivatives(slab)
                operator = replace(operator, nonlocal_forces=self._work_on_walls)
        self.solver.set_operator(operator)
        self._find_responses()

    def _inertia_on_walls(self, change: Array) -> Array | None:
        """Return the change in the forces at the points of the walls."""
        terms = self._system.wall_terms
        if terms is None or self._on_walls is None:
            return None
        derivatives = terms.derivatives(change)
        carried = terms.convection(self._on_walls, derivatives)
        carrying = terms.convection(derivatives, self._on_walls)
        return self.density * (carried + carrying)

    def _work_on_walls(self, change: Array) -> Array:
        """Return the same as a slab. It is small beside the penalty on the walls, so the Pmat does without it."""
        terms = self._system.wall_terms
        forces = self._inertia_on_walls(change)
        assert terms is not None and forces is not None
        return terms.add_forces(forces, np.zeros_like(change))

    def _applied(self, direction: Array) -> Array:
        """Return the Jacobian's product with a vector."""
        system = self._system
        change = self._expanded(direction)
        forces = system.quadrature.apply(self.solver.operator.form, change.slab)
        spring_forces = system.springs.own_stiffness * self._gaps(change)
        return self._tested(forces, spring_forces, self._inertia_on_walls(change.slab))

    def product(self, direction: Array, out: Array) -> None:
        out[:] = self._applied(direction)

    def _find_responses(self) -> None:
        count = self._system.constants.count
        self._responses = np.zeros((count, self.size))
        if self._comm.rank == 0:
            self._responses[:, self._unknowns :] = np.eye(count)
        for response in self._responses:
            deflection, _ = super().solve(self._applied(response)[: self._unknowns], None)
            response[: self._unknowns] = -deflection
        own_coupling = np.zeros((count, count))
        for index, response in enumerate(self._responses):
            own_coupling[:, index] = self._responses @ self._applied(response)
        self._coupling = summed(self._comm, own_coupling)

    def solve(self, b: Array, tolerance: float | None) -> tuple[Array, int]:
        x = np.zeros(self.size)
        x[: self._unknowns], iterations = super().solve(b[: self._unknowns], tolerance)
        if len(self._responses):
            remainder = summed(self._comm, self._responses @ (b - self._applied(x)))
            try:
                x += np.linalg.solve(self._coupling, remainder) @ self._responses
            except np.linalg.LinAlgError:
                raise Stalled("not converged: the constants of the walls are not decided", iterations) from None
        return x, iterations
