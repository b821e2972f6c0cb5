"""The load on a uniform plate and the forces that hold it, from the values at the nodes.

An edge takes the integral of the shear across it. The twisting moments along it cancel against its half of the forces
on its corners. The shear is a one-sided difference, so load and reactions agree only to the discretisation error.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..data.functions import Data
from ..data.grid import Array, End, Face, Grid
from ..data.means import averaged
from ..data.stencil import lagrange_weights
from ..discretisation import summed_reactions
from ..parallel.field import Field, slabs
from ..parallel.sampling import Sampler
from ..problem.boundary import Navier
from ..problem.loads import Load, split_loads
from ..problem.statement import Statement
from ..report import Report
from .gregory import CORRECTED_LAYERS, GREGORY_CORRECTIONS, JUDGED_LAYERS, slope_corrections

DEPTH = 7  # layers of nodes behind an edge; they give the third derivative to fourth order


def balance(statement: Statement, sample: Sampler, f: Data, u: Field) -> Report:
    """Return the report's `total_load` and `reactions`. Collective."""
    grid = sample.grid
    rigidity, tension = statement.alpha.constant, statement.beta.constant
    assert rigidity is not None and tension is not None and statement.plate is not None
    function, loads = split_loads(f, -1.0)
    rules = [_rule(grid, axis) for axis in range(grid.ndim)]
    forces: dict[str, float] = {}
    moments: dict[str, float] = {}
    for face in grid.faces() + grid.faces(End.MIRROR):
        value, slope, curvature, third = _inward_derivatives(u, face)
        along = rules[1 - face.axis] if grid.ndim == 2 else np.ones(1)
        if face in statement.held:
            shear = -rigidity * (along @ third + _change_of_slope(slope, grid, face, grid.faces()))
            # Where an edge runs on through an infinite face, it has no corner to cancel its twisting moments.
            twist = _change_of_slope(slope, grid, face, statement.infinite)
            shear -= rigidity * (1 - statement.plate.poisson) * twist
            forces[face.name] = float(tension * (along @ slope) + shear + _standing_on(face, loads, statement))
        if not isinstance(statement.conditions[face], Navier):
            bending = along @ curvature + statement.plate.poisson * _change_of_slope(value, grid, face, grid.faces())
            moments[face.name] = float(-rigidity * bending)
    total = _total_pressure(sample, averaged(function, grid.ndim))
    total += sum(load.total(grid.box) * factor for load, factor in loads)
    foundation = _integral(sample, averaged(statement.gamma, grid.ndim) * u, rules)
    return {"total_load": total, "reactions": summed_reactions(statement, forces, moments, [], foundation)}


def _inward_derivatives(u: Field, face: Face) -> list[Array]:
    """Return u and its first three inward derivatives along a whole edge. Collective."""
    grid = u.grid
    nodes = grid.shape[face.axis]
    depth = min(DEPTH, nodes)
    block = list(grid.whole)
    block[face.axis] = slice(nodes - depth, nodes) if face.side else slice(0, depth)
    layers = np.moveaxis(u.fetch(tuple(block)), face.axis, 0).reshape(depth, -1)
    if face.side:
        layers = layers[::-1]
    h = grid.spacing[face.axis]
    return [lagrange_weights(np.zeros(1), depth, order)[0] @ layers / h**order for order in range(4)]


def _rule(grid: Grid, axis: int) -> Array:
    """Return the weights of Gregory's rule along an axis, or of the trapezoidal rule if the axis is periodic."""
    weights = _trapezoidal_rule(grid, axis)
    if grid.ends[axis][0] is not End.PERIODIC:
        weights[:CORRECTED_LAYERS] += GREGORY_CORRECTIONS * grid.spacing[axis]
        weights[::-1][:CORRECTED_LAYERS] += GREGORY_CORRECTIONS * grid.spacing[axis]
    return weights


def _trapezoidal_rule(grid: Grid, axis: int) -> Array:
    weights = np.full(grid.shape[axis], grid.spacing[axis])
    weights[[0, -1]] /= 2
    return weights


def _change_of_slope(line: Array, grid: Grid, face: Face, ends: Sequence[Face]) -> float:
    """Return the integral of the second derivative along an edge, if it has a slope only on the faces `ends`."""
    if grid.ndim == 1:
        return 0.0
    along = 1 - face.axis
    inward_slope = lagrange_weights(np.zeros(1), min(DEPTH, len(line)), 1)[0] / grid.spacing[along]
    change = 0.0
    for side, from_the_end in enumerate((line, line[::-1])):
        if Face(along, side) in ends:
            change -= float(inward_slope @ from_the_end[: len(inward_slope)])
    return change


def _standing_on(face: Face, loads: Sequence[tuple[Load, float]], statement: Statement) -> float:
    """Return the loads that stand on the edge itself, and go straight into it. Two edges share those on a corner."""
    one_cell = statement.grid(1)
    total = 0.0
    for load, factor in loads:
        under_it = [other for other in statement.held if (load.span(one_cell, other.axis) == other.side).all()]
        if face in under_it:
            total += load.total(one_cell.box) * factor / len(under_it)
    return total


def _total_pressure(sample: Sampler, pressure: Data) -> float:
    """Integrate a load that may be rough beside a face, first along x and then along y. Collective."""
    grid = sample.grid
    if pressure.constant is not None:
        return pressure.constant * math.prod(high - low for low, high in grid.box.bounds)

    x_rule = _trapezoidal_rule(grid, 0)
    own_sums = np.zeros(grid.shape[1:])
    for slab in slabs(sample.comm, sample.own, 0):
        own_sums[slab[1:]] += x_rule[slab[0]] @ sample(pressure, slab)
    nodes = grid.shape[0]
    depth = min(JUDGED_LAYERS, nodes)
    first = sample(pressure, (slice(0, depth), *grid.whole[1:]))
    last = sample(pressure, (slice(nodes - depth, nodes), *grid.whole[1:]))
    along_x = sample.comm.allreduce(own_sums) + _end_corrections(grid, 0, first, last)
    if grid.ndim == 1:
        return float(along_x)

    corrections = _end_corrections(grid, 1, along_x[:JUDGED_LAYERS], along_x[-JUDGED_LAYERS:])
    return float(_trapezoidal_rule(grid, 1) @ along_x + corrections)


def _end_corrections(grid: Grid, axis: int, first: Array, last: Array) -> Array | float:
    """Return what the trapezoidal rule along an axis lacks, from the first and the last layers of a load."""
    if grid.ends[axis][0] is End.PERIODIC:
        return 0.0
    corrections = slope_corrections(first) + slope_corrections(last[::-1])
    return np.asarray(corrections.sum(axis=0) * grid.spacing[axis])


def _integral(sample: Sampler, data: Data, rules: Sequence[Array]) -> float:
    if data.constant is not None:
        return data.constant * math.prod(float(rule.sum()) for rule in rules)
    total = 0.0
    for slab in slabs(sample.comm, sample.own, 0):
        values = sample(data, slab)
        for rule, part in zip(rules, slab, strict=True):
            values = rule[part] @ values
        total += float(values)
    return float(sample.comm.allreduce(total))
