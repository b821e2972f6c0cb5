"""A linear system and its KSP. No solve is believed until its residual has been recomputed."""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypedDict

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..data.grid import Array
from ..errors import ConvergenceError, InputError, ShortOfMemory
from ..parallel.collective import summed
from ..parallel.memory import LEAST_CHECKED_BYTES, require_memory
from .callbacks import attempt, holding_errors, must_stop
from .options import Options
from .preconditioners import require_factors_fit
from .shells import Linear, Steps, make_shell, release, stepping

# A KSP watches a recurrence, and the true residual may lag behind that a little. So a relative residual passes if it
# is within this factor of the tolerance.
TOLERANCE_MARGIN = 10
# A relative residual below this passes whatever the tolerance, since rounding may keep it from a tighter one.
ALWAYS_ACCEPTED_RESIDUAL = 1e-9
# PETSc's own absolute tolerance, 1e-50, would end a solve whose data are merely small in the user's units.
NO_ABSOLUTE_TOLERANCE = 1e-300

# How PETSc's GMRES claims memory: the vectors for ten steps at a time, until it restarts.
GMRES_STEPS_PER_CLAIM = 10
GMRES_DEFAULT_RESTART = 30
GMRES_VECTORS_PER_STEP = {"gmres": 1, "fgmres": 2}

# These methods multiply by the transpose, which no shell has. With multigrid, PETSc crashes before it says so.
TRANSPOSING_METHODS = ("bicg", "ibcgs", "cgne", "cgls", "lsqr")

_DIVERGENCE_NAMES = {
    reason: name for name, reason in vars(PETSc.KSP.ConvergedReason).items() if name.startswith("DIVERGED")
}

Prepare = Callable[[PETSc.PC], None]
"""Sets a preconditioner up further, before the options are read. Collective."""


class Outcome(NamedTuple):
    """The steps that a solve took, and its relative residual. After refinement that is the last relative change."""

    iterations: int = 0
    residual: float = 0.0


class Stalled(ConvergenceError):
    """An iteration that was given up, or broke down, before a limit of the user's. Another method may yet succeed."""


class Patience(NamedTuple):
    """From step `after` on, an iteration is given up once its rate predicts more than `steps` steps in all."""

    after: int
    steps: int

    def is_exhausted(self, history: Sequence[float], target: float) -> bool:
        """Return whether the norms of the residuals so far fall too slowly, at the rate of their later half."""
        step = len(history) - 1
        is_far_from_target = target > 0 and history[-1] > TOLERANCE_MARGIN * target
        if step < self.after or not is_far_from_target:
            return False
        halfway = step // 2
        rate = math.log(min(history[: halfway + 1]) / min(history)) / (step - halfway)
        still_to_fall = math.log(history[-1] / target)
        return still_to_fall > rate * (self.steps - step)


class KrylovRecord(TypedDict):
    """The settings of a KSP, as a result file keeps them."""

    ksp_type: str
    ksp_rtol: float
    petsc: dict[str, str]


class _Norms(NamedTuple):
    """The norm of a vector after division by the scale of the system, and as it is."""

    scaled: float
    plain: float


def announce_steps(ksp: PETSc.KSP, progress: Callable[[str], None]) -> None:
    """Tell `progress` of each step of the KSP, and of how far the residual has fallen."""
    first_residual = 1.0

    def report(_: PETSc.KSP, iteration: int, residual: float) -> None:
        nonlocal first_residual
        if iteration == 0:
            first_residual = residual if residual != 0 else 1.0
        attempt(lambda: progress(f"iteration {iteration}, residual down to {residual / first_residual:.1e}"))

    ksp.setMonitor(report)


def require_finite(norm_of_b: float) -> None:
    """Refuse a right-hand side whose norm has overflowed."""
    if not math.isfinite(norm_of_b):
        raise ConvergenceError("the right-hand side overflowed; choose units in which the data are nearer to 1")


