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

# Up to so many unknowns the whole matrix is formed, because SLEPc's Krylov spaces would use them all up.
DENSE_UNKNOWNS = 80

# SLEPc's defaults here, which -eps_tol and -eps_max_it override.
EPS_TOLERANCE = 1e-9
EPS_MAX_ITERATIONS = 200

# The residuals of the modes are recomputed at the end. Deflation and inexact solves leave them above SLEPc's own
# estimate, so they pass if they are below the first of these, or within the second times SLEPc's tolerance.
ACCEPTED_RESIDUAL = 1e-5
RESIDUAL_MARGIN = 1e3

# Relative differences between eigenvalues that count as error of the iteration. All lie well above EPS_TOLERANCE.
NEW_EIGENVALUE_GAP = 1e-7  # a further search must beat the last listed eigenvalue by this much
CLUSTER_GAP = 1e-8  # eigenvalues that are closer are copies of one
IMAGINARY_NOISE = 1e-6  # a smaller imaginary part is dropped

Image = Callable[[Array], Array]
"""Maps this rank's entries of a vector to those of its image. Collective."""


class Eigenpairs(NamedTuple):
    """The eigenvalues from the largest down. Each row of `vectors` is this rank's part of an eigenvector."""

    values: Array
    vectors: Array
    outcome: Outcome


class _Subspace(NamedTuple):
    """An invariant subspace, with the iterations and the tolerance of the search that found it."""

    basis: Array
    """Each row is this rank's part of one vector."""
    iterations: int
    tolerance: float


def require_slepc() -> Any:
    """Import and return the module `SLEPc`, or say how to install it."""
    try:
        from slepc4py import SLEPc
    except ImportError:
        raise InputError("modes needs SLEPc: run scripts/setup, or install the package slepc4py") from None
    return SLEPc


def require_count(count: int, unknowns: int) -> None:
    """Refuse a count of modes that a grid with so many unknowns cannot resolve."""
    most = unknowns // 4
    if not isinstance(count, int | np.integer) or not 1 <= count <= most:
        raise InputError(f"the count of modes must be from 1 to {most}, a quarter of this grid's unknowns")


def largest_eigenpairs(
    comm: MPI.Comm, options: Options, size: int, unknowns: int, image: Image, count: int
) -> Eigenpairs:
    """Return the `count` eigenpairs of `image` that are largest in magnitude. Collective.

    `size` counts this rank's entries of a vector, and `unknowns` the free entries of all ranks.
    """
    total = comm.allreduce(size)
    if total > np.iinfo(PETSc.IntType).max:
        raise InputError(
            f"a mode has {total:,} values, more than this PETSc's indices allow; "
            "use a PETSc configured --with-64-bit-indices"
        )
    if unknowns <= DENSE_UNKNOWNS:
        start = comm.exscan(size) or 0  # rank 0 gets None
        identity = np.eye(total, size, -start)
        return _rayleigh_ritz(comm, identity, image, count, iterations=0)

    subspace = _dominant_subspace(comm, options, size, image, count)
    pairs = _rayleigh_ritz(comm, subspace.basis, image, count, subspace.iterations)
    residual = pairs.outcome.residual
    if residual > max(ACCEPTED_RESIDUAL, RESIDUAL_MARGIN * subspace.tolerance):
        raise ConvergenceError(f"not converged: a mode has the relative residual {residual:.1e}")
    return pairs


def _dominant_subspace(comm: MPI.Comm, options: Options, size: int, image: Image, count: int) -> _Subspace:
    """Find an invariant subspace that holds the `count` largest eigenvalues. Collective.

    One Krylov space holds one copy of a multiple eigenvalue, and gains others only by rounding. So what has been found
    is deflated, and the search is repeated from a new start until it turns up nothing that belongs in the list.
    """
    slepc = require_slepc()
    random = np.random.default_rng(comm.rank)

    # Two steps of the power method give a scale that brings the largest eigenvalue near to 1.
    first_step = image(random.standard_normal(size))
    scale = norm(comm, image(first_step)) / norm(comm, first_step)

    def product(x: Array, out: Array) -> None:
        if must_stop(comm):
            out[:] = x  # on the identity the search soon ends
        else:
            out[:] = image(x) / scale

    with ExitStack() as cleanup, options.applied():
        matrix = shell_matrix(comm, size, product)
        cleanup.callback(matrix.destroy)
        cleanup.callback(release, matrix)
        basis: list[PETSc.Vec] = []
        magnitudes: list[float] = []
        iterations = 0
        while True:
            eps = slepc.EPS().create(comm)
            cleanup.callback(eps.destroy)
            start = matrix.createVecRight()
            cleanup.callback(start.destroy)
            start.array[:] = image(random.standard_normal(size)) / scale

            _configure(eps, options, matrix, wanted=1 if basis else count)
            eps.setInitialSpace(start)
            if basis:
                eps.setDeflationSpace(basis)
            with holding_errors(comm):
                eps.solve()
            iterations += eps.getIterationNumber()
            tolerance, _ = eps.getTolerances()

            new_magnitudes = _converged_magnitudes(eps, iterations)
            if not _belongs_among_largest(max(new_magnitudes), magnitudes, count):
                break
            magnitudes += new_magnitudes
            for vector in eps.getInvariantSubspace():
                cleanup.callback(vector.destroy)
                basis.append(vector)
            eps.destroy()
            if count == 1:  # a second copy would not be listed
                break
        return _Subspace(np.array([vector.array_r for vector in basis]), iterations, tolerance)


