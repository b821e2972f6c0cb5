"""The compact scheme behind the interface of a discretisation."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from typing import ClassVar

from petsc4py import PETSc

from ..checks.resolution import inner_layer_warnings, length_warnings, load_warnings, long_box_warnings
from ..checks.singularities import singularities
from ..checks.steps import jump_warnings, step_warnings
from ..data.functions import Data
from ..data.grid import Grid, Point
from ..discretisation import Answer, Guess, Mode, Network, Plan, Settings
from ..errors import AccuracyWarning
from ..parallel.field import Field
from ..parallel.memory import require_memory
from ..parallel.partition import process_grid
from ..problem.statement import Statement
from .coarse import CoarseStart, coarse_grids
from .eigen import lowest_modes
from .extremes import NodalExtremes
from .methods.method import Start
from .prediction import plan_solve
from .reactions import Balance
from .softening import Softening
from .space.cost import Cost
from .system import System

LEAST_RECHECKED_BYTES = 2**28  # of a solve, from which the room for further fields is checked before each one


class CompactScheme:
    """See `Discretisation`."""

    order: ClassVar[int | None] = 4

    def __init__(self, statement: Statement, grid: Grid, settings: Settings) -> None:
        self._statement = statement
        self._settings = settings
        with ExitStack() as cleanup:
            self._system = System(statement, grid, settings, cleanup)
            self.sample = self._system.space.sample
            self._warnings = length_warnings(grid, *self._system.coefficients.extremes)
            self._warnings += long_box_warnings(statement, grid)
            self._step_warnings: list[AccuracyWarning] = []
            if not settings.is_auxiliary:
                with settings.watch.phase("sample"):
                    self._step_warnings = step_warnings(statement, self.sample)
            self._balance: Balance | None = None
            if statement.plate is not None and not settings.is_auxiliary:
                self._balance = Balance(statement, self.sample)
            self._extremes = NodalExtremes(self.sample)
            self._coarse = self._coarse_start(cleanup)
            self._softening_to_check: Softening | None = None
            if not self._system.definite:
                self._check_stability()
            self._cleanup = cleanup.pop_all()

    def _coarse_start(self, cleanup: ExitStack) -> CoarseStart | None:
        grids = coarse_grids(self._system, self._settings.options)
        if self._step_warnings or not grids:
            return None
        with self._settings.watch.phase("solve"):
            return CoarseStart(self._statement, self._system, grids, self._settings, cleanup)

    def _check_stability(self) -> None:
        """Look for a resonance, now or with each solution, and see whether a plate has buckled."""
        system = self._system
        softening = Softening(system.space, system.coefficients, system.method)
        with self._settings.watch.phase("setup"):
            if softening.has_many_waves:
                self._softening_to_check = softening
            else:
                self._warnings += softening.resonance()
            if self._statement.plate is not None:
                self._warnings += softening.buckling()

    @property
    def ksp(self) -> PETSc.KSP:
        return self._system.method.krylov.ksp

    def solve(self, f: Data, fields: Sequence[str], guess: Guess | None) -> Answer:
        """See `Discretisation.solve`."""
        system, settings = self._system, self._settings
        if len(fields) > 1 and system.cost.bytes > LEAST_RECHECKED_BYTES:
            require_memory(settings.comm, 8 * system.cost.block * len(fields))
        settings.progress("sampling")
        with settings.watch.phase("sample"):
            load, jump = system.load(f, fields)
            if self._balance is not None:
                own_pressure = self._balance.own_pressure(f, load.nodes)
        settings.progress("solving")
        with settings.watch.phase("solve"):
            solved, outcome = system.invert(load, fields, self._start(f, guess))
        with settings.watch.phase("check"):
            jumps = self._jump_warnings(jump)
            answer = system.answer(solved, outcome, self._resolution_warnings(f, solved["u"]) + jumps)
            if self._balance is not None:
                answer.report |= self._balance.report(f, own_pressure, solved["u"])
        answer.nodal_search = self._extremes
        answer.rough = bool(jumps)
        answer.singularities = singularities(self._statement, f)
        return answer

    def _start(self, f: Data, guess: Guess | None) -> Start:
        if guess is not None:
            return Start(guess(self._system.space.unknowns[0]))
        if self._coarse is not None:
            return self._coarse.start(f)
        return Start()

    def _resolution_warnings(self, f: Data, u: Field) -> list[AccuracyWarning]:
        space = self._system.space
        warnings = self._warnings + inner_layer_warnings(self.sample, u, *self._system.coefficients.extremes)
        if self._softening_to_check is not None:
            warnings += self._softening_to_check.resonance(u.values)
        return warnings + load_warnings(space.grid, space.clamped.faces, f)

    def _jump_warnings(self, jump_in_f: Point | None) -> list[AccuracyWarning]:
        jumps = dict(self._system.coefficients.jumps)
        if jump_in_f is not None:
            jumps["f"] = jump_in_f
        return jump_warnings(self._statement, jumps) + self._step_warnings

    def close(self) -> None:
        self._cleanup.close()

    @staticmethod
    def modes(statement: Statement, grid: Grid, settings: Settings, count: int, buckling: bool) -> list[Mode]:
        unit = _unit_of_eigenvalues(statement, buckling)
        return [Mode(value / unit, shape) for value, shape in lowest_modes(statement, grid, settings, count, buckling)]

    @staticmethod
    def resolve_defaults(statement: Statement, grid: Grid, settings: Settings) -> Settings:
        return settings

    @staticmethod
    def memory(statement: Statement, grid: Grid, settings: Settings) -> int:
        return Cost(statement, grid.shape, process_grid(grid.shape, settings.comm.size), settings.method).bytes

    @staticmethod
    def plan(
        statement: Statement, grid: Grid, settings: Settings, processes: tuple[int, ...], fields: int, network: Network
    ) -> Plan:
        return plan_solve(statement, grid, settings, processes, fields, network)


def _unit_of_eigenvalues(statement: Statement, buckling: bool) -> float:
    """Return the compression or the mass of a plate, which the scheme's eigenvalue problem takes as 1."""
    plate = statement.plate
    if plate is None:
        return 1.0
    if buckling:
        return plate.compression.uniform or 1.0
    if plate.mass is None:
        return 1.0
    return plate.mass.constant or 1.0
