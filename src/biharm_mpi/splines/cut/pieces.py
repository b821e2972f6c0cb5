"""The separate pieces of a plate, each of which must be held."""

from __future__ import annotations

import numpy as np

from ...errors import InputError
from ..space.space import SplineSpace


def piece_labels(space: SplineSpace) -> np.ndarray | None:
    """Return for every spline the piece that it lies on, counted from 1, or None for a plate in one piece."""
    cover = space.cover
    if cover is None:
        return None
    outlines = [ring for ring in cover.region.rings if not ring.inner]
    if len(outlines) == 1:
        return None
    from scipy.ndimage import label

    cell_labels, count = label(cover.live)
    largest = space.on_splines(cell_labels)
    # `on_splines` takes a maximum, so the least label comes from labels that are counted backwards.
    backwards = np.where(cover.live, count + 1 - cell_labels, 0)
    least = count + 1 - space.on_splines(backwards)
    if count != len(outlines) or (largest > least).any():
        raise InputError(
            "the pieces of the outline lie too close together for this grid to keep them apart; "
            "refine it, or solve each piece on its own"
        )
    return largest
