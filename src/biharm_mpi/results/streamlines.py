"""The streamlines of a flow, which are the contours of its stream function u.

Evenly spaced levels show the speed by their density, but miss a corner eddy, which may be a million times weaker than
the main flow. So each eddy is found, and gets levels of its own.
"""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..data.grid import Array
from .formats.contents import ResultFile
from .sketch import extend_past_edge, is_inside

# These are matters of appearance.
LATTICE_INTERVALS = 480  # along the longer side, which is about one for each pixel
EVEN_LEVELS = 16
EDDY_DEPTHS = np.array([0.01, 0.25, 0.7])  # the levels of a weak eddy, from 0 at its rim to 1 at its centre
MOST_EDDIES = 24  # of each sense of rotation
SHORTEST_WITH_ARROW = 0.3  # of the box's shorter side
GOLDEN_SHARE = 0.618  # of a line: each arrow lies so much further along than the last, which scatters them evenly
LINE_STYLE = {"colors": "black", "linewidths": 0.7, "linestyles": "solid"}

# An eddy may be mere error if it is weaker than this share of the range of u, or smaller than one of the grid's cells,
# or lies wholly between the nodes.
WEAKEST_EDDY = 1e-6
# A fluid is at rest if the range of u is below this share of u itself.
ROUNDING = 1e-12

NEIGHBOURS = np.ones((3, 3), bool)


class Eddy(NamedTuple):
    """A region of closed streamlines around an extreme of u."""

    centre: float
    rim: float
    """The value of u on the outermost closed streamline."""
    inside: np.ndarray
    """Marks its points on the lattice."""


def between_nodes(file: ResultFile, name: str, nodes: Sequence[Array], values: Array) -> tuple[list[Array], Array]:
    """Return a lattice that is as fine as a picture, and a field on it. Collective where reading the file is.

    A solution knows its fields everywhere. Of a file, u is interpolated, and other fields stay at the nodes.
    """
    sides = [np.ptp(line) for line in nodes]
    parts = [
        int(np.ceil(LATTICE_INTERVALS * side / max(sides) / (len(line) - 1)))
        for side, line in zip(sides, nodes, strict=True)
    ]
    is_thinned = values.shape != tuple(map(len, file.coordinates))
    if is_thinned or max(parts) == 1:
        return list(nodes), values
    lattice = [
        np.linspace(line[0], line[-1], count * (len(line) - 1) + 1) for line, count in zip(nodes, parts, strict=True)
    ]
    exact = file.read_on(name, lattice)
    if exact is not None:
        return lattice, exact
    if name != "u":
        return list(nodes), values
    u = extend_past_edge(values)
    if {"velocity_x", "velocity_y"} <= set(file.names):
        u_x = extend_past_edge(-file.read("velocity_y"))
        u_y = extend_past_edge(file.read("velocity_x"))
    else:
        u_x, u_y = np.gradient(u, *nodes, edge_order=2)
    interpolated = _hermite(nodes, u, u_x, u_y, lattice)
    reported = file.report.get("extremes", {}).get("u")
    if reported:  # Beside a shape's edge the nodes are extrapolated, and the cubics may overshoot.
        interpolated = np.clip(interpolated, reported["min"], reported["max"])
    return lattice, np.where(is_inside(file.problem, lattice), interpolated, np.nan)


def _hermite(nodes: Sequence[Array], u: Array, u_x: Array, u_y: Array, lattice: Sequence[Array]) -> Array:
    """Interpolate by bicubics that have the given slopes. Unlike a wider stencil, they do not ring beside a corner."""
    x, y = nodes
    u_xy = (np.gradient(u_x, y, axis=1) + np.gradient(u_y, x, axis=0)) / 2
    u_xy[np.isnan(u_xy)] = 0
    values = _cubics(x, u, u_x, lattice[0])
    slopes = _cubics(x, u_y, u_xy, lattice[0])
    return _cubics(y, values.T, slopes.T, lattice[1]).T


def _cubics(nodes: Array, values: Array, slopes: Array, points: Array) -> Array:
    """Interpolate each column by Hermite's cubics, on evenly spaced nodes."""
    spacing = nodes[1] - nodes[0]
    cell = np.clip(np.searchsorted(nodes, points) - 1, 0, len(nodes) - 2)
    t = ((points - nodes[cell]) / spacing)[:, None]
    from_left = (1 - t) ** 2 * ((1 + 2 * t) * values[cell] + t * spacing * slopes[cell])
    from_right = t**2 * ((3 - 2 * t) * values[cell + 1] - (1 - t) * spacing * slopes[cell + 1])
    return np.asarray(from_left + from_right)


