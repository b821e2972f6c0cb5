"""The grid for a wanted accuracy: solve, estimate the error, and refine by as much as its order predicts."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..data.grid import Grid
from ..errors import ConvergenceError, ShortOfMemory
from ..parallel.partition import can_split
from ..problem.equation import Problem
from ..results.solution import Solution
from .extrapolation import ROUNDING

FIRST = 32  # intervals along the shortest side, and half as many in 3D
AIM = 0.5  # of the tolerance
ENOUGH = 60_000  # nodes; where the tolerance is out of reach, the search goes on to this size
MOST_ALONG_AN_AXIS = 2**21


def first_grid(problem: Problem, ranks: int) -> Grid:
    """With cells that are nearly square, unless the box is very long."""
    lengths = [high - low for low, high in problem.box.bounds]
    grid = problem.statement.grid(
        [
            4 * round((FIRST if len(lengths) < 3 else FIRST / 2) / 4 * min(length / min(lengths), 16))
            for length in lengths
        ]
    )
    while not can_split([n // 2 + 1 for n in grid.intervals], ranks):
        grid = _scaled(grid, 1.25)
    return grid


def _scaled(grid: Grid, factor: float) -> Grid:
    """Along each axis a multiple of eight with small prime factors, on which transforms are fast."""
    from ducc0.fft import good_size

    counts = [min(math.ceil(n * factor / 8), MOST_ALONG_AN_AXIS) for n in grid.intervals]
    return replace(grid, intervals=tuple(8 * good_size(count, True) for count in counts))


def search(
    attempt: Callable[[Grid], Solution], fits: Callable[[Grid], bool], grid: Grid, tolerance: float, fixed: bool
) -> tuple[Solution, str | None]:
    """The solution, and if it falls short, the reason. `attempt` must estimate its error. Collective."""
    best: Solution | None = None
    steps: list[tuple[int, float]] = []
    while True:
        try:
            solution = attempt(grid)
        except (ShortOfMemory, ConvergenceError) as error:
            if best is None:
                raise
            return best, f"a finer grid failed ({error})"
        error_now = solution.report["estimated_error"]
        resolved = "unresolved" not in solution.report["warning_kinds"]
        if best is not None:
            for phase, seconds in best.state.watch.seconds.items():
                solution.state.watch.seconds[phase] += seconds
            best.state.watch.seconds = solution.state.watch.seconds
        if best is None or error_now < best.report["estimated_error"] or error_now > 1e-9:
            best = solution
        if error_now <= tolerance and resolved:
            return solution, None
        if fixed:
            return best, "the arrays among the data fix the grid"
        floor, is_stuck = solution.report.get("error_floor", 0), bool(steps) and error_now > steps[-1][1] / 1.2
        if resolved and error_now < 6 * floor and (tolerance < floor or is_stuck):
            return best, "no grid lowers the error that is left at its singular points or beyond its infinite faces"
        steps.append((grid.intervals[0], error_now))
        order = _order(steps, solution.report["extrapolated"])
        if resolved and (
            error_now < 4 * ROUNDING or (len(steps) > 2 and error_now < 1e-9 and error_now > steps[-2][1] / 1.5)
        ):
            return best, "rounding errors are as large"
        needed = max(error_now / max(AIM * tolerance, floor, 2 * ROUNDING), 1) ** (1 / order)
        factor = float(
            np.clip(needed if resolved else max(needed, 2), 1.2, 2 if grid.ndim == 3 or len(steps) < 2 else 4)
        )
        following = _scaled(grid, factor)
        hopeless = len(steps) > 2 and not fits(_scaled(grid, needed / 1.5))
        if not fits(following) or (hopeless and math.prod(grid.shape) >= ENOUGH and order < 3.5):
            slow = f"the solution is singular and converges at order {order:.1f}, so " * (order < 3.5)
            return best, f"{slow}the grid that it needs would not fit in memory"
        grid = following
        del solution


def _order(steps: Sequence[tuple[int, float]], smooth: bool) -> float:
    """That at which the estimates will go on falling."""
    if smooth or len(steps) < 2:
        return 5.5
    (coarse, before), (fine, after) = steps[-min(len(steps), 3)], steps[-1]
    return float(np.clip(math.log(before / after, fine / coarse), 0.5, 6))
