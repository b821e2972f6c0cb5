"""Points on the edges of a shape, with the splines and the data there.

Every rank has the places and the data of all points. The splines take far more room. So once the points are `divided`,
a rank has the splines only at its *own* points, which are those in its cells.
"""

from __future__ import annotations

from functools import cache, cached_property

import numpy as np
from scipy import sparse

from ...data.functions import Data, is_pointwise, values_at
from ...data.grid import Array, Indices
from ...data.stencil import lagrange_weights
from ...parallel.sampling import FINITE, is_out_of_range, refuse_among
from ...parallel.scattered import scattered
from ...problem.outline import Shape
from ...shapes.cover import NUDGE
from ..space.space import SplineSpace

BEFORE, AFTER = 0, 1  # the two edges of a corner
UNIT_X, UNIT_Y = np.eye(2)[:, None]  # as directions that serve for any number of points

SHORT_PIECES = (1 / 256, 1 / 16)  # of its cell: on a piece below these, splines vary so little that fewer points do

# Differences of data. The steps trade rounding against truncation.
GRADIENT_STEP = 1e-4  # of a cell
STEEPEST_TAPER = 4  # a larger relative change over one cell is taken for a step
ALONG_STEP_IN_CELLS = 1 / 16
LEAST_ALONG_STEP = 1e-4  # of the plate's size, for graded cells
LARGEST_ALONG_STEP = 0.02  # of the edge's parameter, so that five points fit on a short edge


