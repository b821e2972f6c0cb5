"""What the discretisation asks of a method."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from ...data.functions import Data
from ...krylov.iteration import Krylov, Outcome
from ...parallel.layout import Volume
from ..space.boundary import Known


class Method(Protocol):
    name: str
    krylov: Krylov
    """The outermost iteration."""

    def solve(
        self, load: Volume, known: Known, fields: Sequence[str], guess: Data | None
    ) -> tuple[dict[str, Volume], Outcome]:
        """From the transform of f to those of the fields; u takes the place of f. Collective.

        The first of the space's unknowns carries Q on its clamped faces, and `guess` approximates that field.
        Other boundary values are left to the caller.
        """

    def close(self) -> None: ...
