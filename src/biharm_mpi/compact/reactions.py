"""The load on a uniform plate and the forces that hold it, from the values at the nodes.

An edge takes the integral of the shear across it. The twisting moments along it cancel against its half of the forces
on its corners. The shear is a one-sided difference, so load and reactions agree only to the discretisation error.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..data.functions import Data
from ..data.grid import Array, Block, End, Face, Grid, overlap, shape_of, within
from ..data.means import averaged
from ..data.stencil import lagrange_weights
from ..discretisation import summed_reactions
from ..parallel.collective import summed
from ..parallel.field import Field
from ..parallel.sampling import Sampler
from ..problem.boundary import Navier
from ..problem.loads import Load, split_loads
from ..problem.statement import Statement
from ..report import Report
from .gregory import CORRECTED_LAYERS, GREGORY_CORRECTIONS, JUDGED_LAYERS, slope_corrections

DEPTH = 7  # layers of nodes behind an edge; they give the third derivative to fourth order


class _Edge(NamedTuple):
    """What an edge takes, as weights on the part of the layers behind it that this rank holds."""

    face: Face
    part: Block
    """The index of that part in this rank's values."""
    weights: Array
    """A row for the force and one for the moment."""


class Balance:
    """The sums that give a plate's load and reactions. Each rank adds up its own part, and one reduction joins them.

    Creating it is not collective.
    """

    def __init__(self, statement: Statement, sample: Sampler) -> None:
        self._statement = statement
        self._sample = sample
        grid = sample.grid
        self._rules = [_rule(grid, axis) for axis in range(grid.ndim)]
        self._trapezoidal_rules = [_trapezoidal_rule(grid, axis) for axis in range(grid.ndim)]
        self._edges = [_edge(statement, sample, face) for face in grid.faces() + grid.faces(End.MIRROR)]
        self._has_only_fixed_faces = len(grid.faces()) == 2 * grid.ndim
        self._foundation = averaged(statement.gamma, grid.ndim)

    def own_pressure(self, f: Data, sampled: Array | None = None) -> Array:
        """Return the integral of the pressure along each line in x, or zero on another rank's line. Collective.

        `sampled` may have f at this rank's nodes, as the scheme takes it. A constant pressure needs no lines.
        """
        sample = self._sample
        grid = sample.grid
        pressure, loads = split_loads(f, -1.0)
        if pressure.constant is not None:
            return np.zeros(0)
        if sampled is not None and not loads and self._has_only_fixed_faces:
            own_sums = self._own_lines(lambda block: sampled[block[0]])
        else:
            with sample.checking_once():
                own_sums = self._own_lines(partial(sample, averaged(pressure * -1, grid.ndim)))
        sums = np.zeros(grid.shape[1:])
        sums[sample.own[1:]] = -own_sums
        return sums.ravel()

    def _own_lines(self, read: Callable[[Block], Array]) -> Array | float:
        """Integrate along this rank's lines in x. `read` gives the values on some layers of its nodes."""
        sample = self._sample
        along, *across = sample.own
        integrals = sum(self._trapezoidal_rules[0][slab[0]] @ read(slab) for slab in sample.slabs)
        depth = min(JUDGED_LAYERS, along.stop)
        first = read((slice(0, depth), *across))
        last = read((slice(along.stop - depth, along.stop), *across))
        return integrals + _end_corrections(sample.grid, 0, first, last)

    def report(self, f: Data, own_pressure: Array, u: Field) -> Report:
        """Return the report's `total_load` and `reactions`. Collective."""
        statement = self._statement
        grid = self._sample.grid
        own_edges = [edge.weights @ u.values[edge.part].ravel() for edge in self._edges]
        sums = summed(u.comm, np.concatenate([[self._own_foundation(u)], *own_edges, own_pressure]))
        foundation, *of_edges = sums[: 1 + 2 * len(own_edges)].tolist()
        along_x = sums[1 + 2 * len(own_edges) :]

        pressure, loads = split_loads(f, -1.0)
        forces: dict[str, float] = {}
        moments: dict[str, float] = {}
        for (face, *_), force, moment in zip(self._edges, of_edges[::2], of_edges[1::2], strict=True):
            condition = statement.conditions[face]
            if condition.holds_value:
                forces[face.name] = force + _standing_on(face, loads, statement)
            if not isinstance(condition, Navier):
                moments[face.name] = moment

        if pressure.constant is not None:
            total = pressure.constant * math.prod(high - low for low, high in grid.box.bounds)
        elif grid.ndim == 1:
            total = float(along_x[0])
        else:
            corrections = _end_corrections(grid, 1, along_x[:JUDGED_LAYERS], along_x[-JUDGED_LAYERS:])
            total = float(self._trapezoidal_rules[1] @ along_x + corrections)
        total += sum(load.total(grid.box) * factor for load, factor in loads)
        return {"total_load": total, "reactions": summed_reactions(statement, forces, moments, [], foundation)}

    def _own_foundation(self, u: Field) -> float:
        """Return this rank's part of the integral of ku. Collective."""
        sample = self._sample
        factor = self._foundation.constant
        if factor == 0:
            return 0.0
        total = 0.0
        for slab in sample.slabs:
            values = u.values[slab[0]]
            if factor is None:
                values = values * sample(self._foundation, slab)
            for rule, part in zip(self._rules, slab, strict=True):
                values = rule[part] @ values
            total += float(values)
        return total if factor is None else factor * total