class EdgePoints:
    """Point k lies on the piece `pieces[k]` of the cover, at the parameter `t[k]`. Methods with data are collective.

    `points`, the outward `normal`, the `tangent` and the `widths` of the point's cell all have rows (x, y).
    """

    def __init__(
        self, shape: Shape, space: SplineSpace, pieces: Indices, t: Array, weights: Array, divided: bool = False
    ) -> None:
        cover = space.cover
        assert cover is not None
        self._shape = shape
        self._space = space
        self._pieces = pieces
        self._t = t[:, None]
        self._arcs = cover.pieces[pieces]
        self.weights = weights
        self.edge = self._arcs.edge
        self.home = cover.home[pieces]
        """For each point, the position of its cell among the cut cells."""
        self.points = self._arcs.at(self._t)[:, 0]
        self.normal = self._arcs.normal(self._t)[:, 0]
        self.tangent = self.normal[:, ::-1] * [-1, 1]
        self.widths = _cell_widths(space, self.home)
        self.own = are_own_cells(space, self.home) if divided else np.ones(len(weights), bool)
        """Marks the points at which this rank has the splines."""
        own_homes = self.home[self.own]
        tables = [space.lines[axis].at(self.points[self.own, axis], cover.cut[axis][own_homes]) for axis in (0, 1)]
        self._indices = [table.lowered(0)[0] for table in tables]
        self._basis = cache(lambda axis, order: tables[axis].basis(order)[1])

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def to_ends(self) -> Array:
        """The distances along each point's edge to its start and to its end. They are infinite on a whole ellipse."""
        arcs = self._arcs
        first, last = arcs.edge_limits.T
        t = self._t[:, 0]
        return np.stack([arcs.lengths(first, t), arcs.lengths(t, last)], axis=1)

    @property
    def curvature(self) -> Array:
        return self._arcs.curvature(self._t)[:, 0]

    def splines(self, *directions: Array) -> Array:
        """Return the splines of each own point's cell, differentiated along these vectors, as (point, a, b)."""
        # Multiply out Π (v_x ∂x + v_y ∂y). Row k has the factor of the term with k derivatives in y.
        order = len(directions)
        factors = np.ones((1, np.count_nonzero(self.own)))
        zero = np.zeros_like(factors)
        for direction in directions:
            vector = np.broadcast_to(direction, self.points.shape)[self.own]
            factors = np.concatenate([factors * vector[:, 0], zero]) + np.concatenate([zero, factors * vector[:, 1]])
        terms = [k for k in range(order + 1) if k == 0 or factors[k].any()]
        along_x = np.stack([factors[k, :, None] * self._basis(0, order - k) for k in terms], axis=2)
        along_y = np.stack([self._basis(1, k) for k in terms], axis=1)
        return np.asarray(along_x @ along_y)

    def laplacians(self, *directions: Array) -> Array:
        """Return the Laplacians of what `splines` gives."""
        return self.splines(UNIT_X, UNIT_X, *directions) + self.splines(UNIT_Y, UNIT_Y, *directions)

    def normal_derivatives(self, order: int) -> Array:
        """Return the splines (order 0), or their outward slopes (order 1)."""
        return self.splines(*[self.normal] * order)

    def factors(self, values: Array) -> Array:
        """Turn values at all points into factors on what `splines` gives."""
        return values[self.own, None, None]

    def rows(self, values: Array, some: np.ndarray | None = None) -> sparse.csr_matrix:
        """Turn an array as `splines` gives into a matrix, with a row for each own point that `some` marks."""
        i, j = self._indices
        chosen = slice(None) if some is None else some[self.own]
        return self._space.as_rows(i[chosen], j[chosen], values[chosen])

    def slope_rows(self, space: SplineSpace) -> list[sparse.csr_matrix]:
        """Return the derivatives along x and y at the points, of the splines of any space on the same cells."""
        at = EdgePoints(self._shape, space, self._pieces, self._t[:, 0], self.weights)
        return [at.rows(at.splines(unit)) for unit in (UNIT_X, UNIT_Y)]

    def values(self, data: Data, points: Array | None = None, check: bool = True) -> Array:
        """Sample data at the points, or at others. With `check`, values that are not finite are refused."""
        if points is None:
            points = self.points
        if data.constant is not None:
            return np.full(points.shape[:-1], data.constant)
        if not is_pointwise(data):
            sample = self._space.sample
            lows, highs = np.transpose(sample.grid.box.bounds)
            return scattered(sample, data, np.clip(points, lows, highs))
        coordinates = list(np.moveaxis(points, -1, 0))
        values = values_at(data, coordinates)
        if check:
            refuse_among(values, coordinates, is_out_of_range, f"{data.name} {FINITE}")
        return values

    @cached_property
    def _inner_points(self) -> Array:
        """The points, moved into the plate by a little more than rounding."""
        return self.points - 2 * NUDGE * self._shape.region.rounding_length * self.normal

    def inside(self, data: Data) -> Array:
        """Sample a coefficient on the plate's side of any step that follows the edge."""
        return self.values(data, self._inner_points)

    def relative_gradient(self, data: Data, values: Array) -> Array:
        """Return ∇c/c for a coefficient c with these values, or zero where it changes faster than a cell can show."""
        if data.constant is not None:
            return np.zeros((len(self), 2))
        step = GRADIENT_STEP * self.widths.min(axis=1, keepdims=True)
        inward_points = self._inner_points - step * self.normal
        here = values[:, None]
        inward = self.values(data, inward_points, check=False)[:, None]
        sideways = self.values(data, inward_points + step * self.tangent, check=False)[:, None]
        with np.errstate(all="ignore"):
            gradient = ((here - inward) * self.normal + (sideways - inward) * self.tangent) / step / here
        change_over_cell = (np.abs(gradient) * self.widths).sum(axis=1, keepdims=True)
        return np.where(change_over_cell < STEEPEST_TAPER, gradient, 0)

    def outward_slope(self, data: Data, values: Array) -> Array:
        """Return ∂c/∂n for a coefficient c with these values, or zero where it changes faster than a cell can show."""
        if data.constant is not None:
            return np.zeros(len(self))
        widths = self.widths.min(axis=1)
        step = GRADIENT_STEP * widths
        inward = -step[:, None] * self.normal
        near, far = (self.values(data, self._inner_points + count * inward, check=False) for count in (1, 2))
        slope = (3 * values - 4 * near + far) / (2 * step)
        return np.where(np.abs(slope) * widths < STEEPEST_TAPER * np.abs(values).max(), slope, 0)

    def has(self, key: str) -> np.ndarray:
        """Mark the points whose edge was given this datum."""
        of_treatments = np.array([key in treatment.data for treatment in self._shape.treatments])
        return of_treatments[self._shape.treated[self.edge]]

    def given(self, key: str, order: int = 0) -> Array:
        """Return a datum of the edges, or its first or second derivative along them; zero where it was left out."""
        result = np.zeros(len(self))
        treatments = self._shape.treated[self.edge]
        for treatment in np.unique(treatments[self.has(key)]):
            data = self._shape.treatments[treatment].data[key]
            some = treatments == treatment
            if order == 0:
                result[some] = self.values(data, self.points[some])
            elif data.constant is None:
                result[some] = self._derivative_along(data, some, order)
        return result

    def _derivative_along(self, data: Data, some: np.ndarray, order: int) -> Array:
        """Return the first or the second derivative by arc length, from five points that stay on the edge."""
        arcs = self._arcs[some]
        t = self._t[some, 0]
        velocity = arcs.velocity(t[:, None])[:, 0]
        speed = np.linalg.norm(velocity, axis=1)
        cell_widths = self.widths[some].max(axis=1)
        distance = np.maximum(ALONG_STEP_IN_CELLS * cell_widths, LEAST_ALONG_STEP * self._shape.region.size)
        first, last = arcs.edge_limits.T
        step = np.minimum(distance / speed, LARGEST_ALONG_STEP * np.minimum(last - first, 1))
        start = np.clip(t - 2 * step, first, last - 4 * step)
        values = self.values(data, arcs.at(start[:, None] + step[:, None] * np.arange(5)))

        def at_constant_speed(k: int) -> Array:
            weights = lagrange_weights((t - start) / step, 5, k)
            return np.asarray((weights * (values - values[:, :1])).sum(axis=1) / (step * speed) ** k)

        if order == 1:
            return at_constant_speed(1)
        # The speed varies along an ellipse, where the acceleration points to the centre.
        acceleration = np.where(arcs.curved[:, None], arcs.origin - self.points[some], 0)
        relative_speed_gradient = (velocity * acceleration).sum(axis=1) / speed**3
        return at_constant_speed(2) - at_constant_speed(1) * relative_speed_gradient


