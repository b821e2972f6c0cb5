"""Samples that are missing from a map: they are filled with a number or with the nearest sample, or refused."""

from __future__ import annotations

import numpy as np

from ..data.evaluate import pieces
from ..data.grid import Array, Block, describe_point, overlap, widened, within
from ..data.tables import nearest_filled
from ..errors import InputError
from .raster import Raster

# The search for the nearest sample starts with a narrow margin, since most gaps are small, and widens it quickly.
FIRST_MARGIN = 8  # samples
MARGIN_GROWTH = 4
ASPECT_DECIMALS = 6  # the ratio of the spacings is rounded, so that their rounding does not break a tie of distances

SAMPLES_AT_A_TIME = 1 << 22  # bounds the memory while the gaps of a whole map are counted


def read_filled(raster: Raster, window: Block, missing: float | str | None, name: str) -> Array:
    """Return a window of samples without gaps. Its values do not depend on where its edges are.

    `missing` is a number, "nearest", or None to refuse gaps.
    """
    values = raster.read(window)
    is_gap = np.isnan(values)
    if not is_gap.any():
        return values
    if missing is None:
        raise InputError(_describe_gaps(raster, name))
    if isinstance(missing, str):
        del values  # the search reads them again, with a margin
        return _filled_from_nearest(raster, window, name)
    values[is_gap] = missing
    return values


def _filled_from_nearest(raster: Raster, window: Block, name: str) -> Array:
    """Widen the window until it is sure to hold the nearest sample to each of its gaps, and fill them."""
    spacings = np.array([np.ptp(line) / (len(line) - 1) for line in raster.lines])
    relative_spacings = np.round(spacings / spacings.min(), ASPECT_DECIMALS)
    whole = tuple(slice(0, count) for count in raster.shape)
    margin = FIRST_MARGIN
    while True:
        wider = overlap(widened(window, margin), whole)
        inner = within(window, wider)
        values = raster.read(wider)
        if not np.isnan(values).all():
            values, distances = nearest_filled(values, relative_spacings)
            if wider == whole or distances[inner].max() <= margin:
                return np.ascontiguousarray(values[inner])
        elif wider == whole:
            raise InputError(f"{name}: all values of {raster.source} in the domain are missing")
        margin *= MARGIN_GROWTH


def _describe_gaps(raster: Raster, name: str) -> str:
    """Return the message that refuses gaps. It reads the whole raster, so that it is the same on every rank."""
    count = 0
    first_of_each_piece = []
    for piece in pieces(raster.shape, SAMPLES_AT_A_TIME):
        is_gap = np.isnan(raster.read(piece))
        if not is_gap.any():
            continue
        count += int(is_gap.sum())
        index = np.unravel_index(is_gap.argmax(), is_gap.shape)
        first_of_each_piece.append([line[part][i] for line, part, i in zip(raster.lines, piece, index, strict=True)])

    noun = "value" if count == 1 else "values"
    place = describe_point(min(first_of_each_piece))
    cure = 'give missing = 0, or another number, or missing = "nearest"' if raster.is_file else "see fillna"
    return f"{name}: {raster.source} has {count} missing {noun} in the domain, the first at {place}; {cure}"
