"""The part of the plane that a plate covers."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import shapely

from ..data.grid import Array, Indices, describe_point
from ..errors import InputError
from .arcs import Arcs, joined, sectors, sides
from .figures import Ring
from .validity import require_valid

ON_EDGE = 1e-6  # of the plate's size: so near an edge, a point is on it


class Corners(NamedTuple):
    """The vertices, each with the plate's angle there and the edges before and after it."""

    points: Array
    angles: Array
    edges: Indices
    reach: Array
    """The length of the shorter side."""


class Region:
    """The edges are numbered through all rings. With `in_box` the first ring is the box, whose faces are no edges."""

    def __init__(self, rings: Sequence[Ring], names: Sequence[str], in_box: bool) -> None:
        self.rings, self.names, self.in_box = rings, names, in_box
        parts = [_arcs_of(ring) for ring in rings]
        counts = [len(ring.vertices) for ring in rings]
        self.first_edges = np.cumsum([0, *counts])
        """For each ring."""
        for part, first in zip(parts, self.first_edges, strict=False):
            part.edge[:] += first - self.first_edges[1] * in_box
        self._all, self.arcs = joined(parts), joined(parts[in_box:])
        ends = np.cumsum([len(part) for part in parts[in_box:]])
        self._previous = np.arange(ends[-1]) - 1
        self._previous[np.append(0, ends[:-1])] = ends - 1
        self.bounds = [(float(line.min()), float(line.max())) for line in self._all.ends[:, 0].T]
        self.size = max(high - low for low, high in self.bounds)
        self.hair = 1e-12 * self.size + 4 * np.spacing(np.abs(self.bounds).max())
        """A length that rounding blurs."""
        self.slack = ON_EDGE * self.size
        self._last = (b"", b""), np.zeros((0, 0), bool)
        require_valid(rings, names, 100 * self.hair)

    @cached_property
    def corners(self) -> Corners:
        after = self.arcs[~self.arcs.curved]
        before = self.arcs[self._previous[~self.arcs.curved]]
        (a, b), (c, d) = before.span.T, after.span.T
        angles, edges = np.pi - np.arctan2(a * d - b * c, a * c + b * d), np.stack([before.edge, after.edge], axis=1)
        return Corners(after.origin, angles, edges, np.minimum(np.hypot(a, b), np.hypot(c, d)))

    def _steps(self, x: Array) -> tuple[Indices, Array, Array]:
        """Where the boundary crosses ascending lines: the line, the height, and +1 if the plate lies above, else −1."""
        arc, line = self._all.crossings(0, x)
        return line, self._all[arc].height(x[line, None])[:, 0], np.sign(self._all.chords[arc, 0])

    def encloses(self, points: Array) -> np.ndarray:
        """For rows x, y. On an edge, rounding decides."""
        order = np.argsort(points[:, 0])
        line, y, step = self._steps(points[order, 0])
        return np.bincount(order[line], step * (y < points[order[line], 1]), len(points)) > 0

    def encloses_all(self, x: Array, y: Array) -> np.ndarray:
        """The same on a tensor product."""
        across, up = np.argsort(x), np.argsort(y)
        line, height, step = self._steps(x[across])
        steps, inside = np.zeros((len(x), len(y) + 1), np.int8), np.empty((len(x), len(y)), bool)
        np.add.at(steps, (line, np.searchsorted(y[up], height, "right")), step.astype(np.int8))
        inside[np.ix_(across, up)] = np.cumsum(steps[:, :-1], axis=1, dtype=np.int8) > 0
        return inside

    def covers(self, points: Array) -> np.ndarray:
        """With the edges."""
        shifts = self.slack * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
        found = self.encloses((points[:, None] + shifts).reshape(-1, 2)).reshape(-1, 4).any(axis=1)
        if len(doubtful := np.flatnonzero(~found)):
            found[doubtful[self._tips.query(shapely.points(points[doubtful]), "dwithin", self.slack)[0]]] = True
        return np.asarray(found)

    def covers_all(self, x: Array, y: Array) -> np.ndarray:
        """The last answer is kept, since each derivative in a field asks for the same points."""
        if self._last[0] != (key := (x.tobytes(), y.tobytes())):
            self._last = key, self._covers_all(x, y)
        return self._last[1]

    def _covers_all(self, x: Array, y: Array) -> np.ndarray:
        around = self.encloses_all(*(np.append(line - self.slack, line + self.slack) for line in (x, y)))
        found = around.reshape(2, len(x), 2, len(y)).any(axis=(0, 2))
        tips = shapely.get_coordinates(self._tips.geometries)
        for a, b in tips[(tips[:, 0] >= x.min() - self.slack) & (tips[:, 0] <= x.max() + self.slack)]:
            found[np.ix_(np.abs(x - a) <= self.slack, np.abs(y - b) <= self.slack)] = True
        return np.asarray(found)

    @cached_property
    def _tips(self) -> Any:
        """The corners so sharp that no shift need lead into them."""
        return shapely.STRtree(shapely.points(self.corners.points[self.corners.angles < 1.6]))

    def require(self, points: Array, what: str) -> None:
        for point in points[~self.covers(points)][:1] if len(points) else ():
            holes = [
                name for ring, name in zip(self.rings, self.names, strict=True) if ring.inner and _holds(ring, point)
            ]
            raise InputError(
                f"{what} {describe_point(point)} lies {f'in {holes[0]}' if holes else 'outside the plate'}"
            )

    def require_segment(self, start: Sequence[float], end: Sequence[float], what: str) -> None:
        self.require(np.array([start, end]), f"the end of {what} at")
        line = shapely.LineString([start, end])
        met = shapely.get_coordinates(shapely.intersection(line, self._chords.geometries[self._chords.query(line)]))
        t = np.unique(np.append(shapely.line_locate_point(line, shapely.points(met), normalized=True), [0, 1]))
        self.require(
            start + (t[1:] + t[:-1])[:, None] / 2 * np.subtract(end, start), f"{what} leaves the plate: its point"
        )

    def meets(self, bounds: Sequence[tuple[float, float]]) -> bool:
        """Whether a rectangle has some of the plate in it."""
        low, high = np.transpose(bounds) + np.array([[self.slack], [-self.slack]])
        crossed = self._chords.query(shapely.box(*low, *high), "intersects")
        return bool(len(crossed) or self.encloses((low + high)[None] / 2)[0])

    def edges_at(self, point: Sequence[float]) -> Indices:
        near = [self.arcs.at(self.arcs.parameter(a, np.full((len(self.arcs), 1), point[a])))[:, 0] for a in (0, 1)]
        return self.arcs.edge[np.abs(np.subtract(near, point)).max(axis=2).min(axis=0) <= 2 * self.slack]

    def crosses(self, bounds: Sequence[tuple[float, float]]) -> bool:
        """Whether the boundary may pass through a rectangle."""
        (low, high), spans = np.transpose(bounds)[..., None], self.arcs.spans
        return bool(((spans[:, 0] < high) & (spans[:, 1] > low)).all(axis=0).any())

    @cached_property
    def _fine(self) -> Array:
        """The boundary as short straight pieces, by their ends."""
        curved = self.arcs[self.arcs.curved]
        points = curved.at(curved.limits[:, :1] + np.diff(curved.limits) * np.linspace(0, 1, 5))
        pieces = np.stack([points[:, :-1], points[:, 1:]], axis=2).reshape(-1, 2, 2)
        return np.concatenate([self.arcs.ends[~self.arcs.curved], pieces])

    @cached_property
    def _chords(self) -> Any:
        return shapely.STRtree(shapely.linestrings(self._fine))

    def clearance(self, points: Array, directions: Array, most: float) -> Array:
        """How far each ray goes before it enters the plate; infinity if that is further than `most`."""
        rays = shapely.linestrings(np.stack([points, points + most * directions], axis=1))
        ray, chord = self._chords.query(rays, "intersects")
        start, along = self._fine[chord, 0] - points[ray], self._fine[chord, 1] - self._fine[chord, 0]
        facing = along[:, 0] * directions[ray, 1] - along[:, 1] * directions[ray, 0]
        distance, enters = np.full(len(points), np.inf), facing > 0
        ahead = along[:, 0] * start[:, 1] - along[:, 1] * start[:, 0]
        np.minimum.at(distance, ray[enters], np.abs(ahead[enters] / facing[enters]))
        return distance


def _arcs_of(ring: Ring) -> Arcs:
    if ring.radii is None:
        return sides(ring.vertices, not ring.inner)
    return sectors(ring.vertices[0].tolist(), ring.radii, not ring.inner)


def _holds(ring: Ring, point: Array) -> bool:
    if ring.radii is None:
        return bool(shapely.contains_xy(shapely.Polygon(ring.vertices), *point))
    return bool(np.linalg.norm((point - ring.vertices[0]) / ring.radii) < 1)
