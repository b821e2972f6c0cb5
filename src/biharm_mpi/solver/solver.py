"""The solver: set-up once, then any number of right-hand sides."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

from ..checks.corners import disagreements
from ..checks.cutoff import cut_off_warnings
from ..checks.modelling import opening_warnings, pull_warnings
from ..checks.narrow import missed_load_warnings, narrow_load_warnings
from ..checks.resolution import wave_warnings
from ..checks.theory import limits_of
from ..data.functions import Data
from ..data.grid import AXES, Array, Block, Grid, GridSize
from ..discretisation import Answer, Discretisation
from ..errors import AccuracyWarning, InputError
from ..parallel.measures import at_nodes, max_norm
from ..parallel.partition import node_block, process_grid
from ..problem.equation import Problem, grid_of
from ..problem.files import load_problem
from ..problem.inputs import Input
from ..problem.loads import POINT_MOMENT_NEEDS_SPLINES, has_point_moment
from ..problem.plate import Plate
from ..problem.statement import recorded
from ..results.derived import stored_fields
from ..results.solution import Solution
from .accuracy import FIRST_INTERVALS, AccuracySearch
from .choice import SolverKeywords, choose_method
from .evolution import Run, last_solution, refuse_refinement
from .extrapolation import Extrapolated, closure_for_extrapolation
from .load_cases import Solved, require_room_for_cases, solve_cases
from .reporting import solution_of, theory_warnings, warn


class Solver:
    """A problem, set up on a grid for any number of right-hand sides.

    The coefficients and the boundary data are sampled, and the preconditioner is built, once. Creating a solver is
    collective. Use it in a `with` statement, or call `close`.

    Parameters
    ----------
    problem
        A steady `Problem`, `Plate` or `Flow`. It is kept as an attribute, and so is the communicator.
    grid
        The number of intervals: one number for all axes, or one for each. The default is the problem's own grid.
    comm
        The communicator. The default is `MPI.COMM_WORLD`.
    method
        "fast" or "reference" for the compact scheme, or "spline". By default the problem decides.
    degree
        The degree of the splines. Giving it chooses them. By default it follows the grid and the data.
    closure
        The compact scheme's formula at clamped faces, "high" or "paper". The default is the problem's own.
    options
        PETSc options without their dash, such as `{"ksp_type": "bcgs"}`. Those on the command line override them.
    prefix
        A prefix for this solver's PETSc options, such as "plate_".
    processes
        The process grid, such as "8x4" or `(8, 4)`. The default is the most nearly square one.
    progress
        A function that is called on every rank with a few words on each step.
    extrapolate
        Whether each solve removes its leading error with the help of coarser grids, and estimates what is left.

    Raises
    ------
    InputError
        If the problem, the grid or an option cannot be used, or if the run would not fit in memory.
    ConvergenceError
        If an iteration does not reach its tolerance.
    SingularError
        If the problem has no unique solution.

    Examples
    --------
    >>> plate = Plate(Box(x=(0, 1), y=(0, 1)), rigidity=1, boundary="navier")
    >>> with Solver(plate, grid=32) as solver:
    ...     deflections = [solver.solve(load=q).at(0.5, 0.5) for q in (1, 2)]
    >>> print(np.round(deflections, 5))
    [0.00406 0.00812]
    """

    def __init__(
        self,
        problem: Problem,
        grid: GridSize | None = None,
        *,
        comm: MPI.Comm | None = None,
        method: str | None = None,
        degree: int | None = None,
        closure: str | None = None,
        options: Mapping[str, Any] | None = None,
        prefix: str = "",
        processes: str | Sequence[int] | None = None,
        progress: Callable[[str], None] | None = None,
        extrapolate: bool = False,
    ) -> None:
        if extrapolate:
            closure = closure_for_extrapolation(closure)
        nodes = grid_of(problem, grid)
        kind, self._settings = choose_method(
            problem,
            grid=nodes,
            comm=comm,
            method=method,
            degree=degree,
            closure=closure,
            options=options,
            prefix=prefix,
            processes=processes,
            progress=progress,
        )
        self.problem = problem
        self.comm = self._settings.comm
        self._settings.progress("setting up")
        self._discretisation: Discretisation | Extrapolated | None
        plane = problem.statement.plane
        with plane.in_messages():
            if extrapolate:
                self._discretisation = Extrapolated(kind, problem.statement, nodes, self._settings)
            else:
                self._discretisation = kind(problem.statement, nodes, self._settings)
        self._sample = self._discretisation.sample
        try:
            with self._settings.watch.phase("sample"), plane.in_messages():
                self._disagreements = disagreements(problem.statement, self._sample)
                self._limits = limits_of(problem.statement, self._sample)
                self._opening_warnings = opening_warnings(problem.statement, self._sample)
        except BaseException:
            self.close()
            raise

    @property
    def block(self) -> Block:
        """The indices of the nodes that this rank holds, as a slice for each axis. Not collective."""
        return self._sample.own

    @property
    def coordinates(self) -> tuple[Array, ...]:
        """The x, y and z of this rank's nodes, shaped to broadcast. Not collective."""
        return self.problem.statement.plane.stated_lines(self._sample.grid.coordinates(self.block))

    @property
    def ksp(self) -> PETSc.KSP:
        """The outermost KSP, whose `getOperators()` gives the shell matrix and the Pmat. Not collective."""
        return self._open().ksp

    def solve(
        self,
        f: Input | None = None,
        *,
        load: Input | None = None,
        fields: Sequence[str] = ("u", "v"),
        guess: Solution | None = None,
    ) -> Solution:
        """Solve with the problem's own right-hand side, or with another one. Collective.

        A plate with load cases is solved for each of them and for each combination, which the solution has as `cases`.

        Parameters
        ----------
        f
            Any datum, in the place of the problem's f.
        load
            On a plate, any load in the place of the plate's `load`, with its point, line and patch loads and its point
            moments. All else stays on the plate: its own weight, its temperature difference, its tension, and the
            data of its edges. So the sum of two such solutions counts those twice; use `load_cases` to add
            loads. No load case acts beside such a load.
        fields
            The fields that will be asked of the solution. Leaving v out saves a transform and a volume.
        guess
            A solution on any grid of the same box, from which the compact scheme's iteration starts.

        Returns
        -------
        Solution
            It stays valid after further solves, and after the solver is closed.

        Raises
        ------
        InputError
            If the data, a field or the guess cannot be used, or if the solver has been closed.
        ConvergenceError
            If the iteration does not reach its tolerance.

        Examples
        --------
        >>> with Solver(Problem(Box(x=(0, 1)), boundary="clamped"), grid=16) as solver:
        ...     solution = solver.solve(f=-384, fields=["u"])
        >>> round(solution.at(0.5), 6)
        1.0
        """
        self._open()
        problem = self.problem
        right_hand_side = problem.statement.right_hand_side(f, load)
        if self._settings.method != "spline" and has_point_moment(right_hand_side):
            raise InputError(POINT_MOMENT_NEEDS_SPLINES)
        if guess is not None:
            self._check_guess(guess)
        replaced = recorded({"f": f, "load": load})
        changes = {"replaced": replaced} if replaced else {}

        def solve_case(plate: Plate) -> Solved:
            return self._solve(plate, plate.statement.f, fields, guess, changes)

        if isinstance(problem, Plate) and problem.statement.open_cases is not None and not replaced:
            stored_fields(problem.statement, fields)  # a field that is unknown is no fault of the first case
            require_room_for_cases(problem.statement, self._settings, fields, self._sample.grid)
            solution, found = solve_cases(problem, self._settings, solve_case)
        else:
            solution, found = self._solve(problem, right_hand_side, fields, guess, changes)
        warn(solution, found, self._settings)
        return solution

    def _solve(
        self, problem: Problem, f: Data, fields: Sequence[str], guess: Solution | None, changes: Mapping[str, Any]
    ) -> Solved:
        """Solve for one right-hand side. `problem` is the solver's own, or that under one load case."""
        statement = problem.statement
        start = None if guess is None else guess.state.field
        with statement.plane.in_messages():
            answer = self._open().solve(f, stored_fields(statement, fields), start)
            solution = solution_of(problem, answer, self._settings, self._settings.watch.lap(), changes, fields)
            return Solved(solution, self._warnings(f, answer, solution))

    def _check_guess(self, guess: Solution) -> None:
        if guess.problem.box != self.problem.box:
            raise InputError("a guess must be a solution on the same box")
        if guess.problem.statement.shape and not self.problem.statement.shape:
            raise InputError("a guess must cover the whole box, and this one has an outline or holes")

    def _warnings(self, f: Data, answer: Answer, solution: Solution) -> list[AccuracyWarning]:
        statement = self.problem.statement
        report = solution.report
        found = [*statement.read.warnings, *answer.warnings]
        found += wave_warnings(statement, self._sample.grid, f)
        found += missed_load_warnings(self._sample, f, report)
        found += narrow_load_warnings(statement, self._sample, f, report, lambda: _largest_moment(solution))
        found += cut_off_warnings(statement, self._sample, f, report["max_abs_u"])
        for disagreement in self._disagreements:
            if disagreement.matters(report["max_abs_u"]):
                found.append(AccuracyWarning(disagreement.message, kind="mismatched-data"))
        found += self._opening_warnings
        found += pull_warnings(statement, self._sample, answer.fields["u"], report)
        return found + theory_warnings(self._limits, answer, report)

    def _open(self) -> Discretisation | Extrapolated:
        if self._discretisation is None:
            raise InputError("this solver has been closed")
        return self._discretisation

    def close(self) -> None:
        """Free PETSc's objects and the work arrays. Solutions stay valid. Collective."""
        discretisation = self._discretisation
        self._discretisation = None
        if discretisation is not None:
            discretisation.close()

    def __enter__(self) -> Solver:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _largest_moment(solution: Solution) -> float:
    """Return the largest bending moment along any axis, from the report if that has it. Collective."""
    state = solution.state
    extremes = solution.report["extremes"]
    sizes = []
    for axis in AXES[: state.sample.grid.ndim]:
        name = f"moment_{axis}"
        if name in extremes:
            sizes += [abs(extremes[name]["min"]), abs(extremes[name]["max"])]
        else:
            sizes.append(max_norm(at_nodes(state.sample, state.field(name))))
    return max(sizes)


