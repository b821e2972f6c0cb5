"""Data that jump, as the nodes should see them.

A value at a node misplaces a jump by up to half an interval, which costs all but first order. So each node beside a
jump takes the mean of the data under its hat function instead. That keeps their integral and their first moment.

The integral over a cell is taken along a few parallel lines, which stand at Gauss points across the cell. Each line is
cut at its jumps, so that Gauss's rule sees only smooth segments. Nothing here is collective.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .evaluate import pieces
from .functions import Binary, Data, Source, is_pointwise, sources, values_at
from .grid import Array, Block, Grid, Indices, Point, offset_into, overlap, widened, within
from .jumps import SMALLEST_JUMP, Jumps, Marker, OnLines, find_jumps, markers_of, noise_of, spikes
from .stencil import gauss

Mask = NDArray[np.bool_]

# The search for jumps
HALO = 6  # nodes around a node on which its mean can depend
LINE_OVERHANG = 1e-6  # of a cell, at both ends of a line: a jump on a grid line belongs to the cells on both sides
LARGEST_JUMP_PER_SPIKE = 4  # a jump gives a third difference of twice its size, so one this much larger is another one

# The quadrature. More lines follow a slanted or curved jump better, and each costs a search.
LINES_ACROSS_CUT_CELL = {1: 1, 2: 8, 3: 3}  # along each axis across the lines, by the dimension of the box
LINES_ACROSS_SMOOTH_CELL = 2
POINTS_ON_SEGMENT = 2  # exact for a hat function times a quadratic

# The choice of the lines' axis. These are small enough to decide only where the changes in the data do not.
RELATIVE_CHANGE_FLOOR = 1e-6  # of the data; a marker's jump still counts if the data are equal at a line's two ends
ABSOLUTE_CHANGE_FLOOR = 1e-300  # the same, where the data are zero at both
AXIS_PREFERENCE = 1e-3  # for later axes, so that rounding does not decide between axes that are equally good

# These bound the temporaries.
NODES_AT_A_TIME = 1 << 24
CELLS_AT_A_TIME = 1 << 13


def averaged(data: Data, ndim: int) -> Data:
    """Return data that take means beside their jumps, or `data` itself if they cannot jump or cannot tell where."""
    if is_pointwise(data):
        markers = markers_of(data, ndim)
        return Averaged(data, markers) if markers else data
    if isinstance(data, Binary):
        first = averaged(data.first, ndim)
        second = averaged(data.second, ndim)
        if first is not data.first or second is not data.second:
            return type(data)(first, second)
    return data


def first_jump(data: Data) -> Point | None:
    """Return the first node at which the sampling of averaged data has met a jump, on this rank."""
    averages = [leaf for leaf in sources(data) if isinstance(leaf, Averaged)]
    return min((leaf.first_jump for leaf in averages if leaf.first_jump is not None), default=None)


class Averaged(Source):
    """Pointwise data whose value at each node beside a jump is their mean under that node's hat function."""

    def __init__(self, of: Data, markers: Sequence[Marker]) -> None:
        self.of = of
        self.name = next(leaf.name for leaf in sources(of) if leaf.constant is None)
        self.first_jump: Point | None = None
        self._markers = markers

    def derivative(self, axis: int, order: int = 1) -> Data:
        return self.of.derivative(axis, order)

    def fill(self, grid: Grid, block: Block, out: Array) -> None:
        for piece in pieces(out.shape, NODES_AT_A_TIME):
            self._fill_part(grid, offset_into(piece, block), out[piece])

    def _fill_part(self, grid: Grid, part: Block, out: Array) -> None:
        """Write the values on `part` into `out`. The halo makes them independent of how the grid is divided."""
        with_halo = overlap(widened(part, HALO), grid.whole)
        inner = within(part, with_halo)
        cells = _Cells(self.of, self._markers, grid, with_halo)
        out[...] = cells.nodal_values[inner]
        try:
            means, is_beside_jump = cells.hat_means()
        except InputError:  # a callable that knows only the nodes
            return

        takes_mean = is_beside_jump[inner] & np.isfinite(out)
        if not takes_mean.any():
            return
        out[takes_mean] = means[inner][takes_mean]
        first = grid.point(np.argwhere(takes_mean)[0] + [nodes.start for nodes in part])
        if self.first_jump is None or first < self.first_jump:
            self.first_jump = first