def _end_corrections(grid: Grid, axis: int, first: Array, last: Array) -> Array | float:
    """Return what the trapezoidal rule along an axis lacks, from the first and the last layers of a load."""
    if grid.ends[axis][0] is End.PERIODIC or first.size == 0:
        return 0.0
    both_ends = np.stack([first, last[::-1]], axis=1)
    return np.asarray(slope_corrections(both_ends).sum(axis=(0, 1)) * grid.spacing[axis])


def _edge(statement: Statement, sample: Sampler, face: Face) -> _Edge:
    """Return the weights of an edge's force and moment. Each term is a derivative across it times a sum along it."""
    grid = sample.grid
    rigidity, tension = statement.alpha.constant, statement.beta.constant
    assert rigidity is not None and tension is not None
    nodes = grid.shape[face.axis]
    depth = min(DEPTH, nodes)
    value, slope, curvature, third = (_inward_weights(grid, face, order) for order in range(4))
    along = _rule(grid, 1 - face.axis) if grid.ndim == 2 else np.ones(1)
    at_corners = _change_of_slope(grid, face, grid.faces())
    # Where an edge runs on through an infinite face, it has no corner to cancel its twisting moments.
    twist = (1 - statement.poisson) * _change_of_slope(grid, face, statement.infinite)
    force = np.outer(slope, tension * along - rigidity * (at_corners + twist)) - rigidity * np.outer(third, along)
    moment = -rigidity * (np.outer(curvature, along) + statement.poisson * np.outer(value, at_corners))

    layers = list(grid.whole)
    layers[face.axis] = slice(nodes - depth, nodes) if face.side else slice(0, depth)
    own = overlap(tuple(layers), sample.own)
    if not all(shape_of(own)):
        return _Edge(face, (slice(0, 0),), np.zeros((2, 0)))
    on_layers = [np.moveaxis(weights, 0, face.axis).reshape(shape_of(tuple(layers))) for weights in (force, moment)]
    own_weights = np.array([weights[within(own, tuple(layers))].ravel() for weights in on_layers])
    return _Edge(face, within(own, sample.own), own_weights)


def _inward_weights(grid: Grid, face: Face, order: int) -> Array:
    """Return the weights of an inward derivative at a face, for the layers behind it in the grid's order."""
    depth = min(DEPTH, grid.shape[face.axis])
    weights: Array = lagrange_weights(np.zeros(1), depth, order)[0] / grid.spacing[face.axis] ** order
    return weights[::-1] if face.side else weights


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


def _change_of_slope(grid: Grid, face: Face, ends: Sequence[Face]) -> Array:
    """Return weights for the integral of a second derivative along an edge that has a slope only at `ends`."""
    if grid.ndim == 1:
        return np.zeros(1)
    along = 1 - face.axis
    weights = np.zeros(grid.shape[along])
    inward_slope = _inward_weights(grid, Face(along, 0), 1)
    for side, from_the_end in enumerate((weights, weights[::-1])):
        if Face(along, side) in ends:
            from_the_end[: len(inward_slope)] -= inward_slope
    return weights


def _standing_on(face: Face, loads: Sequence[tuple[Load, float]], statement: Statement) -> float:
    """Return the loads that stand on the edge itself, and go straight into it. Two edges share those on a corner."""
    if not loads:
        return 0.0
    one_cell = statement.grid(1)
    total = 0.0
    for load, factor in loads:
        under_it = [other for other in statement.held if (load.span(one_cell, other.axis) == other.side).all()]
        if face in under_it:
            total += load.total(one_cell.box) * factor / len(under_it)
    return total
