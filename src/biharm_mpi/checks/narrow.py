"""Loads on a plate that are too narrow for the grid.

The grid spreads such a load over a cell or two. That hardly changes the deflection, but it flattens the peak of the
moments under the load. An expression that is narrower still may not even keep its total.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ..data.functions import ZERO, Data, is_pointwise
from ..data.grid import Array, Block, Box, End, Grid, Point, describe_point, overlap, shape_of, spread, widened, within
from ..data.means import averaged, first_jump
from ..errors import AccuracyWarning, InputError
from ..parallel.collective import combined, largest, summed
from ..parallel.partition import share
from ..parallel.sampling import Sampler
from ..problem.loads import LineLoad, Load, PatchLoad, PointLoad, PointMoment, split_loads
from ..problem.statement import Statement
from ..report import Report

# These come from comparisons with Navier's series, for loads of many widths at many places in a cell.
CELLS_ACROSS_A_PATCH = 2  # with so many, the moment under a patch is right to 1.5%
CELLS_AT_LOW_DEGREE = 3  # the same for splines below degree 5, on knots that do not follow the patch
NOTABLE_PEAK = 0.1  # a peak's height times h², over the largest moment; there a thin strip's moment is 3% too low

PEAK_NODES = 3  # a peak is the part of a load that stands on fewer nodes than this
SURROUNDING_NODES = 7
SHARP_PEAK = 0.2  # of the load's range on the surrounding nodes; the crest of a wave of 16 intervals has 0.12
SHARP_PEAK_ON_FACE = 0.6  # a mere slope has 1/3 there, since it meets its mirror image
BENDING_FIELDS = ("moment", "stress", "von_mises")  # the beginnings of the names of the fields that a peak spoils

# A finer grid checks the total of an expression or a callable.
CHECKING_CELLS = 320**2  # at most; more would cost too much of the run
MOST_REFINEMENT = 4
TOTALS_AGREE = 0.03  # of ∫|q|; a smooth load on a grid of four intervals stays below this


class _Peak(NamedTuple):
    size: float
    """Its height times the square of the spacing across it, which is a moment."""
    place: Point


def is_narrow(load: Load, grid: Grid, cells: float = CELLS_ACROSS_A_PATCH) -> bool:
    """Tell whether a load is a patch that covers fewer than so many cells along some axis."""
    if not isinstance(load, PatchLoad):
        return False
    width = min(_cells_covered(load, grid, axis) for axis in range(grid.ndim))
    return width < cells and not math.isclose(width, cells)


def _cells_covered(patch: PatchLoad, grid: Grid, axis: int) -> float:
    """Return the width of a patch in cells, together with its image if it lies against a mirror."""
    span = patch.span(grid, axis)
    mirrors = [face for face in grid.faces(End.MIRROR) if face.axis == axis]
    has_image = any(span[face.side] == face.side * grid.intervals[axis] for face in mirrors)
    return float(np.ptp(span)) * (2 if has_image else 1)


def narrow_load_warnings(
    statement: Statement, sample: Sampler, f: Data, report: Report, largest_moment: Callable[[], float]
) -> list[AccuracyWarning]:
    """Warn if the report has moments or stresses, and a narrow load spoils them. Collective, as is `largest_moment`."""
    if statement.plate is None or not any(name.startswith(BENDING_FIELDS) for name in report["extremes"]):
        return []
    pressure, loads = split_loads(f)
    concentrated = _spread_loads(statement, sample.grid, loads, report)
    if pressure.constant is not None and concentrated.constant is not None:
        return []

    least_size = NOTABLE_PEAK * largest_moment()
    means = averaged(pressure, sample.grid.ndim)
    peak = _highest_peak(sample, means + concentrated, least_size)
    if peak is None:
        return []
    uses_splines = report["method"] == "spline"
    is_own_load = statement.is_stated(f)
    if uses_splines and is_own_load and largest(sample.comm, first_jump(means) is not None):
        return []  # the knots follow its steps, and have their own warnings

    cure = "Refine the grid until the load is three cells wide"
    if concentrated.constant is None and not is_own_load:
        cure += ', or state it as the plate\'s own load and choose the method "spline", whose knots follow it'
    elif concentrated.constant is None:
        cure += ', or choose the method "spline", whose knots follow it'
    message = (
        f"the load near {describe_point(peak.place)} is too narrow for the grid, so the moments and stresses under it "
        f"may be wrong by more than 3%, and are usually too low. {cure}"
    )
    return [AccuracyWarning(message, kind="narrow-feature")]


def _spread_loads(statement: Statement, grid: Grid, loads: list[tuple[Load, float]], report: Report) -> Data:
    """Return the sum of the narrow loads that the grid spreads, and that have a finite moment under them."""
    cells = CELLS_ACROSS_A_PATCH
    on_knots = []
    if report["method"] == "spline":
        _, own_loads = split_loads(statement.all_loads)
        on_knots = [_outline(load, grid.box) for load, _ in own_loads]
        if report["degree"] < 5:
            cells = CELLS_AT_LOW_DEGREE

    total: Data = ZERO
    for load, factor in loads:
        is_line = isinstance(load, LineLoad) or (isinstance(load, PointLoad) and grid.ndim == 1)
        if (is_line or is_narrow(load, grid, cells)) and _outline(load, grid.box) not in on_knots:
            total = total + load * factor
    return total


def _outline(load: Load, box: Box) -> object:
    """Return what decides where a load lies, whatever its size."""
    if isinstance(load, PatchLoad):
        return load.bounds(box)
    if isinstance(load, LineLoad):
        return load.start, load.end
    assert isinstance(load, PointLoad | PointMoment)
    return load.at


def _highest_peak(sample: Sampler, load: Data, least_size: float) -> _Peak | None:
    """Return the highest peak or the deepest notch of a load, if any exceeds `least_size`. Collective."""
    grid = sample.grid
    peaks = []
    for slab in sample.slabs:
        block = overlap(widened(slab, SURROUNDING_NODES // 2), grid.whole)
        values = sample(load, block)
        if sample.partial:
            values = np.nan_to_num(values)
        if values[within(slab, block)].size and np.ptp(values) * max(grid.spacing) ** 2 > least_size:
            peaks += [_peak_across(axis, values, block, slab, grid) for axis in range(grid.ndim)]
    own = max(peaks, default=_Peak(-math.inf, (0.0,) * grid.ndim))
    size, *place = combined(sample.comm, np.array([own.size, *own.place]), lambda *rows: max(rows, key=tuple)).tolist()
    return _Peak(size, tuple(place)) if size > least_size else None


def _peak_across(axis: int, values: Array, block: Block, slab: Block, grid: Grid) -> _Peak:
    """Return the largest peak or notch along one axis in `slab`, from the values on the wider `block`.

    The top-hat transform leaves just the parts that are narrower than its window, so a step or a slope has none.
    """
    from scipy.ndimage import black_tophat, morphological_gradient, white_tophat

    window = [1] * grid.ndim
    window[axis] = PEAK_NODES
    heights = np.maximum(white_tophat(values, window, mode="mirror"), black_tophat(values, window, mode="mirror"))
    window[axis] = SURROUNDING_NODES
    ranges = morphological_gradient(values, window, mode="mirror")
    sharpness = np.full(values.shape[axis], SHARP_PEAK)
    sharpness[[0, -1]] = SHARP_PEAK_ON_FACE
    heights[heights < spread(sharpness, axis, grid.ndim) * ranges] = 0
    heights = heights[within(slab, block)]
    index = np.unravel_index(heights.argmax(), heights.shape)
    node = [part.start + int(offset) for part, offset in zip(slab, index, strict=True)]
    return _Peak(float(heights[index]) * grid.spacing[axis] ** 2, grid.point(node))


def missed_load_warnings(sample: Sampler, f: Data, report: Report) -> list[AccuracyWarning]:
    """Warn if a finer grid gives a plate's pressure another total than the compact scheme's nodes do. Collective."""
    grid = sample.grid
    pressure, loads = split_loads(f, -1.0)
    if "total_load" not in report or report["method"] == "spline":
        return []
    refinement = min(MOST_REFINEMENT, int((CHECKING_CELLS / math.prod(grid.intervals)) ** (1 / grid.ndim)))
    if pressure.constant is not None or not is_pointwise(pressure) or refinement < 2:
        return []
    finer = replace(grid, intervals=tuple(refinement * count for count in grid.intervals))
    finer_total, magnitude = _totals(pressure, finer, sample.comm)
    if math.isnan(finer_total):
        return []
    forces = [load.total(grid.box) * factor for load, factor in loads]
    total = report["total_load"] - sum(forces)
    if abs(finer_total - total) <= TOTALS_AGREE * (magnitude + sum(map(abs, forces))):
        return []
    message = (
        f"the grid does not resolve the load: its nodes give the pressure a total of {total:.4g}, "
        f"and a finer grid gives {finer_total:.4g}"
    )
    return [AccuracyWarning(message, kind="unresolved")]


def _totals(pressure: Data, grid: Grid, comm: MPI.Comm) -> tuple[float, float]:
    """Return ∫q and ∫|q| by the trapezoidal rule, with means beside any jump, or NaN if q fails. Collective."""
    own = (share(grid.shape[0], comm.size, comm.rank), *grid.whole[1:])
    try:
        values = Sampler(grid, MPI.COMM_SELF, own)(averaged(pressure, grid.ndim), own)
    except InputError:  # a callable that knows only the nodes
        values = np.full(shape_of(own), math.nan)
    both = np.stack([values, np.abs(values)], axis=-1)
    for axis, part in enumerate(own):
        weights = np.full(grid.shape[axis], grid.spacing[axis])
        weights[[0, -1]] /= 2
        both = np.tensordot(weights[part], both, 1)
    total, magnitude = summed(comm, both)
    return float(total), float(magnitude)
