"""How the forces at points on a shape's boundary are shared out among its edges, as their reactions.

An edge takes the forces at its own points. But at a singular corner each of two held edges would take an unbounded
force, though their sum is bounded. So there the share of each edge fades smoothly to a half.

Every public function returns a matrix (edge, point), for the points that `some` marks.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ...data.grid import Array, Indices
from ...problem.boundary import Clamped, Navier
from ...problem.outline import Shape
from .boundary import EdgePoints

# The angles above which reactions are shared, for a corner with no, one and two clamped edges. They lie near those at
# which Williams's exponent falls below 1, and the moments become unbounded: 90°, 129° and 180°.
SHARING_ANGLES = np.radians([100, 125, 180.1])
NO_CORNER = 1e-3  # radians: two simply supported edges that turn by less are one straight edge

Fading = Callable[[Array, Array], Array]
"""A function of the distance s from a corner, in reaches, and of the reach, signed as ds along the edge."""


def own_shares(shape: Shape, at: EdgePoints, some: np.ndarray) -> sparse.csc_matrix:
    """Give each edge all of the force at its own points."""
    edges = at.edge[some]
    layout = (np.ones(len(edges)), edges, np.arange(len(edges) + 1))
    return sparse.csc_matrix(layout, shape=(len(shape.names), len(edges)))


def force_shares(shape: Shape, at: EdgePoints, some: np.ndarray) -> sparse.csc_matrix:
    """Share out the forces that work on u. The shares at each point add up to 1."""
    return _faded_shares(shape, at, some, lambda s, _: smooth_step(s), total=1)


def twist_shares(shape: Shape, at: EdgePoints, some: np.ndarray) -> sparse.csc_matrix:
    """Share out the twisting moments. They work on the slope along the edge, so these are the slopes of the shares."""
    return _faded_shares(shape, at, some, _smooth_step_slope, total=0)


def smooth_step(s: Array) -> Array:
    """Fall from 1 at s = 0 to 0 at s = 1, with two vanishing derivatives at both ends."""
    return np.asarray(1 - s**3 * (10 - 15 * s + 6 * s**2))


def _smooth_step_slope(s: Array, signed_reach: Array) -> Array:
    return -30 * s**2 * (1 - s) ** 2 / signed_reach


def _faded_shares(shape: Shape, at: EdgePoints, some: np.ndarray, fading: Fading, total: float) -> sparse.csc_matrix:
    """Give half of `fading` to the edge beyond each singular corner, and the rest of `total` to a point's own edge."""
    edges = at.edge[some]
    # The columns belong to the corners at the start and at the end of the point's edge.
    neighbours = np.tile(edges[:, None], 2)
    neighbours_parts = np.zeros((len(edges), 2))
    corners = _singular_corners(shape)
    if len(corners):
        before, after = shape.region.corners.edges[corners].T
        reach = shape.region.corners.reach[corners] / 2
        for end, own, other, direction in ((0, after, before, 1), (1, before, after, -1)):
            corner_of_edge = np.full(len(shape.names), -1)
            corner_of_edge[own] = np.arange(len(own))
            corner = corner_of_edge[edges]
            s = np.minimum(at.to_ends[some, end] / reach[corner], 1)
            neighbours[:, end] = other[corner]
            neighbours_parts[:, end] = np.where(corner >= 0, fading(s, direction * reach[corner]) / 2, 0)
    parts = np.column_stack([total - neighbours_parts.sum(axis=1), neighbours_parts])
    takers = np.column_stack([edges, neighbours])
    layout = (parts.ravel(), takers.ravel(), 3 * np.arange(len(edges) + 1))
    return sparse.csc_matrix(layout, shape=(len(shape.names), len(edges)))


def _singular_corners(shape: Shape) -> Indices:
    """Return the corners between two held edges at which the reactions are shared."""
    corners = shape.region.corners
    are_held = shape.are(corners.edges, Clamped, Navier).all(axis=1)
    clamped_edges = shape.are(corners.edges, Clamped).sum(axis=1)
    is_wide = corners.angles > SHARING_ANGLES[clamped_edges]
    is_straight = (clamped_edges == 0) & (np.abs(corners.angles - np.pi) < NO_CORNER)
    is_end_of_arc = corners.curvature_jumps > 0
    return np.flatnonzero(are_held & ((is_wide & ~is_straight) | is_end_of_arc))
