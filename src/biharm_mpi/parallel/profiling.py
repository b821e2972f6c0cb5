"""Where the time goes: PETSc stages and events for -log_view, and wall-clock phases for the report."""

from __future__ import annotations

import copy
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .collective import combined
from .memory import peak_bytes

PHASES = ("setup", "sample", "solve", "check", "write")
EVENTS = (
    "Sample",
    "Transform",
    "Transpose",
    "SchurProduct",
    "CoupledProduct",
    "SplineProduct",
    "FaceSum",
    "Assembly",
    "Output",
)
TRAFFIC = ("transpose_bytes", "transpose_messages", "face_bytes", "face_messages")
BYTES_PER_VALUE = 8

traffic: Counter[str] = Counter()
"""The bytes and the messages that this rank has addressed to others, in transposes and in face sums."""


def count_traffic(kind: str, values: int, messages: int) -> None:
    """Count so many values, sent in so many messages. `kind` is "transpose" or "face"."""
    traffic[f"{kind}_bytes"] += BYTES_PER_VALUE * values
    traffic[f"{kind}_messages"] += messages


@cache
def _petsc_event(name: str) -> PETSc.LogEvent:
    return PETSc.Log.Event(f"Bh{name}")


@cache
def _petsc_stage(phase: str) -> PETSc.LogStage:
    return PETSc.Log.Stage(phase.capitalize())


def _register_with_petsc() -> None:
    """Register all events and stages at once, so that all ranks have the same list whatever each goes on to do."""
    for name in EVENTS:
        _petsc_event(name)
    for phase in PHASES:
        _petsc_stage(phase)


_register_with_petsc()


def event(name: str) -> AbstractContextManager[object]:
    """Log the body as one of the `EVENTS`, which -log_view shows with the prefix Bh. It is not collective."""
    logged: AbstractContextManager[object] = _petsc_event(name)
    return logged


class Spent(NamedTuple):
    """What a run has used."""

    peak_memory_bytes: int
    """The sum over the ranks."""
    seconds: dict[str, float]
    """The most that any rank has spent in each phase, and the sum of those as "total"."""
    traffic: dict[str, int]
    """The most that any rank has sent, for each count in `TRAFFIC`."""


class Stopwatch:
    """The seconds that each phase has taken, and the traffic since the stopwatch was started."""

    def __init__(self, comm: MPI.Comm) -> None:
        self.comm = comm
        self.seconds = dict.fromkeys(PHASES, 0.0)
        self._traffic_at_start = traffic.copy()

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Time the body as one of the `PHASES`. It is not collective.

        The ranks need no barrier: they wait for the slowest in the collective calls near the end of each phase.
        """
        start = time.perf_counter()
        _petsc_stage(name).push()
        try:
            yield
        finally:
            _petsc_stage(name).pop()
            self.seconds[name] += time.perf_counter() - start

    def lap(self) -> Stopwatch:
        """Return a stopwatch with what has been measured so far, and start again."""
        measured = copy.copy(self)
        self.seconds = dict.fromkeys(PHASES, 0.0)
        self._traffic_at_start = traffic.copy()
        return measured

    def joined(self, laps: Sequence[Stopwatch]) -> Stopwatch:
        """Return a copy of this stopwatch that has the seconds of all these laps."""
        whole = copy.copy(self)
        whole.seconds = {name: sum(lap.seconds[name] for lap in laps) for name in self.seconds}
        return whole

    def spent(self) -> Spent:
        """Return what the ranks have used so far. Collective."""
        sent = [traffic[key] - self._traffic_at_start[key] for key in TRAFFIC]
        own = np.array([peak_bytes(), *self.seconds.values(), *sent])
        memory, *largest = combined(self.comm, own, _total_and_largest).tolist()
        phases = len(self.seconds)
        seconds = dict(zip(self.seconds, largest[:phases], strict=True))
        seconds["total"] = sum(seconds.values())
        most_sent = {key: int(count) for key, count in zip(TRAFFIC, largest[phases:], strict=True)}
        return Spent(int(memory), seconds, most_sent)


def _total_and_largest(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Add the first entries, and take the larger of each other pair."""
    return np.concatenate([one[:1] + other[:1], np.maximum(one[1:], other[1:])])
