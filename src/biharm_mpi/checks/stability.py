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

SINGULAR = 1e-6
NEAR = 1e-4
ARNOLDI_STEPS = 12
BUCKLED = (
    "the plate has buckled: its compression is above the lowest buckling load, so this deflection is unstable, and no "
    "real plate would take it. The modes command finds that load"
)

Operator = Callable[[Array], Array]
"""From this rank's entries of a vector, which it may overwrite, to those of its image. Collective."""


def check_resonance(
    comm: MPI.Comm, start: Array, step: Operator, steps: int, term: str, shift: float
) -> list[AccuracyWarning]:
    """Refuse a problem at a resonance, and return a warning near one. Collective.

    If changing P by the fraction d makes A singular, then 1/d is the largest eigenvalue of `step`, which is ±A⁻¹P.
    A step or two of the power method find it well when it stands far above the rest, and only then does it matter.
    `term` names P, and `shift` is the fraction by which the grid itself moves a resonance.
    """
    vector, size = start, norm(comm, start)
    try:
        for _ in range(steps if size else 0):
            vector /= size
            vector = step(vector)
            size = norm(comm, vector)
    except ConvergenceError as error:
        raise ConvergenceError(f"{error}; the problem may be at a resonance, where it is singular") from None
    distance = 1 / size if size else math.inf
    cause = f"changing {term} by about {distance:.0e} of its value"
    if distance < SINGULAR:
        raise SingularError(
            "the problem is singular: it is at a resonance (a buckling load or a natural frequency), "
            f"which {cause} would hit exactly"
        )
    if distance < max(NEAR, min(10 * shift, 1e-2)):
        return [
            AccuracyWarning(
                f"the problem is very near a resonance: {cause} makes it singular, and errors are magnified accordingly",
                kind="resonance",
            )
        ]
    return []


def has_buckled(comm: MPI.Comm, start: Array, step: Operator, compress: Operator) -> bool:
    """Whether the equation's solution is an unstable one. `step` is −A⁻¹P, and `compress` is P. Collective.

    Under the compression T, with buckling loads λ, A⁻¹P has the eigenvalues T/(λ − T). They are positive for the loads
    not yet reached and below −1 for those passed, so a few Arnoldi steps tell the two apart.
    """

    def products(vectors: list[Array], vector: Array) -> Array:
        """In the inner product of P, where A⁻¹P is symmetric."""
        pressed = compress(vector.copy())
        return np.asarray(comm.allreduce(np.array([np.vdot(other, pressed) for other in vectors])))

    basis, hessenberg = [], np.zeros((ARNOLDI_STEPS + 1, ARNOLDI_STEPS))
    vector, size = start, products([start], start)[0] ** 0.5
    for k in range(ARNOLDI_STEPS):
        vector /= size
        basis.append(vector.copy())
        vector = step(vector)
        hessenberg[: k + 1, k] = products(basis, vector)
        if np.linalg.eigvals(-hessenberg[: k + 1, : k + 1]).real.min() < -0.75:
            return True
        for weight, earlier in zip(hessenberg[:, k], basis, strict=False):
            vector -= weight * earlier
        size = hessenberg[k + 1, k] = max(products([vector], vector)[0], 0) ** 0.5
        if size <= 1e-8 * np.abs(hessenberg).max():  # a tiny grid has no more directions
            break
    return False
