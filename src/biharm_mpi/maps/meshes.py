"""Finding a map's coordinates among its variables. A *mesh* holds one for every sample, as `numpy.meshgrid` does."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .axes import Coordinate, identify
from .raster import LEAST_SPACING_TOLERANCE

COMPARED_LINES = 9  # are spread across the map; a grid that is turned or curved differs between any two of them


Candidate = tuple[Coordinate, Sequence[str]]
"""A variable whose values have not been read yet, with the names of its dimensions."""


def best_coordinate(
    candidates: Sequence[Candidate], dimension: object, read: Callable[[Any], np.ndarray]
) -> Coordinate | None:
    """Return the coordinate along a dimension: at best one that is known as x or y and has the dimension's name.

    `read` loads the values of the chosen variable.
    """
    along = [item for item, dimensions in candidates if dimensions == (dimension,)]
    horizontal = [item for item in along if identify(item.name, item.attributes).is_horizontal]
    named = [item for item in along if item.name == str(dimension)]
    both = [item for item in horizontal if item.name == str(dimension)]
    if not horizontal and (line := _line_in_meshes(candidates, dimension)):
        return line
    by_preference = [*both, *horizontal, *named]
    if not by_preference:
        return None
    best = by_preference[0]
    return best._replace(values=read(best.values))


def _line_in_meshes(meshes: Sequence[Candidate], dimension: object) -> Coordinate | None:
    """Return the x or y that varies along this dimension alone, or None if there is none such.

    Only a few lines of each mesh are read. Lengths are preferred to degrees.
    """
    lines = []
    for mesh, dimensions in meshes:
        is_planar = len(dimensions) == 2 and dimension in dimensions
        if not is_planar or not identify(mesh.name, mesh.attributes).is_horizontal:
            continue
        line = _common_line(mesh.values, across=1 - dimensions.index(dimension))
        if line is not None:
            lines.append(mesh._replace(values=line))
    return min(lines, key=_is_angle, default=None)


def _common_line(values: Any, across: int) -> np.ndarray | None:
    """Return the line that a mesh repeats along the axis `across`, or None if its lines differ."""
    if 0 in values.shape:
        return None
    positions = np.linspace(0, values.shape[across] - 1, COMPARED_LINES).astype(int)
    lines = np.array([values[position, :] if across == 0 else values[:, position] for position in positions])
    if lines.dtype.kind not in "iuf" or lines.shape[1] < 2:
        return None
    first = lines[0].astype(float)
    least_spacing = np.abs(np.diff(first)).min()
    largest_drift = np.abs(lines - first).max()
    return lines[0] if largest_drift < LEAST_SPACING_TOLERANCE * least_spacing else None


def _is_angle(coordinate: Coordinate) -> bool:
    return str(identify(coordinate.name, coordinate.attributes).unit).lower().startswith("deg")
