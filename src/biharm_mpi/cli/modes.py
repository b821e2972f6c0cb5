"""modes: the lowest vibration modes, or buckling loads."""

from __future__ import annotations

import math
import time
from argparse import Namespace

from mpi4py import MPI

from ..problem.equation import grid_of
from ..studies.eigenmodes import modes
from .common import check_outputs, labelled, read_problem, say, solver_settings, write_report
from .progress import Progress
from .solve import footing, heading


def run(arguments: Namespace, comm: MPI.Comm) -> None:
    problem = read_problem(arguments, comm)
    grid = grid_of(problem, arguments.grid)
    check_outputs(arguments, comm, problem, 8 * math.prod(grid.shape) * (min(arguments.count, 1000) + 1))
    start = time.perf_counter() - arguments.started
    with Progress(comm.rank == 0) as progress:
        settings = solver_settings(arguments, comm, progress)
        shapes = modes(problem, grid.intervals, count=arguments.count, buckling=arguments.buckling, **settings)
        first = shapes[0]
        first.state.watch.seconds["start"] = start
        del first.report["eigenvalue"]
        if arguments.output is not None:
            fields = {f"mode_{index}": shape.state.u for index, shape in enumerate(shapes, start=1)}
            first.state.write(arguments.output, {"u": first.state.u, **fields}, first.report)
        first.report |= first.state.spent()
    kind = "load" if arguments.buckling else "mode"
    values = [(f"{kind} {index}", f"{value:.10g}") for index, value in enumerate(first.report["eigenvalues"], start=1)]
    if "frequencies" in first.report:
        values = [
            (label, f"{text}, frequency {f:.8g}")
            for (label, text), f in zip(values, first.report["frequencies"], strict=True)
        ]
    say(comm, *labelled(heading(first.report) + values + footing(first.report, arguments.output)))
    write_report(arguments, comm, first.report)
