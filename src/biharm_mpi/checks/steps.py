"""Data that jump or have a kink, which lowers the order of the compact scheme."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from mpi4py import MPI

from ..data.functions import Data, is_pointwise
from ..data.grid import Array, Block, Grid, Point, describe_point, overlap
from ..data.jumps import is_analytic
from ..errors import AccuracyWarning
from ..parallel.field import slabs
from ..parallel.sampling import Sampler
from ..problem.statement import Statement

PLATE_NAMES = {"gamma": "the foundation", "f": "the load"}

# With twice the stride, the sixth differences of a smooth function grow 64 times, and those at a kink hardly.
DIFFERENCE_ORDER = 6
SMOOTH_GROWTH = 20  # lies between the two
DIFFERENCE_NOISE = 1e-12  # of the largest value: smaller differences are rounding

# A step between two nodes. The values are empirical: they must let a steep but smooth slope pass.
STEP_OVER_NEIGHBOURS = 10  # times the changes beside it
STEP_OVER_VALUE = 0.1


def with_halo(block: Block, width: int, grid: Grid) -> Block:
    """Extend a block by some nodes at the high end of each axis, as far as the grid goes."""
    return overlap(tuple(slice(part.start, part.stop + width) for part in block), grid.whole)


def jump_warnings(statement: Statement, jumps: Mapping[str, Point]) -> list[AccuracyWarning]:
    """Warn of the first jump. `jumps` has a place for each of alpha, beta, gamma and f that jumps."""
    if not jumps:
        return []
    name, place = next(iter(jumps.items()))
    if statement.plate is not None:
        name = PLATE_NAMES.get(name, name)
    message = f"{name} has a jump near {describe_point(place)}, so the solution is second order, not fourth"
    return [AccuracyWarning(message, kind="jump")]


def step_warnings(statement: Statement, sample: Sampler) -> list[AccuracyWarning]:
    """Warn of a step in an array of coefficients, which cannot tell where between two nodes it lies. Collective."""
    for data in (statement.alpha, statement.beta, statement.gamma):
        if not is_pointwise(data) and is_rough(sample, data):
            message = (
                f"the array for {data.name} has a jump. It is taken to lie midway between two nodes; if it does not, "
                "the solution is only first order. An expression or a function can tell its place"
            )
            return [AccuracyWarning(message, kind="jump")]
    return []


def has_smooth_data(statement: Statement, f: Data, sample: Sampler) -> bool:
    """Tell whether the load, the coefficients and the faces' data are smooth, as far as this grid shows. Collective."""
    volume = with_halo(sample.own, 2 * DIFFERENCE_ORDER, sample.grid)
    data_on_blocks = [(data, volume) for data in (f, statement.alpha, statement.beta, statement.gamma)]
    for face, given in statement.face_data.items():
        data_on_blocks += [(data, sample.grid.on(volume, face)) for data in given.values()]
    return all(is_analytic(data) or _is_smooth(sample, data, block) for data, block in data_on_blocks)


def _is_smooth(sample: Sampler, data: Data, block: Block) -> bool:
    """Compare the sixth differences at two strides, along each axis. Collective."""
    values = sample(data, block)
    sizes = np.zeros((3, values.ndim))
    largest, fine, coarse = sizes  # views, so that one reduction serves all three
    largest[:] = np.abs(values).max(initial=0)
    for axis in range(values.ndim):
        fine[axis] = _largest_difference(values, axis, stride=1)
        coarse[axis] = _largest_difference(values, axis, stride=2)
    sample.comm.Allreduce(MPI.IN_PLACE, sizes, op=MPI.MAX)
    return bool(np.all(fine <= coarse / SMOOTH_GROWTH + DIFFERENCE_NOISE * largest))


def _largest_difference(values: Array, axis: int, stride: int) -> float:
    lines = np.moveaxis(values, axis, 0)
    for _ in range(DIFFERENCE_ORDER):
        lines = lines[stride:] - lines[:-stride]
    return float(np.abs(lines).max(initial=0))


def is_rough(sample: Sampler, data: Data) -> bool:
    """Tell whether the data have a step between two nodes. Collective."""
    found = False
    for slab in slabs(sample.comm, sample.own, 0):
        values = sample(data, with_halo(slab, 3, sample.grid))
        if any(_has_step(np.moveaxis(values, axis, 0)) for axis in range(values.ndim)):
            found = True  # the loop goes on, since sampling is collective
    return bool(sample.comm.allreduce(found, op=MPI.LOR))


def _has_step(lines: Array) -> bool:
    """Tell whether a change along the first axis stands out from those beside it, or more than doubles the value."""
    change = np.abs(np.diff(lines, axis=0))
    threshold = STEP_OVER_NEIGHBOURS * np.maximum(change[:-2], change[2:])
    np.maximum(threshold, STEP_OVER_VALUE * np.abs(lines[1:-2]), out=threshold)
    if (change[1:-1] > threshold).any():
        return True
    is_positive = lines.min(initial=1) > 0
    return bool(is_positive and (change > np.minimum(lines[1:], lines[:-1])).any())
