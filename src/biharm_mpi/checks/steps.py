"""Data that jump or have a kink, which lowers the order of the compact scheme."""

from __future__ import annotations

import itertools
from collections.abc import Mapping

import numpy as np
from mpi4py import MPI

from ..data.functions import Data, is_pointwise
from ..data.grid import Block, Point, describe_point, overlap
from ..data.jumps import is_analytic
from ..errors import AccuracyWarning
from ..parallel.field import slabs
from ..parallel.sampling import Sampler
from ..problem.statement import Statement


def jump_warnings(statement: Statement, jumps: Mapping[str, Point]) -> list[AccuracyWarning]:
    """`jumps` has a place for each of alpha, beta, gamma and f that jumps."""
    if not jumps:
        return []
    name, place = next(iter(jumps.items()))
    name = {"gamma": "the foundation", "f": "the load"}.get(name, name) if statement.plate else name
    return [
        AccuracyWarning(
            f"{name} has a jump near {describe_point(place)}, so the solution is second order, not fourth", kind="jump"
        )
    ]


def step_warnings(statement: Statement, sample: Sampler) -> list[AccuracyWarning]:
    """Arrays of coefficients with a step, which cannot tell where between two nodes it lies. Collective."""
    for data in (statement.alpha, statement.beta, statement.gamma):
        if not is_pointwise(data) and is_rough(sample, data):
            return [
                AccuracyWarning(
                    f"the array for {data.name} has a jump. It is taken to lie midway between two nodes; if it does not, "
                    "the solution is only first order. An expression or a function can tell its place",
                    kind="jump",
                )
            ]
    return []


def has_smooth_data(statement: Statement, f: Data, sample: Sampler) -> bool:
    """Whether the load, the coefficients and the faces' data are all smooth, as far as this grid shows. Collective."""
    grid = sample.grid
    around = overlap(tuple(slice(part.start, part.stop + 12) for part in sample.own), grid.whole)
    places = [(data, around) for data in (f, statement.alpha, statement.beta, statement.gamma)]
    places += [(data, grid.on(around, face)) for face, given in statement.face_data.items() for data in given.values()]
    return all(is_analytic(data) or _is_smooth(sample, data, block) for data, block in places)


def _is_smooth(sample: Sampler, data: Data, block: Block) -> bool:
    """With twice the step, the sixth differences of a smooth function grow 64 times, and those at a kink hardly."""
    values = sample(data, block)
    sizes = np.zeros((values.ndim, 3))
    for axis, step in itertools.product(range(values.ndim), (1, 2)):
        lines = np.moveaxis(values, axis, 0)
        for _ in range(6):
            lines = lines[step:] - lines[:-step]
        sizes[axis, step] = np.abs(lines).max(initial=0)
    sizes[:, 0] = np.abs(values).max(initial=0)
    sample.comm.Allreduce(MPI.IN_PLACE, sizes, op=MPI.MAX)
    return bool(np.all(sizes[:, 1] <= sizes[:, 2] / 20 + 1e-12 * sizes[:, 0]))


def is_rough(sample: Sampler, data: Data) -> bool:
    """Whether two nodes differ by a tenth, and by ten times the changes beside them; or by a factor of two."""
    found = False
    for slab in slabs(sample.comm, sample.own, 0):
        values = sample(data, overlap(tuple(slice(part.start, part.stop + 3) for part in slab), sample.grid.whole))
        for axis in range(values.ndim):
            lines = np.moveaxis(values, axis, 0)
            change = np.abs(np.diff(lines, axis=0))
            least = np.maximum(10 * np.maximum(change[:-2], change[2:]), 0.1 * np.abs(lines[1:-2]))
            found |= bool(
                (change[1:-1] > least).any()
                or (lines.min(initial=1) > 0 and (change > np.minimum(lines[1:], lines[:-1])).any())
            )
    return bool(sample.comm.allreduce(found, op=MPI.LOR))
