"""How far a deflection reaches beyond an infinite face. Both methods follow the plate until it has died away."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..data.grid import Array, Face
from ..errors import InputError
from ..parallel.sampling import Sampler
from ..problem.statement import Statement

PADDING = 6.0  # lengths that an even grid adds. Its mirror's image then adds e⁻¹² of the deflection at the face
NO_MODES = "a plate with an infinite face has no separate modes or buckling loads; give each face another type"


def decay_length(rigidity: Array | float, tension: Array | float, foundation: Array | float) -> float:
    """The longest 1/Re λ, where Dλ⁴ − Tλ² + k = 0. Without tension it is the flexural length (4D/k)^¼."""
    root = np.sqrt(np.square(tension) - 4 * np.multiply(rigidity, foundation) + 0j)
    inverse = np.sqrt((tension + root) / (2 * foundation))
    is_decaying = inverse.real >= 1e-3 * np.abs(inverse)
    return float(np.max(np.where(is_decaying, np.abs(inverse) ** 2 / np.maximum(inverse.real, 1e-300), np.inf)))


class Decay(NamedTuple):
    """Under compression a deflection dies away over a greater `length`, but its waves stay as short as `wave` says."""

    length: float
    wave: float


def decays(statement: Statement, sample: Sampler) -> dict[Face, Decay]:
    """For each infinite face. Collective."""
    lengths = {}
    for face in statement.infinite:
        block = sample.grid.on(sample.grid.whole, face)
        rigidity, foundation, xx, yy, xy = (
            sample(data, block) for data in (statement.alpha, statement.gamma, *statement.tension)
        )
        if foundation.min() <= 0:
            raise InputError(
                f"{face.name} is infinite, so the plate needs a foundation that is positive all along that face; "
                f"it is as low as {foundation.min():g}"
            )
        mean, radius = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
        forces = np.array([mean - radius, mean + radius])
        lengths[face] = Decay(*(decay_length(np.maximum(rigidity, 0), n, foundation) for n in (forces, forces.clip(0))))
        if lengths[face].length == np.inf:
            raise InputError(f"the plate has buckled beyond {face.name}: its compression is above 2√(Dk) there")
    return lengths
