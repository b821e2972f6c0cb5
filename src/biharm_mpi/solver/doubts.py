"""The warnings of a run in time, which are gathered as it goes."""

from __future__ import annotations

import math

from ..checks.patterns import SMOOTHED_FOLDS, SMOOTHED_WAVE, largest_ripple, pattern_warnings
from ..errors import AccuracyWarning
from ..parallel.field import Field
from .semi_discrete import Evolution

# Errors of the steps can raise the energy a little. A rise counts from this share of all that the energy has fallen.
RISE_SHARE = 1e-4
ENERGY_ROUNDING = 1e-10  # relative; it is far above rounding, since the errors of a state at rest are that small too
RIPPLE_GROWTH = 2  # by chance, the largest ripple of decaying noise can grow by less than this
NOISE_MARGIN = 10  # ripples within so many times a step's tolerance may be the steps' errors

OF_FIXED_STEPS = "But try a shorter fixed step first, since one that is too long also leaves such waves"


class Doubts:
    """Watches the states of a run. Each kind of doubt is raised once."""

    def __init__(self, equation: Evolution, dissipates: bool, has_fixed_steps: bool) -> None:
        self.found: list[AccuracyWarning] = []
        self._dissipates = dissipates
        self._has_fixed_steps = has_fixed_steps
        widest_cell = max(equation.sample.grid.spacing)
        smoothing_rate = equation.smoothing_rate(SMOOTHED_WAVE / widest_cell)
        self._smooth_from = SMOOTHED_FOLDS / smoothing_rate if smoothing_rate > 0 else math.inf
        self._is_unresolved = False
        self._first_ripple = 0.0
        self._has_risen = False
        self._first_energy: float | None = None
        self._least_energy = math.inf

    def note_start(self, u: Field) -> None:
        """Measure the roughness of the first state, which is no fault of the grid. Collective."""
        self._first_ripple = largest_ripple(u).size

    def check_pattern(self, time: float, u: Field, allowed_error: float) -> None:
        """See whether the grid resolves a state. Collective.

        Until the roughness of the start has had time to decay, only ripples that have grown well beyond it count.
        """
        if self._is_unresolved:
            return
        noise = NOISE_MARGIN * allowed_error
        if time < self._smooth_from:
            noise = max(noise, RIPPLE_GROWTH * self._first_ripple)
        warnings = pattern_warnings(u, noise, when=f" at t = {time:.6g}")
        self._is_unresolved = bool(warnings)
        if self._has_fixed_steps:
            warnings = [AccuracyWarning(f"{warning}. {OF_FIXED_STEPS}", warning.kind) for warning in warnings]
        self.found += warnings

    def check_energy(self, time: float, energy: float | None) -> None:
        """See whether the free energy lies above its least value so far."""
        if energy is None or not self._dissipates or self._has_risen:
            return
        if self._first_energy is None:
            self._first_energy = energy
        self._least_energy = min(self._least_energy, energy)
        allowed = RISE_SHARE * (self._first_energy - self._least_energy) + ENERGY_ROUNDING * abs(self._first_energy)
        if energy > self._least_energy + allowed:
            self._has_risen = True
            message = (
                f"the free energy has risen from {self._least_energy:.7g} to {energy:.7g} by t = {time:.6g}, which "
                "the equation does not allow. Lower time.tolerance or the fixed step, or use a finer grid"
            )
            self.found.append(AccuracyWarning(message, kind="energy-rise"))
