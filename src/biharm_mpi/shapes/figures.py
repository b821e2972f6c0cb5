"""The shapes that a user gives, as an outline or as a hole."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data.grid import Array, interval
from ..data.parser import number
from ..errors import InputError, choose
from ..maps.degrees import METRES_PER_KM
from .drawings import MOST_VERTICES, read_drawing, rings_of
from .dxf import is_dxf, read_dxf
from .ring import Ring

Edges = Any
"""A face type, a condition, or a list of them."""

METRES_PER_UNIT = {"km": METRES_PER_KM, "m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}
"""The units of length that a polygon's coordinates may have."""


@dataclass(eq=False)
class Polygon:
    """A polygon, or a drawing of several, as the `outline` or one of the `holes` of a problem.

    Its sides may neither cross nor touch. A repeated vertex is dropped, and a collinear vertex is how part of a side
    gets another condition. Creating a shape is not collective. The problem that takes it checks it, and raises
    `InputError` if it is not valid.

    Parameters
    ----------
    vertices
        The vertices (x, y) in either orientation, or a Shapely geometry, or the path of a DXF, GeoJSON or WKT
        file. A drawing may have several pieces, and its openings become free holes. The arcs of a DXF file stay exact,
        and its loose lines and arcs are joined into rings. In the other formats, open lines are passed over.
    edges
        One condition for all sides, or a list with one for each, where side i starts at vertex i. A condition is a
        `Clamped`, `Navier`, `Free` or `Symmetry`, or the name of one. The default is clamped for an outline, and free
        for a hole.
    coordinates
        The unit of the vertices: "degrees", or one of "km", "m", "cm", "mm", "ft" and "in", which become metres. With
        degrees, all places of the problem and of its results are longitudes and latitudes. By default the vertices are
        in the domain's unit, whatever unit a DXF file declares.
    layer
        The layer of a DXF file that has the shape, or a list of layers. By default all layers count that are shown.

    Examples
    --------
    This triangular bracket is clamped along its side on the y axis.

    >>> bracket = Polygon([(0, 0), (2, 0), (0, 1)], edges=["free", "free", "clamped"])
    >>> Plate(outline=bracket, rigidity=1, load=1)
    <Plate 'plate' on [0, 2] × [0, 1], clamped/free, with an outline>
    """

    vertices: Any
    edges: Edges = None
    coordinates: str | None = None
    layer: str | Sequence[str] | None = None

    def rings(self) -> list[Ring]:
        """Return the closed curves of the shape, after reading its file if it has one. It is not collective.

        Returns
        -------
        list of Ring
            One ring for a list of vertices. A drawing has one for each of its pieces and openings.

        Raises
        ------
        InputError
            If the file cannot be read, or the vertices are not pairs of finite numbers, or are too many.
        """
        unit = stated_unit(self)
        rings = self._rings_as_given()
        if unit == "degrees" and not all(ring.is_polygon for ring in rings):
            raise InputError("a drawing with arcs cannot be in degrees; draw it in lengths")
        if unit in METRES_PER_UNIT:
            return [ring.scaled(METRES_PER_UNIT[unit]) for ring in rings]
        return rings

    def _rings_as_given(self) -> list[Ring]:
        source = self.vertices
        is_file = isinstance(source, str | os.PathLike)
        if is_file and is_dxf(source):
            return read_dxf(source, self.layer)
        if self.layer is not None:
            raise InputError("only a DXF file has layers")
        if is_file:
            source = read_drawing(source, is_unit_known=self.coordinates is not None)
        if hasattr(source, "geom_type"):  # a Shapely geometry, which is known without importing Shapely
            return [Ring(_read_vertices(vertices), inner=inner) for vertices, inner in rings_of(source)]
        return [Ring(_read_vertices(source))]


@dataclass(eq=False)
class Rectangle:
    """A rectangle with sides along the axes, as the `outline` or one of the `holes` of a problem.

    Creating a shape is not collective. The problem that takes it checks it, and raises `InputError` if it is not valid.

    Parameters
    ----------
    x, y
        The extent along each axis, as (low, high).
    edges
        One condition for all sides, or a list of four, anticlockwise from the side at the low y. A condition is a
        `Clamped`, `Navier`, `Free` or `Symmetry`, or the name of one. The default is clamped for an outline, and free
        for a hole.

    Examples
    --------
    >>> stairwell = Rectangle(x=(1, 2), y=(1, 3))
    >>> Plate(Box(x=(0, 6), y=(0, 4)), holes=[stairwell], rigidity=1, load=1)
    <Plate 'plate' on [0, 6] × [0, 4], clamped/free, 1 hole>
    """

    x: tuple[float, float]
    y: tuple[float, float]
    edges: Edges = None

    def rings(self) -> list[Ring]:
        """Return the closed curve of the shape. It is not collective.

        Returns
        -------
        list of Ring
            One ring, with the four corners in anticlockwise order.

        Raises
        ------
        InputError
            If an extent is not two finite numbers in ascending order.
        """
        left, right = interval("x of a rectangle", self.x)
        bottom, top = interval("y of a rectangle", self.y)
        return [Ring(np.array([[left, bottom], [right, bottom], [right, top], [left, top]]))]


