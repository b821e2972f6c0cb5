"""The levels of multigrid for the nodal equations: every other node is dropped, and the rest interpolate linearly."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ...data.grid import Array, End, Grid, Indices
from ...krylov.multigrid import COARSENED_SPACING_RATIO, Depth, Transfer
from ...krylov.tensor import Numbering, Rows, kronecker_rows, sparse_matrix
from ..space.space import Space
from .nodal import INSIDE, kinds_of

# By dimension, the most nodes of the coarsest grid. A large one resolves more of a rough coefficient, and these are
# still quick to factor.
COARSEST_NODES = {1: 64, 2: 70_000, 3: 2500}
# An axis with no more nodes than this is not coarsened, so that some stay between its faces.
FEWEST_NODES = 8


class _Level(NamedTuple):
    numbering: Numbering
    nodes: Sequence[Indices]
    """Along each axis, the indices that the level's nodes have on the finest grid."""


def transfers(space: Space, numbering: Numbering, levels: int | None) -> list[Transfer]:
    """Return the transfers from the finest level down. `levels` is the number that the user asks for. Collective."""
    grid = space.grid
    depth = Depth.for_grid(levels, math.prod(grid.shape), COARSEST_NODES[grid.ndim])
    fine = _Level(numbering, [np.arange(count) for count in grid.shape])
    found: list[Transfer] = []
    while not depth.is_reached(found, math.prod(fine.numbering.shape)):
        axes = _axes_to_coarsen(grid, fine)
        if not axes:
            break
        coarse = _coarsened(fine, axes)
        found.append(_transfer(space, fine, coarse))
        fine = coarse
    depth.require_levels(found)
    return found


def _axes_to_coarsen(grid: Grid, level: _Level) -> list[int]:
    """Return those of the axes with enough nodes that have about the least spacing."""
    spacings = {}
    for axis, ((low, high), nodes) in enumerate(zip(grid.box.bounds, level.nodes, strict=True)):
        if len(nodes) > FEWEST_NODES:
            spacings[axis] = (high - low) / (len(nodes) - 1)
    return [axis for axis in spacings if spacings[axis] < COARSENED_SPACING_RATIO * min(spacings.values())]


def _coarsened(fine: _Level, axes: Sequence[int]) -> _Level:
    """Drop every other node along these axes, but never the last. Each node that is kept stays with its rank."""
    nodes = []
    cuts = []
    for axis, (fine_nodes, fine_cuts) in enumerate(zip(fine.nodes, fine.numbering.cuts, strict=True)):
        stride = 2 if axis in axes else 1
        kept = np.union1d(np.arange(0, len(fine_nodes), stride), len(fine_nodes) - 1)
        nodes.append(fine_nodes[kept])
        cuts.append(np.searchsorted(kept, fine_cuts))
    return _Level(Numbering(fine.numbering.comm, cuts), nodes)


def _transfer(space: Space, fine: _Level, coarse: _Level) -> Transfer:
    """Return the interpolation and the restriction between two levels. Collective.

    The closure belongs with the second equation, though it stands in the first row. So the restriction is the
    transpose of the interpolation only once the two rows of each inner node are exchanged.
    """
    interpolation = _Interpolation(space, fine, coarse)
    plain = interpolation.matrix(exchange_rows=False)
    exchanged = interpolation.matrix(exchange_rows=True)
    restriction = exchanged.transpose(PETSc.Mat())
    exchanged.destroy()
    return Transfer(plain, restriction)


class _Interpolation:
    """Linear interpolation onto this rank's fine nodes, each from the 2^d corners of its coarse cell.

    Free unknowns interpolate from free ones, and fixed from fixed. Its tables are indexed (fine node, corner).
    """

    def __init__(self, space: Space, fine: _Level, coarse: _Level) -> None:
        grid = space.grid
        self._fine = fine.numbering
        self._coarse = coarse.numbering
        own_nodes = [nodes[part] for nodes, part in zip(fine.nodes, fine.numbering.own, strict=True)]
        factors = []
        corner_nodes = []
        for fine_nodes, coarse_nodes, ends in zip(own_nodes, coarse.nodes, grid.ends, strict=True):
            neighbours, weights = _along_axis(fine_nodes, coarse_nodes, is_periodic=ends[0] is End.PERIODIC)
            factors.append((neighbours, weights))
            corner_nodes.append(coarse_nodes[neighbours])
        self._columns, self._weights = kronecker_rows(coarse.numbering, factors)
        self._fine_kinds = kinds_of(grid, space.clamped.faces, own_nodes).reshape(-1, 1)
        self._corner_kinds = _kinds_of_corners(space, corner_nodes).reshape(self._weights.shape)

    def matrix(self, exchange_rows: bool) -> PETSc.Mat:
        """Return the matrix, with the two unknowns of every inner node exchanged if that is asked for. Collective."""
        rows = Rows(np.arange(self._fine.size), self._columns, lambda batch: self._blocks(batch, exchange_rows))
        return sparse_matrix(self._fine, self._coarse, [rows], width=2)

    def _blocks(self, batch: slice, exchange_rows: bool) -> Array:
        """Return the 2×2 blocks of a range of fine nodes, indexed (fine node, unknown, corner, unknown)."""
        weights = self._weights[batch]
        fine_kinds = self._fine_kinds[batch]
        corner_kinds = self._corner_kinds[batch]
        nodes, corners = weights.shape
        blocks = np.zeros((nodes, 2, corners, 2))
        for unknown in (0, 1):
            # The kind of a node is its number of free unknowns, and those come first.
            are_alike = (fine_kinds > unknown) == (corner_kinds > unknown)
            inner_place = 1 - unknown if exchange_rows else unknown
            fine_places = np.where(fine_kinds == INSIDE, inner_place, unknown)
            corner_places = np.where(corner_kinds == INSIDE, inner_place, unknown)
            for row, column in itertools.product((0, 1), repeat=2):
                belongs_here = are_alike & (fine_places == row) & (corner_places == column)
                blocks[:, row, :, column] += np.where(belongs_here, weights, 0)
        return blocks


def _along_axis(fine_nodes: Indices, coarse_nodes: Indices, is_periodic: bool) -> tuple[Indices, Array]:
    """Return, for each fine node, the places of its two neighbours among the coarse nodes, and their weights."""
    intervals = len(coarse_nodes) - 1
    left = np.minimum(np.searchsorted(coarse_nodes, fine_nodes, side="right") - 1, intervals - 1)
    right = left + 1
    fraction = (fine_nodes - coarse_nodes[left]) / (coarse_nodes[right] - coarse_nodes[left])
    if is_periodic:
        # The last node is a copy of the first, and only the fine grid's own copy interpolates from it.
        right = np.where(fraction < 1, right % intervals, right)
    return np.stack([left, right], axis=1), np.stack([1 - fraction, fraction], axis=1)


def _kinds_of_corners(space: Space, corner_nodes: Sequence[Indices]) -> Indices:
    """Return the kinds of node at the corners, indexed (node along x, node along y, …, side in x, side in y, …).

    `corner_nodes` has a table (fine node, side) for each axis.
    """
    ndim = space.grid.ndim
    kinds = kinds_of(space.grid, space.clamped.faces, [table.ravel() for table in corner_nodes])
    interleaved = kinds.reshape([length for table in corner_nodes for length in table.shape])
    node_axes = range(0, 2 * ndim, 2)
    side_axes = range(1, 2 * ndim, 2)
    return interleaved.transpose([*node_axes, *side_axes])