class Krylov:
    """A KSP that owns its matrices and the vectors `b` and `x`. Every method is collective.

    `preconditioner` is the Pmat, or a function that applies the preconditioner, or None if `matrix` is its own Pmat.
    Residuals are measured after division by `scale`, which should put them in the units of the unknown.
    A `lazy` KSP claims its work vectors only when it first runs.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        options: Options,
        prefix: str,
        matrix: PETSc.Mat,
        preconditioner: PETSc.Mat | Linear | None,
        scale: Array | None = None,
        *,
        prepare: Prepare | None = None,
        lazy: bool = False,
    ) -> None:
        self.comm = comm
        self.options = options
        self.matrix = matrix
        self.pmat = preconditioner if isinstance(preconditioner, PETSc.Mat) else matrix
        self.scale = scale
        self.patience: Patience | None = None
        """When to give a run up. With None it goes on to the KSP's limit."""
        self.longest = 0
        """The most steps that any run has taken."""
        self._history: list[float] = []
        """The norms of the residuals that the KSP watched in its last run."""
        self._gave_up = False
        self._has_claimed = False

        self.ksp = PETSc.KSP().create(comm)
        self._pc = self.ksp.pc
        self._x, self._b = matrix.createVecs()
        try:
            self.ksp.setOptionsPrefix(options.prefix + prefix or None)
            self.ksp.setOperators(matrix, self.pmat)
            if preconditioner is not None and not isinstance(preconditioner, PETSc.Mat):
                make_shell(self._pc, preconditioner)
            if prepare is not None:
                prepare(self._pc)
            options.suggest(prefix, ksp_atol=NO_ABSOLUTE_TOLERANCE)
            with options.applied():
                self.ksp.setFromOptions()
                self._require_no_transpose()
                if not lazy:
                    self._set_up()
            self.ksp.setMonitor(partial(_monitor, self._history, weakref.WeakMethod(self._after_step)))
        except BaseException:
            self.close()
            raise

    def _require_no_transpose(self) -> None:
        method = self.ksp.getType()
        # Eisenstat's preconditioner wraps even an assembled matrix in a shell.
        is_shell = self.matrix.getType() == "python" or self._pc.getType() == "eisenstat"
        if method in TRANSPOSING_METHODS and is_shell:
            raise InputError(
                f"-{self.ksp.getOptionsPrefix() or ''}ksp_type {method} needs the transpose of the operator, which is "
                "not available here; use gmres or bcgs"
            )

    def _set_up(self) -> None:
        rows, _ = self.matrix.getSize()
        if rows:
            self.ksp.setUp()

    def replace_pmat(self, pmat: PETSc.Mat, prepare: Prepare | None = None) -> None:
        """Take a new Pmat, and build the preconditioner from it. The KSP, its monitors and `matrix` stay.

        The PC is a new object with the same options. PETSc's multigrid would not do with a new Pmat alone: its finest
        level keeps the old one, and its coarse matrices cannot be renewed once their work arrays have been freed.
        """
        old_pc, old_pmat = self._pc, self.pmat
        self.pmat = pmat
        self._pc = PETSc.PC().create(self.comm)
        self._pc.setOptionsPrefix(self.ksp.getOptionsPrefix())
        self.ksp.setPC(self._pc)
        self.ksp.setOperators(self.matrix, pmat)
        old_pc.destroy()
        if old_pmat is not self.matrix:
            old_pmat.destroy()
        if prepare is not None:
            prepare(self._pc)
        with self.options.applied():
            self._pc.setFromOptions()
            self._set_up()

    @property
    def x(self) -> Array:
        """This rank's entries of the solution, as a view."""
        return self._x.array

    @property
    def b(self) -> Array:
        """This rank's entries of the right-hand side, as a view."""
        return self._b.array

    @property
    def tolerance(self) -> float:
        """The KSP's relative tolerance."""
        return float(self.ksp.rtol)

    @property
    def reduction(self) -> float:
        """The factor by which the last run lowered the residual that it watched, or NaN if it had none."""
        if not self._history or self._history[0] == 0:
            return math.nan
        return self._history[-1] / self._history[0]

    @property
    def progress(self) -> Outcome:
        """The steps of the last run, and the norm of the last residual that it watched."""
        return Outcome(len(self._history) - 1, self._history[-1])

    def claim(self, size: int) -> None:
        """Make sure, before the first run of a lazy KSP, that there is room for `size` bytes."""
        if not self._has_claimed:
            require_memory(self.comm, size)
        self._has_claimed = True

    def follow(self, steps: Steps, limit: int) -> bool:
        """Let the KSP run a method of our own from `x`, so that its monitors apply. Return whether it converged."""
        with self.options.applied(), stepping(self.ksp, steps):
            self.iterate(guess=True, steps=limit)
            return bool(self.ksp.getConvergedReason() > 0)

    def iterate(self, guess: bool = False, tolerance: float | None = None, steps: int | None = None) -> None:
        """Run the KSP from `b` to `x`, without checking the result.

        It starts from `x` if `guess` is set. `tolerance` and the limit `steps` hold for this run alone. A caller that
        names a tolerance relies on it, so the user's absolute tolerance does not end such a run.
        """
        # PETSc caches norms, and has not seen what was written through the views.
        self._x.stateIncrease()
        self._b.stateIncrease()
        if guess or self.ksp.getInitialGuessNonzero():
            self.ksp.setInitialGuessNonzero(guess)
        usual_tolerance, usual_absolute_tolerance, _, usual_limit = self.ksp.getTolerances()
        limit = min(steps, usual_limit) if steps else usual_limit
        if limit < 1:  # some of PETSc's methods would crash
            raise ConvergenceError(f"not converged: -{self.ksp.getOptionsPrefix() or ''}ksp_max_it allows no step", 0)
        self._gave_up = False
        self.ksp.setTolerances(
            rtol=tolerance or usual_tolerance, atol=self._absolute_tolerance(tolerance), max_it=limit
        )
        try:
            with holding_errors(self.comm):
                self.ksp.solve(self._b, self._x)
        finally:
            self.ksp.setTolerances(rtol=usual_tolerance, atol=usual_absolute_tolerance, max_it=usual_limit)
        if self.ksp.getConvergedReason() < 0:
            require_factors_fit(self.comm, self._pc)

    def _absolute_tolerance(self, tolerance: float | None) -> float:
        """Return the absolute tolerance of a run for which the caller names this relative one, or none."""
        return NO_ABSOLUTE_TOLERANCE if tolerance else float(self.ksp.atol)

    def solve(self, guess: bool = False, subtract: Linear | None = None, tolerance: float | None = None) -> Outcome:
        """Solve for `x`, and check the true residual, which is left in `b`.

        The iteration starts from `x` if `guess` is set. `subtract(x, b)` takes the product with x from b in place, if
        the check is not to use `matrix` for that.
        """
        if self._b.getSize() == 0:
            return Outcome()
        initial = self._norms(self.b)
        require_finite(initial.scaled)
        if initial.scaled == 0:
            self.x[:] = 0
            return Outcome()

        with self.options.applied():
            self.iterate(guess, tolerance)
            diverged_at_once = self.ksp.getConvergedReason() < 0 and self.ksp.getIterationNumber() == 0
            if guess and diverged_at_once:  # the guess was far worse than none
                self.iterate(guess=False, tolerance=tolerance)
            if subtract is None:
                self._subtract_product()
            else:
                subtract(self.x, self.b)

        final = self._norms(self.b)
        outcome = Outcome(self.ksp.getIterationNumber(), final.scaled / initial.scaled)
        if self.ksp.getConvergedReason() < 0 or not self._has_reached(tolerance, initial, final):
            raise self.failure(outcome, tolerance or self.tolerance)
        return outcome

    def _subtract_product(self) -> None:
        product = self._b.duplicate()
        try:
            with holding_errors(self.comm):
                self.matrix.mult(self._x, product)
            self.b[:] -= product.array_r
        finally:
            product.destroy()

    def _norms(self, values: Array) -> _Norms:
        scaled = values if self.scale is None else values / self.scale
        squares = summed(self.comm, [np.vdot(scaled, scaled), np.vdot(values, values)])
        return _Norms(*np.sqrt(squares).tolist())

    def _has_reached(self, tolerance: float | None, initial: _Norms, final: _Norms) -> bool:
        """Either norm will do, since the KSP watches the one or the other, by the side of its preconditioner."""
        relative = max(TOLERANCE_MARGIN * (tolerance or self.tolerance), ALWAYS_ACCEPTED_RESIDUAL)
        absolute = self._absolute_tolerance(tolerance)
        return any(after <= max(relative * before, absolute) for before, after in zip(initial, final, strict=True))

    def failure(self, outcome: Outcome, tolerance: float) -> ConvergenceError:
        """Return the error for a run that has fallen short. It is `Stalled`, unless the user's own limit ended it."""
        method = (self.ksp.getOptionsPrefix() or "") + self.ksp.getType()
        steps = outcome.iterations
        if math.isfinite(outcome.residual):
            residual = outcome.residual
            state = f"has the relative residual {residual:.2e} after {steps} iterations, not {tolerance:.1e}"
        else:
            residual = None
            state = f"broke down after {steps} iterations, short of {tolerance:.1e}"
        message = f"not converged: {method} {state} ({self._cause_of_failure()})"
        if steps >= self.ksp.max_it and self.options.any_set("ksp_max_it"):
            return ConvergenceError(message, steps, residual)
        return Stalled(message, steps, residual)

    def _cause_of_failure(self) -> str:
        reason = self.ksp.getConvergedReason()
        if self._gave_up:
            return "its progress has stalled"
        if self.ksp.getType() == "preonly" and reason > 0:
            return "preonly applies the preconditioner once, which is no direct solver here; use -ksp_type gmres"
        return _DIVERGENCE_NAMES.get(reason, "it stopped, but the recomputed residual is above the tolerance")

    def _after_step(self) -> None:
        """End a run that is hopeless or interrupted. A monitor cannot do that outright, but it can lower the limit."""
        step = len(self._history) - 1
        if step > self.longest:
            self.longest = step
            attempt(self._require_room_for_gmres)
        if must_stop(self.comm) or self._is_hopeless():
            self._gave_up = True
            self.ksp.setTolerances(max_it=step)

    def _is_hopeless(self) -> bool:
        if self.patience is None:
            return False
        return self.patience.is_exhausted(self._history, target=self._history[0] * self.tolerance)

    def _require_room_for_gmres(self) -> None:
        """Refuse to go on if GMRES is about to claim more vectors than fit in memory."""
        step = self.longest
        vectors = GMRES_STEPS_PER_CLAIM * GMRES_VECTORS_PER_STEP.get(self.ksp.getType(), 0)
        rows, _ = self.matrix.getSize()
        needed = 8 * vectors * rows // self.comm.size
        has_ended = self.ksp.getConvergedReason() != 0
        if step % GMRES_STEPS_PER_CLAIM != 0 or needed < LEAST_CHECKED_BYTES or has_ended:
            return
        option = f"{self.ksp.getOptionsPrefix() or ''}ksp_gmres_restart"
        if step >= PETSc.Options().getInt(option, GMRES_DEFAULT_RESTART):
            return
        try:
            require_memory(self.comm, needed)
        except ShortOfMemory as error:
            raise ShortOfMemory(f"to go on after {step} iterations, {error}, or try -{option} {step}") from None

    def record(self) -> KrylovRecord:
        """Return the KSP's type and tolerance, and all options that were given, for a result file."""
        given = self.options.given | PETSc.Options().getAll()
        return {"ksp_type": self.ksp.getType(), "ksp_rtol": self.tolerance, "petsc": given}

    def close(self) -> None:
        """Destroy the KSP, its matrices and its vectors."""
        release(self._pc)
        release(self.matrix)
        for item in (self._pc, self.ksp, self._x, self._b, self.matrix, self.pmat):
            item.destroy()


def _monitor(history: list[float], after_step: weakref.WeakMethod, _: PETSc.KSP, step: int, residual: float) -> None:
    """Note a residual. The reference to the `Krylov` is weak, since the KSP would otherwise keep its owner alive."""
    history[step:] = [residual]  # step 0 starts the history of a new run
    method = after_step()
    if method is not None:
        method()
