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
from ..errors import InputError
from ..parallel.partition import share

# The rows of a matrix that are computed and inserted together. More would take memory, and fewer Python's time.
ROWS_AT_ONCE = 1 << 13
# PETSc counts the rows of a matrix, and the entries that one rank holds, in its own type of integer.
LARGEST_INDEX = int(np.iinfo(PETSc.IntType).max)


class Numbering:
    """The global numbers of the entries of a tensor grid, of which each rank owns a block.

    `cuts` has the bounds of the blocks along each axis, and a block may be empty. The ranks fill the grid of blocks in
    C order. The numbers run through one block after another, and through each block in C order too.
    """

    def __init__(self, comm: MPI.Comm, cuts: Sequence[Indices]) -> None:
        self.comm = comm
        self.cuts = cuts
        self.shape = tuple(int(cut[-1]) for cut in cuts)
        block_sizes = reduce(np.multiply.outer, [np.diff(cut) for cut in cuts])
        self._block_starts = np.cumsum(block_sizes).reshape(block_sizes.shape) - block_sizes
        place = np.unravel_index(comm.rank, block_sizes.shape)
        self.own: Block = tuple(slice(int(cut[i]), int(cut[i + 1])) for cut, i in zip(cuts, place, strict=True))
        self.start = int(self._block_starts[place])
        """The first of this rank's numbers."""
        self.size = int(block_sizes[place])
        """The count of this rank's entries."""

    def of(self, indices: Sequence[Indices]) -> Indices:
        """Return the numbers of the entries with these indices along each axis, which must broadcast."""
        blocks = []
        within_block = np.zeros((), np.intp)
        for cut, index in zip(self.cuts, indices, strict=True):
            block = np.searchsorted(cut, index, side="right") - 1
            within_block = within_block * np.diff(cut)[block] + (index - cut[block])
            blocks.append(block)
        return np.asarray(self._block_starts[tuple(blocks)] + within_block, dtype=PETSc.IntType)

    def owns(self, numbers: Indices) -> np.ndarray:
        """Mark those of these numbers that are this rank's."""
        return (numbers >= self.start) & (numbers < self.start + self.size)

    def vector(self, width: int = 1) -> PETSc.Vec:
        """Return a new vector with `width` unknowns side by side at each entry. Collective."""
        return PETSc.Vec().createMPI((self.size * width, None), bsize=width, comm=self.comm)


def even_cuts(shape: Sequence[int], parts: Sequence[int]) -> list[Indices]:
    """Return the cuts that divide each axis of a grid into so many nearly equal parts."""
    cuts = []
    for size, count in zip(shape, parts, strict=True):
        starts = [share(size, count, index).start for index in range(count)]
        cuts.append(np.array([*starts, size]))
    return cuts


class Ghosts:
    """Fetches the entries on a tensor product of indices, whichever ranks own them. Every call is collective."""

    def __init__(self, numbering: Numbering, indices: Sequence[Indices]) -> None:
        self.numbers = numbering.of(np.ix_(*indices))
        self._owned = numbering.vector()
        self._local = PETSc.Vec().createSeq(self.numbers.size, comm=MPI.COMM_SELF)
        wanted = PETSc.IS().createGeneral(self.numbers.ravel(), comm=MPI.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self._owned, wanted, self._local, None)
        wanted.destroy()

    def fetch(self, owned: Array) -> Array:
        """Return the entries at `numbers`, given those that this rank owns."""
        self._owned.array[:] = owned.ravel()
        self._scatter.scatter(self._owned, self._local)
        return np.array(self._local.array_r).reshape(self.numbers.shape)

    def add_up(self, local: Array) -> Array:
        """Add all ranks' values at their `numbers`, and return this rank's sums. This is the transpose of `fetch`."""
        self._local.array[:] = local.ravel()
        self._owned.array[:] = 0
        self._scatter.scatter(self._local, self._owned, addv=True, mode=PETSc.ScatterMode.REVERSE)
        return np.array(self._owned.array_r)

    def close(self) -> None:
        for item in (self._scatter, self._local, self._owned):
            item.destroy()


class Rows(NamedTuple):
    """Some of a rank's rows of a matrix, which all have the same number of columns."""

    rows: Indices
    """Their indices among the rank's own rows."""
    columns: Indices
    """`columns[i]` are the global columns of row `rows[i]`. A negative one is left out, and repeated ones add up."""
    values: Callable[[slice], Array]
    """Returns the entries of a range of these rows, indexed (row, unknown, column, unknown)."""


