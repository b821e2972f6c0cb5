"""What the solver asks of a method."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from ..parallel.layout import Volume
from ..problem.data import Data
from ..problem.grid import Array
from .boundary import Known
from .discretisation import Discretisation
from .krylov import Krylov, Outcome


class Method(Protocol):
    name: str
    krylov: Krylov
    """The outermost iteration."""

    def solve(
        self, load: Volume, known: Known, fields: Sequence[str], guess: Data | None
    ) -> tuple[dict[str, Volume], Outcome]:
        """From the transform of f to those of the fields; u takes the place of f. Collective.

        The first of the discretisation's levels carries Q on its clamped faces, and `guess` approximates that field.
        Other boundary values are left to the caller.
        """

    def close(self) -> None: ...


def on_clamped_faces(discretisation: Discretisation, data: Data) -> Array:
    """This rank's entries of the vector like Q that has these values. Collective."""
    clamped = discretisation.clamped
    return clamped.from_faces({face: discretisation.faces.transformed(data, face) for face in clamped.faces})
