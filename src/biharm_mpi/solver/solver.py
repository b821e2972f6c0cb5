"""The solver: set-up once, then any number of right-hand sides."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

from ..checks.corners import disagreements
from ..checks.resolution import wave_warnings
from ..checks.theory import limits_of
from ..data.functions import sources
from ..data.grid import Array, Block, Grid, GridSize
from ..data.parser import number
from ..data.tables import Table
from ..discretisation import Discretisation
from ..errors import AccuracyWarning, InputError
from ..maps.map import Map
from ..parallel.memory import has_room
from ..parallel.partition import INT_MAX, node_block, process_grid
from ..problem.equation import Problem, grid_of
from ..problem.files import load_problem
from ..problem.inputs import Input
from ..problem.statement import recorded
from ..results.derived import stored_fields
from ..results.solution import Solution
from .accuracy import MOST_ALONG_AN_AXIS, first_grid, search
from .choice import choose_method
from .extrapolation import Extrapolated, closure_for_extrapolation
from .reporting import solution_of, theory_warnings, warn, warn_again


class Solver:
    """A problem, set up on a grid. Creating it, `solve` and `close` are collective over `comm`.

    `options` are PETSc options without their dash; those on the command line, under `prefix`, override them.
    `processes` is the process grid. `progress` is called on every rank with a few words on each step.
    `method` and the splines' `degree` follow the problem unless they are given.
    With `extrapolate` each solve removes its leading error, and estimates what is left.
    """

    def __init__(
        self,
        problem: Problem,
        grid: GridSize | None = None,
        *,
        comm: MPI.Comm | None = None,
        method: str | None = None,
        closure: str | None = None,
        options: Mapping[str, Any] | None = None,
        prefix: str = "",
        processes: str | Sequence[int] | None = None,
        progress: Callable[[str], None] | None = None,
        extrapolate: bool = False,
        degree: int | None = None,
    ) -> None:
        if extrapolate:
            closure = closure_for_extrapolation(closure)
        kind, self._settings = choose_method(
            problem,
            comm=comm,
            method=method,
            degree=degree,
            closure=closure,
            options=options,
            prefix=prefix,
            processes=processes,
            progress=progress,
        )
        self.problem, self.comm = problem, self._settings.comm
        self._settings.progress("setting up")
        arguments = problem.statement, grid_of(problem, grid), self._settings
        discretisation = Extrapolated(kind, *arguments) if extrapolate else kind(*arguments)
        self._discretisation: Discretisation | Extrapolated | None = discretisation
        self._sample = discretisation.sample
        try:
            with self._settings.watch.phase("sample"):
                self._disagreements = disagreements(problem.statement, self._sample)
                self._limits = limits_of(problem.statement, self._sample)
        except BaseException:
            self.close()
            raise

    @property
    def block(self) -> Block:
        """The node indices that this rank holds: a slice for each axis."""
        return self._sample.own

    @property
    def coordinates(self) -> tuple[Array, ...]:
        """x, y, z of this rank's block, shaped to broadcast."""
        return self._sample.grid.coordinates(self.block)

    @property
    def ksp(self) -> PETSc.KSP:
        """The outermost KSP. `ksp.getOperators()` gives the shell matrix and the Pmat."""
        return self._open().ksp

    def solve(
        self,
        f: Input | None = None,
        *,
        load: Input | None = None,
        fields: Sequence[str] = ("u", "v"),
        guess: Solution | None = None,
    ) -> Solution:
        """Solve with the problem's right-hand side, or with another `f`, or on a plate with another `load`.

        `fields` names what will be asked of the solution; leaving v out saves a transform and a volume.
        `guess` is a solution on any grid of the same box, from which the iteration starts.
        """
        discretisation, statement, settings = self._open(), self.problem.statement, self._settings
        data, replaced = statement.right_hand_side(f, load), recorded({"f": f, "load": load})
        if guess is not None and guess.problem.box != statement.box:
            raise InputError("a guess must be a solution on the same box")
        if guess is not None and guess.problem.statement.shape and not statement.shape:
            raise InputError("a guess must cover the whole box, and this one has an outline or holes")
        answer = discretisation.solve(data, stored_fields(statement, fields), guess.state.field if guess else None)
        changes = {"replaced": replaced} if replaced else {}
        solution = solution_of(self.problem, answer, settings, settings.watch.lap(), changes, fields)
        waves = wave_warnings(statement, self._sample.grid, data)
        corners = [
            AccuracyWarning(item.message, kind="mismatched-data")
            for item in self._disagreements
            if item.matters(solution.report["max_abs_u"])
        ]
        theory = theory_warnings(self._limits, answer, solution.report)
        warn(solution, [*statement.read.warnings, *answer.warnings, *waves, *corners, *theory], settings)
        return solution

    def _open(self) -> Discretisation | Extrapolated:
        if self._discretisation is None:
            raise InputError("this solver has been closed")
        return self._discretisation

    def close(self) -> None:
        """Free PETSc's objects and the work arrays. Solutions stay valid."""
        discretisation, self._discretisation = self._discretisation, None
        if discretisation is not None:
            discretisation.close()

    def __enter__(self) -> Solver:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def solve(
    problem: Problem | str | os.PathLike[str],
    grid: GridSize | None = None,
    *,
    fields: Sequence[str] = ("u", "v"),
    accuracy: float | None = None,
    **settings: Any,
) -> Solution:
    """Solve a problem, a built-in case or a problem file once. The other keywords are those of `Solver`. Collective.

    With `accuracy` the grid is chosen so that the error is at most that share of the largest |u|; `grid` is then
    where the search starts.
    """
    problem = problem if isinstance(problem, Problem) else load_problem(problem)
    if accuracy is None:
        with Solver(problem, grid, **settings) as solver:
            return solver.solve(fields=fields)
    tolerance, statement = number(accuracy, "accuracy"), problem.statement
    if not 0 < tolerance < 1:
        raise InputError(f"the accuracy is a share of the largest |u|, between 0 and 1, such as 1e-6; got {accuracy}")
    settings.pop("extrapolate", None)
    kind, chosen = choose_method(problem, **settings)

    def attempt(grid: Grid) -> Solution:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)
            high = (
                kind.resolve_defaults(statement, start, chosen).degree
                if math.prod(grid.shape) < 10**5
                else chosen.degree
            )
            return solve(problem, grid.intervals, fields=fields, extrapolate=True, **settings | {"degree": high})

    def fits(grid: Grid) -> bool:
        small = max(grid.intervals) < MOST_ALONG_AN_AXIS and math.prod(grid.shape) < INT_MAX * chosen.comm.size
        return small and has_room(chosen.comm, int(1.5 * kind.memory(statement, grid, chosen)))

    leaves = [leaf for data in statement.all_data() for leaf in sources(data)]
    fixed = any(
        isinstance(leaf, Table) or (isinstance(leaf, Map) and leaf.placement_error is not None) for leaf in leaves
    )
    start = grid_of(problem, grid) if fixed or grid is not None else first_grid(problem, chosen.comm.size)
    if grid is None and not fixed and statement.read.maps and problem.grid:  # a coarser grid would miss their detail
        start = statement.grid([max(a, 8 * -(-b // 8)) for a, b in zip(start.intervals, problem.grid, strict=True)])
    solution, reason = search(attempt, fits, start, tolerance, fixed)
    report = solution.report
    report |= solution.state.spent()
    issued = map(AccuracyWarning, report["warnings"], report["warning_kinds"])
    doubts = [warning for warning in issued if warning.kind != "not-extrapolated"]
    if reason is not None:
        doubts.append(
            AccuracyWarning(
                f"the accuracy {tolerance:g} is out of reach: {reason}. This answer's error is estimated at "
                f"{report['estimated_error']:.1e}",
                kind="accuracy-not-reached",
            )
        )
    warn_again(solution, doubts)
    return solution


def local_block(
    shape: Sequence[int], comm: MPI.Comm | None = None, processes: str | Sequence[int] | None = None
) -> Block:
    """The node indices that a `Solver` gives this rank, where the whole array of nodes has this shape."""
    comm = MPI.COMM_WORLD if comm is None else comm
    return node_block(shape, process_grid(shape, comm.size, processes), comm.rank)
