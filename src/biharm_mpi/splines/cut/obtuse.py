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
from .boundary import EdgePoints, corner_points, seen_corners

REACH = 1 / 256  # of the plate's size


def reach_of_springs(shape: Shape, space: SplineSpace, at: EdgePoints) -> Array:
    """For each point that such a spring holds, how far from the corner it acts; and zero for the others."""
    harmonic, reaches = harmonic_corners(shape) & seen_corners(shape, space), np.zeros((len(shape.names), 2))
    if not harmonic.any():
        return np.zeros(len(at))
    reach = np.maximum(REACH * shape.region.size, 2 * corner_points(shape, space, harmonic, 0).widths.max(axis=1))
    reaches[shape.region.corners.edges[harmonic].T, [[1], [0]]] = reach
    return np.asarray((reaches[at.edge] * (at.to_ends < reaches[at.edge])).max(axis=1))


def corner_terms(shape: Shape, space: SplineSpace, factors: Array) -> Spring:
    """½ D(1 − ν) [u_n u_t], as differences of squares. `factors` has D(1 − ν) for each cut cell. Collective."""
    harmonic = harmonic_corners(shape) & seen_corners(shape, space)
    sides = [corner_points(shape, space, harmonic, side) for side in (0, 1)]
    tangents, slopes = (
        np.stack(pair, 1) for pair in zip(*((at.tangent, at.given("u", 1)) for at in sides), strict=True)
    )
    given = np.linalg.solve(tangents, slopes[..., None])[..., 0]  # the gradient that the settlements imply
    rows, stiffness, rest = [], [], []
    for at, side in zip(sides, (1, -1), strict=True):
        for sign in (1, -1):
            direction = at.normal + sign * at.tangent
            rows.append(at.rows(at.splines(direction)))
            stiffness.append(side * sign * factors[sides[0].home] / 4)
            rest.append((given * direction).sum(axis=1))
    return Spring(None, sparse.vstack(rows, format="csr"), np.concatenate(stiffness), rest=np.concatenate(rest))