class _Lines(NamedTuple):
    """Lines through cells. Line i runs through cells[i] along axes[i], at the fractions across[i] of the other axes.

    A line's parameter runs from 0 to 1 within its cell.
    """

    cells: Indices
    axes: Indices
    across: Array


class _LineRule:
    """A product of Gauss rules across a cell, whose points are the places of the lines that run through the cell."""

    def __init__(self, ndim: int, count_per_axis: int) -> None:
        points, weights = gauss(count_per_axis)
        index = np.array(list(itertools.product(range(count_per_axis), repeat=ndim - 1)), np.intp)
        self.count = len(index)
        self.weights = weights[index].prod(axis=1)
        # The indices are the lines' axis, the line, and the coordinate.
        self._across = np.array([np.insert(points[index], axis, 0, axis=1) for axis in range(ndim)])

    def lines(self, cells: Indices, axes: Indices) -> _Lines:
        """Return the lines of each cell in turn. Those of cells[i] run along axes[i]."""
        return _Lines(
            cells=np.repeat(cells, self.count, axis=0),
            axes=np.repeat(axes, self.count),
            across=self._across[axes].reshape(-1, cells.shape[1]),
        )


class _Segments(NamedTuple):
    """Parts of lines: segment i lies on the line `line[i]`, from the parameter `start[i]` on."""

    line: Indices
    start: Array
    length: Array


