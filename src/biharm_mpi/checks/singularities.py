"""The points of a plate at which moments or shears are unbounded."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..data.functions import Data
from ..data.grid import Array, Face, Point
from ..problem.boundary import Clamped, Condition, Free, Navier, Periodic
from ..problem.edges import parts_of
from ..problem.heating import thermal_moment
from ..problem.loads import LineLoad, Load, PointLoad, PointMoment, split_loads
from ..problem.outline import Shape
from ..problem.statement import Statement
from ..problem.supports import LineSupport, PointSupport, Support
from .wedges import SEVERE_EXPONENT, WEAK_CORNER, hinged_joins, wedges_of

SLOPES, MOMENTS, SHEARS = 1, 2, 3  # their orders, as derivatives of u
ON_FACE = 1e-9  # of the box's shortest side: a point this near a face lies on it, up to rounding
SQUARE = 0.02  # a line is square to an edge if their cosine is below this, which allows for rounded coordinates
WIDEST_TIP = 2.5  # radians, empirical: at a wider corner a force acts as it does on a straight edge
NEARLY = math.radians(2)  # a corner this near a right or a straight angle acts as one, on any grid
ALIGNED = 1e-4  # radians: edges this near the axes follow them, up to rounded coordinates


class Singularity(NamedTuple):
    """A point at which the derivatives of u of this `order` are unbounded."""

    point: Point
    order: int
    cause: str
    """Words for a message."""
    strong: bool = True
    """Whether it also spoils u elsewhere."""
    is_point_force: bool = False
    """Whether it is a point load or a point support, which the user can cure by giving it a size."""
    is_in_plane: bool = False
    """Whether the in-plane forces are unbounded there, and not the derivatives of u."""
    only_twists: bool = False
    """Whether u_xy alone is unbounded there, and neither u_xx nor u_yy."""
    has_jump: bool = False
    """Whether the bounded moments there depend on the direction from which the point is approached."""
    has_velocity_jump: bool = False
    """Whether the same holds for the bounded velocity of a flow."""


def loads_and_supports(statement: Statement, f: Data) -> list[Load | Support]:
    """Return the point, line and patch loads in `f`, and then the plate's supports."""
    _, loads = split_loads(f)
    items: list[Load | Support] = [load for load, _ in loads]
    if statement.plate is not None:
        items.extend(statement.plate.supports)
    return items


def singularities(statement: Statement, f: Data) -> list[Singularity]:
    """Return the singular points of a plate under the load `f`. A beam has none."""
    if statement.box.ndim != 2 or statement.triharmonic:
        return []
    found = _at_box_corners(statement)
    if statement.shape is not None:
        found += _at_shape_corners(statement.shape, statement.poisson)
    if thermal_moment(f).constant != 0:
        found += _at_heated_corners(statement)
    if statement.flow is not None:
        for jump in statement.flow.walls.jumps:
            found.append(Singularity(jump.point, MOMENTS, "a jump in the velocity", has_velocity_jump=True))
    for item in loads_and_supports(statement, f):
        found += _at_load_or_support(statement, item)
    for face, condition in statement.conditions.items():
        if isinstance(condition, Periodic) and face.side == 1:
            found += _across_seam(statement, face.axis, found)
    return found


def _at_load_or_support(statement: Statement, item: Load | Support) -> list[Singularity]:
    """Return the singular points of one load or support. A patch and a column have none."""
    if isinstance(item, LineLoad | LineSupport):
        return _at_line_ends(statement, item)
    if isinstance(item, PointLoad):
        return _at_point_force(statement, item.at, "a point load")
    if isinstance(item, PointMoment) and not _is_on_clamped_edge(statement, item.at):
        return [Singularity(tuple(item.at), SLOPES, "a point moment")]
    if isinstance(item, PointSupport) and item.size is None:
        return _at_point_force(statement, item.at, "a point support")
    return []


