"""All load cases and combinations of a plate on one set-up, and the solution that holds them.

Each combination is solved for its own load. On a linear plate that costs little, and on a nonlinear one nothing else is
right.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..checks.iteration import loose_warnings
from ..data.grid import Grid
from ..discretisation import Settings
from ..errors import AccuracyWarning, ConvergenceError, InputError, ShortOfMemory, WarningKind
from ..parallel.memory import LEAST_CHECKED_BYTES, require_memory
from ..parallel.partition import largest_block, process_grid
from ..problem.load_cases import LoadCases
from ..problem.plate import Plate
from ..problem.statement import Statement
from ..report import Report
from ..results.derived import stored_fields
from ..results.load_cases import enveloped, envelopes, first_largest
from ..results.solution import Solution

# Of two combinations whose largest |u| agree to this share, the first is shown. So the grid seldom decides.
SAME_DEFLECTION = 1e-4
VOLUMES_OF_A_SPLINE = 2  # its coefficients, and its values at the nodes


class Solved(NamedTuple):
    """A solution, and its warnings, which have not been issued."""

    solution: Solution
    warnings: list[AccuracyWarning]


def bytes_of_solution(statement: Statement, method: str, fields: Iterable[str], nodes: int) -> int:
    """Return what a rank with so many nodes keeps of each case."""
    if method != "spline":
        return 8 * nodes * len(stored_fields(statement, fields))
    volumes = VOLUMES_OF_A_SPLINE
    if statement.plate is not None and statement.plate.large_deflection:
        volumes += statement.box.ndim  # the displacements in the plane
    return 8 * nodes * volumes


def require_room_for_cases(statement: Statement, settings: Settings, fields: Iterable[str], grid: Grid) -> None:
    """Refuse a run whose solutions would not fit beside the set-up. Collective."""
    assert statement.load_cases is not None
    nodes = largest_block(grid.shape, process_grid(grid.shape, settings.comm.size, settings.processes))
    needed = len(statement.load_cases.right_hand_sides) * bytes_of_solution(statement, settings.method, fields, nodes)
    if needed >= LEAST_CHECKED_BYTES:
        require_memory(settings.comm, needed)


def solve_cases(plate: Plate, settings: Settings, solve: Callable[[Plate], Solved]) -> Solved:
    """Return the solution that holds all cases. `solve` takes the plate under one of them. Collective."""
    stated = plate.statement.load_cases
    assert stated is not None
    assert plate.statement.plate is not None
    is_nonlinear = plate.statement.plate.is_nonlinear

    solved = {}
    unsolved = {}
    for name in stated.right_hand_sides:
        settings.progress(stated.title(name))
        try:
            solved[name] = _with_own_warnings(solve(plate.case(name)), stated.is_combined(name))
        except (InputError, ConvergenceError) as error:
            # Wind alone may tip over a footing that stands in every combination. Bad data fail again in those.
            if is_nonlinear and stated.is_combined(name) and not isinstance(error, ShortOfMemory):
                unsolved[name] = str(error)
                continue
            error.args = (f"in {stated.title(name)}: {error}",)
            raise

    cases = {name: item.solution for name, item in solved.items()}
    whole = _holding(plate, stated, cases)
    if unsolved:
        whole.report["unsolved_cases"] = unsolved
    return Solved(whole, _named_warnings({name: item.warnings for name, item in solved.items()}))


def _with_own_warnings(solved: Solved, is_combined: bool) -> Solved:
    """Put a case's warnings into its report. A foundation may well pull under a case that never acts alone."""
    report = solved.solution.report
    found = [warning for warning in solved.warnings if not (is_combined and warning.kind == "foundation-pulls")]
    if not any(warning.kind == "loose-tolerance" for warning in found):
        found += loose_warnings(report["residual"])
    report["warnings"] = [str(warning) for warning in found]
    report["warning_kinds"] = [warning.kind for warning in found]
    return Solved(solved.solution, found)


def _named_warnings(by_case: Mapping[str, Sequence[AccuracyWarning]]) -> list[AccuracyWarning]:
    """Return each distinct warning once. Unless all cases have it, it names those that do."""
    cases_of: dict[tuple[str, WarningKind], list[str]] = {}
    for name, warnings in by_case.items():
        for warning in warnings:
            cases_of.setdefault((str(warning), warning.kind), []).append(name)
    found = []
    for (message, kind), names in cases_of.items():
        where = "" if set(names) == set(by_case) else f"under {', '.join(names)}: "
        found.append(AccuracyWarning(where + message, kind))
    return found


def _holding(plate: Plate, stated: LoadCases, cases: dict[str, Solution]) -> Solution:
    """Return the solution of the combination with the largest |u|, with all cases in it. Collective."""
    reports: Report = {
        "load_cases": {name: case.report for name, case in cases.items() if name not in stated.combinations},
        "combinations": {name: cases[name].report for name in stated.combinations},
    }
    deflections = {name: report["max_abs_u"] for name, report in enveloped(reports).items()}
    shown = cases[first_largest(deflections, SAME_DEFLECTION)]

    watch = shown.state.watch.joined([case.state.watch for case in cases.values()])
    state = replace(shown.state, watch=watch)
    report = shown.report | reports | envelopes(reports) | _totals([case.report for case in cases.values()])
    whole = Solution(plate, state, report | state.spent())
    whole.cases = cases
    return whole


def _totals(reports: Sequence[Report]) -> Report:
    """Return the work of all solves, and the worst of their errors."""
    totals: Report = {
        "iterations": sum(report["iterations"] for report in reports),
        "residual": max(report["residual"] for report in reports),
        "traffic": {key: sum(report["traffic"][key] for report in reports) for key in reports[0]["traffic"]},
    }
    if "newton_steps" in reports[0]:
        totals["newton_steps"] = sum(report["newton_steps"] for report in reports)
    if "load_steps" in reports[0]:
        totals["load_steps"] = sum(report["load_steps"] for report in reports)
    if "estimated_error" in reports[0]:
        totals["estimated_error"] = max(report["estimated_error"] for report in reports)
        totals["extrapolated"] = all(report["extrapolated"] for report in reports)
    return totals