def index_overflow(rows: int, own_entries: int) -> str | None:
    """Return what PETSc's indices cannot count in a matrix, or None. Its busiest rank holds `own_entries`."""
    if rows > LARGEST_INDEX:
        return (
            f"the matrix has {rows:,} unknowns, more than this PETSc's indices allow; "
            "use a coarser grid, or a PETSc configured --with-64-bit-indices"
        )
    if own_entries > LARGEST_INDEX:
        return (
            f"a rank would hold {own_entries:,} entries of the matrix, more than this PETSc's indices allow; "
            "use more ranks, a coarser grid, or a PETSc configured --with-64-bit-indices"
        )
    return None


def require_index_range(rows: int, own_entries: int) -> None:
    """Refuse a matrix that outgrows PETSc's indices. All ranks must give the entries of the busiest one."""
    overflow = index_overflow(rows, own_entries)
    if overflow is not None:
        raise InputError(overflow)


def sparse_matrix(rows: Numbering, columns: Numbering, parts: Sequence[Rows], width: int = 1) -> PETSc.Mat:
    """Return an AIJ matrix with `width` unknowns at each entry of the two grids. Zeros are kept. Collective."""
    own_counts, other_counts = _nonzeros(rows, columns, parts)
    nonzeros = (np.repeat(own_counts * width, width), np.repeat(other_counts * width, width))
    matrix = preallocated_matrix(rows.comm, columns.size * width, *nonzeros, block_size=width)
    for part in parts:
        for (batch,) in pieces(part.rows.shape, ROWS_AT_ONCE):
            row_numbers = np.asarray(part.rows[batch, None] + rows.start, PETSc.IntType)
            column_numbers = np.asarray(part.columns[batch], PETSc.IntType)
            values = np.ascontiguousarray(part.values(batch)).reshape(len(row_numbers), -1)
            matrix.setValuesBlockedRCV(row_numbers, column_numbers, values, addv=True)
    matrix.assemble()
    return matrix


def _nonzeros(rows: Numbering, columns: Numbering, parts: Sequence[Rows]) -> tuple[Indices, Indices]:
    """Bound the entries of each of this rank's rows: those in its own columns, and those in other ranks' columns."""
    own = np.zeros(rows.size, PETSc.IntType)
    others = np.zeros(rows.size, PETSc.IntType)
    for part in parts:
        in_own_columns = np.count_nonzero(columns.owns(part.columns), axis=1)
        own[part.rows] += in_own_columns
        others[part.rows] += np.count_nonzero(part.columns >= 0, axis=1) - in_own_columns
    # Repeated columns were counted each time, and PETSc refuses a count above the number of columns.
    other_columns = math.prod(columns.shape) - columns.size
    return np.minimum(own, columns.size), np.minimum(others, other_columns)


def preallocated_matrix(
    comm: MPI.Comm, own_columns: int, own_counts: Indices, other_counts: Indices, block_size: int | None = None
) -> PETSc.Mat:
    """Return an empty AIJ matrix of which this rank has `own_columns` columns, and a row for each count. Collective.

    The counts bound the entries of each row in this rank's own columns, and in those of the other ranks.
    """
    own_rows = len(own_counts)
    # A rank without rows must state both counts too. Otherwise it takes another path through the collective assembly.
    nonzeros = (own_counts, other_counts) if own_rows else (0, 0)
    sizes = ((own_rows, None), (own_columns, None))
    return PETSc.Mat().createAIJ(sizes, bsize=block_size, nnz=nonzeros, comm=comm)


def kronecker_rows(columns: Numbering, factors: Sequence[tuple[Indices, Array]]) -> tuple[Indices, Array]:
    """Return the columns and the entries of this rank's rows of a Kronecker product.

    Each factor is given in the same way, as two tables with a line for each row. A zero entry gets the column −1.
    """
    ndim = len(factors)

    def spread_out(table: np.ndarray, axis: int) -> np.ndarray:
        """Index a factor's table as (row along x, row along y, …, entry along x, entry along y, …)."""
        shape = [1] * (2 * ndim)
        shape[axis], shape[ndim + axis] = table.shape
        return table.reshape(shape)

    numbers = columns.of([spread_out(indices, axis) for axis, (indices, _) in enumerate(factors)])
    weights = reduce(np.multiply, [spread_out(entries, axis) for axis, (_, entries) in enumerate(factors)])
    shape = (math.prod(weights.shape[:ndim]), math.prod(weights.shape[ndim:]))
    return np.where(weights == 0, -1, numbers).reshape(shape), weights.reshape(shape)
