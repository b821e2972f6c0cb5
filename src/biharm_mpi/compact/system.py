"""The scheme's equations for one problem on one grid, with the method that suits its coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..data.functions import Data
from ..data.grid import Grid
from ..discretisation import Answer, Settings
from ..errors import SingularError
from ..krylov.iteration import Outcome, announce_steps
from ..parallel.field import Field
from ..parallel.layout import Volume
from ..parallel.memory import require_memory
from ..parallel.partition import process_grid
from ..problem.statement import Statement
from .cost import Cost
from .methods.coupled import Coupled
from .methods.fast import Fast
from .methods.method import Method
from .methods.reference import Reference
from .scheme.modes import add_terms
from .singular import is_definite
from .space.boundary import BoundaryData, Known
from .space.coefficients import SampledCoefficients
from .space.space import Space, check_grid


def default_tolerance(intervals: Sequence[int], variable: bool, sensitive: bool) -> float:
    """Low enough to leave no trace in the discretisation error, or once that is gone, in the rounding error.

    With constant coefficients what is left of the residual is rough and on the faces, and the relative error in u is
    about a hundredth of it; rounding in v grows with N. With variable ones it is smooth, and reaches u in full.
    A `sensitive` problem magnifies it: one that is indefinite, triharmonic or of high contrast.
    """
    if sensitive:
        return 1e-12
    if variable:
        return float(np.clip(0.5 / max(intervals) ** 4, 1e-11, 1e-10))
    return float(np.clip(5e-14 * max(intervals), 1.5e-10, 1e-9))


class System:
    """Every call is collective. What must be closed is left to `cleanup`."""

    def __init__(self, statement: Statement, grid: Grid, settings: Settings, cleanup: ExitStack) -> None:
        self._settings, comm, watch = settings, settings.comm, settings.watch
        with watch.phase("setup"):
            check_grid(grid, statement.clamped, statement.equation, settings.closure)
            processes = process_grid(grid.shape, comm.size, settings.processes)
            self.cost = Cost(statement, grid.shape, processes, settings.method)
            self.cost.require_index_range(8 * np.dtype(PETSc.IntType).itemsize)
            require_memory(comm, self.cost.bytes)
            self.space = Space(grid, statement.clamped, statement.equation, settings.closure, comm, settings.processes)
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
            self.method = self._choose_method(default_tolerance(grid.intervals, variable, sensitive))
            cleanup.callback(self.method.close)
            announce_steps(self.method.krylov.ksp, settings.progress)

    def _choose_method(self, tolerance: float) -> Method:
        space, coefficients, options = self.space, self.coefficients, self._settings.options
        if self._settings.method == "reference":
            return Reference(space, coefficients, options, tolerance)
        if coefficients.constant is not None:
            return Fast(space, coefficients.constant, options, tolerance)
        return Coupled(space, coefficients, options, tolerance)

    def invert(self, load: Volume, fields: Sequence[str], guess: Data | None) -> tuple[dict[str, Field], Outcome]:
        """From f at the nodes to the fields at the nodes; u takes the place of f."""
        space, known = self.space, self.boundary.known
        load.forward()
        from_f = space.faces.take(load.modes, space.grid.faces(), space.load_sign / 12)  # M reaches the faces of f
        known = Known([add_terms(known.terms[0], from_f), *known.terms[1:]], known.closure)
        volumes, outcome = self.method.solve(load, known, fields, guess)
        for name, volume in volumes.items():
            volume.backward()
            self.boundary.impose(name, volume.nodes)
        own = space.layout.nodes
        return {name: Field(space.comm, space.grid, own, volume.nodes) for name, volume in volumes.items()}, outcome

    def answer(self, fields: dict[str, Field], outcome: Outcome, warnings: Sequence[str]) -> Answer:
        settings = self._settings
        report: dict[str, Any] = {"method": self.method.name, "closure": settings.closure}
        options = {"method": settings.method, "closure": settings.closure, **self.method.krylov.record()}
        return Answer(self.space.sample, dict(fields), outcome, report, options, list(warnings))
