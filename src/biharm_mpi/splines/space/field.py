"""A spline as data: it is evaluated and differentiated exactly."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from mpi4py import MPI

from ...data.functions import Data, Difference, Distributed, Sample
from ...data.grid import Array, Block, Indices, spread
from ...data.stencil import apply_along
from ...parallel.field import redistribute
from .line import Line
from .space import SplineSpace

if TYPE_CHECKING:
    from ...shapes.cover import Cover


@dataclass(eq=False)
class Spline(Distributed):
    """`values` are this rank's `rows` of the coefficients, and `orders` those of the derivative that it stands for."""

    comm: MPI.Comm
    lines: tuple[Line, Line]
    rows: slice
    values: Array
    cover: Cover | None
    """Outside its region the spline is NaN."""
    orders: tuple[int, ...] = (0, 0)

    def derivative(self, axis: int, order: int = 1) -> Data:
        orders = tuple(k + order * (other == axis) for other, k in enumerate(self.orders))
        return (
            replace(self, orders=orders) if orders[axis] <= self.lines[axis].degree else Difference(self, axis, order)
        )

    def collect(self, sample: Sample, block: Block, out: Array) -> None:
        out[...] = self.interpolate(sample, [sample.grid.nodes(axis, part) for axis, part in enumerate(block)])

    def interpolate(self, sample: Sample, points: Sequence[Array]) -> Array:
        shape, is_empty = [len(x) for x in points], not all(map(len, points))
        points = [*points, np.zeros(1)][:2]
        choices = [self._cells(line, x) for line, x in zip(self.lines, points, strict=True)]
        want = tuple(
            slice(0, 0) if is_empty else slice(int(line.first[c.min()]), int(line.first[c.max()]) + line.degree + 1)
            for line, c in zip(self.lines, choices, strict=True)
        )
        values = redistribute(self.comm, self.values, (self.rows, slice(0, self.lines[1].count)), want)
        if is_empty:
            return np.empty(shape)
        for axis, (line, part) in enumerate(zip(self.lines, want, strict=True)):
            values = line.differenced(values, axis, self.orders[axis], part.start)

        def on(cells: Sequence[Indices]) -> Array:
            result = values
            for axis, line in enumerate(self.lines):
                index, weights = line.at(points[axis], cells[axis]).lowered(self.orders[axis])
                result = apply_along(result, axis, index - want[axis].start, weights)
            return result

        if self.cover is None:
            return on([cells[0] for cells in choices]).reshape(shape)
        result, pending = np.full(shape, np.nan), self.cover.region.covers_all(*points)
        for cells in itertools.product(*choices):
            if (served := pending & self.cover.live[np.ix_(*cells)]).any():
                np.copyto(result, on(cells), where=served)
                pending = pending & ~served
        return result

    def _cells(self, line: Line, x: Array) -> Indices:
        """The cell of each point. On an edge that may be a dead one, so a second row has the cell next door."""
        own = line.cell_of(x)
        if self.cover is None:
            return own[None]
        left, right = (line.cell_of(x + side * self.cover.region.slack) for side in (-1, 1))
        return np.array([own, np.where(left < own, left, right)])


def spline_of(space: SplineSpace, slab: Array) -> Spline:
    return Spline(space.comm, space.lines, space.own, space.owned(slab).reshape(-1, space.shape[1]), space.cover)


def unresolved_share(space: SplineSpace, slab: Array, live: np.ndarray | None) -> float:
    """The relative size of a spline's shortest waves, from the jumps of its highest derivative. Collective.

    Of this rank's cells, only those count that are `live`.
    """
    largest, size, parts = 0.0, 0.0, (space.cells, slice(None))
    if slab.size:
        x, y = space.lines
        rows = np.clip(x.cell_of(x.centres[space.rows]), space.cells.start, space.cells.stop - 1) - space.cells.start
        columns = y.cell_of(y.centres)
        size = float(np.abs(slab if live is None else slab[live[np.ix_(rows, columns)]]).max(initial=0))
        for axis, (line, cells) in enumerate(zip(space.lines[: space.ndim], parts, strict=False)):
            first, widths, start = line.first[cells], np.diff(line.breaks)[cells], space.rows.start * (axis == 0)
            highest = line.differenced(slab, axis, line.degree, start).take(first - start, axis)
            if live is not None:
                highest[~(live[:, columns] if axis == 0 else live[rows])] = np.nan
            scale = (np.minimum(widths[1:], widths[:-1]) / 2) ** line.degree / 2 * (np.diff(first) == 1)
            jumps = np.abs(np.diff(highest, axis=axis) * spread(scale, axis, 2))
            largest = float(np.fmax.reduce(jumps, None, initial=largest))
    largest, size = np.max(space.comm.allgather((largest, size)), axis=0)
    return float(largest / (size or 1.0))
