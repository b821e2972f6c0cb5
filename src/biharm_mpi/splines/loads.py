"""The work of the loads on each spline. Points, lines and patches are integrated exactly, wherever they lie."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..data.functions import Binary, Data
from ..data.grid import AXES, Array
from ..errors import AccuracyWarning
from ..maps.map import Map
from ..parallel.collective import summed
from ..parallel.partition import share
from ..problem.loads import LineLoad, Load, PatchLoad, PointLoad, PointMoment, along_segment, split_loads
from .forms import Values, combined
from .space.features import thin_parts
from .space.moment_law import X, Y
from .space.space import SplineSpace, in_plane, points_of
from .system import SplineSystem

# Up to so many cells, a second rule checks the integral of the pressure. On more it would cost too much of the run.
CHECKED_CELLS = 160**2
# That rule has so many more Gauss points along each side of a cell.
EXTRA_POINTS = 2
# The two rules may differ by this fraction of ∫|q|. It trades a missed feature against a warning for a harmless kink.
RULES_AGREE = 3e-3

ScaledLoads = list[tuple[Load, float]]
"""Point, line and patch loads, each with the factor that multiplies it."""


class Work(NamedTuple):
    """The load as the splines take it."""

    slab: Array
    """−∫ f φ, without the isostatic load."""
    isostatic_load: float
    """The total load that lies where the rigidity is zero, and so rests on the foundation alone."""
    warnings: list[AccuracyWarning]


def work_of(f: Data, system: SplineSystem) -> Work:
    """Return the work of the load −f on each spline. Collective."""
    space = system.space
    quadrature = system.quadrature
    pressure, loads = split_loads(f, -1.0)
    thin_part_warnings = _thin_part_warnings(f, system)
    breaks = [np.unique(np.clip(line.breaks, *ends)) for line, ends in zip(space.lines, space.bounds, strict=True)]
    pressure = with_maps_on_cells(pressure, breaks, space.degree)
    values = quadrature.sample(pressure, is_load=True)
    slab = quadrature.integrals(values)
    warnings = quadrature_warnings(pressure, space, "the load", float(slab.sum())) + thin_part_warnings

    isostatic_load = 0.0
    zero_rigidity = system.energy.zero_rigidity
    if zero_rigidity is not None:
        # Patches join the pressure here, so that they too can be divided between the plate and the foundation.
        values, loads = _with_patches(system, values, loads)
        slab = quadrature.integrals(combined(lambda q, marks: np.where(marks, 0, q), values, zero_rigidity))
        own_isostatic_load = quadrature.integrals(combined(np.multiply, values, zero_rigidity)).sum()
        isostatic_load = float(summed(space.comm, own_isostatic_load))
    if loads:
        rows = sparse.vstack([_integrals(load, space) * factor for load, factor in loads], format="csr")
        space.owned(slab)[:] += space.own_columns(rows).T @ np.ones(len(loads))
    return Work(slab, isostatic_load, warnings)


def _with_patches(system: SplineSystem, pressure: Values, loads: ScaledLoads) -> tuple[Values, ScaledLoads]:
    """Return the pressure with the patches added, and the other loads, which must stand on the plate. Collective."""
    others = []
    for load, factor in loads:
        if isinstance(load, PatchLoad):
            indicator = system.quadrature.patch(load.bounds(system.statement.box))
            pressure = combined(lambda q, size, covered: q + size * covered, pressure, load.value * factor, indicator)
        else:
            system.require_strength(points_of(load, system.space), "a point or line load")
            others.append((load, factor))
    return pressure, others


def with_maps_on_cells(data: Data, breaks: Sequence[Array], degree: int) -> Data:
    """Return data with each map made into polynomials on the cells, so that no pixel falls between the Gauss points."""
    if isinstance(data, Map) and data.is_load:
        return replace(data, cells=(breaks, degree))
    if isinstance(data, Binary):
        parts = [with_maps_on_cells(part, breaks, degree) for part in data.parts]
        return type(data)(*parts)
    return data


def _integrals(load: Load, space: SplineSpace) -> sparse.csr_matrix:
    """Return one row, with the work of a point, patch or line load or of a point moment on every spline."""
    if isinstance(load, PointLoad):
        return space.at_points(in_plane(load.at)) * load.weight
    if isinstance(load, PointMoment):
        point = in_plane(load.at)
        along_x = space.at_points(point, X) * load.x
        return along_x if space.ndim == 1 else along_x + space.at_points(point, Y) * load.y
    if isinstance(load, PatchLoad):
        return space.over_rectangle(load.bounds(space.sample.grid.box)) * load.value
    assert isinstance(load, LineLoad)
    points, weights = along_segment(load.start, load.end, [line.breaks for line in space.lines], space.degree + 1)
    return sparse.csr_matrix(weights * load.force) @ space.at_points(points)


def _thin_part_warnings(f: Data, system: SplineSystem) -> list[AccuracyWarning]:
    """Warn of the first strip or spot of a further load that the knots miss. They follow the problem's own load."""
    if system.statement.is_stated(f):
        return []
    missed = thin_parts(f, system.statement.box, [line.breaks for line in system.space.lines])
    if not missed:
        return []
    axis, place = missed[0]
    message = (
        f"the grid does not resolve the load's strip or spot at {AXES[axis]} = {place:.6g}, which may be lost. "
        "The knots follow the problem's own load, so state this one there"
    )
    return [AccuracyWarning(message, kind="unresolved")]


def quadrature_warnings(
    pressure: Data, space: SplineSpace, what: str, own_total: float | None = None
) -> list[AccuracyWarning]:
    """Warn if a finer rule gives the pressure another total. `own_total` is this rank's by the usual rule, if known.

    With a shape, the rules are compared on the whole cells alone. Collective.
    """
    if pressure.constant is not None or math.prod(line.cells for line in space.lines) > CHECKED_CELLS:
        return []
    finer_total, magnitude = _totals_on_whole_cells(pressure, space, EXTRA_POINTS)
    if space.cover is None and own_total is not None:
        total = float(summed(space.comm, own_total))
    else:
        total, _ = _totals_on_whole_cells(pressure, space, extra_points=0)
    if abs(finer_total - total) <= RULES_AGREE * magnitude:
        return []
    message = f"the grid does not resolve {what}: two rules give its total as {total:.4g} and as {finer_total:.4g}"
    return [AccuracyWarning(message, kind="unresolved")]


def _totals_on_whole_cells(pressure: Data, space: SplineSpace, extra_points: int) -> tuple[float, float]:
    """Return ∫q and ∫|q|, with so many more Gauss points than usual. Collective."""
    x_line, y_line = space.lines
    x, x_weights = x_line.rule(extra=extra_points)
    y, y_weights = y_line.rule(extra=extra_points if space.ndim == 2 else 0)
    own = share(len(x), space.comm.size, space.comm.rank)
    values = space.values(pressure, [x[own], y], is_load=True)
    if space.cover is not None:
        is_whole = space.cover.whole[np.ix_(x_line.cell_of(x[own]), y_line.cell_of(y))]
        values[~is_whole] = 0
    own_total = x_weights[own] @ values @ y_weights
    own_magnitude = x_weights[own] @ np.abs(values) @ y_weights
    total, magnitude = summed(space.comm, [own_total, own_magnitude])
    return float(total), float(magnitude)
