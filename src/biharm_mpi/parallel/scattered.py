"""Data at scattered points."""

from __future__ import annotations

import math

import numpy as np

from ..data.functions import Data
from ..data.grid import Array, Grid, Indices
from .collective import summed
from .sampling import Sampler

TILE_INTERVALS = {1: 1 << 16, 2: 128, 3: 48}
"""The width of a tile, by the number of axes. Smaller tiles fetch fewer nodes each, but take more collective calls."""
MOST_PRODUCT_VALUES = 1 << 16
"""The largest tensor product that is worked out at once. Only a few of its values may be wanted."""


def scattered(sample: Sampler, data: Data, points: Array) -> Array:
    """Return the values at `points`, whose last index is the axis, on every rank. Collective.

    All ranks must pass the same points. Data give their values on tensor products. So the points are sorted into tiles
    of the grid, to keep small what is fetched, and each batch is picked from the product of its coordinates. The ranks
    take the batches in turn.
    """
    comm = sample.comm
    rows = np.array(points, float, order="C").reshape(-1, sample.grid.ndim)
    comm.Bcast(rows)  # points that differed by rounding might fall into different batches
    batches = []
    for tile in _group_by_tile(sample.grid, rows):
        batches += _split_into_batches(rows, tile)

    values = np.zeros(len(rows))
    no_points = np.zeros(0, np.intp)
    for first_of_round in range(0, len(batches), comm.size):
        # A rank that is left without a batch must still take part in the sampling.
        own = first_of_round + comm.rank
        batch = batches[own] if own < len(batches) else no_points
        values[batch] = _pick_from_product(sample, data, rows[batch])
    return summed(comm, values).reshape(points.shape[:-1])


def _group_by_tile(grid: Grid, points: Array) -> list[Indices]:
    """Return the indices of the points in each tile that has any."""
    tiles = [grid.position(axis, points[:, axis]) // TILE_INTERVALS[grid.ndim] for axis in range(grid.ndim)]
    order = np.lexsort((*points.T, *tiles))
    sorted_tiles = np.take(tiles, order, axis=1)
    starts = np.flatnonzero(np.diff(sorted_tiles).any(axis=0)) + 1
    return [group for group in np.split(order, starts) if len(group)]


def _split_into_batches(points: Array, chosen: Indices) -> list[Indices]:
    """Halve the chosen points until the product of each batch's distinct coordinates is small enough."""
    product_size = math.prod(len(np.unique(column)) for column in points[chosen].T)
    if product_size <= MOST_PRODUCT_VALUES:
        return [chosen]
    first_half, second_half = np.array_split(chosen, 2)
    return _split_into_batches(points, first_half) + _split_into_batches(points, second_half)


def _pick_from_product(sample: Sampler, data: Data, points: Array) -> Array:
    """Return the values at some points, from the tensor product of their distinct coordinates. Collective."""
    lines = []
    places = []
    for column in points.T:
        distinct, place = np.unique(column, return_inverse=True)
        lines.append(distinct)
        places.append(place)
    return sample.at(data, lines)[tuple(places)]
