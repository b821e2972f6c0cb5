"""The controller of a run in time. It drives the stepper, and makes a solution at each time that is saved."""

from __future__ import annotations

import copy
import os
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from time import monotonic
from typing import Any, Unpack

import numpy as np
from mpi4py import MPI

from ..data.functions import Data
from ..data.grid import Array, GridSize
from ..data.pulses import sudden_times
from ..errors import AccuracyWarning, InputError
from ..krylov.iteration import Outcome
from ..krylov.stepping import Span, StepFailure, Stepper
from ..parallel.collective import largest
from ..parallel.means import mean_of
from ..parallel.measures import at_nodes
from ..problem.equation import Problem, grid_of
from ..problem.files import load_problem
from ..report import HistoryEntry
from ..results.derived import expand, stored_fields
from ..results.solution import Solution
from ..results.termination import STOPPED, on_stop_signals
from .choice import SolverKeywords, choose_evolution
from .doubts import Doubts
from .frames import Frames
from .pace import Pace
from .reporting import solution_of
from .restart import Checkpoint
from .start import initial_values

# Data that change in time are looked at so often at least, since a long step could pass over a pulse in them.
LEAST_STEPS_IF_FORCED = 100
STEPS_BETWEEN_CHECKS = 100  # of the resolution and the energy; a check costs about as much as one step


