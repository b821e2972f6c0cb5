"""Vibration modes and buckling loads, by SLEPc on a shell around the solver.

With A = Δ(αΔ·) − βΔ + γ, vibration is Au = λu and buckling is Au = −λΔu. Both become a standard problem for 1/λ:
the shell takes x to A⁻¹x, or for buckling to −ΔA⁻¹x, whose eigenvectors are the modes' Laplacians.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np
from mpi4py import MPI

from ..errors import ConvergenceError, InputError
from ..parallel.field import Field
from ..parallel.layout import Volume
from ..parallel.memory import require_memory
from ..problem.data import ZERO, Constant
from ..problem.grid import Array, End, GridSize
from ..problem.statement import Problem
from ..results.solution import Solution
from .coefficients import SampledCoefficients
from .discretisation import Discretisation, check_grid
from .krylov import Outcome, norm, release, shell_matrix
from .solver import Solver

FEW = 80  # unknowns; SLEPc's Krylov spaces would use them all up


def modes(
    problem: Problem, grid: GridSize | None = None, *, count: int = 6, buckling: bool = False, **settings: Any
) -> list[Solution]:
    """The `count` lowest modes, each a solution whose largest value is 1. Collective.

    `report["eigenvalue"]` is λ. The problem's load and boundary data play no part. The other keywords are those of
    `Solver`, and its `options` may hold SLEPc's.
    """
    try:
        from slepc4py import SLEPc
    except ImportError:
        raise InputError("modes needs SLEPc: run scripts/setup, or install the package slepc4py") from None
    if problem._levels == 3:
        raise InputError("modes are for the biharmonic equation only")
    mesh = problem._grid(grid)
    unknowns = math.prod(n - 1 + ends.count(End.MIRROR) for n, ends in zip(mesh.intervals, mesh.ends, strict=True))
    if not isinstance(count, int | np.integer) or not 1 <= count <= unknowns // 4:
        raise InputError(f"the count of modes must be from 1 to {unknowns // 4}, a quarter of this grid's unknowns")
    shifted, shift = _stiffened(problem, mesh.intervals, buckling, settings)

    with Solver(shifted, mesh.intervals, **settings) as solver:
        comm, d = solver.comm, solver._d
        require_memory(comm, 8 * solver._cost.block * (6 * count + 30))
        for name in ("u", "v"):
            solver._boundary.prepare(name)

        def respond(x: Array, fields: list[str]) -> dict[str, Volume]:
            volume = Volume(d.layout)
            volume.nodes[...] = x.reshape(volume.nodes.shape) * (1 if buckling else -1)
            return solver._invert(volume, fields, None)[0]

        def image(x: Array) -> Array:
            if buckling:
                return (respond(x, ["u", "v"])["v"].nodes * solver._coefficients.inverse_alpha.factor).ravel()
            return respond(x, ["u"])["u"].nodes.ravel()

        with solver._watch.phase("solve"):
            inverses, vectors, outcome = (
                _largest(SLEPc, solver, image, count) if unknowns > FEW else _of_whole_matrix(solver, image, count)
            )
        eigenvalues = [float(1 / value - shift) for value in inverses]
        shapes = []
        for vector, eigenvalue in zip(vectors, eigenvalues, strict=True):
            stored = {
                name: Field(comm, d.grid, solver.block, v.nodes) for name, v in respond(vector, ["u", "v"]).items()
            }
            shape = Solution(problem, d.sample, stored, solver._watch, solver._record(None, None))
            shape._record["problem"] = problem._record | {"modes": "buckling" if buckling else "vibration"}
            peak = shape.at(*d.grid.point(shape._largest()[1]))
            for field in stored.values():
                field.values /= peak
            shape._describe(solver._summary(outcome), compare=False)
            shape.report |= {"eigenvalue": eigenvalue, "eigenvalues": eigenvalues, "warnings": []}
            shapes.append(shape)
        solver._warn(shapes[0], ZERO)
    return shapes


def _stiffened(problem: Problem, grid: GridSize, buckling: bool, settings: dict[str, Any]) -> tuple[Problem, float]:
    """The problem without data, and with λ shifted so that all of it is positive: then the lowest is the smallest.

    A foundation crowds the eigenvalues together far from zero, and is shifted away for that reason.
    """
    mesh, closure, comm = problem._grid(grid), problem.closure, settings.get("comm") or MPI.COMM_WORLD
    check_grid(problem, mesh, "paper")
    d = Discretisation(problem, mesh, closure, comm, settings.get("processes"))
    try:
        sampled = SampledCoefficients(d)
    finally:
        d.close()
    alpha, soft = 1 / sampled.inverse_alpha.least, sampled.softest
    slowest = (math.pi / 2 / max(high - low for low, high in mesh.box.bounds)) ** 2  # no −Δ on the box is lower
    result = copy.copy(problem)
    result._exact = None
    result._face_data = {face: dict.fromkeys(data, ZERO) for face, data in problem._face_data.items()}
    compression, softness = -min(sampled.c.least, 0) * alpha, -min(sampled.gamma.least, 0)
    if buckling:
        shift = compression + softness / slowest
        if (constant := sampled.constant) is not None and constant.gamma > 0:  # no λ is below β + 2√(αγ)
            shift = -constant.alpha * constant.c - 1.9 * math.sqrt(constant.alpha * constant.gamma)
        result._beta = problem._beta + Constant(shift)
    else:
        shift = -sampled.gamma.least + alpha * min(soft.c, 0) ** 2 / 2 + (0 if mesh.faces() else alpha * slowest**2)
        result._gamma = problem._gamma + Constant(shift)
    return result, shift


def _largest(slepc: Any, solver: Solver, image: Callable[[Array], Array], count: int) -> tuple[Array, Array, Outcome]:
    """The largest eigenvalues of `image`, and this rank's part of their vectors.

    One Krylov space holds one copy of a multiple eigenvalue, and gains others only by rounding. So what has been found
    is deflated and the search repeated from a new start, until it turns up nothing that belongs in the list.
    """
    comm, options = solver.comm, solver._options
    size, random = math.prod(part.stop - part.start for part in solver.block), np.random.default_rng(comm.rank)
    once = image(random.standard_normal(size))
    unit = norm(comm, image(once)) / norm(comm, once)

    def product(x: Array, out: Array) -> None:
        out[:] = image(x) / unit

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
            eps.setFromOptions()
            if eps.getWhichEigenpairs() not in (0, slepc.EPS.Which.LARGEST_MAGNITUDE, slepc.EPS.Which.LARGEST_REAL):
                raise InputError("SLEPc works on 1/lambda here, and must look for its largest values")
            eps.setInitialSpace(start)
            if basis:
                eps.setDeflationSpace(basis)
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
        span = np.array([vector.array_r for vector in basis])
    values, vectors, residual = _rayleigh_ritz(comm, span, np.array([image(row) for row in span]), count)
    if residual > max(1e-5, 1e3 * tolerance):
        raise ConvergenceError(f"not converged: a mode has the relative residual {residual:.1e}")
    return values, vectors, Outcome(iterations, residual)


def _of_whole_matrix(solver: Solver, image: Callable[[Array], Array], count: int) -> tuple[Array, Array, Outcome]:
    comm, size = solver.comm, math.prod(part.stop - part.start for part in solver.block)
    span = np.eye(comm.allreduce(size), size, -(comm.exscan(size) or 0))
    values, vectors, residual = _rayleigh_ritz(comm, span, np.array([image(row) for row in span]), count)
    return values, vectors, Outcome(0, residual)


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