def solve(
    problem: Problem | str | os.PathLike[str],
    grid: GridSize | None = None,
    *,
    fields: Sequence[str] = ("u", "v"),
    accuracy: float | None = None,
    extrapolate: bool = False,
    comm: MPI.Comm | None = None,
    method: str | None = None,
    degree: int | None = None,
    closure: str | None = None,
    options: Mapping[str, Any] | None = None,
    prefix: str = "",
    processes: str | Sequence[int] | None = None,
    progress: Callable[[str], None] | None = None,
) -> Solution:
    """Solve a problem once. Collective.

    A problem in time is run to its end, and the solution is that of the last time. `evolve` yields the earlier ones.

    Parameters
    ----------
    problem
        A `Problem`, `Plate`, `Flow` or `PhaseField`, the name of a built-in case, or the path of a problem file.
    grid
        The number of intervals: one number for all axes, or one for each. The default is the problem's own grid.
    fields
        The fields that will be asked of the solution. Leaving v out saves a transform and a volume.
    accuracy
        The largest error, as a share of the largest |u|. The grid is then chosen to meet it, starting from `grid`.
    extrapolate
        Whether to remove the leading error with the help of coarser grids, and to estimate what is left.
    comm
        The communicator. The default is `MPI.COMM_WORLD`.
    method
        "fast" or "reference" for the compact scheme, or "spline". By default the problem decides.
    degree
        The degree of the splines. Giving it chooses them. By default it follows the grid and the data.
    closure
        The compact scheme's formula at clamped faces, "high" or "paper". The default is the problem's own.
    options
        PETSc options without their dash, such as `{"ksp_type": "bcgs"}`. Those on the command line override them.
    prefix
        A prefix for this solver's PETSc options, such as "plate_".
    processes
        The process grid, such as "8x4" or `(8, 4)`. The default is the most nearly square one.
    progress
        A function that is called on every rank with a few words on each step.

    Returns
    -------
    Solution
        The solution, spread over the ranks, with its report.

    Raises
    ------
    InputError
        If the problem, the grid or an option cannot be used, or if the run would not fit in memory.
    ConvergenceError
        If an iteration does not reach its tolerance.
    SingularError
        If the problem has no unique solution.

    Warns
    -----
    AccuracyWarning
        If there is a reason to doubt the result, or if the accuracy is out of reach.

    Examples
    --------
    >>> plate = Plate(Box(x=(0, 1), y=(0, 1)), rigidity=1, load=1, boundary="clamped")
    >>> round(solve(plate, grid=32).at(0.5, 0.5), 6)
    0.001265
    >>> solve(plate, accuracy=1e-5).report["estimated_error"] < 1e-5
    True
    """
    stated = problem if isinstance(problem, Problem) else load_problem(problem)
    keywords = SolverKeywords(
        comm=comm,
        method=method,
        degree=degree,
        closure=closure,
        options=options,
        prefix=prefix,
        processes=processes,
        progress=progress,
    )
    if stated.statement.time is not None:
        refuse_refinement(accuracy, extrapolate)
        return last_solution(Run(stated, grid, fields=fields, **keywords))
    if accuracy is None:
        with Solver(stated, grid, extrapolate=extrapolate, **keywords) as solver:
            return solver.solve(fields=fields)

    def solve_on(grid: Grid, degree: int | None) -> Solution:
        with_degree = keywords | SolverKeywords(degree=degree)
        return solve(stated, grid.intervals, fields=fields, extrapolate=True, **with_degree)

    start = grid_of(stated, (stated.grid or FIRST_INTERVALS[stated.box.ndim]) if grid is None else grid)
    kind, settings = choose_method(stated, grid=start, to_accuracy=True, **keywords)
    keywords["method"] = settings.method
    return AccuracySearch(stated, accuracy, kind, settings).run(grid, solve_on)


def local_block(
    shape: Sequence[int], comm: MPI.Comm | None = None, processes: str | Sequence[int] | None = None
) -> Block:
    """Return the nodes that a `Solver` gives this rank, so that a program can make its own part of an array.

    Not collective.

    Parameters
    ----------
    shape
        The shape of the whole array of nodes, which is one more than the number of intervals along each axis.
    comm
        The communicator. The default is `MPI.COMM_WORLD`.
    processes
        The process grid, if the solver is given one.

    Returns
    -------
    tuple of slice
        The indices of the nodes along each axis.

    Raises
    ------
    InputError
        If the grid cannot be split over the ranks in that way.

    Examples
    --------
    >>> local_block((65, 33))
    (slice(0, 65, None), slice(0, 33, None))
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    return node_block(shape, process_grid(shape, comm.size, processes), comm.rank)
