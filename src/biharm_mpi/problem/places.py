"""What the user states in degrees, put on the problem's plane. Lengths, such as a radius, are in metres already.

In a problem that is stated in lengths, each function returns what it is given. Nothing here is collective.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar

import sympy

from ..data.parser import COORDINATES
from ..errors import InputError
from ..maps.degrees import mixed_units_message
from ..maps.plane import LocalPlane, Plane
from ..shapes.figures import Figure, Polygon, stated_unit
from ..shapes.ring import Ring
from .loads import LineLoad, Load, PatchLoad, PointLoad, PointMoment
from .supports import LineSupport, PointSupport, Support

Item = TypeVar("Item", bound=Load | Support)


def place_item(item: Item, plane: Plane) -> Item:
    """Return a load or a support at its place on the plane."""
    if not isinstance(plane, LocalPlane):
        return item
    if isinstance(item, PointLoad | PointMoment | PointSupport):
        return replace(item, at=plane.place(item.at).tolist())
    if isinstance(item, LineLoad | LineSupport):
        return replace(item, start=plane.place(item.start).tolist(), end=plane.place(item.end).tolist())
    assert isinstance(item, PatchLoad)
    return replace(item, x=_place_extent(item.x, 0, plane), y=_place_extent(item.y, 1, plane))


def _place_extent(extent: tuple[float, float] | None, axis: int, plane: Plane) -> tuple[float, float] | None:
    if extent is None:
        return None
    low, high = plane.place_along(axis, extent).tolist()
    width = (extent[1] - extent[0]) * plane.unit_length(axis)
    if high - low < width / 2:  # Its ends were moved by different turns, and the box will refuse it.
        return low, low + width
    return low, high


def place_rings(figure: Figure, plane: Plane) -> list[Ring]:
    """Return the rings of an outline or a hole on the plane."""
    if not isinstance(plane, LocalPlane):
        return figure.rings()
    if stated_unit(figure) not in (None, "degrees"):
        raise InputError(mixed_units_message("the problem", "this polygon"))
    if isinstance(figure, Polygon):
        figure = replace(figure, coordinates="degrees")
    return [ring._replace(vertices=plane.place(ring.vertices)) for ring in figure.rings()]


def place_expression(expression: sympy.Expr, plane: Plane) -> sympy.Expr:
    """Return an expression in the stated coordinates as one in those of the plane."""
    if not isinstance(plane, LocalPlane):
        return expression
    return expression.xreplace({COORDINATES[axis]: COORDINATES[axis] / plane.unit_length(axis) for axis in (0, 1)})


def place_function(function: Callable[..., Any], plane: Plane) -> Callable[..., Any]:
    """Return a function of the stated coordinates as one of those of the plane."""
    if not isinstance(plane, LocalPlane):
        return function

    @wraps(function)
    def on_plane(x: Any, y: Any) -> Any:
        return function(x / plane.unit_length(0), y / plane.unit_length(1))

    return on_plane
