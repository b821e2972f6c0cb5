"""Points on the edges of a shape, with the splines and the data there. Every rank works out all of them."""

from __future__ import annotations

from functools import cache, cached_property, reduce

import numpy as np
from scipy import sparse

from ...data.functions import Data, is_pointwise, values_at
from ...data.grid import Array, Indices
from ...data.stencil import lagrange_weights
from ...parallel.sampling import FINITE, is_out_of_range, refuse_among
from ...parallel.scattered import scattered
from ...problem.boundary import Clamped, Navier
from ...problem.outline import Shape
from ...shapes.cover import NUDGE
from ..space.space import SplineSpace

SHORT = (1 / 256, 1 / 16)  # of its cell: a piece below these needs fewer points
X, Y = np.eye(2)[:, None]


class EdgePoints:
    """Point k lies on the piece `pieces[k]` of the cover, at the parameter `t[k]`. Methods with data are collective."""

    def __init__(self, shape: Shape, space: SplineSpace, pieces: Indices, t: Array, weights: Array) -> None:
        assert space.cover is not None
        self._shape, self._space, self._t, self.weights = shape, space, t[:, None], weights
        self._arcs, self.home = space.cover.pieces[pieces], space.cover.home[pieces]
        self.points, self.normal = self._arcs.at(self._t)[:, 0], self._arcs.normal(self._t)[:, 0]
        self.tangent, self.edge = self.normal[:, ::-1] * [-1, 1], self._arcs.edge
        self._cells = [index[self.home] for index in space.cover.cut]
        self.widths = np.stack([widths[i] for widths, i in zip(space.cover.widths, self._cells, strict=True)], axis=1)
        tables = [line.at(x, cells) for line, x, cells in zip(space.lines, self.points.T, self._cells, strict=True)]
        self._basis = cache(lambda axis, order: tables[axis].basis(order))

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def to_ends(self) -> Array:
        """The distances to the start and to the end of a straight edge."""
        return np.hstack([self._t, 1 - self._t]) * np.linalg.norm(self._arcs.span, axis=1, keepdims=True)

    @property
    def curvature(self) -> Array:
        return self._arcs.curvature(self._t)[:, 0]

    def shares(self, some: np.ndarray, pooled: int | None = None) -> sparse.csc_matrix:
        """Of the force at some points, the part that each edge takes: all of it, on its own edge.

        But at a singular corner each of two held edges would take an unbounded force. So where `pooled` is 0, the
        shares fade to a half at such a corner. Where it is 1, they are the slope of that, for twisting moments.
        """
        shape, index = self._shape, np.flatnonzero(some)
        others, parts = np.tile(self.edge[index, None], 2), np.zeros((len(index), 2))
        if pooled is not None and len(corners := self._singular_corners()):
            (before, after), reach = shape.region.corners.edges[corners].T, shape.region.corners.reach[corners] / 2
            for end, (own, other) in enumerate(((after, before), (before, after))):
                corner = np.full(len(shape.names), -1)
                corner[own] = np.arange(len(own))
                corner = corner[self.edge[index]]
                s = np.minimum(self.to_ends[index, end] / reach[corner], 1)
                slope = (2 * end - 1) * 30 * s**2 * (1 - s) ** 2 / reach[corner]
                fading = slope if pooled else 1 - s**3 * (10 - 15 * s + 6 * s**2)
                others[:, end], parts[:, end] = other[corner], fading / 2 * (corner >= 0)
        edges, own_part = np.column_stack([self.edge[index], others]), (pooled != 1) - parts.sum(axis=1)
        layout = np.column_stack([own_part, parts]).ravel(), edges.ravel(), 3 * np.arange(len(index) + 1)
        return sparse.csc_matrix(layout, shape=(len(shape.names), len(index)))

    def _singular_corners(self) -> Indices:
        shape, (_, angles, edges, _) = self._shape, self._shape.region.corners
        clamped = shape.are(edges, Clamped).sum(axis=1)
        is_wide = angles > np.radians([100, 125, 180.1])[clamped]
        is_plain = (clamped == 0) & (np.abs(angles - np.pi) < 1e-3)
        return np.flatnonzero(shape.are(edges, Clamped, Navier).all(axis=1) & is_wide & ~is_plain)

    def splines(self, *directions: Array) -> Array:
        """Those of each point's cell, differentiated along each of these vectors in turn: (point, a, b)."""
        factors = np.ones((1, len(self)))  # by the number of derivatives in y
        for vector in directions:
            zero = np.zeros((1, len(self)))
            factors = np.concatenate([factors * vector[:, 0], zero]) + np.concatenate([zero, factors * vector[:, 1]])
        used = [k for k in range(len(factors)) if k == 0 or factors[k].any()]
        along_x = np.stack([factors[k, :, None] * self._basis(0, len(directions) - k)[1] for k in used], axis=2)
        return np.asarray(along_x @ np.stack([self._basis(1, k)[1] for k in used], axis=1))

    def laplacians(self, *directions: Array) -> Array:
        return self.splines(X, X, *directions) + self.splines(Y, Y, *directions)

    def rows(self, values: Array, some: np.ndarray | slice = slice(None)) -> sparse.csr_matrix:
        """From what `splines` gives."""
        return self._space.as_rows(self._basis(0, 0)[0][some], self._basis(1, 0)[0][some], values[some])

    def values(self, data: Data, points: Array | None = None, check: bool = True) -> Array:
        points = self.points if points is None else points
        if data.constant is not None:
            return np.full(points.shape[:-1], data.constant)
        if not is_pointwise(data):
            return scattered(
                self._space.sample, data, np.clip(points, *np.transpose(self._space.sample.grid.box.bounds))
            )
        values = values_at(data, coordinates := list(np.moveaxis(points, -1, 0)))
        if check:
            refuse_among(values, coordinates, is_out_of_range, f"{data.name} {FINITE}")
        return values

    @cached_property
    def _inner(self) -> Array:
        return self.points - 2 * NUDGE * self._shape.region.hair * self.normal

    def inside(self, data: Data) -> Array:
        """A coefficient, on the plate's side of any step that follows the edge."""
        return self.values(data, self._inner)

    def relative_gradient(self, data: Data, values: Array) -> Array:
        """Of a coefficient with these values, over them. It is zero where it changes faster than a cell can show."""
        if data.constant is not None:
            return np.zeros((len(self), 2))
        step = 1e-4 * self.widths.min(axis=1, keepdims=True)
        below = self._inner - step * self.normal
        first, second = (self.values(data, x, check=False)[:, None] for x in (below, below + step * self.tangent))
        with np.errstate(all="ignore"):
            gradient = (
                ((values[:, None] - first) * self.normal + (second - first) * self.tangent) / step / values[:, None]
            )
        return np.where((np.abs(gradient) * self.widths).sum(axis=1, keepdims=True) < 4, gradient, 0)

    def has(self, key: str) -> np.ndarray:
        return np.array([key in item.data for item in self._shape.treatments])[self._shape.treated[self.edge]]

    def given(self, key: str, order: int = 0) -> Array:
        """A datum of the edges, or a derivative of it along them. It is zero where it was left out."""
        result, treated = np.zeros(len(self)), self._shape.treated[self.edge]
        for index in np.unique(treated[self.has(key)]):
            data, some = self._shape.treatments[index].data[key], treated == index
            if order == 0:
                result[some] = self.values(data, self.points[some])
            elif data.constant is None:
                result[some] = self._along(data, some)[order - 1]
        return result

    def _along(self, data: Data, some: np.ndarray) -> tuple[Array, Array]:
        """The first two derivatives by arc length, from five points that stay on the edge."""
        arcs, t = self._arcs[some], self._t[some]
        velocity = arcs.velocity(t)[:, 0]
        speed = np.linalg.norm(velocity, axis=1)
        step = np.minimum(np.maximum(self.widths[some].max(axis=1) / 16, 1e-4 * self._shape.region.size) / speed, 0.02)
        start = np.where(arcs.curved, t[:, 0] - 2 * step, np.clip(t[:, 0] - 2 * step, 0, 1 - 4 * step))
        values = self.values(data, arcs.at(start[:, None] + step[:, None] * np.arange(5)))
        first, second = (
            (lagrange_weights((t[:, 0] - start) / step, 5, k) * (values - values[:, :1])).sum(axis=1)
            / (step * speed) ** k
            for k in (1, 2)
        )
        quickening = arcs.curved * (velocity * (arcs.origin - self.points[some])).sum(axis=1) / speed**3
        return first, second - first * quickening


