"""The command `solve`: one problem on one grid."""

from __future__ import annotations

import math
import time
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

from ..data.grid import Grid
from ..errors import ConvergenceError, InputError
from ..problem.equation import Problem, grid_of
from ..report import ENVELOPES
from ..results.derived import expand, usual_fields
from ..results.solution import Solution
from ..solver.solver import solve
from .arguments import OPTIONS_IN_TIME
from .evolve import run_in_time
from .inputs import read_point, read_problem, solver_settings
from .outputs import check_outputs, write_failure_report, write_report
from .printing import say_labelled
from .progress import Progress
from .summary import solve_summary

# With --accuracy the grid is not known beforehand. If none is given, a small one stands in for it in the checks.
STAND_IN_INTERVALS = 16


def run(arguments: Namespace, comm: MPI.Comm) -> None:
    """Check all arguments, solve, write the result, and print the summary. Collective."""
    problem = read_problem(arguments, comm)
    grid = _expected_grid(arguments, problem)
    fields = expand(problem.statement, arguments.fields or usual_fields(problem.statement))
    if "u" not in fields:  # A result file always has u.
        fields.append("u")
    points = _probe_points(arguments, problem)
    if problem.statement.time is not None:
        check_outputs(arguments, comm, problem)
        run_in_time(arguments, comm, problem, fields, points)
        return
    for option in OPTIONS_IN_TIME:
        if getattr(arguments, option):
            raise InputError(f"--{option} is for a problem in time, and this one has no [time] table")
    probed_fields = list(dict.fromkeys(["u", "v", *fields])) if points else []
    check_outputs(arguments, comm, problem, value_count=math.prod(grid.shape) * len(fields) * _copies(problem))
    start_seconds = time.perf_counter() - arguments.started

    write_failure: Exception | None = None
    with Progress(comm.rank == 0) as progress:
        try:
            solution = solve(
                problem,
                arguments.grid,
                fields=fields + probed_fields,
                accuracy=arguments.accuracy,
                extrapolate=arguments.extrapolate,
                **solver_settings(arguments, comm, progress),
            )
        except ConvergenceError as error:
            write_failure_report(arguments, comm, error, grid.intervals)
            raise
        solution.state.watch.seconds["start"] = start_seconds
        for probed in (solution, *solution.cases.values()):
            probed.report["probes"] = [_probe(probed, point, probed_fields) for point in points]
        if arguments.output is not None:
            progress("writing")
            try:
                solution.write(arguments.output, fields)
            except (OSError, InputError) as error:  # The summary and the report are still worth having.
                write_failure = error
        solution.report.update(solution.state.spent())

    written = arguments.output if write_failure is None else None
    say_labelled(comm, solve_summary(solution.report, written))
    write_report(arguments, comm, solution.report)
    if write_failure is not None:
        raise write_failure


def _expected_grid(arguments: Namespace, problem: Problem) -> Grid:
    """Return the grid for the check of disk space and for the report of a failure."""
    if arguments.grid:
        return grid_of(problem, arguments.grid)
    if arguments.accuracy is not None and not problem.grid:
        return grid_of(problem, STAND_IN_INTERVALS)
    return grid_of(problem, None)


def _copies(problem: Problem) -> int:
    """Return how often a result file holds each field."""
    cases = problem.statement.open_cases
    return 1 if cases is None else 1 + len(cases.right_hand_sides) + len(ENVELOPES)


def _probe_points(arguments: Namespace, problem: Problem) -> list[list[float]]:
    points = [read_point(text, "--probe", problem.parameters) for text in arguments.probe or []]
    for point in points:
        problem.statement.require_point(point, "the probe")
    return points


def _probe(solution: Solution, point: list[float], fields: Sequence[str]) -> dict[str, Any]:
    """Return the report's entry for one probe. Collective."""
    values = {name: solution.at(*point, field=name) for name in fields}
    return {"at": point, **values}
