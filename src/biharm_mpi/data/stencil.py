"""Local Lagrange polynomials on a uniform grid: one tool for interpolation and for differences."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from .grid import Array, Block, End, Grid, Indices, spread

# Nodes in a stencil. Six interpolate with order six, and seven give a second derivative of order five at an end.
INTERPOLATION_WIDTH = 6
DIFFERENCE_WIDTH = 7

# A stencil is applied to many lines at once as small dense matrices. Both values are empirical.
LEAST_LINES_FOR_BLAS = 64  # with fewer lines, building the matrices costs more than they save
POSITIONS_PER_MATRIX = 16  # a larger matrix means fewer calls, but more products with zeros


@cache
def cardinal_polynomials(width: int) -> Array:
    """Return the Lagrange polynomials of `width` nodes with unit spacing, computed in exact arithmetic.

    Column j has the coefficients of the polynomial of node j, in powers of the distance from the middle node.
    """
    nodes = [Fraction(j - width // 2) for j in range(width)]
    columns = []
    for node in nodes:
        polynomial = np.array([Fraction(1)])
        for other in set(nodes) - {node}:
            polynomial = np.convolve(polynomial, np.array([-other, Fraction(1)]) / (node - other))
        columns.append(polynomial)
    return np.array(columns, dtype=float).T


def lagrange_weights(offsets: Array, width: int, order: int = 0) -> Array:
    """Return the weights of nodes 0 … width−1 for a derivative at each offset, with unit spacing: a row for each."""
    powers = np.arange(width)
    factors = np.array([math.perm(power, order) for power in range(width)])
    monomials = factors * (offsets[:, None] - width // 2) ** np.maximum(powers - order, 0)
    return monomials @ cardinal_polynomials(width)


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """Return the points and weights of Gauss's rule on the unit interval."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def gauss_between(breaks: Array, count: int) -> tuple[Array, Array]:
    """Return the points and weights of Gauss's rule on each interval between `breaks` in turn."""
    points, weights = gauss(count)
    widths = np.diff(breaks)[:, None]
    return (breaks[:-1, None] + widths * points).ravel(), (widths * weights).ravel()


class Stencil(NamedTuple):
    """A formula for each position along one axis.

    It reads the `runs` of nodes, laid end to end. At position i it gives the weight weights[i, k] to entry
    entries[i, k] of those values. A periodic axis has two runs, of which the second may be empty; any other has one.
    """

    runs: list[slice]
    entries: Indices
    weights: Array


def stencil(positions: Array, grid: Grid, axis: int, order: int, sign: int) -> Stencil:
    """Return formulas of order five or more for a derivative at `positions`, which are in units of the node index.

    A formula is centred where the ends leave room, or where the function is known to continue beyond them. `sign` is 1
    or −1 for a function that is even or odd about symmetry faces and periodic on a periodic axis, and otherwise 0.
    """
    n = grid.intervals[axis]
    ends = (End.FIXED, End.FIXED) if sign == 0 else grid.ends[axis]

    weights: Array
    if order == 0 and np.array_equal(positions, np.round(positions)):
        nodes = positions.astype(np.intp)[:, None]
        weights = np.ones((len(positions), 1))
    else:
        width = min(INTERPOLATION_WIDTH if order == 0 else DIFFERENCE_WIDTH, n + 1)
        first = _first_nodes(positions, width, n, ends)
        nodes = first[:, None] + np.arange(width)
        weights = np.divide(lagrange_weights(positions - first, width, order), grid.spacing[axis] ** order)

    if End.MIRROR in ends:
        is_beyond = (nodes < 0) | (nodes > n)
        weights = np.where(is_beyond, sign, 1) * weights
        nodes = n - np.abs(n - np.abs(nodes))  # reflected about 0, and then about n

    needed = slice(0, 0)
    if nodes.size:
        needed = slice(int(nodes.min()), int(nodes.max()) + 1)
    entries = nodes - needed.start
    if ends[0] is End.PERIODIC:
        return Stencil(_wrapped_runs(needed, n), entries % n, weights)
    return Stencil([needed], entries, weights)


