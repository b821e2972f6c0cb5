"""L and M at the nodes, for the methods that assemble them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np


def stencils(spacing: Sequence[float]) -> dict[tuple[int, ...], tuple[float, float]]:
    """The entries of L and of M at each offset from the diagonal, which comes first."""
    offsets = itertools.product((0, -1, 1), repeat=len(spacing))
    return {offset: _entries(offset, spacing) for offset in offsets if np.count_nonzero(offset) <= 2}


def _entries(offset: tuple[int, ...], spacing: Sequence[float]) -> tuple[float, float]:
    def differences(*axes: int) -> float:
        factors = [(1 if step else -2) if axis in axes else int(step == 0) for axis, step in enumerate(offset)]
        return math.prod(factors)

    axes = range(len(offset))
    mixed = sum(differences(i, j) / 12 / spacing[j] ** 2 for i in axes for j in axes if i != j)
    laplacian = sum(differences(i) / spacing[i] ** 2 for i in axes) + mixed
    return laplacian, differences() + sum(differences(i) for i in axes) / 12
