"""Gauss points on lines that bound the fluid or divide it, each seen from one side. Every rank holds all of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...data.functions import Data, is_pointwise, values_at
from ...data.grid import Array, Indices
from ...data.stencil import gauss_between
from ...parallel.collective import summed, together
from ...parallel.scattered import scattered
from ...problem.outline import Shape
from ..cut.boundary import gauss_points
from ..space.moment_law import XX, XY, YY, Orders
from ..space.space import SplineSpace

BESIDE_LINE = 1e-9  # of the box: so far from a step, data are safely on one side of it
ON_LINE = 1e-10  # of the box: an edge that ends this near a line ends on it


@dataclass(frozen=True)
class Trace:
    """Points with the weights of a rule. The `normal` points away from the `cells` in which they are evaluated.

    `points`, `normal` and `cells` have a row (x, y) for each point. The methods that return values are collective.
    """

    points: Array
    normal: Array
    weights: Array
    cells: Indices

    def rows(self, space: SplineSpace, orders: Orders = (0, 0)) -> sparse.csr_matrix:
        """Return a derivative of all splines of any space on the same cells, as a matrix (point, spline)."""
        x, y = space.lines
        i, along_x = x.at(self.points[:, 0], self.cells[:, 0]).basis(orders[0])
        j, along_y = y.at(self.points[:, 1], self.cells[:, 1]).basis(orders[1])
        return space.as_rows(i, j, along_x[:, :, None] * along_y[:, None])

    def evaluate(self, space: SplineSpace, slab: Array, orders: Orders = (0, 0)) -> Array:
        """Return a derivative of a spline."""
        return summed(space.comm, space.own_columns(self.rows(space, orders)) @ space.owned(slab))

    def inside(self, space: SplineSpace, data: Data) -> Array:
        """Return data on the near side of any step that follows the line."""
        points = self.points - BESIDE_LINE * np.diff(space.bounds).max() * self.normal
        if not is_pointwise(data):
            return scattered(space.sample, data, np.clip(points, *np.transpose(space.bounds)))
        with together(space.comm):
            return values_at(data, list(points.T))

    def viscous_traction(self, space: SplineSpace, u: Array, viscosity: Data) -> Array:
        """Return Tn as rows, for the viscous stress T of the stream function u."""
        stretching, shear = viscous_stress(
            self.inside(space, viscosity), *(self.evaluate(space, u, orders) for orders in (XX, XY, YY))
        )
        n_x, n_y = self.normal.T
        return np.stack([stretching * n_x + shear * n_y, shear * n_x - stretching * n_y], axis=1)


def viscous_stress(viscosity: Array | float, u_xx: Array, u_xy: Array, u_yy: Array) -> tuple[Array, Array]:
    """Return T_xx, which is also −T_yy, and T_xy."""
    return 2 * viscosity * u_xy, viscosity * (u_yy - u_xx)


def joined(traces: Sequence[Trace]) -> Trace:
    return Trace(
        np.concatenate([trace.points for trace in traces]),
        np.concatenate([trace.normal for trace in traces]),
        np.concatenate([trace.weights for trace in traces]),
        np.concatenate([trace.cells for trace in traces]),
    )


def on_knot_line(space: SplineSpace, axis: int, knot: int, outward: int) -> Trace:
    """Return the fluid's part of the line through a break of an axis, seen from below if `outward` is 1."""
    place = space.lines[axis].breaks[knot]
    along = space.lines[1 - axis]
    breaks = along.breaks
    cover = space.cover
    if cover is not None:
        ends = cover.pieces.ends.reshape(-1, 2)
        breaks = np.union1d(breaks, ends[np.abs(ends[:, axis] - place) < ON_LINE * cover.region.size, 1 - axis])
    positions, weights = gauss_between(breaks, space.degree + 2)

    points = np.empty((len(positions), 2))
    points[:, axis] = place
    points[:, 1 - axis] = positions
    normal = np.zeros_like(points)
    normal[:, axis] = outward
    cells = np.empty(points.shape, np.intp)
    cells[:, axis] = knot - 1 if outward > 0 else knot
    cells[:, 1 - axis] = np.clip(np.searchsorted(along.breaks, positions) - 1, 0, along.cells - 1)

    is_wet: np.ndarray | slice = slice(None)
    if cover is not None:
        shift = BESIDE_LINE * cover.region.size * normal
        is_wet = cover.region.encloses(points - shift)
        if 0 < knot < space.lines[axis].cells:  # where an edge follows the line, the edge has the points
            is_wet &= cover.region.encloses(points + shift)
    return Trace(points[is_wet], normal[is_wet], weights[is_wet], cells[is_wet])


def on_edges(shape: Shape, space: SplineSpace) -> tuple[Trace, Indices]:
    """Return all edges of a shape, and the edge of each point."""
    assert space.cover is not None
    at = gauss_points(shape, space, np.ones(len(shape.treatments), bool), exact=True)
    cells = np.stack([index[at.home] for index in space.cover.cut], axis=1)
    return Trace(at.points, at.normal, at.weights, cells), at.edge
