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
from ...parallel.collective import largest
from ...parallel.field import redistribute
from .line import Line
from .space import SplineSpace

if TYPE_CHECKING:
    from ...shapes.cover import Cover


@dataclass(eq=False)
class Spline(Distributed):
    """A spline, or a derivative of one. `values` are this rank's `rows` of its coefficients."""

    comm: MPI.Comm
    lines: tuple[Line, Line]
    rows: slice
    values: Array
    cover: Cover | None
    """With a cover, the spline is NaN outside its region."""
    orders: tuple[int, ...] = (0, 0)
    """The orders in x and y of the derivative that this stands for."""

    def derivative(self, axis: int, order: int = 1) -> Data:
        """Return the exact derivative, or differences between the nodes where the order exceeds the degree."""
        orders = list(self.orders)
        orders[axis] += order
        if orders[axis] > self.lines[axis].degree:
            return Difference(self, axis, order)
        return replace(self, orders=tuple(orders))

    def collect(self, sample: Sample, block: Block, out: Array) -> None:
        nodes = [sample.grid.nodes(axis, part) for axis, part in enumerate(block)]
        out[...] = self.interpolate(sample, nodes)

    def interpolate(self, sample: Sample, points: Sequence[Array]) -> Array:
        """Return the values on a tensor product of points. Collective, also for a rank without points."""
        shape = [len(x) for x in points]
        if 0 in shape:
            self._fetch((slice(0, 0), slice(0, 0)))
            return np.empty(shape)
        if len(points) == 1:
            points = [points[0], np.zeros(1)]  # a beam is constant across its width

        candidates = [self._candidate_cells(line, x) for line, x in zip(self.lines, points, strict=True)]
        block = tuple(_splines_on(line, cells) for line, cells in zip(self.lines, candidates, strict=True))
        coefficients = self._fetch(block)
        for axis, line in enumerate(self.lines):
            coefficients = line.differenced(coefficients, axis, self.orders[axis], block[axis].start)

        def evaluate_on(cells: Sequence[Indices]) -> Array:
            result = coefficients
            for axis, line in enumerate(self.lines):
                index, weights = line.at(points[axis], cells[axis]).lowered(self.orders[axis])
                result = apply_along(result, axis, index - block[axis].start, weights)
            return result

        if self.cover is None:
            return evaluate_on([cells[0] for cells in candidates]).reshape(shape)

        # Each point of the plate takes the first of its candidate cells that has some plate in it.
        result = np.full(shape, np.nan)
        pending = self.cover.region.covers_all(*points)
        for cells in itertools.product(*candidates):
            served = pending & self.cover.live[np.ix_(*cells)]
            if served.any():
                np.copyto(result, evaluate_on(cells), where=served)
                pending = pending & ~served  # not in place: the region keeps the first array
        return result

    def _fetch(self, block: Block) -> Array:
        """Return a block of the coefficients. Collective."""
        own = (self.rows, slice(0, self.lines[1].count))
        return redistribute(self.comm, self.values, own, block)

    def _candidate_cells(self, line: Line, x: Array) -> Indices:
        """Return the cells in which points may be evaluated, as (candidate, point).

        The first is the point's own. On the edge of a shape that may be outside the plate, so the second is the cell
        next door.
        """
        own = line.cell_of(x)
        if self.cover is None:
            return own[None]
        left = line.cell_of(x - self.cover.region.slack)
        right = line.cell_of(x + self.cover.region.slack)
        return np.array([own, np.where(left < own, left, right)])


def _splines_on(line: Line, cells: Indices) -> slice:
    """Return the shortest range that has all the splines of these cells."""
    return slice(int(line.first[cells.min()]), int(line.first[cells.max()]) + line.degree + 1)


def spline_of(space: SplineSpace, slab: Array) -> Spline:
    """Return the spline with these coefficients. It keeps a view of the slab."""
    values = space.owned(slab).reshape(-1, space.shape[1])
    return Spline(space.comm, space.lines, space.own, values, space.cover)


def unresolved_share(space: SplineSpace, slab: Array, live: np.ndarray | None) -> float:
    """Return the size of a spline's waves of two cells, relative to its largest coefficient. Collective.

    `live` marks those of this rank's cells that count. If it is None, all do.
    """
    own = _wave_and_size(space, slab, live) if slab.size else (0.0, 0.0)
    wave, size = largest(space.comm, own)
    return float(wave / size if size else wave)


def _wave_and_size(space: SplineSpace, slab: Array, live: np.ndarray | None) -> tuple[float, float]:
    """Return the largest amplitude of a wave of two cells, and the largest coefficient, on this rank's cells."""
    size = float(np.abs(slab if live is None else slab[live[np.ix_(*_cells_of_centres(space))]]).max(initial=0))
    wave = 0.0
    for axis in range(space.ndim):
        wave = float(np.fmax.reduce(wave_amplitudes(space, slab, live, axis), None, initial=wave))
    return wave, size


def _cells_of_centres(space: SplineSpace) -> tuple[Indices, Indices]:
    """A spline of the slab counts if the cell of its centre does. Return those, as indices among this rank's cells."""
    x, y = space.lines
    rows = np.clip(x.cell_of(x.centres[space.rows]), space.cells.start, space.cells.stop - 1) - space.cells.start
    return rows, y.cell_of(y.centres)


def wave_amplitudes(space: SplineSpace, slab: Array, live: np.ndarray | None, axis: int) -> Array:
    """Return the amplitudes of the waves of two cells along an axis, or NaN where the cells are not `live`.

    Along that axis there is one for each knot between this rank's cells, and along the other for each spline.
    """
    line = space.lines[axis]
    cells = space.cells if axis == 0 else slice(None)
    start = space.rows.start if axis == 0 else 0
    # The highest derivative is constant on each cell, so it has one coefficient there.
    highest = line.differenced(slab, axis, line.degree, start).take(line.first[cells] - start, axis)
    if live is not None:
        rows, columns = _cells_of_centres(space)
        counts = live[:, columns] if axis == 0 else live[rows]
        highest[~counts] = np.nan
    return np.asarray(np.abs(np.diff(highest, axis=axis) * spread(_amplitude_per_jump(line, cells), axis, 2)))


def _amplitude_per_jump(line: Line, cells: slice) -> Array:
    """Return, for each knot between these cells, the amplitude of a wave whose highest derivative jumps by 1 there.

    With coefficients ±1 on cells of width h, that derivative is ±(2/h)^degree. On a repeated knot the solution itself
    jumps, so the result is zero there.
    """
    widths = np.diff(line.breaks)[cells]
    narrower = np.minimum(widths[1:], widths[:-1])
    is_simple = np.diff(line.first[cells]) == 1
    return np.where(is_simple, (narrower / 2) ** line.degree / 2, 0.0)
