"""Peaks of a function that is known on a lattice, and the climb from each to the true peak between its points.

A peak has a *sign*: it is a maximum of sign·function, and that product is its *height*. Through a peak and its
neighbours goes a parabola along each axis. How far those rise above it is its *gain*, which tells whether a closer
look may pay.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..data.grid import Array, Block, Indices, spread

SIGNS = (-1, 1)
GAIN_SAFETY = 4  # a kink halfway between two points rises four times as far as their parabola
MOST_PEAKS = 8  # of each sign that are climbed; mirror images count once

# Each round of a climb samples a window around the peak, and the next window reaches a step and a half to each side.
WINDOW_STEPS = {1: 24, 2: 12, 3: 6}  # to each side, by the number of axes; a round costs little more than one point
NEXT_REACH = 1.5
MOST_ROUNDS = 12  # only a peak on a jump, or one that follows a long ridge, needs so many

Evaluate = Callable[[Array], Array]
"""Gives a function at places whose last index is the axis, with NaN where it has no value. Collective."""


class Peaks(NamedTuple):
    """Some peaks. The first index of each field is the peak."""

    signs: Array
    heights: Array
    gains: Array
    places: Array
    reaches: Array
    """How far from its place the true peak may lie, along each axis."""

    @property
    def ceilings(self) -> Array:
        """The heights that the peaks may reach."""
        return self.heights + GAIN_SAFETY * self.gains

    def are_settled(self, margin: float) -> np.ndarray:
        return GAIN_SAFETY * self.gains <= margin

    def highest(self, sign: int) -> float:
        return float(self.heights[self.signs == sign].max(initial=-np.inf))

    def only(self, some: np.ndarray) -> Peaks:
        return Peaks(*(values[some] for values in self))


def joined(groups: Sequence[Peaks], ndim: int) -> Peaks:
    """Return the peaks of all groups, of which there may be none."""
    nothing = Peaks(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros((0, ndim)), np.zeros((0, ndim)))
    return Peaks(*map(np.concatenate, zip(nothing, *groups, strict=True)))


def lattice_peaks(values: Array, lines: Sequence[Array], part: Block, sign: int, margin: float) -> Peaks:
    """Return the peaks in a part of the values on the tensor product of `lines`.

    Values within `margin` count as equal, and of a run of equal ones only the first is a peak.
    """
    # One pass along the last axis leaves few points, which are then compared with all their neighbours.
    rises = sign * np.diff(values[part])
    is_peak = ~np.isnan(values[part])
    is_peak[..., 1:] &= ~(rises <= margin)
    is_peak[..., :-1] &= ~(rises > margin)
    in_part = np.unravel_index(np.flatnonzero(is_peak), is_peak.shape)
    index = [within + span.start for within, span in zip(in_part, part, strict=True)]
    heights = sign * values[tuple(index)]

    is_peak = np.ones(len(heights), bool)
    gains = np.zeros(len(heights))
    for axis in range(values.ndim):
        around = sign * _neighbours(values, index, axis)
        is_peak &= ~(around[1] >= heights - margin) & ~(around[3] > heights + margin)
        gains += _gains(around)

    places = np.stack([line[i] for line, i in zip(lines, index, strict=True)], axis=1)
    reaches = np.stack([_wider_gap(line, i) for line, i in zip(lines, index, strict=True)], axis=1)
    return Peaks(np.full(len(heights), sign), heights, gains, places, reaches).only(is_peak)


def _neighbours(values: Array, index: Sequence[Indices], axis: int) -> Array:
    """Return five rows, with the values from two before each index to two after it, and NaN beyond the array."""
    along = index[axis] + np.arange(-2, 3)[:, None]
    inside = np.clip(along, 0, values.shape[axis] - 1)
    shifted = (*index[:axis], inside, *index[axis + 1 :])
    return np.where(along == inside, values[shifted], np.nan)


def _gains(around: Array) -> Array:
    """Return the gains along one axis, from `_neighbours`. Beside a missing value the parabola is one-sided."""
    centre = around[2]
    slope = (around[3] - around[1]) / 2
    curvature = around[3] - 2 * centre + around[1]
    for near, far in ((around[3], around[4]), (around[1], around[0])):
        is_missing = np.isnan(curvature)
        slope = np.where(is_missing, 2 * near - 1.5 * centre - far / 2, slope)
        curvature = np.where(is_missing, far - 2 * near + centre, curvature)
    has_summit = np.abs(slope) < -curvature
    return np.where(has_summit, slope / np.where(has_summit, -2 * curvature, 1) * slope, 0)


def _wider_gap(line: Array, index: Indices) -> Array:
    before = line[index] - line[np.maximum(index - 1, 0)]
    after = line[np.minimum(index + 1, len(line) - 1)] - line[index]
    return np.asarray(np.maximum(before, after))


def promising(peaks: Peaks, margin: float) -> Peaks:
    """Return the few peaks that may turn out to be the highest of their sign. Of equal ones, the first is kept."""
    peaks = peaks.only(np.lexsort(peaks.places.T[::-1]))
    ceilings = peaks.ceilings
    chosen = []
    for sign in SIGNS:
        is_left = (peaks.signs == sign) & (ceilings >= peaks.highest(sign) - margin)
        ranking = peaks.heights  # the highest is always kept, and then those that may rise furthest
        for _ in range(MOST_PEAKS):
            if not is_left.any():
                break
            is_next = is_left & (ranking >= ranking[is_left].max() - margin)
            first = np.argmax(is_next)
            chosen.append(first)
            is_left &= np.abs(ceilings - ceilings[first]) > margin
            ranking = ceilings
    return peaks.only(np.array(chosen, np.intp))


def climbed(
    peaks: Peaks, evaluate: Evaluate, bounds: Sequence[tuple[float, float]], margin: float, rivals: Peaks
) -> Peaks:
    """Move the peaks uphill within `bounds`, until none could gain `margin` more. Collective.

    All ranks must pass the same peaks. Those that cannot catch up with each other, or with `rivals`, are dropped.
    """
    settled = joined([], len(bounds))
    for _ in range(MOST_ROUNDS):
        for sign in SIGNS:
            to_beat = max(rivals.highest(sign), settled.highest(sign)) - margin
            peaks = peaks.only((peaks.signs != sign) | (peaks.ceilings >= to_beat))
        if not len(peaks.heights):
            break
        peaks = promising(_best_in_windows(peaks, evaluate, bounds, margin), margin)
        has_settled = peaks.are_settled(margin)
        settled = joined([settled, peaks.only(has_settled)], len(bounds))
        peaks = peaks.only(~has_settled)
    return joined([settled, peaks], len(bounds))


def _best_in_windows(peaks: Peaks, evaluate: Evaluate, bounds: Sequence[tuple[float, float]], margin: float) -> Peaks:
    """Make one round of the climb. Collective."""
    count, ndim = peaks.places.shape
    most_steps = WINDOW_STEPS[ndim]
    steps = np.arange(-most_steps, most_steps + 1)
    offsets = np.stack(np.meshgrid(*[steps] * ndim, indexing="ij"), axis=-1)
    each_window = (slice(None), *[None] * ndim)
    step_sizes = peaks.reaches[each_window] / most_steps
    wanted = peaks.places[each_window] + offsets * step_sizes
    places = np.clip(wanted, *np.transpose(bounds))
    heights = evaluate(places) * spread(peaks.signs, 0, ndim + 1)
    # The first point beyond a bound stands for the bound itself, and the others would only repeat it.
    heights[(np.abs(wanted - places) > 0.99 * step_sizes).any(axis=-1)] = np.nan

    # Of the points that tie for the highest, the one nearest to the centre is taken.
    rows = heights.reshape(count, -1)
    is_highest = rows >= np.fmax.reduce(rows, axis=1, keepdims=True) - margin
    best = np.argmin(np.where(is_highest, (offsets**2).sum(axis=-1).ravel(), np.inf), axis=1)
    in_window = np.unravel_index(best, offsets.shape[:-1])
    index = (np.arange(count), *in_window)
    gains = np.sum([_gains(_neighbours(heights, index, axis + 1)) for axis in range(ndim)], axis=0)

    # A peak that has reached the rim of its window is still on its way, as along a ridge.
    is_on_rim = (np.abs(offsets[in_window]) == most_steps).any(axis=1)
    gains = np.where(is_on_rim, np.maximum(gains, heights[index] - peaks.heights), gains)
    reaches = np.where(is_on_rim[:, None], peaks.reaches, NEXT_REACH * peaks.reaches / most_steps)
    return Peaks(peaks.signs, heights[index], gains, places[index], reaches).only(is_highest.any(axis=1))
