"""A linear system and its KSP. No solve is believed until its residual has been recomputed."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from mpi4py import MPI
from petsc4py import PETSc

from ..data.grid import Array
from ..errors import ConvergenceError
from ..parallel.collective import norm
from .options import Options
from .shells import Linear, make_shell, release

_REASONS = {value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.startswith("DIVERGED")}


class Outcome(NamedTuple):
    iterations: int = 0
    residual: float = 0.0


def announce_steps(ksp: PETSc.KSP, progress: Callable[[str], None]) -> None:
    first = [1.0]

    def report(_: PETSc.KSP, iteration: int, residual: float) -> None:
        if iteration == 0:
            first[0] = residual or 1.0
        progress(f"iteration {iteration}, residual down to {residual / first[0]:.1e}")

    ksp.setMonitor(report)


class Krylov:
    """Owns the matrices, the KSP and the vectors `b` and `x`. Every method is collective.

    Residuals are measured after division by `scale`, which should put them in the units of the unknown.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        options: Options,
        prefix: str,
        matrix: PETSc.Mat,
        preconditioner: PETSc.Mat | Linear | None,
        scale: Array | None = None,
    ) -> None:
        self.comm, self.options, self.matrix, self.scale = comm, options, matrix, scale
        self.pmat = preconditioner if isinstance(preconditioner, PETSc.Mat) else matrix
        self.ksp = PETSc.KSP().create(comm)
        self._pc, self._vectors = self.ksp.pc, matrix.createVecs()
        try:
            self.ksp.setOptionsPrefix(options.prefix + prefix or None)
            self.ksp.setOperators(matrix, self.pmat)
            if preconditioner is not None and not isinstance(preconditioner, PETSc.Mat):
                make_shell(self._pc, preconditioner)
            options.suggest(prefix, ksp_atol=1e-300)
            with options.applied():
                self.ksp.setFromOptions()
                if matrix.getSize()[0]:
                    self.ksp.setUp()
        except BaseException:
            self.close()
            raise

    @property
    def x(self) -> Array:
        return self._vectors[0].array

    @property
    def b(self) -> Array:
        return self._vectors[1].array

    def iterate(self, guess: bool = False) -> None:
        """Run the KSP from `b` to `x`, and ask no questions."""
        x, b = self._vectors
        for vector in self._vectors:  # PETSc caches norms, and has not seen our writes
            vector.stateIncrease()
        if guess or self.ksp.getInitialGuessNonzero():
            self.ksp.setInitialGuessNonzero(guess)
        self.ksp.solve(b, x)

    def solve(self, guess: bool = False, subtract: Linear | None = None) -> Outcome:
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
            self.iterate(guess)
            if guess and self.ksp.getConvergedReason() < 0 and not self.ksp.getIterationNumber():
                self.iterate()  # the guess was far worse than none
            (subtract or self._subtract)(self.x, self.b)
        left = self._norms(self.b)
        outcome = Outcome(self.ksp.getIterationNumber(), left[0] / sizes[0])
        rtol, atol = self.ksp.getTolerances()[:2]
        # A KSP watches a recurrence, in one norm or the other; the true residual may lag behind it a little.
        reached = any(r <= max(10 * rtol * size, 1e-9 * size, atol) for r, size in zip(left, sizes, strict=True))
        reason = self.ksp.getConvergedReason()
        if reason < 0 or not reached:
            cause = _REASONS.get(reason, "it stopped, but the recomputed residual is above the tolerance")
            raise ConvergenceError(
                f"not converged: {self.ksp.getOptionsPrefix() or ''}{self.ksp.getType()} has the relative residual "
                f"{outcome.residual:.2e} after {outcome.iterations} iterations, not {rtol:.1e} ({cause})",
                outcome.iterations,
                outcome.residual if math.isfinite(outcome.residual) else None,
            )
        return outcome

    def record(self) -> dict[str, Any]:
        """The options, for a result file."""
        petsc = self.options.given | PETSc.Options().getAll()
        return {"ksp_type": self.ksp.getType(), "ksp_rtol": self.ksp.getTolerances()[0], "petsc": petsc}

    def _subtract(self, _: Array, b: Array) -> None:
        product = self._vectors[1].duplicate()
        self.matrix.mult(self._vectors[0], product)
        b -= product.array_r
        product.destroy()

    def _norms(self, values: Array) -> tuple[float, float]:
        plain = norm(self.comm, values)
        return (plain if self.scale is None else norm(self.comm, values / self.scale)), plain

    def close(self) -> None:
        release(self._pc)
        release(self.matrix)
        for item in (self._pc, self.ksp, *self._vectors, self.matrix, self.pmat):
            item.destroy()
