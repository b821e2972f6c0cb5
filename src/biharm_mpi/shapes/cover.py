"""How a region lies on a tensor grid of cells. Nothing here is collective.

The boundary is split at the grid's lines. A cell that has a piece of it is *cut*. Vertical lines through the pieces'
ends divide such a cell into columns, and in each column the plate lies between two pieces, or between a piece and
the cell's side: a trapezoid, whose top and bottom may be curved.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..data.grid import Array, Indices
from ..data.stencil import gauss
from .arcs import Arcs, runs
from .region import Region

# These two lengths are multiples of `Region.rounding_length`, the length that rounding blurs.
NUDGE = 200
"""A point of the boundary is moved so far into the plate to find its cell, which is safely more than rounding."""
SHORTEST_PIECE = 1000
"""Shorter pieces are dropped. It is several times `NUDGE`, since the nudge could carry them into a wrong cell."""

AREA_GAUSS_POINTS = 3
"""The points across a trapezoid for its area. One would do under straight pieces; the others allow for a curve."""

CELL_SIDE = -1
"""In place of the index of a piece, this stands for the cell's own top or bottom."""


class Trapezoids(NamedTuple):
    """The parts of the cut cells that are plate, sorted by cell and then from left to right."""

    home: Indices
    """The place of each one's cell among the cut cells."""
    span: Array
    """The left and the right x."""
    bounds: Indices
    """The piece below and the piece above. Either may be `CELL_SIDE`."""


class Rule(NamedTuple):
    """Gauss points in some trapezoids. `x` is indexed (trapezoid, across), and the others (trapezoid, across, up)."""

    x: Array
    y: Array
    weights: Array

    @property
    def points(self) -> tuple[Array, Array]:
        """The x and the y of all points, as flat arrays."""
        return np.broadcast_to(self.x[..., None], self.y.shape).ravel(), self.y.ravel()


class _Verticals(NamedTuple):
    """The lines that divide the cut cells into columns, with the cells' own sides, sorted by cell and then by x.

    Column k lies between the lines k and k + 1, if those are in the same cell.
    """

    cell: Indices
    x: Array
    at_piece_ends: Indices
    """For each piece, the line through its left end and the line through its right end."""


