"""Pieces of a boundary, many at a time. Each is straight or elliptic, is monotone in x and y, and has the plate on
its left.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ..data.grid import Array, Indices
from ..data.stencil import gauss

SECTORS = 16  # arcs to an ellipse

Wave = Callable[[Array], Array]


@dataclass(frozen=True)
class Arcs:
    """The point at t is origin + span·t, or on a curved arc origin + span·(cos t, sin t), for t within `limits`.

    `ends` has the two end points, which neighbours share exactly, and `edge` the edge that each is part of.
    """

    origin: Array
    span: Array
    curved: np.ndarray
    limits: Array
    ends: Array
    edge: Indices

    def __len__(self) -> int:
        return len(self.edge)

    def __getitem__(self, index: np.ndarray | slice) -> Arcs:
        return Arcs(*(getattr(self, item.name)[index] for item in fields(self)))

    def at(self, t: Array) -> Array:
        """`t` has a row for each arc. The coordinates come last."""
        return self.origin[:, None] + self.span[:, None] * self._either(t, np.cos, np.sin, t)

    def velocity(self, t: Array) -> Array:
        return self.span[:, None] * self._either(t, lambda t: -np.sin(t), np.cos, 1.0)

    def _either(self, t: Array, along_x: Wave, along_y: Wave, straight: Array | float) -> Array:
        values, curved = np.empty((*t.shape, 2)), t[self.curved]
        values[..., 0] = values[..., 1] = straight
        values[self.curved] = np.stack([along_x(curved), along_y(curved)], axis=-1)
        return values

    def normal(self, t: Array) -> Array:
        """The outward one."""
        velocity = self.velocity(t)
        return np.asarray(velocity[..., ::-1] * [1, -1] / np.linalg.norm(velocity, axis=-1, keepdims=True))

    def curvature(self, t: Array) -> Array:
        """Positive where the plate is convex."""
        return np.asarray(
            (self.curved * self.span.prod(axis=1))[:, None] / np.linalg.norm(self.velocity(t), axis=-1) ** 3
        )

    @property
    def middle(self) -> Array:
        return self.limits.mean(axis=1, keepdims=True)

    @property
    def chords(self) -> Array:
        return self.ends[:, 1] - self.ends[:, 0]

    @cached_property
    def spans(self) -> Array:
        """Indexed (axis, low or high, arc)."""
        return np.ascontiguousarray(np.sort(self.ends, axis=1).T)

    def rule(self, count: int) -> tuple[Array, Array]:
        """Gauss's parameters, and weights that add up to each length."""
        (places, weights), widths = gauss(count), np.diff(self.limits)
        t = self.limits[:, :1] + widths * places
        return t, widths * weights * np.linalg.norm(self.velocity(t), axis=-1)

    def parameter(self, axis: int, coordinate: Array) -> Array:
        """Where each arc reaches its row of coordinates, or else comes nearest."""
        span = self.span[:, axis, None]
        t = (coordinate - self.origin[:, axis, None]) / np.where(span == 0, np.inf, span)
        middle, ratio = self.middle[self.curved], np.clip(t[self.curved], -1, 1)
        if axis == 0:
            t[self.curved] = np.pi + np.sign(middle - np.pi) * (np.pi - np.arccos(ratio))
        else:
            t[self.curved] = np.pi * np.round(middle / np.pi) + np.sign(np.cos(middle)) * np.arcsin(ratio)
        return np.clip(t, self.limits[:, :1], self.limits[:, 1:])

    def height(self, x: Array) -> Array:
        return self.at(self.parameter(0, x))[..., 1]

    def crossings(self, axis: int, lines: Array) -> tuple[Indices, Indices]:
        """The pairs of an arc and one of the ascending lines that it crosses. Of its ends only the lower counts."""
        return runs(*np.searchsorted(lines, self.spans[axis]))

    def split(self, breaks: Sequence[Array], shortest: float) -> Arcs:
        """Cut at the lines of a tensor grid, in the same order."""
        owners, places = [np.repeat(np.arange(len(self)), 2)], [self.limits.ravel()]
        for axis, lines in enumerate(breaks):
            arc, line = self.crossings(axis, lines)
            owners.append(arc)
            places.append(self[arc].parameter(axis, lines[line, None])[:, 0])
        owner, t = np.concatenate(owners), np.concatenate(places)
        order = np.lexsort((t, owner))
        owner, t = owner[order], t[order]
        within = owner[1:] == owner[:-1]
        pieces = replace(self[owner[1:][within]], limits=np.stack([t[:-1], t[1:]], axis=1)[within])
        pieces = replace(pieces, ends=pieces.at(pieces.limits))
        return pieces[np.abs(pieces.chords).max(axis=1) > shortest]


def runs(starts: Indices, stops: Indices) -> tuple[Indices, Indices]:
    """Every index of every range, beside the number of its range."""
    counts = stops - starts
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (starts - np.cumsum(counts) + counts)[owner]


def joined(parts: Sequence[Arcs]) -> Arcs:
    return Arcs(*(np.concatenate([getattr(part, item.name) for part in parts]) for item in fields(Arcs)))


def sides(vertices: Array, anticlockwise: bool) -> Arcs:
    """Side i starts at vertex i, whichever way round they are given. Each arc is followed by the next."""
    ends, edge = np.stack([vertices, np.roll(vertices, -1, axis=0)], axis=1), np.arange(len(vertices))
    x, y = (ends - vertices[0]).T
    if (np.sum(x[0] * y[1] - x[1] * y[0]) > 0) != anticlockwise:
        ends, edge = ends[::-1, ::-1], edge[::-1]
    return Arcs(ends[:, 0], ends[:, 1] - ends[:, 0], edge < 0, np.tile([0.0, 1.0], (len(edge), 1)), ends, edge)


def sectors(centre: Sequence[float], radii: Sequence[float], anticlockwise: bool) -> Arcs:
    t, span = np.linspace(0, 2 * np.pi, SECTORS + 1), np.multiply(radii, [1, 1 if anticlockwise else -1])
    points = centre + span * np.stack([np.cos(t[:-1]), np.sin(t[:-1])], axis=1)
    return Arcs(
        np.tile(centre, (SECTORS, 1)),
        np.tile(span, (SECTORS, 1)),
        np.ones(SECTORS, bool),
        np.stack([t[:-1], t[1:]], axis=1),
        np.stack([points, np.roll(points, -1, axis=0)], axis=1),
        np.zeros(SECTORS, np.intp),
    )
