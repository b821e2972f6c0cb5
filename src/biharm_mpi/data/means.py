"""Data that jump, as the nodes should see them.

A value at a node misplaces a jump by up to half an interval, which costs all but first order. So each node beside a
jump takes the mean of the data under its hat function instead. That keeps their integral and their first moment.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .evaluate import pieces
from .functions import Binary, Data, Source, is_pointwise, sources, values_at
from .grid import Array, Block, Grid, Indices, overlap, within
from .jumps import SMALLEST, Marker, OnLines, find_jumps, markers_of, noise_of, spikes
from .stencil import gauss

MARGIN = 6  # nodes on which the verdict for one node can depend
BEYOND = 1e-6  # of a cell: a jump on a grid line belongs to the cells on both sides
LINES = {1: 1, 2: 8, 3: 3}  # Gauss points along each axis across the lines of a cell


def averaged(data: Data, ndim: int) -> Data:
    """`data` itself if they cannot jump, or cannot tell where."""
    if is_pointwise(data):
        markers = markers_of(data, ndim)
        return Averaged(data, markers) if markers else data
    if isinstance(data, Binary):
        first, second = averaged(data.first, ndim), averaged(data.second, ndim)
        return data if (first, second) == data.parts else type(data)(first, second)
    return data


def first_jump(data: Data) -> tuple[float, ...] | None:
    """The first node at which the sampling of averaged data has met a jump, on this rank."""
    return min((leaf.first for leaf in sources(data) if isinstance(leaf, Averaged) and leaf.first), default=None)


class Averaged(Source):
    def __init__(self, of: Data, markers: Sequence[Marker]) -> None:
        self.of, self._markers = of, markers
        self.first: tuple[float, ...] = ()
        self.name = next(leaf.name for leaf in sources(of) if leaf.constant is None)

    def derivative(self, axis: int, order: int = 1) -> Data:
        return self.of.derivative(axis, order)

    def fill(self, grid: Grid, block: Block, out: Array) -> None:
        for piece in pieces(out.shape, 1 << 24):
            part = tuple(slice(b.start + p.start, b.start + p.stop) for b, p in zip(block, piece, strict=True))
            around = overlap(tuple(slice(p.start - MARGIN, p.stop + MARGIN) for p in part), grid.whole)
            cells = _Cells(self.of, self._markers, grid, around)
            out[piece] = values = cells.values[within(part, around)]
            try:
                means, beside = cells.means()
            except InputError:  # a callable that knows only the nodes
                continue
            beside = beside[within(part, around)] & np.isfinite(values)
            if beside.any():
                out[piece][beside] = means[within(part, around)][beside]
                first = grid.point(np.argwhere(beside)[0] + [p.start for p in part])
                self.first = min(self.first or first, first)


class _Cells:
    """The cells of a block of nodes. A cell is given by the index of its lowest corner, one row for each."""

    def __init__(self, data: Data, markers: Sequence[Marker], grid: Grid, block: Block) -> None:
        self._data, self._markers, self._grid = data, markers, grid
        self._nodes = [grid.nodes(axis, part) for axis, part in enumerate(block)]
        self._corners = np.array(list(itertools.product((0, 1), repeat=grid.ndim)))
        self.values = values_at(data, self._nodes, tensor=True)

    def means(self) -> tuple[Array, NDArray[np.bool_]]:
        """The means under the hats, and the nodes beside a jump, where alone they are valid."""
        self._noise = [noise_of(marker, self._grid.box) for marker in self._markers]
        suspects = reduce(np.logical_or, map(self._suspects, self._markers, self._noise))
        beside, cells = np.zeros(self.values.shape, bool), np.argwhere(suspects)
        if not len(cells):
            return self.values, beside
        moments, is_cut = self._moments(cells, search=True)
        beside[tuple((cells[is_cut, None] + self._corners).T)] = True
        others = np.argwhere(_on_cells(beside, range(beside.ndim)) & ~suspects)
        cells, moments = np.concatenate([cells, others]), np.concatenate([moments, self._moments(others, False)[0]])
        nodes = np.ravel_multi_index(tuple((cells[:, None] + self._corners).T), beside.shape).T.ravel()
        total, count = (np.bincount(nodes, weights, beside.size) for weights in (moments.ravel(), None))
        return (total * len(self._corners) / np.maximum(count, 1)).reshape(beside.shape), beside

    def _suspects(self, marker: Marker, noise: float) -> NDArray[np.bool_]:
        """The cells with an edge along which the marker jumps."""
        values = self.values if marker.data is self._data else values_at(marker.data, self._nodes, tensor=True)
        cells = np.zeros(np.subtract(values.shape, 1), bool)
        for axis in range(values.ndim):
            edges = (
                np.abs(np.diff(values, axis=axis)) > noise if marker.exact else self._edges(marker, values, axis, noise)
            )
            cells |= _on_cells(edges, [other for other in range(values.ndim) if other != axis])
        return cells

    def _edges(self, marker: Marker, values: Array, axis: int, noise: float) -> NDArray[np.bool_]:
        """Those where the nodes show a jump, and a search finds one of that size."""
        sizes = spikes(values, axis, noise)
        starts, found = np.argwhere(sizes), np.zeros(sizes.shape, bool)
        along = self._on_lines(marker.data, starts, np.full(len(starts), axis), np.zeros(starts.shape))
        jumps = find_jumps(along, np.full(len(starts), -BEYOND), np.full(len(starts), 1 + BEYOND), False, noise)
        size = np.abs(np.diff(along(jumps.line, np.stack(jumps[1:], axis=1)))).ravel()
        found[tuple(starts[jumps.line[size < 4 * sizes[tuple(starts[jumps.line].T)]]].T)] = True
        return found

    def _on_lines(self, data: Data, cells: Indices, axes: Indices, across: Array) -> OnLines:
        """Line i runs through cells[i] along axes[i], at the fractions across[i] of the other axes."""

        def values(line: Indices, t: Array) -> Array:
            points = []
            for axis, (nodes, h, ends) in enumerate(
                zip(self._nodes, self._grid.spacing, self._grid.box.bounds, strict=True)
            ):
                fraction = np.where(axes[line, None] == axis, t, across[line, axis, None])
                points.append(np.clip(nodes[cells[line, axis], None] + h * fraction, *ends))
            return values_at(data, points)

        return values

    def _moments(self, cells: Indices, search: bool) -> tuple[Array, NDArray[np.bool_]]:
        """The integral of the data under the hat of each corner of a unit cell, and whether a jump cuts the cell."""
        moments, is_cut = np.zeros((len(cells), len(self._corners))), np.zeros(len(cells), bool)
        for (some,) in pieces((len(cells),), 1 << 13):
            moments[some], is_cut[some] = self._by_lines(cells[some], search)
        return moments, is_cut

    def _by_lines(self, cells: Indices, search: bool) -> tuple[Array, NDArray[np.bool_]]:
        """Each line is integrated exactly up to its jumps, and runs along the axis that crosses them most steeply."""
        ndim = self._grid.ndim
        points, weights = gauss(LINES[ndim] if search else 2)
        index = np.array(list(itertools.product(range(len(points)), repeat=ndim - 1)), np.intp)
        patterns = np.array([np.insert(points[index], axis, 0, axis=1) for axis in range(ndim)])
        weights, count = weights[index].prod(axis=1), len(cells) * len(index)
        every, owners = np.arange(count), np.repeat(cells, len(index), axis=0)
        span = np.tile([-BEYOND, 1 + BEYOND], (count, 1))

        def lines(data: Data, chosen: Indices) -> OnLines:
            return self._on_lines(data, owners, np.repeat(chosen, len(index)), patterns[chosen].reshape(count, ndim))

        def steepness(axis: int) -> Array:
            ends = [
                lines(d, np.full(len(cells), axis))(every, span) for d in (self._data, *(m.data for m in self._markers))
            ]
            change = np.abs(np.diff(ends[0]))[:, 0] + 1e-6 * np.abs(ends[0]).max(axis=1) + 1e-300
            return (
                (change * np.any(np.diff(ends[1:]), axis=(0, 2))).reshape(len(cells), -1) @ weights * (1 + 1e-3 * axis)
            )

        axes = np.argmax([steepness(axis) for axis in range(ndim)], axis=0) if search else np.zeros(len(cells), np.intp)
        data, is_cut = lines(self._data, axes), np.zeros(count, bool)
        on, places = [every, every], [np.zeros(count), np.ones(count)]
        for marker, noise in zip(self._markers, self._noise, strict=True) if search else ():
            jumps = find_jumps(lines(marker.data, axes), span[:, 0], span[:, 1], marker.exact, noise)
            gap = jumps.high - jumps.low
            sides = data(jumps.line, np.stack([jumps.low - gap, jumps.high + gap, *span[jumps.line].T], axis=1))
            is_cut[jumps.line[np.abs(sides[:, 1] - sides[:, 0]) > SMALLEST * np.abs(sides).max(axis=1)]] = True
            on.append(jumps.line)
            places.append(np.clip(jumps.low + gap / 2, 0, 1))

        line, t = np.concatenate(on), np.concatenate(places)
        line, t = line[order := np.lexsort((t, line))], t[order]
        first = np.flatnonzero((line[1:] == line[:-1]) & (t[1:] > t[:-1]))
        line, length = line[first], (t[first + 1] - t[first])[:, None]
        t = t[first, None] + length * gauss(2)[0]
        parts = data(line, t) * length / 2 * weights[line % len(index), None]
        cell, across = line // len(index), patterns[axes].reshape(count, ndim)[line]
        fractions = np.where(axes[cell, None, None] == np.arange(ndim), t[..., None], across[:, None])
        hats = (np.where(corner, fractions, 1 - fractions).prod(axis=2) for corner in self._corners)
        moments = [np.bincount(cell, (parts * hat).sum(axis=1), len(cells)) for hat in hats]
        return np.transpose(moments), is_cut.reshape(len(cells), -1).any(axis=1)


def _on_cells(marks: NDArray[np.bool_], axes: Iterable[int]) -> NDArray[np.bool_]:
    """Whether either end is marked, along each of these axes."""
    for axis in axes:
        before = (slice(None),) * axis
        marks = marks[(*before, slice(1, None))] | marks[(*before, slice(-1))]
    return marks
