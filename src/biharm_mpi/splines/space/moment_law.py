"""The moments of an isotropic plate of rigidity D and Poisson's ratio ν:

    σ = D ((1 − ν) ∇∇u + ν Δu I).

The bending energy is ½ ∫ σ : ∇∇u, and the moment that a user gives or reads is −σ. The energy and the terms on edges
must agree, or Nitsche's method is not consistent, so all of them take the law from here.
"""

from __future__ import annotations

from typing import NamedTuple, TypeVar

from ...data.grid import Array

Orders = tuple[int, int]
"""The orders of a derivative, in x and in y."""

U, X, Y, XX, YY, XY = (0, 0), (1, 0), (0, 1), (2, 0), (0, 2), (1, 1)

Curvature = TypeVar("Curvature", float, Array)


class MomentLaw(NamedTuple):
    """The law for D = 1."""

    poisson: float

    @property
    def twisting(self) -> float:
        """The factor of ∇∇u. For orthonormal n and t, σ_nt = twisting·u_nt and σ_nn = Δu − twisting·u_tt."""
        return 1 - self.poisson

    def moment(self, second_derivative: Curvature, laplacian: Curvature, dot_product: Curvature | float) -> Curvature:
        """Return a·σb for two vectors a and b, from u_ab, Δu and a·b."""
        return self.twisting * second_derivative + self.poisson * dot_product * laplacian

    def energy_factors(self) -> dict[tuple[Orders, Orders], float]:
        """Return ∇∇φ : σ(u) = φ_xx σ_xx + φ_yy σ_yy + 2 φ_xy σ_xy, as a factor for each derivative of φ and of u."""
        along = self.moment(second_derivative=1.0, laplacian=1.0, dot_product=1.0)  # σ_xx for u_xx = 1
        across = self.moment(second_derivative=0.0, laplacian=1.0, dot_product=1.0)  # σ_xx for u_yy = 1
        return {(XX, XX): along, (YY, YY): along, (XX, YY): across, (YY, XX): across, (XY, XY): 2 * self.twisting}
