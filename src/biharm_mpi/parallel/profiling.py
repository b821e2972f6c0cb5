"""Where the time goes: PETSc stages and events for -log_view, and wall-clock phases for the report."""

from __future__ import annotations

import copy
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from mpi4py import MPI
from petsc4py import PETSc

PHASES = ("setup", "sample", "solve", "check", "write")
TRAFFIC = ("transpose_bytes", "transpose_messages", "face_bytes", "face_messages")

traffic: Counter[str] = Counter()
"""The bytes and the messages that this rank has addressed to others, in transposes and in face sums."""


def count_traffic(kind: str, values: list[int]) -> None:
    """Count one message for each of the sizes, which are in float64 values."""
    traffic[f"{kind}_bytes"] += 8 * int(sum(values))
    traffic[f"{kind}_messages"] += sum(1 for size in values if size)


_event = cache(PETSc.Log.Event)
_stage = cache(PETSc.Log.Stage)
# Registered at once, so that all ranks have the same list whatever each goes on to do.
for _name in (
    "Sample",
    "Transform",
    "Transpose",
    "SchurProduct",
    "CoupledProduct",
    "SplineProduct",
    "FaceSum",
    "Assembly",
    "Output",
):
    _event(f"Bh{_name}")
for _name in PHASES:
    _stage(_name.capitalize())


@contextmanager
def event(name: str) -> Iterator[None]:
    _event(f"Bh{name}").begin()
    try:
        yield
    finally:
        _event(f"Bh{name}").end()


class Stopwatch:
    """Seconds by phase, and the traffic since it was started."""

    def __init__(self, comm: MPI.Comm) -> None:
        self.comm = comm
        self.seconds = dict.fromkeys(PHASES, 0.0)
        self._earlier = traffic.copy()

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Collective. Ranks start together, so that no phase is charged for waiting on the one before."""
        self.comm.Barrier()
        start = time.perf_counter()
        _stage(name.capitalize()).push()
        try:
            yield
        finally:
            _stage(name.capitalize()).pop()
            self.seconds[name] += time.perf_counter() - start

    def lap(self) -> Stopwatch:
        """Hand over what has been measured so far, and start again."""
        measured = copy.copy(self)
        self.seconds, self._earlier = dict.fromkeys(PHASES, 0.0), traffic.copy()
        return measured

    def busiest(self) -> dict[str, int]:
        """The most that any rank has sent. Collective."""
        every = self.comm.allgather(traffic - self._earlier)
        return {key: max(sent[key] for sent in every) for key in TRAFFIC}

    def slowest(self) -> dict[str, float]:
        """Collective."""
        every = self.comm.allgather(self.seconds)
        phases = {name: max(seconds[name] for seconds in every) for name in self.seconds}
        return phases | {"total": sum(phases.values())}
