"""What the controller of a run in time asks of a semi-discrete equation. `compact/evolution` has these equations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from ..data.grid import Array, Grid
from ..discretisation import Answer, Settings
from ..krylov.stepping import Dynamics
from ..parallel.sampling import Sampler
from ..problem.statement import Statement


class Evolution(Dynamics, Protocol):
    """A problem in time, set up on a grid: a semi-discrete equation for a stepper. All but `memory` is collective."""

    sample: Sampler
    """Samples data on the nodes that this rank owns."""

    def __init__(self, statement: Statement, grid: Grid, settings: Settings) -> None: ...

    def start(self, time: float, u: Array) -> Array:
        """Return the state that has these values at this rank's nodes, or refuse them. A run calls it once, first."""

    def answer(self, time: float, x: Array, fields: Sequence[str]) -> Answer:
        """Return the named fields of a state, in arrays of their own."""

    def energy(self, time: float, x: Array) -> float | None:
        """Return the energy of a state, or None if the equation has none."""

    def smoothing_rate(self, wavenumber: float) -> float:
        """Return the rate at which the term of highest order damps a wave."""

    def close(self) -> None: ...

    @staticmethod
    def memory(statement: Statement, grid: Grid, settings: Settings) -> int:
        """Return the bytes that a run would claim on the busiest rank."""