def _configure(eps: Any, options: Options, matrix: PETSc.Mat, wanted: int) -> None:
    """Give SLEPc's solver our defaults, and then the user's options."""
    slepc = require_slepc()
    eps.setOptionsPrefix(options.prefix or None)
    eps.setOperators(matrix)
    eps.setProblemType(slepc.EPS.ProblemType.NHEP)  # the closure is not symmetric
    eps.setDimensions(nev=wanted)
    eps.setWhichEigenpairs(slepc.EPS.Which.LARGEST_MAGNITUDE)
    eps.setTolerances(EPS_TOLERANCE, EPS_MAX_ITERATIONS)
    eps.getBV().setType(slepc.BV.Type.VECS)  # the default, one long vector, would outgrow PETSc's integers
    eps.setFromOptions()
    seeks_largest = eps.getWhichEigenpairs() in (slepc.EPS.Which.LARGEST_MAGNITUDE, slepc.EPS.Which.LARGEST_REAL)
    # A spectral transformation or a region would give true modes, but not the lowest.
    if not seeks_largest or options.any_set("st_type", "st_shift", "eps_target", "rg_"):
        raise InputError("SLEPc works on 1/lambda here, and must look for its largest values, with no shift or region")


def _converged_magnitudes(eps: Any, iterations: int) -> list[float]:
    """Return the magnitudes of the eigenvalues that a search has found. It is an error if it found none."""
    if eps.getConvergedReason() < 0 or not eps.getConverged():
        raise ConvergenceError(
            f"not converged: SLEPc stopped after {iterations} iterations. If the eigenvalues lie close "
            "together, give it more room, as with -eps_ncv 60 -eps_max_it 1000"
        )
    return [abs(eps.getEigenvalue(index)) for index in range(eps.getConverged())]


def _belongs_among_largest(magnitude: float, found: list[float], count: int) -> bool:
    if len(found) < count:
        return True
    last_listed = sorted(found)[-count]
    return magnitude > last_listed * (1 + NEW_EIGENVALUE_GAP)


def _rayleigh_ritz(comm: MPI.Comm, basis: Array, image: Image, count: int, iterations: int) -> Eigenpairs:
    """Return the `count` largest Ritz pairs in the span of the rows of `basis`. Collective.

    The outcome has the largest of their relative residuals.
    """
    images = np.array([image(row) for row in basis])
    gram = comm.allreduce(basis @ basis.T)
    projected = comm.allreduce(basis @ images.T)
    try:
        values, coordinates = np.linalg.eig(np.linalg.solve(gram, projected))
    except np.linalg.LinAlgError:
        raise ConvergenceError("not converged: the vectors that SLEPc has found are not independent") from None
    largest = np.argsort(-np.abs(values), kind="stable")[:count]
    # All ranks take rank 0's result, so that they agree on the order and on the signs.
    values, coordinates = comm.bcast((values[largest], coordinates[:, largest]))
    values, coordinates = _real_eigenpairs(values, coordinates)

    vectors = coordinates.T @ basis
    residuals = coordinates.T @ images / values[:, None] - vectors
    largest_residual = max(norm(comm, row) for row in residuals)
    return Eigenpairs(values, vectors, Outcome(iterations, largest_residual))


def _real_eigenpairs(values: Array, vectors: Array) -> tuple[Array, Array]:
    """Return real eigenvalues, and real eigenvectors as columns, which are orthonormal for a multiple eigenvalue.

    Rounding may turn a double eigenvalue into a conjugate pair, or give it two nearly equal vectors.
    """
    if (np.abs(values.imag) > IMAGINARY_NOISE * np.abs(values)).any():
        raise InputError("this problem has complex eigenvalues: with a variable beta it is not self-adjoint")
    vectors = np.where(values.imag < 0, vectors.imag, vectors.real)
    values = values.real
    cluster_starts = np.flatnonzero(values[1:] < values[:-1] * (1 - CLUSTER_GAP)) + 1
    for cluster in np.split(np.arange(len(values)), cluster_starts):
        vectors[:, cluster], _ = np.linalg.qr(vectors[:, cluster])
    return values, vectors