class Cover:
    """A region on the cells between the lines `breaks` of each axis.

    Attributes
    ----------
    widths
        The widths of the cells along each axis.
    pieces
        The boundary, split at the grid's lines. A piece that lies on a line is in the cell on the plate's side.
    cut
        The indices i and j of the cut cells, in ascending order.
    home
        For each piece, the place of its cell among the cut cells.
    trapezoids
        The plate within the cut cells.
    whole
        For each cell, whether it is all plate and is not cut.
    live
        For each cell, whether it is whole or cut.
    share
        For each cell, the fraction of its area that is plate.
    """

    def __init__(self, region: Region, breaks: Sequence[Array]) -> None:
        self.region = region
        self.breaks = breaks
        self.widths = [np.diff(lines) for lines in breaks]

        self.pieces, cell_of_piece = self._pieces_in_cells()
        cut_cells, self.home = np.unique(cell_of_piece, return_inverse=True)
        self.cut = np.divmod(cut_cells, len(self.widths[1]))
        self.trapezoids = self._find_trapezoids()

        self.whole = region.encloses_all(*self._cell_centres())
        self.whole[self.cut] = False
        self.live = self.whole.copy()
        self.live[self.cut] = True
        self.share = self.whole.astype(np.float32)
        self.share[self.cut] = self._shares_of_cut_cells()

    def sides(self, axis: int, cells: Indices) -> Array:
        """Return the low and the high coordinate along an axis, as a row for each of these cut cells."""
        first_lines = self.cut[axis][cells, None]
        return self.breaks[axis][first_lines + np.arange(2)]

    def rule(self, some: slice, across: int, up: int) -> Rule:
        """Return a Gauss rule on some of the trapezoids, with `across` points along x and `up` points along y."""
        bounds = self.trapezoids.bounds[some]
        x, x_weights = self._rule_across(self.trapezoids.span[some], bounds, across)
        bottom, top = self._heights(self.trapezoids.home[some], bounds, x)
        places, weights = gauss(up)
        rise = (top - bottom)[..., None]
        return Rule(x, y=bottom[..., None] + rise * places, weights=x_weights[..., None] * rise * weights)

    def _rule_across(self, span: Array, bounds: Indices, count: int) -> tuple[Array, Array]:
        """Return points and weights along x, as a row for each trapezoid.

        Under a curve the points follow its own parameter, since its height is not smooth in x where it is steep. If
        both bounds are curved, the steeper one is followed.
        """
        places, weights = gauss(count)
        x = span[:, :1] + np.diff(span) * places
        x_weights = np.diff(span) * weights

        chords = np.abs(self.pieces.chords)
        slopes = chords[:, 1] / (chords[:, 0] + self.region.rounding_length)
        slopes[~self.pieces.curved] = 0
        steepness = np.append(slopes, 0)[bounds]  # the index CELL_SIDE picks the appended zero
        is_curved = steepness.any(axis=1)
        if is_curved.any():
            steeper_bound = steepness[is_curved].argmax(axis=1)
            curves = self.pieces[bounds[is_curved, steeper_bound]]
            limits = curves.parameter(0, span[is_curved])
            t = limits[:, :1] + np.diff(limits) * places
            x[is_curved] = curves.at(t)[..., 0]
            x_weights[is_curved] = curves.velocity(t)[..., 0] * np.diff(limits) * weights
        return x, x_weights

    def _heights(self, cells: Indices, bounds: Indices, x: Array) -> tuple[Array, Array]:
        """Return the y of the bottom and of the top of each trapezoid, at its row of `x`."""
        cell_sides = self.sides(1, cells)
        heights = np.repeat(cell_sides[:, :, None], x.shape[1], axis=2)
        trapezoid, side = np.nonzero(bounds != CELL_SIDE)
        on_pieces = self.pieces[bounds[trapezoid, side]].height(x[trapezoid])
        heights[trapezoid, side] = np.clip(on_pieces, cell_sides[trapezoid, :1], cell_sides[trapezoid, 1:])
        return heights[:, 0], heights[:, 1]

    def _pieces_in_cells(self) -> tuple[Arcs, Indices]:
        """Return the pieces of the boundary that lie on the grid, and the flat index of each one's cell."""
        region = self.region
        pieces = region.arcs.split(self.breaks, SHORTEST_PIECE * region.rounding_length)
        inner_points = pieces.at(pieces.middle) - NUDGE * region.rounding_length * pieces.normal(pieces.middle)
        x, y = inner_points[:, 0].T
        i = np.searchsorted(self.breaks[0], x) - 1
        j = np.searchsorted(self.breaks[1], y) - 1
        x_cells, y_cells = len(self.widths[0]), len(self.widths[1])
        on_grid = (i >= 0) & (i < x_cells) & (j >= 0) & (j < y_cells)
        return pieces[on_grid], i[on_grid] * y_cells + j[on_grid]

    def _cell_centres(self) -> list[Array]:
        """Return, for each axis, the coordinates that decide whether a cell which is not cut is plate."""
        region = self.region
        centres = [(lines[1:] + lines[:-1]) / 2 for lines in self.breaks]
        if region.in_box:
            # Beyond an infinite face the plate goes on, so the cells there are tested just inside the box.
            for axis, (low, high) in enumerate(region.bounds):
                centres[axis] = np.clip(centres[axis], low + region.rounding_length, high - region.rounding_length)
        return centres

    def _shares_of_cut_cells(self) -> Array:
        i, j = self.cut
        trapezoid_areas = self.rule(slice(None), across=AREA_GAUSS_POINTS, up=1).weights.sum(axis=(1, 2))
        areas = np.bincount(self.trapezoids.home, weights=trapezoid_areas, minlength=len(i))
        return np.minimum(areas / self.widths[0][i] / self.widths[1][j], 1)

    def _find_verticals(self) -> _Verticals:
        """Return the vertical lines through the ends of the pieces and along the sides of the cut cells."""
        cut_cells = np.arange(len(self.cut[0]))
        home_sides = self.sides(0, self.home)
        piece_ends = np.clip(np.sort(self.pieces.ends[:, :, 0]), home_sides[:, :1], home_sides[:, 1:])

        # There are two candidates for each piece, and then two for each cell. Those that coincide become one line.
        cell = np.repeat(np.append(self.home, cut_cells), 2)
        x = np.append(piece_ends, self.sides(0, cut_cells))
        order = np.lexsort((x, cell))
        cell, x = cell[order], x[order]
        starts_cell = np.diff(cell, prepend=-1) > 0
        is_new_line = starts_cell | (np.diff(x, prepend=0) > self.region.rounding_length)
        line_of_candidate = np.empty(len(x), np.intp)
        line_of_candidate[order] = np.cumsum(is_new_line) - 1
        at_piece_ends = line_of_candidate[: piece_ends.size].reshape(-1, 2)
        return _Verticals(cell[is_new_line], x[is_new_line], at_piece_ends)

    def _find_trapezoids(self) -> Trapezoids:
        """Divide the plate within the cut cells into trapezoids, which are of three kinds."""
        verticals = self._find_verticals()
        column_middles = (verticals.x[1:] + verticals.x[:-1]) / 2

        # Each passage of a piece through a column, sorted by column and then from the bottom up.
        piece, column = runs(verticals.at_piece_ends[:, 0], verticals.at_piece_ends[:, 1])
        heights = self.pieces[piece].height(column_middles[column, None])[:, 0]
        order = np.lexsort((heights, column))
        piece, column = piece[order], column[order]

        # A piece that runs to the right has the plate above it, up to the next piece or else the top of the cell.
        is_floor = self.pieces.chords[piece, 0] > 0
        has_piece_above = np.diff(column, append=-1) == 0
        next_above = np.where(has_piece_above, np.roll(piece, -1), CELL_SIDE)
        bounds_over_floors = np.stack([piece, next_above], axis=1)[is_floor]

        # If the lowest piece of a column runs to the left, the plate reaches from it down to the bottom of the cell.
        is_lowest = np.diff(column, prepend=-1) > 0
        is_lowest_roof = is_lowest & ~is_floor
        bounds_under_roofs = np.stack([np.full_like(piece, CELL_SIDE), piece], axis=1)[is_lowest_roof]

        # A column with no piece in it is all plate, or has none.
        all_columns = np.flatnonzero(np.diff(verticals.cell) == 0)
        uncrossed = np.setdiff1d(all_columns, column)
        middle_heights = self.sides(1, verticals.cell[uncrossed]).mean(axis=1)
        full_columns = uncrossed[self.region.encloses(np.stack([column_middles[uncrossed], middle_heights], axis=1))]
        bounds_of_full_columns = np.full((len(full_columns), 2), CELL_SIDE)

        columns = np.concatenate([column[is_floor], column[is_lowest_roof], full_columns])
        bounds = np.concatenate([bounds_over_floors, bounds_under_roofs, bounds_of_full_columns])
        order = np.argsort(columns, kind="stable")
        columns, bounds = columns[order], bounds[order]
        span = np.stack([verticals.x[columns], verticals.x[columns + 1]], axis=1)
        return Trapezoids(home=verticals.cell[columns], span=span, bounds=bounds)
