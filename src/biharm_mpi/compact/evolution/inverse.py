"""The inverse of αΔ² − βΔ + γ with constant coefficients and zero on the faces, as a preconditioner."""

from __future__ import annotations

import math

import numpy as np

from ...data.grid import Array
from ...krylov.options import Options
from ..methods.fast import Fast
from ..methods.method import Start
from ..scheme.response import Coefficients
from ..space.boundary import BoundaryTerms
from ..space.space import Space
from .loops import Quadratic
from .spectrum import Spectrum

# The outer iteration needs a preconditioner that is the same linear map in each step, so the inner one is tight.
SCHUR_TOLERANCE = 1e-9
# A new Schur complement costs several solves, so the old one serves until a coefficient has changed by this share.
STALE_CHANGE = 0.1


class ConstantInverse:
    """Without clamped faces it is a division, and with them a solve by the fast method. Every call is collective."""

    def __init__(self, space: Space, spectrum: Spectrum, options: Options) -> None:
        self._space = space
        self._spectrum = spectrum
        self._options = options
        self._symbol: Quadratic = (1.0, 0.0, 0.0)
        self._fast: Fast | None = None
        if space.clamped.faces:
            self._volume = space.new_volume()
            self._no_data = BoundaryTerms([{}, {}], np.zeros(space.clamped.size))

    def set(self, alpha: float, beta: float, gamma: float) -> None:
        """Take new coefficients, which must make the operator definite."""
        if not self._space.clamped.faces:
            self._symbol = (gamma, beta, alpha)
            return
        old_gamma, old_beta, old_alpha = self._symbol
        # β counts against the other two terms, where those are as large as each other.
        is_near = abs(beta - old_beta) <= STALE_CHANGE * max(abs(beta), math.sqrt(alpha * gamma))
        if self._fast is None or alpha != old_alpha or not is_near:
            self.close()
            coefficients = Coefficients(alpha, beta / alpha, 0.0)
            self._fast = Fast(self._space, coefficients, self._options.fresh("schur_"), SCHUR_TOLERANCE)
            old_gamma = 0.0
            old_beta = beta
        if abs(gamma - old_gamma) <= STALE_CHANGE * gamma:
            gamma = old_gamma
        self._fast.set_shift(gamma)
        self._symbol = (gamma, old_beta, alpha)

    def __call__(self, residual: Array, out: Array) -> None:
        if self._fast is None:
            self._spectrum.divide(residual, self._symbol, out)
            return
        np.negative(residual.reshape(self._spectrum.shape), out=self._volume.modes)
        volumes, _ = self._fast.solve(self._volume, self._no_data, ["u"], Start())
        out[:] = volumes["u"].modes.reshape(-1)
        self._spectrum.clear_faces(out)

    def close(self) -> None:
        if self._fast is not None:
            self._fast.close()
            self._fast = None
