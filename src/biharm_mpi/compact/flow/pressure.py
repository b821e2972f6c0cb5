"""The pressure of a flow, by integrating the equation of motion along the lines of the grid.

With w = Δu, the total pressure p + ρ|v|²/2 has the gradient

    F + ρw∇u + (H_y, −H_x),        H = ηw − ρu_t,

which has no curl, since u solves the scheme. A path runs from the centre along one centre line, and then along the
other axis. The two such paths to a node are blended, so that each wall is reached from the inside and never along
itself. So the errors at a singular point stay there, where a Poisson equation would spread them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...data.functions import Data
from ...data.grid import Array, Block, Grid, shape_of, spread, within
from ...data.stencil import apply_along, gauss, stencil
from ...parallel.field import Field, slabs
from ...parallel.means import mean_of
from ...parallel.partition import share
from ...parallel.sampling import Sampler
from ...problem.wall_motion import Components
from .faces import is_periodic

GAUSS_POINTS = 3  # which integrate the interpolating polynomial of six nodes exactly
BLENDING_POWER = 4  # of the distances from the walls; a path along a wall must lose weight faster than it gains error


class Motion(NamedTuple):
    """A flow at one instant."""

    viscosity: float
    density: float
    force: Components
    u: Data
    v: Field
    """ηΔu."""
    u_t: Data


def find_pressure(motion: Motion, sample: Sampler) -> Field:
    """Return the pressure, with zero mean. Collective."""
    grid, own = sample.grid, sample.own
    gradient = _gradient_of_total_pressure(motion)
    first_axis, *other_axes = [axis for axis in (0, 1) if not is_periodic(grid, axis)] or [0]
    pressure = _along_paths(gradient, first_axis, sample)
    if pressure.block != own:
        pressure = Field(sample.comm, grid, own, sample(pressure, own))
    by_other_paths = [_along_paths(gradient, axis, sample) for axis in other_axes]

    for slab in slabs(sample.comm, own, axis=0):
        values = pressure.values[within(slab, own)]
        for other in by_other_paths:
            values += _share_of_paths_along_y(grid, slab) * (other.fetch(slab) - values)
        if motion.density:
            for axis in (0, 1):
                values -= motion.density / 2 * sample(motion.u.derivative(axis), slab) ** 2
    pressure.values -= mean_of(pressure)
    return pressure


def _gradient_of_total_pressure(motion: Motion) -> Components:
    conjugate = motion.v - motion.u_t * motion.density
    inertia = motion.v * (motion.density / motion.viscosity)
    return Components(
        motion.force.x + inertia * motion.u.derivative(0) + conjugate.derivative(1),
        motion.force.y + inertia * motion.u.derivative(1) - conjugate.derivative(0),
    )


def _along_paths(gradient: Components, axis: int, sample: Sampler) -> Field:
    """Integrate along the paths that end along `axis`. Each rank takes whole lines along it, which are its block."""
    grid, comm = sample.grid, sample.comm
    across = 1 - axis
    centre = grid.intervals[axis] // 2
    centre_line = _with_range(grid.whole, axis, slice(centre, centre + 1))
    on_centre_line = _from_centre(sample(gradient[across], centre_line), grid, across)

    own_lines = sample.own[1] if axis == 0 else share(grid.shape[0], comm.size, comm.rank)
    block = _with_range(grid.whole, across, own_lines)
    values = np.empty(shape_of(block))
    for slab in slabs(comm, block, across):
        starts = on_centre_line[_with_range((slice(None), slice(None)), across, slab[across])]
        values[within(slab, block)] = starts + _from_centre(sample(gradient[axis], slab), grid, axis)
    return Field(comm, grid, block, values)


def _with_range(block: Block, axis: int, part: slice) -> Block:
    return (*block[:axis], part, *block[axis + 1 :])


def _from_centre(slopes: Array, grid: Grid, axis: int) -> Array:
    """Integrate whole lines from their middle node. Over a period the integral is made zero, as it should be."""
    count = grid.intervals[axis]
    points, weights = gauss(GAUSS_POINTS)
    stencils = [stencil(np.arange(count) + point, grid, axis, order=0, sign=1) for point in points]
    of_nodes = sum(weight * item.weights for weight, item in zip(weights, stencils, strict=True))
    nodes = np.concatenate([np.arange(run.start, run.stop) for run in stencils[0].runs])
    increments = apply_along(slopes, axis, nodes[stencils[0].entries], grid.spacing[axis] * np.asarray(of_nodes))
    if is_periodic(grid, axis):
        increments -= increments.mean(axis, keepdims=True)

    integrals = np.zeros_like(slopes)
    np.cumsum(increments, axis, out=integrals[_with_range((slice(None), slice(None)), axis, slice(1, None))])
    integrals -= integrals.take([count // 2], axis)
    return integrals


def _share_of_paths_along_y(grid: Grid, block: Block) -> Array:
    """Return a weight that is 1 on the y faces, 0 on the x faces, and ½ in the corners."""
    distances = []
    for axis, (part, count) in enumerate(zip(block, grid.intervals, strict=True)):
        index = np.arange(part.start, part.stop) + 0.5
        from_both_walls = index * (count + 1 - index) / count * grid.spacing[axis]
        distances.append(spread(from_both_walls**BLENDING_POWER, axis, 2))
    return np.asarray(distances[0] / (distances[0] + distances[1]))
