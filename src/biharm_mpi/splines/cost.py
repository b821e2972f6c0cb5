"""The memory that a solve with splines will take, by counting. The factors are fitted to measurements."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from ..data.grid import Grid
from ..parallel.memory import require_memory
from ..problem.boundary import Free
from ..problem.statement import Statement
from .space.line import Line

# A claim of fewer bytes is not checked, since asking the system would take longer than the solve.
UNCHECKED_BYTES = 1 << 24
# A cell is graded if it is narrower than the ordinary ones by this factor, which takes two halvings.
GRADED_RATIO = 3

BYTES_PER_ENTRY = 12  # of a sparse matrix: a value and a column
# The memory of all matrices, in copies of the Pmat. Across ranks, the products that make coarse matrices hold more.
DIRECT_COPIES = 1.6
SERIAL_MULTIGRID_COPIES = 1.7
PARALLEL_MULTIGRID_COPIES = 2.7
GRADED_SMOOTHER_COPIES = 1.5
# The numbers that are held in other arrays.
VALUES_PER_GAUSS_POINT = 1.5
VALUES_PER_UNKNOWN = 30
BYTES_PER_KNOT = 64  # while a line is made: the breaks, their repeats and the knots, with copies for sorting
# With nested dissection, a row of Cholesky's factor has about this many times p²·log₂(unknowns across) entries.
DISSECTION_FILL = 5.5
# The factor's measured size over its estimate.
SERIAL_FILL = 0.8
PARALLEL_FILL = 1.1
# The bytes for each arc of a shape's edges, and for each spline on a cell.
FREE_ARC_BYTES = 150
HELD_ARC_BYTES = 700


def needs_lu(statement: Statement) -> bool:
    """Return whether the Pmat is unsymmetric or indefinite, as far as that shows before the data are sampled."""
    beta = statement.beta.constant
    gamma = statement.gamma.constant
    if beta is None or (statement.flow is not None and statement.flow.density > 0):
        return True
    if gamma is not None and gamma < 0:
        return True
    return beta < 0 and statement.plate is None  # a plate's Pmat leaves compression out


def bytes_needed(
    statement: Statement, lines: Sequence[Line], comm_size: int, direct: bool, whole_factor: bool = False
) -> int:
    """Return the bytes that each rank needs. With `whole_factor`, each holds all of the factorisation."""
    needed = _edge_bytes(statement, lines[0].degree) + _distributed_bytes(lines, comm_size, direct) / comm_size
    if direct:
        factor = _factor_bytes(statement, lines, comm_size)
        needed += factor if whole_factor else factor / comm_size
    return int(needed)


def require_room_for_knots(grid: Grid, comm: MPI.Comm) -> None:
    """Refuse a grid whose knots alone would not fit, before they are made. Every rank holds all. Collective."""
    _require_bytes(comm, BYTES_PER_KNOT * sum(grid.intervals))


def require_room_for_vectors(grid: Grid, comm: MPI.Comm) -> None:
    """Refuse a grid whose vectors would not fit with any knots, before those are made. Collective."""
    vectors = 8 * VALUES_PER_UNKNOWN * math.prod(grid.intervals)
    _require_bytes(comm, BYTES_PER_KNOT * sum(grid.intervals) + vectors // comm.size)


def _require_bytes(comm: MPI.Comm, needed: int) -> None:
    if needed > UNCHECKED_BYTES:
        require_memory(comm, needed)


def _edge_bytes(statement: Statement, degree: int) -> float:
    """Return the bytes of the terms on the edges of a shape. Nearly all may lie in the cells of one rank."""
    shape = statement.shape
    if shape is None:
        return 0.0
    is_free = shape.are(shape.region.arcs.edge, Free)
    return float((degree + 1) ** 2 * np.where(is_free, FREE_ARC_BYTES, HELD_ARC_BYTES).sum())


def _distributed_bytes(lines: Sequence[Line], comm_size: int, direct: bool) -> float:
    """Return the bytes of the matrices, the vectors and the coefficients, summed over the ranks."""
    unknowns = math.prod(line.count for line in lines)
    entries_per_row = math.prod(2 * line.degree + 1 for line in lines)
    gauss_points = math.prod(line.cells * (line.degree + 1) for line in lines)
    copies = DIRECT_COPIES if direct else _multigrid_copies(lines, comm_size)
    matrices = BYTES_PER_ENTRY * entries_per_row * unknowns * copies
    return matrices + 8 * (VALUES_PER_GAUSS_POINT * gauss_points + VALUES_PER_UNKNOWN * unknowns)


def _multigrid_copies(lines: Sequence[Line], comm_size: int) -> float:
    copies = SERIAL_MULTIGRID_COPIES if comm_size == 1 else PARALLEL_MULTIGRID_COPIES
    widths = [np.diff(line.breaks) for line in lines]
    if any(cells.min() < np.median(cells) / GRADED_RATIO for cells in widths):
        copies += GRADED_SMOOTHER_COPIES
    return copies


def _factor_bytes(statement: Statement, lines: Sequence[Line], comm_size: int) -> float:
    """Return the bytes of the whole factorisation: those of a band, or of nested dissection if that has less fill."""
    unknowns = math.prod(line.count for line in lines)
    degree = lines[0].degree
    across = min(line.size for line in lines)
    entries_per_row = degree * min(2 * across, DISSECTION_FILL * degree * math.log2(across + 1))
    fill = SERIAL_FILL if comm_size == 1 else PARALLEL_FILL
    triangles = 2 if needs_lu(statement) else 1
    return 8 * unknowns * entries_per_row * fill * triangles
