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


class SidedSampler(Sampler):
    """On a step, a moment is the rigidity times a curvature that both jump. Here both are taken from the right."""

    def __init__(self, plain: Sampler, native: Sampler | None, features: Features) -> None:
        super().__init__(plain.grid, plain.comm, plain.own, native)
        self._arrays, self._features, self.partial = native or plain, features, features.grading is not None

    def _is_sided(self, data: Data) -> bool:
        data = data.of if isinstance(data, Difference) else data
        is_special = self._features.stepped or self.partial
        return data in self._features.pixels.data or (is_special and isinstance(data, Formula | Function))

    def __call__(self, data: Data, block: Block, out: Array | None = None) -> Array:
        if not self._is_sided(data):
            with self._quiet():
                return super().__call__(data, block, out)
        return self.at(data, [self.grid.nodes(axis, part) for axis, part in enumerate(block)], out)

    def at(self, data: Data, points: Sequence[Array], out: Array | None = None) -> Array:
        if isinstance(data, Table) and not self._is_sided(data):
            return self._arrays.at(data, points, out)
        if not self._is_sided(data):
            with self._quiet():
                return super().at(data, points, out)
        out = np.empty([len(line) for line in points]) if out is None else out
        # A point moves a hair to the right, unless that is out of the box.
        hairs = [
            np.where(x < b - 1e-4 * (b - a), 1.0, -1.0) * (b - a)
            for x, (a, b) in zip(points, self.grid.box.bounds, strict=True)
        ]
        moved = [x + 1e-11 * hair for x, hair in zip(points, hairs, strict=True)]
        if isinstance(data, Difference):
            out[...] = 0 if data.of in self._features.pixels.data else self._slope(data, moved, 1e-6 * hairs[data.axis])
        elif isinstance(data, Map):
            super().at(data.placed(self._arrays.grid).as_pixels, points, out)
        elif isinstance(data, Table):
            grid = self._arrays.grid
            nearest = [np.floor(grid.position(axis, x) + 0.5 + 1e-9) for axis, x in enumerate(points)]
            out[...] = resample(
                lambda block: self._arrays(data, block), grid, nearest, [0] * grid.ndim, [0] * grid.ndim
            )
        elif self.partial:
            with together(self.comm):
                values = values_at(data, moved if self._features.stepped else points, tensor=True)
            out[...] = np.where(is_out_of_range(values), np.nan, values)
        else:
            super().at(data, moved, out)
        return out

    def _quiet(self) -> AbstractContextManager[Any]:
        return np.errstate(all="ignore") if self.partial else nullcontext()

    def _slope(self, data: Difference, points: Sequence[Array], step: Array) -> Array:
        """Between the steps."""
        lower = data.of if data.order == 1 else Difference(data.of, data.axis, data.order - 1)
        values = [
            self.at(lower, [x + k * step if a == data.axis else x for a, x in enumerate(points)]) for k in range(3)
        ]
        return np.asarray((4 * values[1] - 3 * values[0] - values[2]) / spread(2 * step, data.axis, len(points)))
