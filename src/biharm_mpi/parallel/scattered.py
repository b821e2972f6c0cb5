"""Data at scattered points."""

from __future__ import annotations

import math

import numpy as np

from ..data.functions import Data
from ..data.grid import Array, Indices
from .sampling import Sampler

TILE = {1: 1 << 16, 2: 128, 3: 48}  # intervals along each axis
PRODUCT = 1 << 16  # values that are worked out at once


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
