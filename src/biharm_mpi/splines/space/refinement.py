"""Local refinement along one axis: cells are halved in some intervals, and widen gradually around them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...data.grid import Array, Grid
from ...shapes.arcs import runs

# Each knot is a line across the whole plate, so refinement trades accuracy in one place for unknowns everywhere.
LEAST_ROOM = 96  # knots that one kind of refinement may add along an axis, however coarse the grid
CELL_GROWTH = 0.5  # by which a cell may be wider, for each unit of distance from a refined interval

# These keep rounding from deciding. Both are relative to the width that is wanted.
OVERLAP_IGNORED = 1e-3  # an interval that reaches no further into a cell does not refine it
WIDTH_TOLERANCE = 1.01  # a cell is halved only if it is wider than this


class Refinement(NamedTuple):
    """An interval, and the width of cell that it needs."""

    low: float
    high: float
    cell_width: float

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2


def room_for_knots(grid: Grid, axis: int) -> int:
    """Return how many knots each kind of refinement may add."""
    return max(grid.intervals[axis] // 4, LEAST_ROOM)


def refined(breaks: Array, needs: Array, finest: float, room: int) -> Array:
    """Return the breaks with up to `room` more. Each row of `needs` has the three numbers of a `Refinement`.

    Needs for cells narrower than `finest` are dropped, and then the narrowest of the others until the rest fit.
    """
    intervals = needs[:, :2]
    widths = needs[:, 2]
    narrowest = max(finest, widths.min(initial=np.inf))
    while True:
        kept = widths >= narrowest
        if not kept.any():
            return breaks
        finer = _halved(breaks, intervals[kept], widths[kept], len(breaks) + room)
        if finer is not None:
            return finer
        narrowest *= 2


def _halved(breaks: Array, intervals: Array, widths: Array, most: int) -> Array | None:
    """Halve cells until each interval has cells of its width. Return None if that takes more than `most` breaks."""
    while len(breaks) <= most:
        middles = (breaks[1:] + breaks[:-1]) / 2
        allowed = _graded(_widths_in_intervals(breaks, intervals, widths), middles)
        is_wide = np.diff(breaks) > WIDTH_TOLERANCE * allowed
        if not is_wide.any():
            return breaks
        breaks = np.union1d(breaks, middles[is_wide])
    return None


def _widths_in_intervals(breaks: Array, intervals: Array, widths: Array) -> Array:
    """Return for each cell the least width of the intervals that meet it, or infinity if none does."""
    cells = len(breaks) - 1
    margin = OVERLAP_IGNORED * widths
    first = np.clip(np.searchsorted(breaks, intervals[:, 0] + margin) - 1, 0, cells - 1)
    last = np.clip(np.searchsorted(breaks, intervals[:, 1] - margin) - 1, 0, cells - 1)
    interval, cell = runs(first, last + 1)
    allowed = np.full(cells, np.inf)
    np.minimum.at(allowed, cell, widths[interval])
    return allowed


def _graded(widths: Array, middles: Array) -> Array:
    """Return for each cell i the least of widths[j] + CELL_GROWTH·|middles[i] − middles[j]|, by a sweep each way."""
    ramp = CELL_GROWTH * middles
    from_right = np.minimum.accumulate((widths + ramp)[::-1])[::-1] - ramp
    from_left = np.minimum.accumulate(widths - ramp) + ramp
    return np.asarray(np.minimum(from_right, from_left))
