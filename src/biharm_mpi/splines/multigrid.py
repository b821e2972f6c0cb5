"""The levels of multigrid: every other knot is dropped, and inserting it again is the interpolation."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..data.grid import Array, Indices
from ..krylov.multigrid import COARSENED_SPACING_RATIO, Depth, Transfer
from ..krylov.options import Options
from ..krylov.preconditioners import suggest_direct
from ..krylov.tensor import Numbering, Rows, even_cuts, kronecker_rows, sparse_matrix
from .cost import GRADED_RATIO
from .space.line import Line
from .space.space import SplineSpace

# The most unknowns of the coarsest level, which is factored, and solved in every cycle.
COARSEST_UNKNOWNS = 1600
# An axis with no more cells than this is not coarsened, so that it keeps some unknowns between its held ends.
FEWEST_CELLS = 4
# Knots on jumps are kept while there are this many cells for each. With more of them a level would hardly shrink.
CELLS_PER_KEPT_KNOT = 3

# These break ties in the same way whatever the rounding: towards fewer cells, and towards the knot on the left.
COUNT_TIE_BREAK = 0.01
PLACE_TIE_BREAK = 1e-9
# A smaller weight of the interpolation is the rounding error of a zero, and is left out of the matrix.
NEGLIGIBLE_WEIGHT = 1e-14

# Relaxation that is damped takes this share of the largest step that is sure to converge.
SHARE_OF_STABLE_STEP = 0.75


class Hierarchy(NamedTuple):
    """The levels from the finest down."""

    transfers: list[Transfer]
    row_cuts: list[Indices]
    """For each level but the coarsest, where its rows of unknowns pass from one rank to the next."""


def coarsen(space: SplineSpace, jumps: Sequence[Sequence[float]], levels: int | None) -> Hierarchy:
    """Return the levels of a space. Collective.

    `jumps` has, for each axis, the places where the rigidity jumps. `levels` is the number that the user asks for.
    """
    fine_lines = list(space.lines)
    fine = space.numbering
    depth = Depth.for_grid(levels, math.prod(fine.shape), COARSEST_UNKNOWNS)
    found: list[Transfer] = []
    row_cuts = []
    while not depth.is_reached(found, math.prod(fine.shape)):
        coarse_lines = _coarser_lines(space, fine_lines, jumps)
        if [line.cells for line in coarse_lines] == [line.cells for line in fine_lines]:
            break
        coarse = Numbering(space.comm, even_cuts([line.size for line in coarse_lines], (space.comm.size, 1)))
        factors = [_knot_insertion(coarse_lines[axis], fine_lines[axis], fine.own[axis]) for axis in (0, 1)]
        columns, weights = kronecker_rows(coarse, factors)
        rows = Rows(np.arange(fine.size), columns, weights.__getitem__)
        found.append(Transfer(sparse_matrix(fine, coarse, [rows])))
        row_cuts.append(fine.cuts[0])
        fine_lines = coarse_lines
        fine = coarse
    depth.require_levels(found)
    return Hierarchy(found, row_cuts)


def damp_thin_levels(options: Options, row_cuts: Sequence[Indices], degree: int, smoothing_steps: int) -> None:
    """Damp the relaxation on levels where a rank has few rows, and take more steps of it.

    Each rank relaxes its own rows, so between the ranks this is Jacobi's method. A spline meets those up to `degree`
    rows away. If the ranks fall into c groups within which none meet, then a step of less than 2/c converges.
    With `degree` rows on each rank c is 2, and with more the full step is safe.
    """
    if options.any_set("mg_levels_ksp_type", "mg_levels_ksp_richardson", "mg_levels_pc_type"):
        return
    # PETSc counts the levels from the coarsest, which is level 0.
    for level, cuts in enumerate(reversed(row_cuts), start=1):
        rows = np.diff(np.unique(cuts))  # of the ranks that have any
        if len(rows) == 1 or rows.min() > degree:
            continue
        groups = 1 + math.ceil(degree / rows.min())
        damping = SHARE_OF_STABLE_STEP * 2 / groups
        options.suggest(f"mg_levels_{level}_", ksp_richardson_scale=damping)
        if not options.any_set("mg_levels_ksp_max_it"):
            options.suggest(f"mg_levels_{level}_", ksp_max_it=math.ceil(smoothing_steps / damping))


def _coarser_lines(space: SplineSpace, lines: Sequence[Line], jumps: Sequence[Sequence[float]]) -> list[Line]:
    """Coarsen those of the axes with enough cells that have about the narrowest ones."""
    widths = {}
    for axis in range(space.ndim):
        if lines[axis].cells > FEWEST_CELLS:
            widths[axis] = _ordinary_width(lines[axis], space.bounds[axis])
    coarser = list(lines)
    for axis, width in widths.items():
        if width < COARSENED_SPACING_RATIO * min(widths.values()):
            coarser[axis] = _coarser_line(lines[axis], width, jumps[axis])
    return coarser


def _ordinary_width(line: Line, bounds: tuple[float, float]) -> float:
    """Return the width of the cells that are not graded, which are the widest in the box."""
    low, high = bounds
    is_in_box = (line.breaks[1:] > low) & (line.breaks[:-1] < high)
    return float(np.diff(line.breaks)[is_in_box].max())


def _coarser_line(line: Line, width: float, jumps: Sequence[float]) -> Line:
    """Return the line whose knots are among those of `line`, and about twice `width` apart.

    So graded knots all go at once, and cells that are wide already wait for the others. Knots that repeat or lie on
    jumps are kept for as long as they are few.
    """
    breaks = line.breaks
    must_keep = (line.repeats > 1) | np.isin(breaks, jumps)
    if must_keep.sum() >= line.cells / CELLS_PER_KEPT_KNOT:
        must_keep[:] = False
    must_keep[[0, -1]] = True

    midpoints = (breaks[1:] + breaks[:-1]) / 2
    nearest = []
    for start, end in itertools.pairwise(breaks[must_keep]):
        cells = max(1, round((end - start) / (2 * width) - COUNT_TIE_BREAK))
        wanted = np.linspace(start, end, cells + 1) - PLACE_TIE_BREAK * width
        nearest.append(np.searchsorted(midpoints, wanted))
    kept = np.unique(np.concatenate(nearest))
    return Line(breaks[kept], line.repeats[kept], line.degree, line.held)


def _knot_insertion(coarse: Line, fine: Line, own: slice) -> tuple[Indices, Array]:
    """Return, for the fine unknowns `own`, the coarse ones that they are made of, and the weights.

    This is the Oslo algorithm. Each fine coefficient is the blossom, at its own knots, of the polynomial on any cell
    that its spline covers.
    """
    degree = fine.degree
    unknowns, first_splines = np.unique(fine.unknown, return_index=True)
    splines = first_splines[unknowns >= 0][own]
    support_starts = np.maximum(fine.knots[splines], fine.breaks[0])
    first_coarse = coarse.first[coarse.cell_of(support_starts)]
    inner_knots = [fine.knots[splines + k] for k in range(1, degree + 1)]
    weights = coarse.blossoms(first_coarse, inner_knots)[-1].T
    sources = coarse.unknown[first_coarse[:, None] + np.arange(degree + 1)]
    is_left_out = (sources < 0) | (np.abs(weights) < NEGLIGIBLE_WEIGHT)
    return np.maximum(sources, 0), np.where(is_left_out, 0, weights)


def stiff_unknowns(space: SplineSpace, supported: Indices) -> Indices:
    """Return this rank's unknowns on which point relaxation fails: those on graded cells, and the `supported`."""
    numbering = space.numbering
    graded_x, graded_y = (_on_graded_cells(space.lines[axis], space.bounds[axis]) for axis in (0, 1))
    own_x, _ = numbering.own
    graded = np.flatnonzero(graded_x[own_x, None] | graded_y) + numbering.start
    return np.union1d(graded, supported)


