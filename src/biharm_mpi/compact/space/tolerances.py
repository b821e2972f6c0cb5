"""Where the compact scheme's iterations stop. The aim is to leave a hundredth of the discretisation error.

A solution with one wave in the box has an error of about N⁻⁴/10, and about a tenth of the residual reaches u.
docs/method.md has these rules as a table.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...data.grid import Grid


class Rule(NamedTuple):
    """A relative tolerance of `factor`/N⁴, within bounds. Below `tightest`, rounding stops the residual falling."""

    factor: float
    tightest: float
    loosest: float

    def bounded(self, tolerance: float) -> float:
        return float(np.clip(tolerance, self.tightest, self.loosest))


SENSITIVE = Rule(0.001, 1e-14, 1e-12)
"""For a problem that magnifies the residual: one that is indefinite, triharmonic or of high contrast."""
VARIABLE = Rule(0.003, 1e-13, 1e-10)
"""For mild coefficients, where each step costs transforms."""
CONSTANT = Rule(0.01, 1e-13, 1.5e-10)
"""For constant coefficients, where steps are cheap."""

# With constant coefficients a few more steps serve a solution that is much smoother than usual. They are taken down to
# the tolerance of this table, which goes by the number of dimensions, but not below the tightest useful factor.
CHEAP_TOLERANCE = {1: 2e-12, 2: 2e-12, 3: 1.2e-11}
TIGHTEST_USEFUL_FACTOR = 0.0005

# Extrapolation lowers the error by about N/8, so it needs a tolerance that is so much tighter.
LEAST_GAIN = 6
MOST_GAIN = 100
MOST_RELAXATION = 4000  # of the tolerance on a coarser grid; a ratio of 8 gives about this

# A start from coarser grids measures the discretisation error, and so gives a tolerance of its own.
COARSE_START_NODES = 2**20
"""With variable coefficients, the number of nodes from which a coarse start pays."""
COARSE_START_NODES_IF_CONSTANT = {1: math.inf, 2: math.inf, 3: 2**25}
"""The same with constant coefficients, by the number of dimensions. In 2D the Schur complement is factored instead."""
SHARE_OF_ERROR = 1e-2
SHARE_OF_ERROR_IF_EXTRAPOLATING = SHARE_OF_ERROR / 300
TIGHTEST_AFTER_COARSE_START = 1e-13
LOOSEST_AFTER_COARSE_START = 1e-7


def default_tolerance(intervals: Sequence[int], variable: bool, sensitive: bool) -> float:
    """Return the relative tolerance for a grid, with `variable` coefficients or constant ones."""
    error = 1 / (max(intervals) if variable else min(intervals)) ** 4
    if sensitive:
        return SENSITIVE.bounded(SENSITIVE.factor * error)
    if variable:
        return VARIABLE.bounded(VARIABLE.factor * error)
    cheap = max(CHEAP_TOLERANCE[len(intervals)], TIGHTEST_USEFUL_FACTOR * error)
    return CONSTANT.bounded(min(cheap, CONSTANT.factor * error))


def tolerance_for_extrapolation(usual: float, grid: Grid, finest: Grid, sensitive: bool) -> float:
    """Return the tolerance on one of the grids of an extrapolation.

    The error falls by one more power of N. But what a grid r times coarser adds to the finest is divided by r⁴ − 1.
    """
    if sensitive:
        tolerance = max(usual / MOST_GAIN, SENSITIVE.tightest)
    else:
        gain = float(np.clip(min(finest.intervals) / 8, LEAST_GAIN, MOST_GAIN))
        tolerance = max(usual / gain, CONSTANT.tightest)
    ratio = finest.intervals[0] / grid.intervals[0]
    return tolerance * float(np.clip(ratio**4 - 1, 1, MOST_RELAXATION))
