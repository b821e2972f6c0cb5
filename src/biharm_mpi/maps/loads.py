"""A load on another grid, along one axis at a time, with its total kept.

A load is split into a smooth part, which quintics interpolate, and a rough one, which straight lines do. So a spike
keeps its weight, and a step has no overshoot.

For a grid, each node first takes the mean of both under its hat function, which keeps the total and the first moment.
For the smooth part, the means m give the values at the nodes as (1 − δ²/12 + δ⁴/90) m, which is of order six and moves
nothing in or out. Only where the means are smooth at an end of the axis do one-sided formulas take over, and the
trapezoidal rule then has its usual error there.
"""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np

from ..data.grid import Array, Indices
from ..data.stencil import gauss_between
from .interpolation import QUINTIC_WIDTH, lagrange

SparseMatrix = Any  # SciPy's CSR matrix; SciPy is imported only when one is needed

LINEAR_WIDTH = 2  # samples that a straight line passes through

# The split. Roughness is the largest third difference nearby over the largest first difference. A step has 2, and the
# end of a ramp has 1. A change counts as wholly smooth up to SMOOTH_ROUGHNESS, and as wholly rough from twice that.
SMOOTH_ROUGHNESS = 0.4  # that of a wave of ten samples
ROUGHNESS_HALO = 5  # samples on each side of a change on which its roughness depends
TINY_SLOPE = 1e-200  # keeps the roughness of level data from being 0/0

# These weights are 1 − δ²/12 + δ⁴/90, which turns five hat means into the value at their middle node.
MEANS_TO_VALUE = np.array([0, 0, 1, 0, 0]) - np.array([0, 1, -2, 1, 0]) / 12 + np.array([1, -4, 6, -4, 1]) / 90

# The one-sided formulas at an end of the axis.
END_NODES = 3  # the nodes whose centred formula takes in the mean under the end's half hat
END_MEANS = QUINTIC_WIDTH + 1  # the means that they need: those of a quintic, and one more to test them
END_SMOOTHNESS = 0.1  # the largest fifth difference of smooth means, over their range; empirical, and a step has more


class _SplitLoad:
    """A resampling of a load along one axis, by one sparse matrix for its rough part and one for its smooth part.

    Each matrix has a column for each sample of the line. Only the samples `window` are needed.
    """

    def __init__(self, line: Array, rough: SparseMatrix, smooth: SparseMatrix) -> None:
        start = int(smooth.indices.min()) - ROUGHNESS_HALO
        stop = int(smooth.indices.max()) + 1 + ROUGHNESS_HALO
        self.window = slice(max(start, 0), min(stop, len(line)))
        self._rough = rough[:, self.window]
        self._smooth = smooth[:, self.window]
        self._steps = np.diff(line[self.window])[:, None]

    def __call__(self, values: Array, axis: int) -> Array:
        """Return the resampled load, from an array that has the samples of the window along `axis`."""
        moved = np.moveaxis(values, axis, 0)
        columns = np.ascontiguousarray(moved).reshape(len(moved), -1)
        smooth = self._smooth_part(columns)
        result = self._resample_smooth(smooth)
        result += self._rough @ (columns - smooth)
        return np.moveaxis(result.reshape(-1, *moved.shape[1:]), 0, axis)

    def _smooth_part(self, columns: Array) -> Array:
        """Return the smooth part of each column of samples, up to a constant.

        It is the running sum of the changes, each with a weight that falls to zero where they are rough.
        """
        slopes = np.diff(columns, axis=0) / self._steps
        smooth = np.zeros(columns.shape)
        if len(slopes) > 2:  # otherwise there is no third difference, and all counts as rough
            largest_bend = _largest_of_seven(np.diff(slopes, 2, axis=0), padding=4)
            largest_slope = _largest_of_seven(slopes, padding=3)
            weights = np.clip(2 - largest_bend / (SMOOTH_ROUGHNESS * largest_slope + TINY_SLOPE), 0, 1)
            np.cumsum(weights * slopes * self._steps, axis=0, out=smooth[1:])
        return smooth

    def _resample_smooth(self, smooth: Array) -> Array:
        return self._smooth @ smooth


