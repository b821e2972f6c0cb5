"""The terms of the plate's energy,

    ½ ∫ σ : ∇∇u + ∇u·N∇u + k u²,

where σ are the moments of space/moment_law.py. With ν = 1, D = α, N = βI and k = γ it is the general equation.
A variable β adds −β Δu φ instead, which is unsymmetric.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from ..data.functions import Data
from ..data.grid import Array
from ..errors import InputError
from ..problem.statement import Statement
from .forms import Form, Pairs, Quadrature, Term, Values, combined
from .isostasy import FAINT_FOUNDATION, has_zero_rigidity
from .space.moment_law import XX, YY, MomentLaw, U, X, Y
from .space.space import SplineSpace

PRINCIPAL_SLACK = 1e-12  # so that rounding does not turn a principal force of zero into a compression


class Energy:
    """The coefficients of the energy at the Gauss points, and the forms that they make. Creating it is collective.

    `in_plane_forces` returns the components xx, yy and xy of N. It is called once the material has been checked.
    """

    def __init__(
        self,
        statement: Statement,
        space: SplineSpace,
        quadrature: Quadrature,
        in_plane_forces: Callable[[], list[Values]],
    ) -> None:
        self._ndim = space.ndim
        may_vanish = _rigidity_may_vanish(statement)
        self.rigidity = _checked_rigidity(statement, quadrature, may_vanish)
        self.foundation = quadrature.sample(statement.gamma)
        self.zero_rigidity: Values | None = None
        """1 where the plate has no strength, and 0 elsewhere; None if it has some everywhere."""
        if may_vanish:
            self._separate_zero_rigidity(quadrature, min(space.sample.grid.spacing))
        self.rigidity_range = quadrature.extremes(self.rigidity)
        self.foundation_range = quadrature.extremes(self.foundation)

        self.forces = forces = in_plane_forces()
        """The components xx, yy and xy of N."""
        self.symmetric = statement.beta.constant is not None
        self.compressed = self.least_force(quadrature, forces) < 0
        self.vibrating = self.foundation_range[0] < 0
        """Whether k is negative anywhere, as it is for a forced vibration."""
        self.tension = tensile_part(forces) if self.compressed else forces
        """The components xx, yy and xy of N, without any compression."""

        self.bending = bending = self.terms(self.rigidity, MomentLaw(statement.poisson).energy_factors())
        in_plane = self.membrane(forces) if self.symmetric else self.terms(forces[0], {(U, XX): -1, (U, YY): -1})
        self.form = bending + in_plane + self.mass(self.foundation)
        """The whole bilinear form."""
        self.stiffening = self.form
        """The same without the terms that work against the stiffness."""
        if self.compressed or self.vibrating:
            support = combined(lambda k: np.maximum(k, 0), self.foundation) if self.vibrating else self.foundation
            self.stiffening = bending + self.membrane(self.tension) + self.mass(support)

    def _separate_zero_rigidity(self, quadrature: Quadrature, spacing: float) -> None:
        """Mark where the rigidity is negligible, and leave only a faint foundation there (isostasy.py). Collective."""
        if _anywhere(quadrature, combined(lambda d, k: (d == 0) & (k <= 0), self.rigidity, self.foundation)):
            raise InputError("where the thickness or rigidity is zero, the foundation must be positive")
        marks = combined(partial(has_zero_rigidity, spacing), self.rigidity, self.foundation)
        if _anywhere(quadrature, marks):
            self.zero_rigidity = marks
            self.rigidity = combined(lambda d, marked: np.where(marked, 0, d), self.rigidity, marks)
            self.foundation = combined(
                lambda k, marked: np.where(marked, FAINT_FOUNDATION * k, k), self.foundation, marks
            )

    def terms(self, coefficient: Values, pairs: Pairs) -> Form:
        """Return the form of one term, without what vanishes, as the derivatives across a beam do."""
        if not isinstance(coefficient, list) and coefficient == 0:
            return []
        kept = {}
        for (test, trial), factor in pairs.items():
            is_across_beam = self._ndim == 1 and (test[1] > 0 or trial[1] > 0)
            if factor != 0 and not is_across_beam:
                kept[test, trial] = factor
        return [Term(coefficient, kept)] if kept else []

    def mass(self, coefficient: Values) -> Form:
        """Return ∫ coefficient·u φ."""
        return self.terms(coefficient, {(U, U): 1})

    def membrane(self, forces: Sequence[Values]) -> Form:
        """Return ∫ ∇φ·N∇u, where `forces` are the components xx, yy and xy of N."""
        xx, yy, xy = forces
        return self.terms(xx, {(X, X): 1}) + self.terms(yy, {(Y, Y): 1}) + self.terms(xy, {(X, Y): 1, (Y, X): 1})

    @staticmethod
    def least_force(quadrature: Quadrature, forces: Sequence[Values]) -> float:
        """Return the least principal value of a tensor anywhere on the plate, rounded upwards. Collective."""

        def lower_principal_value(xx: Array, yy: Array, xy: Array) -> Array:
            return np.asarray((xx + yy) / 2 - (1 - PRINCIPAL_SLACK) * np.hypot((xx - yy) / 2, xy))

        least, _ = quadrature.extremes(combined(lower_principal_value, *forces))
        return least


def _anywhere(quadrature: Quadrature, marks: Values) -> bool:
    """Tell whether any Gauss point on the plate is marked. Collective."""
    _, largest = quadrature.extremes(marks)
    return bool(largest)


def _has_foundation(statement: Statement) -> bool:
    return statement.plate is not None and statement.gamma.constant != 0


def _rigidity_may_vanish(statement: Statement) -> bool:
    plate = statement.plate
    if plate is None or plate.lift_off or plate.in_plane is not None:
        return False
    return _has_foundation(statement) and statement.shape is None and statement.tension.uniform == 0


def _checked_rigidity(statement: Statement, quadrature: Quadrature, may_vanish: bool) -> Values:
    """Sample the rigidity, and refuse any property of the material that has the wrong sign. Collective."""
    material = statement.plate.material if statement.plate else {}
    hint = " on a plate with tension, in_plane, lift_off, an outline or holes" if _has_foundation(statement) else ""
    if statement.alpha.constant == 0 and not may_vanish:
        raise InputError(f"the thickness or rigidity must be positive{hint}")

    def checked(data: Data, name: str) -> Values:
        if may_vanish and name != "young":
            return quadrature.sample(data, lambda values: values < 0, f"{name} must not be negative")
        return quadrature.sample(data, lambda values: values <= 0, f"{name} must be positive{hint}")

    # If only the thickness varies, the rigidity has its sign, and one sampling is enough. On a failure the loop below
    # reports the thickness's own value.
    if list(material) == ["thickness"] and statement.alpha.constant is None:
        with suppress(InputError):
            return checked(statement.alpha, "thickness")
    for name, data in material.items():
        checked(data, name)
    return checked(statement.alpha, "alpha" if statement.flow is None else "the viscosity")


def tensile_part(forces: Sequence[Values]) -> list[Values]:
    """Return the components xx, yy and xy of a tensor whose negative principal values have been set to zero."""

    def part(component: str, xx: Array, yy: Array, xy: Array) -> Array:
        """Keep the principal directions, and give Mohr's circle a new centre and radius."""
        mean = (xx + yy) / 2
        radius = np.hypot((xx - yy) / 2, xy)
        high = np.maximum(mean + radius, 0)
        low = np.maximum(mean - radius, 0)
        shrinkage = (high - low) / np.where(radius > 0, 2 * radius, 1)
        if component == "xy":
            return np.asarray(shrinkage * xy)
        normal = xx if component == "xx" else yy
        return np.asarray((high + low) / 2 + shrinkage * (normal - mean))

    return [combined(partial(part, component), *forces) for component in ("xx", "yy", "xy")]
