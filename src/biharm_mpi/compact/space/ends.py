"""Loads and coefficients that do not continue smoothly across a periodic or a symmetry face."""

from __future__ import annotations

import numpy as np

from ...data.functions import Data
from ...data.grid import Array, End, spread
from ...parallel.sampling import Sampler


def correct_ends(sample: Sampler, data: Data, values: Array) -> None:
    """Amend this rank's samples of `data`, in place. Collective."""
    _join_seams(sample, data, values)
    _correct_mirrors(sample, data, values)


def _join_seams(sample: Sampler, data: Data, values: Array) -> None:
    """Where the two ends of a periodic axis differ there is a jump, and a node on a jump takes the mean."""
    grid, own = sample.grid, sample.own
    faces = grid.faces(End.PERIODIC) if data.constant is None else []
    for low, high in zip(faces[::2], faces[1::2], strict=True):
        jump = sample(data, grid.on(own, high)) - sample(data, grid.on(own, low))
        if own[low.axis].start == 0:
            values[(slice(None),) * low.axis + (slice(0, 1),)] += jump / 2


def _correct_mirrors(sample: Sampler, data: Data, values: Array) -> None:
    """A function g that is not even about a symmetry face has a kink once reflected.

    The compact scheme is then short of h/6·∂g/∂s in the equation of the nodes on the face. The profile added here
    is the one that M turns into just that term.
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
        values[(slice(None),) * face.axis + (near,)] += spread(profile, face.axis, grid.ndim) * missing
