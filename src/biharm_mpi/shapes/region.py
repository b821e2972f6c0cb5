"""The part of the plane that a plate covers. Nothing here is collective."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import shapely

from ..data.grid import Array, Indices, describe_point
from ..errors import InputError
from .arcs import Arcs, concatenate_arcs
from .ring import Ring
from .validity import polygon_of, require_valid

# The tolerances of a region, from the tightest to the loosest.
RELATIVE_ROUNDING = 1e-12
"""The fraction of the plate's size that rounding blurs. It allows for a few thousand units in the last place."""
COORDINATE_ULPS = 4
"""So many units in the last place of the largest coordinate are added, for a plate that is far from the origin."""
CONTACT_FACTOR = 100
"""Two curves touch if they are nearer than this multiple of the length that rounding blurs."""
ON_EDGE = 1e-6
"""A point within this fraction of the plate's size is on an edge, so that a point typed to six digits is accepted."""

SHARP_ANGLE = 1.6
"""A little more than a right angle. From any wider corner, one of the four diagonal directions leads into the plate."""
REENTRANT = 1e-9
"""An angle that exceeds π by fewer radians does so by rounding."""
TANGENT = 1e-4
"""A curved edge that turns from its neighbour by fewer radians is tangent to it, since drawings round their places."""
SAME_CURVATURE = 1e-3
"""Tangent edges are one curve if their curvatures differ by less than this, over the plate's size."""
CHORDS_PER_ARC = 4
"""The straight chords that stand for a curved arc in Shapely. They stray from a circle by 0.12% of its radius."""


class Corners(NamedTuple):
    """The vertices of all polygons."""

    points: Array
    angles: Array
    """The angle inside the plate, which is above π at a re-entrant corner."""
    edges: Indices
    """The edge before each vertex and the edge after it, going with the plate on the left."""
    reach: Array
    """The length of the shorter of those two sides."""
    curvature_jumps: Array
    """The size of the change in curvature where the two sides are tangent, and 0 at any other vertex."""
    tangents: Array
    """The direction in which the edge after each vertex starts, as a unit vector."""


