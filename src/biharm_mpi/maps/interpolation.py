"""Values between samples, along one axis at a time: quintics, held back where the samples are not smooth.

A value may leave the range of the two samples beside it only as far as a curvature allows that has one sign all along
its stencil. So a smooth crest keeps the full order, and a step has no overshoot.
"""

from __future__ import annotations

import numpy as np

from ..data.grid import Array, Indices
from ..data.stencil import apply_along

WIDTH = 6


def lagrange(line: Array, points: Array, width: int = WIDTH) -> tuple[Indices, Array]:
    """The samples around each point, and their weights. The line need not be evenly spaced."""
    width = min(width, len(line))
    first = np.clip(np.searchsorted(line, points, "right") - width // 2, 0, len(line) - width)
    index = first[:, None] + np.arange(width)
    nodes, own = line[index], np.eye(width, dtype=bool)
    gaps = np.where(own, 1, nodes[:, :, None] - nodes[:, None])
    return index, np.where(own, 1, (points[:, None] - nodes)[:, None] / gaps).prod(axis=2)


class Interpolation:
    """From the samples `window` of a line to points. A positive map stays above zero."""

    def __init__(self, line: Array, points: Array) -> None:
        self._index, self._weights = lagrange(line, points)
        if np.abs(self._weights - np.round(self._weights)).max() < 1e-9:  # the points are samples
            self._index = np.take_along_axis(self._index, self._weights.argmax(axis=1)[:, None], axis=1)
        self.window = slice(int(self._index.min()), int(self._index.max()) + 1)
        self._index -= self.window.start
        self._line = line[self.window]
        self._places = np.searchsorted(self._line, points, "right") - (points == line[-1])
        self._halves = (line[1] - line[0]) / 2, (line[-1] - line[-2]) / 2

    def __call__(self, values: Array, axis: int) -> Array:
        if self._index.shape[1] == 1:
            return values.take(self._index[:, 0], axis)
        result = apply_along(np.ascontiguousarray(values), axis, self._index, self._weights)
        low, high = (np.moveaxis(bound, -1, axis) for bound in self._bounds(np.moveaxis(values, axis, -1)))
        np.maximum(result, low.take(self._places, axis), out=result)
        return np.minimum(result, high.take(self._places, axis), out=result)

    def _bounds(self, values: Array) -> tuple[Array, Array]:
        """Along the last axis: before the first sample, in each interval, and after the last."""
        steps, count = np.diff(self._line), len(self._line)
        slopes = np.diff(values) / steps
        curvatures = np.diff(slopes) / (steps[1:] + steps[:-1]) * 2 if count > 2 else np.zeros_like(slopes)
        span = min(WIDTH - 2, curvatures.shape[-1])
        runs = curvatures.shape[-1] - span + 1
        agreed = _least(*(curvatures[..., i : i + runs] for i in range(span)))
        bulge = agreed.take(np.arange(count - 1) - 2, axis=-1, mode="clip") * (-(steps**2) / 4)
        low = np.empty_like(values, shape=(*values.shape[:-1], count + 1))
        high = np.empty_like(low)
        low[..., 1:-1] = np.minimum(values[..., 1:], values[..., :-1])
        high[..., 1:-1] = np.maximum(values[..., 1:], values[..., :-1])
        low[..., 0] = high[..., 0] = values[..., 0]
        low[..., -1] = high[..., -1] = values[..., -1]
        floor = np.where(low >= 0, low / 2, -np.inf)
        low[..., 1:-1] += np.minimum(bulge, 0)
        high[..., 1:-1] += np.maximum(bulge, 0)
        for end, inward in ((0, 1), (-1, -1)):
            # Beyond the last sample a map goes on only as its last slopes all do.
            last = np.moveaxis(slopes[..., ::inward][..., :3], -1, 0)
            trend, room = _least(*last) * -inward * 2 * self._halves[end], 4 * np.abs(bulge[..., end])
            low[..., end] += np.minimum(trend, 0) - room
            high[..., end] += np.maximum(trend, 0) + room
        return np.maximum(low, floor, out=low), high


def _least(first: Array, *others: Array) -> Array:
    """The one nearest to zero if all have one sign, and otherwise zero."""
    low = high = first
    for other in others:
        low, high = np.minimum(low, other), np.maximum(high, other)
    return np.maximum(low, 0) + np.minimum(high, 0)
