"""Whether a compressed plate has buckled: its equation still has a solution then, but not a stable one.

Under the compression T, with buckling loads λ, the operator A⁻¹P of `singular` has the eigenvalues T/(λ − T). They
are positive for the loads not yet reached and below −1 for those passed, so a few Arnoldi steps tell the two apart.
"""

from __future__ import annotations

import numpy as np

from ..parallel.layout import Volume
from .coefficients import SampledCoefficients
from .discretisation import Discretisation
from .method import Method
from .singular import fill_generic, softened, softening

STEPS = 12
WARNING = (
    "the plate has buckled: its compression is above the lowest buckling load, so this deflection is unstable, and no "
    "real plate would take it. The modes command finds that load"
)


def check_buckling(d: Discretisation, coefficients: SampledCoefficients, method: Method) -> list[str]:
    """A warning, or none. A negative foundation stands for vibration, and is not judged. Collective."""
    if coefficients.c.least >= 0 or coefficients.gamma.least < 0:
        return []
    volume, basis, hessenberg = Volume(d.layout), [], np.zeros((STEPS + 1, STEPS))

    def products(vectors: list[np.ndarray]) -> np.ndarray:
        """With the volume, in the inner product of P, where the operator is symmetric."""
        pressed = np.zeros_like(volume.modes)
        d.modes.sweep(softening(coefficients), source=volume.modes, store=pressed)
        return np.asarray(d.comm.allreduce(np.array([np.vdot(vector, pressed) for vector in vectors])))

    fill_generic(d, coefficients.softest.softening, volume)
    d.faces.put(volume.modes, {})
    size = products([volume.modes])[0] ** 0.5
    with softened(d, coefficients, method) as step:
        for k in range(STEPS):
            volume.modes[...] /= size
            basis.append(volume.modes.copy())
            step(volume)
            hessenberg[: k + 1, k] = products(basis)
            if np.linalg.eigvals(-hessenberg[: k + 1, : k + 1]).real.min() < -0.75:
                return [WARNING]
            for weight, vector in zip(hessenberg[:, k], basis, strict=False):
                volume.modes[...] -= weight * vector
            size = hessenberg[k + 1, k] = max(products([volume.modes])[0], 0) ** 0.5
            if size <= 1e-8 * np.abs(hessenberg).max():  # a tiny grid has no more directions
                break
    return []
