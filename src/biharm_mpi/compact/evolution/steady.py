"""A steady nonlinear problem: the rate of the general equation is zero, by Newton's method.

Where that fails from the solution without f, a factor in front of f is raised from 0 to 1. If the solutions end on the
way, as those of an electrode do at its pull-in, the problem has none on that branch.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import ExitStack
from typing import ClassVar

import numpy as np
from petsc4py import PETSc

from ...checks.patterns import pattern_warnings
from ...checks.singularities import singularities
from ...data.functions import Data
from ...data.grid import Array, Grid
from ...discretisation import Answer, Guess, Mode, Network, Plan, Settings
from ...errors import ConvergenceError, InputError
from ...krylov.continuation import Path, follow
from ...krylov.iteration import Krylov, Outcome
from ...krylov.newton import Newton, NoRoot, Root, solve_with
from ...krylov.shells import shell_matrix
from ...parallel.collective import largest
from ...parallel.measures import at_nodes
from ...problem.statement import Statement
from .general import GeneralEquation

NEWTON_TOLERANCE = 1e-11  # the relative change of u, which is below the error of any grid that fits in memory
KRYLOV_TOLERANCE = 1e-5  # Newton's next step corrects what this leaves
KRYLOV_STEPS = 1000
# GMRES restarts as late as so many entries in its basis allow, within these bounds.
BASIS_ENTRIES = 2**26
SHORTEST_RESTART = 20
LONGEST_RESTART = 300
NOISE_SHARE = 1e-6  # ripples below this share of the size of u may be the iteration's
STEPS_OF_A_STAGE = 12  # a start from which Newton's method needs more is too far from the branch
LIMITING_OPTIONS = ("snes_", "ksp_max_it", "ksp_atol")  # With these, a failure is no proof of a limit point.


class NonlinearScheme:
    """See `Discretisation`."""

    order: ClassVar[int | None] = 4

    def __init__(self, statement: Statement, grid: Grid, settings: Settings) -> None:
        self._statement = statement
        self._settings = settings
        self._f = statement.f
        settings.options.require_no_matrix()
        settings.options.require_newton()
        with ExitStack() as cleanup, settings.watch.phase("setup"):
            self._equation = equation = GeneralEquation(statement, grid, settings)
            cleanup.callback(equation.close)
            self.sample = equation.sample
            options = settings.options.fresh()
            restart = np.clip(BASIS_ENTRIES // math.prod(grid.shape), SHORTEST_RESTART, LONGEST_RESTART)
            options.suggest("", ksp_rtol=KRYLOV_TOLERANCE, ksp_max_it=KRYLOV_STEPS, ksp_gmres_restart=restart)
            options.suggest_refinement("")
            jacobian = shell_matrix(settings.comm, equation.size, equation.product)
            self._krylov = Krylov(settings.comm, options, "", jacobian, equation.precondition)
            cleanup.callback(self._krylov.close)
            self._cleanup = cleanup.pop_all()
        self._newton = Newton(
            settings.comm,
            settings.options,
            settings.progress,
            line_search="basic",
            must_contract=True,
            max_steps=STEPS_OF_A_STAGE,
        )

    @property
    def ksp(self) -> PETSc.KSP:
        return self._krylov.ksp

    def solve(self, f: Data, fields: Sequence[str], guess: Guess | None) -> Answer:
        """See `Discretisation.solve`."""
        settings = self._settings
        if f is not self._f:
            with settings.watch.phase("sample"):
                self._equation.set_load(f)
            self._f = f
        settings.progress("solving")
        with settings.watch.phase("solve"):
            root = None if guess is None else self._from_guess(guess)
            if root is None:
                root = self._by_continuation()
            answer = self._equation.answer(0.0, root.x, fields)
        answer.outcome = Outcome(root.iterations, root.change)
        answer.report["newton_steps"] = root.steps
        answer.options |= self._krylov.record()
        answer.singularities = singularities(self._statement, f)
        if not settings.is_auxiliary and not answer.warnings:
            with settings.watch.phase("check"):
                u = at_nodes(self.sample, answer.fields["u"])
                answer.warnings += pattern_warnings(u, noise=NOISE_SHARE * self._equation.magnitude(root.x))
        return answer

    def _from_guess(self, guess: Guess) -> Root | None:
        start = self._equation.start(0.0, self.sample(guess("u"), self.sample.own))
        self._equation.begin_at(start)
        try:
            return self._solve_at(1.0, start)
        except NoRoot:
            return None

    def _by_continuation(self) -> Root:
        unloaded = self._solve_at(0.0, np.zeros(self._equation.size))
        terms = self._equation.begin_at(unloaded.x)
        if largest(self._settings.comm, not np.isfinite(terms).all()):
            raise ConvergenceError(
                "not converged: Newton's method starts from the solution without f, and f is not finite there. "
                "A run in time can start from any u: give it a [time] table"
            )
        path = follow(self._solve_at, unloaded.x)
        if not path.is_complete:
            raise self._failure(path)
        return Root(path.x, unloaded.steps + path.steps, unloaded.iterations + path.iterations, path.change)

    def _solve_at(self, strength: float, start: Array) -> Root:
        self._equation.strength = strength
        return self._newton.solve(_Balance(self._equation, self._krylov), start, NEWTON_TOLERANCE)

    def _failure(self, path: Path) -> ConvergenceError:
        cause = "it needs too many stages" if path.failure is None else path.failure.cause
        has_stalled = path.failure is None or self._krylov.ksp.getConvergedReason() < 0
        is_limited = self._settings.options.any_set(*LIMITING_OPTIONS, but=("snes_monitor", "snes_converged_"))
        if path.parameter == 0 or is_limited or has_stalled:
            message = (
                f"not converged: Newton's method found no solution ({cause}), with f at more than "
                f"{path.parameter:.3g} of its size. A run in time can start from any u: give it a [time] table"
            )
        elif self._equation.missing_gamma:
            message = (
                "no solution was found: no face holds u and gamma is zero, so the mean of f must vanish, and Newton's "
                "method has found no u for which it does. See where u goes in a run with a [time] table"
            )
        else:
            message = (
                f"no solution was found: as f is raised from zero, the solutions end at about {path.parameter:.3g} of "
                "its size. That is a limit point, such as the pull-in of an electrode. Lower f, or see what happens "
                "beyond it in a run with a [time] table"
            )
        return ConvergenceError(message, path.iterations)

    def close(self) -> None:
        self._cleanup.close()

    @staticmethod
    def modes(statement: Statement, grid: Grid, settings: Settings, count: int, buckling: bool) -> list[Mode]:
        raise InputError("a nonlinear problem has no modes")

    @staticmethod
    def resolve_defaults(statement: Statement, grid: Grid, settings: Settings) -> Settings:
        return settings

    @staticmethod
    def memory(statement: Statement, grid: Grid, settings: Settings) -> int:
        return GeneralEquation.memory(statement, grid, settings)

    @staticmethod
    def plan(
        statement: Statement, grid: Grid, settings: Settings, processes: tuple[int, ...], fields: int, network: Network
    ) -> Plan:
        needed = GeneralEquation.memory(statement, grid, settings) // math.prod(processes)
        return Plan(needed, {}, {}, ["The time depends on the number of Newton's steps, and is not predicted."])


class _Balance:
    """The `Equations` that Newton's method solves: minus the rate, with f at the equation's present strength."""

    def __init__(self, equation: GeneralEquation, krylov: Krylov) -> None:
        self._equation = equation
        self._krylov = krylov

    def _restraint(self) -> float:
        """Return a γ that fades as f is raised, where the problem without f would be singular."""
        return (1 - self._equation.strength) * self._equation.missing_gamma

    def residual(self, x: Array) -> Array:
        rate = np.empty_like(x)
        self._equation.rate(0.0, x, rate, linear_only=self._equation.strength == 0)
        return self._restraint() * x - rate

    def linearise(self, x: Array) -> None:
        self.residual(x)
        self._equation.linearise(self._restraint(), linear_only=self._equation.strength == 0)

    def product(self, direction: Array, out: Array) -> None:
        self._equation.product(direction, out)

    def solve(self, b: Array, tolerance: float | None) -> tuple[Array, int]:
        return solve_with(self._krylov, b, tolerance)
