"""Newton's method under PETSc's SNES. No root is believed until a further correction has been found to be small.

The Jacobian is a shell, and each linear system goes to the caller's own solver. So the `-snes_*` options act here, and
the `-ksp_*` and `-pc_*` options act on the caller's KSP, as they do in a linear problem.

The residual of a fourth-order equation says little about the error. So SNES stops, by default, once its step is
small. Then corrections with the last Jacobian, which need no new preconditioner, measure the error and remove it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..data.grid import Array
from ..errors import ConvergenceError
from ..parallel.collective import norm
from .callbacks import attempt, holding_errors, must_stop
from .iteration import NO_ABSOLUTE_TOLERANCE, Krylov, Stalled
from .options import Options
from .refinement import CORRECTION_TOLERANCE, ROUNDING_CHANGE, relative_change
from .shells import release, shell_matrix

# The relative size of the last correction, at which a root is accepted.
DEFAULT_TOLERANCE = 1e-9
# The default of -snes_stol. After a step of this relative size, each correction with its Jacobian gains three digits.
SMALL_STEP = 1e-3
# The default of -snes_max_it.
MAX_STEPS = 50
# The corrections of the final check end after so many, or once one fails to divide the change by this gain.
CHECK_PASSES = 6
CHECK_GAIN = 4

_DIVERGENCE_NAMES = {
    reason: name for name, reason in vars(PETSc.SNES.ConvergedReason).items() if name.startswith("DIVERGED")
}
_OUTSIDE_DOMAIN = "it has left the range in which the equations are defined"


class Equations(Protocol):
    """A system F(x) = 0. The arrays hold this rank's entries and must not be changed. Every method is collective."""

    def residual(self, x: Array) -> Array:
        """Return F(x). Outside its domain it has an entry that is not finite, on any one rank."""

    def linearise(self, x: Array) -> None:
        """Make `product` and `solve` those of the Jacobian at x."""

    def product(self, direction: Array, out: Array) -> None:
        """Write the Jacobian's product with `direction` into `out`."""

    def solve(self, b: Array, tolerance: float | None) -> tuple[Array, int]:
        """Return the solution of the Jacobian's system, and its Krylov steps. Raise `Stalled` if it cannot be found.

        With no `tolerance` the KSP's own one holds. For a `Krylov`, `solve_with` does all this.
        """


class Root(NamedTuple):
    """A solution, Newton's steps and the Krylov steps that it took, and the relative size of its last correction."""

    x: Array
    steps: int
    iterations: int
    change: float


class NoRoot(ConvergenceError):
    """Newton's method has failed from its start. It may yet succeed from a better one."""

    def __init__(self, cause: str, steps: int, iterations: int) -> None:
        super().__init__(f"not converged: Newton's method found no solution in {steps} steps ({cause})", iterations)
        self.cause = cause
        self.steps = steps


def solve_with(krylov: Krylov, b: Array, tolerance: float | None) -> tuple[Array, int]:
    """Do the work of `Equations.solve` with a KSP whose matrix is the Jacobian. Collective."""
    krylov.b[:] = b
    with krylov.options.applied():
        krylov.iterate(tolerance=tolerance)
    iterations = krylov.ksp.getIterationNumber()
    if krylov.ksp.getConvergedReason() < 0:
        raise krylov.failure(krylov.progress._replace(residual=krylov.reduction), tolerance or krylov.tolerance)
    return np.array(krylov.x), iterations


@dataclass(frozen=True)
class Newton:
    """The settings of Newton's method. It holds no object of PETSc's between solves, so it need not be closed."""

    comm: MPI.Comm
    options: Options
    progress: Callable[[str], None] = lambda _: None
    weights: Array | float = 1.0
    """The positive weights of this rank's unknowns in the norm of a step."""
    line_search: str = "bt"
    """The default of -snes_linesearch_type. "bt" shortens steps until the residual falls, and "basic" never does."""
    must_contract: bool = False
    """Whether to give up as soon as a step is longer than the one before. That suits a continuation."""
    max_steps: int = MAX_STEPS

    def solve(self, equations: Equations, start: Array, tolerance: float = DEFAULT_TOLERANCE) -> Root:
        """Return the root that is reached from `start`, or raise `NoRoot`. Collective.

        A looser -snes_rtol or -snes_stol of the user's takes the place of `tolerance`.
        """
        options = self.options.fresh()
        options.suggest(
            "",
            snes_rtol=0,
            snes_atol=NO_ABSOLUTE_TOLERANCE,
            snes_stol=max(SMALL_STEP, math.sqrt(tolerance)),
            snes_max_it=self.max_steps,
            snes_divergence_tolerance=1e300,
        )
        if options.value("snes_type") in (None, "newtonls"):
            options.suggest("", snes_linesearch_type=self.line_search)
        with ExitStack() as cleanup, options.applied():
            run = _Run(self, equations, start, cleanup)
            if options.any_set("snes_rtol"):
                tolerance = max(tolerance, run.snes.rtol)
            if options.any_set("snes_stol"):
                tolerance = max(tolerance, run.snes.stol)
            return run.root(tolerance)


