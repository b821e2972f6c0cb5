"""The way to a steady flow: Stokes flow first, and then Newton's method while the density rises to its value.

On a box, that way is taken on a coarser grid if one resolves the flow. Each finer grid then needs only a step or two.
"""

from __future__ import annotations

from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...data.grid import Array
from ...discretisation import Settings
from ...errors import ConvergenceError
from ...krylov.continuation import Path, follow
from ...krylov.iteration import Krylov, Outcome
from ...krylov.newton import DEFAULT_TOLERANCE, NoRoot, Root
from ...krylov.refinement import (
    CORRECTION_TOLERANCE,
    ROUNDING_CHANGE,
    Correction,
    Limits,
    Progress,
    correct_until_settled,
    tolerance_of,
)
from ...parallel.collective import norm
from ...parallel.partition import can_split
from ...parallel.profiling import Stopwatch
from ...parallel.sampling import sampler_of
from ..equilibrium import CHANGE_MARGIN, PASSES
from ..nonlinear import STAGE_TOLERANCE, newton_for_stages
from .equations import FlowEquations
from .resolution import layer_warnings
from .system import FlowSystem
from .transfer import transferred

# From Stokes flow, Newton's method reaches about this Reynolds number in one stage. It is empirical, and is formed with
# the top speed, the shortest side of the box and the least viscosity.
FIRST_REYNOLDS = 400
# The continuation gives up once a stage would raise the density by less than this share.
LEAST_SHARE = 0.02
# The rounding that a body force leaves in u, over FL³/η. It is all there is if the pressure balances the force.
ROUNDING_OF_FORCE = 1e-16
# A coarser grid has half the intervals, and at least so many along each axis. On fewer, a solve is hardly quicker.
LEAST_COARSE_INTERVALS = 10
# Its splines have at most this degree. A lower one leaves the finer grid a further step, and a higher one saves none.
COARSE_DEGREE = 4


class SteadyFlow(NamedTuple):
    """A vector of `FlowEquations`, with the work that it took on its own grid."""

    x: Array
    outcome: Outcome
    newton_steps: int = 0


def find_steady_flow(
    system: FlowSystem, equations: FlowEquations, settings: Settings, tolerance: float = DEFAULT_TOLERANCE
) -> SteadyFlow:
    """Return the steady flow that grows out of the Stokes flow, or say how far that got. Collective."""
    weights = equations.weights()
    noise = ROUNDING_OF_FORCE * system.forced_speed * system.length * norm(settings.comm, weights)
    density = system.flow.density
    if density == 0:
        return _stokes_flow(equations, weights, noise)
    newton = newton_for_stages(settings, weights)

    def solve_at(share: float, guess: Array) -> Root:
        settings.progress(f"solving at {share:.1%} of the Reynolds number")
        equations.density = share * density
        size = norm(settings.comm, weights * guess)
        least_tolerance = noise / size if size > 0 else 0.0
        return newton.solve(equations, guess, max(tolerance if share == 1 else STAGE_TOLERANCE, least_tolerance))

    start = _coarse_start(system, equations, settings)
    if start is not None:
        with suppress(NoRoot):
            root = solve_at(1.0, start)
            return SteadyFlow(root.x, Outcome(root.iterations, root.change), root.steps)

    stokes = _stokes_flow(equations, weights, noise)
    if norm(settings.comm, weights * stokes.x) < noise:  # the fluid is at rest
        return stokes
    reynolds = _reynolds_number(system, equations.stream_function(stokes.x))
    path = follow(
        solve_at, stokes.x, first_step=FIRST_REYNOLDS / max(reynolds, FIRST_REYNOLDS), least_share=LEAST_SHARE
    )
    iterations = stokes.outcome.iterations + path.iterations
    if not path.is_complete:
        raise ConvergenceError(_shortfall(path, system), iterations)
    return SteadyFlow(path.x, Outcome(iterations, path.change), path.steps)


