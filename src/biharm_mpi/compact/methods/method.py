"""What the discretisation asks of a method."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from ...data.functions import Data
from ...krylov.iteration import Krylov, Outcome
from ...parallel.volume import Volume
from ..space.boundary import BoundaryTerms


class Start(NamedTuple):
    """Where an iteration starts, and where it may stop."""

    guess: Data | None = None
    """An approximation to the first of the space's unknowns."""
    tolerance: float | None = None
    """It takes the place of the usual tolerance."""
    is_near: bool = False
    """Whether the guess is about as near to the answer as that is to the truth, so that a few steps will do."""
    allowed_error: float = 0.0
    """After a near guess, an error in u that is small enough whatever the residual, unless v is wanted too."""
    from_last: bool = False
    """Whether the fast method starts from the Q of its last solve, as it should in a sequence of small steps."""


class Method(Protocol):
    """A solver of the scheme's equations, from modes to modes."""

    @property
    def name(self) -> str: ...

    @property
    def preconditioner(self) -> str: ...

    @property
    def krylov(self) -> Krylov:
        """The outermost iteration."""

    def solve(
        self, load: Volume, boundary: BoundaryTerms, fields: Sequence[str], start: Start
    ) -> tuple[dict[str, Volume], Outcome]:
        """Return the transforms of the fields, from that of f. u takes the place of f. Collective.

        The first of the space's unknowns carries Q on its clamped faces. Other boundary values are left to the caller.
        """

    def close(self) -> None: ...
