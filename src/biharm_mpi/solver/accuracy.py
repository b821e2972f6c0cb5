"""The grid for a wanted accuracy: solve, estimate the error, and refine by as much as its order predicts."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..data.functions import sources
from ..data.grid import Grid, GridSize
from ..data.parser import number
from ..data.tables import Table
from ..discretisation import Discretisation, Settings
from ..errors import AccuracyWarning, ConvergenceError, InputError, ShortOfMemory
from ..maps.map import Map
from ..parallel.memory import has_room
from ..parallel.partition import INT_MAX, can_split
from ..problem.equation import Problem, grid_of
from ..results.solution import Solution
from .estimates import ROUNDING_ERROR
from .reporting import issue_warnings

# The first grid is quick to solve, and fine enough for its estimate to mean something.
FIRST_INTERVALS = {1: 32, 2: 32, 3: 16}  # along the shortest side
MOST_ASPECT_RATIO = 16  # beyond which a long box starts with long cells
MOST_INTERVALS = 2**21
SMALL_GRID_NODES = 10**5  # up to which the splines keep the high degree of the first grid

# Each step aims below the tolerance, since a second try costs more than a grid that is a little too fine.
AIM = 0.5
LEAST_REFINEMENT = 1.2
MOST_REFINEMENT = 4
CAUTIOUS_REFINEMENT = 2  # in 3D, and unless the last step has lowered the error
SMOOTH_ORDER = 5.5  # that at which the estimates of an extrapolated solution fall
SINGULAR_ORDER = 3.5  # a solution that converges more slowly is singular
MEMORY_MARGIN = 1.5  # for the further grids of the extrapolation

# The signs that the tolerance is out of reach.
LEAST_GAIN = 1.2  # of one step
NEAR_THE_FLOOR = 6  # an error within this factor of the floor is mostly the floor
NEAR_ROUNDING = 1e-9  # below this, an error that hardly falls in two steps is taken for rounding
LEAST_GAIN_OF_TWO_STEPS = 1.5
# A grid so many times finer must have gained. Without singular points, it may instead have found a narrow feature.
FUTILE_REFINEMENT = 8
FUTILE_REFINEMENT_IF_SINGULAR = 3
WORTHWHILE_NODES = 60_000  # a hopeless search still goes on to this size, which is cheap

SolveOn = Callable[[Grid, int | None], Solution]
"""Solves on a grid, with this degree if it uses splines, and estimates the error."""


class _Step(NamedTuple):
    intervals: int
    error: float
    is_resolved: bool


class AccuracySearch:
    """The search for one problem. Every call is collective."""

    def __init__(self, problem: Problem, accuracy: float, kind: type[Discretisation], settings: Settings) -> None:
        self._tolerance = number(accuracy, "accuracy")
        if not 0 < self._tolerance < 1:
            raise InputError(
                f"the accuracy is a share of the largest |u|, between 0 and 1, such as 1e-6; got {accuracy}"
            )
        self._problem = problem
        self._kind = kind
        self._settings = settings
        self._grid_is_fixed = _has_nodal_arrays(problem)
        self._history: list[_Step] = []

    def run(self, start: GridSize | None, solve_on: SolveOn) -> Solution:
        """Return the first solution that is accurate enough, or else the best one with a warning."""
        solution, shortfall = self._search(self._first_grid(start), solve_on)
        report = solution.report
        report |= solution.state.spent()
        issued = map(AccuracyWarning, report["warnings"], report["warning_kinds"])
        relevant = [warning for warning in issued if warning.kind != "not-extrapolated"]
        if shortfall is not None:
            message = (
                f"the accuracy {self._tolerance:g} is out of reach: {shortfall}. This answer's error is estimated at "
                f"{report['estimated_error']:.1e}"
            )
            relevant.append(AccuracyWarning(message, kind="accuracy-not-reached"))
        issue_warnings(solution, relevant, stacklevel=4)
        return solution

    def _first_grid(self, start: GridSize | None) -> Grid:
        problem = self._problem
        if start is not None or self._grid_is_fixed:
            return grid_of(problem, start)
        grid = _coarse_grid(problem, self._settings.comm.size)
        if problem.statement.read.maps and problem.grid:  # a coarser grid would miss the maps' detail
            of_maps = [8 * math.ceil(n / 8) for n in problem.grid]
            return problem.statement.grid(list(map(max, grid.intervals, of_maps)))
        return grid

    def _search(self, first: Grid, solve_on: SolveOn) -> tuple[Solution, str | None]:
        """Return a solution, and if it falls short of the tolerance, the reason."""
        best: Solution | None = None
        grid = first
        while True:
            try:
                solution = self._attempt(grid, first, solve_on)
            except (ShortOfMemory, ConvergenceError) as error:
                if best is None:
                    raise
                return best, f"a finer grid failed ({error})"
            best = _better_of(best, solution)
            if solution.report["estimated_error"] <= self._tolerance and _is_resolved(solution):
                return solution, None
            self._history.append(_Step(grid.intervals[0], solution.report["estimated_error"], _is_resolved(solution)))
            shortfall = self._limit_of_accuracy(solution) or self._limit_of_memory(solution, grid)
            if shortfall is not None:
                return best, shortfall
            grid = self._next_grid(solution, grid)
            del solution  # unless it is the best, its memory is free for the next

    def _attempt(self, grid: Grid, first: Grid, solve_on: SolveOn) -> Solution:
        degree = self._settings.degree
        if math.prod(grid.shape) < SMALL_GRID_NODES:
            degree = self._kind.resolve_defaults(self._problem.statement, first, self._settings).degree
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # only those of the last grid are issued
            return solve_on(grid, degree)

    def _limit_of_accuracy(self, solution: Solution) -> str | None:
        """Return why no finer grid would lower the error, if that is so."""
        if self._grid_is_fixed:
            return "the arrays among the data fix the grid"
        if not _is_resolved(solution):
            return None
        errors = [step.error for step in self._history]
        error = errors[-1]
        error_floor = solution.report.get("error_floor", 0)
        has_stalled = len(errors) > 1 and error > errors[-2] / LEAST_GAIN
        if error < NEAR_THE_FLOOR * error_floor and (self._tolerance < error_floor or has_stalled):
            return "no grid lowers the error that is left at its singular points or beyond its infinite faces"
        has_stalled_twice = len(errors) > 2 and error > errors[-3] / LEAST_GAIN_OF_TWO_STEPS
        if error < 4 * ROUNDING_ERROR or (error < NEAR_ROUNDING and has_stalled_twice):
            return "rounding errors are as large"
        futile = FUTILE_REFINEMENT_IF_SINGULAR if error_floor else FUTILE_REFINEMENT
        refinement = self._refinement_without_gain()
        if refinement >= futile:
            return f"a grid {refinement:.2g} times finer has not lowered the estimate, so the search is getting nowhere"
        return None

    def _refinement_without_gain(self) -> float:
        """Return how many times finer the latest grid is than the last one that lowered the error notably."""
        last_gain = self._history[0]
        for step in self._history[1:]:
            if not last_gain.is_resolved or step.error <= last_gain.error / LEAST_GAIN:
                last_gain = step
        return self._history[-1].intervals / last_gain.intervals

    def _limit_of_memory(self, solution: Solution, grid: Grid) -> str | None:
        """Return a reason if the next grid does not fit, or if the one that a singular solution needs would not."""
        order = self._order(solution)
        is_singular = order < SINGULAR_ORDER
        reason = "the grid that it needs would not fit in memory"
        if is_singular:
            reason = f"the solution is singular and converges at order {order:.1f}, so {reason}"
        if not self._fits(self._next_grid(solution, grid)):
            return reason
        if is_singular and len(self._history) > 2 and math.prod(grid.shape) >= WORTHWHILE_NODES:
            with_luck = _scaled(grid, self._refinement_needed(solution) / 1.5)
            if not self._fits(with_luck):
                return reason
        return None

    def _order(self, solution: Solution) -> float:
        """Return the order at which the estimates will go on falling."""
        if solution.report["extrapolated"] or len(self._history) < 2:
            return SMOOTH_ORDER
        coarse, fine = self._history[-3:][0], self._history[-1]
        order = math.log(coarse.error / fine.error, fine.intervals / coarse.intervals)
        return float(np.clip(order, 0.5, 6))

    def _refinement_needed(self, solution: Solution) -> float:
        """Return the factor on the intervals that would meet the tolerance."""
        target = max(AIM * self._tolerance, solution.report.get("error_floor", 0), 2 * ROUNDING_ERROR)
        excess = max(solution.report["estimated_error"] / target, 1)
        return float(excess ** (1 / self._order(solution)))

    def _next_grid(self, solution: Solution, grid: Grid) -> Grid:
        factor = self._refinement_needed(solution)
        if not _is_resolved(solution):
            factor = max(factor, CAUTIOUS_REFINEMENT)
        is_gaining = len(self._history) > 1 and self._refinement_without_gain() == 1
        most = MOST_REFINEMENT if is_gaining and grid.ndim < 3 else CAUTIOUS_REFINEMENT
        return _scaled(grid, float(np.clip(factor, LEAST_REFINEMENT, most)))

    def _fits(self, grid: Grid) -> bool:
        comm = self._settings.comm
        if max(grid.intervals) >= MOST_INTERVALS or math.prod(grid.shape) >= INT_MAX * comm.size:
            return False
        needed = self._kind.memory(self._problem.statement, grid, self._settings)
        return has_room(comm, int(MEMORY_MARGIN * needed))


def _has_nodal_arrays(problem: Problem) -> bool:
    """Tell whether some data are values at the nodes of one grid, and so cannot be refined."""
    for data in problem.statement.all_data():
        for leaf in sources(data):
            if isinstance(leaf, Table) or (isinstance(leaf, Map) and leaf.placement_error is not None):
                return True
    return False


def _coarse_grid(problem: Problem, ranks: int) -> Grid:
    """Return a grid with nearly square cells, in multiples of four, whose half can be split over the ranks."""
    lengths = [high - low for low, high in problem.statement.box.bounds]
    aspect_ratios = [min(length / min(lengths), MOST_ASPECT_RATIO) for length in lengths]
    shortest = FIRST_INTERVALS[len(lengths)]
    grid = problem.statement.grid([4 * round(shortest / 4 * ratio) for ratio in aspect_ratios])
    while not can_split([n // 2 + 1 for n in grid.intervals], ranks):
        grid = _scaled(grid, 1.25)
    return grid


def _scaled(grid: Grid, factor: float) -> Grid:
    """Return a finer grid. Each axis has a multiple of eight with small prime factors, on which transforms are fast."""
    from ducc0.fft import good_size

    eighths = [min(math.ceil(n * factor / 8), MOST_INTERVALS) for n in grid.intervals]
    return replace(grid, intervals=tuple(8 * good_size(count, True) for count in eighths))


def _is_resolved(solution: Solution) -> bool:
    return "unresolved" not in solution.report["warning_kinds"]


def _better_of(best: Solution | None, latest: Solution) -> Solution:
    """Return the latest solution, unless rounding has made it worse. Either has the time of all attempts."""
    if best is None:
        return latest
    for phase, seconds in best.state.watch.seconds.items():
        latest.state.watch.seconds[phase] += seconds
    best.state.watch.seconds = latest.state.watch.seconds
    if best.report["estimated_error"] <= latest.report["estimated_error"] <= NEAR_ROUNDING:
        return best
    return latest
