"""The search for the steps of an expression or a callable, along lines parallel to an axis.

It works on markers, which are functions that jump wherever the data do (data/jumps.py).
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ...data.functions import values_at
from ...data.grid import Array, Box, Indices
from ...data.jumps import Marker, find_jumps, noise_of

# The counts trade the time of the search against the size of what it can miss.
SEARCH_LINES = 24
SEARCH_INTERVALS = 256  # on each line
SEARCH_ROUNDS = 19  # each narrows a jump down by four, which leaves 1e-14 of the axis

# The offsets are irrational, so that no line and no end of an interval falls on a step at a round number.
LINE_OFFSET = 0.5**0.5
INTERVAL_OFFSET = 0.3**0.5
FACE_MARGIN = 1e-9  # of the axis: the search stays this far inside the box

SAME_PLACE = 1e-11  # of the axis: well above the precision of the search


class Crossings(NamedTuple):
    """The coordinates at which search lines cross something. Each place occurs once for every line that meets it."""

    steps: Array
    middles: Array
    """The middles of bands and spots, which are marked although the data do not jump there."""


def search_lines(box: Box, axis: int) -> Array:
    """Return the other coordinate of evenly spread lines that run along `axis`. A beam is its own one line."""
    if box.ndim == 1:
        return np.zeros(1)
    low, high = box.bounds[1 - axis]
    return low + (high - low) * (np.arange(SEARCH_LINES) + LINE_OFFSET) / SEARCH_LINES


def find_crossings(marker: Marker, step_marker: Marker, box: Box, axis: int, lines: Array) -> Crossings:
    """Find where `marker` jumps on lines along `axis`. Where `step_marker` jumps too, that is a step."""
    low, high = box.bounds[axis]
    per_line = SEARCH_INTERVALS + 1  # the offset splits one interval between the two ends
    fractions = (np.arange(per_line + 1) - INTERVAL_OFFSET) / SEARCH_INTERVALS
    fractions = np.clip(fractions, FACE_MARGIN, 1 - FACE_MARGIN)
    ends = np.tile(low + (high - low) * fractions, (len(lines), 1))

    def values(of: Marker, interval: Indices, along: Array) -> Array:
        if box.ndim == 1:
            return values_at(of.data, [along])
        across = lines[interval // per_line, None]
        return values_at(of.data, [along, across] if axis == 0 else [across, along])

    starts = ends[:, :-1].ravel()
    stops = ends[:, 1:].ravel()
    noise = noise_of(marker, box)
    jumps = find_jumps(partial(values, marker), starts, stops, marker.exact, noise, rounds=SEARCH_ROUNDS)
    sides = values(step_marker, jumps.line, np.stack([jumps.low, jumps.high], axis=1))
    is_step = sides[:, 0] != sides[:, 1]
    places = (jumps.low + jumps.high) / 2
    return Crossings(steps=places[is_step], middles=places[~is_step])


def grouped(places: Array, bounds: tuple[float, float]) -> list[Array]:
    """Sort places along an axis into groups that are the same up to the precision of the search."""
    if not len(places):
        return []
    places = np.sort(places)
    is_apart = np.diff(places) > SAME_PLACE * np.ptp(bounds)
    return np.split(places, np.flatnonzero(is_apart) + 1)
