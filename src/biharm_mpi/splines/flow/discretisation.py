"""A steady flow on the splines, behind the interface of a discretisation."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack

from petsc4py import PETSc

from ...checks.iteration import USUAL_MAGNIFICATION, loose_warnings
from ...data.functions import Data
from ...data.grid import Grid
from ...discretisation import Answer, Guess, Settings
from ...problem.statement import Statement
from ..discretisation import Splines, answer_of
from ..space.peaks import likely_extremes
from .equations import FlowEquations
from .forces import report_of_forces
from .pressure import find_pressure
from .resolution import layer_warnings
from .steady import find_steady_flow
from .system import FlowSystem


class FlowSplines(Splines):
    """The `Discretisation` of a steady flow. It has the knots, the defaults and the plan of a plate's splines."""

    _system: FlowSystem

    def __init__(self, statement: Statement, grid: Grid, settings: Settings) -> None:
        self._settings = settings
        with ExitStack() as cleanup:
            system = self._system = FlowSystem(statement, grid, settings, cleanup)
            self.sample = system.space.sample
            self._equations = FlowEquations(system)
            if system.flow.density == 0:  # a flow with inertia may start from a coarser grid's, and not from this
                with settings.watch.phase("solve"):
                    self._equations.linearise_without_inertia()
            self._cleanup = cleanup.pop_all()

    @property
    def ksp(self) -> PETSc.KSP:
        """The KSP of the last linear system, or before the first solve that of Stokes flow. Collective."""
        if not self._system.solver.has_operator:
            self._equations.linearise_without_inertia()
        return super().ksp

    def solve(self, f: Data, fields: Sequence[str], guess: Guess | None) -> Answer:
        """Return the flow. It has no right-hand side but its own force, and a guess is not used."""
        system = self._system
        settings = self._settings
        settings.progress("solving")
        with settings.watch.phase("solve"):
            flow = find_steady_flow(system, self._equations, settings)
            u = self._equations.stream_function(flow.x)
        with settings.watch.phase("check"):
            answer = answer_of(system, u, flow.outcome, unresolved=layer_warnings(system, u))
            answer.report["unknowns"] += system.constants.count
            answer.likely_extremes = likely_extremes(system.statement, system.space, system.features)
            answer.singularities = system.features.points
            if system.solver.is_steered or settings.options.any_set("snes_rtol", "snes_stol"):
                answer.warnings += loose_warnings(flow.outcome.residual, USUAL_MAGNIFICATION)
                answer.iteration_error = flow.outcome.residual
            if system.flow.density > 0:
                answer.report["newton_steps"] = flow.newton_steps

        if "pressure" in fields or not settings.is_auxiliary:
            settings.progress("finding the pressure")
            with settings.watch.phase("solve"):
                pressure = find_pressure(system, u, settings)
                answer.fields["pressure"] = pressure.field
                answer.warnings += pressure.warnings
                fluid_forces = self._equations.fluid_forces(u)
                answer.report |= report_of_forces(system, u, fluid_forces, pressure.forces)
        return answer
