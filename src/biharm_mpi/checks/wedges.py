"""How singular a plate is at each corner of its shape.

Near a corner of angle θ, u has terms r^(1 + z) f(φ). The exponents z are the roots of Williams's equations ("Surface
stress singularities resulting from various boundary conditions in angular corners of plates under bending", 1951).
A symmetry edge has those of the wedge that it mirrors.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..data.grid import Array, describe_point
from ..errors import AccuracyWarning
from ..problem.boundary import Clamped, Free, Navier, Symmetry
from ..problem.outline import Shape

KINDS = (Clamped, Navier, Free, Symmetry)
STARTS = (np.array([0.03, 0.2, 0.4, 0.6, 0.85, 1.15, 1.4, 1.7, 2.1, 2.6])[:, None] + [0.02j, 0.6j]).ravel()
FAINT = 0.05  # the strength of a corner at which a field grows too slowly for any grid to show it
SHALLOW = np.radians(25)  # a turn up to which simply supported sides imitate a curve


class Wedges(NamedTuple):
    """The singular corners. A strength is at most 1, and is small where the term is nearly a polynomial."""

    points: Array
    exponents: Array
    strengths: Array
    harmonic: np.ndarray


def harmonic_corners(shape: Shape) -> np.ndarray:
    """Marks the obtuse ones between simply supported edges, whose singular term r^(π/θ) sin(πφ/θ) has no Laplacian."""
    corners = shape.region.corners
    is_obtuse = (corners.angles > np.radians(100)) & (corners.angles < np.pi - 1e-7)
    return np.asarray(is_obtuse & shape.are(corners.edges, Navier).all(axis=1))


def wedges_of(shape: Shape, poisson: float) -> Wedges:
    corners = shape.region.corners
    if not len(corners.points):
        return Wedges(corners.points, corners.angles, corners.angles, corners.angles > 0)
    kinds = np.array([KINDS.index(type(item.condition)) for item in shape.treatments])[shape.treated[corners.edges]]
    tenths = np.round(10 * np.degrees(corners.angles)).astype(int)
    cases, index = np.unique(16 * tenths + np.sort(kinds) @ [4, 1], return_inverse=True)
    exponents, strengths = _worst_roots(tuple(cases.tolist()), poisson)[:, index]
    return Wedges(*(item[strengths > 0] for item in (corners.points, exponents, strengths, harmonic_corners(shape))))


def _equations(theta: Array, pair: np.ndarray, nu: float) -> Array:
    """The coefficients of a·sin²(zθ) + b·sin(2zθ) = c + dz + ez²."""
    ratio, sine, double = (1 - nu) / (3 + nu), np.sin(theta) ** 2, np.sin(2 * theta)
    table = {
        (Clamped, Clamped): (1, 0, 0, 0, sine),
        (Clamped, Navier): (0, 1, 0, double, 0),
        (Clamped, Free): (1, 0, 4 / ((3 + nu) * (1 - nu) or 1), 0, -ratio * sine),
        (Clamped, Symmetry): (0, 1, 0, -double, 0),
        (Navier, Navier): (1, 0, sine, 0, 0),
        (Navier, Free): (0, 1, 0, -ratio * double, 0),
        (Navier, Symmetry): (1, 0, 1 - sine, 0, 0),
        (Free, Free): (1, 0, 0, 0, ratio**2 * sine),
        (Free, Symmetry): (0, 1, 0, ratio * double, 0),
        (Symmetry, Symmetry): (1, 0, sine, 0, 0),
    }
    return np.select(
        [pair == 4 * KINDS.index(first) + KINDS.index(second) for first, second in table],
        [np.array(np.broadcast_arrays(*row, theta)[:-1]) for row in table.values()],
    )


@lru_cache(8)
def _worst_roots(cases: tuple[int, ...], nu: float) -> Array:
    """By Newton's method from many starts. A whole z is a polynomial, so one that is nearly whole is weak."""
    tenths, pair = np.divmod(np.array(cases, int)[:, None], 16)
    theta = np.radians(tenths / 10)
    (a, b, c, d, e), z = _equations(theta, pair, nu), STARTS + 0 * theta
    with np.errstate(all="ignore"):
        for _ in range(20):
            sine, cosine = np.sin(2 * z * theta), np.cos(2 * z * theta)
            misfit = a * (1 - cosine) / 2 + b * sine - c - z * (d + e * z)
            step = misfit / (theta * (a * sine + 2 * b * cosine) - d - 2 * e * z)
            z = z - step
        apart, exponents = np.abs(z - np.round(z.real)), np.abs(z.real)
        is_root = (np.abs(step) < 1e-4) & (apart > 3e-4) & (exponents < 3)
        strengths = np.where(is_root, np.minimum(1, 3 * apart) ** np.where(exponents < 0.5, 1, 2), 0)
    exponents = np.where(is_root, exponents, 3)
    worst = np.argmax(strengths * 1e-6**exponents, axis=1)[:, None]
    return np.array([np.take_along_axis(item, worst, axis=1)[:, 0] for item in (exponents, strengths)])


def imitated_curve(shape: Shape, poisson: float) -> list[AccuracyWarning]:
    """Babuška's paradox. Where the Laplacian is what an edge is given, a polygon and a curve agree."""
    corners = shape.region.corners
    hinged = np.array(
        [isinstance(item.condition, Navier) and "laplacian" not in item.data for item in shape.treatments]
    )
    turns = np.abs(corners.angles - np.pi) * hinged[shape.treated[corners.edges]].all(axis=1)
    shallow = np.flatnonzero((turns > 1e-7) & (turns < SHALLOW))
    if poisson == 1 or len(shallow) < 4 or turns[shallow].sum() < SHALLOW:
        return []
    message = (
        f"short simply supported sides imitate a curve, at {len(shallow)} corners from "
        f"{describe_point(corners.points[shallow[0]])} on. However many they are, they hold the plate more stiffly "
        "than the curve would (Babuška's paradox), and the answer does not tend to the curve's. "
        "Give a circle or an ellipse as such"
    )
    return [AccuracyWarning(message, kind="imitated-curve")]
