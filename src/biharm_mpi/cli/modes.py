"""The command `modes`: the lowest vibration modes, or buckling loads."""

from __future__ import annotations

import math
import time
from argparse import Namespace

from mpi4py import MPI

from ..errors import ConvergenceError
from ..problem.equation import grid_of
from ..results.output import write_result
from ..studies.eigenmodes import modes
from .inputs import read_problem, solver_settings
from .outputs import check_outputs, write_failure_report, write_report
from .printing import say_labelled
from .progress import Progress
from .summary import modes_summary

# The check of disk space counts no more modes than this, so that an absurd --count is not reported as a full disk.
MOST_MODES_IN_DISK_CHECK = 1000


def run(arguments: Namespace, comm: MPI.Comm) -> None:
    """Find the modes, write them to one file, and print their eigenvalues. Collective."""
    problem = read_problem(arguments, comm)
    grid = grid_of(problem, arguments.grid)
    field_count = min(arguments.count, MOST_MODES_IN_DISK_CHECK) + 1  # The file has the first mode again, as u.
    check_outputs(arguments, comm, problem, value_count=math.prod(grid.shape) * field_count)
    start_seconds = time.perf_counter() - arguments.started

    with Progress(comm.rank == 0) as progress:
        settings = solver_settings(arguments, comm, progress)
        try:
            solutions = modes(problem, grid.intervals, count=arguments.count, buckling=arguments.buckling, **settings)
        except ConvergenceError as error:
            write_failure_report(arguments, comm, error, grid.intervals)
            raise
        # The first mode's report stands for the whole run, without the entry that is about that mode alone.
        state = solutions[0].state
        report = solutions[0].report
        del report["eigenvalue"]
        state.watch.seconds["start"] = start_seconds
        if arguments.output is not None:
            fields = {"u": state.u}
            for number, solution in enumerate(solutions, start=1):
                fields[f"mode_{number}"] = solution.state.u
            write_result(arguments.output, state, fields, report)
        report.update(state.spent())

    say_labelled(comm, modes_summary(report, arguments.buckling, arguments.output))
    write_report(arguments, comm, report)
