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
from ..parallel.layout import Volume
from ..parallel.memory import NOTABLE, require_memory
from .methods.method import Method, Start
from .scheme import resonance
from .scheme.response import multiplier
from .space.boundary import BoundaryTerms
from .space.coefficients import SampledCoefficients
from .space.space import Space

MANY_WAVES = 250
LONG_WAVES = 160  # along each axis, at the least


def is_definite(space: Space, coefficients: SampledCoefficients) -> bool:
    """Clamping only stiffens: if the simply supported problem is safely definite, so is this one. Collective."""
    least = space.comm.allreduce(resonance.survey(space.modes, coefficients.softest)[2], op=MPI.MIN)
    return least > 0.02 and (bool(space.grid.faces()) or coefficients.gamma.least >= 0)


class Softening:
    """For a problem that is not definite. The checks are collective, and return warnings."""

    def __init__(self, space: Space, coefficients: SampledCoefficients, method: Method) -> None:
        self._space, self._method, self._cut_off = space, method, coefficients.softest.softening
        self._compressed, self._vibrating = coefficients.c.least < 0, coefficients.gamma.least < 0
        alpha = 1 / coefficients.inverse_alpha.mean
        self._factor = multiplier(alpha * min(coefficients.c.least, 0), -min(coefficients.gamma.least, 0))

    @property
    def has_many_waves(self) -> bool:
        """Whether a generic load would take hundreds of iterations: about one for each wave on a clamped face."""
        lowest = [int(np.count_nonzero(-basis.second_difference < self._cut_off)) for basis in self._space.modes.bases]
        return sum(math.prod(lowest) // max(lowest[face.axis], 1) for face in self._space.clamped.faces) > MANY_WAVES

    def resonance(self, u: Array | None = None) -> list[AccuracyWarning]:
        """Given a solution `u`, look only for the resonances that it excites, which takes one step."""
        space, volume = self._space, self._volume()
        if u is None:
            self._fill_generic(volume)
        else:
            volume.nodes[...] = u
            volume.forward()
        space.faces.put(volume.modes, {})
        shift = (max(space.grid.spacing) ** 2 * self._cut_off) ** 2 / 240  # (kh)⁴/240
        term = "beta" if self._compressed else "gamma"
        return check_resonance(space.comm, volume.modes, self._stepping(volume), 2 if u is None else 1, term, shift)

    def buckling(self) -> list[AccuracyWarning]:
        """A negative foundation stands for vibration, and is not judged."""
        if not self._compressed or self._vibrating:
            return []
        space, volume = self._space, self._volume()
        self._fill_generic(volume)
        space.faces.put(volume.modes, {})
        # Only long waves can buckle, so Arnoldi's vectors need not be whole volumes.
        longest = []
        for basis, own in zip(space.modes.bases, space.layout.modes, strict=True):
            squares = -basis.second_difference
            longest.append(np.flatnonzero(squares[own] <= max(16 * self._cut_off, np.sort(squares)[:LONG_WAVES][-1])))
        low = np.ix_(*longest)

        def on_low(operator: Operator) -> Operator:
            def restricted(vector: Array) -> Array:
                volume.modes[...] = 0
                volume.modes[low] = vector
                return operator(volume.modes)[low]

            return restricted

        step, compress = on_low(self._stepping(volume)), on_low(self._multiplied)
        if has_buckled(space.comm, volume.modes[low], step, compress):
            return [AccuracyWarning(BUCKLED, kind="buckled")]
        return []

    def _volume(self) -> Volume:
        space = self._space
        if 8 * math.prod(space.grid.shape) > NOTABLE * space.comm.size:
            require_memory(space.comm, 8 * space.layout.capacity)
        return Volume(space.layout)

    def _multiplied(self, modes: Array) -> Array:
        self._space.modes.sweep(self._factor, source=modes, store=modes)
        return modes

    def _fill_generic(self, volume: Volume) -> None:
        """Some of every low mode, and the same for any number of ranks."""
        random, space = np.random.default_rng(0), self._space
        volume.modes[...] = 1
        for axis, (basis, own) in enumerate(zip(space.modes.bases, space.layout.modes, strict=True)):
            weights = random.uniform(0.5, 1.5, basis.intervals + 1)
            weights /= 1 + (basis.second_difference / self._cut_off) ** 2
            volume.modes[...] *= spread(weights[own], axis, space.grid.ndim)

    def _stepping(self, volume: Volume) -> Operator:
        """A function that takes the modes of u, in `volume`, to those of −A⁻¹Pu, to a loose tolerance."""
        space = self._space
        nothing = BoundaryTerms([{}] * len(space.unknowns), np.zeros(space.clamped.size))

        def step(modes: Array) -> Array:
            self._multiplied(modes)
            self._method.solve(volume, nothing, ["u"], Start(tolerance=1e-5))
            space.faces.put(volume.modes, {})
            return volume.modes

        return step
