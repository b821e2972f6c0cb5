"""Data as the splines need them: seen from the same side of a step, and free to be undefined outside the plate."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from ...data.functions import Data, Difference, Formula, Function, values_at
from ...data.grid import Array, Block, spread
from ...data.stencil import resample
from ...data.tables import Table
from ...maps.map import Map
from ...parallel.collective import together
from ...parallel.sampling import Sampler, is_out_of_range
from .features import Features

# These are relative to the length of the axis.
SIDE_SHIFT = 1e-11  # moves a point off a step, whose place is known to about 1e-14
SLOPE_STEP = 1e-6  # of one-sided differences; it trades rounding against truncation
NEAR_HIGH_FACE = 1e-4  # within this, points move left, so that those differences stay in the box

PIXEL_TIE = 1e-9  # of a pixel: a point on the border of two, up to rounding, lies in the right one


class SidedSampler(Sampler):
    """A sampler that takes data from the right of their steps, as `Line.cell_of` takes the splines.

    On a step, a moment is the product of a rigidity and a curvature that both jump, so both must come from one side.
    `native` belongs to the grid on which arrays are given, if that is another one. Sampling is collective.
    """

    def __init__(self, plain: Sampler, native: Sampler | None, features: Features) -> None:
        super().__init__(plain.grid, plain.comm, plain.own, native)
        self._arrays = plain if native is None else native
        self._features = features
        self.partial = features.grading is not None

    def __call__(self, data: Data, block: Block, out: Array | None = None) -> Array:
        if self._is_sided(data):
            nodes = [self.grid.nodes(axis, part) for axis, part in enumerate(block)]
            return self.at(data, nodes, out)
        with self._quiet_outside_plate():
            return super().__call__(data, block, out)

    def at(self, data: Data, points: Sequence[Array], out: Array | None = None) -> Array:
        """Return the values on a tensor product of points."""
        if self._is_sided(data):
            if out is None:
                out = np.empty([len(x) for x in points])
            self._sample_sided(data, points, out)
            return out
        if isinstance(data, Table):
            return self._arrays.at(data, points, out)
        with self._quiet_outside_plate():
            return super().at(data, points, out)

    def _is_sided(self, data: Data) -> bool:
        """Tell whether these data, or those that they are a derivative of, need more than the plain sampler."""
        if isinstance(data, Difference):
            data = data.of
        if data in self._features.pixels.data:
            return True
        return isinstance(data, Formula | Function) and (self._features.stepped or self.partial)

    def _quiet_outside_plate(self) -> AbstractContextManager[Any]:
        return np.errstate(all="ignore") if self.partial else nullcontext()

    def _sample_sided(self, data: Data, points: Sequence[Array], out: Array) -> None:
        moved = [x + SIDE_SHIFT * self._signed_length(axis, x) for axis, x in enumerate(points)]
        if isinstance(data, Difference) and data.of in self._features.pixels.data:
            out[...] = 0  # pixels are constant between their steps
        elif isinstance(data, Difference):
            step = self._slope_step(data, moved[data.axis])
            out[...] = self._one_sided_derivative(data, moved, step)
        elif isinstance(data, Map):
            super().at(data.placed(self._arrays.grid).as_pixels, points, out)
        elif isinstance(data, Table):
            out[...] = self._at_nearest_nodes(data, points)
        elif self.partial:
            with together(self.comm):
                values = values_at(data, moved if self._features.stepped else points, tensor=True)
            out[...] = np.where(is_out_of_range(values), np.nan, values)
        else:
            super().at(data, moved, out)

    def _signed_length(self, axis: int, x: Array) -> Array:
        """Return the length of the axis for each point, with the sign of the direction in which the point may move."""
        low, high = self.grid.box.bounds[axis]
        length = high - low
        return np.where(x < high - NEAR_HIGH_FACE * length, length, -length)

    def _slope_step(self, data: Difference, x: Array) -> Array:
        """Return the signed step of one-sided differences. They point away from a jump that they would reach."""
        step = SLOPE_STEP * self._signed_length(data.axis, x)
        jumps = sorted(self._features.jumps[data.axis])
        reaches_jump = np.searchsorted(jumps, x) != np.searchsorted(jumps, x + 2 * data.order * step)
        return np.where(reaches_jump, -step, step)

    def _at_nearest_nodes(self, data: Table, points: Sequence[Array]) -> Array:
        grid = self._arrays.grid
        nearest = [np.floor(grid.position(axis, x) + 0.5 + PIXEL_TIE) for axis, x in enumerate(points)]
        return resample(lambda block: self._arrays(data, block), grid, nearest, [0] * grid.ndim, [0] * grid.ndim)

    def _one_sided_derivative(self, data: Difference, points: Sequence[Array], step: Array) -> Array:
        """Differentiate by the one-sided formula of second order, which does not reach back across a step."""
        axis = data.axis
        lower = data.of if data.order == 1 else Difference(data.of, axis, data.order - 1)
        values = []
        for count in range(3):
            shifted = list(points)
            shifted[axis] = points[axis] + count * step
            values.append(self.at(lower, shifted))
        return np.asarray((4 * values[1] - 3 * values[0] - values[2]) / spread(2 * step, axis, len(points)))
