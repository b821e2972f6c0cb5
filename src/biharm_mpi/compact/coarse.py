"""A start from three coarser grids, for a large one.

Extrapolated to the grid itself their solutions are nearly its own, and their differences tell its discretisation
error, and so where to stop. With variable coefficients each step takes several transforms, and the finest of the three
is half the grid. With constant ones a step costs little, and the three are much coarser.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from ..data.functions import Data
from ..data.grid import Grid
from ..discretisation import EXTRAPOLATION, Settings
from ..krylov.options import Options
from ..parallel.field import Field
from ..parallel.measures import distance, largest_size
from ..parallel.partition import can_split
from ..parallel.profiling import Stopwatch
from ..problem.statement import Statement
from .methods.method import Start
from .system import System

LARGE = 2**20  # nodes, with variable coefficients
LARGE_AND_CONSTANT = {1: math.inf, 2: 2**17, 3: 2**23}
LEAST = 8  # intervals of the coarsest grid
SHARE = 2e-2  # of the discretisation error, as the relative residual at which to stop
TIGHTEST, LOOSEST = 1e-13, 1e-7
WATCHING = ("ksp_monitor", "ksp_view", "ksp_converged")  # options that do not steer


def coarse_grids(fine: System, options: Options) -> list[Grid]:
    """From the coarsest up; none where they would not pay, or the user steers the iteration."""
    grid, coefficients, variable = fine.space.grid, fine.coefficients, fine.coefficients.constant is None
    if variable:
        suits = (
            fine.method.preconditioner == "transforms" and coefficients.mild and grid.ndim > 1 and bool(grid.faces())
        )
    else:
        suits = fine.method.name == "fast" and len(fine.space.clamped.axes) > 1
    factors = (8, 4, 2) if variable else (32, 16, 8) if min(grid.intervals) >= 512 else (16, 8, 4)
    grids = [replace(grid, intervals=tuple(n // factor for n in grid.intervals)) for factor in factors]
    if not suits or not fine.definite or coefficients.jumps or len(fine.space.unknowns) > 2:
        return []
    pays = (
        math.prod(grid.shape) >= (LARGE if variable else LARGE_AND_CONSTANT[grid.ndim])
        and min(grids[0].intervals) >= LEAST
    )
    free = not options.any_set("ksp_", "pc_type", but=WATCHING)
    return grids if pays and free and can_split(grids[0].shape, fine.space.comm.size) else []


class CoarseStart:
    """Every call is collective. PETSc's options reach its solvers under the prefix coarse_."""

    def __init__(
        self, statement: Statement, fine: System, grids: Sequence[Grid], settings: Settings, cleanup: ExitStack
    ) -> None:
        self._fine, self._share = fine, SHARE / (300 if settings.closure == EXTRAPOLATION else 1)
        quiet = replace(settings, options=settings.options.fresh("coarse_"), watch=Stopwatch(settings.comm))
        self._systems = [System(statement, grid, quiet.beside(fine.space.sample, grid), cleanup) for grid in grids]

    def start(self, f: Data) -> Start:
        gaps: list[float] = []
        start, before = Start(), None
        for system, following in itertools.pairwise([*self._systems, self._fine]):
            solved = system.invert(system.load(f, ["u", "v"])[0], ["u", "v"], start)[0]
            start, sample = Start(solved["v"]), system.space.sample
            if before is not None:
                size = largest_size(solved["u"])[0] or 1.0
                gaps.append(distance(self._systems[len(gaps)].space.sample, before["u"], solved["u"]) / size)
                gain = (system.space.grid.intervals[0] / following.space.grid.intervals[0]) ** 4
                tolerance = self._share * gaps[-1] / 15 * gain * self._damping(size, solved["v"])
                if len(gaps) == 1 or 8 * gaps[1] <= gaps[0] <= 32 * gaps[1]:  # fourth order has set in
                    further = sample(before["v"], sample.own)
                    further -= solved["v"].values
                    further *= (gain - 1) / 15
                    further += solved["v"].values
                    start = Start(replace(solved["v"], values=further))
                else:
                    tolerance = min(tolerance, following.tolerance)
                start = Start(start.guess, float(np.clip(tolerance, TIGHTEST, LOOSEST)), near=True)
            before = solved
        return start

    def _damping(self, size: float, v: Field) -> float:
        """Where u has short waves, a smooth residual in v counts for more in u than v itself does."""
        lowest = sum((math.pi / (high - low)) ** 2 for low, high in v.grid.box.bounds)
        return min(1.0, 2 * lowest * size / (largest_size(v)[0] * self._fine.coefficients.inverse_alpha.mean or 1.0))
