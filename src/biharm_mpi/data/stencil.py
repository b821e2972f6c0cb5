"""Local Lagrange polynomials on a uniform grid: one tool for interpolation and for differences."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .grid import Array, Block, End, Grid, Indices, spread

TILE = 16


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


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """The points and weights of Gauss's rule on the unit interval."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def gauss_between(breaks: Array, count: int) -> tuple[Array, Array]:
    """The points and weights of that rule on each interval in turn."""
    (points, weights), widths = gauss(count), np.diff(breaks)[:, None]
    return (breaks[:-1, None] + widths * points).ravel(), (widths * weights).ravel()


class Stencil(NamedTuple):
    """A formula at each position: `weights` for these `entries` of the `runs` of nodes, laid end to end."""

    runs: list[slice]
    entries: NDArray[np.intp]
    weights: Array


def stencil(positions: Array, grid: Grid, axis: int, order: int, sign: int) -> Stencil:
    """Of order five or more. It is centred where the ends leave room, or the function is known to continue.

    `sign` is 1 or −1 for a function that is even or odd about symmetry faces, and periodic on a periodic axis.
    """
    n, ends = grid.intervals[axis], grid.ends[axis] if sign else (End.FIXED, End.FIXED)
    weights: Array
    if order == 0 and np.array_equal(positions, np.round(positions)):
        nodes, weights = positions.astype(np.intp)[:, None], np.ones((len(positions), 1))
    else:
        width = min(7 if order else 6, n + 1)
        first = np.floor(positions + 1 - width / 2).astype(np.intp)
        first = np.maximum(first, 0) if ends[0] is End.FIXED else first
        first = np.minimum(first, n + 1 - width) if ends[1] is End.FIXED else first
        nodes = first[:, None] + np.arange(width)
        weights = np.divide(lagrange_weights(positions - first, width, order), grid.spacing[axis] ** order)
    if End.MIRROR in ends:
        nodes, weights = n - np.abs(n - np.abs(nodes)), np.where((nodes < 0) | (nodes > n), sign, 1) * weights
    low, high = (int(nodes.min()), int(nodes.max()) + 1) if nodes.size else (0, 0)
    if ends[0] is not End.PERIODIC:
        return Stencil([slice(low, high)], nodes - low, weights)
    start, stop = low % n, low % n + min(high - low, n)
    return Stencil([slice(start, min(stop, n)), slice(0, max(stop - n, 0))], (nodes - low) % n, weights)


def resample(
    read: Callable[[Block], Array],
    grid: Grid,
    positions: Sequence[Array],
    orders: Sequence[int],
    signs: Sequence[int],
    out: Array | None = None,
) -> Array:
    """A derivative of grid values on the tensor product of `positions`, which are in units of the node index.

    `read` supplies the values on a block. It may be collective: the number of calls does not depend on `positions`.
    """
    stencils = [stencil(positions[axis], grid, axis, orders[axis], signs[axis]) for axis in range(grid.ndim)]

    def gathered(block: Block) -> Array:
        if len(block) == grid.ndim:
            return read(block)
        parts = [gathered((*block, run)) for run in stencils[len(block)].runs]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, len(block))

    values = gathered(())
    # The last axis is the slowest to work along, so it has its turn while the array is small.
    growing = math.prod(map(len, positions)) > values.size
    for axis in range(grid.ndim)[:: -1 if growing else 1]:
        values = apply_along(
            values, axis, *stencils[axis][1:], out if axis == (0 if growing else grid.ndim - 1) else None
        )
    return values


def apply_along(values: Array, axis: int, index: Indices, weights: Array, out: Array | None = None) -> Array:
    """result[…, i, …] = Σₖ weights[i, k]·values[…, index[i, k], …]. `out` must be contiguous."""
    before, after = math.prod(values.shape[:axis]), math.prod(values.shape[axis + 1 :])
    out = np.empty((*values.shape[:axis], len(index), *values.shape[axis + 1 :])) if out is None else out
    if before * after < 64 or index.shape[1] == 1:
        np.multiply(values.take(index[:, 0], axis), spread(weights[:, 0], axis, values.ndim), out=out)
        for node in range(1, weights.shape[1]):
            out += values.take(index[:, node], axis) * spread(weights[:, node], axis, values.ndim)
        return out
    # With many lines, a few positions at a time make a small dense matrix, which BLAS applies to all of them.
    source, target = values.reshape(before, values.shape[axis], after), out.reshape(before, len(index), after)
    for start in range(0, len(index), TILE):
        some = slice(start, start + TILE)
        used, place = np.unique(index[some], return_inverse=True)
        matrix = np.zeros((len(index[some]), len(used)))
        np.add.at(matrix, (np.arange(len(matrix))[:, None], place.reshape(len(matrix), -1)), weights[some])
        part = source[:, slice(used[0], used[-1] + 1) if used[-1] - used[0] < len(used) else used]
        if after == 1:
            np.matmul(part[..., 0], matrix.T, out=target[:, some, 0])
        else:
            np.matmul(matrix, part, out=target[:, some])
    return out


def positions_of(block: Block) -> list[Array]:
    return [np.arange(part.start, part.stop, dtype=float) for part in block]
