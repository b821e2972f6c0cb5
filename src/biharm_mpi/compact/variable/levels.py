"""The levels of multigrid for the nodal equations: every other node is dropped, and the rest interpolate linearly."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from petsc4py import PETSc

from ...data.grid import Array, End, Indices
from ...errors import InputError
from ...krylov.tensor import Numbering, Rows, kronecker_rows, sparse_matrix
from ..space.space import Space
from .nodal import INSIDE, kinds_of

COARSEST = {1: 64, 2: 70_000, 3: 2500}  # nodes; a large coarsest grid resolves more of a rough coefficient
LEAST = 8  # intervals along an axis that is still coarsened


def transfers(space: Space, fine: Numbering, levels: int | None) -> list[tuple[PETSc.Mat, PETSc.Mat | None]]:
    """The interpolation and the restriction of each level, from the finest down. Collective."""
    found: list[tuple[PETSc.Mat, PETSc.Mat | None]] = []
    grid = space.grid
    nodes = [np.arange(count) for count in grid.shape]
    most = min(COARSEST[grid.ndim], math.prod(grid.shape) // 3)
    while len(found) + 1 < levels if levels else math.prod(fine.shape) > most:
        spacing = [(high - low) / (len(line) - 1) for (low, high), line in zip(grid.box.bounds, nodes, strict=True)]
        # Point relaxation smooths only along the axes of least spacing.
        axes = [axis for axis in range(grid.ndim) if len(nodes[axis]) > LEAST]
        axes = [axis for axis in axes if spacing[axis] < 1.5 * min(spacing[other] for other in axes)]
        if not axes:
            break
        kept = [np.union1d(np.arange(0, len(line), 1 + (a in axes)), len(line) - 1) for a, line in enumerate(nodes)]
        coarse = Numbering(
            space.comm, [np.searchsorted(index, cut) for index, cut in zip(kept, fine.cuts, strict=True)]
        )
        fewer = [line[index] for line, index in zip(nodes, kept, strict=True)]
        found.append(_transfer(space, fine, nodes, coarse, fewer))
        fine, nodes = coarse, fewer
    if levels and len(found) + 1 < levels:
        raise InputError(f"-pc_mg_levels {levels} is too many: this grid has room for {len(found) + 1}")
    return found


def _transfer(
    space: Space, fine: Numbering, nodes: Sequence[Indices], coarse: Numbering, fewer: Sequence[Indices]
) -> tuple[PETSc.Mat, PETSc.Mat | None]:
    """Free unknowns interpolate from free ones, and fixed from fixed.

    The closure belongs with the second equation, though it stands in the first row. So the restriction is the
    transpose of the interpolation only once the two rows of each inner node are exchanged.
    """
    grid, own = space.grid, [line[part] for line, part in zip(nodes, fine.own, strict=True)]
    factors = []
    for line, others, ends in zip(own, fewer, grid.ends, strict=True):
        left = np.minimum(np.searchsorted(others, line, side="right") - 1, len(others) - 2)
        share = (line - others[left]) / (others[left + 1] - others[left])
        right = np.where((ends[0] is End.PERIODIC) & (share < 1), (left + 1) % (len(others) - 1), left + 1)
        factors.append((np.stack([left, right], axis=1), np.stack([1 - share, share], axis=1)))
    columns, weights = kronecker_rows(coarse, factors)
    kinds = kinds_of(grid, space.clamped.faces, own).reshape(-1, 1)
    sources = kinds_of(
        grid, space.clamped.faces, [others[i].ravel() for others, (i, _) in zip(fewer, factors, strict=True)]
    )
    sources = sources.reshape([n for line in own for n in (len(line), 2)])
    sources = sources.transpose([*range(0, 2 * grid.ndim, 2), *range(1, 2 * grid.ndim, 2)]).reshape(weights.shape)

    def blocks(exchanged: bool, some: slice) -> Array:
        values = np.zeros((len(weights[some]), 2, weights.shape[1], 2))
        for unknown, row, column in itertools.product((0, 1), repeat=3):
            alike = (kinds[some] > unknown) == (sources[some] > unknown)
            in_row, in_column = (unknown ^ (exchanged & (kind[some] == INSIDE)) for kind in (kinds, sources))
            values[:, row, :, column] += weights[some] * (alike & (in_row == row) & (in_column == column))
        return values

    interpolation, transposed = (
        sparse_matrix(fine, coarse, [Rows(np.arange(fine.size), columns, partial(blocks, exchanged))], 2)
        for exchanged in (False, True)
    )
    restriction = transposed.transpose(PETSc.Mat())
    transposed.destroy()
    return interpolation, restriction
