"""Loads and coefficients that jump, or do not continue smoothly across a periodic or a symmetry face."""

from __future__ import annotations

import numpy as np

from ...data.functions import Data
from ...data.grid import Array, End, Point, spread
from ...data.means import averaged, first_jump
from ...parallel.sampling import Sampler


def average_jumps(sample: Sampler, data: Data, values: Array, sampled: bool = False) -> tuple[Data, Point | None]:
    """Sample this rank's nodes into `values`, unless that is done already and the data cannot jump. Collective.

    The result is the data as the nodes see them, and the place of a jump.
    """
    seen = averaged(data, sample.grid.ndim)
    if seen is not data or not sampled:
        sample(seen, sample.own, values)
    jump = None if seen is data else min(filter(None, sample.comm.allgather(first_jump(seen))), default=None)
    return (data if jump is None else seen), jump


def correct_ends(sample: Sampler, data: Data, values: Array, smooth: bool, positive: bool = False) -> None:
    """Amend this rank's samples of `data`, in place. Collective."""
    _join_seams(sample, data, values)
    if smooth:  # otherwise the order is two anyway, and the slope at a mirror may be that of a jump
        _correct_mirrors(sample, data, values, positive)


def _join_seams(sample: Sampler, data: Data, values: Array) -> None:
    """Where the two ends of a periodic axis differ there is a jump, and a node on a jump takes the mean."""
    grid, own = sample.grid, sample.own
    faces = grid.faces(End.PERIODIC) if data.constant is None else []
    for low, high in zip(faces[::2], faces[1::2], strict=True):
        jump = sample(data, grid.on(own, high)) - sample(data, grid.on(own, low))
        if own[low.axis].start == 0:
            values[(slice(None),) * low.axis + (slice(0, 1),)] += jump / 2


def _correct_mirrors(sample: Sampler, data: Data, values: Array, positive: bool) -> None:
    """A function g that is not even about a symmetry face has a kink once reflected.

    The compact scheme is then short of h/6·∂g/∂s in the equation of the nodes on the face. The profile added here
    is the one that M turns into just that term. A rough array has no such slope, and must stay `positive` if it is.
    """
    grid, decay = sample.grid, 24**0.5 - 5  # the root of 1 + 10ρ + ρ² inside the unit circle
    for face in grid.faces(End.MIRROR):
        slope = data.derivative(face.axis)
        if slope.constant == 0:
            continue
        layer, own = grid.on(sample.own, face), sample.own[face.axis]
        missing = sample(slope, layer) * (-face.outward * grid.spacing[face.axis] / 6)
        depth = np.abs(np.arange(own.start, own.stop) - layer[face.axis].start)
        near = np.flatnonzero(depth < 16)
        profile = 12 / (10 + 2 * decay) * decay ** depth[near]
        index, change = (slice(None),) * face.axis + (near,), spread(profile, face.axis, grid.ndim) * missing
        values[index] += np.clip(change, -values[index] / 2, values[index] / 2) if positive else change
