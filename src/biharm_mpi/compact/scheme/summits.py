"""Compiled loops that find the peaks of values at the nodes, and climb the probes' interpolant between the nodes.

Every array of values has three axes, of which the leading ones may have a single node. A peak of one *sign* is a
maximum of sign·values, and that product is its *height*. Its *ceiling* is a height that it is unlikely to exceed
between the nodes.

A *table of peaks* is indexed by the side (0 for the least value, 1 for the largest), the row and the column. Its first
row has the highest node. The other rows have the peaks with the highest ceilings, or −∞ where there are too few.
"""

import math
from functools import cache

import numpy as np

from ...data.grid import Array, Indices
from ...data.stencil import INTERPOLATION_WIDTH, lagrange_weights
from ...parallel.measures import TIE_TOLERANCE
from .compiling import Kernel, inlined, part_of_kernel

Triple = tuple[int, int, int]

HEIGHT, CEILING, NODE = 0, 1, 2  # the columns of a table; the node's three indices start at the last of these
COLUMNS = NODE + 3
WIDTH, FIRST_STENCIL, LAST_STENCIL, LOWEST, HIGHEST = range(5)  # the columns of the limits along each axis

GAIN_SAFETY = 4  # a kink halfway between two nodes rises four times as far as their parabola
SLOPE_DOUBT = 0.1  # of the second difference; by so much a centred difference may miss the slope of a short wave
LEAST_GAIN = 1e-9  # of the largest size; ceilings that differ by less are those of mirror images
LEAST_FALL = 1e-10  # of the largest size; a climb ends when no point around it is lower by more
LEAST_RISE = 1e-14  # of the largest size; a climb takes no step that only rounding favours
MOST_ROUNDS = 2000  # only a climb along a narrow ridge needs more than fifty

# Row n has the weights of the slope at the first of n nodes.
_END_SLOPES = np.zeros((INTERPOLATION_WIDTH + 1, INTERPOLATION_WIDTH))
for _width in range(2, INTERPOLATION_WIDTH + 1):
    _END_SLOPES[_width, :_width] = lagrange_weights(np.zeros(1), _width, order=1)


@Kernel
def find_peaks(values: Array, shape: Triple, corner: Triple, table: Array) -> None:
    """Fill a table of −∞ with the peaks of flat `values`, whose first node is `corner`. Of equal peaks, keep the first.

    The highest nodes are infinitely high if any value is not finite.
    """
    strides = (shape[1] * shape[2], shape[2], 1)
    length = shape[2]
    size = tie = 0.0
    for line in range(shape[0] * shape[1]):
        i, j = divmod(line, shape[1])
        start = line * length
        along = values[start : start + length]
        before = values[start - length : start] if j > 0 else along
        after = values[start + length : start + 2 * length] if j < shape[1] - 1 else along
        # Most lines have no peak but at their ends, and a loop in the processor's vectors shows that quickly.
        step = 1 if _may_have_inner_peak(before, along, after, tie) else max(length - 1, 1)
        for k in range(0, length, step):
            if 0 < k < length - 1 and _is_on_slope(along[k - 1], along[k], along[k + 1], tie):
                continue
            if not math.isfinite(along[k]):
                table[0, 0, HEIGHT] = table[1, 0, HEIGHT] = math.inf
                return
            size = max(size, abs(along[k]))
            tie = TIE_TOLERANCE * size
            index = (i, j, k)
            for side in range(2):
                sign = 2.0 * side - 1
                gain = _gain(values, start + k, index, shape, strides, sign, tie)
                if gain >= 0:
                    _enter(table[side], sign * along[k], GAIN_SAFETY * gain, index, corner, size)


@inlined
def _is_on_slope(before: float, value: float, after: float, tie: float) -> bool:
    """Return whether three values rise or fall by more than a tie. They do not if the middle one is not finite."""
    first = value - before
    second = after - value
    return ((first > tie) & (second > tie)) | ((first < -tie) & (second < -tie))


@part_of_kernel
def _may_have_inner_peak(before: Array, along: Array, after: Array, tie: float) -> bool:
    """Return whether a node inside a line is on a slope neither along it, nor between the lines beside it."""
    count = 0
    for k in range(len(along) - 2):
        value = along[k + 1]
        slopes_along = _is_on_slope(along[k], value, along[k + 2], tie)
        slopes_across = _is_on_slope(before[k + 1], value, after[k + 1], tie)
        count += not (slopes_along | slopes_across)
    return count > 0


