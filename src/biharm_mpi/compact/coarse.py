"""A start from three coarser grids, for a large one.

Extrapolated to the grid itself their solutions are nearly its own, and their differences tell its discretisation
error, and so where to stop. With variable coefficients each step takes several transforms, and the finest of the three
is half the grid. With constant ones a step costs little, and the three are much coarser.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from ..data.functions import Data
from ..data.grid import Grid
from ..discretisation import Settings
from ..krylov.options import WATCHING, Options
from ..parallel.field import Field
from ..parallel.measures import distance, largest_size
from ..parallel.partition import can_split
from ..parallel.profiling import Stopwatch
from ..parallel.sampling import Sampler
from ..problem.statement import Statement
from .methods.method import Start
from .space import tolerances
from .system import System

LEAST_INTERVALS = 8  # of the coarsest grid
FOURTH_ORDER_RATIOS = (8, 40)  # between these, two successive differences in u fall about as h⁴ predicts, by 16

# The share of a residual that reaches u, as measured on the paper's cases.
REACH_IF_VARIABLE = 0.5
REACH_IF_CONSTANT = 0.1


def coarse_grids(fine: System, options: Options) -> list[Grid]:
    """Return the grids from the coarsest up. There are none where they would not pay, or the user steers the solve."""
    if not _can_use_coarse_start(fine) or options.any_set("ksp_", "pc_type", but=WATCHING):
        return []
    grid = fine.space.grid
    if fine.coefficients.constant is None:
        least_nodes: float = tolerances.COARSE_START_NODES
        factors = (8, 4, 2)
    else:
        least_nodes = tolerances.COARSE_START_NODES_IF_CONSTANT[grid.ndim]
        is_huge = min(grid.intervals) >= 1024
        factors = (32, 16, 8) if is_huge else (16, 8, 4)
    if math.prod(grid.shape) < least_nodes or min(grid.intervals) // factors[0] < LEAST_INTERVALS:
        return []
    grids = [replace(grid, intervals=tuple(n // factor for n in grid.intervals)) for factor in factors]
    return grids if can_split(grids[0].shape, fine.space.comm.size) else []


def _can_use_coarse_start(system: System) -> bool:
    """The solution must be smooth, and the method one that iterates."""
    space, coefficients = system.space, system.coefficients
    if not system.definite or coefficients.jumps or len(space.unknowns) > 2:
        return False
    if coefficients.constant is not None:
        takes_many_steps = len(space.clamped.axes) > 1 and system.method.preconditioner != "moments"
        return system.method.name == "fast" and takes_many_steps
    by_transforms = system.method.preconditioner == "transforms"
    return by_transforms and coefficients.mild and space.grid.ndim > 1 and bool(space.grid.faces())


class CoarseStart:
    """Every call is collective. PETSc's options reach its solvers under the prefix coarse_."""

    def __init__(
        self, statement: Statement, fine: System, grids: Sequence[Grid], settings: Settings, cleanup: ExitStack
    ) -> None:
        self._fine = fine
        self._share_of_error = tolerances.SHARE_OF_ERROR
        if settings.extrapolating:
            self._share_of_error = tolerances.SHARE_OF_ERROR_IF_EXTRAPOLATING
        self._reach = REACH_IF_VARIABLE if fine.coefficients.constant is None else REACH_IF_CONSTANT
        quiet = replace(settings, options=settings.options.fresh("coarse_"), watch=Stopwatch(settings.comm))
        self._systems = [
            System(statement, grid, quiet.for_auxiliary_grid(fine.space.sample, grid), cleanup) for grid in grids
        ]

    def start(self, f: Data) -> Start:
        """Solve on the coarse grids, each from those before it, and return the start for the finest."""
        differences: list[float] = []  # in u, between successive grids, as a share of its size
        changes: list[Field] = []  # in v, on the coarser grid of each pair
        previous = _solve(self._systems[0], f, Start())
        start = Start(previous["v"])
        systems = [*self._systems, self._fine]
        for coarser, system, following in zip(systems, systems[1:], systems[2:], strict=False):
            solved = _solve(system, f, start)
            sample = coarser.space.sample
            size = largest_size(solved["u"]).value or 1.0
            differences.append(distance(sample, previous["u"], solved["u"]) / size)
            previous["v"].values -= sample(solved["v"], sample.own)
            changes.append(previous["v"])

            ratio = system.space.grid.intervals[0] / following.space.grid.intervals[0]
            next_error = differences[-1] / (2**4 - 1) * ratio**4
            allowed = self._share_of_error * next_error * self._damping(size, solved["v"])
            if _has_fourth_order(differences):
                guess = _extrapolated(solved["v"], changes, ratio, sample, system.space.sample)
                start = Start(guess, _bounded(allowed / self._reach), is_near=True, allowed_error=allowed * size)
            else:
                start = Start(solved["v"], _bounded(min(allowed / self._reach, following.tolerance)), is_near=True)
            previous = solved
        return start

    def _damping(self, size_of_u: float, v: Field) -> float:
        """Return a factor on the tolerance. Where u has short waves, a smooth residual counts for more than v does."""
        lowest_eigenvalue = sum((math.pi / (high - low)) ** 2 for low, high in v.grid.box.bounds)
        size_of_laplacian = largest_size(v).value * self._fine.coefficients.inverse_alpha.mean
        return min(1.0, 2 * lowest_eigenvalue * size_of_u / (size_of_laplacian or 1.0))


def _solve(system: System, f: Data, start: Start) -> dict[str, Field]:
    system.boundary.prepare("u", zero=True)  # u is only compared, and has no error there
    load, _ = system.load(f, ["u", "v"])
    solved, _ = system.invert(load, ["u", "v"], start)
    return solved


def _has_fourth_order(differences: Sequence[float]) -> bool:
    """A single difference shows no order, and is trusted."""
    if len(differences) == 1:
        return True
    least, most = FOURTH_ORDER_RATIOS
    return least * differences[1] <= differences[0] <= most * differences[1]


def _bounded(tolerance: float) -> float:
    return float(np.clip(tolerance, tolerances.TIGHTEST_AFTER_COARSE_START, tolerances.LOOSEST_AFTER_COARSE_START))


def _extrapolated(v: Field, changes: Sequence[Field], ratio: float, coarser: Sampler, sample: Sampler) -> Field:
    """Return v for a spacing `ratio` times its own, if its error is Ah⁴ + Bh⁵, or with a single change Ah⁴.

    A change is by how much a grid's v exceeds that of the next, which has half the spacing; the last ends at v.
    """
    powers = np.arange(4.0, 4 + len(changes))[:, None]
    spacings = 2.0 ** np.arange(len(changes))[::-1]
    weights = np.linalg.solve((2**powers - 1) * spacings**powers, ratio**powers - 1).ravel()
    total = sum(weight * coarser(change, coarser.own) for weight, change in zip(weights, changes, strict=True))
    values = sample(replace(changes[-1], values=np.asarray(total)), sample.own)
    values += v.values
    return replace(v, values=values)
