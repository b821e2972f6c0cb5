"""What holds a plate besides its edges and its foundation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ..data.grid import Box, Point
from ..data.parser import number
from ..errors import InputError
from .loads import read_point, read_segment


@dataclass(eq=False)
class PointSupport:
    """A post or a column under a plate, which is rigid or a spring.

    Give it to `Plate` in `supports`. Neither creating it nor any of its methods is collective.

    Parameters
    ----------
    at
        The place, with one coordinate for each axis of the plate.
    stiffness
        The force for each unit of deflection. The support is rigid if this is left out.
    size
        The width of a column along each axis, or one width for all. A column spreads its force evenly over that
        rectangle, and holds the mean deflection there. Without a size the support is a post, and in 2D the moment over
        a post is unbounded.

    Raises
    ------
    InputError
        If a value is not a finite number, the stiffness is negative, or the size is not a positive length for each
        axis.

    Examples
    --------
    A spring of stiffness 48EI/L³ under the middle of a simply supported beam halves its sag of 5qL⁴/384EI.

    >>> spring = PointSupport([0.5], stiffness=48)
    >>> beam = Plate(Box(x=(0, 1)), rigidity=1, load=384, boundary="pinned", supports=[spring])
    >>> print(f"{solve(beam, 16).at(0.5):.3f}")
    2.500
    >>> PointSupport((4, 2), size=0.4)
    PointSupport(at=(4.0, 2.0), stiffness=None, size=(0.4, 0.4))
    """

    at: Sequence[float]
    stiffness: float | None = None
    size: Sequence[float] | None = None

    def __post_init__(self) -> None:
        self.at = read_point(self.at, "the place of a support")
        self.stiffness = _read_stiffness(self.stiffness)
        if self.size is not None:
            self.size = _read_size(self.size, len(self.at))

    def require_inside(self, box: Box) -> None:
        """Check that the support's centre lies in a box.

        Parameters
        ----------
        box
            The plate's box.

        Raises
        ------
        InputError
            If the centre is outside the box, or has the wrong number of coordinates.
        """
        box.require(self.at, "the support at")

    def footprint(self, box: Box) -> list[tuple[float, float]]:
        """Return the part of a column's rectangle that lies in a box. The support must have a size.

        Parameters
        ----------
        box
            The plate's box.

        Returns
        -------
        list of (float, float)
            The low and the high coordinate along each axis.
        """
        assert self.size is not None
        bounds = []
        for centre, width, (low, high) in zip(self.at, self.size, box.bounds, strict=True):
            bounds.append((max(centre - width / 2, low), min(centre + width / 2, high)))
        return bounds


@dataclass(eq=False)
class LineSupport:
    """A straight wall under a 2D plate, which is rigid or a line of springs.

    Give it to `Plate` in `supports`. It may run in any direction, and also along part of a free edge. Neither creating
    it nor any of its methods is collective.

    Parameters
    ----------
    start, end
        The two ends, each as (x, y).
    stiffness
        The force for each unit of deflection and of length. The wall is rigid if this is left out.

    Raises
    ------
    InputError
        If the ends are not two different points in 2D, or the stiffness is not a number of at least zero.

    Examples
    --------
    >>> wall = LineSupport((1, 0), (1, 1), stiffness=1e4)
    >>> Plate(Box(x=(0, 2), y=(0, 1)), rigidity=1, load=1, boundary="pinned", supports=[wall])
    <Plate 'plate' on [0, 2] × [0, 1], navier, 1 support>
    """

    start: Sequence[float]
    end: Sequence[float]
    stiffness: float | None = None

    def __post_init__(self) -> None:
        self.start, self.end = read_segment(self.start, self.end, "a line support")
        self.stiffness = _read_stiffness(self.stiffness)

    def require_inside(self, box: Box) -> None:
        """Check that the wall lies in a box.

        Parameters
        ----------
        box
            The plate's box.

        Raises
        ------
        InputError
            If an end is outside the box, or the box is not 2D.
        """
        for point in (self.start, self.end):
            box.require(point, "the line support's end")


Support = PointSupport | LineSupport


def _read_stiffness(value: object) -> float | None:
    if value is None:
        return None
    stiffness = number(value, "the stiffness of a support")
    if stiffness < 0:
        raise InputError(f"the stiffness of a support must not be negative; got {stiffness:g}")
    return stiffness


def _read_size(value: object, ndim: int) -> Point:
    """Return a column's width along each axis. A single width stands for all axes."""
    given = read_point(value, "the size of a support")
    widths = given * ndim if len(given) == 1 else given
    if len(widths) != ndim or min(widths) <= 0:
        raise InputError(f"the size of a support is a positive length for each axis; got {given}")
    return widths
