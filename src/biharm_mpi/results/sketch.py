"""The problem drawn over its result: the outline, the type of each edge, supports and loads."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from ..data.grid import Array, faces_of

EDGES = {
    "clamped": ("clamped", 3.6, "solid"),
    "navier": ("simply supported", 2.4, (0, (2, 1))),
    "free": ("free", 0.7, "solid"),
    "symmetry": ("symmetry", 1.6, (0, (6, 2, 1, 2))),
    "periodic": ("periodic", 1.6, (0, (1, 1))),
    "infinite": ("infinite", 1.6, (0, (1, 3))),
}
MARKS = {"supports": ("support", "s", "black"), "loads": ("load", "X", "orangered")}


def sketch(axes: Any, problem: Mapping[str, Any], lines: Sequence[Array]) -> None:
    """`problem` is a result's record. Each kind of thing gets one label, for a legend."""
    bounds = np.array([(line[0], line[-1]) for line in lines])
    paths: dict[str, list[Array]] = defaultdict(list)
    for face in faces_of(2):
        if (condition := problem.get("boundary", {}).get(face.name)) is not None:
            ends = bounds.T.copy()
            ends[:, face.axis] = bounds[face.axis, face.side]
            paths[condition["type"]].append(ends)
    rings = [_traced(ring) for ring in problem.get("shape", [])]
    for ring, points in zip(problem.get("shape", []), rings, strict=True):
        types = np.resize(ring["edges"], len(points) - 1)
        starts = np.flatnonzero(np.append(True, types[1:] != types[:-1]))
        for start, stop in zip(starts, [*starts[1:], len(types)], strict=True):
            paths[types[start]].append(points[start : stop + 1])
    if rings:
        around = [] if problem.get("boundary") else [bounds.T[[[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]], [0, 1]]]
        turned = [_turned(points, ring["hole"]) for points, ring in zip(rings, problem["shape"], strict=True)]
        outside = Path.make_compound_path(*(Path(points, closed=True) for points in around + turned))
        axes.add_patch(PathPatch(outside, facecolor="white", edgecolor="none", zorder=2.1))
        axes.spines[:].set_color("0.8")
    for kind, parts in paths.items():
        label, width, style = EDGES[kind]
        look = {"linewidths": width, "linestyles": [style], "colors": "black", "joinstyle": "miter"}
        axes.add_collection(LineCollection(parts, label=label, zorder=2.6, clip_on=False, **look), autolim=False)
    for key, items in problem.get("marks", {}).items():
        label, marker, colour = MARKS[key]
        look = {"color": colour, "zorder": 2.8, "clip_on": False}
        if places := [item[0] for item in items if len(item) == 1]:
            axes.plot(*np.transpose(places), marker, markeredgecolor="white", label=label, **look)
        if strokes := [item for item in items if len(item) > 1]:
            axes.add_collection(
                LineCollection(strokes, label="wall" if key == "supports" else "line or patch load", **look),
                autolim=False,
            )
    axes.set(xlim=bounds[0], ylim=bounds[1])


def sketch_beam(axes: Any, problem: Mapping[str, Any], x: Array, values: Array) -> str:
    """Supports and loads lie on the curve. The result names the ends."""
    for key, items in problem.get("marks", {}).items():
        label, marker, colour = MARKS[key]
        if places := [point[0] for item in items for point in item]:
            axes.plot(places, np.interp(places, x, values), marker, color=colour, label=label)
    return " – ".join(EDGES[item["type"]][0] for item in problem.get("boundary", {}).values())


def _traced(ring: Mapping[str, Any]) -> Array:
    """Its first point comes again at the end."""
    vertices, t = np.array(ring["vertices"]), np.linspace(0, 2 * np.pi, 181)[:, None]
    if ring["radii"] is None:
        return np.vstack([vertices, vertices[:1]])
    return np.asarray(vertices + ring["radii"] * np.hstack([np.cos(t), np.sin(t)]))


def _turned(points: Array, anticlockwise: bool) -> Array:
    x, y = (points - points[0]).T
    return points if (x[:-1] @ y[1:] > x[1:] @ y[:-1]) == anticlockwise else points[::-1]


def continued(values: Array) -> Array:
    """With the NaN beside a plate filled in, so that its contours reach its edge. `sketch` covers the excess."""
    for _ in range(3 * bool(np.isnan(values).any())):
        padded, (m, n) = np.pad(values, 2, constant_values=np.nan), values.shape
        steps = ((1, 0), (-1, 0), (0, 1), (0, -1))
        near, far = (np.array([padded[2 + k * i :][:m, 2 + k * j :][:, :n] for i, j in steps]) for k in (1, 2))
        guesses = np.where(np.isnan(far), near, 2 * near - far)
        counts = np.isfinite(guesses).sum(axis=0)
        values = np.where(np.isnan(values) & (counts > 0), np.nansum(guesses, axis=0) / np.maximum(counts, 1), values)
    return values
