"""The files that a command writes: checking them before the work, and writing the report after it.

Importing this module starts PETSc, so `cases` and `plot` do without it.
"""

from __future__ import annotations

import json
import math
import os
from argparse import Namespace
from collections.abc import Mapping, Sequence

from mpi4py import MPI

from ..errors import ConvergenceError, InputError
from ..parallel.collective import on_root
from ..problem.equation import Problem
from ..report import FailureReport, Report
from ..results.export import is_vtkhdf, least_file_size, require_format
from ..results.safe_files import final_path, require_shared, require_writable, write_safely
from ..results.series import Series

FILE_OPTIONS = ("output", "report", "csv", "plot", "history")


def check_outputs(arguments: Namespace, comm: MPI.Comm, problem: Problem, value_count: int = 0) -> None:
    """Refuse an output that cannot be written, or that would replace an input or another output. Collective.

    `value_count` is the number of values that the file of --output will hold.
    """
    on_root(comm, lambda: _check_files(arguments, problem, value_count))
    output = getattr(arguments, "output", None)
    if output is not None and is_vtkhdf(output):  # Rank 0 writes all other formats alone.
        require_shared(comm, output)


def _check_files(arguments: Namespace, problem: Problem, value_count: int) -> None:
    inputs = [arguments.problem, *problem.statement.read.files]
    roles = {final_path(path): "an input of this run" for path in inputs}
    output = getattr(arguments, "output", None)
    has_frames = output is not None and problem.statement.time is not None
    for option in FILE_OPTIONS:
        path = getattr(arguments, option, None)  # No command has all of these options.
        if path is None or (option == "report" and _is_stream(path)):
            continue
        target = final_path(path)
        if target in roles:
            raise InputError(f"--{option} {path} would replace {roles[target]}")
        if has_frames and option != "output" and Series(arguments.output).owns(path):
            raise InputError(f"--{option} {path} would replace a frame of --output, or their list")
        roles[target] = f"the file of --{option}"
        if option == "output":
            require_format(path, problem.box.ndim)
            require_writable(path, least_file_size(path, value_count))
        else:
            require_writable(path)


def _is_stream(path: str) -> bool:
    """Return whether this is a pipe or a device, such as /dev/stdout, which is written to and not replaced."""
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def write_report(arguments: Namespace, comm: MPI.Comm, report: Mapping[str, object]) -> None:
    """Write a `Report`, or the summary of a study, as JSON to the file of --report if there is one. Collective."""
    if arguments.report is not None:
        on_root(comm, lambda: _write_json(arguments.report, report))


def write_failure_report(
    arguments: Namespace, comm: MPI.Comm, error: ConvergenceError, intervals: Sequence[int], last: Report | None = None
) -> None:
    """Write the report of a run that failed on this grid, so that no earlier report passes for its own. Collective.

    `last` is the report of the last good state of a run in time.
    """
    has_residual = error.residual is not None and math.isfinite(error.residual)  # JSON has no NaN.
    report = FailureReport(
        grid=list(intervals),
        ranks=comm.size,
        converged=False,
        message=str(error),
        iterations=error.iterations,
        residual=error.residual if has_residual else None,
    )
    if last is not None:
        report["time"] = last["time"]
        report["history"] = last["history"]
    write_report(arguments, comm, report)


def _write_json(path: str, content: Mapping[str, object]) -> None:
    text = json.dumps(content, indent=2) + "\n"
    if _is_stream(path):
        with open(path, "w") as stream:
            stream.write(text)
    else:
        write_safely(path, lambda temporary: temporary.write_text(text))
