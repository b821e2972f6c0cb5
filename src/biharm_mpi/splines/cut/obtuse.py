"""Obtuse corners between simply supported edges.

There u has the term r^(π/θ) sin(πφ/θ), whose energy falls so slowly towards the corner that no grading catches it.
But the term is harmonic. Along straight edges that hold u, Poisson's ratio drops out of the energy:

    ∫ |∇∇u|² − (Δu)²  =  ∮ 2 u_t u_nt − Σ [u_n u_t],

where Nitsche's terms cancel the integral on the right, and `corner_terms` the sum. What is left sees only Δu. Near the
corner u is then held by a plain spring of moderate stiffness, since the shear that it leaves out is bounded.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...checks.wedges import harmonic_corners
from ...data.grid import Array
from ...problem.outline import Shape
from ..space.space import SplineSpace
from ..space.spring import Spring
from .boundary import AFTER, BEFORE, EdgePoints, corner_points, seen_corners

# How far from the corner the plain spring acts. The values are empirical: a longer one leaves out more shear, and a
# shorter one is stiffer.
PLAIN_SPRING_REACH = 1 / 256  # of the plate's size
PLAIN_SPRING_CELLS = 2  # at the least


def _treated_corners(shape: Shape, space: SplineSpace) -> np.ndarray:
    return np.asarray(harmonic_corners(shape) & seen_corners(shape, space))


def reach_of_springs(shape: Shape, space: SplineSpace, at: EdgePoints) -> Array:
    """Return for each point that a plain spring holds how far from the corner that acts, and zero for the others."""
    corners = _treated_corners(shape, space)
    if not corners.any():
        return np.zeros(len(at))
    cell_widths = corner_points(shape, space, corners, BEFORE).widths.max(axis=1)
    reach = np.maximum(PLAIN_SPRING_REACH * shape.region.size, PLAIN_SPRING_CELLS * cell_widths)
    before, after = shape.region.corners.edges[corners].T
    of_edges = np.zeros((len(shape.names), 2))  # at the start and at the end of each edge
    of_edges[after, 0] = reach
    of_edges[before, 1] = reach
    of_points = of_edges[at.edge]
    return np.asarray(np.where(at.to_ends < of_points, of_points, 0).max(axis=1))


def corner_terms(shape: Shape, space: SplineSpace, twisting_rigidities: Array) -> Spring:
    """Return ½ D(1 − ν) [u_n u_t] as springs. `twisting_rigidities` has D(1 − ν) for each cut cell. Collective.

    A product is a difference of two squares: 4 u_n u_t = (u_n + u_t)² − (u_n − u_t)².
    """
    corners = _treated_corners(shape, space)
    before = corner_points(shape, space, corners, BEFORE)
    after = corner_points(shape, space, corners, AFTER)
    # The slopes of the settlements along the two edges decide the gradient at the corner.
    tangents = np.stack([before.tangent, after.tangent], axis=1)
    slopes = np.stack([before.given("u", 1), after.given("u", 1)], axis=1)
    gradient = np.linalg.solve(tangents, slopes[..., None])[..., 0]

    rows, stiffness, rest, own = [], [], [], []
    for at, jump_sign in ((before, 1), (after, -1)):
        for square_sign in (1, -1):
            direction = at.normal + square_sign * at.tangent
            rows.append(at.rows(at.splines(direction)))
            stiffness.append(jump_sign * square_sign * twisting_rigidities[before.home[at.own]] / 4)
            rest.append((gradient * direction).sum(axis=1)[at.own])
            own.append(at.own)
    matrix = sparse.vstack(rows, format="csr")
    return Spring(None, matrix, np.concatenate(stiffness), rest=np.concatenate(rest), own=np.concatenate(own))
