"""How far the whole problem, clamped faces included, is from having no unique solution or no stable one.

`checks.stability` judges that from P, the terms that work against the stiffness. Here P is a factor for each mode.
"""

from __future__ import annotations

import math

import numpy as np
from mpi4py import MPI

from ..checks.stability import BUCKLED, Operator, check_resonance, has_buckled
from ..data.grid import Array, spread
from ..errors import AccuracyWarning
from ..parallel.memory import LEAST_CHECKED_BYTES, require_memory
from ..parallel.volume import Volume
from .methods.method import Method, Start
from .scheme import resonance
from .scheme.response import multiplier
from .space.boundary import BoundaryTerms
from .space.coefficients import SampledCoefficients
from .space.space import Space

MANY_WAVES = 250  # on the clamped faces; beyond this a generic load takes too many iterations for a mere check
LONG_WAVES = 160  # along each axis, the least number of modes in which buckling is sought
LONG_WAVE_RANGE = 16  # and so is every mode up to this multiple of the softening
SAFELY_DEFINITE = 0.02  # the least nearness to a resonance of any mode
CHECK_TOLERANCE = 1e-5  # the checks need only a digit or two of an eigenvalue


def is_definite(space: Space, coefficients: SampledCoefficients) -> bool:
    """Clamping only stiffens: if the simply supported problem is safely definite, so is this one. Collective."""
    least = space.comm.allreduce(resonance.survey(space.modes, coefficients.softest).least, op=MPI.MIN)
    constant_is_held = bool(space.grid.faces()) or coefficients.gamma.least >= 0
    return least > SAFELY_DEFINITE and constant_is_held


class Softening:
    """The checks of a problem that is not definite. They are collective, and return warnings."""

    def __init__(self, space: Space, coefficients: SampledCoefficients, method: Method) -> None:
        self._space = space
        self._method = method
        self._cut_off = coefficients.softest.softening
        self._compressed = coefficients.c.least < 0
        self._vibrating = coefficients.gamma.least < 0
        alpha = 1 / coefficients.inverse_alpha.mean
        self._factor = multiplier(alpha * min(coefficients.c.least, 0), -min(coefficients.gamma.least, 0))

    @property
    def has_many_waves(self) -> bool:
        """Whether a generic load would take hundreds of iterations: about one for each wave on a clamped face."""
        waves = [int(np.count_nonzero(-basis.second_difference < self._cut_off)) for basis in self._space.modes.bases]
        on_faces = sum(math.prod(waves) // max(waves[face.axis], 1) for face in self._space.clamped.faces)
        return on_faces > MANY_WAVES

    def resonance(self, u: Array | None = None) -> list[AccuracyWarning]:
        """Look for a resonance. Given a solution `u`, look only for those that it excites, which takes one step."""
        space = self._space
        volume = self._new_volume()
        if u is None:
            self._fill_generic(volume)
        else:
            volume.nodes[...] = u
            volume.forward()
        space.faces.put(volume.modes, {})
        steps = 2 if u is None else 1
        term = "beta" if self._compressed else "gamma"
        grid_error = (max(space.grid.spacing) ** 2 * self._cut_off) ** 2 / 240  # (kh)⁴/240
        return check_resonance(space.comm, volume.modes, self._inverse_iteration(volume), steps, term, grid_error)

    def buckling(self) -> list[AccuracyWarning]:
        """See whether a plate has buckled. A negative foundation stands for vibration, and is not judged."""
        if not self._compressed or self._vibrating:
            return []
        volume = self._new_volume()
        self._fill_generic(volume)
        self._space.faces.put(volume.modes, {})
        long_waves = self._long_waves()

        def on_long_waves(operator: Operator) -> Operator:
            def restricted(vector: Array) -> Array:
                volume.modes[...] = 0
                volume.modes[long_waves] = vector
                return operator(volume.modes)[long_waves]

            return restricted

        step = on_long_waves(self._inverse_iteration(volume))
        compress = on_long_waves(self._multiplied)
        if has_buckled(self._space.comm, volume.modes[long_waves], step, compress):
            return [AccuracyWarning(BUCKLED, kind="buckled")]
        return []

    def _long_waves(self) -> tuple[np.ndarray, ...]:
        """Return the index of this rank's modes that can buckle, so that Arnoldi's vectors need not be volumes."""
        indices = []
        for basis, own in zip(self._space.modes.bases, self._space.layout.modes, strict=True):
            squared_wavenumbers = -basis.second_difference
            limit = max(LONG_WAVE_RANGE * self._cut_off, np.sort(squared_wavenumbers)[:LONG_WAVES][-1])
            indices.append(np.flatnonzero(squared_wavenumbers[own] <= limit))
        return np.ix_(*indices)

    def _new_volume(self) -> Volume:
        space = self._space
        if 8 * math.prod(space.grid.shape) > LEAST_CHECKED_BYTES * space.comm.size:
            require_memory(space.comm, 8 * space.layout.capacity)
        return space.new_volume()

    def _multiplied(self, modes: Array) -> Array:
        """Apply P in place."""
        self._space.modes.sweep(self._factor, source=modes, store=modes)
        return modes

    def _fill_generic(self, volume: Volume) -> None:
        """Fill a volume with some of every low mode, in the same way for any number of ranks."""
        space = self._space
        random = np.random.default_rng(0)
        volume.modes[...] = 1
        for axis, (basis, own) in enumerate(zip(space.modes.bases, space.layout.modes, strict=True)):
            weights = random.uniform(0.5, 1.5, basis.intervals + 1)
            weights /= 1 + (basis.second_difference / self._cut_off) ** 2
            volume.modes[...] *= spread(weights[own], axis, space.grid.ndim)

    def _inverse_iteration(self, volume: Volume) -> Operator:
        """Return a function that takes the modes of u, in `volume`, to those of −A⁻¹Pu."""
        space = self._space
        no_data = BoundaryTerms([{}] * len(space.unknowns), np.zeros(space.clamped.size))

        def step(modes: Array) -> Array:
            self._multiplied(modes)
            self._method.solve(volume, no_data, ["u"], Start(tolerance=CHECK_TOLERANCE))
            space.faces.put(volume.modes, {})
            return volume.modes

        return step
