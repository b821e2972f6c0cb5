"""What the discretisation asks of a method."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from ...data.functions import Data
from ...krylov.iteration import Krylov, Outcome
from ...parallel.layout import Volume
from ..space.boundary import BoundaryTerms


class Start(NamedTuple):
    """`guess` approximates the first of the space's unknowns, and `tolerance` takes the place of the usual one."""

    guess: Data | None = None
    tolerance: float | None = None
    near: bool = False
    """Whether the guess is about as near to the answer as that is to the truth, so that a few steps will do."""
    slack: float = 0.0
    """After a near guess, an error in u that is small enough whatever the residual, unless v is wanted too."""


class Method(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def preconditioner(self) -> str: ...

    @property
    def krylov(self) -> Krylov:
        """The outermost iteration."""

    def solve(
        self, load: Volume, known: BoundaryTerms, fields: Sequence[str], start: Start
    ) -> tuple[dict[str, Volume], Outcome]:
        """From the transform of f to those of the fields; u takes the place of f. Collective.

        The first of the space's unknowns carries Q on its clamped faces. Other boundary values are left to the caller.
        """

    def close(self) -> None: ...
