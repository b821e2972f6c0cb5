"""The problem drawn over its result: the outline, the type of each edge, supports and loads.

Here `problem` is the record in a result file. Its "shape" lists rings, which are the outline and the holes. Its
"marks" lists the supports and the loads, each as one point or as the points of a line. Each kind of thing that is
drawn gets one label, for a legend.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from ..data.grid import Array, Indices, faces_of
from ..shapes.arcs import Bends
from ..shapes.ring import Ring


class EdgeStyle(NamedTuple):
    label: str
    width: float
    dashes: str | tuple[int, tuple[int, ...]]
    colour: str = "black"


class MarkStyle(NamedTuple):
    point_label: str
    line_label: str
    marker: str
    colour: str


EDGE_STYLES = {
    "clamped": EdgeStyle("clamped", 3.6, "solid"),
    "navier": EdgeStyle("simply supported", 2.4, (0, (2, 1))),
    "free": EdgeStyle("free", 0.7, "solid"),
    "symmetry": EdgeStyle("symmetry", 1.6, (0, (6, 2, 1, 2))),
    "periodic": EdgeStyle("periodic", 1.6, (0, (1, 1))),
    "infinite": EdgeStyle("infinite", 1.6, (0, (1, 3))),
    # These are the roles of a flow's sides.
    "wall": EdgeStyle("wall", 2.4, "solid"),
    "moving wall": EdgeStyle("moving wall", 3.0, "solid", "orangered"),
    "inflow": EdgeStyle("given flow", 3.0, "solid", "royalblue"),
    "slip": EdgeStyle("slip wall", 1.6, (0, (6, 2, 1, 2))),
    "outflow": EdgeStyle("outflow", 2.4, (0, (1, 1)), "royalblue"),
}
MARK_STYLES = {
    "supports": MarkStyle("support", "wall", "s", "black"),
    "loads": MarkStyle("load", "line or patch load", "X", "orangered"),
}

# These are Matplotlib's z-orders. Contours lie at 2 or below, the frame at 2.5, and the markers of extremes at 3.
COVER_LAYER = 2.1
EDGE_LAYER = 2.6
MARK_LAYER = 2.8

CHORDS_PER_ARC = 12  # With one for every two degrees, a curve looks smooth.
# Contours fill only the cells whose corners all have values. Two passes reach the far corner of a cell that an edge
# cuts, and the third is for a sharp tip, whose cells may have no corner on the plate.
EXTENSION_PASSES = 3


def sketch_plate(axes: Any, problem: Mapping[str, Any], coordinates: Sequence[Array]) -> None:
    """Draw the edges, supports and loads of a 2D problem, and blank out what lies outside its shape."""
    bounds = np.array([(nodes[0], nodes[-1]) for nodes in coordinates])
    if problem.get("shape"):
        _cover_outside(axes, problem, bounds)
    for edge_type, polylines in _edges_by_type(problem, bounds).items():
        _draw_edges(axes, polylines, EDGE_STYLES[edge_type])
    for kind, marks in problem.get("marks", {}).items():
        _draw_marks(axes, marks, MARK_STYLES[kind])
    axes.set(xlim=bounds[0], ylim=bounds[1])


def sketch_beam(axes: Any, problem: Mapping[str, Any], x: Array, values: Array) -> None:
    """Mark the supports and loads of a 1D problem on the curve of `values`."""
    for kind, marks in problem.get("marks", {}).items():
        style = MARK_STYLES[kind]
        places = [point[0] for mark in marks for point in mark]
        if places:
            axes.plot(places, np.interp(places, x, values), style.marker, color=style.colour, label=style.point_label)


def beam_ends(problem: Mapping[str, Any]) -> str:
    """Return the types of a 1D problem's ends in words, such as "clamped – free"."""
    conditions = problem.get("boundary", {}).values()
    return " – ".join(EDGE_STYLES[condition["type"]].label for condition in conditions)


def _edges_by_type(problem: Mapping[str, Any], bounds: Array) -> dict[str, list[Array]]:
    """Return the faces of the box and the edges of the shape as polylines, each with a point in each row."""
    polylines: dict[str, list[Array]] = defaultdict(list)
    for face in faces_of(2):
        condition = problem.get("boundary", {}).get(face.name)
        if condition is not None:
            # The diagonal of the box is moved onto the face.
            ends = bounds.T.copy()
            ends[:, face.axis] = bounds[face.axis, face.side]
            polylines[condition.get("role", condition["type"])].append(ends)
    for ring in problem.get("shape", []):
        points, edges = _ring_points(ring)
        segment_types = np.array(ring.get("roles", ring["edges"]))[edges]
        # Consecutive segments of one type make one polyline, so that its dashes run on around the corners.
        changes = 1 + np.flatnonzero(segment_types[1:] != segment_types[:-1])
        for start, stop in itertools.pairwise([0, *changes, len(segment_types)]):
            polylines[segment_types[start]].append(points[start : stop + 1])
    return polylines


