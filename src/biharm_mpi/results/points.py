"""Points as a user gives them, and the values of a loaded field at them. Nothing here is collective."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..data.evaluate import pieces
from ..data.grid import Array, Box, Grid
from ..data.parser import number
from ..data.stencil import stencil
from ..errors import InputError
from ..maps.plane import LENGTHS, Plane

# So many points are interpolated at once. In 3D each has 6³ weights, so a temporary array takes 7 MB.
POINTS_PER_BATCH = 1 << 12
# At a node, the weights of the other nodes are zero up to rounding, which stays below this.
NEGLIGIBLE_WEIGHT = 1e-14


def read_points(arguments: Sequence[Any], box: Box, plane: Plane = LENGTHS) -> Array:
    """Return points of the box as one array, with the coordinates along its last axis.

    `arguments` holds a number or an array for each axis, or one array that has the coordinates along its last axis.
    They are in the user's coordinates, whereas the box and the result are on the plane.
    """
    try:
        points = _stacked([_as_floats(argument) for argument in arguments], box.ndim)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"the coordinates must be numbers, or arrays of them that broadcast: {error}") from None
    if points.ndim > 1 and points.shape[-1] != box.ndim:
        raise InputError(f"each point needs {box.ndim} coordinates, but the points have the shape {points.shape}")
    points = plane.place(points)
    with plane.in_messages():
        _require_inside(points, box)
    lows, highs = np.transpose(box.bounds)
    return np.clip(points, lows, highs)  # The box accepts a point that rounding has put just outside it.


def _as_floats(argument: Any) -> Array:
    """Return an array of finite floats. Anything but plain numbers, such as "pi/2", is read entry by entry."""
    array = np.asarray(argument)
    if array.dtype.kind in "iuf" and np.isfinite(array).all():
        return array.astype(float)
    values = [number(value, "a coordinate") for value in array.ravel().tolist()]
    return np.reshape(values, array.shape)


def _stacked(arrays: Sequence[Array], ndim: int) -> Array:
    """Return one array with the coordinates along its last axis.

    A single array has that form already, except in 1D, where it holds values of x unless its last axis has length 1.
    """
    if len(arrays) == 1 and (ndim > 1 or arrays[0].shape[-1:] == (1,)):
        return np.atleast_1d(arrays[0])
    return np.stack(np.broadcast_arrays(*arrays), axis=-1)


def _require_inside(points: Array, box: Box) -> None:
    """Refuse points outside the box. It is enough to check the outermost ones along each axis."""
    if points.ndim == 1:
        box.require(points.tolist(), "the point")
    elif points.size:
        rows = points.reshape(-1, box.ndim)
        for outermost in (*rows.argmin(axis=0), *rows.argmax(axis=0)):
            box.require(rows[outermost].tolist(), "the point")


def interpolate(values: Array, grid: Grid, points: Array) -> Array:
    """Interpolate values at all nodes to `points`, by a tensor product of local Lagrange polynomials.

    A stencil that meets NaN gives NaN, except at a node that has a value.
    """
    rows = points.reshape(-1, grid.ndim)
    result = np.empty(len(rows))
    for (batch,) in pieces((len(rows),), POINTS_PER_BATCH):
        result[batch] = _interpolate_batch(values, grid, rows[batch])
    return result.reshape(points.shape[:-1])


def _interpolate_batch(values: Array, grid: Grid, points: Array) -> Array:
    """The work arrays are indexed by the point, and then by the stencil's node along each axis."""
    node_indices = []
    weights = np.ones(1)
    for axis in range(grid.ndim):
        runs, entries, axis_weights = stencil(grid.position(axis, points[:, axis]), grid, axis, 0, 0)
        shape = [len(points)] + [1] * grid.ndim
        shape[1 + axis] = -1
        node_indices.append((entries + runs[0].start).reshape(shape))
        axis_weights = np.where(np.abs(axis_weights) < NEGLIGIBLE_WEIGHT, 0, axis_weights)
        weights = weights * axis_weights.reshape(shape)
    terms = np.where(weights == 0, 0, weights * values[tuple(node_indices)])  # Here 0 times NaN must be 0.
    return terms.reshape(len(points), -1).sum(axis=1)
