"""Vibration modes and buckling loads: Au = λMu, where M is the mass, or the work of the pattern of compression."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ..checks.decay import NO_MODES
from ..data.grid import Array
from ..discretisation import Settings
from ..errors import ConvergenceError, InputError
from ..krylov.eigen import Image, largest_eigenpairs, require_count
from ..krylov.iteration import Outcome
from ..parallel.collective import norm, summed
from ..parallel.memory import require_memory
from .forms import Form, Values, combined
from .system import SplineSystem

# The solves inside SLEPc's iteration are ten times tighter than its own tolerance.
INVERSE_TOLERANCE = 1e-10
# No correction closes the gaps of rigid supports here, so their springs are made this many times stiffer.
RIGID_STIFFENING = 100
# The shift of a plate that can move freely, over D/mL⁴. It lies well below the first eigenvalue of bending, which is
# some hundreds of those units.
BENDING_SHIFT = 10
# The double steps of the power method that size up a mixed pattern. A rough figure will do.
POWER_STEPS = 6
# A value of 1/λ below this fraction of the largest is within the eigensolver's tolerance of zero.
NEGLIGIBLE_INVERSE = 1e-9
# The search and the energy must agree on each eigenvalue to this, or to so many times the search's own residual.
# They differ by the error of the solves, which with the default options is below a millionth.
AGREEMENT = 1e-4
AGREEMENT_PER_RESIDUAL = 10
# A compression below this share of the pattern's tension is the rounding of forces that were computed.
NEGLIGIBLE_COMPRESSION = 1e-7
# The vectors that the search holds, for the check of memory.
VECTORS_PER_MODE = 6
WORK_VECTORS = 30


class Modes(NamedTuple):
    """The eigenvalues from the lowest up, and a slab for each."""

    values: Array
    slabs: list[Array]
    outcome: Outcome


class _Pencil(NamedTuple):
    """The problem (A + shift·M)u = (λ + shift)Mu, where `weight` is the form of M."""

    weight: Form
    shift: float = 0.0
    is_mixed: bool = False
    """Whether M is indefinite, as it is for a pattern that both compresses and stretches."""


def lowest_modes(system: SplineSystem, settings: Settings, count: int, buckling: bool) -> Modes:
    """Return the lowest modes of vibration, or of buckling. Collective."""
    space = system.space
    springs = system.springs
    _require_modes(system, count)
    springs.own_stiffness = springs.own_stiffness * np.where(springs.own_rigid, RIGID_STIFFENING, 1)
    pencil = _prepare_buckling(system) if buckling else _prepare_vibration(system)

    def image(x: Array) -> Array:
        forces = space.unknowns(system.quadrature.apply(pencil.weight, space.slab(x)))
        deflection, _ = system.invert(forces, INVERSE_TOLERANCE)
        return deflection

    # A mixed pattern buckles the plate under negative loads too. Adding a multiple of x puts those last.
    offset = _spectral_radius(space.comm, image, system.generic_vector()) if pencil.is_mixed else 0.0
    found = largest_eigenpairs(
        space.comm, settings.options, space.numbering.size, space.size, lambda x: image(x) + offset * x, count
    )
    values, slabs = _rayleigh_ritz(system, pencil, [space.slab(vector) for vector in found.vectors])
    if system.solver.is_steered:
        _require_agreement(found.values - offset, 1 / (values + pencil.shift), found.outcome)
    values[: system.rigid_motions] = 0
    return Modes(values, slabs, found.outcome)


def _require_agreement(from_search: Array, from_energy: Array, outcome: Outcome) -> None:
    """Refuse the modes of a solver that does not invert A. They are true modes of whatever it does instead."""
    difference = float(np.abs(from_search / from_energy - 1).max())
    if difference > max(AGREEMENT, AGREEMENT_PER_RESIDUAL * outcome.residual):
        raise ConvergenceError(
            f"not converged: with these PETSc options the solves inside the eigensolver are wrong by {difference:.0e}; "
            "modes need a KSP that iterates to its tolerance, or a direct solver"
        )


def _require_modes(system: SplineSystem, count: int) -> None:
    """Refuse a problem whose modes cannot be found. Collective."""
    space = system.space
    require_count(count, space.size)
    if system.statement.infinite:
        raise InputError(NO_MODES)
    if system.energy.zero_rigidity is not None:
        raise InputError("modes need a plate with some thickness everywhere; draw a patch without any as a hole")
    require_memory(space.comm, 8 * space.numbering.size * (VECTORS_PER_MODE * count + WORK_VECTORS))
    if not system.has_definite_pmat:
        raise InputError("with splines, modes need a constant beta, and beta and gamma that are not negative")


def _prepare_buckling(system: SplineSystem) -> _Pencil:
    """Set the solver up for A, and return the pencil of the pattern of compression. Collective."""
    energy = system.energy
    quadrature = system.quadrature
    system.require_held()
    compression = system.buckling_pattern()
    largest_tension = -energy.least_force(quadrature, compression)
    largest_compression = -energy.least_force(quadrature, [combined(np.negative, values) for values in compression])
    if largest_compression <= NEGLIGIBLE_COMPRESSION * max(largest_tension, 0):
        raise InputError(
            "the pattern of compression compresses nothing, so the plate does not buckle; compression is positive"
        )
    system.prepare()
    return _Pencil(energy.membrane(compression), is_mixed=largest_tension > 0)


def _prepare_vibration(system: SplineSystem) -> _Pencil:
    """Set the solver up for A + shift·M, and return the pencil of the mass. Collective."""
    plate = system.statement.plate
    mass = system.quadrature.sample(plate.mass) if plate and plate.mass else 1.0
    shift = _shift(system, mass)
    system.prepare(system.energy.mass(combined(np.multiply, shift, mass)))
    return _Pencil(system.energy.mass(mass), shift)


def _shift(system: SplineSystem, mass: Values) -> float:
    """Return what is added to all eigenvalues, so that the lowest is positive, and stands apart from the rest."""
    energy = system.energy
    quadrature = system.quadrature
    length = max(high - low for low, high in system.statement.box.bounds)
    typical_rigidity = math.sqrt(math.prod(energy.rigidity_range))
    bending = BENDING_SHIFT * typical_rigidity / quadrature.extremes(mass).most / length**4
    # A foundation raises all eigenvalues by at least this, which would crowd their inverses together.
    foundation = quadrature.extremes(combined(np.divide, energy.foundation, mass)).least
    if system.rigid_motions == 0 and foundation == 0:
        return 0.0
    return bending - foundation


def _spectral_radius(comm: MPI.Comm, image: Image, x: Array) -> float:
    """Estimate the largest magnitude of an eigenvalue, by the power method from x. Collective.

    The map is applied twice in each step, since eigenvalues of opposite signs agree in the square.
    """
    for _ in range(POWER_STEPS):
        x = image(image(x / norm(comm, x)))
    return math.sqrt(norm(comm, x))


def _rayleigh_ritz(system: SplineSystem, pencil: _Pencil, slabs: list[Array]) -> tuple[Array, list[Array]]:
    """Return the eigenvalues and the modes in the span of `slabs`, from the energy itself. Collective.

    This also makes the modes of a multiple eigenvalue orthogonal.
    """
    comm = system.space.comm
    springs = system.springs
    gaps = np.array([springs.gaps(slab) for slab in slabs])
    stiffness = _gram_matrix(comm, slabs, system.plate_forces) + summed(comm, (gaps * springs.own_stiffness) @ gaps.T)
    weight = _gram_matrix(comm, slabs, partial(system.quadrature.apply, pencil.weight))

    # With stiffness = LLᵀ, the eigenvalues of L⁻¹·weight·L⁻ᵀ are 1/(λ + shift), from the least up.
    inverse_factor = np.linalg.inv(np.linalg.cholesky(stiffness))
    inverses, vectors = comm.bcast(np.linalg.eigh(inverse_factor @ weight @ inverse_factor.T))
    if inverses[0] <= NEGLIGIBLE_INVERSE * inverses[-1]:
        raise InputError(f"on this grid the pattern of compression has fewer than {len(slabs)} buckling loads")
    values = 1 / inverses[::-1] - pencil.shift
    combinations = vectors.T[::-1] @ inverse_factor
    return values, list(np.tensordot(combinations, slabs, axes=1))


def _gram_matrix(comm: MPI.Comm, slabs: Sequence[Array], apply: Callable[[Array], Array]) -> Array:
    """Return the matrix of a form between these splines, given the function that applies it. Collective."""
    own = []
    for trial in slabs:
        forces = apply(trial)
        own.append([np.vdot(test, forces) for test in slabs])
    return summed(comm, own)