def _at_box_corners(statement: Statement) -> list[Singularity]:
    """Return the corners where a free face meets a free or a clamped one."""
    found = []
    for faces in parts_of(list(statement.conditions), 2):
        kinds = {type(statement.conditions[face]) for face in faces}
        if kinds in ({Free}, {Free, Clamped}):
            point = tuple(statement.box.bounds[face.axis][face.side] for face in faces)
            found.append(Singularity(point, SHEARS, "a corner of a free edge", strong=Clamped in kinds))
    return found


def _at_shape_corners(shape: Shape, poisson: float) -> list[Singularity]:
    """Return the corners whose term r^(1 + z) makes the moments unbounded (z < 1), or the shears (z < 2)."""
    wedges = wedges_of(shape, poisson)
    is_visible = (wedges.strengths > WEAK_CORNER) | (wedges.exponents < SEVERE_EXPONENT)
    found = []
    for corner in np.flatnonzero(is_visible & (wedges.exponents < 2)):
        order = SHEARS if wedges.exponents[corner] > 1 else MOMENTS
        found.append(Singularity(tuple(wedges.points[corner].tolist()), order, "a corner", strong=False))
    for point in shape.region.corners.points[hinged_joins(shape)].tolist():
        found.append(Singularity(tuple(point), SHEARS, "the end of an arc", strong=False))
    return found


class Corner(NamedTuple):
    """A corner of the box or of the shape, with its inner angle and the conditions of its two edges."""

    point: Point
    angle: float
    conditions: list[Condition]
    follows_axes: bool
    """Whether the plate fills a quadrant there, between a parallel to x and one to y."""


def corners_of(statement: Statement) -> list[Corner]:
    """Return all corners of a plate."""
    corners = []
    for faces in parts_of(list(statement.conditions), 2):
        point = tuple(statement.box.bounds[face.axis][face.side] for face in faces)
        corners.append(Corner(point, math.pi / 2, [statement.conditions[face] for face in faces], follows_axes=True))
    shape = statement.shape
    if shape is not None:
        vertices = shape.region.corners
        is_right_angle = np.abs(vertices.angles - math.pi / 2) < ALIGNED
        follows_axes = is_right_angle & (np.abs(vertices.tangents).min(axis=1) < ALIGNED)
        for vertex, treated in enumerate(shape.treated[vertices.edges]):
            point = tuple(vertices.points[vertex].tolist())
            conditions = [shape.treatments[index].condition for index in treated]
            corners.append(Corner(point, vertices.angles[vertex], conditions, bool(follows_axes[vertex])))
    return corners


def _at_heated_corners(statement: Statement) -> list[Singularity]:
    """Return the corners at which no uniform curvature suits both edges, once the plate has a thermal moment.

    At a right angle the twisting moment then grows as log r, except between a clamped and a simply supported edge.
    There, and at sharper corners, the moments are bounded. Between a clamped and a simply supported edge they depend
    on the direction, and so do the bending moments beside the twist.
    """
    found = []
    for point, angle, conditions, follows_axes in corners_of(statement):
        kinds = {type(condition) for condition in conditions}
        if kinds not in ({Navier}, {Navier, Free}, {Navier, Clamped}, {Free, Clamped}):
            continue
        is_sharp = angle < math.pi / 2 - NEARLY
        if kinds == {Navier} and (is_sharp or abs(angle - math.pi) < NEARLY):
            continue
        corner = Singularity(point, MOMENTS, "a corner of a heated plate")
        if kinds == {Navier, Clamped}:
            corner = corner._replace(order=SHEARS, has_jump=True)
        elif is_sharp:
            corner = corner._replace(order=SHEARS)
        elif follows_axes and Navier in kinds:
            corner = corner._replace(only_twists=True, has_jump=True)
        found.append(corner)
    return found


def _is_on_clamped_edge(statement: Statement, point: Sequence[float]) -> bool:
    if any(face in statement.clamped for face in _faces_at(statement, point)):
        return True
    shape = statement.shape
    return shape is not None and bool(shape.are(shape.region.edges_at(point), Clamped).any())


