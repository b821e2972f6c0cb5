"""The inverse of the Schur complement in 2D, as a diagonal matrix and a correction of low rank.

Call a row of Q the entries of one face, or of the sum or the difference of two. A row on the x faces drives some of the
modes along x, and only those entries of the y faces feel it. So S falls into independent classes, one for each pair of
rows. In a class, with X on the x faces and Y on the y faces,

    S (X, Y) = (Dˣ X − sʸ Gᵀ wˣ Y,  Dʸ Y − sˣ G wʸ X),

where D is the symbol, s and w are the weights of the entry and of the closure times the numerator, and G[i, j] is the
response of a mode. As in `Coupling`, G is interpolated from its values G̃ at some fifty nodes along each axis. So the
coupling acts only through the moments of X and Y at those nodes, and Woodbury's formula leaves a system of that size.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from ...data.grid import Array
from ...parallel.collective import summed
from ..scheme.coupling import fit_along, response_at
from ..scheme.fourier import Modes
from ..scheme.response import Coefficients, Response
from ..space.space import Space


class _Edge(NamedTuple):
    """The entries of one class on the faces of one axis."""

    place: tuple[int, slice]
    """Their row, and their modes along the face."""
    moments: Array
    """The matrix [entry, node] that takes them, once divided by the symbol, to their moments."""
    spread: Array
    """The matrix [entry, node] by which values at the nodes change them."""


class _Class(NamedTuple):
    on_x: _Edge
    on_y: _Edge
    gain: Array
    """The matrix that takes the moments of D⁻¹b to the values that are spread, both on x and then on y."""


class FactoredSchur:
    """Creating one and `solve` are collective. Each rank holds the x faces whole, and its part of the y faces."""

    def __init__(self, space: Space, symbol: Array, classes: list[_Class]) -> None:
        self._space = space
        self._symbol = symbol
        self._classes = classes

    def solve(self, b: Array) -> Array:
        """Return S⁻¹b, to the accuracy of the interpolation."""
        clamped = self._space.clamped
        q = b / self._symbol
        on_x, on_y = clamped.rows(q, 0), clamped.rows(q, 1)
        moments_on_y = summed(self._space.comm, [on_y[edge.place] @ edge.moments for _, edge, _ in self._classes])
        for item, of_y in zip(self._classes, moments_on_y, strict=True):
            of_x = on_x[item.on_x.place] @ item.on_x.moments
            values = item.gain @ np.concatenate([of_x, of_y])
            on_x[item.on_x.place] += item.on_x.spread @ values[: len(of_x)]
            on_y[item.on_y.place] += item.on_y.spread @ values[len(of_x) :]
        return clamped.from_rows({0: on_x, 1: on_y})


def factored_schur(space: Space, coefficients: Coefficients, response: Response, symbol: Array) -> FactoredSchur | None:
    """Factor S where both axes are clamped, or return None if G cannot be interpolated. Collective."""
    all_modes = Modes(space.modes.bases, space.grid.whole, space.closure)
    fit_x, fit_y = (fit_along(all_modes, coefficients, response, axis) for axis in (0, 1))
    if fit_x is None or fit_y is None:
        return None
    first = space.modes.range[0].start - all_modes.range[0].start
    own_x = fit_x.matrix[first : first + space.modes.shape[0]]
    g = response_at(all_modes, response, [fit_x.nodes, fit_y.nodes])
    symbol_on_x, symbol_on_y = space.clamped.rows(symbol, 0), space.clamped.rows(symbol, 1)

    classes = []
    for row_x, row_y in itertools.product(range(len(symbol_on_x)), range(len(symbol_on_y))):
        on_x = _edge(space, 0, row_x, row_y, fit_y.matrix, symbol_on_x)
        on_y = _edge(space, 1, row_y, row_x, own_x, symbol_on_y)
        # The values that are spread are G̃ times the other edge's moments, and they change those moments in turn.
        crossing = _off_diagonal(g.T, g)
        echo_on_x = on_x.moments.T @ on_x.spread
        echo_on_y = summed(space.comm, on_y.moments.T @ on_y.spread)
        feedback = _off_diagonal(g.T @ echo_on_y, g @ echo_on_x)
        classes.append(_Class(on_x, on_y, _solved(np.eye(len(feedback)) - feedback, crossing)))
    return FactoredSchur(space, symbol, classes)


def _edge(space: Space, normal: int, row: int, other_row: int, interpolation: Array, symbol: Array) -> _Edge:
    """Return the entries in `row` of the faces of one axis that are coupled to `other_row` of the other axis."""
    modes = space.modes
    along = 1 - normal
    drive = space.clamped.to_parity(along)[modes.parity[along], other_row]
    driven = np.flatnonzero(drive)
    step = len(space.clamped.on_axis(along))
    members = slice(driven[0], None, step) if len(driven) else slice(0, 0)
    closure = drive * modes.closure[along] * modes.numerator(normal)
    entry = drive * modes.entry[along] / symbol[row]
    matrix = interpolation[members]
    return _Edge((row, members), closure[members, None] * matrix, entry[members, None] * matrix)


def _off_diagonal(upper: Array, lower: Array) -> Array:
    return np.block([[np.zeros((len(upper), len(upper))), upper], [lower, np.zeros((len(lower), len(lower)))]])


def _solved(matrix: Array, right_hand_sides: Array) -> Array:
    """Solve a system whose unknowns differ in size by many powers of ten, with one step of refinement."""
    solution = np.linalg.solve(matrix, right_hand_sides)
    return solution + np.linalg.solve(matrix, right_hand_sides - matrix @ solution)
