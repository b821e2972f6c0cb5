"""The deflection under a load, by corrections until it stops changing, and the forces that then hold the plate."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..data.grid import Array, Face
from ..discretisation import summed_reactions
from ..errors import AccuracyWarning
from ..krylov.iteration import Outcome
from ..parallel.collective import norm
from ..problem.boundary import Clamped, Navier, Symmetry
from ..report import Reactions
from .edges import first_step, holders, layer
from .system import SplineSystem

PASSES = 12
CORRECTION = 1e-2  # the tolerance of each solve after the first
YIELD = 1e-3
ROUNDING = 1e-7  # a change that will not fall is accepted below this


class Equilibrium(NamedTuple):
    """`unbalanced` is the load less all that takes it, as a slab: what is left are the forces on given coefficients."""

    u: Array
    unbalanced: Array
    spring_forces: Array
    outcome: Outcome


def find_equilibrium(system: SplineSystem, load: Array, given: Array | None) -> Equilibrium:
    """The forces are brought up to date from each correction itself, so they balance beyond the rounding of u."""
    space, springs, comm = system.space, system.springs, system.space.comm
    u, wanted = np.zeros(space.shape) if given is None else given.copy(), system.krylov.ksp.getTolerances()[0]
    left = load if given is None else load - system.plate_forces(u)
    forces, steps, change, settling = np.zeros(len(springs.stiffness)), 0, math.inf, springs.rigid.any()
    counts = system.importance
    for index in range(PASSES):
        # A wall that cuts through cells would lock them if its gap were closed altogether.
        forces = forces * springs.rigid + springs.stiffness * (springs.gaps(u) - springs.rest) if index < 3 else forces
        b = space.unknowns(springs.add_forces(-forces, left.copy()))
        x, more = system.invert(b, None if index == 0 else CORRECTION**3 if settling else CORRECTION)
        correction = space.slab(x)
        u += correction
        forces += springs.stiffness * springs.gaps(correction)
        earlier, change = change, norm(comm, counts * correction) / (norm(comm, counts * u) or 1.0)
        stuck = index > 3 and not change < earlier / 2
        if change <= 100 * wanted * (1e-3 if settling else 1) or (stuck and change < ROUNDING):
            left = springs.add_forces(-forces, left - system.plate_forces(correction))
            lost, carried = comm.allreduce(np.array([space.unknowns(left).sum(), np.abs(load).sum()]))
            if stuck or abs(lost) <= 3 * wanted * carried or not carried:
                return Equilibrium(u, left, forces, Outcome(steps + more * (more > 1), change))
        steps += more
        if stuck or not math.isfinite(change):
            break
        left = load - system.plate_forces(u)
    raise system.krylov.failure(Outcome(steps, change), wanted)


def reactions_of(system: SplineSystem, state: Equilibrium, afloat: float) -> Reactions:
    """As the report has them. Where two held edges meet, they share the force on the corner. Collective.

    The foundation also takes the load that is `afloat`, where the plate has no strength.
    """
    statement, space = system.statement, system.space
    supports, (edges, moments) = system.springs.totals(
        state.spring_forces, statement.shape.names if statement.shape else ()
    )
    shared = state.unbalanced / holders(statement, space)

    def on(face: Face, depth: int) -> float:
        return float(space.comm.allreduce(np.vdot(layer(space, face, depth), shared)))

    for face, condition in statement.conditions.items():
        edges[face.name] += sum(on(face, depth) for depth in range({Clamped: 2, Navier: 1}.get(type(condition), 0)))
        if isinstance(condition, Clamped | Symmetry):
            moments[face.name] = -on(face, 1) * first_step(space, face)
    foundation = float(space.comm.allreduce(np.vdot(system.quadrature.integrals(system.energy.foundation), state.u)))
    return summed_reactions(statement, edges, moments, supports, foundation + afloat)


def yielding_supports(system: SplineSystem, state: Equilibrium, load: Array) -> list[AccuracyWarning]:
    """A warning if the work that rigid supports do is a noticeable share of all. Collective."""
    springs, comm = system.springs, system.space.comm
    if not springs.rigid.any():
        return []
    gaps = springs.gaps(state.u)
    lost = np.abs(gaps * state.spring_forces)[springs.rigid].sum()
    strain = abs(comm.allreduce(float(np.vdot(state.u, system.plate_forces(state.u))))) + abs(
        comm.allreduce(float(np.vdot(state.u, load)))
    )
    if lost <= YIELD * strain:
        return []
    return [
        AccuracyWarning(
            f"a rigid support gives way by {np.abs(gaps[springs.rigid]).max():.2g}. Oblique walls that are closer than a "
            "cell need a finer grid, and no support can stand on an edge that has settled",
            kind="yielding-support",
        )
    ]
