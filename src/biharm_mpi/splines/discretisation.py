"""The splines behind the interface of a discretisation."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import ClassVar

import numpy as np
from petsc4py import PETSc

from ..checks.singularities import singularities
from ..checks.stability import check_resonance
from ..data.functions import Applied, Data
from ..data.grid import Array, Grid
from ..discretisation import Answer, Guess, Mode, Network, Plan, Settings
from ..errors import AccuracyWarning
from ..krylov.iteration import Outcome
from ..krylov.options import Options
from ..parallel.profiling import TRAFFIC
from ..parallel.sampling import sampler_of
from ..problem.statement import Statement
from ..report import Report
from .cost import bytes_needed, prefers_direct
from .edges import edge_loads, given_coefficients
from .eigen import lowest_modes
from .equilibrium import find_equilibrium, reactions_of, yielding_supports
from .isostasy import floating
from .loads import work_of
from .space.features import features_of
from .space.field import spline_of, unresolved_share
from .space.knots import degree_of, lines_of, lost_features
from .space.line import Line
from .space.peaks import likely_extremes
from .system import SplineSystem

UNRESOLVED = 1e-2  # the share of the shortest waves in u that draws a warning
GRADED_FLOOR = 2e-9  # the error that the narrowest cells leave at a singular point
ENDLESS_FLOOR = 1e-6  # and that of the wide cells beyond an infinite face
TRIAL = 96**2  # cells of the solve that `plan` times


class Splines:
    order: ClassVar[int | None] = None

    def __init__(self, statement: Statement, grid: Grid, settings: Settings) -> None:
        self._settings = settings
        with ExitStack() as cleanup:
            self._system = system = SplineSystem(statement, grid, settings, cleanup)
            self.sample = system.space.sample
            system.require_held()
            with settings.watch.phase("sample"):
                self._given, self._on_edges = (
                    given_coefficients(statement, system.space),
                    edge_loads(statement, system.space, system.require_strength)
                    + (system.edges.loads() if system.edges else 0),
                )
            with settings.watch.phase("solve"):
                system.prepare(corrected=True)
                self._warnings = [] if system.definite else _resonance(system)
            self._peaks = likely_extremes(statement, system.space, system.features)
            self._cleanup = cleanup.pop_all()

    @property
    def ksp(self) -> PETSc.KSP:
        return self._system.krylov.ksp

    def solve(self, f: Data, fields: Sequence[str], guess: Guess | None) -> Answer:
        """A guess would save little, and is not used."""
        system, watch = self._system, self._settings.watch
        self._settings.progress("sampling")
        with watch.phase("sample"):
            load, afloat, doubts = work_of(f, system)
            load += self._on_edges
        self._settings.progress("solving")
        with watch.phase("solve"):
            state = find_equilibrium(system, load, self._given)
        with watch.phase("check"):
            answer = _answer(system, self._settings, state.u, state.outcome)
            answer.warnings += self._warnings + doubts + yielding_supports(system, state, load)
            answer.likely_extremes = self._peaks
            answer.singularities = singularities(system.statement, f) + system.features.points
            if system.statement.plate is not None:
                answer.report["total_load"] = float(system.space.comm.allreduce(load.sum())) + afloat
                answer.report["reactions"] = reactions_of(system, state, afloat)
            if system.energy.zero_rigidity is not None:
                answer.fields["u"] = floating(system.statement, self.sample, f, answer.fields["u"])
        return answer

    def close(self) -> None:
        self._cleanup.close()

    @staticmethod
    def modes(statement: Statement, grid: Grid, settings: Settings, count: int, buckling: bool) -> list[Mode]:
        with ExitStack() as cleanup:
            system = SplineSystem(statement.without_data(), grid, settings, cleanup)
            with settings.watch.phase("solve"):
                values, slabs, outcome = lowest_modes(system, settings, count, buckling)
            return [
                Mode(float(value), _answer(system, settings, slab, outcome))
                for value, slab in zip(values, slabs, strict=True)
            ]

    @staticmethod
    def resolve_defaults(statement: Statement, grid: Grid, settings: Settings) -> Settings:
        return replace(settings, degree=_lines(statement, grid, settings)[0].degree)

    @staticmethod
    def memory(statement: Statement, grid: Grid, settings: Settings) -> int:
        lines = _lines(statement, grid, settings)
        return bytes_needed(statement, lines, settings.comm.size, prefers_direct(statement, lines))

    @staticmethod
    def plan(
        statement: Statement, grid: Grid, settings: Settings, processes: tuple[int, ...], fields: int, network: Network
    ) -> Plan:
        """The time is scaled from that of the same problem on a small grid."""
        lines, ranks = _lines(statement, grid, settings), math.prod(processes)
        direct, unknowns = prefers_direct(statement, lines), math.prod(line.size for line in lines)
        shrink = min(1.0, (TRIAL / math.prod(grid.intervals)) ** (1 / grid.ndim))
        small = replace(grid, intervals=tuple(max(4, round(n * shrink)) for n in grid.intervals))
        options = Options({} if direct else {"pc_type": "mg"}, "trial_")
        trial = replace(
            settings.for_auxiliary_grid(sampler_of(grid, settings.comm, None), small),
            options=options,
            degree=lines[0].degree,
        )
        with closing(Splines(statement, small, trial)) as splines:
            report = splines.solve(statement.f, ["u"], None).report
        work = trial.watch.seconds["solve"] * (unknowns / report["unknowns"]) ** (1.2 if direct else 1) / ranks
        halo = 2 * 8 * lines[0].degree * lines[1].size * (ranks > 1)
        traffic = dict.fromkeys(TRAFFIC, 0) | {"face_bytes": halo, "face_messages": 2 * (ranks > 1)}
        sending = 60 * (halo / network.bandwidth + (12 + 2 * math.log2(ranks)) * network.latency) * (ranks > 1)
        note = (
            f"degree {lines[0].degree}, {unknowns:,} unknowns, solved by {'factorisation' if direct else 'multigrid'}"
        )
        seconds = {"work": work, "network": sending, "solve": work + sending}
        return Plan(bytes_needed(statement, lines, ranks, direct), seconds, traffic, [note])


def _lines(statement: Statement, grid: Grid, settings: Settings) -> tuple[Line, Line]:
    features = features_of(statement, grid, settings.array_sampler or sampler_of(grid, settings.comm, None))
    return lines_of(statement, grid, features, degree_of(grid, features, settings.degree))


def _resonance(system: SplineSystem) -> list[AccuracyWarning]:
    energy, space = system.energy, system.space
    if not (energy.compressed or energy.vibrating):
        return []

    def step(x: Array) -> Array:
        slab = space.slab(x)
        softening = system.quadrature.apply(energy.stiffening, slab) - system.plate_forces(slab)
        return system.invert(space.unknowns(softening), 1e-6)[0]

    return check_resonance(space.comm, system.generic(), step, 3, "beta" if energy.compressed else "gamma", 0.0)


def _answer(system: SplineSystem, settings: Settings, slab: Array, outcome: Outcome) -> Answer:
    space, features, u = system.space, system.features, spline_of(system.space, slab)
    v = u.laplacian(list(range(space.ndim))) * system.statement.alpha
    if space.degree == 2:  # the curvature is constant on each cell, so shears must come from differences
        v = Applied(np.asarray, (v,))
    report: Report = {"method": "spline", "closure": None, "degree": space.degree, "unknowns": space.size}
    options = {"method": "spline", "closure": None, "degree": space.degree, **system.krylov.record()}
    answer = Answer(
        space.sample, {"u": u, "v": v}, outcome, report | {"preconditioner": system.preconditioner}, options
    )
    answer.rough, answer.error_floor = features.rough, GRADED_FLOOR * any(point.strong for point in features.points)
    answer.error_floor += ENDLESS_FLOOR * bool(features.decay)
    if features.grading and space.cover:
        answer.warnings += features.grading.doubts(space.cover.breaks, space.degree)
        answer.error_floor += float(np.linalg.norm(features.grading.errors(space.cover.breaks)))
    answer.warnings += lost_features(features, space.lines, space.sample.grid)
    if (share := unresolved_share(space, slab, system.live)) > UNRESOLVED:
        answer.warnings.append(
            AccuracyWarning(
                f"the grid does not resolve the solution: waves of two cells make up {share:.0%} of it",
                kind="unresolved",
            )
        )
    if features.oblique:
        answer.warnings.append(
            AccuracyWarning(
                "the rigidity has a jump that cuts through cells, so the solution is only first order", kind="jump"
            )
        )
    return answer
