"""The levels of multigrid: every other knot is dropped, and inserting it again is the interpolation."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from ..data.grid import Array, Indices
from ..errors import InputError
from ..krylov.tensor import Numbering, Rows, even_cuts, kronecker_rows, sparse_matrix
from .space.line import Line
from .space.space import SplineSpace

COARSEST = 1600  # unknowns
LEAST = 4  # cells along an axis that is still coarsened


def transfers(space: SplineSpace, levels: int | None) -> list[tuple[PETSc.Mat, PETSc.Mat | None]]:
    """From the finest down. Collective."""
    found: list[tuple[PETSc.Mat, PETSc.Mat | None]] = []
    lines, fine = list(space.lines), space.numbering
    most = min(COARSEST, math.prod(fine.shape) // 3)
    while len(found) + 1 < levels if levels else math.prod(fine.shape) > most:
        # Point relaxation smooths only along the axis of the narrower cells.
        widths = [np.diff(line.breaks).max() if line.cells > LEAST else np.inf for line in lines]
        if min(widths) == np.inf:
            break
        fewer = [
            _coarser(line) if width < 1.5 * min(widths) else line for line, width in zip(lines, widths, strict=True)
        ]
        coarse = Numbering(space.comm, even_cuts([line.size for line in fewer], (space.comm.size, 1)))
        columns, weights = kronecker_rows(
            coarse, [_insertion(*axis) for axis in zip(fewer, lines, fine.own, strict=True)]
        )
        rows = Rows(np.arange(fine.size), columns, weights.__getitem__)
        found.append((sparse_matrix(fine, coarse, [rows]), None))
        lines, fine = fewer, coarse
    if levels and len(found) + 1 < levels:
        raise InputError(f"-pc_mg_levels {levels} is too many: this grid has room for {len(found) + 1}")
    return found


def _coarser(line: Line) -> Line:
    """Knots that repeat lie on steps, and are kept for as long as they are few."""
    index, special = np.arange(line.cells + 1), line.repeats > 1
    special[1:-1] &= special.sum() < line.cells / 3
    special[[0, -1]] = True
    kept = special | ((index - np.maximum.accumulate(index * special)) % 2 == 0)
    # An odd stretch would leave one narrow cell at its end, on every level.
    kept[1:-1] &= special[1:-1] | ~special[2:] | (np.diff(line.breaks)[1:] > 0.7 * np.diff(line.breaks).max())
    return Line(line.breaks[kept], line.repeats[kept], line.degree, line.held)


def _insertion(coarse: Line, fine: Line, own: slice) -> tuple[Indices, Array]:
    """For some fine unknowns, the coarse ones that they are made of, and the weights: the Oslo algorithm."""
    splines, p = np.unique(fine.unknown, return_index=True)[1][-fine.size :][own], fine.degree
    # Each coefficient is the blossom, at its own knots, of the polynomial on any cell that its spline covers.
    first = coarse.first[coarse.cell_of(np.maximum(fine.knots[splines], fine.breaks[0]))]
    values = coarse.blossom(first, [fine.knots[splines + k] for k in range(1, p + 1)])
    unknown = coarse.unknown[first[:, None] + np.arange(p + 1)]
    return np.maximum(unknown, 0), np.where((unknown < 0) | (np.abs(values) < 1e-14), 0, values)
