"""True resonance: how far the whole problem, clamped faces included, is from having no unique solution.

Write the operator as A = A₊ − P, where P holds the terms that work against the stiffness: a negative β or γ.
If changing P by the fraction d makes A singular, then 1/d is the largest eigenvalue of A⁻¹P. Two steps of the power
method find it well when it stands far above the rest, and only then does it matter.
"""

from __future__ import annotations

import math

import numpy as np
from mpi4py import MPI

from ..errors import ConvergenceError, SingularError
from ..parallel.layout import Volume
from ..problem.grid import spread
from ..scheme import resonance
from ..scheme.response import multiplier
from .boundary import Known
from .coefficients import SampledCoefficients
from .discretisation import Discretisation
from .krylov import norm
from .method import Method

SINGULAR = 1e-6
NEAR = 1e-4


def refuse_null_space(discretisation: Discretisation, coefficients: SampledCoefficients) -> None:
    if not discretisation.grid.faces() and not coefficients.has_gamma:
        raise SingularError(
            "the problem is singular: with only symmetry and periodic faces and no gamma, any constant can be added "
            "to u. Make one face clamped or Navier, or give a gamma (a foundation)"
        )


def check_resonance(discretisation: Discretisation, coefficients: SampledCoefficients, method: Method) -> list[str]:
    """Refuse a problem at resonance, and return a warning for one near it. Collective."""
    d = discretisation
    # Clamping only stiffens: if the simply supported problem is safely definite, so is this one.
    least = d.comm.allreduce(resonance.survey(d.modes, coefficients.softest)[2], op=MPI.MIN)
    if least > 0.02 and (d.grid.faces() or coefficients.gamma.least >= 0):
        return []
    try:
        distance = _distance(d, coefficients, method)
    except ConvergenceError as error:
        raise ConvergenceError(f"{error}; the problem may be at a resonance, where it is singular") from None
    cause = f"changing {'beta' if coefficients.c.least < 0 else 'gamma'} by about {distance:.0e} of its value"
    if distance < SINGULAR:
        raise SingularError(
            "the problem is singular: it is at a resonance (a buckling load or a natural frequency), "
            f"which {cause} would hit exactly"
        )
    # The grid itself moves a resonance by about (kh)⁴/240.
    moved = (max(d.grid.spacing) ** 2 * coefficients.softest.softening) ** 2 / 240
    if distance < max(NEAR, min(10 * moved, 1e-2)):
        return [
            f"the problem is very near a resonance: {cause} makes it singular, and errors are magnified accordingly"
        ]
    return []


def _distance(d: Discretisation, coefficients: SampledCoefficients, method: Method) -> float:
    alpha = 1 / coefficients.inverse_alpha.mean
    softening = multiplier(alpha * min(coefficients.c.least, 0), -min(coefficients.gamma.least, 0))
    # The start is generic, and the same for any number of ranks.
    volume, random = Volume(d.layout), np.random.default_rng(0)
    volume.modes[d.modes.index] = 1
    for axis, (basis, own) in enumerate(zip(d.layout.bases, d.layout.modes, strict=True)):
        low_pass = 1 / (1 + (basis.second_difference / coefficients.softest.softening) ** 2)
        volume.modes[...] *= spread((random.uniform(0.5, 1.5, basis.intervals + 1) * low_pass)[own], axis, d.grid.ndim)

    nothing = Known([{}] * len(d.levels), np.zeros(d.clamped.size))
    tolerance, growth = method.krylov.ksp.getTolerances()[0], 0.0
    method.krylov.ksp.setTolerances(rtol=1e-6)
    try:
        for _ in range(2):
            volume.modes[...] /= norm(d.comm, volume.modes)
            d.modes.sweep(softening, source=volume.modes, store=volume.modes)
            method.solve(volume, nothing, ["u"], None)
            d.faces.put(volume.modes, {})
            growth = norm(d.comm, volume.modes)
    finally:
        method.krylov.ksp.setTolerances(rtol=tolerance)
    return 1 / growth if growth else math.inf
