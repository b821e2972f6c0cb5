"""The compact scheme behind the interface of a discretisation."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack

from petsc4py import PETSc

from ..checks.resolution import length_warnings, load_warnings, long_box_warnings
from ..data.functions import Data
from ..data.grid import Grid
from ..discretisation import Answer, Guess, Mode, Network, Plan, Settings
from ..parallel.layout import Volume
from ..parallel.memory import require_memory
from ..problem.statement import Statement
from .eigen import lowest_modes
from .prediction import plan_solve
from .singular import Softening
from .space.ends import correct_ends
from .system import System


class CompactScheme:
    def __init__(self, statement: Statement, grid: Grid, settings: Settings) -> None:
        self._settings = settings
        with ExitStack() as cleanup:
            self._system = system = System(statement, grid, settings, cleanup)
            self.sample = system.space.sample
            self._warnings = length_warnings(grid, *system.coefficients.extremes) + long_box_warnings(statement, grid)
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
            load = Volume(space.layout)
            self.sample(f, self.sample.own, load.nodes)
            correct_ends(self.sample, f, load.nodes)
            for name in fields:
                system.boundary.prepare(name)
        settings.progress("solving")
        with settings.watch.phase("solve"):
            solved, outcome = system.invert(load, fields, None if guess is None else guess(space.unknowns[0]))
        warnings = list(self._warnings)
        if self._check_each_solve is not None:
            with settings.watch.phase("check"):
                warnings += self._check_each_solve.resonance(solved["u"].values)
        return system.answer(solved, outcome, warnings + load_warnings(space.grid, space.clamped.faces, f))

    def close(self) -> None:
        self._cleanup.close()

    @staticmethod
    def modes(statement: Statement, grid: Grid, settings: Settings, count: int, buckling: bool) -> list[Mode]:
        return lowest_modes(statement, grid, settings, count, buckling)

    @staticmethod
    def plan(
        statement: Statement, grid: Grid, closure: str, processes: tuple[int, ...], fields: int, network: Network
    ) -> Plan:
        return plan_solve(statement, grid, closure, processes, fields, network)
