"""Loads and coefficients that jump, or do not continue smoothly across a periodic or a symmetry face."""

from __future__ import annotations

import numpy as np

from ...data.functions import Data
from ...data.grid import Array, End, Point, spread
from ...data.means import averaged, first_jump
from ...parallel.collective import first_of
from ...parallel.sampling import Sampler

PROFILE_DECAY = 24**0.5 - 5  # the root of 1 + 10ρ + ρ² inside the unit circle; M's stencil is (1, 10, 1)/12
PROFILE_DEPTH = 16  # nodes after which that decay has reached rounding


def average_jumps(sample: Sampler, data: Data, values: Array, sampled: bool = False) -> tuple[Data, Point | None]:
    """Sample this rank's nodes into `values`, unless they are `sampled` already and the data cannot jump. Collective.

    Return the data as the nodes see them, which is their mean beside a jump, and the place of a jump.
    """
    means = averaged(data, sample.grid.ndim)
    can_jump = means is not data
    if can_jump or not sampled:
        with sample.checking_once():
            sample(means, sample.own, values)
    if not can_jump:
        return data, None
    jump = first_of(sample.comm, first_jump(means), sample.grid.ndim)
    if jump is None:
        return data, None
    return means, jump


def correct_ends(sample: Sampler, data: Data, values: Array, smooth: bool, positive: bool = False) -> None:
    """Amend this rank's samples of `data`, in place. Collective."""
    if data.constant is None:
        _join_seams(sample, data, values)
    if smooth:  # otherwise the order is two anyway, and the slope at a mirror may be that of a jump
        _correct_mirrors(sample, data, values, positive)


def _join_seams(sample: Sampler, data: Data, values: Array) -> None:
    """Where the two ends of a periodic axis differ there is a jump, and a node on a jump takes the mean."""
    grid, own = sample.grid, sample.own
    faces = grid.faces(End.PERIODIC)
    for low, high in zip(faces[::2], faces[1::2], strict=True):
        jump = sample(data, grid.on(own, high)) - sample(data, grid.on(own, low))
        if own[low.axis].start == 0:
            first_layer = (slice(None),) * low.axis + (slice(0, 1),)
            values[first_layer] += jump / 2


def _correct_mirrors(sample: Sampler, data: Data, values: Array, positive: bool) -> None:
    """Restore fourth order for a function g that is not even about a symmetry face, and so has a kink once reflected.

    The compact scheme is then short of h/6·∂g/∂s in the equation of the nodes on the face. The profile added here
    is the one that M turns into just that term. A rough array has no such slope, and must stay `positive` if it is.
    """
    grid = sample.grid
    for face in grid.faces(End.MIRROR):
        slope = data.derivative(face.axis)
        if slope.constant == 0:
            continue
        layer = grid.on(sample.own, face)
        missing = sample(slope, layer) * (-face.outward * grid.spacing[face.axis] / 6)
        own = sample.own[face.axis]
        depth = np.abs(np.arange(own.start, own.stop) - layer[face.axis].start)
        near = np.flatnonzero(depth < PROFILE_DEPTH)
        profile = 12 / (10 + 2 * PROFILE_DECAY) * PROFILE_DECAY ** depth[near]
        change = spread(profile, face.axis, grid.ndim) * missing
        index = (slice(None),) * face.axis + (near,)
        if positive:
            change = np.clip(change, -values[index] / 2, values[index] / 2)
        values[index] += change
