"""The shapes that a user gives, as an outline or as a hole.

`edges` is one condition for all of a shape's edges, or a list with one for each. The default is clamped for an
outline, and free for a hole.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..data.grid import Array, interval
from ..data.parser import number
from ..errors import InputError
from .drawings import MOST_VERTICES, read_drawing, rings_of

Edges = Any
"""A face type, a condition, or a list of them."""


class Ring(NamedTuple):
    """A closed curve: vertices, or with `radii` an ellipse about the one vertex. An `inner` one is an opening."""

    vertices: Array
    radii: tuple[float, float] | None = None
    inner: bool = False


def _pair(values: Any, name: str) -> tuple[float, float]:
    if not isinstance(values, list | tuple | np.ndarray) or len(values) != 2:
        raise InputError(f"{name} must be two numbers, x and y; got {str(values)[:60]}")
    return number(values[0], name), number(values[1], name)


@dataclass(eq=False)
class Polygon:
    """Vertices in either orientation, where side i starts at vertex i; a Shapely geometry; or a GeoJSON or WKT file."""

    vertices: Any
    edges: Edges = None

    def rings(self) -> list[Ring]:
        source = self.vertices
        if isinstance(source, str | os.PathLike):
            source = read_drawing(source)
        if hasattr(source, "geom_type"):
            return [Ring(_vertices(vertices), None, inner) for vertices, inner in rings_of(source)]
        return [Ring(_vertices(source))]


def _vertices(values: Any) -> Array:
    if not isinstance(values, list | tuple | np.ndarray) or np.ndim(values[:0] if len(values) else 0) == 0:
        raise InputError(f"a polygon is a list of vertices [x, y]; got {str(values)[:60]}")
    if len(values) > MOST_VERTICES:
        raise InputError(f"a polygon has {len(values):,} vertices; the limit is {MOST_VERTICES:,}")
    is_numeric = isinstance(values, np.ndarray) and values.shape[1:] == (2,) and values.dtype.kind in "iuf"
    if is_numeric and np.isfinite(values).all():
        return np.array(values, float)
    return np.array([_pair(vertex, f"vertex {index}") for index, vertex in enumerate(values)])


@dataclass(eq=False)
class Rectangle:
    """Its sides go anticlockwise, from the one at the low y."""

    x: tuple[float, float]
    y: tuple[float, float]
    edges: Edges = None

    def rings(self) -> list[Ring]:
        (left, right), (low, high) = interval("x of a rectangle", self.x), interval("y of a rectangle", self.y)
        return [Ring(np.array([[left, low], [right, low], [right, high], [left, high]]))]


@dataclass(eq=False)
class Ellipse:
    """With its `radii` along x and y. It has one edge."""

    centre: Sequence[float]
    radii: Sequence[float]
    edges: Edges = None

    def rings(self) -> list[Ring]:
        return [_round(self.centre, _pair(self.radii, "the radii of an ellipse"))]


@dataclass(eq=False)
class Circle:
    """It has one edge."""

    centre: Sequence[float]
    radius: float
    edges: Edges = None

    def rings(self) -> list[Ring]:
        return [_round(self.centre, (number(self.radius, "the radius of a circle"),) * 2)]


def _round(centre: Sequence[float], radii: tuple[float, float]) -> Ring:
    if min(radii) <= 0:
        raise InputError(f"a radius must be positive; got {min(radii):g}")
    return Ring(np.array([_pair(centre, "the centre")]), radii)


Figure = Polygon | Rectangle | Ellipse | Circle


def as_figure(value: Any) -> Figure:
    """Whatever a polygon can be made of stands for one."""
    return value if isinstance(value, Figure) else Polygon(value)
