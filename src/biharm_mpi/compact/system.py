"""The scheme's equations for one problem on one grid, with the method that suits its coefficients."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from ..checks.iteration import USUAL_MAGNIFICATION, loose_warnings
from ..checks.stability import NEAR_RESONANCE
from ..data.functions import Data
from ..data.grid import Grid, Point
from ..discretisation import Answer, Settings
from ..errors import AccuracyWarning, SingularError
from ..krylov.iteration import ALWAYS_ACCEPTED_RESIDUAL, Outcome, announce_steps
from ..parallel.field import Field
from ..parallel.memory import LEAST_CHECKED_BYTES, require_memory
from ..parallel.partition import process_grid
from ..parallel.volume import Volume
from ..problem.statement import Statement
from ..report import Report
from .gregory import is_rough_at_mirrors
from .lanes.lengths import length_notes
from .methods.fast import Fast
from .methods.method import Method, Start
from .methods.reference import Reference
from .softening import is_definite
from .space.boundary import BoundaryData
from .space.coefficients import SampledCoefficients
from .space.cost import Cost
from .space.ends import average_jumps, correct_ends
from .space.space import Space, check_grid
from .space.tolerances import default_tolerance, tolerance_for_extrapolation
from .variable.fallback import FallbackSolver

INDEFINITE_MAGNIFICATION = 10  # about how much more of the residual reaches u in an indefinite problem


class System:
    """Every call is collective. What must be closed is left to `cleanup`."""

    def __init__(self, statement: Statement, grid: Grid, settings: Settings, cleanup: ExitStack) -> None:
        self._settings = settings
        self._is_steered = settings.options.steer_the_solve
        self._last_residual = 0.0
        with settings.watch.phase("setup"):
            check_grid(grid, statement.clamped, statement.equation, settings.closure)
            self.cost = _affordable_cost(statement, grid, settings)
            self.space = Space(grid, statement.clamped, statement.equation, settings)
            cleanup.callback(self.space.close)
            self.space.transform.reserve()
        with settings.watch.phase("sample"):
            self.coefficients = SampledCoefficients(statement, self.space.sample)
            if not grid.faces() and not self.coefficients.has_gamma:
                raise SingularError(
                    "the problem is singular: with only symmetry and periodic faces and no gamma, any constant can be "
                    "added to u. Make one face clamped or Navier, or give a gamma (a foundation)"
                )
            self.boundary = BoundaryData(statement, self.space)
        with settings.watch.phase("solve"):
            self.definite = is_definite(self.space, self.coefficients)
            self.tolerance = self._default_tolerance(statement)
            self.method = self._choose_method()
            cleanup.callback(self.method.close)

    def _default_tolerance(self, statement: Statement) -> float:
        grid = self.space.grid
        variable = self.coefficients.constant is None
        has_high_contrast = variable and not self.coefficients.mild
        sensitive = statement.triharmonic or not self.definite or has_high_contrast
        tolerance = default_tolerance(grid.intervals, variable, sensitive)
        if self._settings.extrapolating:
            return tolerance_for_extrapolation(tolerance, grid, self._settings.main_grid or grid, sensitive)
        return tolerance

    def _choose_method(self) -> Method:
        space, coefficients, settings = self.space, self.coefficients, self._settings
        method: Method
        if settings.method == "reference":
            method = Reference(space, coefficients, settings.options.fresh(), self.tolerance)
        elif coefficients.constant is not None:
            method = Fast(space, coefficients.constant, settings.options.fresh(), self.tolerance)
        else:
            return FallbackSolver(space, coefficients, settings, self.tolerance, self.definite)
        announce_steps(method.krylov.ksp, settings.progress)
        return method

    def load(self, f: Data, fields: Sequence[str]) -> tuple[Volume, Point | None]:
        """Return f at the nodes, and the place of a jump in it. The boundary values of the fields are sampled too."""
        volume = self.space.new_volume(zeroed=False)
        averaged, jump = average_jumps(self.space.sample, f, volume.nodes)
        is_smooth = jump is None and not is_rough_at_mirrors(self.space.sample, f)
        correct_ends(self.space.sample, averaged, volume.nodes, smooth=is_smooth)
        for name in fields:
            self.boundary.prepare(name)
        return volume, jump

    def invert(self, load: Volume, fields: Sequence[str], start: Start) -> tuple[dict[str, Field], Outcome]:
        """Return the fields at the nodes, from f at the nodes. u takes the place of f."""
        space = self.space
        if isinstance(self.method, Fast):
            self.method.set_shift(0.0)
            load.begin_forward()
            faces_of_f = space.faces.of_end_layers(load.end_layers(), space.load_sign / 12)  # which M reaches
            boundary = self.boundary.terms.with_first(faces_of_f)
            volumes, outcome = self.method.solve_at_nodes(load, boundary, fields, start)
            self._last_residual = outcome.residual
        else:
            load.forward()
            volumes, outcome = self._solve(load, fields, start, shift=0.0)
            for name, volume in volumes.items():
                if name != space.unknowns[0]:
                    space.faces.put(volume.modes, {})  # they may still hold values in other units
                volume.backward()
        solved = {}
        for name, volume in volumes.items():
            self.boundary.impose(name, volume.nodes)
            solved[name] = Field(space.comm, space.grid, space.layout.nodes, volume.nodes)
        return solved, outcome

    def solve_modes(
        self, load: Volume, fields: Sequence[str], start: Start, shift: float = 0.0
    ) -> tuple[dict[str, Volume], Outcome]:
        """Return the transforms of the fields from that of f, with γ + `shift` in the place of γ.

        u takes the place of f. The results carry their boundary values, so they can enter the next right-hand side
        without a visit to the nodes. Only the fast method, for constant coefficients, takes a shift.
        """
        volumes, outcome = self._solve(load, fields, start, shift)
        for name, volume in volumes.items():
            self.boundary.impose_in_modes(name, volume.modes)
        return volumes, outcome

    def _solve(
        self, load: Volume, fields: Sequence[str], start: Start, shift: float
    ) -> tuple[dict[str, Volume], Outcome]:
        space = self.space
        if isinstance(self.method, Fast):
            self.method.set_shift(shift)
        elif shift:
            raise ValueError(f"the {self.method.name} method takes no shift")
        faces_of_f = space.faces.take(load.modes, space.grid.faces(), space.load_sign / 12)  # which M reaches
        boundary = self.boundary.terms.with_first(faces_of_f)
        if shift:
            boundary = boundary.with_first({axis: -shift * term for axis, term in self.boundary.terms_of_u.items()})
        volumes, outcome = self.method.solve(load, boundary, fields, start)
        self._last_residual = outcome.residual
        return volumes, outcome

    def answer(self, fields: dict[str, Field], outcome: Outcome, warnings: Sequence[AccuracyWarning]) -> Answer:
        """Return the fields as the solver takes them, with what this system adds to the report."""
        settings = self._settings
        report: Report = {
            "method": self.method.name,
            "closure": settings.closure,
            "preconditioner": self.method.preconditioner,
        }
        notes = length_notes(self.space.grid.intervals)
        if notes:
            report["notes"] = notes
        options = {"method": settings.method, "closure": settings.closure, **self.method.krylov.record()}
        answer = Answer(self.space.sample, dict(fields), outcome, report, options, list(warnings))
        if settings.extrapolating:
            answer.iteration_error = self._iteration_error()
        if self._is_steered and self._last_residual > ALWAYS_ACCEPTED_RESIDUAL:
            magnification = self._largest_magnification()
            answer.warnings += loose_warnings(self._last_residual, magnification)
            answer.iteration_error = max(answer.iteration_error, magnification * self._last_residual)
        return answer

    @property
    def _is_assembled(self) -> bool:
        """Whether the method is one whose tolerance and residual are the change in u itself."""
        return self.method.name == "coupled" and self.method.preconditioner != "transforms"

    def _largest_magnification(self) -> float:
        """Return a cautious bound on the relative error in u over the relative residual."""
        if self._is_assembled:
            return USUAL_MAGNIFICATION
        magnification = USUAL_MAGNIFICATION * max(self.coefficients.contrast, 1)
        if not self.definite:
            magnification /= NEAR_RESONANCE  # a problem that is any nearer has a warning of its own
        return magnification

    def _iteration_error(self) -> float:
        """Estimate what the iteration leaves in u. A high contrast or a nearby resonance magnifies the residual."""
        tolerance = float(self.method.krylov.ksp.rtol)
        if self._is_assembled:
            return tolerance
        error = tolerance * max(math.sqrt(self.coefficients.contrast), 1)
        return error if self.definite else INDEFINITE_MAGNIFICATION * error


def _affordable_cost(statement: Statement, grid: Grid, settings: Settings) -> Cost:
    """Return the cost of a solve, or refuse one that the indices or the memory cannot hold. Collective."""
    processes = process_grid(grid.shape, settings.comm.size, settings.processes)
    cost = Cost(statement, grid.shape, processes, settings.method)
    cost.require_index_range(8 * np.dtype(PETSc.IntType).itemsize)
    if not settings.is_auxiliary or cost.bytes > LEAST_CHECKED_BYTES:
        require_memory(settings.comm, cost.bytes)
    return cost
