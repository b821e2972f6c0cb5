"""The solver: set-up once, then any number of right-hand sides."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..errors import AccuracyWarning, InputError
from ..parallel.collective import launcher_mismatch
from ..parallel.field import Field
from ..parallel.layout import Volume
from ..parallel.memory import require_memory
from ..parallel.partition import node_block, process_grid
from ..parallel.profiling import Stopwatch
from ..problem.data import Data
from ..problem.grid import Array, Block, GridSize
from ..problem.inputs import Input
from ..problem.plate import Plate
from ..problem.statement import CLOSURES, Problem, choose, recorded
from ..results.derived import stored_fields
from ..results.solution import Solution
from ..scheme.modes import add_terms
from . import advice
from .boundary import BoundaryData, Known
from .buckling import check_buckling
from .coefficients import SampledCoefficients
from .corners import disagreements
from .cost import Cost
from .coupled import Coupled
from .discretisation import Discretisation, check_grid
from .fast import Fast
from .krylov import Outcome
from .method import Method
from .options import Options
from .reference import Reference
from .singular import check_resonance, has_many_waves, is_definite, refuse_null_space

METHODS = ("fast", "reference")
LOOSE = 1e-3


def default_tolerance(intervals: Sequence[int], variable: bool, delicate: bool) -> float:
    """Low enough to leave no trace in the discretisation error, or once that is gone, in the rounding error.

    With constant coefficients what is left of the residual is rough and on the faces, and the relative error in u is
    about a hundredth of it; rounding in v grows with N. With variable ones it is smooth, and reaches u in full.
    A `delicate` problem magnifies it: one that is indefinite, triharmonic or of high contrast.
    """
    if delicate:
        return 1e-12
    if variable:
        return float(np.clip(0.5 / max(intervals) ** 4, 1e-11, 1e-10))
    return float(np.clip(5e-14 * max(intervals), 1.5e-10, 1e-9))


class Solver:
    """A problem, set up on a grid. Creating it, `solve` and `close` are collective over `comm`.

    `options` are PETSc options without their dash; those on the command line, under `prefix`, override them.
    `processes` is the process grid. `progress` is called on every rank with a few words on each step.
    """

    def __init__(
        self,
        problem: Problem,
        grid: GridSize | None = None,
        *,
        comm: MPI.Comm | None = None,
        method: str = "fast",
        closure: str | None = None,
        options: Mapping[str, Any] | None = None,
        prefix: str = "",
        processes: str | Sequence[int] | None = None,
        progress: Callable[[str], None] | None = None,
    ) -> None:
        if comm is None and (mismatch := launcher_mismatch()):
            raise InputError(mismatch)
        if np.dtype(PETSc.ScalarType) != np.float64:
            raise InputError(
                f"PETSc must be built for real double precision; this one has {np.dtype(PETSc.ScalarType)}"
            )
        self.problem, self.comm = problem, MPI.COMM_WORLD if comm is None else comm
        self._method_name = choose("method", method, METHODS)
        self._closure = choose("closure", closure or problem.closure, CLOSURES)
        self._options, self._progress = Options(options, prefix), progress or (lambda _: None)
        self._watch, self._open = Stopwatch(self.comm), False
        with ExitStack() as cleanup:
            self._set_up(grid, processes, cleanup)
            self._cleanup, self._open = cleanup.pop_all(), True

    def _set_up(self, size: GridSize | None, processes: str | Sequence[int] | None, cleanup: ExitStack) -> None:
        problem, comm = self.problem, self.comm
        self._progress("setting up")
        with self._watch.phase("setup"):
            grid = problem._grid(size)
            check_grid(problem, grid, self._closure)
            self._cost = Cost(problem, grid.shape, process_grid(grid.shape, comm.size, processes), self._method_name)
            self._cost.require_index_range(8 * np.dtype(PETSc.IntType).itemsize)
            require_memory(comm, self._cost.bytes)
            self._d = d = Discretisation(problem, grid, self._closure, comm, processes)
            cleanup.callback(d.close)
            d.layout.reserve()
        with self._watch.phase("sample"):
            self._coefficients = coefficients = SampledCoefficients(d)
            refuse_null_space(d, coefficients)
            self._boundary = BoundaryData(d)
            self._disagreements = disagreements(d)
            self._warnings = advice.resolution_warnings(d, coefficients)
        with self._watch.phase("solve"):
            definite = is_definite(d, coefficients)
            variable = coefficients.constant is None
            delicate = d.triharmonic or not definite or (variable and not coefficients.mild)
            tolerance = default_tolerance(grid.intervals, variable, delicate)
            self._method = self._choose_method(coefficients, tolerance)
            cleanup.callback(self._method.close)
            self._method.krylov.ksp.setMonitor(_monitor(self._progress))
        self._check_each_solve = not definite and has_many_waves(d, coefficients)
        if not definite and not self._check_each_solve:
            with self._watch.phase("setup"):
                self._warnings += check_resonance(d, coefficients, self._method)
        if not definite and isinstance(problem, Plate):
            with self._watch.phase("setup"):
                self._warnings += check_buckling(d, coefficients, self._method)

    def _choose_method(self, coefficients: SampledCoefficients, tolerance: float) -> Method:
        if self._method_name == "reference":
            return Reference(self._d, coefficients, self._options, tolerance)
        if coefficients.constant is not None:
            return Fast(self._d, coefficients.constant, self._options, tolerance)
        return Coupled(self._d, coefficients, self._options, tolerance)

    @property
    def block(self) -> Block:
        """The node indices that this rank holds: a slice for each axis."""
        return self._d.layout.nodes

    @property
    def coordinates(self) -> tuple[Array, ...]:
        """x, y, z of this rank's block, shaped to broadcast."""
        return self._d.grid.coordinates(self.block)

    @property
    def ksp(self) -> PETSc.KSP:
        """The outermost KSP. `ksp.getOperators()` gives the shell matrix and the Pmat."""
        self._require_open()
        return self._method.krylov.ksp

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
        self._require_open()
        d, data = self._d, self._right_hand_side(f, load)
        stored = stored_fields(self.problem, fields)
        if len(stored) > 1 and self._cost.bytes > 2**28:
            require_memory(self.comm, 8 * self._cost.block * len(stored))
        self._progress("sampling")
        with self._watch.phase("sample"):
            volume = Volume(d.layout)
            d.sample(data, d.layout.nodes, volume.nodes)
            d.sample.correct_ends(data, volume.nodes)
            for name in stored:
                self._boundary.prepare(name)
        self._progress("solving")
        with self._watch.phase("solve"):
            volumes, outcome = self._invert(
                volume, stored, None if guess is None else guess._guess(d.grid, d.levels[0])
            )
        doubts = []
        if self._check_each_solve:
            with self._watch.phase("check"):
                doubts = check_resonance(d, self._coefficients, self._method, volume.nodes)

        solution = Solution(
            self.problem,
            d.sample,
            {name: Field(self.comm, d.grid, d.layout.nodes, volume.nodes) for name, volume in volumes.items()},
            self._watch,
            self._record(f, load),
        )
        solution._describe(self._summary(outcome), compare=f is None and load is None)
        self._watch = Stopwatch(self.comm)
        self._warn(solution, data, doubts)
        return solution

    def _right_hand_side(self, f: Input | None, load: Input | None) -> Data:
        if load is None:
            if f is not None and isinstance(self.problem, Plate):
                raise InputError("give a plate's pressure as load=...; f has the opposite sign")
            return self.problem._f if f is None else self.problem._read(f, "f", loads=True)
        if f is not None or not isinstance(self.problem, Plate):
            raise InputError("load=... is for a Plate, and replaces f")
        return self.problem._right_hand_side(load)

    def _invert(self, volume: Volume, fields: Sequence[str], guess: Data | None) -> tuple[dict[str, Volume], Outcome]:
        """From f at the nodes to the fields at the nodes; u takes the place of f."""
        d, known = self._d, self._boundary.known
        volume.forward()
        from_f = d.faces.take(volume.modes, d.grid.faces(), d.load_sign / 12)  # M reaches the faces of f
        known = Known([add_terms(known.terms[0], from_f), *known.terms[1:]], known.closure)
        volumes, outcome = self._method.solve(volume, known, fields, guess)
        for name, result in volumes.items():
            result.backward()
            self._boundary.impose(name, result.nodes)
        return volumes, outcome

    def _summary(self, outcome: Outcome) -> dict[str, Any]:
        return {
            "problem": self.problem.name,
            "grid": list(self._d.grid.intervals),
            "ranks": self.comm.size,
            "processes": list(self._d.layout.processes),
            "method": self._method.name,
            "closure": self._closure,
            "converged": True,
            "iterations": outcome.iterations,
            "residual": outcome.residual,
            "traffic": self._watch.busiest(),
        }

    def _record(self, f: Input | None, load: Input | None) -> dict[str, Any]:
        replaced = recorded({"f": f, "load": load})
        return {
            "problem": self.problem._record | ({"replaced": replaced} if replaced else {}),
            "options": {
                "method": self._method_name,
                "closure": self._closure,
                "ksp_type": self.ksp.getType(),
                "ksp_rtol": self.ksp.getTolerances()[0],
                "petsc": self._options.given | PETSc.Options().getAll(),
            },
        }

    def _warn(self, solution: Solution, f: Data, doubts: Sequence[str] = ()) -> None:
        problem, size = self.problem, solution.report["max_abs_u"]
        on_faces = [item for data in problem._face_data.values() for item in data.values() if problem._exact is None]
        messages = [*self._warnings, *doubts]
        messages += advice.wave_warnings(self._d, [f, problem._alpha, problem._beta, *on_faces])
        messages += advice.load_warnings(self._d, f)
        if (residual := solution.report["residual"]) > LOOSE:
            messages.append(f"the options stopped the solver at a relative residual of {residual:.1e}")
        messages += [item.message for item in self._disagreements if item.size > item.tolerance * size]
        solution.report["warnings"] = messages
        for message in messages:  # on every rank, since a filter may turn a warning into an error
            warnings.warn(message, AccuracyWarning, stacklevel=3)
        if solution.report["iterations"] or not self._d.clamped.faces:
            for name in self._options.unused():
                warnings.warn(f"PETSc did not use the option {name!r}; is it misspelt?", stacklevel=3)

    def _require_open(self) -> None:
        if not self._open:
            raise InputError("this solver has been closed")

    def close(self) -> None:
        """Free PETSc's objects and the work arrays. Solutions stay valid."""
        if self._open:
            self._open = False
            self._cleanup.close()
            del self._method, self._boundary, self._coefficients

    def __enter__(self) -> Solver:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _monitor(progress: Callable[[str], None]) -> Callable[[PETSc.KSP, int, float], None]:
    first = [1.0]

    def report(_: PETSc.KSP, iteration: int, residual: float) -> None:
        if iteration == 0:
            first[0] = residual or 1.0
        progress(f"iteration {iteration}, residual down to {residual / first[0]:.1e}")

    return report


def solve(
    problem: Problem, grid: GridSize | None = None, *, fields: Sequence[str] = ("u", "v"), **settings: Any
) -> Solution:
    """Solve once. The other keywords are those of `Solver`. Collective."""
    with Solver(problem, grid, **settings) as solver:
        return solver.solve(fields=fields)


def local_block(
    shape: Sequence[int], comm: MPI.Comm | None = None, processes: str | Sequence[int] | None = None
) -> Block:
    """The node indices that a `Solver` gives this rank, where the whole array of nodes has this shape."""
    comm = MPI.COMM_WORLD if comm is None else comm
    return node_block(shape, process_grid(shape, comm.size, processes), comm.rank)
