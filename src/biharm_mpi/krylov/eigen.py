"""The largest eigenvalues of a linear map, by SLEPc, each as often as it occurs."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..data.grid import Array
from ..errors import ConvergenceError, InputError
from ..parallel.collective import norm
from .callbacks import holding_errors, must_stop
from .iteration import Outcome
from .options import Options
from .shells import release, shell_matrix

FEW = 80  # unknowns; SLEPc's Krylov spaces would use them all up

Image = Callable[[Array], Array]
"""From this rank's entries of a vector to those of its image. Collective."""


class Eigenpairs(NamedTuple):
    """Each row of `vectors` is this rank's part of one."""

    values: Array
    vectors: Array
    outcome: Outcome


def require_slepc() -> Any:
    try:
        from slepc4py import SLEPc
    except ImportError:
        raise InputError("modes needs SLEPc: run scripts/setup, or install the package slepc4py") from None
    return SLEPc


def require_count(count: int, unknowns: int) -> None:
    if not isinstance(count, int | np.integer) or not 1 <= count <= unknowns // 4:
        raise InputError(f"the count of modes must be from 1 to {unknowns // 4}, a quarter of this grid's unknowns")


def largest_eigenpairs(
    comm: MPI.Comm, options: Options, size: int, unknowns: int, image: Image, count: int
) -> Eigenpairs:
    """`size` counts this rank's entries of a vector, and `unknowns` the free ones of all ranks. Collective."""
    if (total := comm.allreduce(size)) > np.iinfo(PETSc.IntType).max:
        raise InputError(
            f"a mode has {total:,} values, more than this PETSc's indices allow; "
            "use a PETSc configured --with-64-bit-indices"
        )
    if unknowns > FEW:
        return _by_slepc(comm, options, size, image, count)
    return _of_whole_matrix(comm, size, image, count)


def _by_slepc(comm: MPI.Comm, options: Options, size: int, image: Image, count: int) -> Eigenpairs:
    """One Krylov space holds one copy of a multiple eigenvalue, and gains others only by rounding.

    So what has been found is deflated and the search repeated from a new start, until it turns up nothing that belongs
    in the list.
    """
    slepc, random = require_slepc(), np.random.default_rng(comm.rank)
    once = image(random.standard_normal(size))
    unit = norm(comm, image(once)) / norm(comm, once)

    def product(x: Array, out: Array) -> None:
        out[:] = x if must_stop(comm) else image(x) / unit

    with ExitStack() as cleanup, options.applied():
        matrix = shell_matrix(comm, size, product)
        cleanup.callback(matrix.destroy)
        cleanup.callback(release, matrix)
        basis: list = []
        found: list[float] = []
        iterations, tolerance = 0, 0.0
        while True:
            eps, start = slepc.EPS().create(comm), matrix.createVecRight()
            cleanup.callback(eps.destroy)
            cleanup.callback(start.destroy)
            start.array[:] = image(random.standard_normal(size)) / unit
            eps.setOptionsPrefix(options.prefix or None)
            eps.setOperators(matrix)
            eps.setProblemType(slepc.EPS.ProblemType.NHEP)  # the closure is not symmetric
            eps.setDimensions(nev=1 if basis else count)
            eps.setTolerances(1e-9, 200)
            eps.getBV().setType(slepc.BV.Type.VECS)  # the default, one long vector, would outgrow PETSc's integers
            eps.setFromOptions()
            if eps.getWhichEigenpairs() not in (0, slepc.EPS.Which.LARGEST_MAGNITUDE, slepc.EPS.Which.LARGEST_REAL):
                raise InputError("SLEPc works on 1/lambda here, and must look for its largest values")
            eps.setInitialSpace(start)
            if basis:
                eps.setDeflationSpace(basis)
            with holding_errors(comm):
                eps.solve()
            iterations, tolerance = iterations + eps.getIterationNumber(), eps.getTolerances()[0]
            if eps.getConvergedReason() < 0 or not eps.getConverged():
                raise ConvergenceError(
                    f"not converged: SLEPc stopped after {iterations} iterations. If the eigenvalues lie close "
                    "together, give it more room, as with -eps_ncv 60 -eps_max_it 1000"
                )
            new = [abs(eps.getEigenvalue(i)) for i in range(eps.getConverged())]
            if len(found) >= count and max(new) <= sorted(found)[-count] * (1 + 1e-7):
                break
            found += new
            for vector in eps.getInvariantSubspace():
                cleanup.callback(vector.destroy)
                basis.append(vector)
            eps.destroy()
            if count == 1:  # a second copy would not be listed
                break
        span = np.array([vector.array_r for vector in basis])
    values, vectors, residual = _rayleigh_ritz(comm, span, np.array([image(row) for row in span]), count)
    if residual > max(1e-5, 1e3 * tolerance):
        raise ConvergenceError(f"not converged: a mode has the relative residual {residual:.1e}")
    return Eigenpairs(values, vectors, Outcome(iterations, residual))


def _of_whole_matrix(comm: MPI.Comm, size: int, image: Image, count: int) -> Eigenpairs:
    span = np.eye(comm.allreduce(size), size, -(comm.exscan(size) or 0))
    values, vectors, residual = _rayleigh_ritz(comm, span, np.array([image(row) for row in span]), count)
    return Eigenpairs(values, vectors, Outcome(0, residual))


def _rayleigh_ritz(comm: MPI.Comm, span: Array, images: Array, count: int) -> tuple[Array, Array, float]:
    values, mixes = np.linalg.eig(np.linalg.solve(comm.allreduce(span @ span.T), comm.allreduce(span @ images.T)))
    order = np.argsort(-np.abs(values), kind="stable")[:count]
    values, mixes = comm.bcast((values[order], mixes[:, order]))
    if (np.abs(values.imag) > 1e-6 * np.abs(values)).any():
        raise InputError("this problem has complex eigenvalues: with a variable beta it is not self-adjoint")
    # Rounding may turn a double eigenvalue into a conjugate pair, or give it two nearly equal vectors.
    mixes, values = np.where(values.imag < 0, mixes.imag, mixes.real), values.real
    for cluster in np.split(np.arange(count), np.flatnonzero(values[1:] < values[:-1] * (1 - 1e-8)) + 1):
        mixes[:, cluster] = np.linalg.qr(mixes[:, cluster])[0]
    vectors: Array = mixes.real.T @ span
    residuals = [norm(comm, row) for row in mixes.T @ images / values[:, None] - vectors]
    return values, vectors, max(residuals)
