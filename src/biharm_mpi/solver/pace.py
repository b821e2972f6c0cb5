"""The progress of a run in time, with an estimate of the time on the clock that it still needs."""

from __future__ import annotations

import math
from typing import NamedTuple

FIRST_ESTIMATE_SECONDS = 2.0  # before that, the short first steps and the compiling would set the pace
UNITS = (("days", 86400), ("h", 3600), ("min", 60))
LEAST_COUNT_OF_UNIT = 2  # "90 min" says more than "2 h"


class _Mark(NamedTuple):
    seconds: float
    covered: float
    """The part of the problem's time that the run had covered by then."""


class Pace:
    """Follows a run from `start` to `end`. Nothing here is collective.

    Steps often grow by orders of magnitude, as when a pattern coarsens, and the present speed then says little. So the
    time covered is taken to grow as a power of the seconds spent, fitted to the last half or more of those seconds.
    """

    def __init__(self, start: float, end: float) -> None:
        self._start = start
        self._end = end
        self._older = self._newer = _Mark(0.0, 0.0)

    def describe(self, seconds: float, time: float, steps: int, step_size: float) -> str:
        """Return the words for a run that has reached `time` after so many seconds."""
        words = f"t = {min(time, self._end):.6g} of {self._end:g}, step {steps} of size {step_size:.2g}"
        remaining = self.remaining_seconds(seconds, time)
        if remaining is None:
            return words
        return f"{words}, about {_duration(remaining)} left"

    def remaining_seconds(self, seconds: float, time: float) -> float | None:
        """Note that the run has reached `time`, and return the estimate, or None if it is too early for one."""
        now = _Mark(seconds, time - self._start)
        if now.seconds >= 2 * self._newer.seconds:
            self._older = self._newer
            self._newer = now
        then = self._older
        if now.seconds < FIRST_ESTIMATE_SECONDS or not 0 < then.covered < now.covered:
            return None
        whole = max(self._end - self._start, now.covered)
        power = math.log(now.covered / then.covered) / math.log(now.seconds / then.seconds)
        if power > 1:
            return now.seconds * ((whole / now.covered) ** (1 / power) - 1)
        # A run that has slowed down is taken to keep its present speed.
        speed = (now.covered - then.covered) / (now.seconds - then.seconds)
        return (whole - now.covered) / speed


def _duration(seconds: float) -> str:
    for unit, length in UNITS:
        if seconds >= LEAST_COUNT_OF_UNIT * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{math.ceil(seconds)} s"
