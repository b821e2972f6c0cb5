"""The levels and the colours of filled contours."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps

from ..data.grid import Array

# The scale depends on how far the field's weaker sign reaches, as a share of the largest |value|. Both limits are
# matters of appearance. Above the first, a scale that is symmetric about zero wastes few of its colours. Below the
# second, the weaker sign may be mere error, and the field is drawn as if it had one sign.
BALANCED_SHARE = 0.5
NEGLIGIBLE_SHARE = 1e-3
# A field whose range is below this share of its size is constant up to rounding, and has no range to divide in steps.
CONSTANT_SHARE = 1e-12

STEPS = 24  # A scale has so many colours, or one more if it is symmetric.
WEAK_STEPS = 6  # So many of them go to a sign that is much the weaker.


@dataclass(frozen=True)
class Shading:
    """The levels of filled contours, with either a colour map or a colour for each step between them."""

    levels: Array
    colour_map: str | None = None
    colours: Array | None = None

    def fill(self, axes: Any, coordinates: Sequence[Array], values: Array, alpha: float | None = None) -> Any:
        """Draw filled contours of values that are indexed across and then up, and return Matplotlib's contour set."""
        colouring = {"cmap": self.colour_map, "colors": self.colours, "alpha": alpha}
        is_pale = alpha is not None and alpha < 1  # Pale bands that share a pixel would leave a dark line.
        return axes.contourf(*coordinates, values.T, levels=self.levels, antialiased=is_pale, **colouring)


def shading_for(planes: Sequence[Array], name: str) -> Shading:
    """Return one scale for these planes of a field: sequential if it has one sign, and else with white at zero."""
    values = np.concatenate([plane[np.isfinite(plane)] for plane in planes])
    if not values.any():
        return _symmetric(1.0)
    low, high = values.min(), values.max()
    size = max(-low, high)
    weaker_size = min(-low, high)  # This is negative if the field does not reach zero.
    is_constant = high - low < CONSTANT_SHARE * size
    if name.startswith("mode_") or weaker_size > BALANCED_SHARE * size or is_constant:
        return _symmetric(size)
    if weaker_size < NEGLIGIBLE_SHARE * size:
        return _sequential(low, high)
    return _asymmetric(low, high)


def _symmetric(size: float) -> Shading:
    """Return an odd number of steps, so that the middle one is white and holds zero."""
    widening = 1 + 1e-9  # The extremes must lie inside the outermost levels in spite of rounding.
    return Shading(np.linspace(-size, size, STEPS + 2) * widening, colour_map="RdBu_r")


def _sequential(low: float, high: float) -> Shading:
    """Return a scale that is brightest where |value| is largest."""
    colour_map = "viridis" if high >= -low else "viridis_r"
    return Shading(np.linspace(low, high, STEPS + 1), colour_map=colour_map)


def _asymmetric(low: float, high: float) -> Shading:
    """Give the weaker sign its own steps, in paler colours, so that a forebulge shows beside its basin."""
    # These are distances from the white middle of the colour map, whose ends lie 0.5 away.
    strong = _midpoints(STEPS - WEAK_STEPS) * 0.5
    weak = _midpoints(WEAK_STEPS) * 0.3
    if -low > high:
        negative, positive = strong, weak
    else:
        negative, positive = weak, strong
    negative_levels = np.linspace(low, 0, len(negative) + 1)
    positive_levels = np.linspace(0, high, len(positive) + 1)
    levels = np.concatenate([negative_levels[:-1], positive_levels])
    colours = colormaps["RdBu_r"](np.concatenate([0.5 - negative[::-1], 0.5 + positive]))
    return Shading(levels, colours=colours)


def _midpoints(count: int) -> Array:
    """Return the midpoints of so many equal parts of the unit interval."""
    return (np.arange(count) + 0.5) / count