def _first_nodes(positions: Array, width: int, n: int, ends: tuple[End, End]) -> Indices:
    """Return the first node of a centred stencil at each position, moved inwards where it would cross a fixed end."""
    low_end, high_end = ends
    first = np.floor(positions + 1 - width / 2).astype(np.intp)
    if low_end is End.FIXED:
        first = np.maximum(first, 0)
    if high_end is End.FIXED:
        first = np.minimum(first, n + 1 - width)
    return first


def _wrapped_runs(needed: slice, n: int) -> list[slice]:
    """Return a range of nodes on an axis of period n as two runs: before it wraps around, and after."""
    start = needed.start % n
    stop = start + min(needed.stop - needed.start, n)
    return [slice(start, min(stop, n)), slice(0, max(stop - n, 0))]


def resample(
    read: Callable[[Block], Array],
    grid: Grid,
    positions: Sequence[Array],
    orders: Sequence[int],
    signs: Sequence[int],
    out: Array | None = None,
) -> Array:
    """Return a derivative of grid values on the tensor product of `positions`, which are in units of the node index.

    `read` supplies the values on a block. It may be collective: the number of calls does not depend on `positions`.
    `orders` and `signs` have an entry for each axis, as `stencil` takes it.
    """
    stencils = [stencil(positions[axis], grid, axis, orders[axis], signs[axis]) for axis in range(grid.ndim)]
    values = _read_runs(read, stencils)

    # The last axis is the slowest to work along, so it has its turn while the array is small.
    axes = list(range(grid.ndim))
    result_size = math.prod(map(len, positions))
    if result_size > values.size:
        axes.reverse()
    for axis in axes:
        target = out if axis == axes[-1] else None
        values = apply_along(values, axis, stencils[axis].entries, stencils[axis].weights, target)
    return values


def _read_runs(read: Callable[[Block], Array], stencils: Sequence[Stencil], leading: Block = ()) -> Array:
    """Read the values with the `leading` ranges along the first axes, and with all runs along the other axes."""
    axis = len(leading)
    if axis == len(stencils):
        return read(leading)
    parts = [_read_runs(read, stencils, (*leading, run)) for run in stencils[axis].runs]
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis)


def apply_along(values: Array, axis: int, index: Indices, weights: Array, out: Array | None = None) -> Array:
    """Return result[…, i, …] = Σₖ weights[i, k]·values[…, index[i, k], …]. `out` must be contiguous."""
    shape_before, shape_after = values.shape[:axis], values.shape[axis + 1 :]
    if out is None:
        out = np.empty((*shape_before, len(index), *shape_after))
    before, after = math.prod(shape_before), math.prod(shape_after)
    if before * after < LEAST_LINES_FOR_BLAS or index.shape[1] == 1:
        _apply_term_by_term(values, axis, index, weights, out)
    else:
        source = values.reshape(before, values.shape[axis], after)
        _apply_as_matrices(source, index, weights, out.reshape(before, len(index), after))
    return out


def _apply_term_by_term(values: Array, axis: int, index: Indices, weights: Array, out: Array) -> None:
    np.multiply(values.take(index[:, 0], axis), spread(weights[:, 0], axis, values.ndim), out=out)
    for term in range(1, weights.shape[1]):
        out += values.take(index[:, term], axis) * spread(weights[:, term], axis, values.ndim)


def _apply_as_matrices(source: Array, index: Indices, weights: Array, out: Array) -> None:
    """Work along the middle one of three axes. A few positions make a dense matrix, which BLAS applies to all lines."""
    for start in range(0, len(index), POSITIONS_PER_MATRIX):
        positions = slice(start, start + POSITIONS_PER_MATRIX)
        row_count = len(index[positions])
        used, columns = np.unique(index[positions], return_inverse=True)
        matrix = np.zeros((row_count, len(used)))
        np.add.at(matrix, (np.arange(row_count)[:, None], columns.reshape(row_count, -1)), weights[positions])

        are_consecutive = used[-1] - used[0] < len(used)
        part = source[:, used[0] : used[-1] + 1] if are_consecutive else source[:, used]  # a slice saves the copy
        if source.shape[2] == 1:
            np.matmul(part[..., 0], matrix.T, out=out[:, positions, 0])
        else:
            np.matmul(matrix, part, out=out[:, positions])


def positions_of(block: Block) -> list[Array]:
    """Return the node indices of a block along each axis, as floats."""
    return [np.arange(part.start, part.stop, dtype=float) for part in block]
