"""Pieces of a boundary, many at a time.

Each arc is straight or elliptic, is monotone in x and in y, and has the plate on its left. Nothing here is collective.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..data.grid import Array, Indices
from ..data.stencil import gauss

ARCS_PER_ELLIPSE = 16
"""A multiple of four, so that each arc is monotone. More arcs suit a Gauss rule of few points, but cost more."""
SHORTEST_ARC = 1e-6
"""A bent side is not cut within so many radians of its ends. What it then overshoots is lost in rounding."""
LENGTH_GAUSS_POINTS = 24
"""They give the length of a circular arc exactly, and that of any ordinary elliptic one to several digits."""


class Bends(NamedTuple):
    """How the sides of a polygon are bent into arcs of ellipses. Side i runs from vertex i to vertex i + 1."""

    middles: Array
    """The point halfway along each side, as measured by the ellipse's parameter."""
    sweeps: Array
    """By how much that parameter grows along each side. On a circle it is the angle, and on a straight side 0."""


@dataclass(frozen=True)
class Arcs:
    """The point at t is origin + span·t on a straight arc, and origin + span·(cos t, sin(t + phase)) on a curve.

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
    edge_limits: Array
    """The first and the last t of that whole edge. They are infinite on a whole ellipse."""
    phase: Array
    """It lies within ±π/2, and is 0 unless the arc is part of an ellipse with oblique axes."""

    def __len__(self) -> int:
        return len(self.edge)

    def __getitem__(self, index: np.ndarray | slice) -> Arcs:
        return Arcs(*(getattr(self, item.name)[index] for item in fields(self)))

    @property
    def _curved_phases(self) -> Array:
        return self.phase[self.curved, None]

    def at(self, t: Array) -> Array:
        """Return the points at the parameters `t`."""
        angles = t[self.curved]
        unscaled = np.empty((*t.shape, 2))
        unscaled[..., 0] = unscaled[..., 1] = t
        unscaled[self.curved] = np.stack([np.cos(angles), np.sin(angles + self._curved_phases)], axis=-1)
        return self.origin[:, None] + self.span[:, None] * unscaled

    def velocity(self, t: Array) -> Array:
        """Return the derivatives of the points with respect to t."""
        angles = t[self.curved]
        unscaled = np.ones((*t.shape, 2))
        unscaled[self.curved] = np.stack([-np.sin(angles), np.cos(angles + self._curved_phases)], axis=-1)
        return self.span[:, None] * unscaled

    def normal(self, t: Array) -> Array:
        """Return the unit normals that point out of the plate."""
        velocity = self.velocity(t)
        turned_clockwise = velocity[..., ::-1] * [1, -1]
        return np.asarray(turned_clockwise / np.linalg.norm(velocity, axis=-1, keepdims=True))

    def curvature(self, t: Array) -> Array:
        """Return the curvature, which is positive where the plate is convex. On an ellipse it is ab/|velocity|³."""
        product_of_radii = np.where(self.curved, self.span.prod(axis=1) * np.cos(self.phase), 0.0)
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

    def lengths(self, first: Array, last: Array) -> Array:
        """Return the length of each arc's curve between two parameters, which may lie beyond the arc itself."""
        lengths = (last - first) * np.hypot(*self.span.T)
        is_bent = self.curved & np.isfinite(lengths)
        if is_bent.any():
            limits = np.stack([first[is_bent], last[is_bent]], axis=1)
            _, weights = replace(self[is_bent], limits=limits).rule(LENGTH_GAUSS_POINTS)
            lengths[is_bent] = weights.sum(axis=1)
        return np.asarray(lengths)

    def parameter(self, axis: int, coordinate: Array) -> Array:
        """Return the t at which each arc reaches its row of coordinates along an axis, or else comes nearest."""
        span = self.span[:, axis, None]
        divisor = np.where(span == 0, np.inf, span)  # an arc that does not move along the axis gets t = 0
        t = (coordinate - self.origin[:, axis, None]) / divisor

        # On a curved arc that quotient is cos t or sin t. The arc's middle tells which branch of the inverse it is on.
        middle = self.middle[self.curved]
        ratio = np.clip(t[self.curved], -1, 1)
        if axis == 0:
            leftmost = np.pi + 2 * np.pi * np.floor(middle / (2 * np.pi))
            t[self.curved] = leftmost + np.sign(middle - leftmost) * (np.pi - np.arccos(ratio))
        else:
            middle = middle + self._curved_phases
            angles = np.pi * np.round(middle / np.pi) + np.sign(np.cos(middle)) * np.arcsin(ratio)
            t[self.curved] = angles - self._curved_phases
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
    ends = np.stack([vertices, np.roll(vertices, -1, axis=0)], axis=1)
    edge = np.arange(len(vertices))
    if (_signed_area(ends) > 0) != anticlockwise:
        ends = ends[::-1, ::-1]
        edge = edge[::-1]
    return _straight_arcs(ends, edge)


def _signed_area(ends: Array) -> float:
    """Return the shoelace formula, taken about the first vertex so that large coordinates do not cancel."""
    x, y = (ends - ends[0, 0]).T
    return float(np.sum(x[0] * y[1] - x[1] * y[0]) / 2)


def _straight_arcs(ends: Array, edge: Indices) -> Arcs:
    count = len(edge)
    return Arcs(
        origin=ends[:, 0],
        span=ends[:, 1] - ends[:, 0],
        curved=np.zeros(count, bool),
        limits=np.tile([0.0, 1.0], (count, 1)),
        ends=ends,
        edge=edge,
        edge_limits=np.tile([0.0, 1.0], (count, 1)),
        phase=np.zeros(count),
    )


