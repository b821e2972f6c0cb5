"""The scheme within one mode, where the stencils L and M are numbers λ and μ.

    L = Σ δᵢ² + Σ_{i<j} (hᵢ² + hⱼ²)/12 δᵢ²δⱼ²            M = 1 + Σ hᵢ²/12 δᵢ²

With v = αΔu and c = β/α the biharmonic equation is the pair

    (λ − cμ) V + γμ U = r₀            r₀ = −μ f + face terms
    λ U − μ V/α       = r₁            r₁ = face terms

The triharmonic equation is this pair for (Δ²u, Δu), with α = 1, c = γ = 0 and +μ f, followed by λ U − μ V = r₂.
"""

from typing import NamedTuple

import numpy as np

from ...data.grid import Array


class Response(NamedTuple):
    """One unknown of a mode in terms of the right-hand sides. Each triple or pair is a form in λ and μ:

        X = (first(λ, μ) r₀ + second(λ, μ) r₁) / determinant(λ, μ),   and if `deeper`, then (μX + r₂)/λ.

    A mode that is `nearness` to resonance or less is left out: its X is zero.
    """

    first: tuple[float, float]
    second: tuple[float, float]
    determinant: tuple[float, float, float]
    deeper: bool = False
    nearness: float = 0.0

    def flat(self) -> Array:
        """As the kernels take it."""
        return np.array([*self.first, *self.second, *self.determinant, self.deeper, self.nearness])

    def denominator(self, lam: Array, mu: Array) -> Array:
        square, mixed, other = self.determinant
        return np.asarray((square * lam + mixed * mu) * lam + other * mu * mu, dtype=float)

    def scale(self, lam: Array, mu: Array) -> Array:
        """The size of the terms that cancel in the denominator at a resonance."""
        return np.asarray(self.determinant[0] * lam * lam + abs(self.determinant[2]) * mu * mu, dtype=float)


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
        """U of the pair."""
        return Response((0.0, 1 / self.alpha), (1.0, -self.c), self.determinant)

    @property
    def upper(self) -> Response:
        """V of the pair."""
        return Response((1.0, 0.0), (0.0, -self.gamma), self.determinant)

    @property
    def softening(self) -> float:
        """No mode with |λ/μ| above this can resonate. It is zero if no term works against the stiffness."""
        return max(-self.c, 0.0) + max(-self.gamma / self.alpha, 0.0) ** 0.5


POISSON = Coefficients().upper
"""X of λX = r₀."""


def multiplier(of_lambda: float, of_mu: float) -> Response:
    """X = (aλ + bμ) r₀/μ², which multiplies a volume by a·λ/μ + b."""
    return Response((of_lambda, of_mu), (0.0, 0.0), (0.0, 0.0, 1.0))