class Run:
    """A problem in time, set up on a grid. Every method but `request_stop` is collective.

    With `resume` that state takes the place of the start. The keywords are those of `Solver`.
    """

    def __init__(
        self,
        problem: Problem,
        grid: GridSize | None = None,
        *,
        fields: Sequence[str] = ("u", "v"),
        probes: Sequence[Sequence[float]] = (),
        resume: Checkpoint | None = None,
        **keywords: Unpack[SolverKeywords],
    ) -> None:
        statement = problem.statement
        kind, self._settings = choose_evolution(problem, **keywords)
        assert statement.time is not None
        self._problem = problem
        self._timeline = statement.time
        self._fields = expand(statement, fields)
        self._probes = [[float(value) for value in np.atleast_1d(point)] for point in probes]
        for point in self._probes:
            statement.require_point(point, "the probe")
        self._resume = resume
        self._earlier = resume or Checkpoint(0.0, self._timeline.initial)
        self._history = list(self._earlier.history)
        self._issued: list[AccuracyWarning] = []
        self._is_stop_requested = False
        self.has_stopped = False
        """Whether the run has ended before its end, on request."""

        self._settings.progress("setting up")
        with ExitStack() as cleanup, self._settings.watch.phase("setup"):
            self._equation = kind(statement, grid_of(problem, grid), self._settings)
            cleanup.callback(self._equation.close)
            self._stepper = self._start_stepper()
            cleanup.callback(self._stepper.close)
            dissipates = statement.phase_field is not None
            self._doubts = Doubts(self._equation, dissipates, has_fixed_steps=not self._stepper.is_adaptive)
            self._cleanup = cleanup.pop_all()
        for entry in self._history[:1] + self._history[-1:]:  # A rise counts against all that the energy has fallen.
            self._doubts.check_energy(entry["time"], entry.get("energy"))
        self._pace = Pace(self._earlier.time, self._timeline.end)
        self._started = monotonic()

    def _start_stepper(self) -> Stepper:
        timeline, resume, sample = self._timeline, self._resume, self._equation.sample
        span = Span(0.0, timeline.end, timeline.tolerance)
        if forcing := self._problem.statement.forcing:
            longest_step = timeline.end / LEAST_STEPS_IF_FORCED
            span = span._replace(longest_step=longest_step, landmarks=sudden_times(forcing, timeline.end, longest_step))
        if resume is None:
            u = initial_values(timeline, sample)
        else:
            u = sample(resume.u, sample.own)
            span = span._replace(start=resume.time, first_step=resume.step_size)
            if resume.time == timeline.end:  # No step is left to take, but a stepper needs a span to measure by.
                span = span._replace(end=2 * timeline.end)
        x = self._equation.start(span.start, u)
        del u  # the stepper's vectors take its room
        return Stepper(self._settings.comm, self._settings.options.fresh(), self._equation, x, span)

    def request_stop(self) -> None:
        """Let the run end after the present step, and yield that state. A signal handler on one rank may call it."""
        self._is_stop_requested = True

    def _must_stop(self) -> bool:
        """Return whether any rank has been asked to stop."""
        return bool(largest(self._settings.comm, self._is_stop_requested))

    def solutions(self, frames: Frames | None = None) -> Iterator[Solution]:
        """Yield the solution at the start and at each later time that is saved, once it is written to any `frames`.

        If the run fails, its last good state is yielded too, and then `StepFailure` is raised.
        """
        for time in self._times_reached():
            solution = self.solution_at(time)
            if frames is not None:
                self._settings.progress(f"{self._pace_in_words()}; writing t = {time:.6g}")
                frames.write(solution)
            yield solution
        if self._stepper.steps and not self.has_stopped:
            for name in self._settings.options.unused():
                warnings.warn(f"PETSc did not use the option {name!r}; is it misspelt?", stacklevel=3)

    def _times_reached(self) -> Iterator[float]:
        """Step on, and yield each time to save while the last step holds it."""
        stepper = self._stepper
        reached = self._earlier.time
        yield reached
        for time in self._timeline.saved:
            if time <= reached:
                continue
            if self._must_stop():  # What has just been saved is less than a step old, and time may be short.
                self.has_stopped = True
                return
            try:
                self._advance(time)
            except StepFailure:
                if stepper.time > reached:
                    yield stepper.time
                raise
            if stepper.time < time:
                self.has_stopped = True
                if stepper.time > reached:
                    yield stepper.time
                return
            yield time
            reached = time

    def _advance(self, time: float) -> None:
        """Step until the last step holds `time`, or until any rank has been asked to stop."""
        stepper, settings = self._stepper, self._settings
        limit = self._timeline.end if stepper.interpolates else time
        with settings.watch.phase("solve"):
            while stepper.time < time and not self._must_stop():
                stepper.step(limit)
                settings.progress(self._pace_in_words())
                if stepper.steps % STEPS_BETWEEN_CHECKS == 0 and stepper.time < time:
                    answer = self._equation.answer(stepper.time, stepper.x, ["u"])
                    self._check(stepper.time, stepper.x, answer.fields["u"])

    def _pace_in_words(self) -> str:
        stepper = self._stepper
        steps = self._earlier.steps + stepper.steps
        return self._pace.describe(monotonic() - self._started, stepper.time, steps, stepper.step_size)

    def _check(self, time: float, x: Array, u: Data) -> float | None:
        """Look for reasons to doubt a state, and return its energy if it has one."""
        energy = self._equation.energy(time, x)
        self._doubts.check_energy(time, energy)
        if self._problem.statement.flow is not None:  # whose answer has looked for waves in the vorticity instead
            return energy
        nodal = at_nodes(self._equation.sample, u)
        if self._stepper.steps:
            self._doubts.check_pattern(time, nodal, self._stepper.allowed_error)
        else:  # The state of a restart has been checked before, when the error of its step was known.
            self._doubts.note_start(nodal)
        return energy

    def solution_at(self, time: float) -> Solution:
        """Return the solution at a time within the last step, add it to the history, and issue any new warnings."""
        stepper, settings, statement = self._stepper, self._settings, self._problem.statement
        probed = list(dict.fromkeys(["u", "v", *self._fields])) if self._probes else []
        with settings.watch.phase("check"):
            x = stepper.state_at(time)
            answer = self._equation.answer(time, x, stored_fields(statement, self._fields + probed))
            energy = self._check(time, x, answer.fields["u"])
        if time == 0 and self._timeline.noise:  # Noise has no values between the nodes, and an interpolant overshoots.
            answer.has_nodal_extremes = True
        earlier = self._earlier
        answer.outcome = Outcome(earlier.iterations + stepper.iterations)
        answer.options |= stepper.record()
        answer.report["time"] = time
        answer.report["end"] = self._timeline.end
        answer.report["steps"] = earlier.steps + stepper.steps
        answer.report["rejected_steps"] = earlier.rejected_steps + stepper.rejected_steps
        answer.report["step_size"] = stepper.step_size
        answer.report["scheme"] = stepper.scheme

        solution = solution_of(self._problem_at(time), answer, settings, settings.watch, {}, self._fields)
        solution.problem = self._problem
        solution.report["probes"] = [_probe(solution, point, probed) for point in self._probes]
        if not self._history or self._history[-1]["time"] < time:
            self._history.append(_history_entry(solution, energy))
        solution.report["history"] = list(self._history)
        self._warn(solution, [*statement.read.warnings, *answer.warnings, *self._doubts.found])
        return solution

    def _problem_at(self, time: float) -> Problem:
        """Return the problem with its exact solution at a time, against which the error is measured."""
        problem = copy.copy(self._problem)
        if problem.statement.exact is not None:
            problem.statement = replace(problem.statement, exact=problem.statement.exact.at(time))
        return problem

    def _warn(self, solution: Solution, found: Sequence[AccuracyWarning]) -> None:
        """Put all warnings so far in the report, and issue those that are new. A restart repeats no kind of warning."""
        known_kinds = {warning.kind for warning in self._earlier.warnings}
        found = [*self._earlier.warnings, *(warning for warning in found if warning.kind not in known_kinds)]
        solution.report["warnings"] = [str(warning) for warning in found]
        solution.report["warning_kinds"] = [warning.kind for warning in found]
        for warning in found:
            if warning not in self._issued:
                self._issued.append(warning)
                warnings.warn(AccuracyWarning(str(warning), warning.kind), stacklevel=6)

    def close(self) -> None:
        """Free PETSc's objects. Solutions stay valid."""
        self._cleanup.close()

    def __enter__(self) -> Run:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _probe(solution: Solution, point: list[float], fields: Sequence[str]) -> dict[str, Any]:
    return {"at": point, **{name: solution.at(*point, field=name) for name in fields}}


