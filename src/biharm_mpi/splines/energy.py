"""The terms of the plate's energy,

    ½ ∫ D (u_xx² + u_yy² + 2ν u_xx u_yy + 2(1 − ν) u_xy²) + ∇u·N∇u + k u².

With ν = 1, D = α, N = βI and k = γ it is the general equation. A variable β adds −β Δu φ instead, which is unsymmetric.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from ..data.functions import Data
from ..data.grid import Array
from ..errors import InputError
from ..problem.statement import Statement
from .forms import Form, Pairs, Quadrature, Term, Values, combined
from .isostasy import FAINT, is_limp
from .space.space import SplineSpace

U, X, Y, XX, YY, XY = (0, 0), (1, 0), (0, 1), (2, 0), (0, 2), (1, 1)


class Energy:
    """Its coefficients at the Gauss points. Creating it is collective.

    `form` is the whole, and `stiffening` the same without the terms that work against the stiffness.
    """

    def __init__(self, statement: Statement, space: SplineSpace, quadrature: Quadrature) -> None:
        self._ndim, sample = space.ndim, quadrature.sample
        may_float = statement.plate is not None and statement.gamma.constant != 0
        may_float &= statement.shape is None and statement.tension.uniform == 0
        rigidity = _checked_rigidity(statement, quadrature, may_float)
        self.foundation = sample(statement.gamma)
        self.zero_rigidity = self._limp(quadrature, rigidity, min(space.sample.grid.spacing)) if may_float else None
        """1 where the plate has no strength, and 0 elsewhere; None if it has some everywhere."""
        if self.zero_rigidity is not None:
            rigidity = combined(lambda d, limp: np.where(limp, 0, d), rigidity, self.zero_rigidity)
            self.foundation = combined(
                lambda k, limp: np.where(limp, FAINT * k, k), self.foundation, self.zero_rigidity
            )
        self.rigidity, nu = rigidity, statement.poisson
        bending = self.terms(rigidity, {(XX, XX): 1, (YY, YY): 1, (XX, YY): nu, (YY, XX): nu, (XY, XY): 2 * (1 - nu)})
        self.rigidity_range, self.foundation_range = quadrature.extremes(rigidity), quadrature.extremes(self.foundation)
        self.symmetric = statement.beta.constant is not None
        forces = [sample(item) for item in statement.tension]
        self.compressed = self.least_force(quadrature, forces) < 0
        self.tension = _tensile_part(forces) if self.compressed else forces
        membrane = self.membrane(forces) if self.symmetric else self.terms(forces[0], {(U, XX): -1, (U, YY): -1})
        self.form = self.stiffening = bending + membrane + self.mass(self.foundation)
        self.vibrating = self.foundation_range[0] < 0
        if self.compressed or self.vibrating:
            support = combined(lambda k: np.maximum(k, 0), self.foundation) if self.vibrating else self.foundation
            self.stiffening = bending + self.membrane(self.tension) + self.mass(support)

    def _limp(self, quadrature: Quadrature, rigidity: Values, h: float) -> Values | None:
        if quadrature.extremes(combined(lambda d, k: (d == 0) & (k <= 0), rigidity, self.foundation))[1]:
            raise InputError("where the thickness or rigidity is zero, the foundation must be positive")
        limp = combined(partial(is_limp, h), rigidity, self.foundation)
        return limp if quadrature.extremes(limp)[1] else None

    def terms(self, coefficient: Values, pairs: Pairs) -> Form:
        """Without what vanishes, as the derivatives across a beam do."""
        kept = {
            key: factor for key, factor in pairs.items() if factor and (self._ndim == 2 or key[0][1] + key[1][1] == 0)
        }
        return [Term(coefficient, kept)] if kept and (isinstance(coefficient, list) or coefficient) else []

    def mass(self, coefficient: Values) -> Form:
        return self.terms(coefficient, {(U, U): 1})

    def membrane(self, forces: Sequence[Values]) -> Form:
        xx, yy, xy = forces
        return self.terms(xx, {(X, X): 1}) + self.terms(yy, {(Y, Y): 1}) + self.terms(xy, {(X, Y): 1, (Y, X): 1})

    @staticmethod
    def least_force(quadrature: Quadrature, forces: Sequence[Values]) -> float:
        """The least principal value anywhere, rounded towards zero. Collective."""
        least = combined(lambda xx, yy, xy: (xx + yy) / 2 - (1 - 1e-12) * np.hypot((xx - yy) / 2, xy), *forces)
        return quadrature.extremes(least)[0]


def _checked_rigidity(statement: Statement, quadrature: Quadrature, may_vanish: bool) -> Values:
    """If it is the only property that varies, its own sign tells that of the thickness. Collective."""
    material, hint = statement.plate.material if statement.plate else {}, ""
    if statement.plate is not None and statement.gamma.constant != 0:
        hint = " on a plate with tension, an outline or holes"
    if statement.alpha.constant == 0 and not may_vanish:
        raise InputError(f"the thickness or rigidity must be positive{hint}")

    def checked(data: Data, name: str) -> Values:
        if may_vanish and name != "young":
            return quadrature.sample(data, lambda values: values < 0, f"{name} must not be negative")
        return quadrature.sample(data, lambda values: values <= 0, f"{name} must be positive{hint}")

    if list(material) == ["thickness"] and statement.alpha.constant is None:
        with suppress(InputError):
            return checked(statement.alpha, "thickness")
    for name, data in material.items():
        checked(data, name)
    return checked(statement.alpha, "alpha")


def _tensile_part(forces: Sequence[Values]) -> list[Values]:
    """The tensor with its negative principal values set to zero."""

    def part(component: int, xx: Array, yy: Array, xy: Array) -> Array:
        mean, radius = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
        high, low = np.maximum(mean + radius, 0), np.maximum(mean - radius, 0)
        slope = (high - low) / np.where(radius > 0, 2 * radius, 1)
        return np.asarray((high + low) / 2 * (component < 2) + slope * (xx - mean, yy - mean, xy)[component])

    return [combined(partial(part, component), *forces) for component in range(3)]
