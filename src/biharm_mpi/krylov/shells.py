"""PETSc matrices and preconditioners that call Python, and their release before the interpreter goes."""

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
    def __init__(self, action: Linear) -> None:
        self.action = action

    def mult(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        if not attempt(lambda: self.action(x.array_r, y.array_w)):
            x.copy(y)  # on the identity any iteration soon ends

    apply = mult


class _Stepper:
    def __init__(self, steps: Steps) -> None:
        self.steps = steps

    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        def run() -> None:
            for index, (size, done) in enumerate(self.steps(b.array_r, x.array)):
                ksp.setIterationNumber(index)
                ksp.setResidualNorm(size)
                ksp.monitor(index, size)
                if done:
                    ksp.setConvergedReason(PETSc.KSP.ConvergedReason.CONVERGED_RTOL)
                if done or index >= ksp.getTolerances()[3]:
                    return

        ksp.setConvergedReason(PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT)
        attempt(run)


@contextmanager
def stepping(ksp: PETSc.KSP, steps: Steps) -> Iterator[None]:
    """Let a KSP take these steps for a while, in place of those of its own type."""
    usual, side = ksp.getType(), ksp.getPCSide()
    ksp.setType("python")
    ksp.setPythonContext(_Stepper(steps))
    ksp.setPCSide(PETSc.PC.Side.LEFT)
    try:
        yield
    finally:
        ksp.setType(usual)
        ksp.setPCSide(side)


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


def make_shell(pc: PETSc.PC, action: Linear) -> None:
    """Let a preconditioner apply `action`. Call `release` on it before it is destroyed."""
    pc.setType("python")
    pc.setPythonContext(_Shell(action))
    _calling_python[pc.handle] = pc


def diagonal_matrix(comm: MPI.Comm, diagonal: Array) -> PETSc.Mat:
    """PETSc works on the arrays themselves, which is several times faster than inserting their entries."""
    size = len(diagonal)
    rows = np.arange(size + 1, dtype=PETSc.IntType)
    own, others = (rows, rows[:-1].copy(), diagonal.copy()), (np.zeros_like(rows), rows[:0].copy(), np.zeros(0))
    total = comm.allreduce(size)
    return PETSc.Mat().createAIJWithArrays(((size, total),) * 2, own if comm.size == 1 else (own, others), comm=comm)
