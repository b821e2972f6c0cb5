"""How singular a plate is at each corner of its shape.

Near a corner of angle θ, u has terms r^(1 + z) f(φ). The exponents z are the roots of Williams's equations ("Surface
stress singularities resulting from various boundary conditions in angular corners of plates under bending", 1951).
A symmetry edge has those of the wedge that it mirrors.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..data.grid import Array, Indices, describe_point
from ..errors import AccuracyWarning
from ..problem.boundary import Clamped, Free, Navier, Symmetry
from ..problem.outline import Shape

EDGE_TYPES = (Clamped, Navier, Free, Symmetry)
TYPE_PAIRS = len(EDGE_TYPES) ** 2

# Newton's method starts from near the real axis and from well above it, at points spread over the range of interest.
NEWTON_STARTS = (np.array([0.03, 0.2, 0.4, 0.6, 0.85, 1.15, 1.4, 1.7, 2.1, 2.6])[:, None] + [0.02j, 0.6j]).ravel()
NEWTON_STEPS = 20
NEWTON_TOLERANCE = 1e-4  # on the last step; it is loose, since convergence to a double root is slow
WHOLE_ROOT = 3e-4  # a root this near a whole number is that number, within the tolerance
LARGEST_EXPONENT = 3  # from here on the fourth derivatives are bounded

# The weight of a term. The values are empirical.
FULL_STRENGTH_SLOPE = 3  # a root has full strength from a third away from any whole number
SEVERE_EXPONENT = 0.5  # below this, a term fades more slowly as its root nears a whole number
WEAK_CORNER = 0.05  # the strength of a corner at which a field grows too slowly for any grid to show it
RANKING_BASE = 1e-6  # terms rank by strength·base^z, which is their error on cells of a thousandth of the plate

OBTUSE = np.radians(100)  # nearer to a right angle, the singular term is weak enough for grading alone
STRAIGHT = 1e-7  # radians: a smaller turn is rounding
SHALLOW_TURN = np.radians(25)  # simply supported sides imitate a curve if each turn is less, and their sum is more
LEAST_SHALLOW_TURNS = 4


class Wedges(NamedTuple):
    """The singular corners, each with its worst term."""

    points: Array
    exponents: Array
    """The real parts of z."""
    strengths: Array
    """A strength is at most 1, and is small where the term is nearly a polynomial."""
    harmonic: np.ndarray


def harmonic_corners(shape: Shape) -> np.ndarray:
    """Mark the obtuse corners between simply supported edges. Their term r^(π/θ) sin(πφ/θ) has no Laplacian."""
    corners = shape.region.corners
    is_obtuse = (corners.angles > OBTUSE) & (corners.angles < np.pi - STRAIGHT)
    return np.asarray(is_obtuse & shape.are(corners.edges, Navier).all(axis=1))


def hinged_joins(shape: Shape) -> np.ndarray:
    """Mark where a simply supported edge goes on smoothly but changes its curvature, as from a line into an arc.

    Along such an edge u_tt is the curvature times the slope across it. So the moments jump there, and the shears are
    unbounded.
    """
    corners = shape.region.corners
    return np.asarray((corners.curvature_jumps > 0) & shape.are(corners.edges, Navier).all(axis=1))


def wedges_of(shape: Shape, poisson: float) -> Wedges:
    """Find the singular corners of a shape.

    A *case* is an angle in tenths of a degree and a pair of edge types, packed into one integer. Corners of one case
    share their roots.
    """
    corners = shape.region.corners
    if not len(corners.points):
        return Wedges(corners.points, np.zeros(0), np.zeros(0), np.zeros(0, bool))
    treatment_types = np.array([EDGE_TYPES.index(type(item.condition)) for item in shape.treatments])
    first, second = np.sort(treatment_types[shape.treated[corners.edges]]).T
    tenths = np.round(10 * np.degrees(corners.angles)).astype(int)
    cases, case_of_corner = np.unique(TYPE_PAIRS * tenths + len(EDGE_TYPES) * first + second, return_inverse=True)
    exponents, strengths = _worst_roots(tuple(cases.tolist()), poisson)[:, case_of_corner]
    singular = strengths > 0
    return Wedges(corners.points[singular], exponents[singular], strengths[singular], harmonic_corners(shape)[singular])


def _williams_coefficients(theta: Array, pair: Indices, nu: float) -> Array:
    """Return a, b, c, d and e in a·sin²(zθ) + b·sin(2zθ) = c + dz + ez², for each angle and pair of edge types."""
    ratio = (1 - nu) / (3 + nu)
    sin_squared = np.sin(theta) ** 2
    sin_double = np.sin(2 * theta)
    # The constant is infinite at ν = 1, but the general equation has no free edges.
    clamped_free = 4 / ((3 + nu) * (1 - nu)) if nu != 1 else 4.0
    table = {
        (Clamped, Clamped): (1, 0, 0, 0, sin_squared),
        (Clamped, Navier): (0, 1, 0, sin_double, 0),
        (Clamped, Free): (1, 0, clamped_free, 0, -ratio * sin_squared),
        (Clamped, Symmetry): (0, 1, 0, -sin_double, 0),
        (Navier, Navier): (1, 0, sin_squared, 0, 0),
        (Navier, Free): (0, 1, 0, -ratio * sin_double, 0),
        (Navier, Symmetry): (1, 0, 1 - sin_squared, 0, 0),
        (Free, Free): (1, 0, 0, 0, ratio**2 * sin_squared),
        (Free, Symmetry): (0, 1, 0, ratio * sin_double, 0),
        (Symmetry, Symmetry): (1, 0, sin_squared, 0, 0),
    }
    coefficients = np.zeros((5, *theta.shape))
    for (first, second), row in table.items():
        is_pair = pair == len(EDGE_TYPES) * EDGE_TYPES.index(first) + EDGE_TYPES.index(second)
        for coefficient, value in zip(coefficients, row, strict=True):
            np.copyto(coefficient, value, where=is_pair)
    return coefficients


@lru_cache(8)
def _worst_roots(cases: tuple[int, ...], nu: float) -> Array:
    """Return the exponent and the strength of each case's worst term, as two rows.

    The roots come from Newton's method, on arrays (case, start). A whole z is a polynomial, so one that is nearly
    whole is weak.
    """
    tenths, pair = np.divmod(np.array(cases, int)[:, None], TYPE_PAIRS)
    theta = np.radians(tenths / 10)
    a, b, c, d, e = _williams_coefficients(theta, pair, nu)
    z = np.tile(NEWTON_STARTS, (len(cases), 1))
    with np.errstate(all="ignore"):  # some starts diverge
        for _ in range(NEWTON_STEPS):
            sine = np.sin(2 * z * theta)
            cosine = np.cos(2 * z * theta)
            residual = a * (1 - cosine) / 2 + b * sine - c - z * (d + e * z)
            slope = theta * (a * sine + 2 * b * cosine) - d - 2 * e * z
            step = residual / slope
            z = z - step
        exponents = np.abs(z.real)
        from_whole = np.abs(z - np.round(z.real))
        is_root = (np.abs(step) < NEWTON_TOLERANCE) & (from_whole > WHOLE_ROOT) & (exponents < LARGEST_EXPONENT)
        powers = np.where(exponents < SEVERE_EXPONENT, 1, 2)
        strengths = np.where(is_root, np.minimum(1, FULL_STRENGTH_SLOPE * from_whole) ** powers, 0)
    exponents = np.where(is_root, exponents, LARGEST_EXPONENT)
    worst = np.argmax(strengths * RANKING_BASE**exponents, axis=1)
    each_case = np.arange(len(cases))
    return np.array([exponents[each_case, worst], strengths[each_case, worst]])


def imitated_curve(shape: Shape, poisson: float) -> list[AccuracyWarning]:
    """Warn of Babuška's paradox. Where an edge is given its Laplacian, as at ν = 1, a polygon and a curve agree."""
    if poisson == 1:
        return []
    corners = shape.region.corners
    is_hinge = [isinstance(item.condition, Navier) and "laplacian" not in item.data for item in shape.treatments]
    between_hinges = np.array(is_hinge)[shape.treated[corners.edges]].all(axis=1)
    turns = np.abs(corners.angles - np.pi)
    shallow = np.flatnonzero(between_hinges & (turns > STRAIGHT) & (turns < SHALLOW_TURN))
    if len(shallow) < LEAST_SHALLOW_TURNS or turns[shallow].sum() < SHALLOW_TURN:
        return []
    message = (
        f"short simply supported sides imitate a curve, at {len(shallow)} corners from "
        f"{describe_point(corners.points[shallow[0]])} on. However many they are, they hold the plate more stiffly "
        "than the curve would (Babuška's paradox), and the answer does not tend to the curve's. "
        "Give a circle or an ellipse as such, or draw the curve with arcs in a DXF file"
    )
    return [AccuracyWarning(message, kind="imitated-curve")]
