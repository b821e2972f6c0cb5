"""What holds a plate besides its edges and its foundation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ..data.grid import Box
from ..data.parser import number
from ..errors import InputError
from .loads import read_point, read_segment


@dataclass(eq=False)
class PointSupport:
    """A post at `at`: rigid, or a spring of this `stiffness`.

    With a `size` it spreads its force evenly over that rectangle, and holds the mean deflection there.
    """

    at: Sequence[float]
    stiffness: float | None = None
    size: Sequence[float] | None = None

    def __post_init__(self) -> None:
        self.at, self.stiffness = read_point(self.at, "the place of a support"), _stiffness(self.stiffness)
        if self.size is not None:
            size = read_point(self.size, "the size of a support")
            self.size = size * len(self.at) if len(size) == 1 else size
            if len(self.size) != len(self.at) or min(self.size) <= 0:
                raise InputError(f"the size of a support is a positive length for each axis; got {size}")

    def require_inside(self, box: Box) -> None:
        box.require(self.at, "the support at")

    def footprint(self, box: Box) -> list[tuple[float, float]]:
        """The part of its rectangle that lies under the plate."""
        assert self.size is not None
        axes = zip(self.at, self.size, box.bounds, strict=True)
        return [(max(at - size / 2, low), min(at + size / 2, high)) for at, size, (low, high) in axes]


@dataclass(eq=False)
class LineSupport:
    """A wall from `start` to `end`: rigid, or with this `stiffness` for each unit of length."""

    start: Sequence[float]
    end: Sequence[float]
    stiffness: float | None = None

    def __post_init__(self) -> None:
        self.start, self.end = read_segment(self.start, self.end, "a line support")
        self.stiffness = _stiffness(self.stiffness)

    def require_inside(self, box: Box) -> None:
        for point in (self.start, self.end):
            box.require(point, "the line support's end")


Support = PointSupport | LineSupport


def _stiffness(value: object) -> float | None:
    stiffness = None if value is None else number(value, "the stiffness of a support")
    if stiffness is not None and stiffness < 0:
        raise InputError(f"the stiffness of a support must not be negative; got {stiffness:g}")
    return stiffness
