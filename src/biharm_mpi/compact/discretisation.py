"""The compact scheme behind the interface of a discretisation."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import ClassVar

from petsc4py import PETSc

from ..checks.resolution import inner_layer_warnings, length_warnings, load_warnings, long_box_warnings
from ..checks.singularities import singularities
from ..checks.steps import jump_warnings, step_warnings
from ..data.functions import Data
from ..data.grid import Grid
from ..discretisation import Answer, Guess, Mode, Network, Plan, Settings
from ..parallel.memory import require_memory
from ..parallel.partition import process_grid
from ..problem.statement import Statement
from .coarse import CoarseStart, coarse_grids
from .eigen import lowest_modes
from .methods.method import Start
from .prediction import plan_solve
from .reactions import balance
from .singular import Softening
from .space.cost import Cost
from .system import System


class CompactScheme:
    order: ClassVar[int | None] = 4

    def __init__(self, statement: Statement, grid: Grid, settings: Settings) -> None:
        self._statement, self._settings = statement, settings
        with ExitStack() as cleanup:
            self._system = system = System(statement, grid, settings, cleanup)
            self.sample = system.space.sample
            self._warnings = length_warnings(grid, *system.coefficients.extremes) + long_box_warnings(statement, grid)
            with settings.watch.phase("sample"):
                self._steps = step_warnings(statement, self.sample) if not settings.is_auxiliary else []
            self._coarse: CoarseStart | None = None
            if not self._steps and (grids := coarse_grids(system, settings.options)):
                with settings.watch.phase("solve"):
                    self._coarse = CoarseStart(statement, system, grids, settings, cleanup)
            self._check_each_solve: Softening | None = None
            if not system.definite:
                softening = Softening(system.space, system.coefficients, system.method)
                with settings.watch.phase("setup"):
                    if softening.has_many_waves:
                        self._check_each_solve = softening
                    else:
                        self._warnings += softening.resonance()
                    if statement.plate is not None:
                        self._warnings += softening.buckling()
            self._cleanup = cleanup.pop_all()

    @property
    def ksp(self) -> PETSc.KSP:
        return self._system.method.krylov.ksp

    def solve(self, f: Data, fields: Sequence[str], guess: Guess | None) -> Answer:
        system, settings, space = self._system, self._settings, self._system.space
        if len(fields) > 1 and system.cost.bytes > 2**28:
            require_memory(space.comm, 8 * system.cost.block * len(fields))
        settings.progress("sampling")
        with settings.watch.phase("sample"):
            load, jump = system.load(f, fields)
        settings.progress("solving")
        with settings.watch.phase("solve"):
            if guess is not None:
                start = Start(guess(space.unknowns[0]))
            else:
                start = Start() if self._coarse is None else self._coarse.start(f)
            solved, outcome = system.invert(load, fields, start)
        with settings.watch.phase("check"):
            warnings = self._warnings + inner_layer_warnings(self.sample, solved["u"], *system.coefficients.extremes)
        if self._check_each_solve is not None:
            with settings.watch.phase("check"):
                warnings += self._check_each_solve.resonance(solved["u"].values)
        jumps = jump_warnings(self._statement, system.coefficients.jumps | ({"f": jump} if jump else {})) + self._steps
        answer = system.answer(solved, outcome, warnings + load_warnings(space.grid, space.clamped.faces, f) + jumps)
        if self._statement.plate is not None and not settings.is_auxiliary:
            with settings.watch.phase("check"):
                answer.report |= balance(self._statement, self.sample, f, solved["u"])
        return replace(answer, rough=bool(jumps), singularities=singularities(self._statement, f))

    def close(self) -> None:
        self._cleanup.close()

    @staticmethod
    def modes(statement: Statement, grid: Grid, settings: Settings, count: int, buckling: bool) -> list[Mode]:
        plate, unit = statement.plate, 1.0
        if plate is not None:
            unit = (plate.compression.uniform if buckling else plate.mass and plate.mass.constant) or 1.0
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
