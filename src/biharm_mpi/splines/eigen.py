"""Vibration modes and buckling loads: Au = λMu, where M is the mass, or the work of the pattern of compression."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from mpi4py import MPI

from ..checks.decay import NO_MODES
from ..data.functions import ZERO, Constant
from ..data.grid import Array
from ..discretisation import Settings
from ..errors import InputError
from ..krylov.eigen import largest_eigenpairs, require_count
from ..krylov.iteration import Outcome
from ..parallel.collective import norm
from ..parallel.memory import require_memory
from .forms import Values, combined
from .system import SplineSystem


def lowest_modes(
    system: SplineSystem, settings: Settings, count: int, buckling: bool
) -> tuple[Array, list[Array], Outcome]:
    """The eigenvalues, and a slab for each. Collective."""
    space, energy, quadrature, springs = system.space, system.energy, system.quadrature, system.springs
    unknowns, plate = space.size, system.statement.plate
    require_count(count, unknowns)
    if system.statement.infinite:
        raise InputError(NO_MODES)
    if energy.zero_rigidity is not None:
        raise InputError("modes need a plate with some thickness everywhere; draw a patch without any as a hole")
    require_memory(space.comm, 8 * space.numbering.size * (6 * count + 30))
    if not energy.symmetric or energy.vibrating or (energy.compressed and plate is None):
        raise InputError("with splines, modes need a constant beta, and beta and gamma that are not negative")
    springs.stiffness = springs.stiffness * np.where(springs.rigid, 100, 1)  # here no correction closes their gaps
    if buckling:
        system.require_held()
        pattern = [quadrature.sample(item) for item in (plate.compression if plate else (Constant(1.0),) * 2 + (ZERO,))]
        weight, shift, is_mixed = energy.membrane(pattern), 0.0, energy.least_force(quadrature, pattern) < 0
        if energy.least_force(quadrature, [combined(np.negative, item) for item in pattern]) >= 0:
            raise InputError(
                "the pattern of compression compresses nothing, so the plate does not buckle; compression is positive"
            )
        system.prepare()
    else:
        mass = quadrature.sample(plate.mass) if plate and plate.mass else 1.0
        weight, shift, is_mixed = energy.mass(mass), _shift(system, mass), False
        system.prepare(energy.mass(combined(lambda m: shift * m, mass)))

    def image(x: Array) -> Array:
        return system.invert(space.unknowns(quadrature.apply(weight, space.slab(x))), 1e-10)[0]

    # A mixed pattern buckles the plate under negative loads too. Adding a multiple of x puts those last.
    offset = _largest_size(space.comm, image, system.generic()) if is_mixed else 0.0
    found = largest_eigenpairs(
        space.comm, settings.options, space.numbering.size, unknowns, lambda x: image(x) + offset * x, count
    )
    slabs = [space.slab(vector) for vector in found.vectors]

    def gram(apply: Callable[[Array], Array]) -> Array:
        return np.asarray(space.comm.allreduce(np.array([[np.vdot(a, b) for a in slabs] for b in map(apply, slabs)])))

    # Rayleigh and Ritz in the energy itself, which also makes the modes of a multiple eigenvalue orthogonal.
    gaps = np.array([springs.gaps(slab) for slab in slabs])
    inverse = np.linalg.inv(np.linalg.cholesky(gram(system.plate_forces) + gaps * springs.stiffness @ gaps.T))
    sizes, mixes = space.comm.bcast(np.linalg.eigh(inverse @ gram(partial(quadrature.apply, weight)) @ inverse.T))
    if sizes[0] <= 1e-9 * sizes[-1]:
        raise InputError(f"on this grid the pattern of compression has fewer than {count} buckling loads")
    values = 1 / sizes[::-1] - shift
    values[: system.motions] = 0
    return values, list(np.tensordot(mixes.T[::-1] @ inverse, slabs, 1)), found.outcome


def _shift(system: SplineSystem, mass: Values) -> float:
    """What is added to all eigenvalues, so that the lowest is positive, and stands apart from the rest."""
    energy, quadrature = system.energy, system.quadrature
    length = max(high - low for low, high in system.statement.box.bounds)
    bending = 10 * math.sqrt(math.prod(energy.rigidity_range)) / quadrature.extremes(mass)[1] / length**4
    lowest = quadrature.extremes(combined(np.divide, energy.foundation, mass))[0]
    return bending - lowest if system.motions or lowest else 0.0


def _largest_size(comm: MPI.Comm, image: Callable[[Array], Array], x: Array) -> float:
    """Roughly that of the eigenvalues, by the power method. Those of opposite signs agree in the square."""
    for _ in range(6):
        x = image(image(x / norm(comm, x)))
    return math.sqrt(norm(comm, x))
