"""The motions u = a + bx + cy, which bend nothing, and whether anything else resists them."""

from __future__ import annotations

import numpy as np

from ..data.grid import Array, Box, describe_point
from ..problem.boundary import Clamped, Periodic, Symmetry
from ..problem.statement import Statement
from .energy import Energy
from .forms import Quadrature
from .space.space import SplineSpace
from .springs import Springs

FREE = 1e-10  # of the resistance to the motion that is held best


def free_motions(
    statement: Statement, space: SplineSpace, quadrature: Quadrature, energy: Energy, springs: Springs
) -> Array:
    """Rows (a, b, c), in coordinates that run from −1 to 1 across the box. Collective."""
    if energy.foundation_range != (0, 0):
        return np.zeros((0, 3))
    held: list[Array] = [np.eye(3)[2:]] * (space.ndim == 1)
    for face, condition in statement.conditions.items():
        slope, along = np.eye(3)[1 + face.axis], np.eye(3)[2 - face.axis]
        held += [np.array([np.eye(3)[0] + face.outward * slope, along])] * (face in statement.held)
        held += [slope[None]] * isinstance(condition, Clamped | Symmetry | Periodic)
    x, y = ((2 * line.centres - line.breaks[0] - line.breaks[-1]) / np.ptp(line.breaks) for line in space.lines)
    for spring in springs.parts:
        entries = spring.rows.tocoo()
        i, j = np.divmod(entries.col, len(y))
        moved = np.transpose(
            [np.bincount(entries.row, entries.data * w, entries.shape[0]) for w in (1, x[i], y[j] * (space.ndim - 1))]
        )
        held.append(moved[spring.stiffness > 0].astype(float))
    resistance = sum((rows.T @ rows / np.vdot(rows, rows) for rows in held if rows.any()), np.zeros((3, 3)))
    xx, yy, xy = (space.comm.allreduce(quadrature.integrals(item).sum()) if item else 0.0 for item in energy.tension)
    lengths = np.array([np.ptp(line.breaks) for line in space.lines])
    tension = np.array([[xx, xy], [xy, yy]]) / np.outer(lengths, lengths)
    resistance[1:, 1:] += tension / (np.trace(tension) or 1.0)
    sizes, motions = np.linalg.eigh(resistance)
    return motions.T[sizes < FREE]


def describe(motions: Array, box: Box) -> str:
    """The error for a plate that has them."""
    if len(motions) == box.ndim + 1:
        motion = "move up and down, and tilt, as a rigid body"
    elif len(motions) == 2 and abs(np.cross(*motions)[0]) > 1e-6:
        held = np.cross(*motions)
        motion = f"tilt about the point {_place(held[1:] / held[0], box)}"
    elif len(motions) == 2:
        motion = "move up and down, and tilt about one axis, as a rigid body"
    elif np.abs(motions[0, 1:]).max() < 1e-6:
        motion = "move up and down as a rigid body"
    else:
        slope = motions[0, 1:] / np.linalg.norm(motions[0, 1:])
        nearest, along = -motions[0, 0] / np.linalg.norm(motions[0, 1:]) * slope, np.array([slope[1], -slope[0]])
        line = f"the line through ({_place(nearest - along, box)}) and ({_place(nearest + along, box)})"
        motion = f"rotate about {line if box.ndim == 2 else _place(nearest, box)}"
    return f"the plate is not held: it can {motion}. Hold another edge, add a support, or give it a foundation"


def _place(scaled: Array, box: Box) -> str:
    return describe_point(
        [low + (high - low) * round((t + 1) / 2, 7) + 0.0 for t, (low, high) in zip(scaled, box.bounds, strict=False)]
    )