def _history_entry(solution: Solution, energy: float | None) -> HistoryEntry:
    """Return the entry of the history for a solution. Collective."""
    report = solution.report
    extremes = report["extremes"]["u"]
    mean = mean_of(solution.state.u)
    entry = HistoryEntry(
        time=report["time"], mean=mean, min=extremes["min"], max=extremes["max"], probes=report["probes"]
    )
    if energy is not None:
        entry["energy"] = energy
    return entry


def evolve(
    problem: Problem | str | os.PathLike[str],
    grid: GridSize | None = None,
    *,
    fields: Sequence[str] = ("u", "v"),
    probes: Sequence[Sequence[float]] = (),
    output: str | os.PathLike[str] | None = None,
    restart: bool = False,
    overwrite: bool = False,
    comm: MPI.Comm | None = None,
    closure: str | None = None,
    options: Mapping[str, Any] | None = None,
    prefix: str = "",
    processes: str | Sequence[int] | None = None,
    progress: Callable[[str], None] | None = None,
) -> Iterator[Solution]:
    """Run a problem in time, and yield its solution at each time that is saved. Collective.

    The run goes on only as far as it is asked to, so a loop may leave it at any time, on all ranks together.

    Parameters
    ----------
    problem
        A problem that has a `Time`, the name of a built-in case, or the path of a problem file.
    grid
        The number of intervals: one number for all axes, or one for each. The default is the problem's own grid.
    fields
        The fields that will be asked of the solutions. Leaving v out saves a transform and a volume.
    probes
        Points at which the report and its history record u, v and the `fields`.
    output
        A name such as "run.vtkhdf". The `fields` of each solution are then written before it is yielded, to the frames
        "run.0000.vtkhdf", "run.0001.vtkhdf", and so on. The ending chooses the format, as in `Solution.write`.
    restart
        Whether to go on from the last whole frame of `output`, if there is one. That state is yielded first.
    overwrite
        Whether to delete the frames of an earlier run. Without this or `restart`, such frames are an error.
    comm
        The communicator. The default is `MPI.COMM_WORLD`.
    closure
        The compact scheme's formula at clamped faces, "high" or "paper". The default is the problem's own.
    options
        PETSc options without their dash, such as `{"ts_type": "arkimex"}`. Those on the command line override them.
    prefix
        A prefix for this run's PETSc options.
    processes
        The process grid, such as "8x4" or `(8, 4)`. The default is the most nearly square one.
    progress
        A function that is called on every rank with a few words after each step.

    Yields
    ------
    Solution
        The start, each saved time, and the end. The report has `time`, `steps`, `rejected_steps`, and the `history`
        so far. A solution stays valid as the run goes on.

    Raises
    ------
    InputError
        If the problem, the grid or an option cannot be used, if the run would not fit in memory, or if the frames to
        restart from are of a different problem.
    ConvergenceError
        If the solution blows up, or no step can be taken. The last good state is yielded first.
    SystemExit
        If the run has an `output`, and SIGTERM or SIGUSR1 reaches any rank. The present state is written and yielded
        first. The exit status is 143.

    Warns
    -----
    AccuracyWarning
        If the grid does not resolve the solution, or if the free energy of a phase field rises.

    Examples
    --------
    >>> time = Time(initial="sin(x)", end=2, every=1, tolerance=1e-6)
    >>> problem = Problem(Box(x=(0, np.pi)), boundary="navier", time=time)
    >>> for solution in evolve(problem, 32):
    ...     print(solution.report["time"], round(solution.at(np.pi / 2), 3))
    0.0 1.0
    1.0 0.368
    2.0 0.135

    A run that writes frames can go on later, to a later end.

    >>> for end in (2, 3):
    ...     problem = Problem(Box(x=(0, np.pi)), boundary="navier", time=Time(initial="sin(x)", end=end, every=1))
    ...     print([solution.report["time"] for solution in evolve(problem, 32, output="decay.vtkhdf", restart=True)])
    [0.0, 1.0, 2.0]
    [2.0, 3.0]
    """
    stated = problem if isinstance(problem, Problem) else load_problem(problem)
    if stated.statement.time is None:
        raise InputError("evolve needs a problem in time: give it time=Time(...), or call solve")
    keywords = SolverKeywords(
        comm=comm, closure=closure, options=options, prefix=prefix, processes=processes, progress=progress
    )

    require_output(output, restart, overwrite)

    def solutions() -> Iterator[Solution]:
        """Run lazily, so that the checks above are made at the call."""
        frames = None
        if output is not None:
            ranks = MPI.COMM_WORLD if comm is None else comm
            nodes = grid_of(stated, grid)
            frames = Frames(output, stated.statement, nodes, fields, ranks, restart=restart, overwrite=overwrite)
        resume = None if frames is None else frames.checkpoint
        run = Run(stated, grid, fields=fields, probes=probes, resume=resume, **keywords)
        with run, nullcontext() if frames is None else on_stop_signals(run.request_stop):
            yield from run.solutions(frames)
        if run.has_stopped:  # A loop that merely ended would pass for a finished run.
            raise SystemExit(STOPPED)

    return solutions()


def require_output(output: object, restart: bool, overwrite: bool) -> None:
    """Refuse what concerns the frames of a run that writes none."""
    if output is None and (restart or overwrite):
        raise InputError("restart and overwrite need an output, which names the frames")


def refuse_refinement(accuracy: float | None, extrapolate: bool) -> None:
    """Refuse the ways to a smaller error that only a steady problem has."""
    if accuracy is not None or extrapolate:
        raise InputError(
            "a problem in time takes no accuracy and no extrapolation; lower time.tolerance, and compare two grids"
        )


def last_solution(run: Run) -> Solution:
    """Take a run to its end, close it, and return its last solution. Collective."""
    with run:
        return deque(run.solutions(), maxlen=1)[0]
