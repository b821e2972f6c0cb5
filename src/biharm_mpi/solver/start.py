"""The values from which a run in time starts."""

from __future__ import annotations

import math

import numpy as np

from ..data.grid import Array, Block, End, Grid, overlap, shape_of, within
from ..parallel.field import Field
from ..parallel.sampling import Sampler
from ..problem.statement import Timeline


def initial_values(timeline: Timeline, sample: Sampler) -> Array:
    """Return u at the start, at this rank's nodes. Collective.

    Where the data differ at two periodic faces, the nodes between them take the mean, as those of a load do. A stream
    function is left as it is, and has no noise on the faces, where that would change the fluxes.
    """
    grid, own = sample.grid, sample.own
    seams = [face for face in grid.faces(End.PERIODIC) if face.side == 1]
    values = sample(timeline.initial, own)
    if timeline.is_stream_function:
        return _with_inner_noise(values, timeline, sample)
    field = Field(sample.comm, grid, own, values)
    for high in seams:
        opposite = field.fetch(grid.on(own, high))
        if own[high.axis].start == 0 and values.size:
            first_layer = values[(slice(None),) * high.axis + (slice(0, 1),)]
            first_layer[...] = (first_layer + opposite) / 2
    if timeline.noise:
        values += timeline.noise * noise_on(grid, own, timeline.seed)
    return values


def _with_inner_noise(values: Array, timeline: Timeline, sample: Sampler) -> Array:
    if timeline.noise:
        interior = tuple(slice(1, count) for count in sample.grid.intervals)
        inner = within(overlap(sample.own, interior), sample.own)
        values[inner] += timeline.noise * noise_on(sample.grid, sample.own, timeline.seed)[inner]
    return values


def noise_on(grid: Grid, block: Block, seed: int) -> Array:
    """Return uniform noise between −1 and 1 on a block with whole lines along x.

    The nodes take the numbers of one stream in turn, with x fastest. The generator skips to each plane of the block.
    """
    lacking = (slice(0, 1),) * (3 - grid.ndim)
    along_x, along_y, along_z = block + lacking
    line = grid.shape[0]
    plane = math.prod(grid.shape[:2])
    noise = np.empty(shape_of((along_z, along_y, along_x)))
    for index, z in enumerate(range(along_z.start, along_z.stop)):
        stream = np.random.PCG64(seed).advance(z * plane + along_y.start * line)
        np.random.Generator(stream).random(out=noise[index])
    return (2 * noise.T - 1).reshape(shape_of(block))
