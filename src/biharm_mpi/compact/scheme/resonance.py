"""Modes in which the simply supported problem is singular, or nearly so.

The clamped problem is as a rule regular there: the resonance is false. Dividing by such a mode's determinant would
lose the answer, so its amplitude is kept as an unknown of the Schur system, with the mode's own equation.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...data.grid import Array, spread
from .fourier import FaceTerms, Modes
from .response import Coefficients

NEAR = 1e-3
"""A mode whose determinant has lost this factor to cancellation counts as resonant."""
MOST = 64
"""Beyond this many resonant modes, only those much nearer than `NEAR` are kept."""
MODES_AT_A_TIME = 2**20
"""The search for resonant modes works on pieces of this size, so that it needs little memory."""


class Survey(NamedTuple):
    """The resonant modes of a block. A mode's nearness is its determinant over the terms that cancel in it."""

    places: NDArray[np.intp]
    """[axis, resonant mode]."""
    nearness: Array
    """The size of the nearness of each resonant mode."""
    least: float
    """The least nearness of any mode, with its sign. It is negative if the problem is indefinite."""


def survey(modes: Modes, coefficients: Coefficients) -> Survey:
    """Find the resonant modes of a block."""
    indices: list[NDArray[np.intp]] = [np.zeros((modes.ndim, 0), np.intp)]
    nearness = [np.zeros(0)]
    least = 1.0
    # |λ/μ| is at least Σ|aᵢ|, so only the low modes of each axis matter.
    low = [np.flatnonzero(-a < 2 * coefficients.softening) for a in modes.a]
    count = math.prod(map(len, low))
    if count:
        response = coefficients.lower
        for planes in np.array_split(low[0], min(len(low[0]), 1 + count // MODES_AT_A_TIME)):
            piece = [planes, *low[1:]]
            lam, mu = modes.symbols([spread(modes.a[axis][i], axis, modes.ndim) for axis, i in enumerate(piece)])
            scale = response.scale(lam, mu)
            signed = np.divide(response.denominator(lam, mu), scale, out=np.ones_like(scale), where=scale > 0)
            near = np.nonzero(np.abs(signed) <= NEAR)
            indices.append(np.array([i[hits] for i, hits in zip(piece, near, strict=True)]))
            nearness.append(np.abs(signed[near]))
            least = min(least, float(signed.min()))
    return Survey(np.concatenate(indices, axis=1), np.concatenate(nearness), least)


def cut_off(nearness: Array) -> float:
    """Return the nearness that parts kept modes from the rest. It lies in a gap, so rounding moves no mode across."""
    if len(nearness) == 0:
        return 0.0
    highest = NEAR
    if len(nearness) > MOST:
        highest = max(np.sort(nearness)[MOST], NEAR / 100)
    lowest = highest / 2
    between = nearness[(nearness > lowest) & (nearness < highest)]
    marks = np.sort([lowest, *between, highest])
    widest = np.argmax(np.diff(marks))
    return float(marks[widest] + marks[widest + 1]) / 2


class ResonantModes:
    """The resonant modes of one block. Their unknowns z = αλU/√N have the units and the size of Q's transform."""

    def __init__(self, modes: Modes, coefficients: Coefficients, index: NDArray[np.intp]) -> None:
        self.count = index.shape[1]
        self._modes = modes
        self._coefficients = coefficients
        self._index = index
        self._lam, self._mu = modes.symbols([a[i] for a, i in zip(modes.a, index, strict=True)])
        self._unit = max(basis.intervals for basis in modes.bases) ** 0.5 / (coefficients.alpha * self._lam)
        self._in_volume = tuple(i + part.start for i, part in zip(index, modes.index, strict=True))

    def _on_face(self, axis: int) -> tuple[NDArray[np.intp], ...]:
        """Return the index of each resonant mode in the face terms of an axis."""
        parity = self._modes.parity[axis][self._index[axis]]
        return (parity, *self._index[self._modes.tangential(axis)])

    def _driven_by(self, terms: FaceTerms) -> Array:
        total = np.zeros(self.count)
        for axis, term in terms.items():
            total += self._modes.entry[axis][self._index[axis]] * term[self._on_face(axis)]
        return total

    def residual(self, z: Array, terms: Sequence[FaceTerms], source: Array | None, weight: float) -> Array:
        """Return what is left of determinant·U = μ r₀/α + (λ − cμ) r₁ in each mode, in the units of z."""
        alpha, c, _ = self._coefficients
        lam, mu = self._lam, self._mu
        r_0, r_1 = self._driven_by(terms[0]), self._driven_by(terms[1])
        if source is not None:
            r_0 += weight * mu * source[self._in_volume]
        driven = mu * r_0 / alpha + (lam - c * mu) * r_1
        response = self._coefficients.lower
        return (response.denominator(lam, mu) * z - driven / self._unit) / response.scale(lam, mu)

    def add_to_closure(self, z: Array, sums: FaceTerms) -> None:
        for axis, total in sums.items():
            np.add.at(total, self._on_face(axis), self._modes.closure[axis][self._index[axis]] * self._unit * z)

    def store_u(self, z: Array, volume: Array) -> None:
        volume[self._in_volume] = self._unit * z

    def store_v(self, z: Array, terms: Sequence[FaceTerms], volume: Array) -> None:
        """Store V, which follows from λU − μV/α = r₁."""
        mass_term = self._lam * self._unit * z - self._driven_by(terms[1])
        volume[self._in_volume] = self._coefficients.alpha * mass_term / self._mu
