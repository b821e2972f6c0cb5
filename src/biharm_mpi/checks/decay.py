"""How far a deflection reaches beyond an infinite face. Both methods follow the plate until it has died away."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..data.grid import Array, Face
from ..errors import InputError
from ..parallel.sampling import Sampler
from ..problem.statement import Statement

PADDING_LENGTHS = 6.0
"""The decay lengths that an even grid adds. Its mirror's image then adds e⁻¹² of the deflection at the face."""
LEAST_DAMPING = 1e-3  # Re λ/|λ|: a wave that fades more slowly would need thousands of cells, and counts as buckled
NO_MODES = "a plate with an infinite face has no separate modes or buckling loads; give each face another type"


class Decay(NamedTuple):
    """The two lengths of a deflection that dies away. They differ only under compression."""

    length: float
    """The distance over which it falls by the factor e."""
    wave: float
    """The same without the compression, which slows the decay but leaves the waves as short."""


def decay_length(rigidity: Array | float, tension: Array | float, foundation: Array | float) -> float:
    """Return the longest 1/Re λ, where Dλ⁴ − Tλ² + k = 0. Without tension it is the flexural length (4D/k)^¼."""
    # Solve for μ = 1/λ, which stays finite where D = 0. Then 1/Re λ = |μ|²/Re μ.
    discriminant = np.square(tension) - 4 * np.multiply(rigidity, foundation)
    mu = np.sqrt((tension + np.sqrt(discriminant + 0j)) / (2 * foundation))
    lengths = np.abs(mu) ** 2 / np.maximum(mu.real, 1e-300)
    is_decaying = mu.real >= LEAST_DAMPING * np.abs(mu)
    return float(np.max(np.where(is_decaying, lengths, np.inf)))


def decays(statement: Statement, sample: Sampler) -> dict[Face, Decay]:
    """Return the decay beyond each infinite face. Collective."""
    return {face: decay_beyond(face, statement, sample) for face in statement.infinite}


def decay_beyond(face: Face, statement: Statement, sample: Sampler) -> Decay:
    """Take the slowest decay of any node on the face, under either principal force. Collective."""
    block = sample.grid.on(sample.grid.whole, face)
    rigidity = np.maximum(sample(statement.alpha, block), 0)
    foundation = sample(statement.gamma, block)
    xx, yy, xy = (sample(component, block) for component in statement.tension)
    if foundation.min() <= 0:
        raise InputError(
            f"{face.name} is infinite, so the plate needs a foundation that is positive all along that face; "
            f"it is as low as {foundation.min():g}"
        )
    mean = (xx + yy) / 2
    radius = np.hypot((xx - yy) / 2, xy)
    principal_forces = np.array([mean - radius, mean + radius])
    length = decay_length(rigidity, principal_forces, foundation)
    if length == np.inf:
        raise InputError(f"the plate has buckled beyond {face.name}: its compression is above 2√(Dk) there")
    return Decay(length, wave=decay_length(rigidity, principal_forces.clip(0), foundation))
