"""Points as a user gives them, and a loaded field at them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..data.evaluate import pieces
from ..data.grid import Array, Box, Grid
from ..data.parser import number
from ..data.stencil import stencil
from ..errors import InputError


def read_points(arguments: Sequence[Any], box: Box) -> Array:
    """Coordinates along the last axis, from one argument for each axis or from one that has them so already."""
    try:
        arrays = [_numbers(argument) for argument in arguments]
        is_packed = len(arrays) == 1 and (box.ndim > 1 or arrays[0].shape[-1:] == (1,))
        points = np.atleast_1d(arrays[0]) if is_packed else np.stack(np.broadcast_arrays(*arrays), axis=-1)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"the coordinates must be numbers, or arrays of them that broadcast: {error}") from None
    if points.ndim > 1 and points.shape[-1] != box.ndim:
        raise InputError(f"each point needs {box.ndim} coordinates, but the points have the shape {points.shape}")
    flat = points.reshape(-1, points.shape[-1]) if points.ndim > 1 else points[None]
    for row in (*flat.argmin(axis=0), *flat.argmax(axis=0)) if flat.size else range(len(flat)):
        box.require(flat[row].tolist(), "the point")
    return np.clip(points, *np.transpose(box.bounds))


def _numbers(argument: Any) -> Array:
    array = np.asarray(argument)
    if array.dtype.kind in "iuf" and np.isfinite(array).all():
        return array.astype(float)
    return np.reshape([number(value, "a coordinate") for value in array.ravel().tolist()], array.shape)


def interpolate(values: Array, grid: Grid, points: Array) -> Array:
    """From values at all nodes. A stencil that meets NaN gives NaN, except at a node that has a value."""
    flat = points.reshape(-1, grid.ndim)
    result = np.empty(len(flat))
    for (some,) in pieces((len(flat),), 1 << 12):
        index, weights = [], np.ones(1)
        for axis in range(grid.ndim):
            runs, entries, shares = stencil(grid.position(axis, flat[some, axis]), grid, axis, 0, 0)
            shape = [len(entries), *(-1 if other == axis else 1 for other in range(grid.ndim))]
            index.append((entries + runs[0].start).reshape(shape))
            weights = weights * np.where(np.abs(shares) < 1e-14, 0, shares).reshape(shape)
        terms = np.where(weights == 0, 0, weights * values[tuple(index)])
        result[some] = terms.reshape(len(terms), -1).sum(axis=1)
    return result.reshape(points.shape[:-1])
