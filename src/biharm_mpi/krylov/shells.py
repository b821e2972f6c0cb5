"""PETSc matrices, preconditioners and iterations that call Python, and their release before the interpreter ends."""

from __future__ import annotations

import atexit
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..data.grid import Array
from .callbacks import attempt

Linear = Callable[[Array, Array], None]
"""Writes the image of this rank's entries of a vector into the second argument. Collective."""

Steps = Callable[[Array, Array], Iterator[tuple[float, bool]]]
"""Improves x in place, given b and x. Before each step it yields the residual's norm, and whether that will do."""


class _Shell:
    """The Python context of a shell. PETSc calls `mult` on a matrix, and `apply` on a preconditioner."""

    def __init__(self, action: Linear) -> None:
        self.action = action

    def mult(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        succeeded = attempt(lambda: self.action(x.array_r, y.array_w))
        if not succeeded:
            x.copy(y)  # on the identity any iteration soon ends

    apply = mult


class _Stepper:
    """The Python context of a KSP that takes steps of our own."""

    def __init__(self, steps: Steps) -> None:
        self.steps = steps

    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        ksp.setConvergedReason(PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT)
        attempt(lambda: self._run(ksp, b, x))

    def _run(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        for step, (residual, has_converged) in enumerate(self.steps(b.array_r, x.array)):
            ksp.setIterationNumber(step)
            ksp.setResidualNorm(residual)
            ksp.monitor(step, residual)
            if has_converged:
                ksp.setConvergedReason(PETSc.KSP.ConvergedReason.CONVERGED_RTOL)
                return
            if step >= ksp.max_it:  # a monitor may just have lowered the limit
                return


@contextmanager
def stepping(ksp: PETSc.KSP, steps: Steps) -> Iterator[None]:
    """Let a KSP take these steps for the length of a block, in place of those of its own type."""
    usual_type = ksp.getType()
    usual_side = ksp.getPCSide()
    ksp.setType("python")
    ksp.setPythonContext(_Stepper(steps))
    ksp.setPCSide(PETSc.PC.Side.LEFT)
    try:
        yield
    finally:
        ksp.setType(usual_type)
        ksp.setPCSide(usual_side)


_unreleased: dict[int, PETSc.Mat | PETSc.PC] = {}
"""The shells that can still call Python, by their handles."""


def release(item: PETSc.Mat | PETSc.PC) -> None:
    """Cut a shell's tie to Python. This does not communicate, and leaves any other matrix or preconditioner alone.

    A shell that the user still holds, or never closed, is destroyed by PETSc after the interpreter has ended.
    A call to Python at that point is a crash.
    """
    if item.handle in _unreleased:
        del _unreleased[item.handle]
        item.setType("shell")


@atexit.register
def _release_all() -> None:
    for item in list(_unreleased.values()):
        release(item)


def shell_matrix(comm: MPI.Comm, size: int, product: Linear) -> PETSc.Mat:
    """Return a square matrix that applies `product`, with `size` rows on this rank. Collective.

    Call `release` on it before it is destroyed.
    """
    sizes = (size, None)
    matrix = PETSc.Mat().createPython((sizes, sizes), _Shell(product), comm=comm)
    matrix.setUp()
    _unreleased[matrix.handle] = matrix
    return matrix


def make_shell(pc: PETSc.PC, action: Linear) -> None:
    """Let a preconditioner apply `action`. Call `release` on it before it is destroyed."""
    pc.setType("python")
    pc.setPythonContext(_Shell(action))
    _unreleased[pc.handle] = pc


def diagonal_matrix(comm: MPI.Comm, diagonal: Array) -> PETSc.Mat:
    """Return an AIJ matrix with these entries on this rank's part of its diagonal. Collective.

    PETSc works on the CSR arrays themselves, which is several times faster than inserting their entries.
    """
    size = len(diagonal)
    sizes = (size, comm.allreduce(size))
    row_starts = np.arange(size + 1, dtype=PETSc.IntType)
    own_block = (row_starts, row_starts[:-1].copy(), diagonal.copy())
    if comm.size == 1:
        return PETSc.Mat().createAIJWithArrays((sizes, sizes), own_block, comm=comm)
    empty_block = (np.zeros_like(row_starts), np.zeros(0, PETSc.IntType), np.zeros(0))
    return PETSc.Mat().createAIJWithArrays((sizes, sizes), (own_block, empty_block), comm=comm)
