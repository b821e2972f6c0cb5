"""The size of Nitsche's penalty κ on the edges of a shape, which must outweigh the forces that a cut cell can make."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...data.grid import Array
from ..space.space import SplineSpace
from .boundary import EdgePoints
from .slivers import SLIVER

# The powers of p and h in the penalties are those of the inverse estimates. The factors are empirical: too small a
# one leaves the energy indefinite, and a larger one conditions the matrix worse.
PENALTY_ON_U = 20.0  # κ over p⁴D/h³
PENALTY_ON_SLOPE = 10.0  # κ over p²D/h
NEEDLE = 100  # h is at least the region's slack over this, which bounds κ on a needle of plate


class Scales(NamedTuple):
    """The D and the 1/h in the penalty κ, at some points."""

    rigidity: Array
    inverse_width: Array


class PenaltyScales:
    """The scales of the penalties on the edges that have the Gauss points `edges`.

    `rigidities` has two rows, with the least and the largest rigidity in each cut cell.
    """

    def __init__(self, space: SplineSpace, edges: EdgePoints, rigidities: Array) -> None:
        self._space = space
        self._at = edges
        self._least_rigidity, self._largest_rigidity = rigidities

    def at(self, at: EdgePoints, rigidity: Array) -> Scales:
        """Return the scales at points that have this rigidity. Where the plate is narrower than a cell, h is its width.

        F² goes with the square of the rigidity on the edge, and the cell's energy may be as low as its least one.
        """
        across_cell = (np.abs(at.normal) / at.widths).sum(axis=1)
        inverse_width = np.maximum(across_cell, self._edge_per_area()[at.home])
        inverse_width /= self._effective_shares()[at.home]
        bound = np.maximum(self._largest_rigidity[at.home], rigidity**2 / self._least_rigidity[at.home])
        return Scales(bound, inverse_width)

    def _edge_per_area(self) -> Array:
        """Return the length of edge over the area of plate, in the 3 × 3 cells around each cut cell."""
        cover = self._space.cover
        assert cover is not None
        i, j = (index[:, None] + np.arange(-1, 2) for index in cover.cut)
        # Beyond either end of an axis, an index meets the appended width of zero.
        along_x = np.append(cover.widths[0], 0)[i]
        along_y = np.append(cover.widths[1], 0)[j]
        cell_areas = along_x[:, :, None] * along_y[:, None]
        around = (i[:, :, None] % cover.share.shape[0], j[:, None] % cover.share.shape[1])
        lengths = np.zeros(cover.share.shape, np.float32)
        lengths[cover.cut] = np.bincount(self._at.home, self._at.weights, len(i))
        length = np.where(cell_areas > 0, lengths[around], 0).sum(axis=(1, 2))
        area = (cover.share[around] * cell_areas).sum(axis=(1, 2))
        least_area = 1e-300 + length * cover.region.slack / NEEDLE
        return np.asarray(length / np.maximum(area, least_area))

    def _effective_shares(self) -> Array:
        """Return the part of its width that each cut cell counts with.

        A cell that leans on its neighbours counts as whole. But across a repeated knot only a sliver does (slivers.py),
        so any other cell beside one counts as wide as its plate.
        """
        cover = self._space.cover
        assert cover is not None
        stands_alone = np.zeros(len(cover.cut[0]), bool)
        for line, cells in zip(self._space.lines, cover.cut, strict=True):
            is_repeated = np.pad(line.repeats[1:-1] > 1, 1)  # the ends of the axis do not count
            stands_alone |= is_repeated[cells] | is_repeated[cells + 1]
        return np.where(stands_alone, np.maximum(cover.share[cover.cut], SLIVER), 1)
