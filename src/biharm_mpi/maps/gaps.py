"""Samples that are missing."""

from __future__ import annotations

import numpy as np

from ..data.evaluate import pieces
from ..data.grid import Array, Block, describe_point, overlap, within
from ..data.tables import nearest_filled
from ..errors import InputError
from .raster import Raster


def read_filled(raster: Raster, window: Block, missing: float | str | None, name: str) -> Array:
    """A window without gaps. Its values do not depend on where its edges are."""
    values = raster.read(window)
    if not (gaps := np.isnan(values)).any():
        return values
    if missing is None:
        raise InputError(_refusal(raster, name))
    if not isinstance(missing, str):
        values[gaps] = missing
        return values
    steps = np.array([np.ptp(line) / (len(line) - 1) for line in raster.lines])
    whole, reach = tuple(slice(0, count) for count in raster.shape), 8
    while True:
        wider = overlap(tuple(slice(part.start - reach, part.stop + reach) for part in window), whole)
        values, inner = raster.read(wider), within(window, wider)
        if not np.isnan(values).all():
            values, distances = nearest_filled(values, np.round(steps / steps.min(), 6))
            if wider == whole or distances[inner].max() <= reach:
                return np.ascontiguousarray(values[inner])
        elif wider == whole:
            raise InputError(f"{name}: all values of {raster.source} in the domain are missing")
        reach *= 4


def _refusal(raster: Raster, name: str) -> str:
    """The same on every rank, whichever gap it met."""
    count, first = 0, []
    for piece in pieces(raster.shape, 1 << 22):
        block = tuple(slice(*part.indices(n)[:2]) for part, n in zip(piece, raster.shape, strict=True))
        gaps = np.isnan(raster.read(block))
        count += int(gaps.sum())
        if gaps.any():
            index = np.unravel_index(gaps.argmax(), gaps.shape)
            first.append([line[part][i] for line, part, i in zip(raster.lines, block, index, strict=True)])
    cure = 'give missing = 0, or another number, or missing = "nearest"' if raster.is_file else "see fillna"
    return (
        f"{name}: {raster.source} has {count} missing value{'s' * (count > 1)} in the domain, the first at "
        f"{describe_point(min(first))}; {cure}"
    )