class Region:
    """The inside of some rings, less their openings.

    The edges are numbered through all rings. With `in_box` the first ring is the box, whose faces are no edges. Points
    are passed as rows (x, y).

    Attributes
    ----------
    rings, names
        All rings, and what messages call each.
    edge_rings
        The rings without the box.
    arcs
        The arcs of those rings.
    bounds
        The low and the high coordinate along each axis.
    size
        The longer side of that bounding box.
    rounding_length
        The length that rounding blurs.
    contact_distance
        The distance within which two curves touch.
    slack
        The distance within which a point is on an edge.
    """

    def __init__(self, rings: Sequence[Ring], names: Sequence[str], in_box: bool) -> None:
        self.rings = rings
        self.names = names
        self.in_box = in_box
        first_with_edges = 1 if in_box else 0
        self.edge_rings = rings[first_with_edges:]

        ring_arcs = [ring.arcs() for ring in rings]
        edge_arcs = ring_arcs[first_with_edges:]
        first_edge = 0
        for ring, arcs in zip(self.edge_rings, edge_arcs, strict=True):
            arcs.edge[:] += first_edge
            first_edge += len(ring.vertices)
        self.arcs = concatenate_arcs(edge_arcs)
        self._previous_arc = _previous_in_ring([len(arcs) for arcs in edge_arcs])
        self._boundary = concatenate_arcs(ring_arcs)
        """The arcs of the whole boundary, with the faces of the box."""

        self.bounds = [(float(line.min()), float(line.max())) for line in self._boundary.ends[:, 0].T]
        self.size = max(high - low for low, high in self.bounds)
        self.rounding_length = RELATIVE_ROUNDING * self.size + COORDINATE_ULPS * np.spacing(np.abs(self.bounds).max())
        self.contact_distance = CONTACT_FACTOR * self.rounding_length
        self.slack = ON_EDGE * self.size

        self._cached_coordinates = (b"", b"")
        self._cached_cover = np.zeros((0, 0), bool)
        require_valid(rings, names, self.contact_distance)

    @cached_property
    def corners(self) -> Corners:
        """The vertices of the outline and the holes, each with its angle and its two edges."""
        starts_edge = self.arcs.edge != self.arcs.edge[self._previous_arc]
        after = self.arcs[starts_edge]
        before = self.arcs[self._previous_arc[starts_edge]]
        turns = _left_turns(before, after)
        jumps = np.abs(after.curvature(after.limits[:, :1]) - before.curvature(before.limits[:, 1:]))[:, 0]
        return Corners(
            points=after.ends[:, 0],
            angles=np.pi - turns,
            edges=np.stack([before.edge, after.edge], axis=1),
            reach=np.minimum(before.lengths(*before.edge_limits.T), after.lengths(*after.edge_limits.T)),
            curvature_jumps=np.where((turns == 0) & (jumps * self.size > SAME_CURVATURE), jumps, 0),
            tangents=after.normal(after.limits[:, :1])[:, 0, ::-1] * [-1, 1],
        )

    @property
    def is_convex(self) -> bool:
        """Whether the plate is one piece that bends inwards nowhere."""
        has_reentrant_corner = (self.corners.angles > np.pi + REENTRANT).any()
        has_hollow_side = (self.arcs.curvature(self.arcs.middle) < 0).any()
        return len(self.rings) == 1 and not has_reentrant_corner and not has_hollow_side

    def encloses(self, points: Array) -> np.ndarray:
        """Return whether each point is inside. On an edge, rounding decides.

        A point is inside if the vertical line below it enters the plate more often than it leaves.
        """
        order = np.argsort(points[:, 0])
        line, height, direction = self._vertical_crossings(points[order, 0])
        point = order[line]
        is_below = height < points[point, 1]
        winding = np.bincount(point[is_below], weights=direction[is_below], minlength=len(points))
        return winding > 0

    def encloses_all(self, x: Array, y: Array) -> np.ndarray:
        """Return what `encloses` does, on the tensor product of `x` and `y`."""
        x_order, y_order = np.argsort(x), np.argsort(y)
        line, height, direction = self._vertical_crossings(x[x_order])
        first_point_above = np.searchsorted(y[y_order], height, "right")
        steps = np.zeros((len(x), len(y) + 1), np.int8)
        np.add.at(steps, (line, first_point_above), direction.astype(np.int8))
        inside = np.empty((len(x), len(y)), bool)
        inside[np.ix_(x_order, y_order)] = np.cumsum(steps[:, :-1], axis=1, dtype=np.int8) > 0
        return inside

    def covers(self, points: Array) -> np.ndarray:
        """Return whether each point is inside or on an edge.

        It is so if a diagonal shift by `slack` leads inside, or if it lies at a sharp corner.
        """
        shifts = self.slack * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
        shifted = (points[:, None] + shifts).reshape(-1, 2)
        covered = self.encloses(shifted).reshape(-1, len(shifts)).any(axis=1)
        remaining = np.flatnonzero(~covered)
        if len(remaining):
            at_corner, _ = self._sharp_corners.query(shapely.points(points[remaining]), "dwithin", self.slack)
            covered[remaining[at_corner]] = True
        return np.asarray(covered)

    def covers_all(self, x: Array, y: Array) -> np.ndarray:
        """Return what `covers` does, on the tensor product of `x` and `y`.

        The last answer is kept, since each derivative in a field asks for the same points.
        """
        coordinates = (x.tobytes(), y.tobytes())
        if coordinates != self._cached_coordinates:
            self._cached_cover = self._compute_cover(x, y)
            self._cached_coordinates = coordinates
        return self._cached_cover

    def require(self, points: Array, what: str) -> None:
        """Refuse the first point that is in a hole or outside the outline. `what` names it in the message."""
        if len(points) == 0:
            return
        outside = points[~self.covers(points)]
        if len(outside) == 0:
            return
        point = outside[0]
        for ring, name in zip(self.rings, self.names, strict=True):
            if ring.inner and shapely.contains_xy(polygon_of(ring), *point):
                raise InputError(f"{what} {describe_point(point)} lies in {name}")
        raise InputError(f"{what} {describe_point(point)} lies outside the plate")

    def require_segment(self, start: Sequence[float], end: Sequence[float], what: str) -> None:
        """Refuse a segment that leaves the plate: test its ends, and each stretch between crossings of an edge."""
        self.require(np.array([start, end]), f"the end of {what} at")
        segment = shapely.LineString([start, end])
        nearby_chords = self._chord_tree.geometries[self._chord_tree.query(segment)]
        crossings = shapely.get_coordinates(shapely.intersection(segment, nearby_chords))
        fractions = shapely.line_locate_point(segment, shapely.points(crossings), normalized=True)
        breaks = np.unique(np.append(fractions, [0, 1]))
        middles = (breaks[1:] + breaks[:-1]) / 2
        self.require(start + middles[:, None] * np.subtract(end, start), f"{what} leaves the plate: its point")

    def meets(self, bounds: Sequence[tuple[float, float]]) -> bool:
        """Return whether a rectangle has some of the plate in it. To touch an edge from outside is not enough."""
        low, high = np.transpose(bounds)
        low = low + self.slack
        high = high - self.slack
        chords_within = self._chord_tree.query(shapely.box(*low, *high), "intersects")
        if len(chords_within):
            return True
        centre = (low + high) / 2
        return bool(self.encloses(centre[None])[0])

    def crosses(self, bounds: Sequence[tuple[float, float]]) -> bool:
        """Return whether an edge may pass through a rectangle, as judged by the bounding boxes of the arcs."""
        low, high = np.transpose(bounds)[..., None]
        spans = self.arcs.spans
        overlaps_along_axis = (spans[:, 0] < high) & (spans[:, 1] > low)
        return bool(overlaps_along_axis.all(axis=0).any())

    def edges_at(self, point: Sequence[float]) -> Indices:
        """Return the edge of each arc that passes through a point."""
        distances = []
        for axis in (0, 1):
            # The place where each arc comes level with the point along this axis.
            t = self.arcs.parameter(axis, np.full((len(self.arcs), 1), point[axis]))
            distances.append(np.abs(self.arcs.at(t)[:, 0] - point).max(axis=1))
        # Along an axis, a point that `covers` accepts may be twice the slack from an oblique edge.
        return self.arcs.edge[np.minimum(*distances) <= 2 * self.slack]

    def clearance(self, points: Array, directions: Array, most: float) -> Array:
        """Return how far each ray goes before it enters the plate, or infinity if that is further than `most`."""
        rays = shapely.linestrings(np.stack([points, points + most * directions], axis=1))
        ray, chord = self._chord_tree.query(rays, "intersects")
        to_chord = self._chord_ends[chord, 0] - points[ray]
        along_chord = self._chord_ends[chord, 1] - self._chord_ends[chord, 0]

        # The plate is on the left of each chord, so a ray enters it if it crosses from the right.
        approach = _cross(along_chord, directions[ray])
        enters = approach > 0
        to_crossing = np.abs(_cross(along_chord, to_chord)[enters] / approach[enters])
        distance = np.full(len(points), np.inf)
        np.minimum.at(distance, ray[enters], to_crossing)
        return distance

    def _vertical_crossings(self, x: Array) -> tuple[Indices, Array, Array]:
        """Return where the boundary crosses the vertical lines at the ascending `x`.

        Each crossing has the index of its line, its y, and a direction: +1 if the plate lies above it, and else −1.
        """
        arc, line = self._boundary.crossings(0, x)
        height = self._boundary[arc].height(x[line, None])[:, 0]
        direction = np.sign(self._boundary.chords[arc, 0])
        return line, height, direction

    def _compute_cover(self, x: Array, y: Array) -> np.ndarray:
        slack = self.slack
        shifted = self.encloses_all(np.append(x - slack, x + slack), np.append(y - slack, y + slack))
        covered = shifted.reshape(2, len(x), 2, len(y)).any(axis=(0, 2))
        corners = shapely.get_coordinates(self._sharp_corners.geometries)
        is_in_range = (corners[:, 0] >= x.min() - slack) & (corners[:, 0] <= x.max() + slack)
        for corner_x, corner_y in corners[is_in_range]:
            covered[np.ix_(np.abs(x - corner_x) <= slack, np.abs(y - corner_y) <= slack)] = True
        return np.asarray(covered)

    @cached_property
    def _sharp_corners(self) -> Any:
        """A search tree of the corners that are so sharp that no diagonal shift need lead into them."""
        is_sharp = self.corners.angles < SHARP_ANGLE
        return shapely.STRtree(shapely.points(self.corners.points[is_sharp]))

    @cached_property
    def _chord_ends(self) -> Array:
        """The edges as straight chords, indexed (chord, first or last end, axis)."""
        curved = self.arcs[self.arcs.curved]
        t = curved.limits[:, :1] + np.diff(curved.limits) * np.linspace(0, 1, CHORDS_PER_ARC + 1)
        points = curved.at(t)
        chords_of_curves = np.stack([points[:, :-1], points[:, 1:]], axis=2).reshape(-1, 2, 2)
        return np.concatenate([self.arcs.ends[~self.arcs.curved], chords_of_curves])

    @cached_property
    def _chord_tree(self) -> Any:
        return shapely.STRtree(shapely.linestrings(self._chord_ends))


