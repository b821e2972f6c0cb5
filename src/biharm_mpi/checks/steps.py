"""Data that jump, which lowers the order of the compact scheme."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from mpi4py import MPI

from ..data.functions import Data, is_pointwise
from ..data.grid import Point, describe_point, overlap
from ..parallel.field import slabs
from ..parallel.sampling import Sampler
from ..problem.statement import Statement


def jump_warnings(statement: Statement, jumps: Mapping[str, Point]) -> list[str]:
    """`jumps` has a place for each of alpha, beta, gamma and f that jumps."""
    if not jumps:
        return []
    name, place = next(iter(jumps.items()))
    name = {"gamma": "the foundation", "f": "the load"}.get(name, name) if statement.plate else name
    return [f"{name} has a jump near {describe_point(place)}, so the solution is second order, not fourth"]


def step_warnings(statement: Statement, sample: Sampler) -> list[str]:
    """Arrays of coefficients with a step, which cannot tell where between two nodes it lies. Collective."""
    for data in (statement.alpha, statement.beta, statement.gamma):
        if not is_pointwise(data) and is_rough(sample, data):
            return [
                f"the array for {data.name} has a jump. It is taken to lie midway between two nodes; if it does not, "
                "the solution is only first order. An expression or a function can tell its place"
            ]
    return []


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
