"""From a discretisation's answer to a solution with its report, and the warnings that go with it."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from ..discretisation import Answer, Settings
from ..errors import AccuracyWarning, ConvergenceError
from ..parallel.measures import at_nodes, distance, largest_size
from ..parallel.partition import process_grid
from ..parallel.profiling import Stopwatch
from ..problem.equation import Problem
from ..results.solution import Solution
from ..results.state import State

LOOSE = 1e-3


def solution_of(
    problem: Problem, answer: Answer, settings: Settings, watch: Stopwatch, changes: Mapping[str, Any]
) -> Solution:
    """`changes` go into the problem's record; with any, its exact solution is not this one. Collective."""
    statement, sample, comm = problem.statement, answer.sample, settings.comm
    report: dict[str, Any] = {
        "problem": problem.name,
        "grid": list(sample.grid.intervals),
        "ranks": comm.size,
        "processes": list(process_grid(sample.grid.shape, comm.size, settings.processes)),
        **answer.report,
        "converged": True,
        "iterations": answer.outcome.iterations,
        "residual": answer.outcome.residual,
        "traffic": watch.busiest(),
    }
    with watch.phase("check"):
        u = at_nodes(sample, answer.fields["u"])
        if statement.exact is not None and not changes:
            report["error_u"] = distance(sample, u, statement.exact.solution)
            if "v" in answer.fields:
                exact_v = statement.exact.exact_laplacian() * statement.alpha
                report["error_v"] = distance(sample, at_nodes(sample, answer.fields["v"]), exact_v)
        size, place = largest_size(u)
        if not math.isfinite(size):
            raise ConvergenceError("the solution overflowed; choose units in which the data are nearer to 1")
    record = {"problem": {**statement.record, **changes}, "options": answer.options}
    state = State(statement, sample, answer.fields, u, watch, record)
    report |= {"max_abs_u": size, "max_abs_at": list(place), "probes": [], **state.spent(), "warnings": []}
    return Solution(problem, state, report)


def warn(solution: Solution, doubts: Sequence[str], settings: Settings) -> None:
    """On every rank, since a filter may turn a warning into an error. Call it from a public function."""
    report, messages = solution.report, list(doubts)
    if report["residual"] > LOOSE:
        messages.append(f"the options stopped the solver at a relative residual of {report['residual']:.1e}")
    warn_again(solution, messages, stacklevel=4)
    if report["iterations"] or not solution.state.statement.clamped:  # else PETSc has had no cause to read them
        for name in settings.options.unused():
            warnings.warn(f"PETSc did not use the option {name!r}; is it misspelt?", stacklevel=3)


def warn_again(solution: Solution, messages: list[str], stacklevel: int = 3) -> None:
    """Issue just these warnings, and let them be the report's."""
    solution.report["warnings"] = messages
    for message in messages:
        warnings.warn(message, AccuracyWarning, stacklevel=stacklevel)
