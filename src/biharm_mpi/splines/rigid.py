"""The rigid motions u = a + bx + cy, which bend nothing, and whether anything else resists them.

A motion is a vector (a, b, c), in coordinates that run from −1 to 1 across the knots. A *constraint* is a matrix whose
rows must vanish on it. The constraints, the foundation and the tension are each scaled to a size of about 1, and summed
into a 3 × 3 matrix. Its null space has the free motions.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..data.grid import Array, Box, describe_point
from ..parallel.collective import summed
from ..problem.boundary import Clamped, Periodic, Symmetry
from ..problem.statement import Statement
from .cut.pieces import piece_labels
from .energy import Energy
from .forms import Quadrature, Values, combined
from .space.line import Line
from .space.space import SplineSpace
from .space.spring import Spring
from .springs import Springs

NO_RESISTANCE = 1e-10  # an eigenvalue of that matrix below this is taken for rounding
NO_COMPONENT = 1e-6  # and so is a component of a unit motion below this
PLACE_DIGITS = 7  # of a place in a message, relative to the box; they hide the rounding of the eigenvectors

LIFT, TILT_X, TILT_Y = np.eye(3)


class FreePiece(NamedTuple):
    """A piece of the plate that can move."""

    name: str
    splines: np.ndarray
    """Marks the splines that lie on the piece, among all splines."""
    motions: Array
    """The free motions, as orthonormal rows."""


def free_motions(
    statement: Statement, space: SplineSpace, quadrature: Quadrature, energy: Energy, springs: Springs
) -> tuple[int, str]:
    """Return the number of free motions, and the message for a plate that should have none, or "". Collective."""
    if energy.foundation_range != (0, 0) and piece_labels(space) is None:
        return 0, ""
    pieces = free_pieces(statement, space, quadrature, springs, energy.tension, energy.foundation)
    if not pieces:
        return 0, ""
    return sum(len(piece.motions) for piece in pieces), _describe(pieces[0].name, pieces[0].motions, statement.box)


def free_pieces(
    statement: Statement,
    space: SplineSpace,
    quadrature: Quadrature,
    springs: Springs,
    tension: Sequence[Values],
    foundation: Values,
) -> list[FreePiece]:
    """Return the pieces that the edges, the springs, this tension and this foundation leave free. Collective."""
    labels = piece_labels(space)
    x, y = scaled_coordinates(space)
    by_faces = _face_constraints(statement)
    physical = [spring for spring in springs.own_parts if spring.owner is not None]
    by_springs = [_spring_constraint(spring, x, y) for spring in physical]
    integrals = [quadrature.integrals(values) for values in (*tension, combined(np.abs, foundation))]

    if labels is None:
        motions = _unresisted(space, by_faces, by_springs, [slab.sum() for slab in integrals])
        return [FreePiece("the plate", np.ones((len(x), len(y)), bool), motions)] if len(motions) else []

    pieces = []
    for piece in range(1, labels.max() + 1):
        on_piece = labels == piece
        constraints = []
        for spring, constraint in zip(physical, by_springs, strict=True):
            touches_piece = abs(spring.rows) @ on_piece.ravel() > 0
            constraints.append(constraint[touches_piece])
        motions = _unresisted(space, by_faces, constraints, [slab[on_piece[space.rows]].sum() for slab in integrals])
        if len(motions):
            pieces.append(FreePiece(_piece_name(on_piece, x, y, statement.box), on_piece, motions))
    return pieces


def scaled_coordinates(space: SplineSpace) -> tuple[Array, Array]:
    """Return the coefficients, along each axis, of the coordinates in which motions are stated."""
    x, y = space.lines
    return _scaled_centres(x), _scaled_centres(y) if space.ndim == 2 else np.zeros(1)


def _scaled_centres(line: Line) -> Array:
    """Return the coefficients of the coordinate that runs from −1 to 1."""
    return np.asarray((2 * line.centres - line.breaks[0] - line.breaks[-1]) / np.ptp(line.breaks))


def _face_constraints(statement: Statement) -> list[Array]:
    """Return the constraints that the faces of the box impose."""
    constraints = []
    if statement.box.ndim == 1:
        constraints.append(np.array([TILT_Y]))
    for face, condition in statement.conditions.items():
        slope_across, slope_along = (TILT_X, TILT_Y) if face.axis == 0 else (TILT_Y, TILT_X)
        if face in statement.held:
            value_at_middle = LIFT + face.outward * slope_across
            constraints.append(np.array([value_at_middle, slope_along]))
        if isinstance(condition, Clamped | Symmetry | Periodic):
            constraints.append(np.array([slope_across]))
    return constraints


def _spring_constraint(spring: Spring, x: Array, y: Array) -> Array:
    """Apply each row of a spring to 1, x and y, given their coefficients. A row without stiffness gives zeros."""
    entries = spring.rows.tocoo()
    i, j = np.divmod(entries.col, len(y))
    columns = [np.bincount(entries.row, entries.data * motion, entries.shape[0]) for motion in (1, x[i], y[j])]
    resists = spring.stiffness > 0
    return np.where(resists[:, None], np.transpose(columns), 0)


def _unresisted(
    space: SplineSpace, by_faces: Sequence[Array], by_springs: Sequence[Array], own_integrals: Sequence[float]
) -> Array:
    """Return the free motions of one piece, as orthonormal rows. Collective.

    The constraints `by_springs` have this rank's rows. `own_integrals` are this rank's integrals over the piece of the
    tension's xx, yy and xy, and of |k|.
    """
    xx, yy, xy, foundation = summed(space.comm, own_integrals)
    resistance = np.eye(3) if foundation > 0 else np.zeros((3, 3))
    squares = [rows.T @ rows for rows in by_faces]
    squares += list(summed(space.comm, [rows.T @ rows for rows in by_springs]))
    for square in squares:
        if square.any():
            resistance += square / np.trace(square)
    lengths = np.array([np.ptp(line.breaks) for line in space.lines])
    tension = np.array([[xx, xy], [xy, yy]]) / np.outer(lengths, lengths)
    if np.trace(tension) != 0:
        tension /= np.trace(tension)
    resistance[1:, 1:] += tension
    eigenvalues, eigenvectors = np.linalg.eigh(resistance)
    return np.asarray(eigenvectors.T[eigenvalues < NO_RESISTANCE])


def _piece_name(on_piece: np.ndarray, x: Array, y: Array, box: Box) -> str:
    i, j = np.nonzero(on_piece)
    middle = np.array([x[i].mean(), y[j].mean()])
    return f"the piece of the plate around {_describe_place(middle, box)}"


def _describe(name: str, motions: Array, box: Box) -> str:
    """Return the message for a piece that has these free motions, or "" if it has none."""
    if not len(motions):
        return ""
    if len(motions) == box.ndim + 1:
        motion = "move up and down, and tilt, as a rigid body"
    elif len(motions) == 2:
        motion = _describe_two_motions(motions, box)
    else:
        motion = _describe_one_motion(motions[0], box)
    return f"{name} is not held: it can {motion}. Hold another edge, add a support, or give it a foundation"


def _describe_two_motions(motions: Array, box: Box) -> str:
    """Describe them by the one constraint that is left. If that is a multiple of (1, x, y), it holds that point."""
    constraint = np.cross(*motions)
    if abs(constraint[0]) > NO_COMPONENT:
        return f"tilt about the point {_describe_place(constraint[1:] / constraint[0], box)}"
    return "move up and down, and tilt about one axis, as a rigid body"


def _describe_one_motion(motion: Array, box: Box) -> str:
    """Describe it by the line on which it vanishes, if there is one."""
    lift = motion[0]
    gradient = motion[1:]
    if np.abs(gradient).max() < NO_COMPONENT:
        return "move up and down as a rigid body"
    slope = np.linalg.norm(gradient)
    normal = gradient / slope
    nearest = -lift / slope * normal  # the point of the line that is nearest to the middle of the box
    if box.ndim == 1:
        return f"rotate about {_describe_place(nearest, box)}"
    tangent = np.array([normal[1], -normal[0]])
    first = _describe_place(nearest - tangent, box)
    second = _describe_place(nearest + tangent, box)
    return f"rotate about the line through ({first}) and ({second})"


def _describe_place(scaled: Array, box: Box) -> str:
    point = []
    for axis, (low, high) in enumerate(box.bounds):
        fraction = round((scaled[axis] + 1) / 2, PLACE_DIGITS)
        point.append(low + (high - low) * fraction + 0.0)  # adding zero turns −0 into 0
    return describe_point(point)