def _coarse_start(system: FlowSystem, equations: FlowEquations, settings: Settings) -> Array | None:
    """Return the flow on half the grid as a vector of this one, if it is found and resolved there.

    With a shape that would save little, since the cells at its holes and corners are as fine on either grid.
    """
    space = system.space
    grid = space.sample.grid
    half = replace(grid, intervals=tuple(count // 2 for count in grid.intervals))
    if space.cover is not None or min(half.intervals) < LEAST_COARSE_INTERVALS:
        return None
    if not can_split(half.shape, space.comm.size) or settings.options.any_set("snes_"):
        return None  # whoever steers or watches SNES is to see all of its work
    coarse_settings = replace(
        settings.for_auxiliary_grid(sampler_of(grid, space.comm, settings.processes), half),
        options=settings.options.for_checks(),
        watch=Stopwatch(space.comm),
        degree=min(space.degree, COARSE_DEGREE),
    )
    with ExitStack() as cleanup:
        coarse = FlowSystem(system.statement, half, coarse_settings, cleanup)
        coarse_equations = FlowEquations(coarse)
        try:
            found = find_steady_flow(coarse, coarse_equations, coarse_settings, STAGE_TOLERANCE)
        except ConvergenceError:
            return None
        u = coarse_equations.stream_function(found.x)
        if found.newton_steps == 0 or layer_warnings(coarse, u):
            return None
        return equations.vector_of(transferred(coarse.space, u, space), coarse_equations.constants_in(found.x))


def _reynolds_number(system: FlowSystem, u: Array) -> float:
    return system.flow.density * system.top_speed(u) * system.length / system.energy.rigidity_range.least


def _shortfall(path: Path, system: FlowSystem) -> str:
    density = system.flow.density
    obstacle = system.statement.beyond_uniform_box()
    in_time = ", or a run in time" if obstacle is None else f". A flow with {obstacle} cannot be run in time"
    cause = "" if path.failure is None else f" ({path.failure.cause})"
    if system.solver.is_steered:
        cause += ", perhaps because of the -ksp_ or -pc_ options, so try without them first"
    return (
        f"not converged: no steady flow was found. Steady flows were followed up to {100 * path.parameter:.3g}% of the "
        f"Reynolds number, which is a density of {path.parameter * density:.3g}. Beyond that Newton's method "
        f"fails{cause}. The grid may be too coarse for the boundary layers, or the flow may not be steady: try a finer "
        f"grid{in_time}"
    )


def _stokes_flow(equations: FlowEquations, weights: Array, noise: float) -> SteadyFlow:
    """Return the flow without inertia. A correction whose norm is below `noise` counts as settled."""
    corrector = _Stokes(equations, weights, least_size=noise / ROUNDING_CHANGE)
    tolerance = tolerance_of(corrector.krylov)
    limits = Limits(tolerance, accepted_change=CHANGE_MARGIN * tolerance, passes=PASSES, unjudged_passes=2)
    outcome = correct_until_settled(corrector, limits)
    return SteadyFlow(corrector.x, outcome)


class _Stokes:
    """The `Corrector` of the flow without inertia, whose equations are linear."""

    def __init__(self, equations: FlowEquations, weights: Array, least_size: float) -> None:
        self._equations = equations
        self._least_size = least_size
        self._weights = weights
        self.x = np.zeros(equations.size)
        equations.linearise_without_inertia()

    @property
    def krylov(self) -> Krylov:
        return self._equations.solver.krylov

    def correct(self, progress: Progress) -> Correction:
        tolerance = None if progress.passes == 0 else CORRECTION_TOLERANCE
        correction, iterations = self._equations.solve(self._equations.residual(self.x), tolerance)
        self.x -= correction
        comm = self.krylov.comm
        size = max(norm(comm, self._weights * self.x), self._least_size)
        return Correction(iterations, norm(comm, self._weights * correction) / size if size > 0 else 0.0)

    def is_acceptable(self, has_stalled: bool) -> bool:
        return True
