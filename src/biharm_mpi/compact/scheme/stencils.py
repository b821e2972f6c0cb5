"""L and M at the nodes, for the methods that assemble them."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

Offset = tuple[int, ...]

SECOND_DIFFERENCE = {-1: 1, 0: -2, 1: 1}
IDENTITY = {-1: 0, 0: 1, 1: 0}


class Weights(NamedTuple):
    laplacian: float
    mass: float


def stencils(spacing: Sequence[float]) -> dict[Offset, Weights]:
    """Return the entries of L and of M at each offset from the diagonal, which comes first."""
    offsets = itertools.product((0, -1, 1), repeat=len(spacing))
    return {offset: _weights(offset, spacing) for offset in offsets if np.count_nonzero(offset) <= 2}


def _weights(offset: Offset, spacing: Sequence[float]) -> Weights:
    axes = range(len(offset))
    pure = sum(_differences(offset, i) / spacing[i] ** 2 for i in axes)
    mixed = sum(_differences(offset, i, j) / 12 / spacing[j] ** 2 for i, j in itertools.permutations(axes, 2))
    mass = _differences(offset) + sum(_differences(offset, i) for i in axes) / 12
    return Weights(pure + mixed, mass)


def _differences(offset: Offset, *axes: int) -> int:
    """Return the weight of a neighbour in the product of the undivided second differences along `axes`."""
    weight = 1
    for axis, step in enumerate(offset):
        weight *= SECOND_DIFFERENCE[step] if axis in axes else IDENTITY[step]
    return weight
