"""The motions u = a + bx + cy, which bend nothing, and whether anything else resists them."""

from __future__ import annotations

import numpy as np

from ..data.grid import Array, Box, describe_point
from ..problem.boundary import Clamped, Periodic, Symmetry
from ..problem.statement import Statement
from .cut.pieces import piece_labels
from .energy import Energy
from .forms import Quadrature, combined
from .space.space import SplineSpace
from .space.spring import Spring
from .springs import Springs

FREE = 1e-10  # of the resistance to the motion that is held best


def free_motions(
    statement: Statement, space: SplineSpace, quadrature: Quadrature, energy: Energy, springs: Springs
) -> tuple[int, str]:
    """How many there are, and if there are any, the error for a plate that should be held. Collective."""
    labels = piece_labels(space)
    if labels is None and energy.foundation_range != (0, 0):
        return 0, ""
    x, y = ((2 * line.centres - line.breaks[0] - line.breaks[-1]) / np.ptp(line.breaks) for line in space.lines)
    real = [part for part in springs.parts if part.owner is not None]
    moved = [_moved(part, x, y * (space.ndim - 1)) for part in real]
    integrals = [quadrature.integrals(item) for item in (*energy.tension, combined(np.abs, energy.foundation))]
    lengths, count, message = np.array([np.ptp(line.breaks) for line in space.lines]), 0, ""
    for piece in [None] if labels is None else range(1, labels.max() + 1):
        on = None if labels is None else labels == piece
        sums = [item.sum() if on is None else item[on[space.rows]].sum() for item in integrals]
        xx, yy, xy, foundation = space.comm.allreduce(np.array(sums))
        own = moved if on is None else [m[abs(s.rows) @ on.ravel() > 0] for m, s in zip(moved, real, strict=True)]
        held = [rows for rows in (*_held_by_faces(statement), *own) if rows.any()]
        resistance = sum((rows.T @ rows / np.vdot(rows, rows) for rows in held), np.eye(3) * (foundation > 0))
        tension = np.array([[xx, xy], [xy, yy]]) / np.outer(lengths, lengths)
        resistance[1:, 1:] += tension / (np.trace(tension) or 1.0)
        sizes, motions = np.linalg.eigh(resistance)
        if len(free := motions.T[sizes < FREE]):
            name = "the plate" if on is None else _piece_name(on, x, y, statement.box)
            count, message = count + len(free), message or _describe(name, free, statement.box)
    return count, message


def _moved(spring: Spring, x: Array, y: Array) -> Array:
    """What each row that resists makes of 1, x and y, given their coefficients along each axis."""
    entries = spring.rows.tocoo()
    i, j = np.divmod(entries.col, len(y))
    sums = [np.bincount(entries.row, entries.data * motion, entries.shape[0]) for motion in (1, x[i], y[j])]
    return np.transpose(sums) * (spring.stiffness > 0)[:, None]


def _piece_name(on: np.ndarray, x: Array, y: Array, box: Box) -> str:
    i, j = np.nonzero(on)
    return f"the piece of the plate around {_place(np.array([x[i].mean(), y[j].mean()]), box)}"


def _held_by_faces(statement: Statement) -> list[Array]:
    """Rows that must vanish on (a, b, c), in coordinates that run from −1 to 1 across the box."""
    held: list[Array] = [np.eye(3)[2:]] * (statement.box.ndim == 1)
    for face, condition in statement.conditions.items():
        slope, along = np.eye(3)[1 + face.axis], np.eye(3)[2 - face.axis]
        held += [np.array([np.eye(3)[0] + face.outward * slope, along])] * (face in statement.held)
        held += [slope[None]] * isinstance(condition, Clamped | Symmetry | Periodic)
    return held


def _describe(name: str, motions: Array, box: Box) -> str:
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
    return f"{name} is not held: it can {motion}. Hold another edge, add a support, or give it a foundation"


def _place(scaled: Array, box: Box) -> str:
    return describe_point(
        [low + (high - low) * round((t + 1) / 2, 7) + 0.0 for t, (low, high) in zip(scaled, box.bounds, strict=False)]
    )
