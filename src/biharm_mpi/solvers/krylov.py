"""A matrix-free system and its KSP. No solve is believed until its residual has been recomputed."""

from __future__ import annotations

import atexit
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..errors import ConvergenceError
from ..problem.grid import Array
from .options import Options

Linear = Callable[[Array, Array], None]
"""Writes the image of this rank's entries of a vector into the second argument. Collective."""

_REASONS = {value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.startswith("DIVERGED")}


class Outcome(NamedTuple):
    iterations: int = 0
    residual: float = 0.0


class _Shell:
    def __init__(self, action: Linear) -> None:
        self.action = action

    def mult(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.action(x.array_r, y.array_w)

    apply = mult


_calling_python: dict[int, PETSc.Mat | PETSc.PC] = {}


def release(item: PETSc.Mat | PETSc.PC) -> None:
    """Cut a shell's tie to Python. This does not communicate.

    A shell that the user still holds, or never closed, is destroyed by PETSc after the interpreter has gone.
    A call to Python at that point is a crash.
    """
    if _calling_python.pop(item.handle, None) is not None:
        item.setType("shell")


@atexit.register
def _release_all() -> None:
    for item in list(_calling_python.values()):
        release(item)


def shell_matrix(comm: MPI.Comm, size: int, product: Linear) -> PETSc.Mat:
    """Call `release` on it before it is destroyed."""
    matrix = PETSc.Mat().createPython(((size, None), (size, None)), _Shell(product), comm=comm)
    matrix.setUp()
    _calling_python[matrix.handle] = matrix
    return matrix


def diagonal_matrix(comm: MPI.Comm, diagonal: Array) -> PETSc.Mat:
    size = len(diagonal)
    start = comm.exscan(size) or 0
    rows = np.arange(size + 1, dtype=PETSc.IntType)
    matrix = PETSc.Mat().createAIJ(((size, None), (size, None)), csr=(rows, start + rows[:-1], diagonal), comm=comm)
    matrix.assemble()
    return matrix


def norm(comm: MPI.Comm, values: Array) -> float:
    return math.sqrt(comm.allreduce(float(np.vdot(values, values))))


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
                self._pc.setType("python")
                self._pc.setPythonContext(_Shell(preconditioner))
                _calling_python[self._pc.handle] = self._pc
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
