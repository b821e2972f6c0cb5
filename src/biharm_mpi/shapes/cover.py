"""How a region lies on a tensor grid of cells.

The boundary is split at the grid's lines. A cell that has a piece of it is *cut*. Upright lines through the pieces'
ends divide such a cell into columns, and in each column the plate lies between two pieces, or between a piece and
the cell's side: a trapezoid, whose top and bottom may be curved.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..data.grid import Array, Indices
from ..data.stencil import gauss
from .arcs import runs
from .region import Region

NUDGE, SHORTEST = 200, 1000  # in hairs
SIDE = -1
"""In place of a piece: the cell's own top or bottom."""


class Trapezoids(NamedTuple):
    """Each has its place among the cut cells, its left and right x, and the pieces below and above it."""

    home: Indices
    span: Array
    bounds: Indices


class Rule(NamedTuple):
    """Gauss's points in some trapezoids: `x` is indexed (trapezoid, a), and the others (trapezoid, a, b)."""

    x: Array
    y: Array
    weights: Array

    @property
    def points(self) -> tuple[Array, Array]:
        return np.broadcast_to(self.x[..., None], self.y.shape).ravel(), self.y.ravel()


class Cover:
    """`cut` has the indices i and j of the cut cells in ascending order, and `home` the one that each piece is in.

    A piece that lies on a line of the grid is in the cell on the plate's side. `share` is each cell's part that is
    plate, `whole` marks the cells that are plate and are not cut, and `live` those together with the cut ones.
    """

    def __init__(self, region: Region, breaks: Sequence[Array]) -> None:
        self.region, self.breaks, self.widths = region, breaks, [np.diff(lines) for lines in breaks]
        shape = len(self.widths[0]), len(self.widths[1])
        pieces = region.arcs.split(breaks, SHORTEST * region.hair)
        inward = (pieces.at(pieces.middle) - NUDGE * region.hair * pieces.normal(pieces.middle))[:, 0]
        i, j = (np.searchsorted(lines, x) - 1 for lines, x in zip(breaks, inward.T, strict=True))
        kept = (i >= 0) & (i < shape[0]) & (j >= 0) & (j < shape[1])
        self.pieces = pieces[kept]
        cells, self.home = np.unique(i[kept] * shape[1] + j[kept], return_inverse=True)
        self.cut = np.divmod(cells, shape[1])
        self.trapezoids = self._trapezoids()
        middles = [(lines[1:] + lines[:-1]) / 2 for lines in breaks]
        if region.in_box:  # beyond an infinite face the plate goes on
            middles = [
                np.clip(x, a + region.hair, b - region.hair) for x, (a, b) in zip(middles, region.bounds, strict=True)
            ]
        self.whole = region.encloses_all(*middles)
        self.live, self.share = self.whole.copy(), self.whole.astype(np.float32)
        self.whole[self.cut], self.live[self.cut] = False, True
        areas = np.bincount(self.trapezoids.home, self.rule(slice(None), 3, 1).weights.sum(axis=(1, 2)), len(cells))
        self.share[self.cut] = np.minimum(areas / self.widths[0][self.cut[0]] / self.widths[1][self.cut[1]], 1)

    def edge_points(self, most: int) -> Array:
        """The convex corners, and two points in each cut cell, or in evenly chosen ones."""
        first = np.unique(self.home, return_index=True)[1]
        order = np.lexsort((-np.abs(self.pieces.chords).sum(axis=1), self.home))
        longest, stride = order[np.unique(self.home[order], return_index=True)[1]], 1 + 2 * len(first) // most
        chosen = self.pieces[np.sort(longest)[::stride]]
        tips = self.region.corners.points[self.region.corners.angles < 0.9 * np.pi][:most]
        return np.concatenate([tips, self.pieces.ends[np.sort(first)[::stride], 0], chosen.at(chosen.middle)[:, 0]])

    def sides(self, axis: int, cells: Indices) -> Array:
        """The low and the high coordinate of some of the cut cells."""
        return self.breaks[axis][self.cut[axis][cells, None] + np.arange(2)]

    def _columns(self) -> tuple[Indices, Array, Indices]:
        """The cell and the x of each upright line, and for each piece the first and the last line that it meets."""
        cells = np.arange(len(self.cut[0]))
        ends = np.clip(np.sort(self.pieces.ends[:, :, 0]), *self.sides(0, self.home).T[:, :, None])
        home, x = np.repeat(np.append(self.home, cells), 2), np.append(ends, self.sides(0, cells))
        order = np.lexsort((x, home))
        is_new = (np.diff(home[order], prepend=-1) > 0) | (np.diff(x[order], prepend=0) > self.region.hair)
        line = np.empty(len(x), np.intp)
        line[order] = np.cumsum(is_new) - 1
        return home[order][is_new], x[order][is_new], line[: ends.size].reshape(-1, 2)

    def _trapezoids(self) -> Trapezoids:
        home, x, met = self._columns()
        middle = (x[1:] + x[:-1]) / 2
        piece, column = runs(*met.T)
        order = np.lexsort((self.pieces[piece].height(middle[column, None])[:, 0], column))
        piece, column = piece[order], column[order]
        is_floor = self.pieces.chords[piece, 0] > 0
        above = np.where(np.diff(column, append=-1) == 0, np.roll(piece, -1), SIDE)
        is_first_roof = ~is_floor & (np.diff(column, prepend=-1) > 0)
        plain = np.setdiff1d(np.flatnonzero(np.diff(home) == 0), column)
        plain = plain[self.region.encloses(np.stack([middle[plain], self.sides(1, home[plain]).mean(axis=1)], 1))]
        columns = np.concatenate([column[is_floor], column[is_first_roof], plain])
        bounds = np.concatenate(
            [
                np.stack([piece, above], axis=1)[is_floor],
                np.stack([np.full_like(piece, SIDE), piece], axis=1)[is_first_roof],
                np.full((len(plain), 2), SIDE),
            ]
        )
        order = np.argsort(columns, kind="stable")
        return Trapezoids(home[columns[order]], x[columns[order, None] + np.arange(2)], bounds[order])

    def rule(self, some: slice, across: int, up: int) -> Rule:
        """Under a curve the points follow its own parameter, since its height is not smooth in x where it is steep."""
        home, span, bounds = self.trapezoids.home[some], self.trapezoids.span[some], self.trapezoids.bounds[some]
        places, weights = gauss(across)
        x, dx = span[:, :1] + np.diff(span) * places, np.diff(span) * weights
        slopes = np.abs(self.pieces.chords[:, 1]) / (np.abs(self.pieces.chords[:, 0]) + self.region.hair)
        steepness = np.append(slopes * self.pieces.curved, 0)[bounds]
        if (curved := steepness.any(axis=1)).any():
            guide = self.pieces[bounds[curved, steepness[curved].argmax(axis=1)]]
            limits = guide.parameter(0, span[curved])
            t = limits[:, :1] + np.diff(limits) * places
            x[curved], dx[curved] = guide.at(t)[..., 0], guide.velocity(t)[..., 0] * np.diff(limits) * weights
        sides = self.sides(1, home)
        heights = np.repeat(sides[:, :, None], across, axis=2)
        which, side = np.nonzero(bounds != SIDE)
        heights[which, side] = np.clip(self.pieces[bounds[which, side]].height(x[which]), *sides[which].T[:, :, None])
        rise, (places, weights) = (heights[:, 1] - heights[:, 0])[..., None], gauss(up)
        return Rule(x, heights[:, 0, :, None] + rise * places, dx[..., None] * rise * weights)
