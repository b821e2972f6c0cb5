"""Local Lagrange polynomials on a uniform grid: one tool for interpolation and for differences."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache

import numpy as np
from numpy.typing import NDArray

from .grid import Array, Block, Grid, spread


@cache
def _cardinal_polynomials(width: int) -> Array:
    """Column j has the coefficients, in powers of the distance from the middle node, of the polynomial of node j."""
    nodes = [Fraction(j - width // 2) for j in range(width)]
    columns = []
    for node in nodes:
        polynomial = np.array([Fraction(1)])
        for other in set(nodes) - {node}:
            polynomial = np.convolve(polynomial, np.array([-other, Fraction(1)]) / (node - other))
        columns.append(polynomial)
    return np.array(columns, dtype=float).T


def lagrange_weights(offsets: Array, width: int, order: int = 0) -> Array:
    """Weights of nodes 0 … width−1 for the derivative of that order at each offset, with unit spacing."""
    powers = np.arange(width)
    factors = np.array([math.perm(power, order) for power in range(width)])
    monomials = factors * (offsets[:, None] - width // 2) ** np.maximum(powers - order, 0)
    return monomials @ _cardinal_polynomials(width)


def stencil(positions: Array, intervals: int, order: int) -> tuple[NDArray[np.intp], Array]:
    """The first node and the weights of a formula of order five or more, centred where the ends leave room."""
    if order == 0 and np.array_equal(positions, np.round(positions)):
        return positions.astype(np.intp), np.ones((len(positions), 1))
    width = min(7 if order else 6, intervals + 1)
    first = np.clip(np.floor(positions + 1 - width / 2).astype(np.intp), 0, intervals + 1 - width)
    return first, lagrange_weights(positions - first, width, order)


def resample(read: Callable[[Block], Array], grid: Grid, positions: Sequence[Array], orders: Sequence[int]) -> Array:
    """A derivative of grid values on the tensor product of `positions`, which are in units of the node index.

    `read` supplies the values on a block. It is called exactly once, so it may be collective.
    """
    stencils = [stencil(*arguments) for arguments in zip(positions, grid.intervals, orders, strict=True)]
    block = tuple(
        slice(int(first.min()), int(first.max()) + weights.shape[1]) if len(first) else slice(0, 0)
        for first, weights in stencils
    )
    values = read(block)
    for axis, (first, weights) in enumerate(stencils):
        weights = weights / grid.spacing[axis] ** orders[axis]
        index = first - block[axis].start
        total = values.take(index, axis) * spread(weights[:, 0], axis, grid.ndim)
        for node in range(1, weights.shape[1]):
            total += values.take(index + node, axis) * spread(weights[:, node], axis, grid.ndim)
        values = total
    return values


def positions_of(block: Block) -> list[Array]:
    return [np.arange(part.start, part.stop, dtype=float) for part in block]
