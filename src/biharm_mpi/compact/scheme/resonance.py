"""Modes in which the simply supported problem is singular, or nearly so.

The clamped problem is as a rule regular there: the resonance is false. Dividing by such a mode's determinant would
lose the answer, so its amplitude is kept as an unknown of the Schur system, with the mode's own equation.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...data.grid import Array, spread
from .fourier import FaceTerms, Modes
from .response import Coefficients

NEAR = 1e-3
"""A mode whose determinant has lost this factor to cancellation counts as resonant."""
MOST = 64
"""Beyond this many resonant modes, only those much nearer than `NEAR` are kept."""


def survey(modes: Modes, coefficients: Coefficients) -> tuple[NDArray[np.intp], Array, float]:
    """The indices (axis, mode) and the nearness of the resonant modes, and the least signed nearness of any mode."""
    found: list[NDArray[np.intp]] = [np.zeros((modes.ndim, 0), np.intp)]
    nearness, least = [np.zeros(0)], 1.0
    # |λ/μ| is at least Σ|aᵢ|, so only the low modes of each axis matter.
    low = [np.flatnonzero(-a < 2 * coefficients.softening) for a in modes.a]
    if all(map(len, low)):
        response = coefficients.lower
        for planes in np.array_split(low[0], min(len(low[0]), 1 + math.prod(map(len, low)) // 2**20)):
            index = [planes, *low[1:]]
            lam, mu = modes.symbols([spread(modes.a[axis][i], axis, modes.ndim) for axis, i in enumerate(index)])
            scale = response.scale(lam, mu)
            signed = np.divide(response.denominator(lam, mu), scale, out=np.ones_like(scale), where=scale > 0)
            near = np.nonzero(np.abs(signed) <= NEAR)
            found.append(np.array([i[hits] for i, hits in zip(index, near, strict=True)]))
            nearness.append(np.abs(signed[near]))
            least = min(least, float(signed.min()))
    return np.concatenate(found, axis=1), np.concatenate(nearness), least


def threshold(nearness: Array) -> float:
    """The nearness that parts kept modes from the rest: in a gap, so that rounding cannot move a mode across it."""
    if len(nearness) == 0:
        return 0.0
    top = NEAR if len(nearness) <= MOST else max(np.sort(nearness)[MOST], NEAR / 100)
    marks = np.sort(np.concatenate([[top / 2, top], nearness[(nearness > top / 2) & (nearness < top)]]))
    widest = np.argmax(np.diff(marks))
    return float(marks[widest] + marks[widest + 1]) / 2


class ResonantModes:
    """The resonant modes of one block. Their unknowns z = αλU/√N have the units and the size of Q's transform."""

    def __init__(self, modes: Modes, coefficients: Coefficients, index: NDArray[np.intp]) -> None:
        self.modes, self.coefficients, self.index, self.count = modes, coefficients, index, index.shape[1]
        self.lam, self.mu = modes.symbols([a[i] for a, i in zip(modes.a, index, strict=True)])
        self.unit = max(basis.intervals for basis in modes.bases) ** 0.5 / (coefficients.alpha * self.lam)
        self.in_volume = tuple(i + part.start for i, part in zip(index, modes.index, strict=True))

    def _on_face(self, axis: int) -> tuple[NDArray[np.intp], ...]:
        return (self.modes.parity[axis][self.index[axis]], *(self.index[t] for t in self.modes.tangential(axis)))

    def _driven_by(self, terms: FaceTerms) -> Array:
        parts = [self.modes.entry[axis][self.index[axis]] * term[self._on_face(axis)] for axis, term in terms.items()]
        return sum(parts, np.zeros(self.count))

    def residual(self, z: Array, terms: Sequence[FaceTerms], source: Array | None, weight: float) -> Array:
        """What is left of determinant·U = μ r₀/α + (λ − cμ) r₁ in each mode, in the units of z."""
        alpha, c, _ = self.coefficients
        r_0 = self._driven_by(terms[0]) + (0 if source is None else weight * self.mu * source[self.in_volume])
        driven = self.mu * r_0 / alpha + (self.lam - c * self.mu) * self._driven_by(terms[1])
        response = self.coefficients.lower
        return (response.denominator(self.lam, self.mu) * z - driven / self.unit) / response.scale(self.lam, self.mu)

    def add_to_closure(self, z: Array, sums: FaceTerms) -> None:
        for axis, total in sums.items():
            np.add.at(total, self._on_face(axis), self.modes.closure[axis][self.index[axis]] * self.unit * z)

    def store_u(self, z: Array, volume: Array) -> None:
        volume[self.in_volume] = self.unit * z

    def store_v(self, z: Array, terms: Sequence[FaceTerms], volume: Array) -> None:
        """From λU − μV/α = r₁."""
        lower = self.lam * self.unit * z - self._driven_by(terms[1])
        volume[self.in_volume] = self.coefficients.alpha * lower / self.mu
