"""The scheme within one mode, where the stencils L and M are numbers λ and μ.

    L = Σ δᵢ² + Σ_{i<j} (hᵢ² + hⱼ²)/12 δᵢ²δⱼ²            M = 1 + Σ hᵢ²/12 δᵢ²

With v = αΔu and c = β/α the biharmonic equation is the pair

    (λ − cμ) V + γμ U = r₀            r₀ = −μ f + face terms
    λ U − μ V/α       = r₁            r₁ = face terms

The triharmonic equation is this pair for (Δ²u, Δu), with α = 1, c = γ = 0 and +μ f, followed by λ U − μ V = r₂.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...data.grid import Array


class Response(NamedTuple):
    """One unknown of a mode in terms of the right-hand sides. Each triple or pair is a form in λ and μ:

        X = (first(λ, μ) r₀ + second(λ, μ) r₁) / determinant(λ, μ).

    With `third_equation` the unknown is (μX + r₂)/λ instead. A mode whose nearness to resonance is `cut_off` or less
    is left out: its X is zero.
    """

    first: tuple[float, float]
    second: tuple[float, float]
    determinant: tuple[float, float, float]
    third_equation: bool = False
    cut_off: float = 0.0

    def for_kernel(self) -> Response:
        """Return a copy with floats throughout, since a compiled kernel takes only one set of types."""
        square, mixed, other = map(float, self.determinant)
        return Response(
            (float(self.first[0]), float(self.first[1])),
            (float(self.second[0]), float(self.second[1])),
            (square, mixed, other),
            bool(self.third_equation),
            float(self.cut_off),
        )

    def denominator(self, lam: Array, mu: Array) -> Array:
        square, mixed, other = self.determinant
        return np.asarray((square * lam + mixed * mu) * lam + other * mu * mu, dtype=float)

    def scale(self, lam: Array, mu: Array) -> Array:
        """Return the size of the terms that cancel in the denominator at a resonance."""
        square, _, other = self.determinant
        return np.asarray(square * lam * lam + abs(other) * mu * mu, dtype=float)


class Coefficients(NamedTuple):
    """Constant α, c = β/α and γ."""

    alpha: float = 1.0
    c: float = 0.0
    gamma: float = 0.0

    @property
    def determinant(self) -> tuple[float, float, float]:
        """λ(λ − cμ) + γμ²/α."""
        return 1.0, -self.c, self.gamma / self.alpha

    @property
    def lower(self) -> Response:
        """The response of U, the lower unknown of the pair."""
        return Response((0.0, 1 / self.alpha), (1.0, -self.c), self.determinant)

    @property
    def upper(self) -> Response:
        """The response of V, the upper unknown of the pair."""
        return Response((1.0, 0.0), (0.0, -self.gamma), self.determinant)

    @property
    def softening(self) -> float:
        """No mode with |λ/μ| above this can resonate. It is zero if no term works against the stiffness."""
        return max(-self.c, 0.0) + max(-self.gamma / self.alpha, 0.0) ** 0.5


POISSON = Coefficients().upper
"""The response X of λX = r₀."""


def multiplier(of_lambda: float, of_mu: float) -> Response:
    """Return the response X = (aλ + bμ) r₀/μ², which multiplies a volume by a·λ/μ + b."""
    return Response((of_lambda, of_mu), (0.0, 0.0), (0.0, 0.0, 1.0))
