"""A load that ends abruptly at an infinite face, where the user may have meant it to go on."""

from __future__ import annotations

import numpy as np

from ..data.functions import Data
from ..data.grid import Array, Face, describe_point
from ..errors import AccuracyWarning
from ..parallel.sampling import Sampler
from ..problem.beyond import reaches
from ..problem.boundary import Infinite
from ..problem.loads import PatchLoad, split_loads
from ..problem.statement import Statement
from .decay import decay_beyond

NOTABLE_LOSS = 0.03  # of the largest |u|; it lets pass the faint tail of a load that the box was drawn to hold


def cut_off_warnings(statement: Statement, sample: Sampler, f: Data, largest_u: float) -> list[AccuracyWarning]:
    """Warn of the infinite faces at which u would change notably if the load went on, unless they say that it stops.

    Collective.
    """
    names = []
    largest_loss = 0.0
    place = ""
    for face in statement.infinite:
        if statement.conditions[face] != Infinite():
            continue
        loss = np.abs(_lost_deflection(statement, sample, f, face))
        if loss.max() <= NOTABLE_LOSS * largest_u:
            continue
        names.append(face.name)
        if loss.max() > largest_loss:
            largest_loss = float(loss.max())
            place = _describe_node(sample, face, int(loss.argmax()))
    if not names:
        return []
    message = (
        f"the load ends abruptly at infinite faces ({', '.join(names)}). If it went on, u would change by about "
        f'{largest_loss:.2g} near {place}. Give each such face load = "continued" to carry it on, '
        'or load = "zero" if it does end there'
    )
    return [AccuracyWarning(message, kind="cut-off-load")]


def _lost_deflection(statement: Statement, sample: Sampler, f: Data, face: Face) -> Array:
    """Estimate what the load beyond a face would add to u at its nodes. Collective.

    A pressure q on a half plane deflects its edge by q/2k. Along the face, the plate evens that out over about one
    decay length to either side.
    """
    grid = sample.grid
    block = grid.on(grid.whole, face)
    pressure, loads = split_loads(f, -1.0)
    on_face = np.nan_to_num(sample(pressure, block)).ravel()  # it is undefined in a hole
    for load, factor in loads:
        if isinstance(load, PatchLoad) and reaches(load.bounds(statement.box), statement, face):
            on_face += load.value * factor * _covered_shares(load, sample, face)
    if not on_face.any():
        return on_face
    deflection = np.nan_to_num(on_face / (2 * sample(statement.gamma, block).ravel()))
    if grid.ndim == 1:
        return deflection
    reach = decay_beyond(face, statement, sample).length / grid.spacing[1 - face.axis]
    return _moving_mean(deflection, round(reach))


def _covered_shares(patch: PatchLoad, sample: Sampler, face: Face) -> Array:
    """Return the share that a patch covers of the interval around each node of a face."""
    grid = sample.grid
    if grid.ndim == 1:
        return np.ones(1)
    along = 1 - face.axis
    borders = np.arange(grid.shape[along] + 1) - 0.5
    return np.diff(np.clip(borders, *patch.span(grid, along)))


def _moving_mean(values: Array, reach: int) -> Array:
    """Return the mean over `reach` nodes to either side of each node. There is nothing beyond the ends."""
    sums = np.concatenate([[0], np.cumsum(values)])
    nodes = np.arange(len(values))
    starts = np.maximum(nodes - reach, 0)
    stops = np.minimum(nodes + reach + 1, len(values))
    return np.asarray((sums[stops] - sums[starts]) / (2 * reach + 1))


def _describe_node(sample: Sampler, face: Face, index: int) -> str:
    grid = sample.grid
    node = [index] * grid.ndim
    node[face.axis] = face.side * grid.intervals[face.axis]
    return describe_point(grid.point(node))