def are_own_cells(space: SplineSpace, home: Indices) -> np.ndarray:
    """Mark this rank's among some of the cut cells."""
    assert space.cover is not None
    along_x = space.cover.cut[0][home]
    return (along_x >= space.cells.start) & (along_x < space.cells.stop)


def _cell_widths(space: SplineSpace, home: Indices) -> Array:
    """Return the widths (x, y) of some of the cut cells."""
    cover = space.cover
    assert cover is not None
    return np.stack([cover.widths[axis][cover.cut[axis][home]] for axis in (0, 1)], axis=1)


def gauss_points(
    shape: Shape, space: SplineSpace, wanted: np.ndarray, exact: bool, divided: bool = False
) -> EdgePoints:
    """Return Gauss points on the edges whose treatments are `wanted`.

    With `exact` there are enough to integrate products of the splines' derivatives exactly.
    """
    cover = space.cover
    assert cover is not None
    lengths_in_cells = (np.abs(cover.pieces.chords) / _cell_widths(space, cover.home)).max(axis=1)
    length_class = np.digitize(np.where(cover.pieces.curved, 1, lengths_in_cells), SHORT_PIECES)
    counts = (3, 5, 2 * space.degree) if exact else (1, 3, space.degree + 2)  # for each class
    is_wanted = wanted[shape.treated[cover.pieces.edge]]
    pieces, parameters, weights = [], [], []
    for index, count in enumerate(counts):
        chosen = np.flatnonzero(is_wanted & (length_class == index))
        t, w = cover.pieces[chosen].rule(count)
        pieces.append(np.repeat(chosen, count))
        parameters.append(t.ravel())
        weights.append(w.ravel())
    return EdgePoints(
        shape, space, np.concatenate(pieces), np.concatenate(parameters), np.concatenate(weights), divided
    )


def corner_points(shape: Shape, space: SplineSpace, some: np.ndarray, side: Indices | int) -> EdgePoints:
    """Return `some` of the corners, each as the end of the edge `BEFORE` it or as the start of the edge `AFTER` it.

    They are divided among the ranks.
    """
    assert space.cover is not None
    edge_of_piece = space.cover.pieces.edge
    every_piece = np.arange(len(edge_of_piece))
    last_piece = np.zeros(len(shape.names), np.intp)
    first_piece = np.full(len(shape.names), len(edge_of_piece) - 1)
    np.maximum.at(last_piece, edge_of_piece, every_piece)
    np.minimum.at(first_piece, edge_of_piece, every_piece)

    sides = np.broadcast_to(side, some.sum())
    edges = shape.region.corners.edges[np.flatnonzero(some), sides]
    pieces = np.where(sides == BEFORE, last_piece[edges], first_piece[edges])
    t = space.cover.pieces.edge_limits[pieces, np.where(sides == BEFORE, 1, 0)]
    return EdgePoints(shape, space, pieces, t, np.ones(len(pieces)), divided=True)


def seen_corners(shape: Shape, space: SplineSpace) -> np.ndarray:
    """Mark the corners whose sides are both longer than rounding, and so have pieces in the cover."""
    assert space.cover is not None
    return np.asarray(np.isin(shape.region.corners.edges, space.cover.pieces.edge).all(axis=1))
