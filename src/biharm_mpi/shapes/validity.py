"""Whether rings leave a proper plate. Each error names the place."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import shapely

from ..data.grid import Array, describe_point
from ..errors import InputError
from .figures import Ring

SIDES = 512  # of the polygon that stands for an ellipse here


def traced(ring: Ring, count: int = SIDES) -> Array:
    """Vertices on it."""
    t = np.arange(count)[:, None] * (2 * np.pi / count)
    return ring.vertices if ring.radii is None else ring.vertices + ring.radii * np.hstack([np.cos(t), np.sin(t)])


def require_valid(rings: Sequence[Ring], names: Sequence[str], slack: float) -> None:
    """No two rings meet, and openings and pieces of plate take turns where they nest."""
    areas = np.array([shapely.Polygon(traced(ring)) for ring in rings])
    for index in np.flatnonzero(~shapely.is_valid(areas))[:1]:
        found = re.findall(r"\[(\S+) (\S+)\]", shapely.is_valid_reason(areas[index]))
        where = f" at {describe_point([float(value) for value in found[0]])}" if found else ""
        raise InputError(f"{names[index]} crosses or touches itself{where}")
    lines = shapely.get_exterior_ring(areas)
    shapely.prepare([lines, areas])
    pairs = shapely.STRtree(lines).query(lines, "dwithin", slack)
    for first, second in pairs.T[pairs[0] < pairs[1]][:1]:
        place = describe_point(shapely.shortest_line(lines[first], lines[second]).coords[0])
        if rings[first].inner == rings[second].inner:
            raise InputError(f"{names[first]} and {names[second]} overlap or touch at {place}; join them into one")
        outer, inner = sorted((first, second), key=lambda index: rings[index].inner)
        raise InputError(
            f"{names[inner]} does not lie inside {names[outer]}: they meet at {place}. "
            "Draw a notch as part of the outline"
        )
    starts = shapely.get_point(lines, 0)
    around, inside = shapely.STRtree(starts).query(areas, "contains_properly")
    inner = np.array([ring.inner for ring in rings])
    depth = np.bincount(inside[around != inside], 1 - 2.0 * inner[around[around != inside]], len(rings))
    wrong = np.flatnonzero(depth != inner)
    if len(wrong):
        index = wrong[np.argmax(shapely.area(areas[wrong]))]
        place, hosts = describe_point(starts[index].coords[0]), around[(inside == index) & (around != index)]
        if not len(hosts):
            raise InputError(f"{names[index]}, which passes through {place}, lies outside the plate")
        host = hosts[np.argmin(shapely.area(areas[hosts]))]
        raise InputError(f"{names[index]} and {names[host]} overlap: the first lies inside the second, at {place}")
