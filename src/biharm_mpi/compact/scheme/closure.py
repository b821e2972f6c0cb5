"""The closure: the highest normal derivative at a clamped face, from the face's data and the nodes behind it.

With s the inward coordinate, U_k the value k nodes inward, and m = 2 (biharmonic) or 3 (triharmonic),

    h^(2m−2) ∂_s^(2m−2) u  ≈  Σ_k nodes[k] U_k  +  Σ_j slopes[j−1] h^j ∂_s^j u,    j = 1 … m−1.
"""

from typing import NamedTuple


class Closure(NamedTuple):
    nodes: tuple[float, ...]
    slopes: tuple[float, ...]

    @property
    def order(self) -> int:
        """The order of the derivative."""
        return 2 * len(self.slopes)

    @property
    def least_intervals(self) -> int:
        """The formula must stop short of the opposite face."""
        return len(self.nodes)


CLOSURES = {
    ("biharmonic", "paper"): Closure((-85 / 18, 6, -3 / 2, 2 / 9), (-11 / 3,)),
    ("biharmonic", "high"): Closure((-415 / 72, 8, -3, 8 / 9, -1 / 8), (-25 / 6,)),
    ("biharmonic", "extrapolation"): Closure(
        (-13489 / 1800, 12, -15 / 2, 40 / 9, -15 / 8, 12 / 25, -1 / 18), (-49 / 10,)
    ),
    ("triharmonic", "paper"): Closure((11669 / 144, -104, 57 / 2, -56 / 9, 11 / 16), (755 / 12, 35 / 2)),
    ("triharmonic", "high"): Closure((27461 / 240, -154, 107 / 2, -52 / 3, 61 / 16, -2 / 5), (343 / 4, 45 / 2)),
    ("triharmonic", "extrapolation"): Closure(
        (17315111 / 94500, -1338 / 5, 2637 / 20, -1898 / 27, 123 / 4, -1206 / 125, 1019 / 540, -6 / 35),
        (9743 / 75, 469 / 15),
    ),
}
