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
from .singular import Softening
from .system import System
from .variable.fallback import QUICK_LU

NODES = {True: (4096, 96**2, 24**3), False: (4096, 256**2, 40**3)}  # with variable coefficients, and with constant ones
LEAST = 12  # intervals
HOPELESS = 1e8  # a contrast at which multigrid, too, is likely to stall


class TrialSolve(NamedTuple):
    """The defaults are those of a definite problem with constant or mild coefficients."""

    assembled: str | None = None
    """The preconditioner, if it takes a matrix."""
    steps: int = 0
    """Of the longest run of GMRES, where there is no usual count."""
    smooth: bool = True
    """Whether coarser grids can give a start."""
    checks_each_solve: bool = False


def rehearse(statement: Statement, grid: Grid, closure: str) -> TrialSolve:
    """On this rank alone, under PETSc's global options."""
    constants = [item.constant for item in (statement.alpha, statement.beta, statement.gamma)]
    if all(value is not None and value >= 0 for value in constants):
        return TrialSolve()
    variable, nodes, comm = None in constants, math.prod(grid.shape), MPI.COMM_SELF
    scale = min(1.0, (NODES[variable][grid.ndim - 1] / math.prod(grid.intervals)) ** (1 / grid.ndim))
    small = replace(grid, intervals=tuple(max(min(n, LEAST), round(n * scale)) for n in grid.intervals))
    native = sampler_of(grid, comm, None) if small != grid else None
    settings = Settings(
        comm,
        "fast",
        closure,
        Options(),
        None,
        lambda _: None,
        Stopwatch(comm),
        main_grid=grid if native else None,
        array_sampler=native,
    )
    with ExitStack() as cleanup:
        system = System(statement, small, settings, cleanup)
        coefficients, many = system.coefficients, False
        if not system.definite:
            softening = Softening(system.space, coefficients, system.method)
            many = softening.has_many_waves
            if not variable and scale < 1 and coefficients.softest.softening * max(small.spacing) ** 2 > 2:
                return TrialSolve(steps=800, smooth=False, checks_each_solve=many)  # too many waves; GMRES will restart
            if not many:
                softening.resonance()
        system.invert(system.load(statement.f, ["u"])[0], ["u"], Start())
        kind, steps = system.method.preconditioner, system.method.krylov.longest
    if coefficients.constant is None and kind != "transforms":
        if settings.options.value("pc_type") is None and math.prod(small.shape) <= QUICK_LU[grid.ndim] < nodes:
            kind = "mg" if system.definite and coefficients.contrast < HOPELESS else "lu"
        return TrialSolve(kind, 0, False, many)
    usual = system.definite if coefficients.constant is not None else coefficients.mild
    return TrialSolve(None, 0 if usual else steps, usual and system.definite and not coefficients.jumps, many)