class _Cells:
    """The cells of a block of nodes.

    A list of cells is an array with a row for each, which holds the index of its lowest corner. A cell's moments are
    the integrals of the data times the hat function of each of its corners, with the cell scaled to unit size.
    """

    def __init__(self, data: Data, markers: Sequence[Marker], grid: Grid, block: Block) -> None:
        self._data = data
        self._markers = markers
        self._grid = grid
        self._nodes = [grid.nodes(axis, part) for axis, part in enumerate(block)]
        self._corners = np.array(list(itertools.product((0, 1), repeat=grid.ndim)))
        self.nodal_values = values_at(data, self._nodes, tensor=True)

    @cached_property
    def _noises(self) -> list[float]:
        return [noise_of(marker, self._grid.box) for marker in self._markers]

    def hat_means(self) -> tuple[Array, Mask]:
        """Return the means under the hat functions, and a mask of the nodes beside a jump. Only those are valid."""
        may_be_cut = self._cells_that_may_be_cut()
        is_beside_jump = np.zeros(self.nodal_values.shape, bool)
        searched_cells = np.argwhere(may_be_cut)
        if not len(searched_cells):
            return self.nodal_values, is_beside_jump
        searched_moments, is_cut = self._moments_with_jumps(searched_cells)
        is_beside_jump[self._corners_of(searched_cells[is_cut])] = True

        # The hat function of a node beside a jump also covers cells that have none.
        is_under_hat = _at_either_end(is_beside_jump, range(self._grid.ndim))
        smooth_cells = np.argwhere(is_under_hat & ~may_be_cut)
        cells = np.concatenate([searched_cells, smooth_cells])
        moments = np.concatenate([searched_moments, self._moments_without_jumps(smooth_cells)])
        return self._means_from(cells, moments), is_beside_jump

    def _corners_of(self, cells: Indices) -> tuple[Indices, ...]:
        """Return the index of the cells' corners in an array of nodes. Each part is indexed by corner and cell."""
        return tuple((cells[:, None] + self._corners).T)

    def _means_from(self, cells: Indices, moments: Array) -> Array:
        """Add up the moments at each node, and divide by the integral of its hat function over the same cells."""
        shape = self.nodal_values.shape
        size = self.nodal_values.size
        nodes = np.ravel_multi_index(self._corners_of(cells), shape).T.ravel()
        total = np.bincount(nodes, moments.ravel(), minlength=size)
        cell_count = np.bincount(nodes, minlength=size)
        return (total * len(self._corners) / np.maximum(cell_count, 1)).reshape(shape)

    def _on_lines(self, data: Data, lines: _Lines) -> OnLines:
        """Return a function that evaluates `data` along these lines, without leaving the box."""

        def values(line: Indices, t: Array) -> Array:
            points = []
            for axis, (low, high) in enumerate(self._grid.box.bounds):
                corner = self._nodes[axis][lines.cells[line, axis], None]
                fraction = np.where(lines.axes[line, None] == axis, t, lines.across[line, axis, None])
                points.append(np.clip(corner + self._grid.spacing[axis] * fraction, low, high))
            return values_at(data, points)

        return values

    def _jumps_on(self, lines: _Lines, marker: Marker, noise: float) -> Jumps:
        low, high = _line_ends(len(lines.cells)).T
        return find_jumps(self._on_lines(marker.data, lines), low, high, marker.exact, noise)

    def _cells_that_may_be_cut(self) -> Mask:
        """Return a mask of the cells with an edge along which a marker jumps."""
        all_axes = range(self._grid.ndim)
        may_be_cut = np.zeros(np.subtract(self.nodal_values.shape, 1), bool)
        for marker, noise in zip(self._markers, self._noises, strict=True):
            values = self.nodal_values
            if marker.data is not self._data:
                values = values_at(marker.data, self._nodes, tensor=True)
            for axis in all_axes:
                edges = self._edges_with_jump(marker, values, axis, noise)
                may_be_cut |= _at_either_end(edges, [other for other in all_axes if other != axis])
        return may_be_cut

    def _edges_with_jump(self, marker: Marker, values: Array, axis: int, noise: float) -> Mask:
        """Return a mask of the edges along `axis` on which a marker with these nodal values jumps."""
        if marker.exact:
            return np.abs(np.diff(values, axis=axis)) > noise

        # The nodal values must show a spike, and a search along the edge must find a jump that fits its size.
        spike_sizes = spikes(values, axis, noise)
        edges = np.argwhere(spike_sizes)
        lines = _Lines(edges, axes=np.full(len(edges), axis), across=np.zeros(edges.shape))
        jumps = self._jumps_on(lines, marker, noise)
        on_both_sides = self._on_lines(marker.data, lines)(jumps.line, np.stack([jumps.low, jumps.high], axis=1))
        jump_sizes = np.abs(np.diff(on_both_sides)).ravel()
        edge_of_jump = edges[jumps.line]
        fits_spike = jump_sizes < LARGEST_JUMP_PER_SPIKE * spike_sizes[tuple(edge_of_jump.T)]

        has_jump = np.zeros(spike_sizes.shape, bool)
        has_jump[tuple(edge_of_jump[fits_spike].T)] = True
        return has_jump

    def _moments_without_jumps(self, cells: Indices) -> Array:
        """Return the moments of cells in which the data are smooth."""
        rule = _LineRule(self._grid.ndim, LINES_ACROSS_SMOOTH_CELL)
        moments = np.zeros((len(cells), len(self._corners)))
        for (batch,) in pieces((len(cells),), CELLS_AT_A_TIME):
            lines = rule.lines(cells[batch], axes=np.zeros(len(cells[batch]), np.intp))
            moments[batch] = self._integrate(rule, lines, _segments(len(lines.cells), []))
        return moments

    def _moments_with_jumps(self, cells: Indices) -> tuple[Array, Mask]:
        """Return the moments of cells that a jump may cut, and whether the data do jump in each."""
        ndim = self._grid.ndim
        rule = _LineRule(ndim, LINES_ACROSS_CUT_CELL[ndim])
        moments = np.zeros((len(cells), len(self._corners)))
        is_cut = np.zeros(len(cells), bool)
        for (batch,) in pieces((len(cells),), CELLS_AT_A_TIME):
            steepness = [self._steepness(rule, cells[batch], axis) for axis in range(ndim)]
            lines = rule.lines(cells[batch], axes=np.argmax(steepness, axis=0))
            jumps_by_marker = []
            for marker, noise in zip(self._markers, self._noises, strict=True):
                jumps = self._jumps_on(lines, marker, noise)
                jumps_by_marker.append(jumps)
                cut_lines = jumps.line[self._data_jump_at(jumps, lines)]
                is_cut[batch.start + cut_lines // rule.count] = True
            moments[batch] = self._integrate(rule, lines, _segments(len(lines.cells), jumps_by_marker))
        return moments, is_cut

    def _steepness(self, rule: _LineRule, cells: Indices, axis: int) -> Array:
        """Measure, for each cell, how squarely lines along `axis` cross its jumps.

        The measure is the mean change in the data from end to end, counted on the lines along which a marker changes.
        """
        lines = rule.lines(cells, axes=np.full(len(cells), axis))
        every_line = np.arange(len(lines.cells))
        ends = _line_ends(len(every_line))
        data_at_ends = self._on_lines(self._data, lines)(every_line, ends)
        markers_at_ends = [self._on_lines(marker.data, lines)(every_line, ends) for marker in self._markers]

        size = np.abs(data_at_ends).max(axis=1)
        change = np.abs(np.diff(data_at_ends))[:, 0] + RELATIVE_CHANGE_FLOOR * size + ABSOLUTE_CHANGE_FLOOR
        change *= np.any(np.diff(markers_at_ends), axis=(0, 2))
        mean_change = change.reshape(len(cells), -1) @ rule.weights
        return mean_change * (1 + AXIS_PREFERENCE * axis)

    def _data_jump_at(self, jumps: Jumps, lines: _Lines) -> Mask:
        """Return whether the data themselves jump at each jump of a marker."""
        width = jumps.high - jumps.low
        ends = _line_ends(len(jumps.line))
        places = np.column_stack([jumps.low - width, jumps.high + width, ends])
        values = self._on_lines(self._data, lines)(jumps.line, places)
        before, after = values[:, 0], values[:, 1]
        return np.abs(after - before) > SMALLEST_JUMP * np.abs(values).max(axis=1)

    def _integrate(self, rule: _LineRule, lines: _Lines, segments: _Segments) -> Array:
        """Return the moments of the cells that the lines run through, by Gauss's rule on each segment."""
        cell_count = len(lines.cells) // rule.count
        cell, line_in_cell = np.divmod(segments.line, rule.count)

        # These arrays are indexed by the segment and its Gauss point, and `fractions` also by the coordinate.
        gauss_points, _ = gauss(POINTS_ON_SEGMENT)
        length = segments.length[:, None]
        t = segments.start[:, None] + length * gauss_points
        values = self._on_lines(self._data, lines)(segments.line, t)
        weighted = values * length / POINTS_ON_SEGMENT * rule.weights[line_in_cell, None]  # both weigh the same
        is_along = lines.axes[segments.line, None, None] == np.arange(self._grid.ndim)
        fractions = np.where(is_along, t[..., None], lines.across[segments.line, None])

        moments = []
        for corner in self._corners:
            hat = np.where(corner, fractions, 1 - fractions).prod(axis=2)
            moments.append(np.bincount(cell, (weighted * hat).sum(axis=1), minlength=cell_count))
        return np.transpose(moments)


def _line_ends(count: int) -> Array:
    """Return the parameters between which lines are searched, as a row (low, high) for each."""
    return np.tile([-LINE_OVERHANG, 1 + LINE_OVERHANG], (count, 1))


def _segments(line_count: int, jumps_by_marker: Sequence[Jumps]) -> _Segments:
    """Cut each line, from 0 to 1, at the middle of each bracket of a jump."""
    every_line = np.arange(line_count)
    break_lines = [every_line, every_line]
    break_places = [np.zeros(line_count), np.ones(line_count)]
    for jumps in jumps_by_marker:
        middle = jumps.low + (jumps.high - jumps.low) / 2
        break_lines.append(jumps.line)
        break_places.append(np.clip(middle, 0, 1))

    line = np.concatenate(break_lines)
    t = np.concatenate(break_places)
    order = np.lexsort((t, line))
    line, t = line[order], t[order]
    starts = np.flatnonzero((line[1:] == line[:-1]) & (t[1:] > t[:-1]))
    return _Segments(line[starts], start=t[starts], length=t[starts + 1] - t[starts])


def _at_either_end(marks: Mask, axes: Iterable[int]) -> Mask:
    """Go from nodes to intervals along each of these axes. An interval is marked if either of its ends is."""
    for axis in axes:
        before = (slice(None),) * axis
        marks = marks[(*before, slice(1, None))] | marks[(*before, slice(-1))]
    return marks
