"""solve: one problem on one grid."""

from __future__ import annotations

import math
import time
from argparse import Namespace
from collections.abc import Mapping
from typing import Any

from mpi4py import MPI

from ..data.grid import describe_coordinate
from ..errors import ConvergenceError, InputError
from ..parallel.memory import gibibytes
from ..problem.equation import grid_of
from ..results.derived import expand
from ..solver.solver import solve
from .common import check_outputs, labelled, read_point, read_problem, say, sizes, solver_settings, write_report
from .progress import Progress


def run(arguments: Namespace, comm: MPI.Comm) -> None:
    problem = read_problem(arguments, comm)
    grid = grid_of(problem, arguments.grid or (None if arguments.accuracy is None else problem.grid or 16))
    fields = expand(problem.statement, arguments.fields or "u")
    fields += ["u"] * ("u" not in fields)  # a result file always has u
    points = [read_point(text, "--probe", problem.parameters) for text in arguments.probe or []]
    for point in points:
        problem.statement.require_point(point, "the probe")
    probed = list(dict.fromkeys(["u", "v", *fields])) if points else []
    check_outputs(arguments, comm, problem, 8 * math.prod(grid.shape) * len(fields))
    start = time.perf_counter() - arguments.started

    with Progress(comm.rank == 0) as progress:
        try:
            solution = solve(
                problem,
                arguments.grid,
                fields=fields + probed,
                accuracy=arguments.accuracy,
                **solver_settings(arguments, comm, progress),
            )
        except ConvergenceError as error:
            failure = {"grid": list(grid.intervals), "ranks": comm.size, "converged": False, "message": str(error)}
            write_report(arguments, comm, failure | {"iterations": error.iterations, "residual": error.residual})
            raise
        solution.state.watch.seconds["start"] = start
        solution.report["probes"] = [
            {"at": point, **{name: solution.at(*point, field=name) for name in probed}} for point in points
        ]
        written = None
        try:
            if arguments.output is not None:
                progress("writing")
                solution.write(arguments.output, fields)
                written = arguments.output
        except (OSError, InputError) as error:  # the summary and the report are still worth having
            unwritten = error
        solution.report |= solution.state.spent()
    say(comm, *summary(solution.report, written))
    write_report(arguments, comm, solution.report)
    if written != arguments.output:
        raise unwritten


def heading(report: Mapping[str, Any]) -> list[tuple[str, str]]:
    nodes = math.prod(n + 1 for n in report["grid"])
    detail = f"degree {report['degree']}" if "degree" in report else f"{report['closure']} closure"
    return [
        ("problem", f"{report['problem']}, {report['method']} method, {detail}"),
        ("grid", f"{sizes(report['grid'])} intervals, {nodes:,} nodes"),
        ("ranks", f"{report['ranks']}, process grid {sizes(report['processes'])}"),
    ]


def footing(report: Mapping[str, Any], output: str | None) -> list[tuple[str, str]]:
    phases = ("start", "setup", "sample", "solve", "check", "write", "total")
    return [
        (
            "seconds",
            ", ".join(f"{name} {report['seconds'][name]:.2f}" for name in phases if report["seconds"].get(name)),
        ),
        ("memory", f"{gibibytes(report['peak_memory_bytes'])} at the peak, over all ranks"),
        *([("output", output)] if output else []),
    ]


def summary(report: Mapping[str, Any], output: str | None) -> list[str]:
    def place(point: list[float]) -> str:
        return f"({', '.join(map(describe_coordinate, point))})"

    steps = f"{report['iterations']}, residual {report['residual']:.1e}, preconditioner {report['preconditioner']}"
    rows = [*heading(report), ("iterations", steps)]
    if "estimated_error" in report:
        rows.append(("estimate", f"the error is at most {report['estimated_error']:.1e} of max |u|"))
    if errors := [f"{report[f'error_{name}']:.3e} in {name}" for name in "uv" if f"error_{name}" in report]:
        rows.append(("max error", ", ".join(errors)))
    rows.append(("max |u|", f"{report['max_abs_u']:.10g} at {place(report['max_abs_at'])}"))
    for name, item in report["extremes"].items():
        if name not in ("u", "v"):
            ends = " to ".join(f"{item[key]:.6g} at {place(item[key + '_at'])}" for key in ("min", "max"))
            rows.append((name, ends + " (singular)" * item["singular"]))
    if "reactions" in report:
        held = report["reactions"]
        parts = {**held["edges"], "supports": sum(held["supports"]), "foundation": held["foundation"]}
        rows.append(("load", f"{report['total_load']:.10g} in all"))
        rows.append(
            ("reactions", ", ".join([f"{held['total']:.10g} in all", *(f"{k} {v:.6g}" for k, v in parts.items() if v)]))
        )
    for probe in report["probes"]:
        values = ", ".join(f"{name} = {value:.10g}" for name, value in probe.items() if name != "at")
        rows.append(("probe", f"{place(probe['at'])}: {values}"))
    return labelled(rows + footing(report, output))
