"""A cut cell may hold next to nothing of the plate, too little to decide its splines. So it leans on its neighbours:
the jump between their polynomials and its own costs a small share of the energy that it would have on the whole cell.
A smooth solution hardly has such jumps. This is Burman's ghost penalty.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...data.grid import Array, Indices
from ...data.stencil import gauss
from ..space.line import Line
from ..space.space import SplineSpace
from ..space.spring import Spring

SHARE = 0.2  # of h^(2p − 3)/p!² times the squared jump of the highest derivative
SLIVER = 0.1  # of a cell. On a repeated knot the solution does jump, so only smaller cells lean across it


def sliver_springs(space: SplineSpace, rigidities: Array, tension: float) -> Iterator[Spring]:
    """`rigidities` are those of the cut cells."""
    cover, p = space.cover, space.degree
    assert cover is not None
    for axis, (line, other) in enumerate((space.lines, space.lines[::-1])):
        live, share = (np.moveaxis(item, axis, 0) for item in (cover.live, cover.share))
        home, side = np.divmod(np.arange(2 * len(rigidities)), 2)
        own, across = cover.cut[axis][home], cover.cut[1 - axis][home]
        neighbour = np.clip(own + 2 * side - 1, 0, line.cells - 1)
        knot, mine, theirs = own + side, share[own, across], share[neighbour, across]
        leans = (neighbour != own) & live[neighbour, across] & ((mine < theirs) | ((mine == theirs) & (side == 1)))
        leans &= mine < np.where(line.repeats[knot] == 1, 0.99, SLIVER)
        for repeats in np.unique(line.repeats[knot[leans]]):
            some = leans & (line.repeats[knot] == repeats)
            width = cover.widths[axis][own[some]]
            weight = (
                SHARE
                * (2 * p - 3)
                / (p * (p - 1)) ** 2
                * (1 - mine[some]) ** 2
                * (rigidities[home[some]] + tension * (width / p) ** 2)
            )
            for order in range(p + 1 - repeats, p + 1):
                i, jump = _jumps(line, knot[some], repeats, order)
                j, along = _energy_rows(other, across[some], width, order)
                values = np.einsum("fa,fkb->fkab", jump * (width**order / math.factorial(order))[:, None], along)
                i, j, values = np.repeat(i, p + 1, 0), np.repeat(j, p + 1, 0), values.reshape(-1, *values.shape[2:])
                rows = space.as_rows(i, j, values) if axis == 0 else space.as_rows(j, i, values.transpose(0, 2, 1))
                yield Spring(None, rows, np.repeat(weight, p + 1))


def _jumps(line: Line, knots: Indices, repeats: int, order: int) -> tuple[Indices, Array]:
    """The splines at these breaks, and the jump of a derivative of each."""
    (index, left), (_, right) = (line.at(line.breaks[knots], cells).basis(order) for cells in (knots - 1, knots))
    zeros = np.zeros((len(knots), repeats))
    jumps = np.hstack([zeros, right]) - np.hstack([left, zeros])
    return index[:, :1] + np.arange(jumps.shape[1]), jumps


def _energy_rows(line: Line, cells: Indices, h: Array, power: int) -> tuple[Indices, Array]:
    """Rows R for the splines of each cell, where |Rc|² is ∫|∇∇w|² for w = (x/h)^power·Σ c B(y), over 0 < x < h."""
    (places, weights), widths = gauss(line.degree + 1), np.diff(line.breaks)[cells, None]
    y, blocks = line.breaks[cells, None] + widths * places, []
    table = line.at(y.ravel(), np.repeat(cells, len(places)))
    for order in range(3):
        index, values = table.basis(order)
        across = math.comb(2, order) * math.perm(power, 2 - order) ** 2 / (2 * (power + order) - 3)
        factors = np.sqrt(across * h[:, None] ** (2 * order - 3) * widths * weights)
        blocks.append(values.reshape(*y.shape, -1) * factors[..., None])
    return index[:: len(places)], np.asarray(np.linalg.qr(np.concatenate(blocks, axis=1), mode="r"))
