"""Unknowns on a tensor grid as PETSc numbers them, their ghosts, and sparse matrices from rows of equal width."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..data.evaluate import pieces
from ..data.grid import Array, Block, Indices
from ..parallel.partition import share


class Numbering:
    """Each rank owns a block, and the blocks follow one another. `cuts` has the bounds of the blocks along each axis.

    Ranks fill the grid of blocks row by row. A block may be empty.
    """

    def __init__(self, comm: MPI.Comm, cuts: Sequence[Indices]) -> None:
        self.comm, self.cuts, self.shape = comm, cuts, tuple(int(cut[-1]) for cut in cuts)
        sizes = reduce(np.multiply.outer, [np.diff(cut) for cut in cuts])
        self._starts = (np.cumsum(sizes) - sizes.ravel()).reshape(sizes.shape)
        place = np.unravel_index(comm.rank, sizes.shape)
        self.own: Block = tuple(slice(int(cut[i]), int(cut[i + 1])) for cut, i in zip(cuts, place, strict=True))
        self.start, self.size = int(self._starts[place]), int(sizes[place])

    def of(self, indices: Sequence[Indices]) -> Indices:
        """The numbers of the entries with these indices along each axis, which must broadcast."""
        parts = [np.searchsorted(cut, index, side="right") - 1 for cut, index in zip(self.cuts, indices, strict=True)]
        inner = np.zeros((), np.intp)
        for cut, index, part in zip(self.cuts, indices, parts, strict=True):
            inner = inner * np.diff(cut)[part] + (index - cut[part])
        return np.asarray(self._starts[tuple(parts)] + inner, dtype=PETSc.IntType)

    def vector(self, width: int = 1) -> PETSc.Vec:
        """With `width` unknowns side by side at each entry."""
        return PETSc.Vec().createMPI((self.size * width, None), bsize=width, comm=self.comm)


def even_cuts(shape: Sequence[int], parts: Sequence[int]) -> list[Indices]:
    return [
        np.array([share(size, count, index).start for index in range(count)] + [size])
        for size, count in zip(shape, parts, strict=True)
    ]


class Ghosts:
    """Fetches the entries on a tensor product of indices, whichever ranks own them. Every call is collective."""

    def __init__(self, numbering: Numbering, indices: Sequence[Indices]) -> None:
        self.numbers = numbering.of(np.ix_(*indices))
        self._owned, self._local = numbering.vector(), PETSc.Vec().createSeq(self.numbers.size, comm=MPI.COMM_SELF)
        wanted = PETSc.IS().createGeneral(self.numbers.ravel(), comm=MPI.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self._owned, wanted, self._local, None)
        wanted.destroy()

    def fetch(self, owned: Array) -> Array:
        self._owned.array[:] = owned.ravel()
        self._scatter.scatter(self._owned, self._local)
        return np.array(self._local.array_r).reshape(self.numbers.shape)

    def add_up(self, local: Array) -> Array:
        """The transpose of `fetch`."""
        self._local.array[:], self._owned.array[:] = local.ravel(), 0
        self._scatter.scatter(self._local, self._owned, addv=True, mode=PETSc.ScatterMode.REVERSE)
        return np.array(self._owned.array_r)

    def close(self) -> None:
        for item in (self._scatter, self._local, self._owned):
            item.destroy()


class Rows(NamedTuple):
    """Some of a rank's rows. `columns[i]` are those of row `rows[i]`; a negative one is left out, and repeats add up.

    `values` gives the entries of a range of these rows, as (row, unknown, column, unknown).
    """

    rows: Indices
    columns: Indices
    values: Callable[[slice], Array]


def sparse_matrix(rows: Numbering, columns: Numbering, parts: Sequence[Rows], width: int = 1) -> PETSc.Mat:
    """An AIJ matrix with `width` unknowns at each entry. Zeros are kept. Collective."""
    near, far = np.zeros((2, rows.size), PETSc.IntType)
    for part in parts:
        inside = ((part.columns >= columns.start) & (part.columns < columns.start + columns.size)).sum(axis=1)
        near[part.rows] += inside
        far[part.rows] += (part.columns >= 0).sum(axis=1) - inside
    most = columns.size, math.prod(columns.shape) - columns.size
    counts = tuple(np.repeat(np.minimum(n, limit) * width, width) for n, limit in zip((near, far), most, strict=True))
    sizes = (rows.size * width, None), (columns.size * width, None)
    # A rank without rows must state both counts too. Otherwise it takes another path through the collective assembly.
    matrix = PETSc.Mat().createAIJ(sizes, bsize=width, nnz=counts if rows.size else (0, 0), comm=rows.comm)
    for part in parts:
        for (some,) in pieces(part.rows.shape, 1 << 13):
            numbers = np.asarray(part.rows[some, None] + rows.start, PETSc.IntType)
            values = np.ascontiguousarray(part.values(some)).reshape(len(numbers), -1)
            matrix.setValuesBlockedRCV(numbers, np.asarray(part.columns[some], PETSc.IntType), values, addv=True)
    matrix.assemble()
    return matrix


def kronecker_rows(columns: Numbering, factors: Sequence[tuple[Indices, Array]]) -> tuple[Indices, Array]:
    """The columns and entries of a Kronecker product, from those of this rank's rows of each factor."""
    ndim = len(factors)

    def placed(table: np.ndarray, axis: int) -> np.ndarray:
        shape = [1] * 2 * ndim
        shape[axis], shape[ndim + axis] = table.shape
        return table.reshape(shape)

    numbers = columns.of([placed(index, axis) for axis, (index, _) in enumerate(factors)])
    weights = reduce(np.multiply, [placed(entries, axis) for axis, (_, entries) in enumerate(factors)])
    shape = math.prod(weights.shape[:ndim]), math.prod(weights.shape[ndim:])
    return np.where(weights == 0, -1, numbers).reshape(shape), weights.reshape(shape)
