"""The in-plane forces of an isotropic plate in plane stress, with the stiffness A = Et/(1 − ν²):

    N = A ((1 − ν) ε + ν tr(ε) I),    ε = sym(H) + ½ ∇u ∇uᵀ.

H[j, l] is the derivative along the axis l of the displacement along the axis j. A strip has only the entry xx.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...data.grid import Array
from ..forms import Pairs
from ..space.moment_law import X, Y

SLOPES = (X, Y)
"""The orders of the first derivative along each axis."""


class PlaneStressLaw(NamedTuple):
    """The law for A = 1."""

    poisson: float
    ndim: int

    @property
    def moduli(self) -> Array:
        """The tensor C in N[i, k] = C[i, k, j, l] H[j, l]."""
        unit = np.eye(self.ndim)
        volumetric = np.einsum("ik,jl->ikjl", unit, unit)
        symmetrising = (np.einsum("ij,kl->ikjl", unit, unit) + np.einsum("il,kj->ikjl", unit, unit)) / 2
        return np.asarray(self.poisson * volumetric + (1 - self.poisson) * symmetrising)

    def pairs(self, test: int, trial: int) -> Pairs:
        """Return ε(φ) : N(a) for one component of the test function φ, and one of the displacement a."""
        factors = self.moduli[test, :, trial, :]
        return {(SLOPES[k], SLOPES[m]): float(factors[k, m]) for k, m in np.argwhere(factors)}

    def traction(self, first: Array, second: Array, direction: Array) -> Array:
        """Return N·direction for H = first·secondᵀ. Each array has a row for each point."""
        return np.asarray(np.einsum("ikjl,pj,pl,pk->pi", self.moduli, first, second, direction))

    def force(self, i: int, k: int, gradient: Sequence[Sequence[Any]]) -> Any:
        """Return N[i, k], where the entries of H are all arrays, or all `Data`."""
        factors = self.moduli[i, k]
        first, *others = (gradient[j][m] * float(factors[j, m]) for j, m in np.argwhere(factors))
        return sum(others, first)

    @property
    def components(self) -> list[tuple[int, int]]:
        """The indices of the components xx, yy and xy, or of xx alone."""
        return [(0, 0), (1, 1), (0, 1)] if self.ndim == 2 else [(0, 0)]
