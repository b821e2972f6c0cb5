"""The splines behind the interface of a discretisation."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np
from petsc4py import PETSc

from ..checks.iteration import USUAL_MAGNIFICATION, loose_warnings
from ..checks.modelling import lever_warnings
from ..checks.singularities import SLOPES, singularities
from ..checks.stability import check_resonance
from ..data.functions import ZERO, Applied, Data
from ..data.grid import Array, Grid
from ..discretisation import Answer, Guess, Mode, Network, Plan, Settings
from ..errors import AccuracyWarning
from ..krylov.iteration import Outcome
from ..krylov.options import Options
from ..parallel.collective import summed
from ..parallel.profiling import TRAFFIC
from ..parallel.sampling import sampler_of
from ..problem.beyond import continued_faces, with_rest_on_foundation
from ..problem.heating import thermal_moment
from ..problem.statement import Statement
from ..report import Report
from .continued import held_in_box, work_beyond
from .cost import bytes_needed, require_room_for_knots
from .edges import edge_loads, given_coefficients
from .eigen import lowest_modes
from .equilibrium import Equilibrium, find_equilibrium, reactions_of, yielding_supports
from .isostasy import with_isostasy
from .kinks import missing_waves
from .linear import LinearSolver
from .loads import work_of
from .policy import prefers_direct
from .space.features import features_of
from .space.field import spline_of, unresolved_share
from .space.knots import degree_of, lines_of, lost_features
from .space.line import Line
from .space.peaks import likely_extremes
from .system import SplineSystem
from .thermal import ThermalLoad

# A warning is given if waves of two cells make up more than this share of u, since its error is of that size too.
UNRESOLVED_SHARE = 1e-2
BESIDE_A_MOMENT = 4  # spacings of the grid, within which its waves do not count; the value is empirical
# Relative errors that no finer grid removes: that of the narrowest cells at a singular point, and that of the wide
# cells beyond an infinite face.
GRADED_ERROR_FLOOR = 2e-9
INFINITE_ERROR_FLOOR = 1e-6

# The power method that looks for a resonance needs only the size of an eigenvalue that stands far above the rest.
RESONANCE_STEPS = 3
RESONANCE_TOLERANCE = 1e-6

# `plan` times a solve on about so many cells: enough to be typical, and few enough to be quick.
TRIAL_CELLS = 96**2
TRIAL_LEAST_INTERVALS = 4
# Its rough model: a factorisation's time grows as this power of the unknowns, and that of multigrid in proportion.
FACTORISATION_GROWTH = 1.2
# A solve makes about so many exchanges of the halo, each with so many messages and two reductions.
EXCHANGES = 60
MESSAGES_PER_EXCHANGE = 12


class Splines:
    """The `Discretisation` that minimises the energy over B-splines."""

    order: ClassVar[int | None] = None

    def __init__(self, statement: Statement, grid: Grid, settings: Settings) -> None:
        self._settings = settings
        with ExitStack() as cleanup:
            system = self.new_system(statement, grid, settings, cleanup)
            self._system = system
            self.sample = system.space.sample
            system.require_held()
            with settings.watch.phase("sample"):
                self._given = given_coefficients(statement, system.space)
                self._edge_loads = edge_loads(statement, system.space, system.require_strength)
                if system.edges is not None:
                    self._edge_loads += system.edges.loads()
            with settings.watch.phase("solve"):
                self._prepare()
                self._resonance_warnings = _check_resonance(system)
            self._likely_extremes = likely_extremes(statement, system.space, system.features)
            of_loads = {*singularities(statement, statement.all_loads), *system.features.thermal_steps}
            self._singular_under_any_load = [point for point in system.features.points if point not in of_loads]
            self._cleanup = cleanup.pop_all()

    @staticmethod
    def new_system(statement: Statement, grid: Grid, settings: Settings, cleanup: ExitStack) -> SplineSystem:
        return SplineSystem(statement, grid, settings, cleanup)

    @staticmethod
    def warnings_of(system: SplineSystem) -> list[AccuracyWarning]:
        """Return the warnings that hold for every load and every mode."""
        return []

    def _prepare(self) -> None:
        self._system.prepare(corrected=True)

    def _equilibrium(self, load: Array, given: Array | None) -> Equilibrium:
        """Return the equilibrium under a load, with the coefficients that the edges fix. Both are slabs."""
        return find_equilibrium(self._system, load, given)

    @property
    def ksp(self) -> PETSc.KSP:
        return self._system.solver.krylov.ksp

    def solve(self, f: Data, fields: Sequence[str], guess: Guess | None) -> Answer:
        """Return the answer for the right-hand side f. A guess would save little, and is not used."""
        system = self._system
        statement = system.statement
        settings = self._settings
        settings.progress("sampling")
        with settings.watch.phase("sample"):
            load, isostatic_load, load_warnings = work_of(f, system)
            load += self._edge_loads
            total_load = float(summed(settings.comm, load.sum())) + isostatic_load
            if continued_faces(statement):
                load += work_beyond(f, system)
            gross_load = float(summed(settings.comm, np.abs(load).sum())) + abs(isostatic_load)
            moment = thermal_moment(f)
            thermal = None if moment.constant == 0 else ThermalLoad(system, moment)
            if thermal is not None:
                load += thermal.slab
                load_warnings += thermal.warnings
        settings.progress("solving")
        with settings.watch.phase("solve"):
            state = self._equilibrium(load, self._given)
        with settings.watch.phase("check"):
            answer = answer_of(system, state.u, state.outcome, missing_waves(system, f, state.spring_forces))
            answer.warnings += self._resonance_warnings + load_warnings + yielding_supports(system, state, load)
            answer.warnings += self.warnings_of(system)
            if system.solver.is_steered:
                answer.warnings += loose_warnings(state.outcome.residual, USUAL_MAGNIFICATION)
                answer.iteration_error = state.outcome.residual
            answer.likely_extremes = self._likely_extremes
            answer.singularities = singularities(statement, f) + self._singular_under_any_load
            if statement.plate is not None:
                answer.report["total_load"] = total_load
                self._add_reactions(answer.report, state, isostatic_load, thermal)
            if statement.plate is not None and thermal is None:  # a temperature causes reactions without any load
                answer.warnings += lever_warnings(statement, answer.report["reactions"], gross_load)
            if thermal is not None:
                answer.fields["thermal_moment"] = moment
            if moment.constant is None:
                answer.singularities += system.features.thermal_steps
            if system.energy.zero_rigidity is not None:
                answer.fields["u"] = with_isostasy(statement, self.sample, f, answer.fields["u"])
        return answer

    def _add_reactions(
        self, report: Report, state: Equilibrium, isostatic_load: float, thermal: ThermalLoad | None
    ) -> None:
        """Where the load or the temperature goes on beyond infinite faces, only the reactions in the box count."""
        system = self._system
        statement = system.statement
        goes_on = bool(continued_faces(statement)) or (thermal is not None and bool(statement.infinite))
        counted = held_in_box(state, system) if goes_on else state
        report["reactions"] = reactions_of(system, counted, isostatic_load)
        if thermal is not None:
            thermal.add_to(report["reactions"])
        if goes_on:
            report["reactions"] = with_rest_on_foundation(report)

    def close(self) -> None:
        self._cleanup.close()

    @classmethod
    def modes(cls, statement: Statement, grid: Grid, settings: Settings, count: int, buckling: bool) -> list[Mode]:
        with ExitStack() as cleanup:
            system = cls.new_system(statement.without_data(), grid, settings, cleanup)
            with settings.watch.phase("solve"):
                values, slabs, outcome = lowest_modes(system, settings, count, buckling)
            shapes = [answer_of(system, slab, outcome) for slab in slabs]
            shapes[-1].warnings += cls.warnings_of(system)
            return [Mode(float(value), shape) for value, shape in zip(values, shapes, strict=True)]

    @staticmethod
    def resolve_defaults(statement: Statement, grid: Grid, settings: Settings) -> Settings:
        x, _ = planned_lines(statement, grid, settings)
        return replace(settings, degree=x.degree)

    @staticmethod
    def memory(statement: Statement, grid: Grid, settings: Settings) -> int:
        lines = planned_lines(statement, grid, settings)
        return bytes_needed(statement, lines, settings.comm.size, prefers_direct(statement, lines))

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
        """Predict a solve. Its time is scaled from that of the same problem on a small grid."""
        x, y = lines = planned_lines(statement, grid, settings)
        ranks = math.prod(processes)
        direct = prefers_direct(statement, lines)
        unknowns = x.size * y.size

        trial_seconds, trial_unknowns = _time_small_grid(cls, statement, grid, settings, x.degree, direct)
        growth = FACTORISATION_GROWTH if direct else 1
        work = trial_seconds * (unknowns / trial_unknowns) ** growth / ranks

        traffic = dict.fromkeys(TRAFFIC, 0)
        sending = 0.0
        if ranks > 1:
            halo_bytes = 2 * 8 * x.degree * y.size  # `degree` rows of coefficients for each of two neighbours
            traffic.update(face_bytes=halo_bytes, face_messages=2)
            messages = MESSAGES_PER_EXCHANGE + 2 * math.log2(ranks)
            sending = EXCHANGES * (halo_bytes / network.bandwidth + messages * network.latency)

        method = "factorisation" if direct else "multigrid"
        note = f"degree {x.degree}, {unknowns:,} unknowns, solved by {method}"
        seconds = {"work": work, "network": sending, "solve": work + sending}
        return Plan(bytes_needed(statement, lines, ranks, direct), seconds, traffic, [note])


def planned_lines(statement: Statement, grid: Grid, settings: Settings) -> tuple[Line, Line]:
    """Return the knots that a solve would have, without setting it up. Collective."""
    require_room_for_knots(grid, settings.comm)
    features = features_of(statement, grid, settings.array_sampler or sampler_of(grid, settings.comm, None))
    return lines_of(statement, grid, features, degree_of(grid, features, settings.degree))


def _time_small_grid(
    kind: type[Splines], statement: Statement, grid: Grid, settings: Settings, degree: int, direct: bool
) -> tuple[float, int]:
    """Solve on a small grid with the degree and the solver of `grid`. Return the seconds and the unknowns."""
    shrinkage = min(1.0, (TRIAL_CELLS / math.prod(grid.intervals)) ** (1 / grid.ndim))
    intervals = tuple(max(TRIAL_LEAST_INTERVALS, round(count * shrinkage)) for count in grid.intervals)
    small = replace(grid, intervals=intervals)
    options = Options({} if direct else {"pc_type": "mg"}, "trial_")
    auxiliary = settings.for_auxiliary_grid(sampler_of(grid, settings.comm, None), small)
    trial = replace(auxiliary, options=options, degree=degree)
    with closing(kind(statement, small, trial)) as splines:
        report = splines.solve(statement.f, ["u"], None).report
    return trial.watch.seconds["solve"], report["unknowns"]


def _check_resonance(system: SplineSystem) -> list[AccuracyWarning]:
    """Refuse an indefinite problem at a resonance, and return a warning near one. Collective."""
    energy = system.energy
    space = system.space
    if system.has_definite_pmat or not (energy.compressed or energy.vibrating):
        return []

    def step(solver: LinearSolver, x: Array) -> Array:
        slab = space.slab(x)
        softening = system.quadrature.apply(energy.stiffening, slab) - system.plate_forces(slab)
        deflection, _ = solver.solve(space.unknowns(softening), RESONANCE_TOLERANCE)
        return deflection

    term = "beta" if energy.compressed else "gamma"
    with system.solver.for_checks() as solver:
        return check_resonance(space.comm, system.generic_vector(), partial(step, solver), RESONANCE_STEPS, term, 0.0)


def answer_of(
    system: SplineSystem,
    slab: Array,
    outcome: Outcome,
    kinks: Data = ZERO,
    unresolved: list[AccuracyWarning] | None = None,
) -> Answer:
    """Return the answer for a deflection, a mode or a stream function. Collective.

    `kinks` are what the splines miss at oblique lines. A caller that has judged by itself whether the grid resolves the
    solution gives its warnings as `unresolved`.
    """
    if unresolved is None:
        unresolved = _wave_warnings(system, slab)
    space = system.space
    u = spline_of(space, slab) + kinks
    v = u.laplacian(list(range(space.ndim))) * system.statement.alpha
    if space.degree == 2:
        # The curvature is constant on each cell. Hiding its exact derivatives makes the shears come from differences.
        v = Applied(np.asarray, (v,))
    report: Report = {
        "method": "spline",
        "closure": None,
        "degree": space.degree,
        "unknowns": space.size,
        "preconditioner": system.solver.preconditioner,
    }
    options = {"method": "spline", "closure": None, "degree": space.degree, **system.solver.krylov.record()}
    return Answer(
        space.sample,
        {"u": u, "v": v},
        outcome,
        report,
        options,
        warnings=_grid_warnings(system, unresolved),
        rough=system.features.rough,
        error_floor=_error_floor(system),
    )


def _error_floor(system: SplineSystem) -> float:
    """Return the relative error that all grids share."""
    features = system.features
    cover = system.space.cover
    floor = 0.0
    if any(point.strong for point in features.points):
        floor += GRADED_ERROR_FLOOR
    if features.decay:
        floor += INFINITE_ERROR_FLOOR
    if features.grading is not None and cover is not None:
        floor += float(np.linalg.norm(features.grading.errors(cover.breaks)))
    return floor


def _judged_cells(system: SplineSystem) -> np.ndarray | None:
    """Mark this rank's live cells, except beside a point moment. There u has the term r log r on any grid."""
    space = system.space
    points = [item.point for item in system.features.points if item.order == SLOPES]
    if not points:
        return system.live_cells
    x, y = ((line.breaks[1:] + line.breaks[:-1]) / 2 for line in space.lines)
    reach_x, reach_y = BESIDE_A_MOMENT * np.array(space.sample.grid.spacing)
    is_beside = [np.outer(np.abs(x[space.cells] - a) < reach_x, np.abs(y - b) < reach_y) for a, b in points]
    is_judged = ~np.any(is_beside, axis=0)
    return np.asarray(is_judged if system.live_cells is None else is_judged & system.live_cells)


