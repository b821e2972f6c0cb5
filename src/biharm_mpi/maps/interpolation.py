"""Values between samples, along one axis at a time: quintics, limited where the samples are not smooth.

A value may leave the range of the two samples beside it only as far as a curvature allows that has one sign all along
its stencil. So a smooth crest keeps the full order, and a step has no overshoot.
"""

from __future__ import annotations

import numpy as np

from ..data.grid import Array, Indices
from ..data.stencil import apply_along

QUINTIC_WIDTH = 6  # samples that a quintic passes through
SAMPLE_TOLERANCE = 1e-9  # a point whose weights are this near to 0 and 1 is a sample, up to rounding

# The limiter's bounds are wider than smooth data need, so that it leaves their values alone.
BULGE_FACTOR = 1 / 4  # of curvature × step²; a parabola leaves its chord by half of that
END_SLOPES = 3  # slopes at an end that must agree before a map may go on rising or falling beyond it
END_BULGES = 4  # the room for curvature beyond an end, in bulges of the last interval


def lagrange(line: Array, points: Array, width: int = QUINTIC_WIDTH) -> tuple[Indices, Array]:
    """Return the indices of the samples around each point and their weights, with a row for each point.

    The line need not be evenly spaced.
    """
    width = min(width, len(line))
    first = np.clip(np.searchsorted(line, points, "right") - width // 2, 0, len(line) - width)
    index = first[:, None] + np.arange(width)
    nodes = line[index]

    # The weight of node j is the product, over the other nodes k, of (point − node k) / (node j − node k).
    is_same_node = np.eye(width, dtype=bool)
    numerators = (points[:, None] - nodes)[:, None]
    denominators = np.where(is_same_node, 1, nodes[:, :, None] - nodes[:, None])
    return index, np.where(is_same_node, 1, numerators / denominators).prod(axis=2)


class Interpolation:
    """Limited interpolation from the samples `window` of a line to points. A positive map stays above zero."""

    def __init__(self, line: Array, points: Array) -> None:
        index, self._weights = lagrange(line, points)
        points_are_samples = np.abs(self._weights - np.round(self._weights)).max() < SAMPLE_TOLERANCE
        if points_are_samples:
            index = np.take_along_axis(index, self._weights.argmax(axis=1)[:, None], axis=1)
        self.window = slice(int(index.min()), int(index.max()) + 1)
        self._index = index - self.window.start
        self._line = line[self.window]
        self._first_step = line[1] - line[0]
        self._last_step = line[-1] - line[-2]

        # This is each point's entry in the arrays of `_bounds`. A point on the last sample is in the last interval.
        self._stretches = np.searchsorted(self._line, points, "right")
        self._stretches[points == line[-1]] -= 1

    def __call__(self, values: Array, axis: int) -> Array:
        """Return the values at the points, from an array that has the samples of the window along `axis`."""
        if self._index.shape[1] == 1:
            return values.take(self._index[:, 0], axis)
        result = apply_along(np.ascontiguousarray(values), axis, self._index, self._weights)
        low, high = self._bounds(np.moveaxis(values, axis, -1))
        np.maximum(result, np.moveaxis(low, -1, axis).take(self._stretches, axis), out=result)
        np.minimum(result, np.moveaxis(high, -1, axis).take(self._stretches, axis), out=result)
        return result

    def _bounds(self, values: Array) -> tuple[Array, Array]:
        """Return the least and the greatest value that are allowed, for samples along the last axis.

        Along that axis the entries stand for the stretch before the first sample, for each interval, and for the
        stretch after the last sample.
        """
        steps = np.diff(self._line)
        slopes = np.diff(values) / steps
        bulges = _bulges(slopes, steps)

        low, high = _range_of_neighbours(values)
        floor = np.where(low >= 0, low / 2, -np.inf)  # keeps a positive map positive
        low[..., 1:-1] += np.minimum(bulges, 0)
        high[..., 1:-1] += np.maximum(bulges, 0)

        # Beyond an end a map may go on for one step, but only as its last slopes all do.
        trend_before = -_minmod(*np.moveaxis(slopes[..., :END_SLOPES], -1, 0)) * self._first_step
        trend_after = _minmod(*np.moveaxis(slopes[..., -END_SLOPES:], -1, 0)) * self._last_step
        for end, trend in ((0, trend_before), (-1, trend_after)):
            room = END_BULGES * np.abs(bulges[..., end])
            low[..., end] += np.minimum(trend, 0) - room
            high[..., end] += np.maximum(trend, 0) + room
        return np.maximum(low, floor, out=low), high


def _range_of_neighbours(values: Array) -> tuple[Array, Array]:
    """Return the lesser and the greater sample beside each stretch, in the layout of `Interpolation._bounds`."""
    low = np.empty_like(values, shape=(*values.shape[:-1], values.shape[-1] + 1))
    high = np.empty_like(low)
    low[..., 1:-1] = np.minimum(values[..., 1:], values[..., :-1])
    high[..., 1:-1] = np.maximum(values[..., 1:], values[..., :-1])
    low[..., 0] = high[..., 0] = values[..., 0]
    low[..., -1] = high[..., -1] = values[..., -1]
    return low, high


def _bulges(slopes: Array, steps: Array) -> Array:
    """Return how far the values may rise above the samples in each interval, or fall below them if that is negative."""
    if len(steps) == 1:
        return np.zeros_like(slopes)
    curvatures = np.diff(slopes) / (steps[1:] + steps[:-1]) * 2

    # A stencil has a curvature at each of its inner samples. That of interval i starts at sample i − 2, if it can.
    per_stencil = min(QUINTIC_WIDTH - 2, curvatures.shape[-1])
    stencil_count = curvatures.shape[-1] - per_stencil + 1
    agreed = _minmod(*(curvatures[..., shift : shift + stencil_count] for shift in range(per_stencil)))
    stencil_starts = np.arange(len(steps)) - 2
    return agreed.take(stencil_starts, axis=-1, mode="clip") * (-BULGE_FACTOR * steps**2)


def _minmod(first: Array, *others: Array) -> Array:
    """Return the value that is nearest to zero where all have one sign, and zero elsewhere."""
    low = high = first
    for other in others:
        low = np.minimum(low, other)
        high = np.maximum(high, other)
    return np.maximum(low, 0) + np.minimum(high, 0)
