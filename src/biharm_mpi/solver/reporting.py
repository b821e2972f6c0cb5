"""From a discretisation's answer to a solution with its report, and the warnings that go with it."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..checks.theory import Limits, singular_warnings
from ..discretisation import Answer, Places, Settings
from ..errors import AccuracyWarning, ConvergenceError, InputError
from ..parallel.field import Field
from ..parallel.measures import Extreme, at_nodes, distance, extremes_of, larger_of
from ..parallel.partition import process_grid
from ..parallel.profiling import Stopwatch
from ..parallel.scattered import scattered
from ..problem.equation import Problem
from ..report import Extremes, Report
from ..results.derived import derivative_order, expand
from ..results.solution import Solution
from ..results.state import State

LOOSE = 1e-3


def solution_of(
    problem: Problem,
    answer: Answer,
    settings: Settings,
    watch: Stopwatch,
    changes: Mapping[str, Any],
    fields: Sequence[str],
) -> Solution:
    """`changes` go into the problem's record; with any, its exact solution is not this one. Collective."""
    statement, sample, comm = problem.statement, answer.sample, settings.comm
    report: Report = {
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
    record = {"problem": {**statement.record, **changes}, "options": answer.options}
    state = State(statement, sample, answer.fields, u, watch, record)
    with watch.phase("check"):
        found = {"u": _extremes(state, "u", u, answer.likely_extremes)}
        size, place = larger_of(*found["u"])
        if not math.isfinite(size):
            raise ConvergenceError("the solution overflowed; choose units in which the data are nearer to 1")
        for name in (name for name in expand(statement, fields) if name != "u"):
            found[name] = _extremes(state, name, at_nodes(sample, state.field(name)), answer.likely_extremes)
    report["extremes"] = {name: _described(name, pair, answer) for name, pair in found.items()}
    report |= {
        "max_abs_u": size,
        "max_abs_at": list(place),
        "probes": [],
        **state.spent(),
        "warnings": [],
        "warning_kinds": [],
    }
    return Solution(problem, state, report)


def _extremes(state: State, name: str, nodal: Field, places: Places | None) -> tuple[Extreme, Extreme]:
    """Also between the nodes. Since u has no peaks, for u that is only on the edges of a shape."""
    (least, most), sample, data = extremes_of(nodal), state.sample, state.field(name)
    if least.value > most.value:
        raise InputError("no node of the grid lies on the plate, so there is nothing to report; refine the grid")
    if places is None or name == "v":
        return least, most
    points = places.edges if name == "u" else np.concatenate([places.edges, places.points])
    found = [(points, scattered(sample, data, points))] if len(points) else []
    for axis, line in enumerate(places.lines):
        if len(line) and name != "u":
            axes = [np.union1d(sample.grid.nodes(a, part), places.lines[a]) for a, part in enumerate(sample.grid.whole)]
            axes[axis] = line
            mesh = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
            found.append((mesh, sample.comm.bcast(sample.at(data, axes).ravel())))
    for points, values in (item for item in found if np.isfinite(item[1]).any()):
        margin = 1e-9 * np.nanmax(np.abs(values))  # mirror images differ by rounding
        low, high = np.argmax(values <= np.nanmin(values) + margin), np.argmax(values >= np.nanmax(values) - margin)
        if values[low] < least.value - margin:
            least = Extreme(float(values[low]), tuple(points[low].tolist()))
        if values[high] > most.value + margin:
            most = Extreme(float(values[high]), tuple(points[high].tolist()))
    return least, most


def _described(name: str, pair: tuple[Extreme, Extreme], answer: Answer) -> Extremes:
    """An extreme is singular if it lies within a cell of a point where its field is unbounded."""
    (least, most), reach, size = pair, 1.01 * np.array(answer.sample.grid.spacing), larger_of(*pair).value
    points = [item.point for item in answer.singularities if item.order <= derivative_order(name)]
    places = [item.place for item in pair if abs(item.value) > 0.05 * size]
    singular = any((np.abs(np.subtract(point, place)) <= reach).all() for point in points for place in places)
    return {
        "min": least.value,
        "min_at": list(least.place),
        "max": most.value,
        "max_at": list(most.place),
        "singular": singular,
    }


def theory_warnings(limits: Limits, answer: Answer, report: Mapping[str, Any]) -> list[AccuracyWarning]:
    least, most = (report["extremes"]["u"][key] for key in ("min", "max"))
    return singular_warnings(report["extremes"], answer.singularities) + limits.warnings(most - least)


def warn(solution: Solution, doubts: Sequence[AccuracyWarning], settings: Settings) -> None:
    """On every rank, since a filter may turn a warning into an error. Call it from a public function."""
    report, messages = solution.report, list(doubts)
    if report["residual"] > LOOSE:
        messages.append(
            AccuracyWarning(
                f"the options stopped the solver at a relative residual of {report['residual']:.1e}",
                kind="loose-tolerance",
            )
        )
    warn_again(solution, messages, stacklevel=4)
    if report["iterations"] or not solution.state.statement.clamped:  # else PETSc has had no cause to read them
        for name in settings.options.unused():
            warnings.warn(f"PETSc did not use the option {name!r}; is it misspelt?", stacklevel=3)


def warn_again(solution: Solution, messages: list[AccuracyWarning], stacklevel: int = 3) -> None:
    """Issue just these warnings, and let them be the report's."""
    solution.report["warnings"] = [str(warning) for warning in messages]
    solution.report["warning_kinds"] = [warning.kind for warning in messages]
    for warning in messages:
        warnings.warn(AccuracyWarning(str(warning), warning.kind), stacklevel=stacklevel)