@dataclass(eq=False)
class Ellipse:
    """An ellipse with its axes along x and y, as the `outline` or one of the `holes` of a problem.

    The curve is exact, and is not replaced by a polygon. Creating a shape is not collective. The problem that takes it
    checks it, and raises `InputError` if it is not valid.

    Parameters
    ----------
    centre
        The centre (x, y).
    radii
        The radius along x and the radius along y.
    edges
        The condition on its one edge: a `Clamped`, `Navier`, `Free` or `Symmetry`, or the name of one. The default is
        clamped for an outline, and free for a hole.

    Examples
    --------
    >>> Plate(outline=Ellipse((0, 0), (2, 1), edges="simply-supported"), rigidity=1, load=1)
    <Plate 'plate' on [-2, 2] × [-1, 1], navier, with an outline>
    """

    centre: Sequence[float]
    radii: Sequence[float]
    edges: Edges = None

    def rings(self) -> list[Ring]:
        """Return the closed curve of the shape. It is not collective.

        Returns
        -------
        list of Ring
            One ring, with the centre and the radii.

        Raises
        ------
        InputError
            If the centre is not two finite numbers, or the radii are not two positive ones.
        """
        radii = _read_pair(self.radii, "the radii of an ellipse")
        return [_elliptic_ring(self.centre, radii)]


@dataclass(eq=False)
class Circle:
    """A circle, as the `outline` or one of the `holes` of a problem.

    The curve is exact. That matters on a simply supported edge, since a polygon with many short sides holds a plate
    more stiffly than the circle that it imitates. Creating a shape is not collective. The problem that takes it checks
    it, and raises `InputError` if it is not valid.

    Parameters
    ----------
    centre
        The centre (x, y).
    radius
        The radius.
    edges
        The condition on its one edge: a `Clamped`, `Navier`, `Free` or `Symmetry`, or the name of one. The default is
        clamped for an outline, and free for a hole.

    Examples
    --------
    A clamped disk under a uniform load sags by qR⁴/64D.

    >>> disk = Plate(outline=Circle((0, 0), 1), rigidity=1, load=64)
    >>> print(f"{solve(disk, 16).at(0, 0):.3f}")
    1.000
    """

    centre: Sequence[float]
    radius: float
    edges: Edges = None

    def rings(self) -> list[Ring]:
        """Return the closed curve of the shape. It is not collective.

        Returns
        -------
        list of Ring
            One ring, with the centre and two equal radii.

        Raises
        ------
        InputError
            If the centre is not two finite numbers, or the radius is not a positive one.
        """
        radius = number(self.radius, "the radius of a circle")
        return [_elliptic_ring(self.centre, (radius, radius))]


Figure = Polygon | Rectangle | Ellipse | Circle


def as_figure(value: Any) -> Figure:
    """Return a figure as it is. Anything else is taken for the vertices or the drawing of a polygon."""
    return value if isinstance(value, Figure) else Polygon(value)


def stated_unit(figure: Any) -> str | None:
    """Return the unit that the user gave for the coordinates of an outline or a hole, if any."""
    if not isinstance(figure, Polygon) or figure.coordinates is None:
        return None
    return choose("unit of a polygon's coordinates:", figure.coordinates, ("degrees", *METRES_PER_UNIT))


def _read_pair(values: Any, name: str) -> tuple[float, float]:
    if not isinstance(values, list | tuple | np.ndarray) or len(values) != 2:
        raise InputError(f"{name} must be two numbers, x and y; got {str(values)[:60]}")
    return number(values[0], name), number(values[1], name)


def _read_vertices(values: Any) -> Array:
    """Return the vertices as rows of floats."""
    if not isinstance(values, list | tuple | np.ndarray) or len(values) == 0:
        raise InputError(f"a polygon is a list of vertices [x, y]; got {str(values)[:60]}")
    if len(values) > MOST_VERTICES:
        raise InputError(f"a polygon has {len(values):,} vertices; the limit is {MOST_VERTICES:,}")
    is_numeric = isinstance(values, np.ndarray) and values.shape[1:] == (2,) and values.dtype.kind in "iuf"
    if is_numeric and np.isfinite(values).all():
        return np.array(values, float)
    # Reading them one by one is slow, but accepts numbers as text and names the vertex that is wrong.
    return np.array([_read_pair(vertex, f"vertex {index}") for index, vertex in enumerate(values)])


def _elliptic_ring(centre: Sequence[float], radii: tuple[float, float]) -> Ring:
    if min(radii) <= 0:
        raise InputError(f"a radius must be positive; got {min(radii):g}")
    return Ring(np.array([_read_pair(centre, "the centre")]), radii)
