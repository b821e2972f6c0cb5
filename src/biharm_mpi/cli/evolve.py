"""The command `solve` for a problem in time: frames and history as the run goes, and a summary however it ends."""

from __future__ import annotations

import time
from argparse import Namespace
from collections.abc import Sequence
from functools import partial

from mpi4py import MPI

from ..errors import ConvergenceError
from ..parallel.collective import on_root
from ..problem.equation import Problem, grid_of
from ..results.export import holds_report
from ..results.solution import Solution
from ..results.termination import STOPPED, on_stop_signals
from ..solver.evolution import Run, refuse_refinement, require_output
from ..solver.frames import Frames
from .history import HistoryFile
from .inputs import solver_settings
from .outputs import write_failure_report, write_report
from .printing import say_labelled
from .progress import Progress
from .summary import solve_summary


def run_in_time(
    arguments: Namespace, comm: MPI.Comm, problem: Problem, fields: Sequence[str], probes: Sequence[Sequence[float]]
) -> None:
    """Run to the end, to a signal or to a failure, and print the summary of the last state. Collective."""
    refuse_refinement(arguments.accuracy, arguments.extrapolate)
    grid = grid_of(problem, arguments.grid)
    frames = _open_frames(arguments, comm, problem, fields)
    resume = None if frames is None else frames.checkpoint
    if resume is not None:
        say_labelled(comm, [("restart", f"from t = {resume.time:.10g}")])
    history = None if arguments.history is None else HistoryFile(arguments.history)
    start_seconds = time.perf_counter() - arguments.started

    def summarise(solution: Solution, ending: str | None) -> None:
        solution.state.watch.seconds["start"] = start_seconds
        solution.report.update(solution.state.spent())
        lines = solve_summary(solution.report, None if frames is None else frames.describe())
        say_labelled(comm, lines if ending is None else [*lines, ("stopped", ending)])

    last = None
    try:
        with Progress(comm.rank == 0) as progress:
            keywords = solver_settings(arguments, comm, progress)
            run = Run(problem, arguments.grid, fields=fields, probes=probes, resume=resume, **keywords)
            with run, on_stop_signals(run.request_stop):
                for last in run.solutions(frames):
                    if history is not None:
                        on_root(comm, partial(history.update, last.report["history"]))
    except ConvergenceError as error:
        if last is not None:
            summarise(last, "by the error below; this is the last good state")
        write_failure_report(arguments, comm, error, grid.intervals, None if last is None else last.report)
        raise

    assert last is not None
    summarise(last, _stop_message(arguments) if run.has_stopped else None)
    write_report(arguments, comm, last.report)
    if run.has_stopped:
        raise SystemExit(STOPPED)


def _open_frames(arguments: Namespace, comm: MPI.Comm, problem: Problem, fields: Sequence[str]) -> Frames | None:
    require_output(arguments.output, arguments.restart, arguments.overwrite)
    if arguments.output is None:
        return None
    grid = grid_of(problem, arguments.grid)
    return Frames(
        arguments.output,
        problem.statement,
        grid,
        fields,
        comm,
        restart=arguments.restart,
        overwrite=arguments.overwrite,
    )


def _stop_message(arguments: Namespace) -> str:
    if arguments.output is None or not holds_report(arguments.output):
        return "by a signal, with no frame to restart from"
    return "by a signal; --restart goes on from here"
