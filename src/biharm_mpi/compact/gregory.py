"""The end corrections of the trapezoidal rule, for a load that may be rough.

Gregory's corrections make a sum over the nodes fourth order, since they cancel its error h²/12·(qφ)′ at an end. They
take the slope from the first three nodes. A spike or a step there has no slope, and would gain up to a sixth of its
weight. So the part of them that comes from q′ is applied only where the load is smooth.

Arrays of `layers` have the nodes from a face inwards along their first axis.
"""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from ..data.functions import Data, is_pointwise
from ..data.grid import Array, End, spread
from ..parallel.sampling import Sampler
from ..problem.loads import split_loads

GREGORY_CORRECTIONS = np.array([-1 / 8, 1 / 6, -1 / 24])  # to the trapezoidal weights, from a face inwards
CORRECTED_LAYERS = len(GREGORY_CORRECTIONS)
JUDGED_LAYERS = 6  # enough for three third differences, so that a step beside any corrected layer shows in full

# Roughness is the largest third difference over the largest first difference. A step has 2, and the end of a ramp 1.
SMOOTH_ROUGHNESS = 0.4  # that of a wave of ten intervals; from twice this, a load counts as wholly rough
TINY_CHANGE = 1e-200  # keeps the roughness of a level load from being 0/0


def slope_corrections(layers: Array) -> Array:
    """Return what the first layers gain for the slope of the load, on each line that is smooth."""
    changes = layers[:CORRECTED_LAYERS] - layers[0]
    weights = spread(GREGORY_CORRECTIONS[: len(changes)], 0, layers.ndim)
    return np.asarray(weights * changes * _smoothness(layers))


def is_rough_at_mirrors(sample: Sampler, data: Data) -> bool:
    """Tell whether an array or a map has a spike or a step beside a mirror, and so no slope there. Collective."""
    grid = sample.grid
    if not grid.faces(End.MIRROR):
        return False
    function, _ = split_loads(data)
    if is_pointwise(function):
        return False
    largest = np.zeros(2)  # of the first and of the third differences
    for face in grid.faces(End.MIRROR):
        nodes = grid.shape[face.axis]
        depth = min(JUDGED_LAYERS, nodes)
        block = list(sample.own)
        block[face.axis] = slice(nodes - depth, nodes) if face.side else slice(0, depth)
        layers = sample(function, tuple(block))
        sizes = [np.abs(np.diff(layers, order, axis=face.axis)).max(initial=0) for order in (1, 3)]
        largest = np.maximum(largest, sizes)
    sample.comm.Allreduce(MPI.IN_PLACE, largest, op=MPI.MAX)
    return bool(largest[1] > 2 * SMOOTH_ROUGHNESS * largest[0])


def _smoothness(layers: Array) -> Array:
    """Return 1 for each line that is smooth, and 0 for each that is rough. In between, it falls gradually."""
    first = layers[1:] - layers[:-1]
    second = first[1:] - first[:-1]
    third = second[1:] - second[:-1]
    largest_change = np.abs(first).max(axis=0)
    largest_third = np.abs(third).max(axis=0, initial=0)
    smoothness = 2 - largest_third / (SMOOTH_ROUGHNESS * largest_change + TINY_CHANGE)
    return np.asarray(np.minimum(np.maximum(smoothness, 0), 1))
