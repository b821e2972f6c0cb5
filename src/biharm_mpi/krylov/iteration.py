"""A linear system and its KSP. No solve is believed until its residual has been recomputed."""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from mpi4py import MPI
from petsc4py import PETSc

from ..data.grid import Array
from ..errors import ConvergenceError, ShortOfMemory
from ..parallel.collective import norm
from ..parallel.memory import NOTABLE, require_memory
from .callbacks import attempt, holding_errors, must_stop
from .options import Options
from .shells import Linear, Steps, make_shell, release, stepping

_REASONS = {value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.startswith("DIVERGED")}


class Outcome(NamedTuple):
    iterations: int = 0
    residual: float = 0.0


def announce_steps(ksp: PETSc.KSP, progress: Callable[[str], None]) -> None:
    first = [1.0]

    def report(_: PETSc.KSP, iteration: int, residual: float) -> None:
        if iteration == 0:
            first[0] = residual or 1.0
        attempt(lambda: progress(f"iteration {iteration}, residual down to {residual / first[0]:.1e}"))

    ksp.setMonitor(report)


class Stalled(ConvergenceError):
    """An iteration that was given up, or broke down, before its limit. Another method may yet succeed."""


class Patience(NamedTuple):
    """From step `after` on, give up once the rate of the later half of the steps predicts more than `steps` in all."""

    after: int
    steps: int

    def is_exhausted(self, history: Sequence[float], target: float) -> bool:
        step = len(history) - 1
        if step < self.after or not history[-1] > 10 * target > 0:
            return False
        rate = math.log(min(history[: step // 2 + 1]) / min(history)) / (step - step // 2)
        return math.log(history[-1] / target) > rate * (self.steps - step)


class Krylov:
    """Owns the matrices, the KSP and the vectors `b` and `x`. Every method is collective.

    Residuals are measured after division by `scale`, which should put them in the units of the unknown.
    `prepare` sets the preconditioner up further, before the options are read. A `lazy` KSP claims its work vectors
    only when it first runs.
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
        prepare: Callable[[PETSc.PC], None] | None = None,
        lazy: bool = False,
    ) -> None:
        self.patience: Patience | None = None
        self.longest = 0
        """The most steps that any run has taken."""
        self._gave_up = self._claimed = False
        self.comm, self.options, self.matrix, self.scale = comm, options, matrix, scale
        self.pmat = preconditioner if isinstance(preconditioner, PETSc.Mat) else matrix
        self.ksp = PETSc.KSP().create(comm)
        self._pc, self._vectors = self.ksp.pc, matrix.createVecs()
        try:
            self.ksp.setOptionsPrefix(options.prefix + prefix or None)
            self.ksp.setOperators(matrix, self.pmat)
            if preconditioner is not None and not isinstance(preconditioner, PETSc.Mat):
                make_shell(self._pc, preconditioner)
            if prepare is not None:
                prepare(self._pc)
            options.suggest(prefix, ksp_atol=1e-300)
            with options.applied():
                self.ksp.setFromOptions()
                if matrix.getSize()[0] and not lazy:
                    self.ksp.setUp()
            self._history: list[float] = []
            self.ksp.setMonitor(partial(_note, self._history, weakref.WeakMethod(self._watch)))
        except BaseException:
            self.close()
            raise

    def _watch(self) -> None:
        """A monitor cannot end the iteration, but it can lower the limit."""
        history = self._history
        if len(history) - 1 > self.longest:
            self.longest = len(history) - 1
            attempt(self._require_room)
        hopeless = self.patience and self.patience.is_exhausted(history, history[0] * self.ksp.getTolerances()[0])
        if must_stop(self.comm) or hopeless:
            self._gave_up = True
            self.ksp.setTolerances(max_it=len(history) - 1)

    def _require_room(self) -> None:
        """GMRES claims its vectors ten at a time, one step after each tenth, until it restarts."""
        kind, step = self.ksp.getType(), self.longest
        size = 80 * {"gmres": 1, "fgmres": 2}.get(kind, 0) * self.matrix.getSize()[0] // self.comm.size
        if step % 10 or size < NOTABLE or self.ksp.getConvergedReason():
            return
        option = f"{self.ksp.getOptionsPrefix() or ''}ksp_gmres_restart"
        try:
            if step < PETSc.Options().getInt(option, 30):
                require_memory(self.comm, size)
        except ShortOfMemory as error:
            raise ShortOfMemory(f"to go on after {step} iterations, {error}, or try -{option} {step}") from None

    @property
    def reduction(self) -> float:
        """By how much the last run lowered the residual that it watched."""
        return self._history[-1] / self._history[0] if self._history and self._history[0] else math.nan

    @property
    def progress(self) -> Outcome:
        """The steps of the last run, and the size of the last residual that it watched."""
        return Outcome(len(self._history) - 1, self._history[-1])

    @property
    def x(self) -> Array:
        return self._vectors[0].array

    @property
    def b(self) -> Array:
        return self._vectors[1].array

    def claim(self, size: int) -> None:
        """Make sure, before the first run of a lazy KSP, that there is room for so many bytes. Collective."""
        if not self._claimed:
            require_memory(self.comm, size)
        self._claimed = True

    def follow(self, steps: Steps, limit: int) -> bool:
        """Let the KSP run a method of our own, from `x`, so that its monitors still apply. True if it converged."""
        with self.options.applied(), stepping(self.ksp, steps):
            self.iterate(True, steps=limit)
            return bool(self.ksp.getConvergedReason() > 0)

    def iterate(self, guess: bool = False, tolerance: float | None = None, steps: int | None = None) -> None:
        """Run the KSP from `b` to `x`, and ask no questions."""
        x, b = self._vectors
        for vector in self._vectors:  # PETSc caches norms, and has not seen our writes
            vector.stateIncrease()
        if guess or self.ksp.getInitialGuessNonzero():
            self.ksp.setInitialGuessNonzero(guess)
        rtol, _, _, limit = self.ksp.getTolerances()
        self._gave_up = False
        self.ksp.setTolerances(rtol=tolerance or rtol, max_it=min(steps or limit, limit))
        try:
            with holding_errors(self.comm):
                self.ksp.solve(b, x)
        finally:
            self.ksp.setTolerances(rtol=rtol, max_it=limit)

    def solve(self, guess: bool = False, subtract: Linear | None = None, tolerance: float | None = None) -> Outcome:
        """Solve for `x`, starting from it if `guess`. `b` is left holding the residual.

        `subtract(x, b)` takes the product from b in place, if the shell is not to do that.
        """
        sizes = self._norms(self.b)
        if not math.isfinite(sizes[0]):
            raise ConvergenceError("the right-hand side overflowed; choose units in which the data are nearer to 1")
        if sizes[0] == 0:
            self.x[:] = 0
            return Outcome()
        with self.options.applied():
            self.iterate(guess, tolerance)
            if guess and self.ksp.getConvergedReason() < 0 and not self.ksp.getIterationNumber():
                self.iterate(False, tolerance)  # the guess was far worse than none
            (subtract or self._subtract)(self.x, self.b)
        left = self._norms(self.b)
        outcome = Outcome(self.ksp.getIterationNumber(), left[0] / sizes[0])
        rtol, atol = tolerance or self.ksp.getTolerances()[0], self.ksp.getTolerances()[1]
        # A KSP watches a recurrence, in one norm or the other; the true residual may lag behind it a little.
        reached = any(r <= max(10 * rtol * size, 1e-9 * size, atol) for r, size in zip(left, sizes, strict=True))
        if self.ksp.getConvergedReason() < 0 or not reached:
            raise self.failure(outcome, rtol)
        return outcome

    def failure(self, outcome: Outcome, tolerance: float) -> ConvergenceError:
        """The error for a run that has fallen short."""
        reason = self.ksp.getConvergedReason()
        cause = _REASONS.get(reason, "it stopped, but the recomputed residual is above the tolerance")
        at_limit = outcome.iterations >= self.ksp.getTolerances()[3]
        if self.ksp.getType() == "preonly" and reason > 0:
            cause = "preonly applies the preconditioner once, which is no direct solver here; use -ksp_type gmres"
        state, short = f"has the relative residual {outcome.residual:.2e}", "not"
        if not math.isfinite(outcome.residual):
            state, short = "broke down", "short of"
        return (ConvergenceError if at_limit and self.options.any_set("ksp_max_it") else Stalled)(
            f"not converged: {self.ksp.getOptionsPrefix() or ''}{self.ksp.getType()} {state} "
            f"after {outcome.iterations} iterations, {short} {tolerance:.1e} "
            f"({'its progress has stalled' if self._gave_up else cause})",
            outcome.iterations,
            outcome.residual if math.isfinite(outcome.residual) else None,
        )

    def record(self) -> dict[str, Any]:
        """The options, for a result file."""
        petsc = self.options.given | PETSc.Options().getAll()
        return {"ksp_type": self.ksp.getType(), "ksp_rtol": self.ksp.getTolerances()[0], "petsc": petsc}

    def _subtract(self, _: Array, b: Array) -> None:
        product = self._vectors[1].duplicate()
        try:
            with holding_errors(self.comm):
                self.matrix.mult(self._vectors[0], product)
            b -= product.array_r
        finally:
            product.destroy()

    def _norms(self, values: Array) -> tuple[float, float]:
        plain = norm(self.comm, values)
        return (plain if self.scale is None else norm(self.comm, values / self.scale)), plain

    def close(self) -> None:
        release(self._pc)
        release(self.matrix)
        for item in (self._pc, self.ksp, *self._vectors, self.matrix, self.pmat):
            item.destroy()


def _note(history: list[float], watch: weakref.WeakMethod, _: PETSc.KSP, step: int, residual: float) -> None:
    history[step:] = [residual]
    if (look := watch()) is not None:
        look()