def _wave_warnings(system: SplineSystem, slab: Array) -> list[AccuracyWarning]:
    """Return a warning if waves of two cells are a large part of a solution. Collective."""
    share = unresolved_share(system.space, slab, _judged_cells(system))
    if share <= UNRESOLVED_SHARE:
        return []
    message = f"the grid does not resolve the solution: waves of two cells make up {share:.0%} of it"
    return [AccuracyWarning(message, kind="unresolved")]


def _grid_warnings(system: SplineSystem, unresolved: list[AccuracyWarning]) -> list[AccuracyWarning]:
    """Return the warnings about what the knots do not resolve, in the problem, with those about the solution."""
    space = system.space
    features = system.features
    warnings = []
    if features.grading is not None and space.cover is not None:
        warnings += features.grading.warnings(space.cover.breaks, space.degree)
    warnings += lost_features(features, space.lines, space.sample.grid)
    warnings += unresolved
    if features.oblique:
        coefficient = "rigidity" if system.statement.flow is None else "viscosity"
        if thermal_moment(system.statement.all_loads).constant is None:
            coefficient = "rigidity or the temperature"
        message = f"the {coefficient} has a jump that cuts through cells, so the solution is only first order"
        warnings.append(AccuracyWarning(message, kind="jump"))
    return warnings
