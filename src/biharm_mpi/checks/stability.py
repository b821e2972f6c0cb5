"""Resonance and buckling, from an operator that the discretisation supplies.

Write the equation as A = A₊ − P, where P holds the terms that work against the stiffness: a negative β or γ.
Both checks look at the eigenvalues of A⁻¹P.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from ..data.grid import Array
from ..errors import AccuracyWarning, ConvergenceError, SingularError
from ..parallel.collective import norm

# Distances from a resonance, as relative changes of P. Errors are magnified by about their inverse.
AT_RESONANCE = 1e-6  # a nearer problem is refused
NEAR_RESONANCE = 1e-4  # a nearer one always draws a warning
SHIFT_MARGIN = 10  # so does one within this many times the grid's own shift of the resonance,
FAR_FROM_RESONANCE = 1e-2  # unless it is further than this

ARNOLDI_STEPS = 12  # each costs a solve
BUCKLED_EIGENVALUE = -0.75  # in the gap from −1 to 0, since Ritz values come near the extremes from within
ARNOLDI_BREAKDOWN = 1e-8  # of the Hessenberg matrix: a shorter new vector is only rounding

BUCKLED = (
    "the plate has buckled: its compression is above the lowest buckling load, so this deflection is unstable, and no "
    "real plate would take it. The modes command finds that load"
)

Operator = Callable[[Array], Array]
"""Maps this rank's entries of a vector, which it may overwrite, to those of its image. Collective."""


def check_resonance(
    comm: MPI.Comm, start: Array, step: Operator, steps: int, term: str, shift: float
) -> list[AccuracyWarning]:
    """Refuse a problem at a resonance, and return a warning near one. Collective.

    If changing P by the fraction d makes A singular, then 1/d is the largest eigenvalue of `step`, which is ±A⁻¹P.
    A step or two of the power method find it well when it stands far above the rest, and only then does it matter.
    `term` names P, and `shift` is the fraction by which the grid itself moves a resonance.
    """
    try:
        largest = _power_method(comm, start, step, steps)
    except ConvergenceError as error:
        raise ConvergenceError(f"{error}; the problem may be at a resonance, where it is singular") from None
    distance = 1 / largest if largest else math.inf
    cause = f"changing {term} by about {distance:.0e} of its value"
    if distance < AT_RESONANCE:
        raise SingularError(
            "the problem is singular: it is at a resonance (a buckling load or a natural frequency), "
            f"which {cause} would hit exactly"
        )
    if distance < max(NEAR_RESONANCE, min(SHIFT_MARGIN * shift, FAR_FROM_RESONANCE)):
        message = (
            f"the problem is very near a resonance: {cause} makes it singular, and errors are magnified accordingly"
        )
        return [AccuracyWarning(message, kind="resonance")]
    return []


def _power_method(comm: MPI.Comm, vector: Array, step: Operator, steps: int) -> float:
    """Estimate the size of the largest eigenvalue. The starting `vector` is overwritten. Collective."""
    size = norm(comm, vector)
    if size == 0:
        return 0.0
    for _ in range(steps):
        vector /= size
        vector = step(vector)
        size = norm(comm, vector)
    return size


def has_buckled(comm: MPI.Comm, start: Array, step: Operator, compress: Operator) -> bool:
    """Tell whether the equation's solution is an unstable one. `step` is −A⁻¹P, and `compress` is P. Collective.

    Under the compression T, with buckling loads λ, A⁻¹P has the eigenvalues T/(λ − T). They are positive for the loads
    not yet reached and below −1 for those passed, so a few Arnoldi steps tell the two apart.
    """

    def inner_products(vectors: list[Array], vector: Array) -> Array:
        """Use the inner product of P, in which A⁻¹P is symmetric."""
        compressed = compress(vector.copy())
        own = np.array([np.vdot(other, compressed) for other in vectors])
        return np.asarray(comm.allreduce(own))

    basis = []
    hessenberg = np.zeros((ARNOLDI_STEPS + 1, ARNOLDI_STEPS))
    vector = start
    size = inner_products([vector], vector)[0] ** 0.5
    for k in range(ARNOLDI_STEPS):
        vector /= size
        basis.append(vector.copy())
        vector = step(vector)
        hessenberg[: k + 1, k] = inner_products(basis, vector)
        ritz_values = np.linalg.eigvals(-hessenberg[: k + 1, : k + 1])
        if ritz_values.real.min() < BUCKLED_EIGENVALUE:
            return True
        for weight, earlier in zip(hessenberg[: k + 1, k], basis, strict=True):
            vector -= weight * earlier
        size = max(inner_products([vector], vector)[0], 0) ** 0.5
        hessenberg[k + 1, k] = size
        if size <= ARNOLDI_BREAKDOWN * np.abs(hessenberg).max():  # a tiny grid has no more directions
            break
    return False
