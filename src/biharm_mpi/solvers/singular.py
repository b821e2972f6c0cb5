"""True resonance: how far the whole problem, clamped faces included, is from having no unique solution.

Write the operator as A = A₊ − P, where P holds the terms that work against the stiffness: a negative β or γ.
If changing P by the fraction d makes A singular, then 1/d is the largest eigenvalue of A⁻¹P. Two steps of the power
method find it well when it stands far above the rest, and only then does it matter.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI

from ..errors import ConvergenceError, SingularError
from ..parallel.layout import Volume
from ..problem.grid import Array, spread
from ..scheme import resonance
from ..scheme.response import Response, multiplier
from .boundary import Known
from .coefficients import SampledCoefficients
from .discretisation import Discretisation
from .krylov import norm
from .method import Method

SINGULAR = 1e-6
NEAR = 1e-4
MANY_WAVES = 250


def refuse_null_space(discretisation: Discretisation, coefficients: SampledCoefficients) -> None:
    if not discretisation.grid.faces() and not coefficients.has_gamma:
        raise SingularError(
            "the problem is singular: with only symmetry and periodic faces and no gamma, any constant can be added "
            "to u. Make one face clamped or Navier, or give a gamma (a foundation)"
        )


def is_definite(discretisation: Discretisation, coefficients: SampledCoefficients) -> bool:
    """Clamping only stiffens: if the simply supported problem is safely definite, so is this one. Collective."""
    d = discretisation
    least = d.comm.allreduce(resonance.survey(d.modes, coefficients.softest)[2], op=MPI.MIN)
    return least > 0.02 and (bool(d.grid.faces()) or coefficients.gamma.least >= 0)


def has_many_waves(discretisation: Discretisation, coefficients: SampledCoefficients) -> bool:
    """Whether a generic load would take hundreds of iterations: about one for each wave that fits on a clamped face."""
    lowest = [
        int(np.count_nonzero(-basis.second_difference < coefficients.softest.softening))
        for basis in discretisation.layout.bases
    ]
    return sum(math.prod(lowest) // max(lowest[face.axis], 1) for face in discretisation.clamped.faces) > MANY_WAVES


def check_resonance(
    discretisation: Discretisation, coefficients: SampledCoefficients, method: Method, u: Array | None = None
) -> list[str]:
    """For a problem that is not definite: refuse it at a resonance, and return a warning near one. Collective.

    Given a solution `u`, look only for the resonances that it excites, which takes one step.
    """
    d = discretisation
    volume = Volume(d.layout)
    if u is None:
        fill_generic(d, coefficients.softest.softening, volume)
    else:
        volume.nodes[...] = u
        volume.forward()
    try:
        distance = _distance(d, coefficients, method, volume, 2 if u is None else 1)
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


def fill_generic(d: Discretisation, cut_off: float, volume: Volume) -> None:
    """Some of every low mode, and the same for any number of ranks."""
    random = np.random.default_rng(0)
    volume.modes[...] = 1
    for axis, (basis, own) in enumerate(zip(d.layout.bases, d.layout.modes, strict=True)):
        weights = random.uniform(0.5, 1.5, basis.intervals + 1) / (1 + (basis.second_difference / cut_off) ** 2)
        volume.modes[...] *= spread(weights[own], axis, d.grid.ndim)


@contextmanager
def softened(
    d: Discretisation, coefficients: SampledCoefficients, method: Method
) -> Iterator[Callable[[Volume], None]]:
    """A function that takes the modes of u to those of −A⁻¹Pu, in place and to a loose tolerance."""
    nothing, response = Known([{}] * len(d.levels), np.zeros(d.clamped.size)), softening(coefficients)

    def step(volume: Volume) -> None:
        d.modes.sweep(response, source=volume.modes, store=volume.modes)
        method.solve(volume, nothing, ["u"], None)
        d.faces.put(volume.modes, {})

    tolerance = method.krylov.ksp.getTolerances()[0]
    method.krylov.ksp.setTolerances(rtol=1e-5)
    try:
        yield step
    finally:
        method.krylov.ksp.setTolerances(rtol=tolerance)


def softening(coefficients: SampledCoefficients) -> Response:
    """P, as a factor for each mode."""
    alpha = 1 / coefficients.inverse_alpha.mean
    return multiplier(alpha * min(coefficients.c.least, 0), -min(coefficients.gamma.least, 0))


def _distance(
    d: Discretisation, coefficients: SampledCoefficients, method: Method, volume: Volume, steps: int
) -> float:
    d.faces.put(volume.modes, {})
    size = norm(d.comm, volume.modes)
    with softened(d, coefficients, method) as step:
        for _ in range(steps if size else 0):
            volume.modes[...] /= size
            step(volume)
            size = norm(d.comm, volume.modes)
    return 1 / size if size else math.inf
