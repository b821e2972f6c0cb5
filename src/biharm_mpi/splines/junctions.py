"""How rigid walls share their reactions with the walls, columns and held edges that they meet.

Near a junction the forces on its members are unbounded, or two members hold the same point, so that only their sum
means anything. So the forces around a junction are pooled, with a weight that fades from 1 at the junction to 0 at its
*reach*. The pool is dealt out equally to the *arms* that leave the junction. A wall that passes through has two arms,
so it makes no difference whether that wall is given in one piece or in two.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..checks.bearings import Bearing, edge_bearings, support_bearings
from ..checks.singularities import SQUARE
from ..data.grid import Array, Face
from ..parallel.collective import summed
from ..problem.statement import Statement
from ..problem.supports import LineSupport
from .cut.shares import smooth_step
from .edges import layer
from .space.line import Line
from .space.spring import Spring

if TYPE_CHECKING:
    from .springs import SpringReactions
    from .system import SplineSystem

# A wall meets what is within this share of its length. Drawings often miss a junction by half a wall's thickness.
MEETING_DISTANCE = 0.03
ALONG_AN_EDGE = 1e-4  # of its length: a wall whose middle is so near an edge stands on it


class Junction(NamedTuple):
    """A point where a wall meets other bearings."""

    point: Array
    reach: float
    arms: dict[str | int, int]
    """The number of arms of each member, by its key as a `Bearing`. A column has one."""

    def weights(self, lines: Sequence[Line]) -> Array:
        """Return the part of the forces that is pooled, at the centre of each spline."""
        x, y = (line.centres - coordinate for line, coordinate in zip(lines, self.point, strict=True))
        distances = np.hypot(x[:, None], y)
        return smooth_step(np.minimum(distances / self.reach, 1))


def share_at_junctions(system: SplineSystem, totals: SpringReactions, forces: Array, on_faces: Array) -> None:
    """Move the pooled forces between the `totals`, in place. Collective.

    `forces` are those of the springs' rows, and `on_faces` is a slab of those on the coefficients that faces fix.
    """
    parts = system.springs.by_part(forces)
    rigid = [part.owner for part, _ in parts if isinstance(part.owner, int) and part.rigid]
    for junction in find_junctions(system.statement, rigid):
        pooled = _pooled_forces(system, junction, parts, on_faces)
        for_each_arm = sum(pooled.values()) / sum(junction.arms.values())
        for key, arms in junction.arms.items():
            change = arms * for_each_arm - pooled[key]
            if isinstance(key, int):
                totals.supports[key] += change
            else:
                totals.edge_forces[key] += change


def _pooled_forces(
    system: SplineSystem, junction: Junction, parts: Sequence[tuple[Spring, Array]], on_faces: Array
) -> dict[str | int, float]:
    """Return what each member puts into the pool, given this rank's part of each spring with its forces. Collective.

    That is the work of its forces on a spline of the weights. The forces swing widely from point to point, and only
    their work on a spline is free of that.
    """
    space = system.space
    statement = system.statement
    assert statement.plate is not None
    weights = junction.weights(space.lines)
    faces = {face.name: face for face in statement.held}

    def work(part: Spring, forces: Array) -> float:
        return float(forces @ (part.rows @ weights.ravel()))

    pooled: dict[str | int, float] = {}
    shape_edges = []
    for key in junction.arms:
        if isinstance(key, int):
            part, forces = parts[key]
            is_wall = isinstance(statement.plate.supports[key], LineSupport)
            pooled[key] = work(part, forces) if is_wall else float(forces.sum())
        elif key in faces:
            own_work = np.vdot(_fixed_layers(system, faces[key]) * weights[space.rows], on_faces)
            pooled[key] = float(own_work)
        else:
            shape_edges.append(key)
    if shape_edges:
        # No other edge of the shape is within reach. Two that meet in a corner give equal parts.
        on_edges = sum(work(part, forces) for part, forces in parts if _is_force_on_shape(part))
        pooled |= dict.fromkeys(shape_edges, on_edges / len(shape_edges))
    return dict(zip(pooled, summed(space.comm, list(pooled.values())).tolist(), strict=True))


def _is_force_on_shape(part: Spring) -> bool:
    if not isinstance(part.owner, tuple):
        return False
    face_or_shares, order = part.owner
    return order == 0 and not isinstance(face_or_shares, Face)


def _fixed_layers(system: SplineSystem, face: Face) -> Array:
    depths = (0, 1) if face in system.statement.clamped else (0,)
    return np.sum([layer(system.space, face, depth) for depth in depths], axis=0)


def find_junctions(statement: Statement, rigid: Sequence[int]) -> list[Junction]:
    """Return the junctions of the supports with the indices `rigid`, with each other and with the held edges."""
    supports = statement.plate.supports if statement.plate is not None else ()
    if not any(isinstance(supports[index], LineSupport) for index in rigid):
        return []
    import shapely

    standing = support_bearings(statement)
    edges = edge_bearings(statement)
    bearings = [standing[index] for index in rigid if not _runs_along(standing[index], edges)] + edges
    figures = np.array([bearing.figure for bearing in bearings])
    meetings = _meetings(bearings, figures)
    points = shapely.points(np.reshape([meeting.point for meeting in meetings], (-1, 2)))
    is_shape_edge = np.isin(
        [str(bearing.key) for bearing in bearings], statement.shape.names if statement.shape else []
    )

    junctions = []
    for index, meeting in enumerate(meetings):
        distances = shapely.distance(points[index], figures)
        is_member = distances <= meeting.tolerance
        members = [bearings[member] for member in np.flatnonzero(is_member)]
        lengths = [_arm_lengths(member, meeting) for member in members]
        if _is_regular(members, lengths, meeting):
            continue
        to_other_meetings = np.delete(shapely.distance(points[index], points), index)
        limits = np.concatenate([*lengths, to_other_meetings, distances[is_shape_edge & ~is_member]])
        arms = {member.key: max(len(own), 1) for member, own in zip(members, lengths, strict=True)}
        junctions.append(Junction(meeting.point, float(limits.min()) / 2, arms))
    return junctions


class _Meeting(NamedTuple):
    point: Array
    tolerance: float
    """The distance within which a bearing is a member, and an end of one is no arm."""


def _meetings(bearings: Sequence[Bearing], figures: np.ndarray) -> list[_Meeting]:
    """Return the points at which a wall meets another bearing. Of several that nearly coincide, the first is kept."""
    import shapely

    walls = [index for index, bearing in enumerate(bearings) if _is_wall(bearing)]
    tolerances = np.full(len(bearings), np.inf)
    tolerances[walls] = MEETING_DISTANCE * shapely.length(figures[walls])
    candidates = []
    for wall in walls:
        allowed = np.minimum(tolerances[wall], tolerances)
        for other in np.flatnonzero(shapely.distance(figures[wall], figures) <= allowed):
            if other != wall:
                candidates += _meetings_of_pair(figures[wall], bearings[other], allowed[other])

    kept: list[_Meeting] = []
    for candidate in sorted(candidates, key=lambda meeting: -meeting.tolerance):
        points = np.reshape([meeting.point for meeting in kept], (-1, 2))
        distances = np.linalg.norm(points - candidate.point, axis=1)
        if (distances > [meeting.tolerance for meeting in kept]).all():
            kept.append(candidate)
    return kept


def _meetings_of_pair(wall: Any, other: Bearing, tolerance: float) -> list[_Meeting]:
    """Return where a wall crosses another bearing, where their overlap ends, or where they come nearest."""
    import shapely

    if _is_column(other):
        centre = other.figure.centroid
        nearest = wall.interpolate(wall.project(centre))
        radius = shapely.hausdorff_distance(centre, other.figure)
        return [_Meeting(shapely.get_coordinates(nearest)[0], tolerance + radius)]
    points = shapely.get_coordinates(shapely.intersection(wall, other.figure))
    if not len(points):
        points = shapely.get_coordinates(shapely.shortest_line(other.figure, wall))[:1]
    if isinstance(other.key, str):
        # Each end may meet the same curved edge.
        ends = shapely.get_parts(wall.boundary)
        near_ends = ends[shapely.distance(ends, other.figure) <= tolerance]
        points = np.concatenate([points, shapely.get_coordinates(near_ends)])
    return [_Meeting(point, tolerance) for point in points]


def _is_wall(bearing: Bearing) -> bool:
    return isinstance(bearing.key, int) and bearing.figure.geom_type == "LineString"


def _runs_along(bearing: Bearing, edges: Sequence[Bearing]) -> bool:
    """Tell whether this is a wall that stands on a held edge, and so adds nothing to it."""
    import shapely

    if not _is_wall(bearing) or not edges:
        return False
    distances = shapely.distance(bearing.figure.centroid, [edge.figure for edge in edges])
    return bool((distances <= ALONG_AN_EDGE * bearing.figure.length).any())


def _is_column(bearing: Bearing) -> bool:
    return isinstance(bearing.key, int) and not _is_wall(bearing)


def _arm_lengths(member: Bearing, meeting: _Meeting) -> Array:
    """Return the distance to the far end of each arm. A column has none, and a closed curve two."""
    import shapely

    if _is_column(member):
        return np.zeros(0)
    ends = shapely.get_coordinates(member.figure.boundary)
    if not len(ends):
        return np.full(2, member.figure.length / 4)
    distances = np.linalg.norm(ends - meeting.point, axis=1)
    return np.asarray(distances[(distances > meeting.tolerance) | (distances == distances.max())])


def _is_regular(members: Sequence[Bearing], lengths: Sequence[Array], meeting: _Meeting) -> bool:
    """Tell whether a single wall ends square on a single edge. The forces on both are bounded then, and their own."""
    import shapely

    if len(members) != 2 or not isinstance(members[1].key, str) or len(lengths[1]) != 2:
        return False
    wall, edge = (member.figure for member in members)
    start, end = shapely.get_coordinates(wall)
    here = edge.project(shapely.Point(meeting.point))
    positions = here + np.array([-1, 1]) * meeting.tolerance
    positions = positions % edge.length if edge.is_closed else np.maximum(positions, 0)
    before, after = shapely.get_coordinates(shapely.line_interpolate_point(edge, positions))
    cosine = (end - start) @ (after - before) / (wall.length * np.linalg.norm(after - before))
    return bool(abs(cosine) < SQUARE)
