"""∇·(M∇μ) at the nodes, for a mobility that varies. The faces are mirrors or periodic.

The flux lies halfway between the nodes. With D the staggered difference of sixth order, the result is −Σ Dᵀ(M·Dμ) over
the axes. So it conserves the mean, and lowers the energy wherever M is not negative, even if M vanishes. The identity
∇·(M∇μ) = ½(Δ(Mμ) + MΔμ − μΔM) would do in the modes, but aliasing makes that unstable where M is near zero.

Along each axis the values are padded by `HALO` nodes at both ends. A stencil leaves its result in the entry of its
first node, in an array of the same shape, whose last entries along that axis mean nothing.
"""

from __future__ import annotations

import math

import numpy as np

from ...data.grid import AXES, Array
from ...data.stencil import lagrange_weights, stencil
from ...errors import InputError
from ...parallel.sampling import Sampler
from . import loops
from .nodal import Runs

HALO = loops.STENCIL_WIDTH - 1  # two stencils in turn each reach half as far
_HALFWAY = np.array([HALO / 2])


class _Axis:
    """The part of the divergence along one axis."""

    def __init__(self, sample: Sampler, axis: int) -> None:
        grid = sample.grid
        own = sample.own[axis]
        if grid.intervals[axis] < HALO:
            raise InputError(f"a mobility that varies needs at least {HALO} intervals in {AXES[axis]}")
        self._axis = axis
        self._length = own.stop - own.start
        padded = stencil(np.arange(own.start - HALO, own.stop + HALO, dtype=float), grid, axis, order=0, sign=1)
        self._read = Runs(sample, axis, padded.runs)
        self._entries = padded.entries[:, 0]
        self._mean = lagrange_weights(_HALFWAY, loops.STENCIL_WIDTH)[0]
        self._difference = lagrange_weights(_HALFWAY, loops.STENCIL_WIDTH, order=1)[0] / grid.spacing[axis]

    def _apply(self, weights: Array, padded: Array) -> Array:
        out = np.zeros_like(padded)
        loops.correlate(weights, padded.reshape(-1), math.prod(padded.shape[self._axis + 1 :]), out.reshape(-1))
        return out

    def _padded(self, nodes: Array) -> Array:
        return self._read(nodes).take(self._entries, self._axis)

    def halfway(self, nodes: Array) -> Array:
        return self._apply(self._mean, self._padded(nodes))

    def gradient(self, nodes: Array) -> Array:
        return self._apply(self._difference, self._padded(nodes))

    def add_divergence(self, flux: Array, out: Array) -> None:
        out += self._apply(self._difference, flux)[(slice(None),) * self._axis + (slice(0, self._length),)]


class Fluxes:
    """The divergence, and its linearisation about the last M and μ that it was given. Every method is collective."""

    def __init__(self, sample: Sampler) -> None:
        self._axes = [_Axis(sample, axis) for axis in range(sample.grid.ndim)]
        self._mobilities: list[Array] = []
        self._gradients: list[Array] = []

    def divergence(self, mobility: Array, potential: Array, out: Array) -> None:
        """Write ∇·(M∇μ) into `out`. A mobility below zero counts as zero."""
        out[...] = 0
        self._mobilities, self._gradients = [], []
        if out.size == 0:  # a line lies on one rank, which needs no other
            return
        for axis in self._axes:
            self._mobilities.append(np.maximum(axis.halfway(mobility), 0))
            self._gradients.append(axis.gradient(potential))
            axis.add_divergence(self._mobilities[-1] * self._gradients[-1], out)

    def change(self, of_mobility: Array | None, of_potential: Array, out: Array) -> None:
        """Write the change in the divergence for these changes in M and μ into `out`."""
        out[...] = 0
        if out.size == 0:
            return
        for axis, mobility, gradient in zip(self._axes, self._mobilities, self._gradients, strict=True):
            flux = axis.gradient(of_potential)
            flux *= mobility
            if of_mobility is not None:
                flux += np.where(mobility > 0, axis.halfway(of_mobility) * gradient, 0)
            axis.add_divergence(flux, out)
