"""Plates with computed in-plane forces, and nonlinear plates, behind the interface of a discretisation."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np

from ...data.functions import Data
from ...data.grid import Array, Grid
from ...discretisation import Answer, Guess, Network, Plan, Settings
from ...errors import AccuracyWarning
from ...problem.statement import Statement, Tensor
from ..contact import footings_of, measure_contact, refuse_tipping
from ..discretisation import Splines, planned_lines
from ..equilibrium import Equilibrium
from ..forms import combined
from ..system import SplineSystem
from .loading import Loaded, Loading
from .plane_stress import membrane_bytes
from .response import Response
from .stretching import Coupling, Stretching
from .system import MembraneSystem

# Von Kármán's equations leave out terms of the order of the slope's square, which is then about a tenth.
STEEP_SLOPE = 0.3
# The width of the contact matters if the foundation takes more than this share of the load.
NOTABLE_FOUNDATION = 0.1


def _has_membrane(statement: Statement) -> bool:
    return statement.plate is not None and statement.plate.in_plane is not None


def _force_fields(forces: Tensor, ndim: int) -> dict[str, Data]:
    if ndim == 1:
        return {"force_x": forces.xx}
    return {"force_x": forces.xx, "force_y": forces.yy, "force_xy": forces.xy}


class InPlaneSplines(Splines):
    """The splines for a plate whose in-plane forces may be computed. The deflection does not change those forces."""

    @staticmethod
    def new_system(statement: Statement, grid: Grid, settings: Settings, cleanup: ExitStack) -> SplineSystem:
        kind = MembraneSystem if _has_membrane(statement) else SplineSystem
        return kind(statement, grid, settings, cleanup)

    def solve(self, f: Data, fields: Sequence[str], guess: Guess | None) -> Answer:
        answer = super().solve(f, fields, guess)
        system = self._system
        if isinstance(system, MembraneSystem):
            answer.fields |= _force_fields(system.tension, system.space.ndim)
        return answer

    @staticmethod
    def warnings_of(system: SplineSystem) -> list[AccuracyWarning]:
        return system.warnings if isinstance(system, MembraneSystem) else []

    @staticmethod
    def memory(statement: Statement, grid: Grid, settings: Settings) -> int:
        in_plane = _membrane_bytes(statement, grid, settings, settings.comm.size)
        return Splines.memory(statement, grid, settings) + in_plane

    @classmethod
    def plan(
        cls,
        statement: Statement,
        grid: Grid,
        settings: Settings,
        processes: tuple[int, ...],
        fields: int,
        network: Network,
    ) -> Plan:
        """Predict a solve as the plain splines do, and add the memory of the membrane."""
        plan = super().plan(statement, grid, settings, processes, fields, network)
        return plan._replace(bytes=plan.bytes + _membrane_bytes(statement, grid, settings, int(np.prod(processes))))


def _membrane_bytes(statement: Statement, grid: Grid, settings: Settings, ranks: int) -> int:
    if not _has_membrane(statement):
        return 0
    return membrane_bytes(statement, planned_lines(statement, grid, settings), ranks)


class NonlinearSplines(InPlaneSplines):
    """The splines for a plate that lifts off its foundation, or deflects so far that it stretches.

    Each load starts from the unloaded plate, so the answer does not depend on earlier ones.
    """

    _loaded: Loaded
    """The last load's result."""

    def _prepare(self) -> None:
        system = self._system
        plate = system.statement.plate
        assert plate is not None
        coupling = None
        if isinstance(system, MembraneSystem) and plate.large_deflection:
            coupling = Coupling(system, system.membrane)
        self._response = Response(system, plate.lift_off, coupling)
        self._footings = footings_of(system) if plate.lift_off else []
        self._raises_tension = False
        """Whether the tension buckles the flat plate, so that it has to rise together with the load."""
        if coupling is None:
            system.prepare()
        else:
            system.solver.set_operator(system.operator())
            self._raises_tension = self._response.instability() is not None

    def _equilibrium(self, load: Array, given: Array | None) -> Equilibrium:
        refuse_tipping(self._system, self._footings, load)
        self._loaded = Loading(self._response, self._settings, load, given, self._raises_tension).run()
        return self._loaded.state

    def solve(self, f: Data, fields: Sequence[str], guess: Guess | None) -> Answer:
        """Return the plate under its whole load, with its contact and the in-plane forces of its stretching."""
        answer = super().solve(f, fields, guess)
        loaded = self._loaded
        answer.report["newton_steps"] = loaded.newton_steps
        answer.warnings += loaded.warnings
        with self._settings.watch.phase("check"):
            if self._response.lifts_off:
                self._add_contact(answer, loaded.state)
            if self._response.coupling is not None:
                answer.report["load_steps"] = loaded.load_steps
                self._add_stretching(answer, Stretching(self._response.coupling, loaded.state.u))
        return answer

    def _add_contact(self, answer: Answer, state: Equilibrium) -> None:
        contact = measure_contact(self._system, state.u)
        answer.report["contact_share"] = contact.share
        is_notable = state.foundation_force > NOTABLE_FOUNDATION * abs(answer.report["total_load"])
        if is_notable and contact.share > 0 and not contact.fills_a_cell:
            message = (
                f"the grid does not resolve the contact with the foundation: it covers {contact.share:.2%} of the "
                "plate, and no whole cell"
            )
            answer.warnings.append(AccuracyWarning(message, kind="unresolved"))

    def _add_stretching(self, answer: Answer, stretching: Stretching) -> None:
        system = self._system
        assert isinstance(system, MembraneSystem)
        displacement = stretching.displacement
        if system.displacement is not None:
            displacement = displacement.plus(system.displacement, 1.0)
        forces = system.membrane.force_data(displacement, answer.fields["u"])
        answer.fields |= _force_fields(forces, system.space.ndim)

        steepest = system.quadrature.extremes(
            combined(lambda *parts: np.linalg.norm(parts, axis=0), *stretching.slopes)
        )
        if steepest.most > STEEP_SLOPE:
            message = (
                f"the plate's slope reaches {steepest.most:.2g}. Von Kármán's equations hold for moderate slopes, "
                "and leave out terms of the order of its square"
            )
            answer.warnings.append(AccuracyWarning(message, kind="large-rotation"))
