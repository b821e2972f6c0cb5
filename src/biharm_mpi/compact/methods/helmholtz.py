"""The inner solve of the reference method: (L − Mc) V = r, with V = 0 on the fixed faces."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from ...data.grid import Array, Indices, shape_of
from ...krylov.iteration import Krylov
from ...krylov.options import Options
from ...krylov.shells import shell_matrix
from ...krylov.tensor import require_index_range
from ...parallel.field import redistribute
from ...parallel.partition import share
from ...parallel.volume import Volume
from ..scheme.basis import Basis
from ..scheme.fourier import FaceTerms
from ..scheme.response import Coefficients, multiplier
from ..scheme.stencils import Offset, stencils
from ..space.coefficients import Coefficient
from ..space.space import Space

PREFIX = "helmholtz_"

TOLERANCE = 1e-13
# The outer solve cannot see the error of this one. With this residual it stays below what a warning would be given for.
LOOSEST_TOLERANCE = 1e-8


def _suggest(options: Options) -> None:
    """The inner solve is as exact as rounding allows, since the outer GMRES is not flexible."""
    options.suggest(PREFIX, ksp_type="bcgs", ksp_rtol=TOLERANCE, ksp_max_it=5000)


def _solve_to_relative_tolerance(krylov: Krylov) -> None:
    """Nothing else checks this equation, so neither a loose tolerance nor an absolute one may end its solve."""
    tolerance = min(krylov.tolerance or TOLERANCE, LOOSEST_TOLERANCE)
    krylov.solve(tolerance=tolerance)


class SpectralHelmholtz:
    """Division by the symbol, and for a variable c BiCGSTAB on V − (L − c₀M)⁻¹M((c − c₀)V), in the modes."""

    def __init__(self, space: Space, c: Coefficient, typical: float, options: Options) -> None:
        self._space = space
        self._inverse = Coefficients(c=typical).upper
        self._krylov = None
        if c.values is not None:
            self._excess = c.values - typical
            self._work = space.new_volume()
            _suggest(options)
            options.suggest(PREFIX, pc_type="none")
            matrix = shell_matrix(space.comm, self._work.modes.size, self._product)
            self._krylov = Krylov(space.comm, options, PREFIX, matrix, None)

    def _product(self, x: Array, out: Array) -> None:
        work = self._work
        work.modes[...] = x.reshape(work.modes.shape)
        work.backward()
        work.nodes[...] *= self._excess
        work.forward()
        out[:] = x
        self._space.modes.sweep(self._inverse, source=work.modes, weight=-1, add=out.reshape(work.modes.shape))

    def solve(self, source: Array | None, terms: FaceTerms, v: Volume) -> None:
        """Solve with r = ±M·source + terms, and leave V in the modes. Collective."""
        self._space.modes.sweep(self._inverse, [terms], source=source, weight=self._space.load_sign, store=v.modes)
        if self._krylov is not None:
            self._space.faces.put(v.modes, {})
            self._krylov.b[:] = v.modes.ravel()
            _solve_to_relative_tolerance(self._krylov)
            v.modes[...] = self._krylov.x.reshape(v.modes.shape)

    def close(self) -> None:
        if self._krylov is not None:
            self._krylov.close()


class AssembledHelmholtz:
    """The sparse matrix Mc − L on the unknown nodes in their natural order, for PETSc's own preconditioners."""

    def __init__(self, space: Space, c: Coefficient, options: Options) -> None:
        self._space = space
        self._unknown = tuple(basis.modes for basis in space.modes.bases)
        first = self._unknown[0]
        plane_count, *plane_shape = shape_of(self._unknown)
        most_own_rows = math.ceil(plane_count / space.comm.size) * math.prod(plane_shape)
        require_index_range(plane_count * math.prod(plane_shape), most_own_rows * len(stencils(space.grid.spacing)))
        planes = share(plane_count, space.comm.size, space.comm.rank)
        self._rows = (slice(first.start + planes.start, first.start + planes.stop), *self._unknown[1:])
        laplacian, self._mass = self._assemble()
        factors = self._mass.createVecRight()
        factors.array[:] = c.mean if c.values is None else self._to_rows(c.values)
        matrix = self._mass.copy()
        matrix.diagonalScale(R=factors)
        matrix.axpy(-1.0, laplacian, structure=PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        factors.destroy()
        laplacian.destroy()
        _suggest(options)
        self._krylov = Krylov(space.comm, options, PREFIX, matrix, None)

    def _to_rows(self, nodes: Array) -> Array:
        return redistribute(self._space.comm, nodes, self._space.layout.nodes, self._rows).ravel()

    def _assemble(self) -> tuple[PETSc.Mat, PETSc.Mat]:
        """Return L and M."""
        stencil = stencils(self._space.grid.spacing)
        columns = np.stack([self._columns(offset) for offset in stencil], axis=1).astype(PETSc.IntType)
        laplacian = self._matrix(columns, [weights.laplacian for weights in stencil.values()])
        mass = self._matrix(columns, [weights.mass for weights in stencil.values()])
        return laplacian, mass

    def _columns(self, offset: Offset) -> Indices:
        """Return the column of each row's neighbour at this offset. It is −1 on a fixed face, which PETSc skips."""
        along_axes = map(_neighbours, self._space.modes.bases, self._rows, offset)
        index = np.meshgrid(*along_axes, indexing="ij")
        columns = np.ravel_multi_index(index, shape_of(self._unknown), mode="clip")
        is_on_face = np.min(index, axis=0) < 0
        return np.where(is_on_face, -1, columns).ravel()

    def _matrix(self, columns: Indices, weights: list[float]) -> PETSc.Mat:
        """Return the matrix with these weights in every row. The first of a row's columns is its diagonal."""
        rows = len(columns)
        matrix = PETSc.Mat().createAIJ(((rows, None), (rows, None)), nnz=(len(weights),) * 2, comm=self._space.comm)
        if rows:
            matrix.setValuesRCV(columns[:, :1].copy(), columns, np.tile(weights, (rows, 1)), addv=True)
        matrix.assemble()
        return matrix

    def solve(self, source: Array | None, terms: FaceTerms, v: Volume) -> None:
        """See `SpectralHelmholtz.solve`."""
        space = self._space
        # The right-hand side −r is formed as M times −M⁻¹r, since its face terms are known only in the modes.
        space.modes.sweep(multiplier(0.0, -1.0), [terms], source=source, weight=space.load_sign, store=v.modes)
        space.faces.put(v.modes, {})
        v.backward()
        before, after = self._mass.createVecs()
        before.array[:] = self._to_rows(v.nodes)
        self._mass.mult(before, after)
        self._krylov.b[:] = after.array_r
        before.destroy()
        after.destroy()
        _solve_to_relative_tolerance(self._krylov)
        solved = self._krylov.x.reshape(shape_of(self._rows))
        v.nodes[...] = redistribute(space.comm, solved, self._rows, space.layout.nodes)
        v.forward()

    def close(self) -> None:
        self._krylov.close()
        self._mass.destroy()


def _neighbours(basis: Basis, nodes: slice, offset: int) -> Indices:
    """Return the place among the unknown nodes of each node's neighbour, or −1 if that is on a fixed face."""
    n = basis.intervals
    neighbour = np.arange(nodes.start, nodes.stop) + offset
    neighbour = neighbour % n if basis.periodic else n - np.abs(n - np.abs(neighbour))  # wrapped, or reflected
    is_unknown = (neighbour >= basis.modes.start) & (neighbour < basis.modes.stop)
    return np.where(is_unknown, neighbour - basis.modes.start, -1)
