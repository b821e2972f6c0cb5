"""Norms and extremes over all nodes, without a second volume."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..data.evaluate import pieces
from ..data.functions import Data
from ..data.grid import Array, Block, Point, shape_of, within
from .collective import combined, largest
from .field import Field
from .sampling import Sampler

PIECE_VALUES = 1 << 16
"""The values that are scanned at once, 512 KiB, so that a second pass finds them in the cache."""
TIE_TOLERANCE = 1e-12
"""Values tie if they differ by this fraction of the largest size.

Mirror images differ by rounding, which depends on the number of ranks, and the place of an extreme must not.
"""


class Extreme(NamedTuple):
    """A least or a largest value, and the point that has it."""

    value: float
    place: Point


def at_nodes(sample: Sampler, data: Data) -> Field:
    """Return data as a field on the sampler's nodes. One that is there already is not copied. Collective."""
    if isinstance(data, Field) and data.grid == sample.grid:
        return data
    values = np.empty(shape_of(sample.own))
    for slab in sample.slabs:
        sample(data, slab, values[within(slab, sample.own)])
    return Field(sample.comm, sample.grid, sample.own, values, sample.partial)


def distance(sample: Sampler, field: Field, other: Data) -> float:
    """Return the max norm of the difference between a field and other data. Collective."""
    [size] = distances(sample, [(field, other)])
    return size


def distances(sample: Sampler, pairs: Sequence[tuple[Field, Data]]) -> list[float]:
    """Return the `distance` of each pair. The fields are on the sampler's nodes. Collective."""
    buffer = np.empty(max(math.prod(shape_of(slab)) for slab in sample.slabs))
    with sample.checking_once():
        own = [_own_distance(sample, field, other, buffer) for field, other in pairs]
    return list(largest(sample.comm, own).tolist())


def _own_distance(sample: Sampler, field: Field, other: Data, buffer: Array) -> float:
    size = 0.0
    for slab in sample.slabs:
        values = field.values[within(slab, field.block)]
        other_values = sample(other, slab, buffer[: values.size].reshape(values.shape))
        for piece in _pieces_of(values):
            difference = np.subtract(other_values[piece], values[piece], out=other_values[piece])
            size = max(size, *_signed_maxima(difference, field.partial))
    return size


def max_norm(field: Field) -> float:
    """Return the largest absolute value. Collective."""
    own = 0.0
    if field.values.size:
        own = float(np.max([0, *_signed_maxima(field.values, field.partial)]))
    return float(largest(field.comm, own))


class Scan(NamedTuple):
    """Consecutive pieces of this rank's values of a field."""

    pieces: list[Block]
    maxima: Array
    """Each row has the maximum of −values and the maximum of +values in one piece."""


def scan_of(field: Field) -> Scan:
    """Make one pass over this rank's values. Both maxima of a piece are infinite if any value is not finite."""
    own_pieces = _pieces_of(field.values)
    maxima = np.array([_signed_maxima(field.values[piece], field.partial) for piece in own_pieces]).reshape(-1, 2)
    is_finite = (maxima < math.inf).all(axis=1)
    maxima[~is_finite] = math.inf
    return Scan(own_pieces, maxima)


def extremes_of(field: Field, scan: Scan | None = None) -> tuple[Extreme, Extreme]:
    """Return the least and the largest value, both infinite if any value is not finite. Collective.

    Of several nodes that tie, the first is the place. A caller that has the field's `scan` saves a pass.
    """
    own_pieces, maxima = scan_of(field) if scan is None else scan
    overall = largest(field.comm, maxima.max(axis=0, initial=-math.inf))

    own_nodes = []
    for column, sign in enumerate((-1, 1)):
        threshold = math.inf
        if np.isfinite(overall[column]):
            threshold = overall[column] - TIE_TOLERANCE * overall.max()
        candidates = np.flatnonzero(maxima[:, column] >= threshold)
        if len(candidates):
            own_nodes.append(_first_node_reaching(threshold, sign, field, own_pieces[candidates[0]]))
        else:
            own_nodes.append(field.grid.intervals)  # the last node, which comes before no other rank's

    node_of_least, node_of_most = combined(field.comm, np.array(own_nodes), _first_rows).astype(int)
    least_value = 0.0 - float(overall[0])  # a plain minus would turn 0.0 into -0.0
    least = Extreme(least_value, field.grid.point(node_of_least))
    return least, Extreme(float(overall[1]), field.grid.point(node_of_most))


def _first_rows(ones: Array, others: Array) -> Array:
    return np.array([min(pair) for pair in zip(ones.tolist(), others.tolist(), strict=True)])


def larger_of(least: Extreme, most: Extreme) -> Extreme:
    """Return the absolute value and the place of the extreme that is larger in size. A tie gives the first place."""
    size = abs(max(-least.value, most.value))  # without abs, a field of zeros would give −0
    places = [extreme.place for extreme in (least, most) if abs(extreme.value) >= size * (1 - TIE_TOLERANCE)]
    return Extreme(size, min(places))


def largest_size(field: Field) -> Extreme:
    """Return the largest absolute value, or infinity if any value is not finite. Collective."""
    return larger_of(*extremes_of(field))


def _pieces_of(values: Array) -> list[Block]:
    """Return the indices of consecutive pieces of an array. An empty array has none."""
    if values.size == 0:
        return []
    return list(pieces(values.shape, PIECE_VALUES))


def _signed_maxima(values: Array, skip_nan: bool) -> tuple[float, float]:
    """Return the maximum of −values and the maximum of +values."""
    if skip_nan:
        return -np.fmin.reduce(values, None, initial=math.inf), np.fmax.reduce(values, None, initial=-math.inf)
    return -values.min(), values.max()


def _first_node_reaching(threshold: float, sign: int, field: Field, piece: Block) -> tuple[int, ...]:
    """Return the grid's index of the first node in a piece of this rank's values where sign·value ≥ threshold."""
    reaches = sign * field.values[piece] >= threshold
    index_in_piece = np.unravel_index(np.argmax(reaches), reaches.shape)
    offsets = [in_block.start + in_grid.start for in_block, in_grid in zip(piece, field.block, strict=True)]
    return tuple(offset + int(index) for offset, index in zip(offsets, index_in_piece, strict=True))
