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
from ..discretisation import Settings
from ..krylov.options import Options
from ..parallel.field import Field
from ..parallel.measures import distance, largest_size
from ..parallel.partition import can_split
from ..parallel.profiling import Stopwatch
from ..parallel.sampling import Sampler
from ..problem.statement import Statement
from .methods.method import Start
from .system import System

LARGE = 2**20  # nodes, with variable coefficients
LARGE_AND_CONSTANT = {1: math.inf, 2: 2**17, 3: 2**25}
LEAST = 8  # intervals of the coarsest grid
SHARE = 1e-2  # of the discretisation error, which the iteration may leave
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
    huge = min(grid.intervals) >= (1024 if grid.ndim == 3 else 512)
    factors = (8, 4, 2) if variable else (32, 16, 8) if huge else (16, 8, 4)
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
        self._fine, self._share = fine, SHARE / (300 if settings.extrapolating else 1)
        self._reach = 0.5 if fine.coefficients.constant is None else 0.1  # the share of a residual that reaches u
        quiet = replace(settings, options=settings.options.fresh("coarse_"), watch=Stopwatch(settings.comm))
        self._systems = [
            System(statement, grid, quiet.for_auxiliary_grid(fine.space.sample, grid), cleanup) for grid in grids
        ]

    def start(self, f: Data) -> Start:
        gaps: list[float] = []
        changes: list[Field] = []
        start, before = Start(), None
        for system, following in itertools.pairwise([*self._systems, self._fine]):
            system.boundary.prepare("u", zero=True)  # u is only compared, and has no error there
            solved = system.invert(system.load(f, ["u", "v"])[0], ["u", "v"], start)[0]
            start = Start(solved["v"])
            if before is not None:
                size, coarser = largest_size(solved["u"])[0] or 1.0, self._systems[len(gaps)].space.sample
                gaps.append(distance(coarser, before["u"], solved["u"]) / size)
                before["v"].values -= coarser(solved["v"], coarser.own)
                changes.append(before["v"])
                ratio = system.space.grid.intervals[0] / following.space.grid.intervals[0]
                allowed = self._share * gaps[-1] / 15 * ratio**4 * self._damping(size, solved["v"])
                tolerance, slack = allowed / self._reach, allowed * size
                if len(gaps) == 1 or 8 * gaps[1] <= gaps[0] <= 40 * gaps[1]:  # fourth order has set in
                    start = Start(_extrapolated(solved["v"], changes, ratio, coarser, system.space.sample))
                else:
                    tolerance, slack = min(tolerance, following.tolerance), 0.0
                start = Start(start.guess, float(np.clip(tolerance, TIGHTEST, LOOSEST)), True, slack)
            before = solved
        return start

    def _damping(self, size: float, v: Field) -> float:
        """Where u has short waves, a smooth residual in v counts for more in u than v itself does."""
        lowest = sum((math.pi / (high - low)) ** 2 for low, high in v.grid.box.bounds)
        return min(1.0, 2 * lowest * size / (largest_size(v)[0] * self._fine.coefficients.inverse_alpha.mean or 1.0))


def _extrapolated(v: Field, changes: Sequence[Field], ratio: float, coarser: Sampler, sample: Sampler) -> Field:
    """v for a spacing `ratio` times its own, if its error is Ah⁴ + Bh⁵, or with a single change Ah⁴.

    A change is by how much a grid's v exceeds that of the next, which has half the spacing; the last ends at v.
    """
    powers = np.arange(4.0, 4 + len(changes))[:, None]
    spacings = 2.0 ** np.arange(len(changes))[::-1]
    weights = np.linalg.solve((2**powers - 1) * spacings**powers, ratio**powers - 1).ravel()
    total = sum(weight * coarser(change, coarser.own) for weight, change in zip(weights, changes, strict=True))
    values = sample(replace(changes[-1], values=np.asarray(total)), sample.own)
    values += v.values
    return replace(v, values=values)