def draw_streamlines(axes: Any, lattice: Sequence[Array], u: Array, intervals: Sequence[int]) -> None:
    """Draw the streamlines, with arrows. `u` holds NaN outside the fluid, and `intervals` are the grid's."""
    low, high = np.nanmin(u), np.nanmax(u)
    if not high - low > ROUNDING * max(-low, high):
        return
    # The levels keep clear of both extremes, where a wall may lie.
    even_levels = low + (high - low) * (np.arange(EVEN_LEVELS) + 0.5) / EVEN_LEVELS
    lines = _contours(axes, lattice, extend_past_edge(u), even_levels)
    for eddy in find_eddies(u, intervals):
        depths = (even_levels - eddy.rim) / (eddy.centre - eddy.rim)
        if np.count_nonzero((depths > 0) & (depths < 1)) < len(EDDY_DEPTHS):
            levels = np.sort(eddy.rim + EDDY_DEPTHS * (eddy.centre - eddy.rim))
            lines += _contours(axes, lattice, np.where(eddy.inside, u, np.nan), levels)
    _draw_arrows(axes, lattice, u, lines)


def _contours(axes: Any, lattice: Sequence[Array], values: Array, levels: Array) -> list[Array]:
    """Draw contours, and return each as a polyline with a point in each row."""
    drawn = axes.contour(*lattice, values.T, levels=levels, **LINE_STYLE)
    return [line for of_level in drawn.allsegs for line in of_level if len(line) > 1]


def _draw_arrows(axes: Any, lattice: Sequence[Array], u: Array, lines: Sequence[Array]) -> None:
    """Put an arrowhead on each long streamline."""
    x, y = lattice
    shortest = SHORTEST_WITH_ARROW * min(np.ptp(x), np.ptp(y))
    long_lines = [line for line in lines if np.linalg.norm(np.diff(line, axis=0), axis=1).sum() > shortest]
    if not long_lines:
        return
    shares = (0.2 + GOLDEN_SHARE * np.arange(len(long_lines))) % 1
    across, up = np.transpose([line[int(share * len(line))] for line, share in zip(long_lines, shares, strict=True)])
    nearest = tuple(np.abs(line[:, None] - at).argmin(axis=0) for line, at in ((x, across), (y, up)))
    u_x, u_y = (slope[nearest] for slope in np.gradient(u, x, y))
    speed = np.hypot(u_x, u_y)
    is_moving = speed > 0
    direction = np.array([u_y, -u_x])[:, is_moving] / speed[is_moving]
    head = {"units": "inches", "scale": 14, "width": 0.01, "headwidth": 6, "headlength": 7, "headaxislength": 6}
    axes.quiver(across[is_moving], up[is_moving], *direction, angles="xy", pivot="middle", zorder=2, **head)


def find_eddies(u: Array, intervals: Sequence[int]) -> list[Eddy]:
    """Return the eddies of u on a lattice, as far as a grid of these intervals can tell. Solids hold NaN."""
    across, up = (max((points - 1) // count, 1) for points, count in zip(u.shape, intervals, strict=True))
    inner_nodes = (slice(across, -1, across), slice(up, -1, up))
    least_depth = WEAKEST_EDDY * float(np.nanmax(u) - np.nanmin(u))
    eddies = []
    for sign in (1, -1):
        for hill in _hills(sign * u, least_depth):
            if np.count_nonzero(hill.inside) >= across * up and hill.inside[inner_nodes].any():
                eddies.append(Eddy(sign * hill.centre, sign * hill.rim, hill.inside))
    return eddies


def _hills(u: Array, least_depth: float) -> list[Eddy]:
    """Return the eddies around the most distinct maxima."""
    from scipy import ndimage

    is_fluid = np.isfinite(u)
    is_inner = ndimage.binary_erosion(is_fluid, NEIGHBOURS)
    heights = np.where(is_fluid, u, -np.inf)
    is_peak = is_inner & (heights == ndimage.maximum_filter(heights, size=3))
    drops = heights[is_peak] - ndimage.minimum_filter(heights, size=3)[is_peak]
    most_distinct = np.argsort(-drops)[:MOST_EDDIES]

    hills: list[Eddy] = []
    for i, j in np.argwhere(is_peak)[most_distinct]:
        if any(hill.inside[i, j] and hill.centre == u[i, j] for hill in hills):
            continue  # two points share one summit
        hill = _hill_around(heights, is_inner, (i, j))
        if hill.centre - hill.rim > least_depth:
            hills.append(hill)
    return hills


def _hill_around(heights: Array, is_inner: np.ndarray, peak: tuple[int, int]) -> Eddy:
    """Lower a level from the peak, by bisection, until its contour meets the boundary or encloses a higher peak."""
    from scipy import ndimage

    centre = heights[peak]
    is_barred = ~is_inner | (heights > centre)

    def above(level: float) -> np.ndarray:
        labels, _ = ndimage.label(heights >= level, NEIGHBOURS)
        return np.asarray(labels == labels[peak])

    levels = np.unique(heights[is_inner & (heights <= centre)])
    lowest_closed = bisect.bisect_left(levels, True, key=lambda level: not is_barred[above(level)].any())
    rim = levels[min(lowest_closed, len(levels) - 1)]
    # One more point all round lets the outermost contour be drawn whole.
    return Eddy(float(centre), float(rim), ndimage.binary_dilation(above(rim), NEIGHBOURS))