def bent_polygon_arcs(vertices: Array, bends: Bends, anticlockwise: bool) -> Arcs:
    """Return what `polygon_arcs` does for a polygon with bent sides, each of which may have several arcs."""
    ends = np.stack([vertices, np.roll(vertices, -1, axis=0)], axis=1)
    edge = np.arange(len(vertices))
    is_bent = bends.sweeps > 0

    sweeps = bends.sweeps[is_bent]
    _, to_middle, along = _ellipses_through(ends[is_bent], bends.middles[is_bent], sweeps)
    products_of_radii = to_middle[:, 0] * along[:, 1] - to_middle[:, 1] * along[:, 0]
    area = _signed_area(ends) + products_of_radii @ (sweeps - np.sin(sweeps)) / 2
    is_reversed = (area > 0) != anticlockwise
    if is_reversed:
        ends = ends[:, ::-1]

    straight = _straight_arcs(ends[~is_bent], edge[~is_bent])
    bent = _bent_arcs(ends[is_bent], bends.middles[is_bent], sweeps, edge[is_bent])
    arcs = concatenate_arcs([straight, bent])
    return arcs[np.argsort(-arcs.edge if is_reversed else arcs.edge, kind="stable")]


def _ellipses_through(ends: Array, middles: Array, sweeps: Array) -> tuple[Array, Array, Array]:
    """Return c, p and q such that each side is c + p cos s + q sin s, for s within half its sweep of 0."""
    halves = sweeps[:, None] / 2
    to_middle = (middles - ends.mean(axis=1)) / (2 * np.sin(halves / 2) ** 2)
    along = (ends[:, 1] - ends[:, 0]) / (2 * np.sin(halves))
    return middles - to_middle, to_middle, along


class PhaseForm(NamedTuple):
    """Ellipses p cos s + q sin s, written as span·(cos t, sin(t + phase)) with t = s − shift."""

    span: Array
    phase: Array
    shift: Array


def in_phase_form(p: Array, q: Array) -> PhaseForm:
    """Return the form that `Arcs` has, for ellipses with a row of `p` and of `q` for each."""
    shift = np.arctan2(q[:, 0], p[:, 0])
    phase = shift + np.arctan2(p[:, 1], q[:, 1])
    half_turns = np.round(phase / np.pi)
    span = np.hypot(p, q)
    span[:, 1] *= (-1) ** half_turns
    return PhaseForm(span, phase - np.pi * half_turns, shift)


def _cuts(phase: Array, turns: int) -> Array:
    """Return a row of ascending t for each ellipse, from 0 over so many turns. Between two of them it is monotone."""
    steps = np.arange(turns * ARCS_PER_ELLIPSE + 1)
    is_top_or_bottom = steps % (ARCS_PER_ELLIPSE // 2) == ARCS_PER_ELLIPSE // 4
    return np.sort(steps * (2 * np.pi / ARCS_PER_ELLIPSE) - phase[:, None] * is_top_or_bottom)


def _bent_arcs(ends: Array, middles: Array, sweeps: Array, edge: Indices) -> Arcs:
    """Return the monotone arcs of some bent sides, in their order."""
    centres, to_middle, along = _ellipses_through(ends, middles, sweeps)
    span, phase, shift = in_phase_form(to_middle, along)
    first = ((-sweeps / 2 - shift) % (2 * np.pi))[:, None]
    last = first + sweeps[:, None]

    cuts = _cuts(phase, turns=2)
    is_inside = (cuts > first + SHORTEST_ARC) & (cuts < last - SHORTEST_ARC)
    always = np.ones_like(first, bool)
    starts = np.hstack([first, cuts])[np.hstack([always, is_inside])]
    stops = np.hstack([cuts, last])[np.hstack([is_inside, always])]
    side = np.repeat(np.arange(len(edge)), 1 + is_inside.sum(axis=1))

    arcs = Arcs(
        origin=centres[side],
        span=span[side],
        curved=np.ones(len(side), bool),
        limits=np.stack([starts, stops], axis=1),
        ends=ends[side],
        edge=edge[side],
        edge_limits=np.hstack([first, last])[side],
        phase=phase[side],
    )
    is_vertex = arcs.limits == arcs.edge_limits
    return replace(arcs, ends=np.where(is_vertex[..., None], arcs.ends, arcs.at(arcs.limits)))


def ellipse_arcs(centre: Sequence[float], radii: Sequence[float], phase: float, anticlockwise: bool) -> Arcs:
    """Return an ellipse in the wanted orientation, as arcs that are all part of edge 0."""
    direction = 1 if anticlockwise else -1
    span = np.multiply(radii, [1, direction])
    phases = np.full(ARCS_PER_ELLIPSE, direction * phase)
    (t,) = _cuts(phases[:1], turns=1)
    starts = centre + span * np.stack([np.cos(t[:-1]), np.sin(t[:-1] + phases)], axis=1)
    return Arcs(
        origin=np.tile(centre, (ARCS_PER_ELLIPSE, 1)),
        span=np.tile(span, (ARCS_PER_ELLIPSE, 1)),
        curved=np.ones(ARCS_PER_ELLIPSE, bool),
        limits=np.stack([t[:-1], t[1:]], axis=1),
        ends=np.stack([starts, np.roll(starts, -1, axis=0)], axis=1),
        edge=np.zeros(ARCS_PER_ELLIPSE, np.intp),
        edge_limits=np.tile([-np.inf, np.inf], (ARCS_PER_ELLIPSE, 1)),
        phase=phases,
    )
