"""The constant mode of the coupled method, in a box with no clamped or Navier face.

There L has no inverse: Δu = v/α says nothing of the mean of u, and demands that v/α have mean zero. So the entry of
the unknown that would hold the mean of V holds that of U instead, and the mean of V follows from the demand.
"""

from __future__ import annotations

import math

from ...data.grid import Array
from ...parallel.collective import summed
from ...parallel.volume import Volume
from ..scheme.response import Coefficients
from ..space.coefficients import SampledCoefficients
from ..space.space import Space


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

    def __init__(self, space: Space, coefficients: SampledCoefficients, typical: Coefficients) -> None:
        self._comm = space.comm
        self._typical_c = typical.c
        self._constant_mode = (slice(0, 1 if space.comm.rank == 0 else 0),) * space.grid.ndim
        self._inverse_alpha = space.new_volume()
        self._inverse_alpha.nodes[...] = coefficients.inverse_alpha.factor
        self._inverse_alpha.forward()
        self._mode_of_one = math.prod(space.grid.intervals) ** 0.5  # the constant mode of the function 1

        # The mean of U is stored, and its equation scaled, in the units of v.
        longest_side = max(high - low for low, high in space.grid.box.bounds)
        self._unit = longest_side**-2 / coefficients.inverse_alpha.mean
        gamma = coefficients.gamma
        changes_sign = gamma.least * gamma.most < 0
        self._scale = self._unit / (gamma.most - gamma.least if changes_sign else gamma.mean)
        self._mean_of_u = 0.0
        self._mean_of_v = 0.0

    def _read(self, modes: Array) -> float:
        return float(summed(self._comm, modes[self._constant_mode].sum()))

    def take_out(self, v: Volume) -> None:
        self._mean_of_u = self._read(v.modes) / self._unit
        v.modes[self._constant_mode] = 0

    def balance(self, v: Volume, w: Volume) -> None:
        """Add to V, at the nodes, the constant that gives V/α, in the modes, mean zero."""
        self._mean_of_v = -self._read(w.modes) / self._read(self._inverse_alpha.modes)
        v.nodes[...] += self._mean_of_v
        w.modes[...] += self._mean_of_v * self._inverse_alpha.modes

    def put_back(self, u: Volume) -> None:
        u.modes[self._constant_mode] = self._mean_of_u

    def complete(self, v: Volume) -> None:
        """Give the transform of V its mean, which `balance` has found."""
        v.modes[self._constant_mode] = self._mean_of_v * self._mode_of_one

    def add_equation(self, excess: Volume, out: Array, sign: float) -> None:
        """Add the mean of ±(γU − cV) to `out`, where `excess` is the transform of (c − c₀)V − γU."""
        typical_part = self._typical_c * self._mean_of_v * self._mode_of_one
        out[self._constant_mode] -= sign * self._scale * (excess.modes[self._constant_mode] + typical_part)

    def set_load(self, load: Volume, out: Array) -> None:
        out[self._constant_mode] = -self._scale * load.modes[self._constant_mode]
