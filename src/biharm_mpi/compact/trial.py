"""A solve on a small grid, to see how a large one will go: iterations depend on the coefficients, not on the grid."""

from __future__ import annotations

import math
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple

from mpi4py import MPI

from ..data.grid import Grid
from ..discretisation import Settings
from ..krylov.options import Options
from ..parallel.profiling import Stopwatch
from ..parallel.sampling import sampler_of
from ..problem.statement import Statement
from .methods.method import Start
from .softening import Softening
from .space.cost import SCHUR_RESTART
from .system import System
from .variable.fallback import QUICK_LU

# The cells of the trial, by the number of dimensions. It should take about a second.
CELLS_IF_VARIABLE = {1: 4096, 2: 96**2, 3: 24**3}
CELLS_IF_CONSTANT = {1: 4096, 2: 256**2, 3: 40**3}
LEAST_INTERVALS = 12
HOPELESS_CONTRAST = 1e8  # at which multigrid, too, is likely to stall
UNRESOLVED_WAVES = 2  # (kh)² beyond which the trial's grid cannot show the waves of the problem


class TrialSolve(NamedTuple):
    """What the trial has shown. The defaults are those of a definite problem with constant or mild coefficients."""

    assembled: str | None = None
    """The preconditioner, if it takes a matrix."""
    steps: int = 0
    """The steps of the longest run of GMRES, where there is no usual count."""
    smooth: bool = True
    """Whether coarser grids can give a start."""
    checks_each_solve: bool = False
    """Whether each solve looks for a resonance, which takes a volume."""


def trial_solve(statement: Statement, grid: Grid, closure: str) -> TrialSolve:
    """Solve on a small grid, on this rank alone and under PETSc's global options."""
    constants = [item.constant for item in (statement.alpha, statement.beta, statement.gamma)]
    if all(value is not None and value >= 0 for value in constants):
        return TrialSolve()
    is_variable = None in constants
    small = _small_grid(grid, is_variable)
    settings = Settings(MPI.COMM_SELF, "fast", closure, Options(), None, lambda _: None, Stopwatch(MPI.COMM_SELF))
    if small != grid:
        settings = settings.for_auxiliary_grid(sampler_of(grid, MPI.COMM_SELF, None), small)
    with ExitStack() as cleanup:
        system = System(statement, small, settings, cleanup)
        many_waves = False
        if not system.definite:
            softening = Softening(system.space, system.coefficients, system.method)
            many_waves = softening.has_many_waves
            is_unresolved = system.coefficients.softest.softening * max(small.spacing) ** 2 > UNRESOLVED_WAVES
            if is_unresolved and not is_variable and small != grid:  # GMRES will fill its basis, and restart
                return TrialSolve(steps=SCHUR_RESTART, smooth=False, checks_each_solve=many_waves)
            if not many_waves:
                softening.resonance()
        load, _ = system.load(statement.f, ["u"])
        system.invert(load, ["u"], Start())
        return _conclusion(system, grid, settings.options)._replace(checks_each_solve=many_waves)


def _small_grid(grid: Grid, is_variable: bool) -> Grid:
    cells = CELLS_IF_VARIABLE if is_variable else CELLS_IF_CONSTANT
    scale = min(1.0, (cells[grid.ndim] / math.prod(grid.intervals)) ** (1 / grid.ndim))
    return replace(grid, intervals=tuple(max(min(n, LEAST_INTERVALS), round(n * scale)) for n in grid.intervals))


def _conclusion(trial: System, grid: Grid, options: Options) -> TrialSolve:
    """Say how the solve on `grid` will go, from a trial that has solved."""
    coefficients = trial.coefficients
    preconditioner = trial.method.preconditioner
    if coefficients.constant is None and preconditioner != "transforms":
        outgrows_lu = math.prod(trial.space.grid.shape) <= QUICK_LU[grid.ndim] < math.prod(grid.shape)
        if outgrows_lu and options.value("pc_type") is None:
            preconditioner = "mg" if trial.definite and coefficients.contrast < HOPELESS_CONTRAST else "lu"
        return TrialSolve(assembled=preconditioner, smooth=False)
    is_usual = coefficients.mild if coefficients.constant is None else trial.definite
    if is_usual:
        return TrialSolve(smooth=trial.definite and not coefficients.jumps)
    return TrialSolve(steps=trial.method.krylov.longest, smooth=False)
