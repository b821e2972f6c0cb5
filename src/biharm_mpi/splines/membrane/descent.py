"""Steps that lower the energy. They lead away from an unstable state, where Newton's method would stay."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from ...data.grid import Array
from ...errors import ConvergenceError
from ...krylov.refinement import relative_change
from ...parallel.collective import norm
from ..linear import NegativeEnergy
from ..nonlinear import STAGE_TOLERANCE, FieldEquations
from ..rigid import scaled_coordinates
from .response import Response

# A descent that has not come to rest after so many steps is given up.
MOST_STEPS = 100
# The relative accuracy of a step's length, and of its direction. The next step makes up for both.
LENGTH_TOLERANCE = 0.02
DIRECTION_TOLERANCE = 1e-4
# The first step along a buckling mode, over the plate's size. It is small against the thickness of any thin plate.
NUDGE = 1e-6
# While the energy still falls, a step is lengthened by this factor.
LENGTHENING = 4
# If it still falls at this many times the size of the plate and of its deflection, nothing stops the collapse.
FURTHEST = 100


class Rest(NamedTuple):
    """Where a descent ended."""

    x: Array | None
    """The unknowns of a nearly stable state, or None if none was found."""
    was_unstable: bool
    """Whether the descent passed an unstable state."""


class Descent:
    """The energy whose gradient is the residual of `equations`. Every call is collective.

    `weights` are those of the unknowns in a norm.
    """

    def __init__(self, response: Response, equations: FieldEquations, weights: Array) -> None:
        self._response = response
        self._equations = equations
        self._weights = weights
        self._comm = response.system.space.comm

    def _mean_size(self, x: Array) -> float:
        return norm(self._comm, self._weights * x) / norm(self._comm, self._weights)

    def lowest_along(self, x: Array, direction: Array) -> Array | None:
        """Return the minimum that lies downhill from x on a line, or None if the energy falls without end."""
        from scipy.optimize import brentq

        @cache
        def slope(length: float) -> float:
            return float(self._comm.allreduce(float(self._equations.residual(x + length * direction) @ direction)))

        if slope(0.0) == 0:
            return x
        furthest = FURTHEST * max(self._response.size, self._mean_size(x))
        near = 0.0
        far = -float(np.sign(slope(0.0)))
        while slope(far) * slope(0.0) > 0:
            if abs(far) * self._mean_size(direction) > furthest:
                return None
            near = far
            far *= LENGTHENING
        return np.asarray(x + brentq(slope, near, far, rtol=LENGTH_TOLERANCE, disp=False) * direction)

    def to_rest(self, start: Array) -> Rest:
        """Go downhill until the state is stable, and so near to its equilibrium that Newton's method can finish."""
        x: Array | None = start
        was_unstable = False
        for _ in range(MOST_STEPS):
            if x is None:
                return Rest(None, was_unstable=True)
            try:
                step = self._newton_step(x)
            except NegativeEnergy as proof:
                was_unstable = True
                x = self._along_mode(x, proof)
                continue
            except ConvergenceError:
                break
            if step is None:
                return Rest(x, was_unstable)
            x = self.lowest_along(x, step)
        return Rest(None, was_unstable)

    def _newton_step(self, x: Array) -> Array | None:
        """Return Newton's step, or None at a stable equilibrium. Raise `NegativeEnergy` if x is seen to be unstable."""
        self._equations.linearise(x)
        with self._response.system.solver.for_checks() as solver:
            step, _ = solver.solve(-self._equations.residual(x), DIRECTION_TOLERANCE)
        if relative_change(self._comm, self._weights * step, self._weights * (x + step)) > STAGE_TOLERANCE:
            return step
        proof = self._response.instability()
        if proof is not None:
            raise proof
        return None

    def _along_mode(self, x: Array, proof: NegativeEnergy) -> Array | None:
        """Go downhill along a direction of negative energy.

        A perfect plate may buckle to either side. A lopsided function picks one, the same on any grid and any ranks.
        """
        if proof.direction is None:
            return None
        system = self._response.system
        along_x, along_y = scaled_coordinates(system.space)
        lopsided = np.exp(-np.add.outer(along_x[system.space.rows], along_y / 2))
        pressure = system.space.unknowns(lopsided * system.quadrature.integrals(1.0))
        side = 1 if self._comm.allreduce(float(pressure @ proof.direction)) >= 0 else -1
        nudge = proof.direction * (side * NUDGE * self._response.size / self._mean_size(proof.direction))
        return self.lowest_along(x + nudge, nudge)
