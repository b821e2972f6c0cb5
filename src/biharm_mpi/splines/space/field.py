"""A spline as data: it is evaluated and differentiated exactly."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from ...data.functions import Data, Difference, Distributed, Sample
from ...data.grid import Array, Block, spread
from ...data.stencil import apply_along
from ...parallel.field import redistribute
from .line import Line
from .space import SplineSpace


@dataclass(eq=False)
class Spline(Distributed):
    """`values` are this rank's `rows` of the coefficients, and `orders` those of the derivative that it stands for."""

    comm: MPI.Comm
    lines: tuple[Line, Line]
    rows: slice
    values: Array
    orders: tuple[int, ...] = (0, 0)

    def derivative(self, axis: int, order: int = 1) -> Data:
        orders = tuple(k + order * (other == axis) for other, k in enumerate(self.orders))
        return (
            replace(self, orders=orders) if orders[axis] <= self.lines[axis].degree else Difference(self, axis, order)
        )

    def collect(self, sample: Sample, block: Block, out: Array) -> None:
        out[...] = self.interpolate(sample, [sample.grid.nodes(axis, part) for axis, part in enumerate(block)])

    def interpolate(self, sample: Sample, points: Sequence[Array]) -> Array:
        tables = [
            line.lowered(x, k) for line, x, k in zip(self.lines, [*points, np.zeros(1)], self.orders, strict=False)
        ]
        is_empty = not all(map(len, points))
        want = tuple(
            slice(0, 0) if is_empty else slice(int(index.min()), int(index.max()) + k + 1)
            for (index, _), k in zip(tables, self.orders, strict=True)
        )
        values = redistribute(self.comm, self.values, (self.rows, slice(0, self.lines[1].count)), want)
        if is_empty:
            return np.empty([len(x) for x in points])
        for axis, (line, part) in enumerate(zip(self.lines, want, strict=True)):
            values = line.differenced(values, axis, self.orders[axis], part.start)
        for axis, ((index, weights), part) in enumerate(zip(tables, want, strict=True)):
            values = apply_along(values, axis, index - part.start, weights)
        return values.reshape([len(x) for x in points])


def spline_of(space: SplineSpace, slab: Array) -> Spline:
    return Spline(space.comm, space.lines, space.own, space.owned(slab).reshape(-1, space.shape[1]))


def unresolved_share(space: SplineSpace, slab: Array) -> float:
    """The relative size of a spline's shortest waves, from the jumps of its highest derivative. Collective."""
    largest = 0.0
    for axis, (line, cells) in enumerate(zip(space.lines[: space.ndim], (space.cells, slice(None)), strict=False)):
        first, widths, start = line.first[cells], np.diff(line.breaks)[cells], space.rows.start * (axis == 0)
        if len(first) > 1 and slab.size:
            jumps = np.diff(line.differenced(slab, axis, line.degree, start).take(first - start, axis), axis=axis)
            scale = (np.minimum(widths[1:], widths[:-1]) / 2) ** line.degree / 2 * (np.diff(first) == 1)
            largest = max(largest, float(np.abs(jumps * spread(scale, axis, 2)).max()))
    size = space.comm.allreduce(float(np.abs(slab).max(initial=0)), op=MPI.MAX)
    return float(space.comm.allreduce(largest, op=MPI.MAX) / (size or 1.0))
