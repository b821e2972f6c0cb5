"""The lengths that the transforms in the lanes can take: those with no prime factor above 5."""

from __future__ import annotations

import itertools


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
