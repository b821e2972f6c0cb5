"""The coefficients at the nodes, in the form in which the scheme uses them: 1/α, c = β/α and γ."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ...data.functions import Data
from ...data.grid import Array, Point
from ...parallel.collective import together
from ...parallel.sampling import Sampler
from ...problem.statement import Statement
from ..scheme import resonance
from ..scheme.fourier import Modes
from ..scheme.response import Coefficients
from .ends import average_jumps, correct_ends

# Within these limits the constant solver is so close a preconditioner that BiCGSTAB converges in a few steps.
MILD_CONTRAST = 20  # of α
MILD_SPREAD = 5  # of c and of γ, against their least value plus the stiffness of the lowest mode

# A preconditioner's constants are moved off a resonance in steps that alternate in sign, by 3% at most.
DETUNING = 0.003
DETUNING_STEPS = 12

SAME = 1e-15  # the relative spread that rounding gives a constant


class Coefficient(NamedTuple):
    """One coefficient. `values` is this rank's block, or None for a constant."""

    values: Array | None
    least: float
    mean: float
    most: float

    @property
    def factor(self) -> Array | float:
        return self.mean if self.values is None else self.values


class SampledCoefficients:
    """The three coefficients. Creating them is collective. One that is the same at every node counts as constant."""

    def __init__(self, statement: Statement, sample: Sampler) -> None:
        self._sample = sample
        self.alpha = statement.alpha
        self.beta = statement.beta
        self.jumps: dict[str, Point] = {}
        """A place for each coefficient that jumps."""
        inverse_alpha = self._values(statement.alpha)
        self._require_positive(inverse_alpha, "alpha must be positive")
        inverse_alpha **= -1
        c = self._values(statement.beta) * inverse_alpha if statement.beta.constant != 0 else 0.0

        self.inverse_alpha, averaged = self._summarised("alpha", statement.alpha.reciprocal(), inverse_alpha)
        if "alpha" in self.jumps:
            self.alpha = averaged.reciprocal()
            demand = "alpha must be positive between the nodes too: the mean of its inverse must be"
            self._require_positive(inverse_alpha, demand)
        self.c, _ = self._summarised("beta", statement.beta * statement.alpha.reciprocal(), c)
        self.gamma, _ = self._summarised("gamma", statement.gamma, self._values(statement.gamma))

    def _values(self, data: Data) -> Array | float:
        return self._sample(data, self._sample.own) if data.constant is None else data.constant

    def _require_positive(self, values: Array | float, demand: str) -> None:
        if isinstance(values, np.ndarray):
            with together(self._sample.comm):
                self._sample.refuse(values, self._sample.own, lambda v: v <= 0, demand)

    def _summarised(self, name: str, data: Data, values: Array | float) -> tuple[Coefficient, Data]:
        """Amend the samples at jumps and ends. Return the coefficient, and the data as the nodes now see them."""
        if not isinstance(values, np.ndarray):
            return Coefficient(None, values, values, values), data
        sample = self._sample
        averaged, jump = average_jumps(sample, data, values, sampled=True)
        least = sample.comm.allreduce(float(values.min(initial=math.inf)), op=MPI.MIN)
        most = sample.comm.allreduce(float(values.max(initial=-math.inf)), op=MPI.MAX)
        if most - least <= SAME * abs(most):
            return Coefficient(None, most, most, most), data
        if jump is not None:
            self.jumps[name] = jump
        mean = sample.comm.allreduce(float(values.sum())) / math.prod(sample.grid.shape)
        correct_ends(sample, averaged, values, smooth=jump is None, positive=name == "alpha")
        return Coefficient(values, least, mean, most), averaged

    @property
    def constant(self) -> Coefficients | None:
        """The constants, or None if any coefficient varies."""
        if any(item.values is not None for item in (self.inverse_alpha, self.c, self.gamma)):
            return None
        return Coefficients(1 / self.inverse_alpha.mean, self.c.mean, self.gamma.mean)

    @property
    def has_gamma(self) -> bool:
        return self.gamma.least != 0 or self.gamma.most != 0

    @property
    def extremes(self) -> tuple[list[float], list[float]]:
        """The extremes of c, and bounds on those of γ/α."""
        of_gamma = [self.gamma.least * self.inverse_alpha.most, self.gamma.most * self.inverse_alpha.most]
        return [self.c.least, self.c.most], of_gamma

    @property
    def softest(self) -> Coefficients:
        """Constants, with α = 1, under which the operator is no further from singular than it is in fact."""
        if self.constant is not None:
            return Coefficients(1.0, self.c.mean, self.gamma.mean * self.inverse_alpha.mean)
        contrast = self.inverse_alpha.most / self.inverse_alpha.least
        return Coefficients(1.0, min(self.c.least, 0) * contrast, min(self.gamma.least, 0) * self.inverse_alpha.most)

    @property
    def lowest_eigenvalue(self) -> float:
        """The eigenvalue of −Δ for half a wave along the longest side, against which c and γ/α count."""
        return (math.pi / max(high - low for low, high in self._sample.grid.box.bounds)) ** 2

    @property
    def mild(self) -> bool:
        """Whether each coefficient varies little enough for the constant solver to be a close preconditioner."""
        inverse_alpha, c, gamma = self.inverse_alpha, self.c, self.gamma
        lowest = self.lowest_eigenvalue
        return (
            inverse_alpha.most <= MILD_CONTRAST * inverse_alpha.least
            and c.most - c.least <= MILD_SPREAD * (c.least + lowest)
            and gamma.most - gamma.least <= MILD_SPREAD * (gamma.least + lowest**2 / inverse_alpha.mean)
        )

    @property
    def contrast(self) -> float:
        """The largest ratio between two values of one coefficient, where c and γ count with the stiffness."""
        inverse_alpha, c, gamma = self.inverse_alpha, self.c, self.gamma
        lowest = self.lowest_eigenvalue
        return max(
            inverse_alpha.most / inverse_alpha.least,
            (c.most - c.least) / (max(c.least, 0) + lowest),
            (gamma.most - gamma.least) / (max(gamma.least, 0) + lowest**2 / inverse_alpha.most),
        )

    def typical(self, modes: Modes) -> Coefficients:
        """Return constants with α = 1 for a preconditioner: the means, detuned if a mode resonates. Collective."""
        c = self.c.mean
        gamma = self.gamma.mean * self.inverse_alpha.mean
        trials = []
        for step in range(DETUNING_STEPS):
            factor = 1 + DETUNING * step * (-1) ** step
            trial = Coefficients(1.0, c * factor, gamma * factor**2)
            nearness = resonance.survey(modes, trial).nearness.min(initial=1)
            nearness = self._sample.comm.allreduce(nearness, op=MPI.MIN)
            trials.append((nearness, trial))
            if nearness > resonance.NEAR:
                break
        _, furthest_from_resonance = max(trials)
        return furthest_from_resonance
