"""The separate pieces of a plate, each of which must be held."""

from __future__ import annotations

import numpy as np

from ...errors import InputError
from ..space.space import SplineSpace


def piece_labels(space: SplineSpace) -> np.ndarray | None:
    """For every spline, the piece that it lies on, counted from 1; None for a plate in one piece."""
    cover = space.cover
    if cover is None or (pieces := sum(not ring.inner for ring in cover.region.rings)) == 1:
        return None
    from scipy.ndimage import label

    labels, count = label(cover.live)
    largest, least = space.on_splines(labels), count + 1 - space.on_splines((count + 1 - labels) * cover.live)
    if count != pieces or (largest > least).any():
        raise InputError(
            "the pieces of the outline lie too close together for this grid to keep them apart; "
            "refine it, or solve each piece on its own"
        )
    return largest
