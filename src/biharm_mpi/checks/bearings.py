"""The edges and the supports that carry a plate, as figures in the plane. Nothing here is collective."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..data.grid import Array, Box, Face, describe_point
from ..problem.boundary import Clamped, Navier, Periodic
from ..problem.outline import Shape
from ..problem.statement import Statement
from ..problem.supports import LineSupport, Support

CHORDS_PER_ARC = 4  # they stray from a circle by 0.12% of its radius
BAY_INTERVALS = 128  # of the lattice on which the widest bay is sought, along each side of the plate


class Bearing(NamedTuple):
    """An edge or a support. A beam lies along the x axis."""

    key: str | int
    """The name of an edge, or the index of a support."""
    figure: Any
    """Its line, point or rectangle, as a Shapely geometry."""

    @property
    def label(self) -> str:
        """Words for a message."""
        if isinstance(self.key, str):
            return f"the edge {self.key}"
        centre = self.figure.centroid
        return f"support {self.key} around {describe_point((centre.x, centre.y))}"


def support_bearings(statement: Statement) -> list[Bearing]:
    """Return a plate's supports, in their order."""
    supports = statement.plate.supports if statement.plate is not None else ()
    return [Bearing(index, _support_figure(support, statement.box)) for index, support in enumerate(supports)]


def edge_bearings(statement: Statement, only_held: bool = True) -> list[Bearing]:
    """Return the faces of the box and the edges of a shape on which u is given, or else all of them."""
    faces = statement.held if only_held else list(statement.conditions)
    bearings = [Bearing(face.name, _face_figure(face, statement.box)) for face in faces]
    if statement.shape is not None:
        bearings += _shape_bearings(statement.shape, only_held)
    return bearings


def widest_bay(statement: Statement, bearings: list[Bearing]) -> float:
    """Return the diameter of the largest circle that has its centre on the plate and no bearing in it.

    It is sought on a lattice, and rounded up by what that may miss.
    """
    import shapely

    bounds = statement.shape.region.bounds if statement.shape else statement.box.bounds
    lines = [np.linspace(low, high, BAY_INTERVALS + 1) for low, high in bounds]
    points = _in_plane(np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, len(lines)))
    if statement.shape is not None:
        points = points[statement.shape.region.encloses(points)]
    if not len(points) or not bearings:
        return np.inf

    tree = shapely.STRtree(_with_periodic_images(statement, [bearing.figure for bearing in bearings]))
    _, distances = tree.query_nearest(shapely.points(points), return_distance=True, all_matches=False)
    lattice_diagonal = np.linalg.norm(np.diff(bounds)) / BAY_INTERVALS
    return float(2 * distances.max() + lattice_diagonal)


def _with_periodic_images(statement: Statement, figures: list[Any]) -> list[Any]:
    from shapely.affinity import translate

    for face, condition in statement.conditions.items():
        if isinstance(condition, Periodic):
            shift = np.zeros(2)
            shift[face.axis] = face.outward * np.ptp(statement.box.bounds[face.axis])
            figures = figures + [translate(figure, *shift) for figure in figures]
    return figures


def _in_plane(points: Any) -> Array:
    """Return rows (x, y), where y is 0 for the points of a beam."""
    rows = np.array(points, float)
    return np.pad(rows, ((0, 0), (0, 2 - rows.shape[1])))


def _support_figure(support: Support, box: Box) -> Any:
    import shapely

    if isinstance(support, LineSupport):
        return shapely.LineString([support.start, support.end])
    if support.size is None:
        return shapely.Point(_in_plane([support.at])[0])
    low, high = _in_plane(np.transpose(support.footprint(box)))
    if box.ndim == 1:
        return shapely.LineString([low, high])
    return shapely.box(*low, *high)


def _face_figure(face: Face, box: Box) -> Any:
    import shapely

    ends = np.transpose(box.bounds).astype(float)
    ends[:, face.axis] = box.bounds[face.axis][face.side]
    if box.ndim == 1:
        return shapely.Point(_in_plane(ends)[0])
    return shapely.LineString(ends)


def _shape_bearings(shape: Shape, only_held: bool) -> list[Bearing]:
    import shapely

    arcs = shape.region.arcs
    if only_held:
        arcs = arcs[shape.are(arcs.edge, Clamped, Navier)]
    if not len(arcs):
        return []
    t = arcs.limits[:, :1] + np.diff(arcs.limits) * np.linspace(0, 1, CHORDS_PER_ARC + 1)
    points = arcs.at(t)
    points[:, [0, -1]] = arcs.ends  # neighbours share these exactly, so their lines can be merged
    edges, edge_of_arc = np.unique(arcs.edge, return_inverse=True)
    order = np.argsort(edge_of_arc, kind="stable")
    lines = shapely.multilinestrings(shapely.linestrings(points)[order], indices=edge_of_arc[order])
    return [Bearing(shape.names[edge], line) for edge, line in zip(edges, shapely.line_merge(lines), strict=True)]
