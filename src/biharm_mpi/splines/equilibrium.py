"""The deflection under a load, by corrections until it stops changing, and the forces that then hold the plate."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..data.grid import Array, Face
from ..discretisation import summed_reactions
from ..errors import AccuracyWarning
from ..krylov.iteration import Krylov, Outcome
from ..krylov.refinement import (
    CORRECTION_TOLERANCE,
    ROUNDING_CHANGE,
    Correction,
    Limits,
    Progress,
    correct_until_settled,
    is_plausible,
    relative_change,
    tolerance_of,
)
from ..parallel.collective import largest, norm, summed
from ..problem.boundary import Clamped, Navier, Symmetry
from ..report import Reactions
from .edges import first_step, fixing_face_counts, layer
from .forms import Values
from .junctions import share_at_junctions
from .system import SplineSystem

# The limits of the corrections. Each pass gains about two digits, so these passes are enough to reach rounding.
PASSES = 12
# So many passes add the gaps of rigid supports to their forces. More would close the gap of a wall that cuts through
# cells altogether, and so lock them.
GAP_CLOSING_PASSES = 3
# While gaps close, the change does not tell the error. So those passes, and the next, never count as a stall.
UNJUDGED_PASSES = GAP_CLOSING_PASSES + 1
# The accepted change, over the KSP's tolerance. The error that is left is far smaller than the last correction.
CHANGE_MARGIN = 100
# The force of a rigid support is a tiny gap times a huge stiffness. With such supports the accepted change, and the
# tolerance of the later passes, are tighter.
RIGID_CHANGE_MARGIN = 0.1
RIGID_CORRECTION_TOLERANCE = CORRECTION_TOLERANCE**3
# The reactions must balance the load to this many times the KSP's tolerance.
BALANCE_MARGIN = 3

# A warning is given if rigid supports do more than this share of the work, which is about the error that they cause.
YIELDING_SHARE = 1e-3


class Equilibrium(NamedTuple):
    """The plate under a load. `u` and `unbalanced` are slabs."""

    u: Array
    unbalanced: Array
    """The load less all that takes it. What is left are the forces on the coefficients that the edges fix."""
    spring_forces: Array
    """Those of this rank's rows."""
    foundation_force: float
    outcome: Outcome


def find_equilibrium(
    system: SplineSystem, load: Array, given: Array | None, rounding: float = ROUNDING_CHANGE
) -> Equilibrium:
    """Return the equilibrium under a load. `given` has the coefficients that the edges fix, if any is not zero.

    Both are slabs. Corrections that stall below the relative size `rounding` are accepted. Collective.
    """
    tolerance = tolerance_of(system.solver.krylov)
    margin = RIGID_CHANGE_MARGIN if system.springs.has_rigid else CHANGE_MARGIN
    limits = Limits(
        tolerance,
        accepted_change=margin * tolerance,
        passes=PASSES,
        unjudged_passes=UNJUDGED_PASSES,
        rounding_change=rounding,
    )
    deflection = _Deflection(system, load, given, tolerance)
    outcome = correct_until_settled(deflection, limits)
    on_foundation = foundation_force(system, system.energy.foundation, deflection.u)
    return Equilibrium(deflection.u, deflection.unbalanced, deflection.spring_forces, on_foundation, outcome)


def foundation_force(system: SplineSystem, foundation: Values, u: Array) -> float:
    """Return ∫ foundation·u, for a slab u. Collective."""
    return _dot(system, system.quadrature.integrals(foundation), u)


