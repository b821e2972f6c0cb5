"""The inner solve of the reference method: (L − Mc) V = r, with V = 0 on the fixed faces."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from ...data.grid import Array, shape_of, spread
from ...krylov.iteration import Krylov
from ...krylov.options import Options
from ...krylov.shells import shell_matrix
from ...parallel.field import redistribute
from ...parallel.layout import Volume
from ...parallel.partition import share
from ..scheme.basis import Basis
from ..scheme.fourier import FaceTerms
from ..scheme.response import Coefficients, multiplier
from ..scheme.stencils import stencils
from ..space.coefficients import Coefficient
from ..space.space import Space

PREFIX = "helmholtz_"


def _suggest(options: Options) -> None:
    options.suggest(PREFIX, ksp_type="bcgs", ksp_rtol=1e-13, ksp_max_it=5000)


class SpectralHelmholtz:
    """Division by the symbol, and for a variable c BiCGSTAB on V − (L − c₀M)⁻¹M((c − c₀)V), in the modes."""

    def __init__(self, space: Space, c: Coefficient, typical: float, options: Options) -> None:
        self._space = space
        self._inverse = Coefficients(c=typical).upper
        self._krylov = None
        if c.values is not None:
            self._excess, self._work = c.values - typical, Volume(space.layout)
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
        """r = ±M·source + terms. V is left in the modes. Collective."""
        self._space.modes.sweep(self._inverse, [terms], source=source, weight=self._space.load_sign, store=v.modes)
        if self._krylov is not None:
            self._space.faces.put(v.modes, {})
            self._krylov.b[:] = v.modes.ravel()
            self._krylov.solve()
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
        planes = share(first.stop - first.start, space.comm.size, space.comm.rank)
        self._rows = (slice(first.start + planes.start, first.start + planes.stop), *self._unknown[1:])
        laplacian, self._mass = self._assemble()
        matrix, factors = self._mass.copy(), self._mass.createVecRight()
        factors.array[:] = c.mean if c.values is None else self._to_rows(c.values)
        matrix.diagonalScale(R=factors)
        matrix.axpy(-1.0, laplacian, structure=PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        factors.destroy()
        laplacian.destroy()
        _suggest(options)
        self._krylov = Krylov(space.comm, options, PREFIX, matrix, None)

    def _to_rows(self, nodes: Array) -> Array:
        return redistribute(self._space.comm, nodes, self._space.layout.nodes, self._rows).ravel()

    def _assemble(self) -> tuple[PETSc.Mat, PETSc.Mat]:
        space, ndim = self._space, self._space.grid.ndim
        offsets, columns = stencils(space.grid.spacing), []
        for offset in offsets:
            index = [_neighbours(*axis) for axis in zip(space.modes.bases, self._rows, offset, strict=True)]
            index = list(np.broadcast_arrays(*(spread(i, axis, ndim) for axis, i in enumerate(index))))
            column = np.ravel_multi_index(index, shape_of(self._unknown), mode="clip")
            columns.append(np.where(np.min(index, axis=0) < 0, -1, column).ravel())  # PETSc skips a negative index
        indices = np.stack(columns, axis=1).astype(PETSc.IntType)
        size, matrices = math.prod(shape_of(self._rows)), []
        for weights in np.transpose(list(offsets.values())):
            matrix = PETSc.Mat().createAIJ(((size, None), (size, None)), nnz=(len(offsets),) * 2, comm=space.comm)
            if size:
                matrix.setValuesRCV(indices[:, :1].copy(), indices, np.tile(weights, (size, 1)), addv=True)
            matrix.assemble()
            matrices.append(matrix)
        return matrices[0], matrices[1]

    def solve(self, source: Array | None, terms: FaceTerms, v: Volume) -> None:
        """As `SpectralHelmholtz.solve`."""
        space = self._space
        space.modes.sweep(multiplier(0.0, -1.0), [terms], source=source, weight=space.load_sign, store=v.modes)  # −M⁻¹r
        v.backward()
        before, after = self._mass.createVecs()
        before.array[:] = self._to_rows(v.nodes)
        self._mass.mult(before, after)
        self._krylov.b[:] = after.array_r
        before.destroy()
        after.destroy()
        self._krylov.solve()
        v.nodes[...] = redistribute(
            space.comm, self._krylov.x.reshape(shape_of(self._rows)), self._rows, space.layout.nodes
        )
        v.forward()

    def close(self) -> None:
        self._krylov.close()
        self._mass.destroy()


def _neighbours(basis: Basis, nodes: slice, offset: int) -> np.ndarray:
    """The place among the unknown nodes of each node's neighbour, or −1 if that is on a fixed face."""
    node, n = np.arange(nodes.start, nodes.stop) + offset, basis.intervals
    node = node % n if basis.periodic else n - np.abs(n - np.abs(node))
    return np.where((node >= basis.modes.start) & (node < basis.modes.stop), node - basis.modes.start, -1)
