"""From a discretisation's answer to a solution with its report, and the warnings that go with it."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from ..checks.iteration import loose_warnings
from ..checks.theory import Limits, singular_warnings
from ..discretisation import Answer, Settings
from ..errors import AccuracyWarning
from ..parallel.measures import at_nodes, distances, larger_of
from ..parallel.partition import process_grid
from ..parallel.profiling import Stopwatch
from ..problem.equation import Problem
from ..report import Extremes, Report
from ..results.derived import expand
from ..results.load_cases import case_keys
from ..results.solution import Solution
from ..results.state import State
from .extremes import describe_extremes, find_extremes


def solution_of(
    problem: Problem,
    answer: Answer,
    settings: Settings,
    watch: Stopwatch,
    changes: Mapping[str, Any],
    fields: Sequence[str],
) -> Solution:
    """Make a solution with its report, but without warnings. Collective.

    `changes` go into the problem's record. With any, the problem's exact solution is not this one.
    """
    statement = problem.statement
    sample = answer.sample
    report: Report = {
        "problem": problem.name,
        "grid": list(sample.grid.intervals),
        "ranks": settings.comm.size,
        "processes": list(process_grid(sample.grid.shape, settings.comm.size, settings.processes)),
    }
    if statement.shape is not None and statement.shape.drawings:
        report["drawings"] = statement.shape.drawings
    if not changes:
        report |= case_keys(statement)
    report |= answer.report
    report["converged"] = True
    report["iterations"] = answer.outcome.iterations
    report["residual"] = answer.outcome.residual
    with watch.phase("check"):
        record = {"problem": {**statement.record, **changes}, "options": answer.options}
        u = at_nodes(sample, answer.fields["u"])
        state = State(statement, sample, answer.fields, u, watch, record, partial(_extremes_of_field, answer))
        if not changes:
            report |= _errors(state)
        report |= _extremes(state, answer, fields)
    report["probes"] = []
    report["peak_memory_bytes"], report["seconds"], report["traffic"] = watch.spent()
    report["warnings"] = []
    report["warning_kinds"] = []
    return Solution(problem, state, report)


def _errors(state: State) -> Report:
    """Return the errors of u and of v, if the exact solution is known."""
    exact = state.statement.exact
    if exact is None:
        return {}
    if "v" not in state.stored:
        [error_u] = distances(state.sample, [(state.u, exact.solution)])
        return {"error_u": error_u}
    v = at_nodes(state.sample, state.stored["v"])
    exact_v = exact.exact_laplacian() * state.statement.alpha
    error_u, error_v = distances(state.sample, [(state.u, exact.solution), (v, exact_v)])
    return {"error_u": error_u, "error_v": error_v}


def _extremes(state: State, answer: Answer, fields: Sequence[str]) -> Report:
    """Return the extremes of u and of the chosen fields, with their places in the user's coordinates."""
    others = [name for name in expand(state.statement, fields) if name != "u"]
    found = find_extremes(state, ["u", *others], answer)
    largest = larger_of(*found["u"])
    plane = state.statement.plane
    extremes = {name: describe_extremes(name, least, most, answer) for name, (least, most) in found.items()}
    for entry in extremes.values():
        entry["min_at"] = plane.stated(entry["min_at"]).tolist()
        entry["max_at"] = plane.stated(entry["max_at"]).tolist()
    return {"extremes": extremes, "max_abs_u": largest.value, "max_abs_at": plane.stated(largest.place).tolist()}


def _extremes_of_field(answer: Answer, state: State, name: str) -> Extremes:
    """Return the report's entry for a field that is asked for after the solve. Collective."""
    least, most = find_extremes(state, [name], answer)[name]
    return describe_extremes(name, least, most, answer)


def theory_warnings(limits: Limits, answer: Answer, report: Report) -> list[AccuracyWarning]:
    """Return the warnings of results that lie outside the theory of thin plates."""
    u = report["extremes"]["u"]
    return singular_warnings(report["extremes"], answer.singularities) + limits.warnings(u["max"] - u["min"])


def warn(solution: Solution, found: Sequence[AccuracyWarning], settings: Settings) -> None:
    """Issue these warnings and those about PETSc's options. Call it directly from a public function.

    Every rank issues them, since a filter may turn a warning into an error.
    """
    report = solution.report
    if not any(warning.kind == "loose-tolerance" for warning in found):
        found = [*found, *loose_warnings(report["residual"])]
    issue_warnings(solution, found, stacklevel=4)
    if report["iterations"] or not solution.state.statement.clamped:  # else PETSc has had no cause to read them
        for name in settings.options.unused():
            warnings.warn(f"PETSc did not use the option {name!r}; is it misspelt?", stacklevel=3)


def issue_warnings(solution: Solution, found: Sequence[AccuracyWarning], stacklevel: int) -> None:
    """Issue just these warnings, and let them be the report's."""
    solution.report["warnings"] = [str(warning) for warning in found]
    solution.report["warning_kinds"] = [warning.kind for warning in found]
    for warning in found:
        # A copy is issued, since one that a filter raises would keep its traceback alive in the solver.
        warnings.warn(AccuracyWarning(str(warning), warning.kind), stacklevel=stacklevel)
