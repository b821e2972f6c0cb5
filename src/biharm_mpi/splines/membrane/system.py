"""The splines' equations for a plate whose in-plane forces are computed."""

from __future__ import annotations

from contextlib import ExitStack
from functools import cached_property

from ...data.grid import Grid
from ...discretisation import Settings
from ...errors import AccuracyWarning, InputError
from ...problem.statement import Statement, Tensor
from ..forms import Values
from ..system import SplineSystem
from .plane_stress import Displacement, Membrane

NO_LOADED_EDGE = (
    "with in_plane, it gives the tractions on the outer edges that are not fixed in the plane, and it has none on "
    'those. Give the loaded edges in_plane = "free"'
)


class MembraneSystem(SplineSystem):
    """A plate whose tension and compression act on its outer edges, and spread from there. Every call is collective."""

    def __init__(self, statement: Statement, grid: Grid, settings: Settings, cleanup: ExitStack) -> None:
        assert statement.plate is not None
        self._plate = statement.plate
        self._settings = settings
        self._cleanup = cleanup
        super().__init__(statement, grid, settings, cleanup)

    @cached_property
    def membrane(self) -> Membrane:
        assert self._plate.in_plane is not None
        return Membrane(self.statement, self._plate.in_plane, self.space, self._settings, self._cleanup)

    @cached_property
    def displacement(self) -> Displacement | None:
        """The displacement that the tension causes, or None if it causes none."""
        return self.membrane.under_tractions(self._plate.tension, "tension")

    @property
    def tension(self) -> Tensor:
        return self.membrane.force_data(self.displacement)

    def _prestress(self) -> list[Values]:
        if self.displacement is None:
            return [0.0, 0.0, 0.0]
        return self.membrane.force_values(self.displacement)

    def buckling_pattern(self) -> list[Values]:
        """The forces are linear in the tractions, so a compression spreads just as a tension does."""
        displacement = self.membrane.under_tractions(self._plate.compression, "compression")
        if displacement is None:
            raise InputError(f"the pattern of compression compresses nothing: {NO_LOADED_EDGE}")
        return self.membrane.force_values(displacement)

    @property
    def warnings(self) -> list[AccuracyWarning]:
        """A warning if the plate was given a tension that does nothing."""
        if self.displacement is not None or all(component.constant == 0 for component in self._plate.tension):
            return []
        return [AccuracyWarning(f"the tension has no effect: {NO_LOADED_EDGE}", kind="unused-tension")]
