"""The times at which data have a short pulse or a jump, which a long step could pass over unseen.

Only the parts of a formula that hold the time alone are searched. A function without a formula is not.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import sympy

from .evaluate import subexpressions
from .grid import Array
from .laws import SYMBOLS, Law, SymbolicLaw

SAMPLES = 2**18  # of a run; they cost a few milliseconds for each part
MOST_TIMES = 2000  # A part with more is a fast wave, which may act for only a moment of the run.
SUDDEN_SHARE = 0.1  # of a part's range: the least height of a pulse, or of a jump from one sample to the next


def sudden_times(laws: Iterable[Law], end: float, longest_step: float) -> list[float]:
    """Return in order a time in each pulse that is shorter than `longest_step`, and one just after each jump."""
    formulas = [law.expression for law in laws if isinstance(law, SymbolicLaw)]
    parts = {part for formula in formulas for part in _parts_in_time(formula)}
    times = np.linspace(0, end, SAMPLES + 1)
    reach = max(1, round(SAMPLES * longest_step / end / 2))
    found: set[float] = set()
    for part in parts:
        values = np.empty_like(times)
        SymbolicLaw(part, "a part of the data").fill({"t": times}, values)
        values[~np.isfinite(values)] = 0
        sudden = np.union1d(_peaks(values, reach), _after_jumps(values))
        if len(sudden) <= MOST_TIMES:
            found.update(times[sudden].tolist())
    return sorted(found - {0.0, end})


def _parts_in_time(formula: sympy.Expr) -> list[sympy.Expr]:
    """Return the subexpressions that hold the time alone. Each is searched, since a trend could hide a low pulse."""
    only_time = {SYMBOLS["t"]}
    return [part for part, variables in subexpressions(formula).items() if variables == only_time]


def _peaks(values: Array, reach: int) -> np.ndarray:
    """Return the samples at which the values turn, and from which they fall back within `reach` samples either way."""
    slopes = np.sign(np.diff(values))
    moving = np.flatnonzero(slopes)
    turns = moving[1:][slopes[moving[1:]] != slopes[moving[:-1]]]
    over_earlier = values[turns] - values[np.maximum(turns - reach, 0)]
    over_later = values[turns] - values[np.minimum(turns + reach, SAMPLES)]
    is_short = np.minimum(np.abs(over_earlier), np.abs(over_later)) > SUDDEN_SHARE * np.ptp(values)
    return turns[is_short]


def _after_jumps(values: Array) -> np.ndarray:
    return np.flatnonzero(np.abs(np.diff(values)) > SUDDEN_SHARE * np.ptp(values)) + 1
