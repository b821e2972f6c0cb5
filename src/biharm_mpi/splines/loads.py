"""The work of the loads on each spline. Points, lines and patches are integrated exactly, wherever they lie."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..data.functions import Binary, Data
from ..data.grid import AXES, Array
from ..errors import AccuracyWarning
from ..maps.map import Map
from ..parallel.partition import share
from ..problem.loads import LineLoad, Load, PatchLoad, PointLoad, along_segment, split_loads
from .forms import combined
from .space.features import thin_parts
from .space.space import SplineSpace, in_plane, points_of
from .system import SplineSystem

CHECKED = 160**2  # cells up to which a second rule checks the integral of the load


class Work(NamedTuple):
    """−∫ f φ as a slab, without the load that is `floating` where the plate has no strength."""

    slab: Array
    floating: float
    doubts: list[AccuracyWarning]


def work_of(f: Data, system: SplineSystem) -> Work:
    """Collective."""
    (function, loads), space, quadrature = split_loads(f, -1.0), system.space, system.quadrature
    box, breaks = system.statement.box, [line.breaks for line in space.lines]
    thin = [] if f is system.statement.f else thin_parts(f, box, breaks)[:1]
    function = _on_cells(function, space)
    values, limp, floating = quadrature.sample(function, is_load=True), system.energy.zero_rigidity, 0.0
    slab = quadrature.integrals(values)
    doubts = _doubts(function, space, float(slab.sum()))
    doubts += [
        AccuracyWarning(
            f"the grid does not resolve the load's strip or spot at {AXES[axis]} = {place:.6g}, which may be lost. "
            "The knots follow the problem's own load, so state this one there",
            kind="unresolved",
        )
        for axis, place in thin
    ]
    if limp is not None:
        for load, factor in loads:
            if isinstance(load, PatchLoad):
                patch = quadrature.patch(load.bounds(system.statement.box))
                values = combined(lambda q, size, covered: q + size * covered, values, load.value * factor, patch)
            else:
                system.require_strength(points_of(load, space), "a point or line load")
        loads = [(load, factor) for load, factor in loads if not isinstance(load, PatchLoad)]
        slab = quadrature.integrals(combined(lambda q, limp: np.where(limp, 0, q), values, limp))
        floating = space.comm.allreduce(float(quadrature.integrals(combined(np.multiply, values, limp)).sum()))
    if loads:
        rows = sparse.vstack([_integrals(load, space) * factor for load, factor in loads], format="csr")
        space.owned(slab)[:] += space.own_columns(rows).T @ np.ones(len(loads))
    return Work(slab, floating, doubts)


def _on_cells(data: Data, space: SplineSpace) -> Data:
    """With each map made into polynomials on the cells, so that no pixel falls between the Gauss points."""
    if isinstance(data, Map) and data.is_load:
        breaks = [np.unique(np.clip(line.breaks, *ends)) for line, ends in zip(space.lines, space.bounds, strict=True)]
        return replace(data, cells=(breaks, space.degree))
    return type(data)(*(_on_cells(part, space) for part in data.parts)) if isinstance(data, Binary) else data


def _integrals(load: Load, space: SplineSpace) -> sparse.csr_matrix:
    if isinstance(load, PointLoad):
        return space.at_points(in_plane(load.at)) * load.weight
    if isinstance(load, PatchLoad):
        return space.over_rectangle(load.bounds(space.sample.grid.box)) * load.value
    assert isinstance(load, LineLoad)
    points, weights = along_segment(load.start, load.end, [line.breaks for line in space.lines], space.degree + 1)
    return sparse.csr_matrix(weights * load.force) @ space.at_points(points)


def _doubts(function: Data, space: SplineSpace, total: float) -> list[AccuracyWarning]:
    if function.constant is not None or math.prod(line.cells for line in space.lines) > CHECKED:
        return []
    other, size = _on_whole_cells(function, space, 2)
    total = space.comm.allreduce(total) if space.cover is None else _on_whole_cells(function, space, 0)[0]
    if abs(other - total) <= 3e-3 * size:
        return []
    return [
        AccuracyWarning(
            f"the grid does not resolve the load: two rules give its total as {total:.4g} and as {other:.4g}",
            kind="unresolved",
        )
    ]


def _on_whole_cells(function: Data, space: SplineSpace, extra: int) -> Array:
    """The integrals of a function and of its size, with so many more Gauss points than usual."""
    (x, along_x), (y, along_y) = (line.rule(extra=extra * (axis < space.ndim)) for axis, line in enumerate(space.lines))
    own = share(len(x), space.comm.size, space.comm.rank)
    values = space.values(function, [x[own], y], is_load=True)
    if space.cover is not None:
        values[~space.cover.whole[np.ix_(space.lines[0].cell_of(x[own]), space.lines[1].cell_of(y))]] = 0
    return np.asarray(space.comm.allreduce(np.array([along_x[own] @ v @ along_y for v in (values, np.abs(values))])))