def gauss_points(shape: Shape, space: SplineSpace, wanted: np.ndarray, exact: bool) -> EdgePoints:
    """On the edges whose treatments are `wanted`. With `exact`, they integrate products of derivatives exactly."""
    cover = space.cover
    assert cover is not None
    widths = np.stack([widths[index[cover.home]] for widths, index in zip(cover.widths, cover.cut, strict=True)], 1)
    lengths = np.where(cover.pieces.curved, 1, (np.abs(cover.pieces.chords) / widths).max(axis=1))
    counts = (3, 5, 2 * space.degree) if exact else (1, 3, space.degree + 2)
    parts = []
    for kind, count in zip(np.digitize(lengths, SHORT) == np.arange(3)[:, None], counts, strict=True):
        pieces = np.flatnonzero(kind & wanted[shape.treated[cover.pieces.edge]])
        parts.append([np.repeat(pieces, count), *(item.ravel() for item in cover.pieces[pieces].rule(count))])
    return EdgePoints(shape, space, *(reduce(np.append, items) for items in zip(*parts, strict=True)))


def corner_points(shape: Shape, space: SplineSpace, some: np.ndarray, side: Indices | int) -> EdgePoints:
    """Some of the corners, each as the end of the edge before it (side 0) or the start of the one after it (side 1)."""
    assert space.cover is not None
    edge, count = space.cover.pieces.edge, len(shape.names)
    found = np.array([np.zeros(count, np.intp), np.full(count, len(edge) - 1)])
    np.maximum.at(found[0], edge, np.arange(len(edge)))
    np.minimum.at(found[1], edge, np.arange(len(edge)))
    sides = np.broadcast_to(side, some.sum())
    pieces = found[sides, shape.region.corners.edges[np.flatnonzero(some), sides]]
    return EdgePoints(shape, space, pieces, 1.0 - sides, np.ones(len(pieces)))


def seen_corners(shape: Shape, space: SplineSpace) -> np.ndarray:
    """Marks those whose sides are both longer than rounding."""
    assert space.cover is not None
    return np.asarray(np.isin(shape.region.corners.edges, space.cover.pieces.edge).all(axis=1))
