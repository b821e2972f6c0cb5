"""A load on another grid, along one axis at a time, with its total kept.

A load is split into a smooth part, which quintics interpolate, and a rough one, which straight lines do. So a spike
keeps its weight, and a step has no overshoot.

For a grid, each node first takes the mean of both under its hat function, which keeps the total and the first moment.
For the smooth part, the means m give the values at the nodes as (1 − δ²/12 + δ⁴/90) m, which is of order six and moves
nothing in or out. Only where the means are smooth at an end of the axis do one-sided formulas take over, and the
trapezoidal rule then has its usual error there.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from ..data.grid import Array, Indices
from ..data.stencil import gauss, gauss_between
from .interpolation import WIDTH, lagrange

MARGIN = 5  # samples on which it depends whether a change is a step
SMOOTH = 0.4  # third differences over first ones: a wave of ten samples. A step has 2, and the end of a ramp 1
SHARPEN = np.array([0, 0, 1, 0, 0]) - np.array([0, 1, -2, 1, 0]) / 12 + np.array([1, -4, 6, -4, 1]) / 90
END = WIDTH + 1  # means that the formulas at an end look at, with the test of them


class _Split:
    """Two sparse matrices on the samples of a line, one for each part. They need only the samples `window`."""

    def __init__(self, line: Array, rough: Any, smooth: Any) -> None:
        start, stop = int(smooth.indices.min()) - MARGIN, int(smooth.indices.max()) + 1 + MARGIN
        self.window = slice(max(start, 0), min(stop, len(line)))
        self._rough, self._smooth = rough[:, self.window], smooth[:, self.window]
        self._steps = np.diff(line[self.window])[:, None]

    def __call__(self, values: Array, axis: int) -> Array:
        moved = np.moveaxis(values, axis, 0)
        lines = np.ascontiguousarray(moved).reshape(len(moved), -1)
        smooth = self._smooth_part(lines)
        result = self._finished(self._smooth @ smooth)
        result += self._rough @ (lines - smooth)
        return np.moveaxis(result.reshape(-1, *moved.shape[1:]), 0, axis)

    def _smooth_part(self, lines: Array) -> Array:
        """Up to a constant: the sum of the changes, each with a weight that falls to zero where they are rough."""
        slopes, smooth = np.diff(lines, axis=0) / self._steps, np.zeros(lines.shape)
        if len(slopes) > 2:
            bend, slope = _largest_nearby(np.diff(slopes, 2, axis=0), 4), _largest_nearby(slopes, 3)
            weights = np.clip(2 - bend / (SMOOTH * slope + 1e-200), 0, 1)
            np.cumsum(weights * slopes * self._steps, axis=0, out=smooth[1:])
        return smooth

    def _finished(self, smooth: Array) -> Array:
        return smooth


def _largest_nearby(values: Array, padding: int) -> Array:
    """In size, of each seven rows."""
    sizes = np.pad(np.abs(values), ((padding, padding), (0, 0)))
    for shift in (1, 2, 3):
        sizes = np.maximum(sizes[:-shift], sizes[shift:])
    return sizes


class LoadAtPoints(_Split):
    def __init__(self, line: Array, points: Array) -> None:
        super().__init__(line, _interpolant(line, points, 2), _interpolant(line, points, WIDTH))


class LoadOnCells(_Split):
    """On each cell between `breaks`, the nearest polynomial of this degree, which has the same moments."""

    def __init__(self, line: Array, breaks: Array, degree: int, points: Array) -> None:
        from numpy.polynomial.legendre import legvander

        def series(x: Array, weights: Array) -> Any:
            cell = np.clip(np.searchsorted(breaks, x, "right") - 1, 0, len(breaks) - 2)
            width = np.diff(breaks)[cell, None]
            values = legvander(2 * (x - breaks[cell]) / width[:, 0] - 1, degree)
            values *= weights[:, None] * np.sqrt((2 * np.arange(degree + 1) + 1) / width)
            return _sparse(cell[:, None] * (degree + 1) + np.arange(degree + 1), values, len(breaks) * (degree + 1))

        first, last = np.clip(np.searchsorted(breaks, [points.min(), points.max()], "right"), 1, len(breaks) - 1)
        near = breaks[first - 1 : last + 1]
        fine, weights = gauss_between(np.union1d(near, line[(line > near[0]) & (line < near[-1])]), degree // 2 + 3)
        at_points, moments = series(points, np.ones(len(points))), series(fine, weights).T.tocsr()
        super().__init__(line, *(at_points @ (moments @ _interpolant(line, fine, width)) for width in (2, WIDTH)))


class LoadAtNodes(_Split):
    """For the range `part` of evenly spaced nodes."""

    def __init__(self, line: Array, nodes: Array, part: slice) -> None:
        self._part, self._last = part, len(nodes) - 1
        self._near = slice(max(part.start - END, 0), min(part.stop + END, len(nodes)))
        super().__init__(line, _hat_means(line, nodes, part, 2), _hat_means(line, nodes, self._near, WIDTH))

    def _finished(self, means: Array) -> Array:
        nodes, n = np.arange(self._part.start, self._part.stop), self._last
        mirrored = n - np.abs(n - (nodes + np.arange(-2, 3)[:, None]) % (2 * n))
        result = np.tensordot(SHARPEN, means[mirrored - self._near.start], 1)
        for depth, inward in ((nodes, 1), (n - nodes, -1)):
            if n >= END and (close := depth < 3).any():
                edge = means[::inward][:END]
                values, misfit = np.split(_one_sided() @ edge, [3])
                is_smooth = np.abs(misfit).max(axis=0) <= 0.1 * np.ptp(edge, axis=0)
                result[close] = np.where(is_smooth, values[depth[close]], result[close])
        return result


def _hat_means(line: Array, nodes: Array, part: slice, width: int) -> Any:
    """The sparse matrix that gives them for the interpolant of this width, integrated exactly."""
    first, spacing = max(part.start - 1, 0), (nodes[-1] - nodes[0]) / (len(nodes) - 1)
    near = nodes[first : part.stop + 1]
    breaks = np.union1d(near, line[(line > near[0]) & (line < near[-1])])
    places, weights = gauss(4)
    points = (breaks[:-1, None] + np.diff(breaks)[:, None] * places).ravel()
    weights = (np.diff(breaks)[:, None] * weights).ravel() / spacing
    owners, hats = lagrange(near, points, 2)
    hats *= weights[:, None] * np.where(np.isin(owners + first, (0, len(nodes) - 1)), 2, 1)
    return _sparse(owners + first, hats, len(nodes)).T.tocsr()[part] @ _interpolant(line, points, width)


def _interpolant(line: Array, points: Array, width: int) -> Any:
    """The broken line stays level beyond the last samples, so that the outer half of a pixel counts as the pixel."""
    return _sparse(*lagrange(line, np.clip(points, line[0], line[-1]) if width == 2 else points, width), len(line))


def _sparse(columns: Indices, entries: Array, count: int) -> Any:
    from scipy.sparse import csr_matrix

    starts = np.arange(len(columns) + 1) * columns.shape[1]
    return csr_matrix((entries.ravel(), columns.ravel(), starts), (len(columns), count))


@cache
def _one_sided() -> Array:
    """For the means at an end: three rows give its values, exact for quintics, and two vanish for quartics."""
    nodes, powers = np.arange(END + 1.0), np.arange(WIDTH)
    means = _hat_means(nodes, nodes, slice(0, END), WIDTH) @ nodes[:, None] ** powers
    rows = np.zeros((5, END))
    rows[:3, :WIDTH] = nodes[:3, None] ** powers @ np.linalg.inv(means[:WIDTH])
    for start in (0, 1):
        rows[3 + start, start : start + WIDTH] = 120 * np.linalg.inv(means[start : start + WIDTH])[-1]
    return rows
