"""Changing the preconditioner when an iteration stalls.

A discretisation lists its candidates, from the cheapest to the most robust, and says how to set one up. Only one is
set up at a time. When it stalls it is closed, and the next takes over for this solve and for all later ones.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

from .iteration import Krylov, Outcome, Patience, Stalled, announce_steps


class Candidate(NamedTuple):
    """The name of a preconditioner, and when to give it up. With no patience it runs to the KSP's limit."""

    preconditioner: str
    patience: Patience | None = None


class Preconditioned(Protocol):
    """A solver that has been set up with one of the candidates."""

    @property
    def krylov(self) -> Krylov:
        """The outermost iteration."""

    def close(self) -> None: ...


Solver = TypeVar("Solver", bound=Preconditioned)
Result = TypeVar("Result")


class Fallback(Generic[Solver]):
    """The candidates that are left, and the solver of the first. Creating one and every method are collective.

    `set_up` makes the solver for the name of a preconditioner. Its steps are announced to `progress`.
    """

    def __init__(
        self, candidates: Sequence[Candidate], set_up: Callable[[str], Solver], progress: Callable[[str], None]
    ) -> None:
        self._candidates = list(candidates)
        self._set_up = set_up
        self._progress = progress
        self._open()

    def _open(self) -> None:
        candidate = self._candidates[0]
        self.current: Solver = self._set_up(candidate.preconditioner)
        self._is_open = True
        self.current.krylov.patience = candidate.patience
        announce_steps(self.current.krylov.ksp, self._progress)

    @property
    def preconditioner(self) -> str:
        """The name of the candidate that is in use."""
        return self._candidates[0].preconditioner

    @property
    def has_next(self) -> bool:
        """Whether another candidate would take over if this one stalled."""
        return len(self._candidates) > 1

    def run(
        self, solve: Callable[[Solver], tuple[Result, Outcome]], restore: Callable[[], None] | None = None
    ) -> tuple[Result, Outcome]:
        """Call `solve` with one candidate after another, until one does not raise `Stalled`.

        Before each further try, `restore` puts back any input that `solve` has overwritten. If the last candidate
        stalls too, its error is raised. The iterations of the outcome, or of that error, count all tries.
        """
        if not self._is_open:  # an earlier run failed to set its next candidate up
            self._open()
        spent = 0
        while True:
            try:
                result, outcome = solve(self.current)
            except Stalled as error:
                spent += error.iterations or 0
                if not self.has_next:
                    error.iterations = spent
                    raise
            else:
                return result, Outcome(spent + outcome.iterations, outcome.residual)
            # Out here the error is gone, and with it the work arrays that its traceback held.
            self.close()
            del self._candidates[0]
            self._open()
            if restore is not None:
                restore()

    def close(self) -> None:
        """Close the solver that is in use."""
        if self._is_open:
            self._is_open = False
            self.current.close()
