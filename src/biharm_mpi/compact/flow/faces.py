"""The faces of a flow, as the compact scheme sees them. Nothing here is collective.

A mean flow along a periodic axis makes the stream function rise across the box, so that it is no sum of modes. Hence
u = P + a *ramp*, and the scheme solves for P. The ramp is linear, so it has no vorticity. Its slope along an axis is

- *free* if the other axis is periodic. It is the mean flow along that one, and P has zero mean on both walls.
- given if only the axis itself is periodic. It is the mean flow through the walls.
- zero in a closed box.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...data.functions import ZERO, Constant, Data, Pointwise, values_at
from ...data.grid import Array, Box, End, Face, Grid
from ...problem.statement import Statement
from ...problem.walls import Walls


@dataclass(eq=False)
class Ramp(Pointwise):
    """The linear function that is `level` at the box's first corner."""

    box: Box
    slopes: Array
    level: float = 0.0

    @property
    def constant(self) -> float | None:
        return None if self.slopes.any() else self.level

    def evaluate(self, coordinates: Sequence[Array], out: Array) -> None:
        (left, _), (bottom, _) = self.box.bounds
        x, y = coordinates
        out[...] = self.level + self.slopes[0] * (x - left) + self.slopes[1] * (y - bottom)

    def derivative(self, axis: int, order: int = 1) -> Data:
        return Constant(float(self.slopes[axis])) if order == 1 else ZERO


def lengths_of(grid: Grid) -> Array:
    return np.array([high - low for low, high in grid.box.bounds])


def is_periodic(grid: Grid, axis: int) -> bool:
    return End.PERIODIC in grid.ends[axis]


def free_axes(grid: Grid) -> list[int]:
    """Return the axes along which the ramp's slope is an unknown."""
    return [axis for axis in (0, 1) if is_periodic(grid, 1 - axis)]


def mean_along(data: Data, grid: Grid, wall: Face) -> float:
    """Return the mean of pointwise data on a wall of a periodic channel."""
    if data.constant is not None:
        return data.constant
    one_period = tuple(slice(0, count) for count in grid.intervals)
    return float(values_at(data, grid.coordinates(grid.on(one_period, wall))).mean())


class FlowFaces:
    """What the walls say of P and of the ramp.

    Attributes
    ----------
    data
        The data of P on each face, if the free slopes are zero.
    """

    def __init__(self, walls: Walls, grid: Grid) -> None:
        self.walls = walls
        self._grid = grid
        self._given_slopes = np.zeros(2)
        self._level = 0.0
        self._first_wall = walls.walls[0][0].place if walls.walls else None
        self.data: dict[Face, dict[str, Data]] = {face: {} for face in grid.faces(End.PERIODIC)}
        for face in grid.faces():
            given = walls.data[face.name]
            self.data[face] = dict(given) if "dudn" in given else {**given, "laplacian": ZERO}
            if face.axis in free_axes(grid):
                self._take_ramp_from(face)

    def _take_ramp_from(self, wall: Face) -> None:
        grid = self._grid
        along = 1 - wall.axis
        self._given_slopes[along] = (self.walls.rises[along] or 0.0) / lengths_of(grid)[along]
        periodic = self.data[wall]["u"] - Ramp(grid.box, self._given_slopes)
        mean = mean_along(periodic, grid, wall)
        self.data[wall]["u"] = periodic - Constant(mean)
        if wall == self._first_wall:
            self._level = mean

    def ramp(self, free_slopes: Array) -> Ramp:
        """Return the ramp, given a slope for each axis that is zero unless it is free."""
        level = self._level
        if isinstance(self._first_wall, Face) and self._first_wall.side == 1:
            level -= float(free_slopes @ lengths_of(self._grid))
        return Ramp(self._grid.box, self._given_slopes + free_slopes, level)

    def with_slopes(self, free_slopes: Array) -> dict[Face, dict[str, Data]]:
        """Return the data of P on each face."""
        face_data = {face: dict(data) for face, data in self.data.items()}
        for face, data in face_data.items():
            if "dudn" in data:
                data["dudn"] -= Constant(face.outward * float(free_slopes[face.axis]))
        return face_data

    def statement(self, of_flow: Statement, free_slopes: Array | None = None) -> Statement:
        """Return the problem −Δ²P = f, whose v is Δu."""
        face_data = self.data if free_slopes is None else self.with_slopes(free_slopes)
        return replace(of_flow, alpha=Constant(1.0), face_data=face_data, flow=None, time=None)
