"""The scheme's equations for one problem on one grid, with the method that suits its coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from ..data.functions import Data
from ..data.grid import Grid, Point
from ..discretisation import Answer, Settings
from ..errors import AccuracyWarning, SingularError
from ..krylov.iteration import Outcome, announce_steps
from ..parallel.field import Field
from ..parallel.layout import Volume
from ..parallel.memory import NOTABLE, require_memory
from ..parallel.partition import process_grid
from ..problem.statement import Statement
from ..report import Report
from .methods.fast import Fast
from .methods.method import Method, Start
from .methods.reference import Reference
from .scheme.fourier import add_terms
from .singular import is_definite
from .space.boundary import BoundaryData, BoundaryTerms
from .space.coefficients import SampledCoefficients
from .space.cost import Cost
from .space.ends import average_jumps, correct_ends
from .space.space import Space, check_grid
from .variable.fallback import FallbackSolver

TIGHTEST = 1e-14


def default_tolerance(intervals: Sequence[int], variable: bool, sensitive: bool) -> float:
    """Low enough to leave a hundredth of the discretisation error, until that is lost in rounding.

    A solution with one wave in the box has an error of about N⁻⁴/10, and a tenth of the residual reaches u.
    A `sensitive` problem magnifies the residual: one that is indefinite, triharmonic or of high contrast.
    """
    error = 1 / (max(intervals) if variable else min(intervals)) ** 4
    if sensitive:
        return float(np.clip(0.001 * error, TIGHTEST, 1e-12))
    if variable:
        return float(np.clip(0.003 * error, 10 * TIGHTEST, 1e-10))
    # Down to this a few more steps cost little, and serve a solution that is much smoother still.
    cheap = 2e-12 if len(intervals) < 3 else 1.2e-11
    return float(np.clip(np.clip(cheap, 0.0005 * error, 0.01 * error), 10 * TIGHTEST, 1.5e-10))


def _for_extrapolation(tolerance: float, grid: Grid, finest: Grid, sensitive: bool) -> float:
    """The error falls by one more power of N. But what a coarser grid adds to the finest is divided by r⁴ − 1."""
    gain = 100 if sensitive else np.clip(min(finest.intervals) / 8, 6, 100)
    divisor = np.clip((finest.intervals[0] / grid.intervals[0]) ** 4 - 1, 1, 4000)
    return float(max(tolerance / gain, TIGHTEST * (1 if sensitive else 10)) * divisor)


class System:
    """Every call is collective. What must be closed is left to `cleanup`."""

    def __init__(self, statement: Statement, grid: Grid, settings: Settings, cleanup: ExitStack) -> None:
        self._settings, comm, watch = settings, settings.comm, settings.watch
        with watch.phase("setup"):
            check_grid(grid, statement.clamped, statement.equation, settings.closure)
            processes = process_grid(grid.shape, comm.size, settings.processes)
            self.cost = Cost(statement, grid.shape, processes, settings.method)
            self.cost.require_index_range(8 * np.dtype(PETSc.IntType).itemsize)
            if not settings.is_auxiliary or self.cost.bytes > NOTABLE:
                require_memory(comm, self.cost.bytes)
            self.space = Space(grid, statement.clamped, statement.equation, settings)
            cleanup.callback(self.space.close)
            self.space.layout.reserve()
        with watch.phase("sample"):
            self.coefficients = coefficients = SampledCoefficients(statement, self.space.sample)
            if not grid.faces() and not coefficients.has_gamma:
                raise SingularError(
                    "the problem is singular: with only symmetry and periodic faces and no gamma, any constant can be "
                    "added to u. Make one face clamped or Navier, or give a gamma (a foundation)"
                )
            self.boundary = BoundaryData(statement, self.space)
        with watch.phase("solve"):
            self.definite, variable = is_definite(self.space, coefficients), coefficients.constant is None
            sensitive = statement.triharmonic or not self.definite or (variable and not coefficients.mild)
            self.tolerance = default_tolerance(grid.intervals, variable, sensitive)
            if settings.extrapolating:
                self.tolerance = _for_extrapolation(self.tolerance, grid, settings.main_grid or grid, sensitive)
            self.method = self._choose_method(self.tolerance)
            cleanup.callback(self.method.close)

    def _choose_method(self, tolerance: float) -> Method:
        space, coefficients, settings = self.space, self.coefficients, self._settings
        method: Method
        if settings.method == "reference":
            method = Reference(space, coefficients, settings.options.fresh(), tolerance)
        elif coefficients.constant is not None:
            method = Fast(space, coefficients.constant, settings.options.fresh(), tolerance)
        else:
            return FallbackSolver(space, coefficients, settings, tolerance, self.definite)
        announce_steps(method.krylov.ksp, settings.progress)
        return method

    def load(self, f: Data, fields: Sequence[str]) -> tuple[Volume, Point | None]:
        """f at the nodes, and the place of a jump in it. The boundary values of the fields are sampled too."""
        volume, sample = Volume(self.space.layout), self.space.sample
        seen, jump = average_jumps(sample, f, volume.nodes)
        correct_ends(sample, seen, volume.nodes, smooth=jump is None)
        for name in fields:
            self.boundary.prepare(name)
        return volume, jump

    def invert(self, load: Volume, fields: Sequence[str], start: Start) -> tuple[dict[str, Field], Outcome]:
        """From f at the nodes to the fields at the nodes; u takes the place of f."""
        space, known = self.space, self.boundary.known
        load.forward()
        from_f = space.faces.take(load.modes, space.grid.faces(), space.load_sign / 12)  # M reaches the faces of f
        known = BoundaryTerms([add_terms(known.terms[0], from_f), *known.terms[1:]], known.closure)
        volumes, outcome = self.method.solve(load, known, fields, start)
        for name, volume in volumes.items():
            volume.backward()
            self.boundary.impose(name, volume.nodes)
        own = space.layout.nodes
        return {name: Field(space.comm, space.grid, own, volume.nodes) for name, volume in volumes.items()}, outcome

    def answer(self, fields: dict[str, Field], outcome: Outcome, warnings: Sequence[AccuracyWarning]) -> Answer:
        settings = self._settings
        report: Report = {
            "method": self.method.name,
            "closure": settings.closure,
            "preconditioner": self.method.preconditioner,
        }
        options = {"method": settings.method, "closure": settings.closure, **self.method.krylov.record()}
        answer = Answer(self.space.sample, dict(fields), outcome, report, options, list(warnings))
        if settings.extrapolating:
            answer.iteration_error = self._iteration_error()
        return answer

    def _iteration_error(self) -> float:
        """About what the iteration leaves in u. A high contrast or a nearby resonance magnifies the residual."""
        tolerance = self.method.krylov.ksp.getTolerances()[0]
        if self.coefficients.constant is None and self.method.preconditioner != "transforms":
            return float(tolerance)
        return float(tolerance * max(self.coefficients.contrast**0.5, 1) * (1 if self.definite else 10))
