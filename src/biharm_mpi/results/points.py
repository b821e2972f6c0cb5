"""Fields at scattered points, by the stencils that serve a single one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..data.evaluate import pieces
from ..data.functions import Data
from ..data.grid import Array, Box, Grid, Indices
from ..data.parser import number
from ..data.stencil import stencil
from ..errors import InputError

if TYPE_CHECKING:  # reading a result file must not start MPI
    from ..parallel.sampling import Sampler

TILE = {1: 1 << 16, 2: 256, 3: 48}  # intervals along each axis
PRODUCT = 1 << 18  # values that are worked out at once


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


def scattered(sample: Sampler, data: Data, points: Array) -> Array:
    """Collective, with the same points on every rank.

    Data give their values on tensor products. So the points are sorted into tiles of the grid, to keep small what is
    fetched, and each batch is picked from the product of its coordinates.
    """
    grid, comm = sample.grid, sample.comm
    flat = comm.bcast(points).reshape(-1, grid.ndim)
    tiles = [grid.position(axis, flat[:, axis]) // TILE[grid.ndim] for axis in range(grid.ndim)]
    order = np.lexsort((*flat.T, *tiles))
    starts = np.flatnonzero(np.diff(np.take(tiles, order, axis=1)).any(axis=0)) + 1
    batches = [batch for tile in np.split(order, starts) for batch in _batches(flat, tile) if len(batch)]
    result = np.zeros(len(flat))
    for turn in range(0, len(batches), comm.size):
        batch = batches[turn + comm.rank] if turn + comm.rank < len(batches) else order[:0]
        lines, index = zip(*(np.unique(column, return_inverse=True) for column in flat[batch].T), strict=True)
        result[batch] = sample.at(data, lines)[index]
    return comm.allreduce(result).reshape(comm.bcast(points.shape[:-1]))


def _batches(points: Array, rows: Indices) -> list[Indices]:
    if math.prod(len(np.unique(column)) for column in points[rows].T) <= PRODUCT:
        return [rows]
    return [batch for half in np.array_split(rows, 2) for batch in _batches(points, half)]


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
