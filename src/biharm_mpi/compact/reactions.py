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

DEPTH = 7  # layers of nodes behind an edge


def balance(statement: Statement, sample: Sampler, f: Data, u: Field) -> Report:
    """The report's `total_load` and `reactions`. Collective."""
    grid, (function, loads) = sample.grid, split_loads(f, -1.0)
    rigidity, tension = statement.alpha.constant, statement.beta.constant
    assert rigidity is not None and tension is not None and statement.plate is not None
    poisson = statement.plate.poisson
    rules = [_rule(grid, axis) for axis in range(grid.ndim)]
    edges, moments = {}, {}
    for face in grid.faces() + grid.faces(End.MIRROR):
        count, h = min(DEPTH, grid.shape[face.axis]), grid.spacing[face.axis]
        layers = slice(grid.shape[face.axis] - count, grid.shape[face.axis]) if face.side else slice(0, count)
        strip = u.fetch(tuple(layers if axis == face.axis else part for axis, part in enumerate(grid.whole)))
        strip = np.moveaxis(strip, face.axis, 0).reshape(count, -1)[:: -face.outward]
        inward = [lagrange_weights(np.zeros(1), count, order)[0] @ strip / h**order for order in range(4)]
        rule = rules[1 - face.axis] if grid.ndim == 2 else np.ones(1)
        if face in statement.held:
            bending = rule @ inward[3] + _change_of_slope(inward[1], grid, face)
            edges[face.name] = float(
                tension * (rule @ inward[1]) - rigidity * bending + _standing_on(face, loads, statement)
            )
        if not isinstance(statement.conditions[face], Navier):
            moments[face.name] = float(
                -rigidity * (rule @ inward[2] + poisson * _change_of_slope(inward[0], grid, face))
            )
    total = _integral(sample, averaged(function, grid.ndim), rules) + sum(load.total(grid.box) * k for load, k in loads)
    foundation = _integral(sample, averaged(statement.gamma, grid.ndim) * u, rules)
    return {"total_load": total, "reactions": summed_reactions(statement, edges, moments, [], foundation)}


def _rule(grid: Grid, axis: int) -> Array:
    """Gregory's weights, of fourth order."""
    weights = np.ones(grid.shape[axis])
    correction = np.array([-5 / 8, 1 / 6, -1 / 24] if grid.ends[axis][0] is not End.PERIODIC else [-1 / 2])
    weights[: len(correction)] += correction
    weights[::-1][: len(correction)] += correction
    return weights * grid.spacing[axis]


def _change_of_slope(line: Array, grid: Grid, face: Face) -> float:
    """The integral of the second derivative along an edge."""
    if grid.ndim == 1:
        return 0.0
    slope = lagrange_weights(np.zeros(1), min(DEPTH, len(line)), 1)[0] / grid.spacing[1 - face.axis]
    ends = zip((line, line[::-1]), grid.ends[1 - face.axis], strict=True)
    return -sum(float(slope @ values[: len(slope)]) for values, end in ends if end is End.FIXED)


def _standing_on(face: Face, loads: Sequence[tuple[Load, float]], statement: Statement) -> float:
    """Loads on the edge itself go straight into it."""
    grid, total = statement.grid(1), 0.0
    for load, factor in loads:
        faces = [other for other in statement.held if (load.span(grid, other.axis) == other.side).all()]
        total += load.total(grid.box) * factor / len(faces) if face in faces else 0
    return total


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