def _on_graded_cells(line: Line, bounds: tuple[float, float]) -> np.ndarray:
    """Mark the unknowns of a line whose splines reach a graded cell."""
    is_graded = np.diff(line.breaks) < _ordinary_width(line, bounds) / GRADED_RATIO
    splines = line.first[is_graded, None] + np.arange(line.degree + 1)
    return np.isin(np.arange(line.size), line.unknown[splines])


def smooth_exactly(pc: PETSc.PC, stiff: Indices, options: Options, comm: MPI.Comm) -> None:
    """Let the finest level's smoother solve for the `stiff` unknowns exactly, before and after it relaxes all."""
    smoother = pc.getMGSmoother(pc.getMGLevels() - 1)
    prefix = smoother.getOptionsPrefix().removeprefix(options.prefix)
    options.suggest(prefix, pc_type="fieldsplit", pc_fieldsplit_type="symmetric_multiplicative")
    options.suggest(prefix + "fieldsplit_all_", ksp_type="preonly", pc_type="sor")
    suggest_direct(options, prefix + "fieldsplit_stiff_", comm, symmetric=True)

    _, pmat = pc.getOperators()
    own = np.arange(*pmat.getOwnershipRange())
    stiff_set = PETSc.IS().createGeneral(stiff.astype(PETSc.IntType), comm=comm)
    own_set = PETSc.IS().createGeneral(own.astype(PETSc.IntType), comm=comm)
    smoother.pc.setType("fieldsplit")
    smoother.pc.setFieldSplitIS(("stiff", stiff_set), ("all", own_set))
    stiff_set.destroy()
    own_set.destroy()
