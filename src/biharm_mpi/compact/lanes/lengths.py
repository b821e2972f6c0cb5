"""The lengths that the transforms in the lanes can take: those with no prime factor above 5."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

FEWEST_NODES_FOR_A_NOTE = 2**22
"""On a smaller grid, an awkward length costs less than a tenth of a second."""


def radices_of(length: int) -> list[int] | None:
    """Return the radices of the passes of a Fourier transform, or None if there are none. Those of 4 come last."""
    radices: list[int] = []
    for radix in (4, 5, 3, 2):
        while length % radix == 0:
            radices.insert(0, radix)
            length //= radix
    return radices if length == 1 else None


def is_fast_length(length: int) -> bool:
    return radices_of(length) is not None


def nearest_fast_length(length: int) -> int:
    """Return the nearest length that is fast, or the larger of two that are equally near."""
    candidates = (length + sign * distance for distance in itertools.count() for sign in (1, -1))
    return next(filter(is_fast_length, candidates))


def length_notes(intervals: Sequence[int]) -> list[str]:
    """Return a note that names the nearest fast grid, if this one is large and has an awkward length."""
    if len(intervals) == 1 or math.prod(intervals) < FEWEST_NODES_FOR_A_NOTE or all(map(is_fast_length, intervals)):
        return []
    fast = "x".join(str(nearest_fast_length(count)) for count in intervals)
    return [f"the transforms would be faster on {fast} intervals, since those counts have no prime factor above 5"]