def _largest_of_seven(values: Array, padding: int) -> Array:
    """Return the largest magnitude in each seven consecutive rows, after `padding` rows of zeros at both ends."""
    sizes = np.pad(np.abs(values), ((padding, padding), (0, 0)))
    for shift in (1, 2, 3):  # a row then stands for 2, 4 and 7 of the original rows
        sizes = np.maximum(sizes[:-shift], sizes[shift:])
    return sizes


class LoadAtPoints(_SplitLoad):
    """The interpolated load at any points."""

    def __init__(self, line: Array, points: Array) -> None:
        rough = _interpolation_matrix(line, points, LINEAR_WIDTH)
        smooth = _interpolation_matrix(line, points, QUINTIC_WIDTH)
        super().__init__(line, rough, smooth)


class LoadOnCells(_SplitLoad):
    """The load's L² projection onto polynomials of this degree on each cell between `breaks`, at some points.

    The projection has the same moments as the load, so Gauss's rule on the cells misses none of it.
    """

    def __init__(self, line: Array, breaks: Array, degree: int, points: Array) -> None:
        first, last = np.clip(np.searchsorted(breaks, [points.min(), points.max()], "right"), 1, len(breaks) - 1)
        near_breaks = breaks[first - 1 : last + 1]
        exact_count = (degree + QUINTIC_WIDTH) // 2  # Gauss points for a quintic times a polynomial of this degree
        gauss_points, weights = _gauss_between_samples(near_breaks, line, exact_count)

        to_moments = _legendre_matrix(breaks, degree, gauss_points, weights).T.tocsr()
        to_points = _legendre_matrix(breaks, degree, points, np.ones(len(points)))
        rough = to_points @ (to_moments @ _interpolation_matrix(line, gauss_points, LINEAR_WIDTH))
        smooth = to_points @ (to_moments @ _interpolation_matrix(line, gauss_points, QUINTIC_WIDTH))
        super().__init__(line, rough, smooth)


def _legendre_matrix(breaks: Array, degree: int, points: Array, weights: Array) -> SparseMatrix:
    """Return the orthonormal Legendre polynomials of all cells: a row for each point, times that point's weight."""
    from numpy.polynomial.legendre import legvander

    cell = np.clip(np.searchsorted(breaks, points, "right") - 1, 0, len(breaks) - 2)
    width = np.diff(breaks)[cell]
    degrees = np.arange(degree + 1)
    values = legvander(2 * (points - breaks[cell]) / width - 1, degree)
    values *= weights[:, None] * np.sqrt((2 * degrees + 1) / width[:, None])
    columns = cell[:, None] * len(degrees) + degrees
    return _sparse(columns, values, len(breaks) * len(degrees))


class LoadAtNodes(_SplitLoad):
    """The load at the range `part` of evenly spaced nodes, from its means under their hat functions."""

    def __init__(self, line: Array, nodes: Array, part: slice) -> None:
        self._part = part
        self._last_node = len(nodes) - 1
        self._with_halo = slice(max(part.start - END_MEANS, 0), min(part.stop + END_MEANS, len(nodes)))
        rough = _hat_means(line, nodes, part, LINEAR_WIDTH)
        smooth = _hat_means(line, nodes, self._with_halo, QUINTIC_WIDTH)
        super().__init__(line, rough, smooth)

    def _resample_smooth(self, smooth: Array) -> Array:
        """Return the values of the smooth part at the nodes, from its hat means."""
        means = self._smooth @ smooth
        nodes = np.arange(self._part.start, self._part.stop)
        n = self._last_node
        neighbours = nodes + np.arange(-2, 3)[:, None]
        reflected = n - np.abs(n - neighbours % (2 * n))  # about both ends, which keeps the total
        result = np.tensordot(MEANS_TO_VALUE, means[reflected - self._with_halo.start], 1)
        if n >= END_MEANS:
            _correct_end(result, depths=nodes, means_from_end=means)
            _correct_end(result, depths=n - nodes, means_from_end=means[::-1])
        return result