def _left_turns(before: Arcs, after: Arcs) -> Array:
    """Return the angles by which the boundary turns to the left, from the ends of some arcs into the next ones."""
    arriving = before.velocity(before.limits[:, 1:])[:, 0]
    leaving = after.velocity(after.limits[:, :1])[:, 0]
    turns = np.arctan2(_cross(arriving, leaving), (arriving * leaving).sum(axis=1))
    has_curve = before.curved | after.curved
    turns[has_curve & (np.abs(turns) < TANGENT)] = 0

    # At a cusp the boundary turns back, and only its curvature tells to which side.
    is_cusp = has_curve & (np.abs(turns) > np.pi - TANGENT)
    curvature = before.curvature(before.limits[:, 1:]) + after.curvature(after.limits[:, :1])
    turns[is_cusp] = np.copysign(np.pi - TANGENT, -curvature[is_cusp, 0])
    return np.asarray(turns)


def _previous_in_ring(arc_counts: Sequence[int]) -> Indices:
    """Return the index of the arc before each one, in rings of these lengths that follow each other."""
    stops = np.cumsum(arc_counts)
    starts = stops - arc_counts
    previous = np.arange(stops[-1]) - 1
    previous[starts] = stops - 1
    return previous


def _cross(first: Array, second: Array) -> Array:
    """Return the cross product of each pair of rows, which is positive if the second points to the first's left."""
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]