class _Deflection:
    """The `Corrector` of u and of the springs' forces.

    The forces are brought up to date from each correction itself, so they balance beyond the rounding of u.
    """

    def __init__(self, system: SplineSystem, load: Array, given: Array | None, tolerance: float) -> None:
        self._system = system
        self._load = load
        self._tolerance = tolerance
        self._starts_at_zero = given is None
        self.u = np.zeros(system.space.shape) if given is None else given.copy()
        self.spring_forces = np.zeros(len(system.springs.own_stiffness))
        self.unbalanced = load
        """The load less all that takes it, once `is_acceptable` has been asked."""
        self._remaining_load = load
        """The load less the plate's forces, before the last correction."""
        self._correction = np.zeros(0)
        self._first_forces = np.zeros(0)
        """The right-hand side of the first pass."""
        self._unknowns = np.zeros(system.space.numbering.size)
        """The sum of the corrections, as the solver holds them."""

    @property
    def krylov(self) -> Krylov:
        return self._system.solver.krylov

    def correct(self, progress: Progress) -> Correction:
        """Solve for the load that neither the plate nor the springs take yet, and update u and the springs' forces."""
        system = self._system
        space = system.space
        springs = system.springs
        if progress.passes > 0 and not math.isfinite(progress.change):
            raise self.krylov.failure(Outcome(progress.iterations, progress.change), self._tolerance)
        if progress.passes > 0 or not self._starts_at_zero:
            self._remaining_load = self._load - system.plate_forces(self.u)
        if progress.passes < GAP_CLOSING_PASSES:
            carried_over = np.where(springs.own_rigid, self.spring_forces, 0)
            self.spring_forces = carried_over + springs.own_stiffness * (springs.gaps(self.u) - springs.own_rest)

        b = space.unknowns(springs.add_forces(-self.spring_forces, self._remaining_load.copy()))
        x, iterations = system.invert(b, self._tolerance_of_pass(progress))
        if progress.passes == 0:
            self._first_forces = b
        self._unknowns += x
        self._correction = space.slab(x)
        self.u += self._correction
        self.spring_forces += springs.own_stiffness * springs.gaps(self._correction)
        weights = system.norm_weights
        return Correction(iterations, relative_change(space.comm, weights * self._correction, weights * self.u))

    def _tolerance_of_pass(self, progress: Progress) -> float:
        if progress.passes == 0:
            return self._tolerance
        if self._system.springs.has_rigid:
            return RIGID_CORRECTION_TOLERANCE
        return CORRECTION_TOLERANCE

    def is_acceptable(self, has_stalled: bool) -> bool:
        """Return whether the reactions balance the load, or further passes would not improve them."""
        system = self._system
        space = system.space
        remaining_load = self._remaining_load - system.plate_forces(self._correction)
        self.unbalanced = system.springs.add_forces(-self.spring_forces, remaining_load)
        residual = space.unknowns(self.unbalanced)
        if system.solver.is_steered and not self._is_plausible(residual):
            return False
        own_sums = np.array([residual.sum(), np.abs(self._load).sum()])
        imbalance, load_size = summed(space.comm, own_sums)
        if has_stalled or load_size == 0:
            return True
        return bool(abs(imbalance) <= BALANCE_MARGIN * self._tolerance * load_size)

    def _is_plausible(self, residual: Array) -> bool:
        """A KSP that the user has set up may claim success and change nothing, which looks like a settled u."""
        first_size = norm(self._system.space.comm, self._first_forces)
        return is_plausible(self.krylov, self._unknowns, residual, first_size, self._tolerance)


def reactions_of(system: SplineSystem, state: Equilibrium, isostatic_load: float) -> Reactions:
    """Return the reactions for the report. Held edges and walls share the forces where they meet. Collective.

    The foundation also takes the `isostatic_load`, which lies where the rigidity is zero.
    """
    statement = system.statement
    space = system.space
    shape_edges = statement.shape.names if statement.shape else ()
    totals = system.springs.totals(state.spring_forces, shape_edges)
    shared = state.unbalanced / fixing_face_counts(statement, space)
    share_at_junctions(system, totals, state.spring_forces, shared)
    supports, edge_forces, edge_moments = totals

    def force_on_layer(face: Face, depth: int) -> float:
        return _dot(system, layer(space, face, depth), shared)

    for face, condition in statement.conditions.items():
        if isinstance(condition, Clamped):
            edge_forces[face.name] += force_on_layer(face, 0) + force_on_layer(face, 1)
        elif isinstance(condition, Navier):
            edge_forces[face.name] += force_on_layer(face, 0)
        if isinstance(condition, Clamped | Symmetry):
            edge_moments[face.name] = -force_on_layer(face, 1) * first_step(space, face)
    return summed_reactions(statement, edge_forces, edge_moments, supports, state.foundation_force + isostatic_load)


def yielding_supports(system: SplineSystem, state: Equilibrium, load: Array) -> list[AccuracyWarning]:
    """Return a warning if the work that rigid supports do is a noticeable share of all. Collective."""
    springs = system.springs
    if not springs.has_rigid:
        return []
    gaps = springs.gaps(state.u)[springs.own_rigid]
    support_work = summed(system.space.comm, np.abs(gaps * state.spring_forces[springs.own_rigid]).sum())
    plate_work = _dot(system, state.u, system.plate_forces(state.u))
    load_work = _dot(system, state.u, load)
    if support_work <= YIELDING_SHARE * (abs(plate_work) + abs(load_work)):
        return []
    widest_gap = float(largest(system.space.comm, np.abs(gaps).max(initial=0)))
    message = (
        f"a rigid support gives way by {widest_gap:.2g}. Oblique walls that are closer than a cell need a "
        "finer grid, and no support can stand on an edge that has settled"
    )
    return [AccuracyWarning(message, kind="yielding-support")]


def _dot(system: SplineSystem, first: Array, second: Array) -> float:
    """Return the product of two slabs, of which one has coefficients and the other each rank's forces. Collective."""
    return float(summed(system.space.comm, np.vdot(first, second)))