@inlined
def _gain(values: Array, node: int, index: Triple, shape: Triple, strides: Triple, sign: float, tie: float) -> float:
    """Return how far parabolas along all axes rise above a node, or −1 if a neighbour is higher."""
    gain = 0.0
    for axis in range(3):
        if shape[axis] == 1:
            continue
        is_last = index[axis] == shape[axis] - 1
        inward = -strides[axis] if is_last else strides[axis]
        ahead = sign * (values[node + inward] - values[node])
        if ahead > tie:
            return -1.0
        if is_last or index[axis] == 0:
            # Beside a clamped face the slope is tiny, so it must be the interpolant's own.
            width = min(shape[axis], INTERPOLATION_WIDTH)
            slope = 0.0
            for depth in range(1, width):
                slope += _END_SLOPES[width, depth] * sign * (values[node + depth * inward] - values[node])
            bend = 2 * (slope - ahead)
        else:
            behind = sign * (values[node - inward] - values[node])
            if behind > tie:
                return -1.0
            bend = -(ahead + behind)
            slope = abs(ahead - behind) / 2 + SLOPE_DOUBT * bend
        if slope > 0 and bend > tie:
            gain += slope / (2 * bend) * slope
    return gain


@inlined
def _enter(rows: Array, height: float, gain: float, index: Triple, corner: Triple, size: float) -> None:
    """Make a peak the highest node if it is, and let it replace the lowest ceiling if it may rise above that node."""
    ceiling = height + gain
    is_highest = height > rows[0, HEIGHT] + TIE_TOLERANCE * size
    rows[0, HEIGHT] = max(rows[0, HEIGHT], height)
    lowest = 1
    is_rival = ceiling > rows[0, HEIGHT] + LEAST_GAIN * size
    if is_rival:
        for row in range(1, len(rows)):
            is_rival &= abs(rows[row, CEILING] - ceiling) > LEAST_GAIN * size
            if rows[row, CEILING] < rows[lowest, CEILING]:
                lowest = row
        is_rival &= ceiling > rows[lowest, CEILING]
    if is_rival:
        rows[lowest, HEIGHT] = height
        rows[lowest, CEILING] = ceiling
    for axis in range(3):
        if is_highest:
            rows[0, NODE + axis] = corner[axis] + index[axis]
        if is_rival:
            rows[lowest, NODE + axis] = corner[axis] + index[axis]


@Kernel
def climb(
    patch: Array,
    centre: Indices,
    limits: Indices,
    polynomials: Array,
    step: float,
    size: float,
    summit: Array,
    trials: Array,
    weights: Array,
    firsts: Indices,
) -> None:
    """Move `summit`, a height and three positions in units of the node index, up the interpolant of a patch of heights.

    Each round looks a step to both sides along all axes and diagonals. It moves to the highest of those points, or
    halves the step if none is higher. `centre` is the node in the middle of the patch. `polynomials` has the Lagrange
    polynomials of each axis. The last three arguments are for work, and are indexed by the axis and the trial.
    """
    summit[0] = -math.inf
    for _ in range(MOST_ROUNDS):
        for axis in range(3):
            half_patch = patch.shape[axis] // 2
            reach = max(half_patch - INTERPOLATION_WIDTH // 2 - 1, 0)
            width = limits[axis, WIDTH]
            for trial in range(3):
                position = summit[1 + axis] + step * ((trial + 1) % 3 - 1)  # it stays, goes on, or goes back
                position = max(position, limits[axis, LOWEST], centre[axis] - reach)
                position = min(position, limits[axis, HIGHEST], centre[axis] + reach)
                first = math.floor(position + 1 - width / 2)
                first = min(max(first, limits[axis, FIRST_STENCIL]), limits[axis, LAST_STENCIL])
                trials[axis, trial] = position
                firsts[axis, trial] = first - centre[axis] + half_patch
                for node in range(INTERPOLATION_WIDTH):
                    weight = 0.0
                    for power in range(INTERPOLATION_WIDTH - 1, -1, -1):
                        weight = weight * (position - first - width // 2) + polynomials[axis, power, node]
                    weights[axis, trial, node] = weight

        before = summit[0]
        lowest = math.inf
        for a in range(min(3, patch.shape[0])):
            for b in range(min(3, patch.shape[1])):
                for c in range(3):
                    height = 0.0
                    for i in range(limits[0, WIDTH]):
                        for j in range(limits[1, WIDTH]):
                            line = patch[firsts[0, a] + i, firsts[1, b] + j, firsts[2, c] :]
                            on_line = 0.0
                            for k in range(INTERPOLATION_WIDTH):
                                on_line += weights[2, c, k] * line[k]
                            height += weights[0, a, i] * weights[1, b, j] * on_line
                    lowest = min(lowest, height)
                    if height > summit[0] + LEAST_RISE * size:
                        summit[0], summit[1], summit[2], summit[3] = height, trials[0, a], trials[1, b], trials[2, c]
        if summit[0] - lowest <= LEAST_FALL * size:
            return
        if summit[0] == before:
            step /= 2


@cache
def load() -> None:
    """Compile the kernels, or read them from the cache."""
    line, matrix, volume = np.zeros(1), np.zeros((1, 1)), np.zeros((1, 1, 1))
    node, indices = np.zeros(3, np.intp), np.zeros((1, 1), np.intp)
    find_peaks.compile(line, (1, 1, 1), (0, 0, 0), volume)
    climb.compile(volume, node, indices, volume, 0.5, 1.0, line, matrix, volume, indices)
