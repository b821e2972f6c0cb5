"""The least and the largest value that a probe can find in the fields that are stored at the nodes.

Each rank lists the best peaks of its own nodes, and one reduction of a fixed size merges the lists of all fields. A
second one sums a patch of nodes around each peak that is left, and every rank climbs the interpolant on those patches.

A coarse grid can hide a peak between its nodes. Its fields are small, so every rank takes them whole, and also looks
for peaks on a finer lattice.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..data.grid import Array, Block, End, Grid, Indices, Point, shape_of
from ..data.stencil import INTERPOLATION_WIDTH, apply_along, cardinal_polynomials, stencil
from ..parallel.collective import combined, summed
from ..parallel.measures import TIE_TOLERANCE, Extreme
from ..parallel.sampling import Sampler
from .scheme.summits import CEILING, COLUMNS, HEIGHT, LEAST_GAIN, NODE, climb, find_peaks

SIGNS = (-1, 1)
MOST_RIVALS = 8  # the peaks of each sign that are climbed besides the highest node; mirror images count once
REACH = {1: 2, 2: 6, 3: 3}  # the cells that a climb may cross along a ridge, by the number of axes
SURVEY_POINTS = {1: 1 << 13, 2: 1 << 13, 3: 1 << 16}  # up to which cells are divided, at a small share of a solve
MOST_DIVISIONS = 4  # of a cell along each axis
NO_LIMIT = 1 << 40  # a node index beyond any grid


class _Start(NamedTuple):
    """Where a climb starts. The position has three axes, and is in units of the node index."""

    field: int
    side: int
    position: list[float]


class NodalExtremes:
    """Finds the extremes of fields on the nodes of a sampler. Creating it is not collective."""

    def __init__(self, sample: Sampler) -> None:
        grid = self._grid = sample.grid
        self._comm = sample.comm
        self._own = sample.own
        self._added_axes = 3 - grid.ndim
        affordable = (SURVEY_POINTS[grid.ndim] / math.prod(grid.intervals)) ** (1 / grid.ndim)
        self._divisions = int(np.clip(affordable, 1, MOST_DIVISIONS))
        self._is_coarse = self._divisions > 1
        self._held = grid.whole if self._is_coarse else sample.own
        self._corner = (0,) * self._added_axes + tuple(part.start for part in self._held)
        self._shape = (1,) * self._added_axes + shape_of(self._held)

        # A patch has a spare node at each end, since the stencils of a tiny grid are padded with zeros.
        half_patch = REACH[grid.ndim] + INTERPOLATION_WIDTH // 2 + 1
        self._windows = [np.zeros((1, 1), np.intp)] * self._added_axes
        self._windows += [_windows(grid, axis, self._held, half_patch) for axis in range(grid.ndim)]
        self._limits = np.array([(1, 0, 0, 0, 0)] * self._added_axes + [_limits(grid, a) for a in range(grid.ndim)])
        self._polynomials = np.zeros((3, INTERPOLATION_WIDTH, INTERPOLATION_WIDTH))
        for polynomials, (width, *_) in zip(self._polynomials, self._limits.tolist(), strict=True):
            polynomials[:width, :width] = cardinal_polynomials(width)
        self._work = np.empty((3, 3)), np.empty((3, 3, INTERPOLATION_WIDTH)), np.empty((3, 3), np.intp)
        self._refinements: list[Array] = []
        if self._is_coarse and grid.ndim > 1:
            for axis, nodes in enumerate(grid.shape):
                self._refinements.append(_refined(np.eye(nodes), grid, axis, self._divisions))

    def __call__(self, fields: Sequence[Array]) -> list[tuple[Extreme, Extreme]]:
        """Return the least and the largest value of each field, given its values at this rank's nodes. Collective.

        Both are infinite if any value is not finite.
        """
        if self._is_coarse:
            fields = self._whole(fields)
        tables = np.array([_table_of(values, self._shape, self._corner) for values in fields])
        if not self._is_coarse:
            tables = combined(self._comm, tables, _merged)
        highest = tables[:, :, 0].tolist()
        sizes = [max(least[HEIGHT], most[HEIGHT]) for least, most in highest]

        starts = []
        for field, size in enumerate(sizes):
            if 0 < size < math.inf:
                starts += self._starts(field, fields[field], tables[field], size)
        summits = self._climbed(starts, fields, sizes)
        return [
            (self._extreme(0, least, summits[field][0], size), self._extreme(1, most, summits[field][1], size))
            for field, ((least, most), size) in enumerate(zip(highest, sizes, strict=True))
        ]

    def _whole(self, fields: Sequence[Array]) -> list[Array]:
        """Return the values at all nodes. Collective."""
        whole = np.zeros((len(fields), *self._grid.shape))
        whole[(slice(None), *self._own)] = fields
        return list(summed(self._comm, whole))

    def _starts(self, field: int, values: Array, table: Array, size: float) -> list[_Start]:
        """Return the highest point of each sign, and the peaks that may rise above it."""
        if self._is_coarse:
            lattice = self._on_lattice(values)
            table = _table_of(lattice, (1,) * self._added_axes + lattice.shape, self._corner)
        starts = []
        for side, (highest, *rivals) in enumerate(table.tolist()):
            nodes = [highest[NODE:]]
            for rival in rivals:
                if rival[CEILING] > highest[HEIGHT] + LEAST_GAIN * size and rival[NODE:] != highest[NODE:]:
                    nodes.append(rival[NODE:])
            starts += [_Start(field, side, [index / self._divisions for index in node]) for node in nodes]
        return starts

    def _on_lattice(self, values: Array) -> Array:
        if self._grid.ndim == 1:  # a long line's matrix would be large
            return _refined(values, self._grid, 0, self._divisions)
        for matrix in self._refinements:
            values = values.reshape(len(values), -1).T.dot(matrix).reshape(*values.shape[1:], -1)
        return values

    def _climbed(
        self, starts: Sequence[_Start], fields: Sequence[Array], sizes: Sequence[float]
    ) -> list[list[list[list[float]]]]:
        """Return the summits of each field and side, each as its height and its position. Collective."""
        found: list[list[list[list[float]]]] = [[[], []] for _ in fields]
        if not starts:
            return found
        summits = np.array([[0.0, *start.position] for start in starts])
        centres = summits[:, 1:].astype(np.intp)
        patches = self._patches(starts, centres, fields)
        step = 0.5 / self._divisions
        for start, patch, centre, summit in zip(starts, patches, centres, summits, strict=True):
            climb(patch, centre, self._limits, self._polynomials, step, sizes[start.field], summit, *self._work)
            found[start.field][start.side].append(summit.tolist())
        return found

    def _patches(self, starts: Sequence[_Start], centres: Indices, fields: Sequence[Array]) -> Array:
        """Return the heights on the nodes around each centre. Collective."""
        along_x, along_y, along_z = (windows[centres[:, axis]] for axis, windows in enumerate(self._windows))
        index = along_x[:, :, None, None] + along_y[:, None, :, None] + along_z[:, None, None, :]
        patches = np.zeros(index.shape)
        for start, patch, nodes in zip(starts, patches, index, strict=True):
            if fields[start.field].size:
                np.multiply(fields[start.field].take(nodes, mode="clip"), SIGNS[start.side], out=patch)
        if self._is_coarse or self._comm.size == 1:
            return patches
        patches[index < 0] = 0
        return summed(self._comm, patches)

    def _extreme(self, side: int, highest: list[float], summits: list[list[float]], size: float) -> Extreme:
        """Return the highest summit, or the highest node if that is as high. A tie gives the first place."""
        margin = LEAST_GAIN * size
        height = max((summit[0] for summit in summits), default=-math.inf)
        if not height > highest[HEIGHT] + margin:
            position = highest[NODE:] if size < math.inf else [0.0] * 3
            return Extreme(SIGNS[side] * highest[HEIGHT] + 0.0, self._place(position))  # the sum turns −0.0 into 0.0
        places = [self._place(summit[1:]) for summit in summits if summit[0] >= height - margin]
        return Extreme(SIGNS[side] * height, min(places))

    def _place(self, position: Sequence[float]) -> Point:
        """Return the coordinates of a position, which may have crossed the seam of a periodic axis."""
        grid = self._grid
        place = []
        for index, n, (low, high) in zip(position[self._added_axes :], grid.intervals, grid.box.bounds, strict=True):
            place.append(high if index == n else low + (high - low) * (index % n / n))
        return tuple(place)


def _table_of(values: Array, shape: tuple[int, ...], corner: tuple[int, ...]) -> Array:
    """Return the table of the peaks of a block of values."""
    table = np.full((len(SIGNS), 1 + MOST_RIVALS, COLUMNS), -math.inf)
    find_peaks(values.ravel(), shape, corner, table)
    return table


def _merged(first: Array, second: Array) -> Array:
    """Merge the tables of all fields from two groups of ranks."""
    merged = np.full(first.shape, -math.inf)
    for table, one, other in zip(merged, first, second, strict=True):
        size = max(one[:, 0, HEIGHT].max(), other[:, 0, HEIGHT].max())
        for rows, ones, others in zip(table, one.tolist(), other.tolist(), strict=True):
            rows[0] = _higher_node(ones[0], others[0], size)
            rivals = _best_rivals(ones[1:] + others[1:], size)
            rows[1 : 1 + len(rivals)] = np.reshape(rivals, (-1, COLUMNS))
    return merged


def _higher_node(one: list[float], other: list[float], size: float) -> list[float]:
    """Return the row with the greater height, but with the first of the two nodes if they tie."""
    higher = max(one, other)
    if abs(one[HEIGHT] - other[HEIGHT]) <= TIE_TOLERANCE * size:
        return higher[:NODE] + min(one[NODE:], other[NODE:])
    return higher


def _best_rivals(rows: list[list[float]], size: float) -> list[list[float]]:
    """Return the rows with the highest ceilings. Of equal ones, the first node is kept."""
    distinct: list[list[float]] = []
    for row in sorted(rows, key=lambda row: row[NODE:]):
        if row[CEILING] > -math.inf and all(abs(row[CEILING] - kept[CEILING]) > LEAST_GAIN * size for kept in distinct):
            distinct.append(row)
    return sorted(distinct, key=lambda row: -row[CEILING])[:MOST_RIVALS]


def _windows(grid: Grid, axis: int, held: Block, half_patch: int) -> Indices:
    """Return a row for each node of an axis, with the nodes around it as offsets in the flat values of `held`.

    Nodes continue across mirrors and seams. One that is not held has an offset that makes any sum of them negative.
    """
    n = grid.intervals[axis]
    nodes = np.arange(-half_patch, n + 1 + half_patch)
    if grid.ends[axis][0] is End.PERIODIC:
        nodes %= n
    else:
        nodes = np.abs(n - np.abs(n - np.abs(nodes)))  # no stencil reads those that this puts beyond a fixed end
    part = held[axis]
    stride = math.prod(shape_of(held)[axis + 1 :])
    offsets = np.where((part.start <= nodes) & (nodes < part.stop), (nodes - part.start) * stride, -NO_LIMIT)
    return np.lib.stride_tricks.sliding_window_view(offsets, 2 * half_patch + 1)


def _refined(values: Array, grid: Grid, axis: int, divisions: int) -> Array:
    """Interpolate along the last axis of `values`, which is `axis` of the grid, to so many points in each cell."""
    positions = np.arange(divisions * grid.intervals[axis] + 1) / divisions
    runs, entries, weights = stencil(positions, grid, axis, order=0, sign=1)
    read = np.concatenate([values[..., run] for run in runs], axis=-1)
    return apply_along(read, values.ndim - 1, entries, weights)


def _limits(grid: Grid, axis: int) -> tuple[int, int, int, int, int]:
    """Return a stencil's width along an axis, the range of its first node, and the range of positions."""
    n = grid.intervals[axis]
    low, high = grid.ends[axis]
    width = min(INTERPOLATION_WIDTH, n + 1)
    if low is End.PERIODIC:
        return width, -NO_LIMIT, NO_LIMIT, -NO_LIMIT, NO_LIMIT
    return width, 0 if low is End.FIXED else -NO_LIMIT, n + 1 - width if high is End.FIXED else NO_LIMIT, 0, n
