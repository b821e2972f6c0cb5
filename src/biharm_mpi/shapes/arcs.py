"""Pieces of a boundary, many at a time.

Each arc is straight or elliptic, is monotone in x and in y, and has the plate on its left. Nothing here is collective.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ..data.grid import Array, Indices
from ..data.stencil import gauss

ARCS_PER_ELLIPSE = 16
"""A multiple of four, so that each arc is monotone. More arcs suit a Gauss rule of few points, but cost more."""


@dataclass(frozen=True)
class Arcs:
    """The point at t is origin + span·t on a straight arc, and origin + span·(cos t, sin t) on a curved one.

    The first index of every field is the arc. Methods take parameters `t` indexed (arc, point), and return vectors
    indexed (arc, point, axis).
    """

    origin: Array
    span: Array
    curved: np.ndarray
    limits: Array
    """The first and the last t."""
    ends: Array
    """The two end points, indexed (arc, first or last, axis). Neighbours share them exactly."""
    edge: Indices
    """The edge that each arc is part of."""

    def __len__(self) -> int:
        return len(self.edge)

    def __getitem__(self, index: np.ndarray | slice) -> Arcs:
        return Arcs(*(getattr(self, item.name)[index] for item in fields(self)))

    def at(self, t: Array) -> Array:
        """Return the points at the parameters `t`."""
        angles = t[self.curved]
        unscaled = np.empty((*t.shape, 2))
        unscaled[..., 0] = unscaled[..., 1] = t
        unscaled[self.curved] = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
        return self.origin[:, None] + self.span[:, None] * unscaled

    def velocity(self, t: Array) -> Array:
        """Return the derivatives of the points with respect to t."""
        angles = t[self.curved]
        unscaled = np.ones((*t.shape, 2))
        unscaled[self.curved] = np.stack([-np.sin(angles), np.cos(angles)], axis=-1)
        return self.span[:, None] * unscaled

    def normal(self, t: Array) -> Array:
        """Return the unit normals that point out of the plate."""
        velocity = self.velocity(t)
        turned_clockwise = velocity[..., ::-1] * [1, -1]
        return np.asarray(turned_clockwise / np.linalg.norm(velocity, axis=-1, keepdims=True))

    def curvature(self, t: Array) -> Array:
        """Return the curvature, which is positive where the plate is convex. On an ellipse it is ab/|velocity|³."""
        product_of_radii = np.where(self.curved, self.span.prod(axis=1), 0.0)
        speed = np.linalg.norm(self.velocity(t), axis=-1)
        return np.asarray(product_of_radii[:, None] / speed**3)

    @property
    def middle(self) -> Array:
        """The parameter halfway along each arc, as a column."""
        return self.limits.mean(axis=1, keepdims=True)

    @property
    def chords(self) -> Array:
        """The vector from the start of each arc to its end."""
        return self.ends[:, 1] - self.ends[:, 0]

    @cached_property
    def spans(self) -> Array:
        """The bounding box of each arc, indexed (axis, low or high, arc)."""
        return np.ascontiguousarray(np.sort(self.ends, axis=1).T)

    def rule(self, count: int) -> tuple[Array, Array]:
        """Return the parameters of `count` Gauss points on each arc, and weights that add up to its length."""
        places, weights = gauss(count)
        widths = np.diff(self.limits)
        t = self.limits[:, :1] + widths * places
        speed = np.linalg.norm(self.velocity(t), axis=-1)
        return t, widths * weights * speed

    def parameter(self, axis: int, coordinate: Array) -> Array:
        """Return the t at which each arc reaches its row of coordinates along an axis, or else comes nearest."""
        span = self.span[:, axis, None]
        divisor = np.where(span == 0, np.inf, span)  # an arc that does not move along the axis gets t = 0
        t = (coordinate - self.origin[:, axis, None]) / divisor

        # On a curved arc that quotient is cos t or sin t. The arc's middle tells which branch of the inverse it is on.
        middle = self.middle[self.curved]
        ratio = np.clip(t[self.curved], -1, 1)
        if axis == 0:
            t[self.curved] = np.pi + np.sign(middle - np.pi) * (np.pi - np.arccos(ratio))
        else:
            t[self.curved] = np.pi * np.round(middle / np.pi) + np.sign(np.cos(middle)) * np.arcsin(ratio)
        return np.clip(t, self.limits[:, :1], self.limits[:, 1:])

    def height(self, x: Array) -> Array:
        """Return the y of each arc at its row of `x`."""
        return self.at(self.parameter(0, x))[..., 1]

    def crossings(self, axis: int, lines: Array) -> tuple[Indices, Indices]:
        """Return the index of the arc and that of the line, for each crossing of an arc with the ascending `lines`.

        Of an arc's two ends only the lower counts, so that a line through a vertex is crossed once.
        """
        first_line, stop_line = np.searchsorted(lines, self.spans[axis])
        return runs(first_line, stop_line)

    def split(self, breaks: Sequence[Array], shortest: float) -> Arcs:
        """Return the pieces into which the lines of a tensor grid cut the arcs, in the same order.

        A piece is dropped unless it is longer than `shortest` along some axis.
        """
        # Each arc is cut at its own two ends, and wherever it crosses a line.
        cut_arcs = [np.repeat(np.arange(len(self)), 2)]
        cut_parameters = [self.limits.ravel()]
        for axis, lines in enumerate(breaks):
            arc, line = self.crossings(axis, lines)
            cut_arcs.append(arc)
            cut_parameters.append(self[arc].parameter(axis, lines[line, None])[:, 0])
        arc = np.concatenate(cut_arcs)
        t = np.concatenate(cut_parameters)
        order = np.lexsort((t, arc))
        arc, t = arc[order], t[order]

        # A piece runs from one cut to the next on the same arc.
        is_piece = arc[1:] == arc[:-1]
        limits = np.stack([t[:-1], t[1:]], axis=1)[is_piece]
        pieces = replace(self[arc[1:][is_piece]], limits=limits)
        pieces = replace(pieces, ends=pieces.at(limits))
        return pieces[np.abs(pieces.chords).max(axis=1) > shortest]


def runs(starts: Indices, stops: Indices) -> tuple[Indices, Indices]:
    """Expand ranges of indices. Return the number of the range for each index, and the indices themselves.

    The starts [5, 2] and the stops [7, 3] give [0, 0, 1] and [5, 6, 2].
    """
    counts = stops - starts
    owner = np.repeat(np.arange(len(counts)), counts)
    first_places = np.cumsum(counts) - counts
    return owner, np.arange(len(owner)) + (starts - first_places)[owner]


def concatenate_arcs(parts: Sequence[Arcs]) -> Arcs:
    return Arcs(*(np.concatenate([getattr(part, item.name) for part in parts]) for item in fields(Arcs)))


def polygon_arcs(vertices: Array, anticlockwise: bool) -> Arcs:
    """Return the sides of a polygon in the wanted orientation, so that each arc is followed by the next.

    Edge i is the side from vertex i to vertex i + 1, whichever way round the vertices are given.
    """
    count = len(vertices)
    ends = np.stack([vertices, np.roll(vertices, -1, axis=0)], axis=1)
    edge = np.arange(count)

    # The shoelace formula, about the first vertex so that large coordinates do not cancel.
    x, y = (ends - vertices[0]).T
    is_given_anticlockwise = np.sum(x[0] * y[1] - x[1] * y[0]) > 0
    if is_given_anticlockwise != anticlockwise:
        ends = ends[::-1, ::-1]
        edge = edge[::-1]
    return Arcs(
        origin=ends[:, 0],
        span=ends[:, 1] - ends[:, 0],
        curved=np.zeros(count, bool),
        limits=np.tile([0.0, 1.0], (count, 1)),
        ends=ends,
        edge=edge,
    )


def ellipse_arcs(centre: Sequence[float], radii: Sequence[float], anticlockwise: bool) -> Arcs:
    """Return an ellipse in the wanted orientation, as arcs that are all part of edge 0."""
    t = np.linspace(0, 2 * np.pi, ARCS_PER_ELLIPSE + 1)
    span = np.multiply(radii, [1, 1 if anticlockwise else -1])
    starts = centre + span * np.stack([np.cos(t[:-1]), np.sin(t[:-1])], axis=1)
    return Arcs(
        origin=np.tile(centre, (ARCS_PER_ELLIPSE, 1)),
        span=np.tile(span, (ARCS_PER_ELLIPSE, 1)),
        curved=np.ones(ARCS_PER_ELLIPSE, bool),
        limits=np.stack([t[:-1], t[1:]], axis=1),
        ends=np.stack([starts, np.roll(starts, -1, axis=0)], axis=1),
        edge=np.zeros(ARCS_PER_ELLIPSE, np.intp),
    )