def _correct_end(result: Array, depths: Indices, means_from_end: Array) -> None:
    """Use one-sided formulas near one end of the axis, in the columns of `result` whose means are smooth there.

    Row i of `result` belongs to the node that is depths[i] intervals from that end.
    """
    is_near = depths < END_NODES
    if not is_near.any():
        return
    means = means_from_end[:END_MEANS]
    values, fifth_differences = np.split(_one_sided_formulas() @ means, [END_NODES])
    is_smooth = np.abs(fifth_differences).max(axis=0) <= END_SMOOTHNESS * np.ptp(means, axis=0)
    result[is_near] = np.where(is_smooth, values[depths[is_near]], result[is_near])


@cache
def _one_sided_formulas() -> Array:
    """Return a matrix for the first END_MEANS hat means of an axis.

    Its first END_NODES rows give the values at the first nodes, exactly for a quintic. Its last two rows give the fifth
    derivatives of the quintics that have the first six and the last six of those means.
    """
    nodes = np.arange(END_MEANS + 1.0)
    monomials = nodes[:, None] ** np.arange(QUINTIC_WIDTH)
    means_of_monomials = _hat_means(nodes, nodes, slice(0, END_MEANS), QUINTIC_WIDTH) @ monomials

    rows = np.zeros((END_NODES + 2, END_MEANS))
    rows[:END_NODES, :QUINTIC_WIDTH] = monomials[:END_NODES] @ np.linalg.inv(means_of_monomials[:QUINTIC_WIDTH])
    for start in (0, 1):
        six = slice(start, start + QUINTIC_WIDTH)
        leading_coefficient = np.linalg.inv(means_of_monomials[six])[-1]
        rows[END_NODES + start, six] = math.factorial(5) * leading_coefficient
    return rows


def _hat_means(line: Array, nodes: Array, part: slice, width: int) -> SparseMatrix:
    """Return the matrix from samples to the exact means of their interpolant under the hats of the nodes `part`."""
    spacing = (nodes[-1] - nodes[0]) / (len(nodes) - 1)
    first = max(part.start - 1, 0)
    near_nodes = nodes[first : part.stop + 1]
    points, weights = _gauss_between_samples(near_nodes, line, 4)  # exact for a quintic times a hat

    index, hats = lagrange(near_nodes, points, LINEAR_WIDTH)
    index = index + first
    is_half_hat = np.isin(index, (0, len(nodes) - 1))
    hats *= (weights / spacing)[:, None] * np.where(is_half_hat, 2, 1)
    to_means = _sparse(index, hats, len(nodes)).T.tocsr()[part]
    return to_means @ _interpolation_matrix(line, points, width)


def _gauss_between_samples(breaks: Array, line: Array, count: int) -> tuple[Array, Array]:
    """Return Gauss's rule on the intervals between `breaks`, cut further at the samples, where an interpolant kinks."""
    inner_samples = line[(line > breaks[0]) & (line < breaks[-1])]
    return gauss_between(np.union1d(breaks, inner_samples), count)


def _interpolation_matrix(line: Array, points: Array, width: int) -> SparseMatrix:
    """Return the matrix from the samples to the points, for polynomials through `width` samples."""
    if width == LINEAR_WIDTH:
        # The broken line stays level beyond the last samples, so that the outer half of a pixel counts as the pixel.
        points = np.clip(points, line[0], line[-1])
    index, weights = lagrange(line, points, width)
    return _sparse(index, weights, len(line))


def _sparse(columns: Indices, entries: Array, column_count: int) -> SparseMatrix:
    """Return the matrix whose row i has entries[i] in the columns columns[i]."""
    from scipy.sparse import csr_matrix

    row_starts = np.arange(len(columns) + 1) * columns.shape[1]
    return csr_matrix((entries.ravel(), columns.ravel(), row_starts), (len(columns), column_count))
