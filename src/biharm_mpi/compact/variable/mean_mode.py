"""The constant mode of the coupled method, in a box with no clamped or Navier face.

There L has no inverse: Δu = v/α says nothing of the mean of u, and demands that v/α have mean zero. So the entry of
the unknown that would hold the mean of V holds that of U instead, and the mean of V follows from the demand.
"""

from __future__ import annotations

import math

from ...data.grid import Array
from ...parallel.layout import Layout, Volume
from ..scheme.response import Coefficients
from ..space.coefficients import SampledCoefficients


class NoMeanMode:
    """Where a face is fixed there is nothing to do. The methods are called in the order of a product."""

    def take_out(self, v: Volume) -> None: ...

    def balance(self, v: Volume, w: Volume) -> None: ...

    def put_back(self, u: Volume) -> None: ...

    def complete(self, v: Volume) -> None: ...

    def add_equation(self, excess: Volume, out: Array, sign: float) -> None: ...

    def set_load(self, load: Volume, out: Array) -> None: ...


class MeanMode(NoMeanMode):
    """Every call is collective. Rank 0 has the constant mode."""

    def __init__(self, layout: Layout, coefficients: SampledCoefficients, typical: Coefficients) -> None:
        gamma = coefficients.gamma
        self._comm, self._c = layout.comm, typical.c
        self._at = (slice(0, int(layout.comm.rank == 0)),) * layout.grid.ndim
        self._inverse_alpha = Volume(layout)
        self._inverse_alpha.nodes[...] = coefficients.inverse_alpha.factor
        self._inverse_alpha.forward()
        self._of_one = math.prod(layout.grid.intervals) ** 0.5  # the constant mode of the function 1
        # The mean of U is stored, and its equation scaled, in the units of v.
        self._unit = max(high - low for low, high in layout.grid.box.bounds) ** -2 / coefficients.inverse_alpha.mean
        self._scale = self._unit / (gamma.mean if gamma.least * gamma.most >= 0 else gamma.most - gamma.least)
        self._u = self._shift = 0.0

    def _read(self, modes: Array) -> float:
        return self._comm.bcast(float(modes[self._at].sum()))

    def take_out(self, v: Volume) -> None:
        self._u = self._read(v.modes) / self._unit
        v.modes[self._at] = 0

    def balance(self, v: Volume, w: Volume) -> None:
        """Add to V, at the nodes, the constant that gives V/α, in the modes, mean zero."""
        self._shift = -self._read(w.modes) / self._read(self._inverse_alpha.modes)
        v.nodes[...] += self._shift
        w.modes[...] += self._shift * self._inverse_alpha.modes

    def put_back(self, u: Volume) -> None:
        u.modes[self._at] = self._u

    def complete(self, v: Volume) -> None:
        """Give the transform of V its mean, which `balance` has found."""
        v.modes[self._at] = self._shift * self._of_one

    def add_equation(self, excess: Volume, out: Array, sign: float) -> None:
        """The mean of γU − cV, where `excess` is the transform of (c − c₀)V − γU."""
        out[self._at] -= sign * self._scale * (excess.modes[self._at] + self._c * self._shift * self._of_one)

    def set_load(self, load: Volume, out: Array) -> None:
        out[self._at] = -self._scale * load.modes[self._at]
