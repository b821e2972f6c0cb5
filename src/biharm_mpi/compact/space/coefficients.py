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


class Coefficient(NamedTuple):
    """`values` is this rank's block, or None for a constant."""

    values: Array | None
    least: float
    mean: float
    most: float

    @property
    def factor(self) -> Array | float:
        return self.mean if self.values is None else self.values


class SampledCoefficients:
    """Creating them is collective. One that turns out to be the same at every node counts as constant."""

    def __init__(self, statement: Statement, sample: Sampler) -> None:
        self._sample = sample
        self.alpha, self.beta = statement.alpha, statement.beta
        alpha, beta, gamma = statement.alpha, statement.beta, statement.gamma
        self.jumps: dict[str, Point] = {}
        """A place for each coefficient that jumps."""
        inverse = self._values(alpha)
        self._require_positive(inverse)
        inverse **= -1
        c = self._values(beta) * inverse if beta.constant != 0 else 0.0
        self.inverse_alpha, seen = self._summarised("alpha", alpha.reciprocal(), inverse)
        if self.jumps:
            self.alpha = seen.reciprocal()
            self._require_positive(inverse, "between the nodes too: the mean of its inverse must be")
        self.c = self._summarised("beta", beta * alpha.reciprocal(), c)[0]
        self.gamma = self._summarised("gamma", gamma, self._values(gamma))[0]

    def _values(self, data: Data) -> Array | float:
        return self._sample(data, self._sample.own) if data.constant is None else data.constant

    def _require_positive(self, values: Array | float, how: str = "") -> None:
        if isinstance(values, np.ndarray):
            with together(self._sample.comm):
                self._sample.refuse(values, self._sample.own, lambda v: v <= 0, f"alpha must be positive {how}".strip())

    def _summarised(self, name: str, data: Data, values: Array | float) -> tuple[Coefficient, Data]:
        """Also the data as the nodes see them."""
        if not isinstance(values, np.ndarray):
            return Coefficient(None, values, values, values), data
        sample = self._sample
        seen, jump = average_jumps(sample, data, values, sampled=True)
        least = sample.comm.allreduce(float(values.min(initial=math.inf)), op=MPI.MIN)
        most = sample.comm.allreduce(float(values.max(initial=-math.inf)), op=MPI.MAX)
        if most - least <= 1e-15 * abs(most):
            return Coefficient(None, most, most, most), data
        if jump is not None:
            self.jumps[name] = jump
        mean = sample.comm.allreduce(float(values.sum())) / math.prod(sample.grid.shape)
        correct_ends(sample, seen, values, smooth=jump is None, positive=name == "alpha")
        return Coefficient(values, least, mean, most), seen

    @property
    def constant(self) -> Coefficients | None:
        if any(item.values is not None for item in (self.inverse_alpha, self.c, self.gamma)):
            return None
        return Coefficients(1 / self.inverse_alpha.mean, self.c.mean, self.gamma.mean)

    @property
    def has_gamma(self) -> bool:
        return self.gamma.least != 0 or self.gamma.most != 0

    @property
    def extremes(self) -> tuple[list[float], list[float]]:
        """Of c, and bounds on those of γ/α."""
        return [self.c.least, self.c.most], [g * self.inverse_alpha.most for g in (self.gamma.least, self.gamma.most)]

    @property
    def softest(self) -> Coefficients:
        """Constants, with α = 1, under which the operator is no further from singular than it is in fact."""
        if self.constant is not None:
            return Coefficients(1.0, self.c.mean, self.gamma.mean * self.inverse_alpha.mean)
        contrast = self.inverse_alpha.most / self.inverse_alpha.least
        return Coefficients(1.0, min(self.c.least, 0) * contrast, min(self.gamma.least, 0) * self.inverse_alpha.most)

    @property
    def mild(self) -> bool:
        """Whether each coefficient varies little enough for the constant solver to be a close preconditioner."""
        inverse_alpha, c, gamma = self.inverse_alpha, self.c, self.gamma
        lowest = (math.pi / max(high - low for low, high in self._sample.grid.box.bounds)) ** 2
        return (
            inverse_alpha.most <= 20 * inverse_alpha.least
            and c.most - c.least <= 5 * (c.least + lowest)
            and gamma.most - gamma.least <= 5 * (gamma.least + lowest**2 / inverse_alpha.mean)
        )

    @property
    def contrast(self) -> float:
        """The largest ratio between two values of one coefficient, where c and γ count with the stiffness."""
        inverse_alpha, c, gamma = self.inverse_alpha, self.c, self.gamma
        lowest = (math.pi / max(high - low for low, high in self._sample.grid.box.bounds)) ** 2
        return max(
            inverse_alpha.most / inverse_alpha.least,
            (c.most - c.least) / (max(c.least, 0) + lowest),
            (gamma.most - gamma.least) / (max(gamma.least, 0) + lowest**2 / inverse_alpha.most),
        )

    def typical(self, modes: Modes) -> Coefficients:
        """Constants, with α = 1, for a preconditioner: the means, moved a little if a mode resonates. Collective."""
        c, gamma = self.c.mean, self.gamma.mean * self.inverse_alpha.mean
        best = (-1.0, Coefficients())
        for step in range(12):
            factor = 1 + 0.003 * step * (-1) ** step
            trial = Coefficients(1.0, c * factor, gamma * factor**2)
            nearest = self._sample.comm.allreduce(resonance.survey(modes, trial)[1].min(initial=1), op=MPI.MIN)
            best = max(best, (nearest, trial))
            if nearest > resonance.NEAR:
                break
        return best[1]
