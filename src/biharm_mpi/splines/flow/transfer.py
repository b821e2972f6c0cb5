"""A spline on other knots: the nearest one in least squares, which factorises into one small system for each axis."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...data.grid import Array
from ..space.line import Line, as_matrix
from ..space.space import SplineSpace


def transferred(source: SplineSpace, slab: Array, target: SplineSpace) -> Array:
    """Return a spline of one space as a slab of another on the same box. Collective."""
    own_rows = source.owned(slab).reshape(-1, source.shape[1])
    coefficients = np.concatenate(source.comm.allgather(own_rows))
    along_x = _projected(source.lines[0], coefficients, target.lines[0])[target.rows]
    return np.ascontiguousarray(_projected(source.lines[1], along_x.T, target.lines[1]).T)


def _projected(source: Line, coefficients: Array, target: Line) -> Array:
    """Project each column of coefficients from one line onto another."""
    if not coefficients.size:
        return np.zeros((target.count, 0))
    points, weights = target.rule()
    basis = as_matrix(target.at(points).basis(), target.count)
    weighted = basis.T @ sparse.diags(weights)
    mixed = weighted @ as_matrix(source.at(points).basis(), source.count)
    return np.asarray(splu((weighted @ basis).tocsc()).solve(mixed @ coefficients))
