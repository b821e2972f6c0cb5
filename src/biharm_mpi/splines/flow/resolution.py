"""Whether the cells resolve the boundary layers. One that is too thin leaves waves of two cells in the velocity."""

from __future__ import annotations

import numpy as np

from ...checks.singularities import MOMENTS
from ...data.grid import Array, describe_point, spread
from ...errors import AccuracyWarning
from ..space.field import wave_amplitudes
from .system import FlowSystem

# A warning is given if such waves make up more than this share of the top speed. In cavities, wakes and suction
# layers, the largest error of the velocity was then between 0.3% and 3% of it.
UNRESOLVED_SHARE = 0.05
# No grid resolves a singular point, so waves within so many of the grid's intervals of one do not count.
SINGULAR_REACH = 3.5
# Of the speed that the force could drive: smaller waves are errors of quadrature in a fluid at rest.
AT_REST = 1e-9

NO_WAVE = (0.0, (0.0, 0.0))


def layer_warnings(system: FlowSystem, u: Array) -> list[AccuracyWarning]:
    """Return a warning if the velocity has large waves of two cells. Collective."""
    own = [_largest_wave(system, u, axis) for axis in (0, 1)] if u.size else [NO_WAVE]
    amplitude, place = max(system.space.comm.allgather(max(own)))
    speed = system.top_speed(u)
    if amplitude <= max(UNRESOLVED_SHARE * speed, AT_REST * system.forced_speed):
        return []
    layer = "the boundary layer or shear layer" if system.flow.density > 0 else "the flow"
    point = np.clip(place, *np.transpose(system.space.bounds)).tolist()
    message = (
        f"the grid does not resolve {layer} near {describe_point(point)}: the velocity has waves of two cells there, "
        f"of up to {amplitude / speed:.0%} of the top speed. Refine the grid"
    )
    return [AccuracyWarning(message, kind="unresolved")]


def _largest_wave(system: FlowSystem, u: Array, axis: int) -> tuple[float, tuple[float, float]]:
    """Return the largest speed of a wave along an axis on this rank's cells, and its place."""
    space = system.space
    line = space.lines[axis]
    cells = space.cells if axis == 0 else slice(0, line.cells)
    widths = np.diff(line.breaks)[cells]
    wavenumbers = np.pi / np.minimum(widths[1:], widths[:-1])
    whole_cells = None if space.cover is None else space.cover.whole[space.cells]
    speeds = np.nan_to_num(wave_amplitudes(space, u, whole_cells, axis)) * spread(wavenumbers, axis, 2)
    speeds *= 2 * (2 / np.pi) ** (line.degree + 1)  # the amplitude of a spline whose coefficients are ±1
    if not speeds.size:
        return NO_WAVE

    places = [space.lines[0].centres[space.rows], space.lines[1].centres]
    places[axis] = line.breaks[cells.start + 1 : cells.stop]
    reach = SINGULAR_REACH * max(space.sample.grid.spacing)
    for singularity in system.features.points:
        if singularity.order <= MOMENTS:
            is_near = [np.abs(along - centre) < reach for along, centre in zip(places, singularity.point, strict=True)]
            speeds[np.ix_(*is_near)] = 0
    i, j = np.unravel_index(np.argmax(speeds), speeds.shape)
    return float(speeds[i, j]), (float(places[0][i]), float(places[1][j]))