def _draw_edges(axes: Any, polylines: Sequence[Array], style: EdgeStyle) -> None:
    collection = LineCollection(
        polylines,
        label=style.label,
        linewidths=style.width,
        linestyles=[style.dashes],
        colors=style.colour,
        joinstyle="miter",
        zorder=EDGE_LAYER,
        clip_on=False,
    )
    axes.add_collection(collection, autolim=False)


def _draw_marks(axes: Any, marks: Sequence[Sequence[Sequence[float]]], style: MarkStyle) -> None:
    appearance = {"color": style.colour, "zorder": MARK_LAYER, "clip_on": False}
    points = [mark[0] for mark in marks if len(mark) == 1]
    if points:
        x, y = np.transpose(points)
        axes.plot(x, y, style.marker, markeredgecolor="white", label=style.point_label, **appearance)
    lines = [mark for mark in marks if len(mark) > 1]
    if lines:
        axes.add_collection(LineCollection(lines, label=style.line_label, **appearance), autolim=False)


def is_inside(problem: Mapping[str, Any], lattice: Sequence[Array]) -> np.ndarray:
    """Mark the points of a lattice over the box that lie within the outline, and in no hole."""
    points = np.stack(np.meshgrid(*lattice, indexing="ij"), axis=-1)
    has_outline = bool(problem.get("shape")) and not problem.get("boundary")
    inside = np.full(points.shape[:2], not has_outline)
    for ring in problem.get("shape", []):
        corners, _ = _ring_points(ring)
        is_near = ((points >= corners.min(axis=0)) & (points <= corners.max(axis=0))).all(axis=-1)
        inside[is_near] ^= Path(corners).contains_points(points[is_near])
    return inside


def _cover_outside(axes: Any, problem: Mapping[str, Any], bounds: Array) -> None:
    """Paint white over the holes, and over the part of the box that lies outside the outline.

    Matplotlib fills where the winding number of a path is not zero. So the box and the holes run anticlockwise, and
    the outline runs clockwise to cancel the box.
    """
    loops = []
    has_outline = not problem.get("boundary")
    if has_outline:
        (left, right), (bottom, top) = bounds
        loops.append(np.array([(left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)]))
    for ring in problem["shape"]:
        points, _ = _ring_points(ring)
        loops.append(_oriented(points, anticlockwise=ring["hole"]))
    outside = Path.make_compound_path(*(Path(points, closed=True) for points in loops))
    axes.add_patch(PathPatch(outside, facecolor="white", edgecolor="none", zorder=COVER_LAYER))
    axes.spines[:].set_color("0.8")


def _ring_points(record: Mapping[str, Any]) -> tuple[Array, Indices]:
    """Return points along a ring, with the first one again at the end, and the edge of each segment between them."""
    bends = None
    if "bends" in record:
        bends = Bends(np.array(record["bends"]["middles"]), np.array(record["bends"]["sweeps"]))
    ring = Ring(np.array(record["vertices"]), record["radii"], phase=record.get("phase", 0.0), bends=bends)
    points, edges = ring.inscribed(CHORDS_PER_ARC)
    return np.vstack([points, points[:1]]), edges


def _oriented(points: Array, anticlockwise: bool) -> Array:
    """Return a closed polyline that runs in the given sense. The sign of its area, by the shoelace formula, tells."""
    x, y = (points - points[0]).T
    runs_anticlockwise = x[:-1] @ y[1:] > x[1:] @ y[:-1]
    if runs_anticlockwise == anticlockwise:
        return points
    return points[::-1]


def extend_past_edge(values: Array) -> Array:
    """Fill in the NaN beside a plate, so that its contours reach its edge. `sketch_plate` covers the excess."""
    if np.isnan(values).any():
        for _ in range(EXTENSION_PASSES):
            values = _extend_by_one_node(values)
    return values


def _extend_by_one_node(values: Array) -> Array:
    """Replace each NaN that has a neighbour by the mean of the extrapolations from its four sides.

    A side with two values extrapolates linearly, and a side with one value repeats it.
    """
    near = _neighbours(values, distance=1)
    far = _neighbours(values, distance=2)
    extrapolated = np.where(np.isnan(far), near, 2 * near - far)
    counts = np.isfinite(extrapolated).sum(axis=0)
    means = np.nansum(extrapolated, axis=0) / np.maximum(counts, 1)
    return np.where(np.isnan(values) & (counts > 0), means, values)


def _neighbours(values: Array, distance: int) -> Array:
    """Return the values so many nodes away in +x, −x, +y and −y, stacked along a first axis. NaN lies past the box."""
    padded = np.pad(values, distance, constant_values=np.nan)
    same = slice(distance, -distance)
    ahead = slice(2 * distance, None)
    behind = slice(None, -2 * distance)
    return np.array([padded[ahead, same], padded[behind, same], padded[same, ahead], padded[same, behind]])
