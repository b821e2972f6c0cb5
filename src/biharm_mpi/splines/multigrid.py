"""The levels of multigrid: every other knot is dropped, and inserting it again is the interpolation."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from ..data.grid import Array, Indices
from ..errors import InputError
from ..krylov.options import Options
from ..krylov.preconditioners import suggest_direct
from ..krylov.tensor import Numbering, Rows, even_cuts, kronecker_rows, sparse_matrix
from .space.line import Line
from .space.space import SplineSpace

COARSEST = 1600  # unknowns
LEAST = 4  # cells along an axis that is still coarsened


def transfers(
    space: SplineSpace, steps: Sequence[Sequence[float]], levels: int | None
) -> list[tuple[PETSc.Mat, PETSc.Mat | None]]:
    """From the finest down. `steps` has, for each axis, the places where the rigidity jumps. Collective."""
    found: list[tuple[PETSc.Mat, PETSc.Mat | None]] = []
    lines, fine = list(space.lines), space.numbering
    most = min(COARSEST, math.prod(fine.shape) // 3)
    while len(found) + 1 < levels if levels else math.prod(fine.shape) > most:
        # Point relaxation smooths only along the axis of the narrower cells.
        widths = [_width(*axis) if axis[0].cells > LEAST else np.inf for axis in zip(lines, space.bounds, strict=True)]
        if min(widths) == np.inf:
            break
        fewer = [
            _coarser(line, width, places) if width < 1.5 * min(widths) else line
            for line, width, places in zip(lines, widths, [*steps, ()], strict=False)
        ]
        if all(new.cells == old.cells for new, old in zip(fewer, lines, strict=True)):
            break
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


def _width(line: Line, bounds: tuple[float, float]) -> float:
    """Of the ordinary cells: the widest in the box."""
    return float(np.diff(line.breaks)[(line.breaks[1:] > bounds[0]) & (line.breaks[:-1] < bounds[1])].max())


def _coarser(line: Line, width: float, steps: Sequence[float]) -> Line:
    """Graded knots all go at once, and cells that are wide already wait for the others.

    Knots that repeat or lie on steps are kept for as long as they are few.
    """
    breaks, special = line.breaks, (line.repeats > 1) | np.isin(line.breaks, steps)
    special[1:-1] &= special.sum() < line.cells / 3
    special[[0, -1]] = True
    kept = []
    for first, last in itertools.pairwise(np.flatnonzero(special)):
        count = max(1, round((breaks[last] - breaks[first]) / (2 * width) - 0.01))
        wanted = np.linspace(breaks[first], breaks[last], count + 1) - 1e-9 * width
        kept.append(np.searchsorted((breaks[1:] + breaks[:-1]) / 2, wanted))
    index = np.unique(np.concatenate(kept))
    return Line(breaks[index], line.repeats[index], line.degree, line.held)


def stiff_unknowns(space: SplineSpace, rows: sparse.csr_matrix) -> Indices:
    """This rank's unknowns on which point relaxation fails: those on narrow cells, and those in these springs."""
    marks = []
    for line, bounds in zip(space.lines, space.bounds, strict=True):
        narrow = line.first[np.diff(line.breaks) < _width(line, bounds) / 3]
        marks.append(np.isin(np.arange(line.size), line.unknown[narrow[:, None] + np.arange(line.degree + 1)]))
    own = np.flatnonzero(marks[0][space.numbering.own[0], None] | marks[1]) + space.numbering.start
    held = space.numbers(*np.divmod(rows.indices, space.shape[1]))
    return np.union1d(
        own, held[(held >= space.numbering.start) & (held < space.numbering.start + space.numbering.size)]
    )


def smooth_exactly(pc: PETSc.PC, stiff: Indices, options: Options, comm: MPI.Comm) -> None:
    """Let the finest level's smoother solve for the `stiff` unknowns exactly, before and after it relaxes all."""
    smoother = pc.getMGSmoother(pc.getMGLevels() - 1)
    prefix = smoother.getOptionsPrefix().removeprefix(options.prefix)
    options.suggest(prefix, pc_type="fieldsplit", pc_fieldsplit_type="symmetric_multiplicative")
    options.suggest(prefix + "fieldsplit_all_", ksp_type="preonly", pc_type="sor")
    suggest_direct(options, prefix + "fieldsplit_stiff_", comm, symmetric=True)
    start, stop = pc.getOperators()[1].getOwnershipRange()
    parts = {"stiff": stiff, "all": np.arange(start, stop)}
    sets = {name: PETSc.IS().createGeneral(index.astype(PETSc.IntType), comm=comm) for name, index in parts.items()}
    smoother.pc.setType("fieldsplit")
    smoother.pc.setFieldSplitIS(*sets.items())
    for item in sets.values():
        item.destroy()


def _insertion(coarse: Line, fine: Line, own: slice) -> tuple[Indices, Array]:
    """For some fine unknowns, the coarse ones that they are made of, and the weights: the Oslo algorithm."""
    splines, p = np.unique(fine.unknown, return_index=True)[1][-fine.size :][own], fine.degree
    # Each coefficient is the blossom, at its own knots, of the polynomial on any cell that its spline covers.
    first = coarse.first[coarse.cell_of(np.maximum(fine.knots[splines], fine.breaks[0]))]
    values = coarse.blossoms(first, [fine.knots[splines + k] for k in range(1, p + 1)])[-1].T
    unknown = coarse.unknown[first[:, None] + np.arange(p + 1)]
    return np.maximum(unknown, 0), np.where((unknown < 0) | (np.abs(values) < 1e-14), 0, values)
