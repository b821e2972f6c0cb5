"""Burman's ghost penalty.

A cut cell may hold next to nothing of the plate, too little to decide its splines. So it leans on its neighbours:
the jump between their polynomials and its own costs a small share of the energy that it would have on the whole cell.
A smooth solution hardly has such jumps.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...data.grid import Array, Indices
from ...data.stencil import gauss
from ..space.line import Line
from ..space.space import SplineSpace
from ..space.spring import Spring
from .boundary import are_own_cells

# The values are empirical: more penalty conditions the matrix better, and stiffens the plate.
GHOST_PENALTY = 0.2  # of h^(2p − 3)/p!² times the squared jump of the highest derivative
NEARLY_WHOLE = 0.99  # of a cell: one that has more plate needs no penalty
SLIVER = 0.1  # of a cell. On a repeated knot the solution does jump, so only smaller cells lean across it


class _Sides(NamedTuple):
    """The sides across which cut cells lean on a neighbour along one axis."""

    home: Indices
    """The position of the leaning cell among the cut cells."""
    knot: Indices
    """The index of the break on which the side lies."""


def sliver_springs(space: SplineSpace, rigidities: Array, tension: float, divided: bool = False) -> Iterator[Spring]:
    """Yield the penalty as springs. `rigidities` has a value for each cut cell, and `tension` is the largest force.

    If they are to be `divided`, each rank makes only the rows of the cells that it has.
    """
    cover = space.cover
    assert cover is not None
    p = space.degree
    # The energy of (x/h)^p over a cell is (p(p − 1))²/(2p − 3)/h³, and this scale divides that factor out.
    scale = GHOST_PENALTY * (2 * p - 3) / (p * (p - 1)) ** 2
    shares = cover.share[cover.cut]
    for axis, line in enumerate(space.lines):
        sides = _leaning_sides(space, axis)
        is_own = are_own_cells(space, sides.home) if divided else np.ones(len(sides.home), bool)
        for repeats in np.unique(line.repeats[sides.knot]):  # of all sides, so that all ranks yield the same springs
            has_repeats = line.repeats[sides.knot] == repeats
            some = is_own & has_repeats
            own_rows = np.repeat(is_own[has_repeats], p + 1) if divided else None
            home = sides.home[some]
            widths = cover.widths[axis][cover.cut[axis][home]]
            stiffness = scale * (1 - shares[home]) ** 2 * (rigidities[home] + tension * (widths / p) ** 2)
            for order in range(p + 1 - repeats, p + 1):  # the derivatives that can jump on such a knot
                splines, jumps = _jumps(line, sides.knot[some], repeats, order)
                rows = _penalty_rows(space, axis, splines, jumps, cover.cut[1 - axis][home], widths, order)
                yield Spring(None, rows, np.repeat(stiffness, p + 1), own=own_rows)


def _leaning_sides(space: SplineSpace, axis: int) -> _Sides:
    """Find where a cut cell has a neighbour with more plate. Of two equal cells, the lower leans on the upper."""
    cover = space.cover
    assert cover is not None
    line = space.lines[axis]
    live = np.moveaxis(cover.live, axis, 0)
    share = np.moveaxis(cover.share, axis, 0)
    home, side = np.divmod(np.arange(2 * len(cover.cut[0])), 2)
    is_upper_side = side == 1
    cell = cover.cut[axis][home]
    across = cover.cut[1 - axis][home]
    neighbour = np.clip(np.where(is_upper_side, cell + 1, cell - 1), 0, line.cells - 1)
    knot = cell + side

    own_share = share[cell, across]
    neighbours_share = share[neighbour, across]
    has_neighbour = (neighbour != cell) & live[neighbour, across]
    is_smaller = (own_share < neighbours_share) | ((own_share == neighbours_share) & is_upper_side)
    is_small = own_share < np.where(line.repeats[knot] == 1, NEARLY_WHOLE, SLIVER)
    leans = has_neighbour & is_smaller & is_small
    return _Sides(home[leans], knot[leans])


def _jumps(line: Line, knots: Indices, repeats: int, order: int) -> tuple[Indices, Array]:
    """Return the splines at these breaks, and the jump of a derivative of each, both as (break, spline)."""
    x = line.breaks[knots]
    index, left = line.at(x, knots - 1).basis(order)
    _, right = line.at(x, knots).basis(order)
    # The splines of the right cell begin `repeats` later than those of the left one.
    zeros = np.zeros((len(knots), repeats))
    jumps = np.hstack([zeros, right]) - np.hstack([left, zeros])
    return index[:, :1] + np.arange(jumps.shape[1]), jumps


def _penalty_rows(
    space: SplineSpace, axis: int, splines: Indices, jumps: Array, cells_across: Indices, widths: Array, order: int
) -> sparse.csr_matrix:
    """Return p + 1 rows for each side. Their squares add up to the energy of the Taylor term that a jump makes."""
    rows_per_side = space.degree + 1
    splines_across, factors = _energy_rows(space.lines[1 - axis], cells_across, widths, order)
    taylor_terms = jumps * (widths**order / math.factorial(order))[:, None]
    values = np.einsum("fa,fkb->fkab", taylor_terms, factors)
    values = values.reshape(-1, *values.shape[2:])
    along = np.repeat(splines, rows_per_side, axis=0)
    across = np.repeat(splines_across, rows_per_side, axis=0)
    if axis == 0:
        return space.as_rows(along, across, values)
    return space.as_rows(across, along, values.transpose(0, 2, 1))


def _energy_rows(line: Line, cells: Indices, h: Array, power: int) -> tuple[Indices, Array]:
    """Return the splines B of each cell of a line along y, and a square matrix R for each cell.

    |Rc|² is ∫|∇∇w|² for w = (x/h)^power·Σ c B(y), over the cell and 0 < x < h.
    """
    places, weights = gauss(line.degree + 1)
    widths = np.diff(line.breaks)[cells, None]
    y = line.breaks[cells, None] + widths * places
    table = line.at(y.ravel(), np.repeat(cells, len(places)))
    blocks = []
    for order in range(3):  # in y: the terms w_xx², 2 w_xy² and w_yy²
        index, values = table.basis(order)
        over_x = math.comb(2, order) * math.perm(power, 2 - order) ** 2 / (2 * (power + order) - 3)
        factors = np.sqrt(over_x * h[:, None] ** (2 * order - 3) * widths * weights)
        blocks.append(values.reshape(*y.shape, line.degree + 1) * factors[..., None])
    triangles = np.linalg.qr(np.concatenate(blocks, axis=1), mode="r")  # the same norm, in a third of the rows
    return index[:: len(places)], np.asarray(triangles)
