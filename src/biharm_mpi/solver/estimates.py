"""Estimates of the error of a solution, from its differences to solutions on coarser grids.

If u(h) = u + Chᵖ, a grid r times coarser gives the error of the finest as e(r) = (u(rh) − u(h))/(rᵖ − 1). Where the
solution is smooth, all grids agree on that function, and their disagreement bounds what is left once it is removed.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..data.grid import Array
from ..parallel.field import Field
from ..parallel.measures import distance
from ..parallel.sampling import Sampler

ROUNDING_ERROR = 1e-13  # of a solve, as a share of the largest |u|
ORDERS = np.linspace(0.25, 8, 156)  # those that the grids can show
ONE_POWER = 1.05  # errors that agree within this factor follow one power of h


class Difference(NamedTuple):
    """How a solution on a grid `ratio` times coarser differs from the finest, at the coarser grid's nodes."""

    ratio: float
    sample: Sampler
    fields: dict[str, Field]
    size: float
    """The max norm of the difference in u."""

    def implied_error(self, order: float) -> float:
        """Return the error of the finest solution, if it has this order."""
        return float(self.size / (self.ratio**order - 1))


class Estimate(NamedTuple):
    error: float
    order: float
    """The order that the grids show. The first of `ORDERS` means that no power of h fits."""


def error_after_extrapolation(differences: Sequence[Difference], ratio: float, order: int) -> float:
    """Return the error that extrapolation from the grid of `ratio` leaves. Collective.

    The differences come finest first. Two of them give the size of the next term in the error, and a third its order.
    """

    def disagreement(finer: Difference, coarser: Difference) -> float:
        """Return the max norm of the difference between their e(r)."""
        scale = (coarser.ratio**order - 1) / (finer.ratio**order - 1)
        return distance(coarser.sample, coarser.fields["u"], finer.fields["u"] * scale) / (coarser.ratio**order - 1)

    powers = np.arange(1.05, order + 1.1, 0.1)

    def apparent(ratio: float) -> Array:
        """Return what e(r) makes of a unit error of each of the powers."""
        return np.asarray((ratio**powers - 1) / (ratio**order - 1))

    expected = np.diff([apparent(item.ratio) for item in differences], axis=0)
    first = disagreement(differences[0], differences[1])
    power = powers[-1]
    if first and len(differences) > 2:
        second = disagreement(differences[1], differences[2])
        power = np.interp(second / first, expected[1] / expected[0], powers)
    left_for_each_disagreement = np.abs((apparent(ratio) - 1) / expected[0])
    return first * float(np.interp(power, powers, left_for_each_disagreement))


def error_of_next_two_terms(differences: Sequence[Difference], ratio: float, order: int) -> float:
    """Return what extrapolation from `ratio` leaves, if the error has the next two powers and no others. Collective.

    Their signs may differ. Then they cancel in the disagreement of two grids, but not in the error.
    """
    if len(differences) < 3:
        return 0.0
    powers = order + np.arange(3.0)
    ratios = np.array([item.ratio for item in differences])
    left_of_each_power = 1 - (ratio**powers - 1) / (ratio**order - 1)
    weights = np.linalg.solve(ratios ** powers[:, None] - 1, left_of_each_power)
    finest, middle, coarsest = (item.fields["u"] for item in differences)
    others = finest * float(-weights[0] / weights[1]) + coarsest * float(-weights[2] / weights[1])
    return abs(float(weights[1])) * distance(differences[1].sample, middle, others)


def error_of_low_order(differences: Sequence[Difference], highest_order: float) -> Estimate:
    """Estimate the error of a solution that is not extrapolated. No higher order than the given one is relied on."""
    nearest, furthest = differences[0], differences[-1]
    order = highest_order
    if nearest.size:
        growth = (furthest.ratio**ORDERS - 1) / (nearest.ratio**ORDERS - 1)
        order = float(np.interp(furthest.size / nearest.size, growth, ORDERS))
    error = max(item.implied_error(min(order, highest_order)) for item in differences)
    return Estimate(error, order)


def error_at_a_kink(differences: Sequence[Difference]) -> Estimate:
    """Estimate an error that depends on the place of a kink between two nodes.

    A difference may then be small by chance. Unless three follow one power closely, the largest error that any of them
    implies counts, at an order between 1 and 1.5.
    """
    estimate = error_of_low_order(differences[:3], 2)
    implied = [item.implied_error(estimate.order) for item in differences[:3]]
    if estimate.order > ORDERS[0] and max(implied) <= ONE_POWER * min(implied):
        return estimate
    cautious_order = float(np.clip(estimate.order, 1, 1.5))
    return Estimate(max(item.implied_error(cautious_order) for item in differences), estimate.order)