def _at_line_ends(statement: Statement, line: LineLoad | LineSupport) -> list[Singularity]:
    """Return the ends that lie inside the plate, on one free face, or on a shape's edge.

    A wall that ends square on an edge is a mirror for the plate on its two sides, like a clamped face at the corner
    of a box. The moments are bounded there, and so are the shears unless that edge is free.
    """
    is_rigid = isinstance(line, LineSupport) and line.stiffness is None
    direction = np.subtract(line.end, line.start) / math.dist(line.start, line.end)
    found = []
    for end in (line.start, line.end):
        faces = _faces_at(statement, end)
        if len(faces) > 1 or not _are_free(statement, faces):
            continue
        is_square = any(abs(direction[1 - face.axis]) < SQUARE for face in faces)
        if statement.shape is not None and _is_square_to_edge(statement.shape, end, direction):
            if not statement.shape.are(statement.shape.region.edges_at(end), Free).any():
                continue
            is_square = True
        order = MOMENTS if is_rigid and not is_square else SHEARS
        found.append(Singularity(tuple(end), order, "the end of a line", strong=is_rigid))
    return found


def _is_square_to_edge(shape: Shape, point: Sequence[float], direction: Array) -> bool:
    """Tell whether a point lies on one edge, and a unit vector is normal to that edge there."""
    edges = np.unique(shape.region.edges_at(point))
    if len(edges) != 1:
        return False
    arc = shape.region.arcs[shape.region.arcs.edge == edges[0]][:1]
    tangent = arc.span[0]
    if arc.curved[0]:
        # The gradient of the ellipse's equation X² − 2XY sin(phase) + Y² = cos²(phase).
        scaled = (point - arc.origin[0]) / arc.span[0]
        normal = (scaled - np.sin(arc.phase[0]) * scaled[::-1]) / arc.span[0]
        tangent = normal[::-1] * [-1, 1]
    return bool(abs(tangent @ direction) < SQUARE * np.linalg.norm(tangent))


def _at_point_force(statement: Statement, point: Sequence[float], cause: str) -> list[Singularity]:
    """Return the point, unless its force goes straight into a held edge, or only twists a free corner."""
    faces = _faces_at(statement, point)
    if len(faces) == 2 and _are_free(statement, faces):
        return []
    if any(face in statement.held for face in faces):
        return []
    if statement.shape is not None and _is_on_tip_or_held_edge(statement.shape, point):
        return []
    return [Singularity(tuple(point), MOMENTS, cause, is_point_force=True)]


def _across_seam(statement: Statement, axis: int, found: Sequence[Singularity]) -> list[Singularity]:
    """Return the images, at the other end of a periodic axis, of the singularities on its seam."""
    low, high = statement.box.bounds[axis]
    images = []
    for singularity in found:
        if any(face.axis == axis for face in _faces_at(statement, singularity.point)):
            point = list(singularity.point)
            point[axis] = low + high - point[axis]
            images.append(singularity._replace(point=tuple(point)))
    return images


def _faces_at(statement: Statement, point: Sequence[float]) -> list[Face]:
    """Return the faces on which a point lies, without infinite ones."""
    bounds = statement.box.bounds
    tolerance = ON_FACE * min(high - low for low, high in bounds)
    finite = [face for face in statement.conditions if face not in statement.infinite]
    return [face for face in finite if abs(point[face.axis] - bounds[face.axis][face.side]) < tolerance]


def _are_free(statement: Statement, faces: Sequence[Face]) -> bool:
    return all(isinstance(statement.conditions[face], Free) for face in faces)


def _is_on_tip_or_held_edge(shape: Shape, point: Sequence[float]) -> bool:
    corners = shape.region.corners
    is_here = np.abs(corners.points - point).max(axis=1) < shape.region.slack
    if (is_here & (corners.angles < WIDEST_TIP)).any():
        return True
    return bool(shape.are(shape.region.edges_at(point), Clamped, Navier).any())
