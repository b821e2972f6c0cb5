"""Whether the grid resolves the boundary layers. One that is too thin leaves waves of two cells in the vorticity."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...data.functions import Difference
from ...data.grid import Block, Point, describe_point
from ...errors import AccuracyWarning
from ...parallel.collective import largest
from ...parallel.field import slabs
from ...parallel.sampling import Sampler
from ...problem.walls import Walls
from .faces import is_periodic, lengths_of
from .pressure import Motion

WAVE_ORDER = 4  # of the differences that pick out such waves
# A warning is given if the waves make up more than this share of the top speed. In cavities, shear layers and the
# layers on a wall, the largest error of the velocity was mostly between one and four times their share.
UNRESOLVED_SHARE = 0.02
# No grid resolves a singular point, so waves within so many intervals of one do not count.
SINGULAR_REACH = 6.5


class Wave(NamedTuple):
    speed: float
    place: Point


def top_speed(motion: Motion, walls: Walls, sample: Sampler) -> float:
    """Return the largest component of the velocity, or the largest speed of a wall. Collective."""
    own = walls.top_speed
    for slab in slabs(sample.comm, sample.own, axis=0):
        for axis in (0, 1):
            own = max(own, np.abs(sample(motion.u.derivative(axis), slab)).max(initial=0))
    return float(largest(sample.comm, own))


def layer_warnings(
    motion: Motion, walls: Walls, sample: Sampler, least_speed: float, when: str = ""
) -> list[AccuracyWarning]:
    """Return a warning if the velocity has large waves of two cells. Below `least_speed` all is noise. Collective."""
    waves = [Wave(0.0, (0.0, 0.0))]
    for slab in slabs(sample.comm, sample.own, axis=0):
        waves += [_largest_wave(motion, walls, sample, slab, axis) for axis in (0, 1)]
    wave = max(sample.comm.allgather(max(waves)))
    if wave.speed <= UNRESOLVED_SHARE * max(least_speed, walls.top_speed):
        return []
    speed = top_speed(motion, walls, sample)
    if wave.speed <= UNRESOLVED_SHARE * speed:
        return []
    layer = "the boundary layer or shear layer" if motion.density > 0 else "the flow"
    message = (
        f"the grid does not resolve {layer} near {describe_point(wave.place)}{when}: the velocity has waves of two "
        f"cells there, of up to {wave.speed / speed:.0%} of the top speed. Refine the grid"
    )
    return [AccuracyWarning(message, kind="unresolved")]


def _largest_wave(motion: Motion, walls: Walls, sample: Sampler, block: Block, axis: int) -> Wave:
    """The differences of a wave of two cells are 2⁴ times its size, and its vorticity is π/h times its speed."""
    grid = sample.grid
    spacing = grid.spacing[axis]
    speeds = np.abs(sample(Difference(motion.v, axis, WAVE_ORDER), block))
    if not speeds.size:
        return Wave(0.0, (0.0, 0.0))
    for jump in walls.jumps:
        speeds[np.ix_(*(_is_near(sample, block, other, jump.point[other]) for other in (0, 1)))] = 0
    index = np.unravel_index(np.argmax(speeds), speeds.shape)
    place = grid.point(tuple(part.start + int(offset) for part, offset in zip(block, index, strict=True)))
    return Wave(float(speeds[index]) * (spacing / 2) ** WAVE_ORDER * spacing / (np.pi * motion.viscosity), place)


def _is_near(sample: Sampler, block: Block, axis: int, coordinate: float) -> np.ndarray:
    grid = sample.grid
    distances = np.abs(grid.nodes(axis, block[axis]) - coordinate)
    if is_periodic(grid, axis):
        distances = np.minimum(distances, lengths_of(grid)[axis] - distances)
    return np.asarray(distances < SINGULAR_REACH * max(grid.spacing))


def step_warnings(walls: Walls) -> list[AccuracyWarning]:
    """Return a warning if the velocity jumps along a wall, where the nodes cannot tell its place."""
    steps = [jump for jump in walls.jumps if jump.is_along_side]
    if not steps:
        return []
    message = (
        f"the velocity on {steps[0].sides[0]} has a jump at {describe_point(steps[0].point)}, so the flow is only "
        "first order. Smooth the jump over a few cells"
    )
    return [AccuracyWarning(message, kind="jump")]