class _Run:
    """One solve: its SNES, and the callbacks. The vector of the SNES holds the unknowns times their weights."""

    def __init__(self, newton: Newton, equations: Equations, start: Array, cleanup: ExitStack) -> None:
        self._newton = newton
        self._comm = newton.comm
        self._weights = newton.weights
        self._equations = equations
        self._steps = 0
        self._iterations = 0
        self._last_length = math.inf
        self._is_linearised = False
        self._cause: str | None = None
        """Why the run was given up, if it was."""

        jacobian = shell_matrix(self._comm, len(start), self._product)
        self._state, residual = jacobian.createVecs()
        self.snes = PETSc.SNES().create(self._comm)
        for item in (jacobian, self._state, residual, self.snes):
            cleanup.callback(item.destroy)
        cleanup.callback(release, jacobian)
        self._state.array[:] = self._weights * start

        prefix = newton.options.prefix
        self.snes.setOptionsPrefix(prefix or None)
        self.snes.setFunction(self._on_residual, residual)
        self.snes.setJacobian(self._on_jacobian, jacobian)
        ksp = self.snes.getKSP()
        ksp.setOptionsPrefix(prefix + "newton_")  # it only passes each system on, so -ksp_* must not reach it
        ksp.setType("python")
        ksp.setPythonContext(_Delegate(self._on_linear_system))
        ksp.pc.setType("none")
        cleanup.callback(ksp.setType, "preonly")
        self.snes.setFromOptions()

    def root(self, tolerance: float) -> Root:
        """Run SNES, and again for as long as it stops short of a root and has steps left."""
        limit = self.snes.max_it
        while True:
            self.snes.setTolerances(max_it=limit - self._steps)
            with holding_errors(self._comm):
                self.snes.solve(None, self._state)
            steps = self.snes.getIterationNumber()
            self._steps += steps
            root = self._checked(tolerance) if self._cause is None else None
            if root is not None:
                return root
            reason = self.snes.getConvergedReason()
            is_stuck = steps == 0 and reason != PETSc.SNES.ConvergedReason.CONVERGED_FNORM_ABS
            if self._cause is not None or reason < 0 or is_stuck or self._steps >= limit:
                cause = self._cause or _DIVERGENCE_NAMES.get(reason, "it stopped, but its corrections are not small")
                raise NoRoot(cause, self._steps, self._iterations)
            self.snes.setTolerances(atol=NO_ABSOLUTE_TOLERANCE)  # it has proved too loose

    def _checked(self, tolerance: float) -> Root | None:
        """Correct the state with the last Jacobian. Return the root if the corrections settle, and otherwise None."""
        x = self._state.array_r / self._weights
        last_change = math.inf
        for _ in range(CHECK_PASSES):
            residual = self._residual(x)
            size = norm(self._comm, residual)
            if not math.isfinite(size):
                self._cause = _OUTSIDE_DOMAIN if last_change == math.inf else None
                return None
            if size == 0:
                return Root(x, self._steps, self._iterations, 0.0)
            if not self._is_linearised:
                self._linearise(x)
            correction = self._correction(residual, CORRECTION_TOLERANCE)
            if correction is None:
                return None
            x = x - correction
            change = relative_change(self._comm, self._weights * correction, self._weights * x)
            has_stalled = not change < last_change / CHECK_GAIN
            if change <= tolerance or (has_stalled and change < ROUNDING_CHANGE):
                return Root(x, self._steps, self._iterations, change)
            if has_stalled:
                return None
            last_change = change
        return None

    def _residual(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return self._equations.residual(x)

    def _linearise(self, x: Array) -> None:
        try:
            self._equations.linearise(x)
        except Stalled as error:
            self._cause = str(error)
        self._is_linearised = True

    def _correction(self, residual: Array, tolerance: float | None) -> Array | None:
        """Return the solution of the Jacobian's system, or None if the run has to be given up."""
        if self._cause is not None:
            return None
        try:
            correction, iterations = self._equations.solve(residual, tolerance)
        except Stalled as error:
            self._iterations += error.iterations or 0
            self._cause = f"a linear system was {error}"
            return None
        self._iterations += iterations
        return correction

    # PETSc's callbacks

    def _on_residual(self, _: PETSc.SNES, state: PETSc.Vec, out: PETSc.Vec) -> None:
        """An infinite residual makes a line search shorten its step, and otherwise ends the iteration."""

        def evaluate() -> None:
            residual = self._residual(state.array_r / self._weights)
            if math.isfinite(norm(self._comm, residual)):
                out.array[:] = residual

        out.array[:] = math.inf
        if not must_stop(self._comm):
            attempt(evaluate)

    def _on_jacobian(self, _: PETSc.SNES, state: PETSc.Vec, jacobian: PETSc.Mat, __: PETSc.Mat) -> None:
        attempt(lambda: self._linearise(state.array_r / self._weights))
        jacobian.assemble()

    def _product(self, direction: Array, out: Array) -> None:
        self._equations.product(direction / self._weights, out)

    def _on_linear_system(self, ksp: PETSc.KSP, b: PETSc.Vec, step: PETSc.Vec) -> None:
        tolerance = ksp.rtol if self.snes.getUseEW() else None
        iterations_before = self._iterations
        correction = self._correction(np.array(b.array_r), tolerance)
        ksp.setIterationNumber(self._iterations - iterations_before)
        if correction is None:
            return
        step.array[:] = self._weights * correction
        length = norm(self._comm, step.array_r)
        size = max(norm(self._comm, self._state.array_r), length)
        if self._newton.must_contract and length > max(self._last_length, SMALL_STEP * size):
            self._cause = "its steps grow"
            return
        self._last_length = length
        count = self._steps + self.snes.getIterationNumber() + 1
        self._newton.progress(f"Newton step {count}, change {length / size if size else 0:.1e}")
        ksp.setConvergedReason(PETSc.KSP.ConvergedReason.CONVERGED_RTOL)


class _Delegate:
    """The Python context of a KSP that hands its systems to a function. It has failed unless that says otherwise."""

    def __init__(self, action: Callable[[PETSc.KSP, PETSc.Vec, PETSc.Vec], None]) -> None:
        self._action = action

    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        ksp.setConvergedReason(PETSc.KSP.ConvergedReason.DIVERGED_BREAKDOWN)
        attempt(lambda: self._action(ksp, b, x))
