"""A preconditioner for a phase field whose mobility spans several decades, as that of a thin film does.

No one constant stands for such a mobility. So the residual is divided in the modes by the symbols of a few levels of M,
and each node takes the mean of the two results whose levels enclose its own M. Each level costs one transform.
"""

from __future__ import annotations

import math

import numpy as np

from ...data.grid import Array
from ...parallel.collective import largest
from ...parallel.volume import Volume
from .loops import Quadratic
from .spectrum import Spectrum

LEVEL_RATIO = 10  # of the mobilities of two levels, at most; a ratio of 4 saves no iterations
LEAST_CONTRAST = 30  # up to it the mean mobility serves, which needs no transform


def jacobian_symbol(shift: float, mobility: float, curvature: float, kappa: float) -> Quadratic:
    """Return shift + M(e″k² + κk⁴), for a constant M and e″.

    A negative e″ is taken as far as it leaves the symbol well above zero, which it reaches at −2√(κ·shift/M).
    """
    least = -math.sqrt(kappa * shift * mobility)
    return (shift, max(mobility * curvature, least), mobility * kappa)


class MobilityLevels:
    """An approximate inverse of the Jacobian. It overwrites the work `volume`. Every method is collective."""

    def __init__(self, spectrum: Spectrum, volume: Volume, kappa: float) -> None:
        self._spectrum = spectrum
        self._volume = volume
        self._kappa = kappa
        self._comm = spectrum.comm
        self._stiffest = kappa * float(largest(self._comm, spectrum.squares.max(initial=0))) ** 2
        self._symbols: list[Quadratic] = []
        self._position = np.zeros(0)
        """The place of each node's mobility among the levels, which are numbered from 0."""

    def set(self, shift: float, mobility: Array, curvature: Array) -> None:
        """Choose the levels for these values of M and e″ at the nodes."""
        most = float(largest(self._comm, mobility.max(initial=0)))
        least = -float(largest(self._comm, -mobility.min(initial=most)))
        least = max(least, shift / self._stiffest)  # A smaller mobility moves no wave within a step.
        if most <= LEAST_CONTRAST * least:
            self._symbols = [jacobian_symbol(shift, self._mean(mobility), self._mean(curvature), self._kappa)]
            return

        intervals = math.ceil(math.log(most / least, LEVEL_RATIO))
        self._position = np.log(np.maximum(mobility, least) / least)
        self._position *= intervals / math.log(most / least)
        self._symbols = []
        for index, level in enumerate(np.geomspace(least, most, intervals + 1).tolist()):
            weights = self._weights(index)
            share = self._mean(weights)
            typical_curvature = self._mean(weights * curvature) / share if share > 0 else 0.0
            self._symbols.append(jacobian_symbol(shift, level, typical_curvature, self._kappa))

    def _mean(self, nodes: Array) -> float:
        return self._spectrum.average(nodes)

    def _weights(self, index: int) -> Array:
        return np.maximum(1 - np.abs(self._position - index), 0)

    def __call__(self, residual: Array, out: Array) -> None:
        spectrum = self._spectrum
        if len(self._symbols) == 1:
            spectrum.divide(residual, self._symbols[0], out)
            return
        blend = np.zeros_like(self._position)
        for index, symbol in enumerate(self._symbols):
            spectrum.divide(residual, symbol, out)
            blend += self._weights(index) * spectrum.to_nodes(out, self._volume)
        self._volume.nodes[...] = blend
        out[:] = spectrum.to_state(self._volume)
        if spectrum.holds_mean:
            out[0] = 0
