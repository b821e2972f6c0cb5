"""The layers in which a very weak part of a plate on a foundation meets a stiff part.

The weak part floats almost by itself, and returns to the deflection of its stiff neighbour within a few flexural
lengths. That may be a small part of a cell, so the knots are graded there.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ...data.grid import Array
from ...parallel.partition import share
from ...parallel.sampling import Sampler
from ...problem.statement import Statement

LEAST_CONTRAST = 3.0  # between the flexural lengths on the two sides of a step; the rigidity then differs 81 times
THINNEST_LAYER = 0.014  # of a cell: with a shorter flexural length, splines/isostasy.py counts the rigidity as zero

# Cells widen as exp(distance/reach), which gives each about the same error. Both values are in flexural lengths.
FIRST_CELL = 0.2  # it leaves quadratic splines an error of about 0.2%
LAYER_REACH = 3.0


class Layer(NamedTuple):
    """A layer that begins at a step in the rigidity."""

    step: float
    direction: int
    """1 if the weak side lies above the step, and −1 if below."""
    length: float
    """The flexural length on that side."""

    def knots(self, spacing: float, coarseness: float) -> Array:
        """Return the knots of the layer's cells that are narrower than `spacing`. `coarseness` scales their widths."""
        reach = LAYER_REACH * self.length
        count = math.ceil(LAYER_REACH / (FIRST_CELL * coarseness))
        distances = -reach * np.log1p(-np.arange(count) / count)
        is_narrow = np.diff(distances) < spacing
        return self.step + self.direction * distances[1:][is_narrow]


def layers_between(statement: Statement, sample: Sampler, axis: int, along: Array, across: Array) -> list[Layer]:
    """Return the layers at the steps midway between the places `along` an axis. Collective.

    In 2D the thinnest layer counts, of those on the lines at the coordinates `across`.
    """
    lengths = _flexural_lengths(statement, sample, axis, along, across)
    thinnest = THINNEST_LAYER * min(sample.grid.spacing)
    steps = (along[1:] + along[:-1]) / 2
    layers = []
    for direction, weak, stiff in ((1, lengths[1:], lengths[:-1]), (-1, lengths[:-1], lengths[1:])):
        has_layer = (weak > thinnest) & (LEAST_CONTRAST * weak < stiff)
        shortest = np.min(weak, axis=1, where=has_layer, initial=np.inf)
        sample.comm.Allreduce(MPI.IN_PLACE, shortest, op=MPI.MIN)
        for index in np.flatnonzero(np.isfinite(shortest)):
            layers.append(Layer(float(steps[index]), direction, float(shortest[index])))
    return layers


def _flexural_lengths(statement: Statement, sample: Sampler, axis: int, along: Array, across: Array) -> Array:
    """Return (4D/k)^¼ as (place along, this rank's line), or NaN where there is no foundation. Collective."""
    points: Sequence[Array] = [along]
    if sample.grid.ndim == 2:
        own = across[share(len(across), sample.comm.size, sample.comm.rank)]
        points = [along, own] if axis == 0 else [own, along]
    inside = [np.clip(x, *ends) for x, ends in zip(points, statement.box.bounds, strict=True)]
    rigidity = np.maximum(sample.at(statement.alpha, inside), 0)
    foundation = sample.at(statement.gamma, inside)
    lengths = (4 * rigidity / np.where(foundation > 0, foundation, np.nan)) ** 0.25
    if sample.grid.ndim == 1:
        return lengths[:, None]
    return np.moveaxis(lengths, axis, 0)
