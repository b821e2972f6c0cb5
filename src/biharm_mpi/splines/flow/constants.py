"""What the boundary fixes of a flow's coefficients, and the few constants that it leaves unknown.

Each floating wall adds a constant to u on its sides. On a face of the box that raises the fixed coefficients, and on
an edge of a shape it moves the rest of the springs that hold u. An unknown rise over a periodic axis adds a multiple
of the coordinate. A constant's equation is the residual tested in the same way, so the pressure is single-valued.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...data.functions import Data, symbolic
from ...data.grid import Array, Face
from ...data.parser import COORDINATES
from ...problem.statement import Statement
from ...problem.walls import Side, Walls
from ..edges import given_coefficients, layer
from ..space.space import SplineSpace
from ..springs import Springs


class Constants:
    """The unknown constants of a flow: first those of the floating walls, and then the rises.

    Attributes
    ----------
    count
        Their number.
    slabs
        By its index, the coefficients that a unit of a constant adds, if it adds any.
    on_edges
        The matrix (edge of the shape, constant), which marks the edges of each wall.
    on_springs
        The matrix (this rank's row of the springs, constant), which gives the change in their rests.
    """

    def __init__(self, statement: Statement, walls: Walls, space: SplineSpace, springs: Springs) -> None:
        self.slabs: dict[int, Array] = {}
        edges, owners = [], []
        for index, wall in enumerate(walls.floating):
            if isinstance(wall[0].place, Face):
                self.slabs[index] = _fixed_by(wall, statement, space)
            else:
                edges += [side.place for side in wall]
                owners += [index] * len(wall)
        self.count = len(walls.floating)
        for axis, rise in walls.rises.items():
            if rise is None:
                self.slabs[self.count] = _ramp(space, axis)
                self.count += 1

        edge_count = 0 if statement.shape is None else len(statement.shape.names)
        self.on_edges = sparse.csr_matrix((np.ones(len(edges)), (edges, owners)), shape=(edge_count, self.count))
        self.on_springs = self._on_springs(springs)

    def _on_springs(self, springs: Springs) -> sparse.csr_matrix:
        """The shares of a row's force add up to 1 over its wall if the row holds u, and to 0 if it holds a slope."""
        blocks = [sparse.csr_matrix((0, self.count))]
        for part in springs.own_parts:
            block = sparse.csr_matrix((len(part.stiffness), self.count))
            if isinstance(part.owner, tuple):
                shares, order = part.owner
                if order == 0 and not isinstance(shares, Face):
                    block = (shares.T @ self.on_edges).rint()
            blocks.append(block)
        return sparse.vstack(blocks, format="csr")


def _fixed_by(wall: list[Side], statement: Statement, space: SplineSpace) -> Array:
    """Return a slab with 1 for each coefficient that the faces of a wall fix."""
    slab = np.zeros(space.shape)
    for side in wall:
        assert isinstance(side.place, Face)
        for depth in range(2 if side.place in statement.clamped else 1):
            slab = np.maximum(slab, layer(space, side.place, depth))
    return slab


def _ramp(space: SplineSpace, axis: int) -> Array:
    """Return the slab of the linear function that rises from 0 to 1 along an axis."""
    low, high = space.bounds[axis]
    factors = [np.ones(line.count) for line in space.lines]
    factors[axis] = (space.lines[axis].centres - low) / (high - low)
    return np.outer(factors[0][space.rows], factors[1])


def given_stream_function(statement: Statement, walls: Walls, space: SplineSpace) -> Array:
    """Return a slab that meets the data on the faces, with all unknown constants zero. Collective.

    Where fluid crosses the walls of a periodic channel, u is a ramp plus a periodic function.
    """
    slab = np.zeros(space.shape)
    for axis, rise in walls.rises.items():
        if rise:
            slab += rise * _ramp(space, axis)
            statement = _without_ramp(statement, axis, rise)
    periodic_part = given_coefficients(statement, space)
    return slab if periodic_part is None else slab + periodic_part


def _without_ramp(statement: Statement, axis: int, rise: float) -> Statement:
    low, high = statement.box.bounds[axis]
    ramp: Data = symbolic(rise * (COORDINATES[axis] - low) / (high - low), 2, "the rise of the stream function")
    face_data = {face: dict(data) for face, data in statement.face_data.items()}
    for face in statement.held:
        face_data[face]["u"] = face_data[face]["u"] - ramp
    return replace(statement, face_data=face_data)
