"""What the edges are given: settlements and rotations fix coefficients, and forces and moments do work.

An edge has few points, so every rank works out all of it, and keeps its own rows.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce

import numpy as np
from scipy import sparse

from ..data.functions import ZERO, Data
from ..data.grid import Array, Face
from ..problem.edges import tangents
from ..problem.statement import Statement
from .space.line import Line, as_matrix
from .space.space import SplineSpace


class Edge:
    """The Gauss points of a face. Its methods that take data are collective."""

    def __init__(self, space: SplineSpace, face: Face) -> None:
        self._space, self.face, self.along = space, face, space.lines[1 - face.axis]
        self._t, self.weights = self.along.rule()
        self._axes = [np.array([space.lines[face.axis].breaks[-face.side]]), self._t][:: 1 - 2 * face.axis]
        self.points = np.stack(np.broadcast_arrays(*self._axes), 1)

    def values(self, data: Data, is_load: bool = False) -> Array:
        return self._space.values(data, self._axes, is_load).ravel()

    def splines(self, order: int) -> sparse.csr_matrix:
        """Their values, or their outward slopes."""
        orders = [order * (axis == self.face.axis) for axis in (0, 1)]
        return self._space.at_points(self.points, orders) * self.face.outward**order

    def project(self, data: Data) -> Array:
        """The coefficients of the nearest spline along the edge."""
        if data.constant is not None:
            return np.full(self.along.count, data.constant)
        from scipy.sparse.linalg import spsolve

        line = self.along
        ends = None if line.held is None else (min(line.held[0], 0), min(line.held[1], 0))
        unknown = Line(line.breaks, line.repeats, line.degree, ends).unknown
        index, values = line.at(self._t).basis()
        basis = as_matrix((unknown[index], values), unknown.max() + 1)
        tested = basis.T @ sparse.diags(self.weights)
        return np.atleast_1d(spsolve((tested @ basis).tocsc(), tested @ self.values(data)))[unknown]


def layer(space: SplineSpace, face: Face, depth: int, values: Array | float = 1.0) -> Array:
    """A slab that has these values in the row of coefficients `depth` inside a face, and zeros elsewhere."""
    across = np.zeros(space.lines[face.axis].count)
    across[-1 - depth if face.side else depth] = 1
    x, y = [across, np.broadcast_to(values, space.lines[1 - face.axis].count)][:: 1 - 2 * face.axis]
    return np.outer(x[space.rows], y)


def first_step(space: SplineSpace, face: Face) -> float:
    """By how much the second row of coefficients exceeds the first, for a unit slope inward."""
    return float(np.diff(space.lines[face.axis].centres)[-face.side])


def holders(statement: Statement, space: SplineSpace) -> Array | float:
    """For each coefficient of a slab, the number of faces that fix it, or 1 if none does."""
    counts = (layer(space, face, depth) for face in statement.held for depth in range(1 + (face in statement.clamped)))
    return np.maximum(reduce(np.add, counts, np.zeros(())), 1)


def given_coefficients(statement: Statement, space: SplineSpace) -> Array | None:
    """A slab that meets the settlements and rotations; None if there are none. Collective."""
    given = [
        (face, {k: v for k, v in statement.face_data[face].items() if k != "laplacian"}) for face in statement.held
    ]
    if all(item.constant == 0 for _, data in given for item in data.values()):
        return None
    slab = np.zeros(space.shape)
    for face, data in given:
        edge = Edge(space, face)
        u = edge.project(data["u"])
        slab += layer(space, face, 0, u)
        if "dudn" in data:
            slab += layer(space, face, 1, u - first_step(space, face) * edge.project(data["dudn"]))
    return slab / holders(statement, space)


def edge_moment(statement: Statement, face: Face) -> Data:
    """The bending moment that an edge is given, as such or by its Laplacian."""
    plate, data = statement.plate, statement.face_data[face]
    if plate is not None and "moment" in plate.edges[face]:
        return plate.edges[face]["moment"]
    if "laplacian" not in data:
        return ZERO
    along = data["u"].laplacian(tangents(face, statement.box.ndim)) * (1 - plate.poisson) if plate else ZERO
    return (along - data["laplacian"]) * statement.alpha


def edge_loads(statement: Statement, space: SplineSpace, require_strength: Callable[[Array, str], None]) -> Array:
    """∫ force·φ − moment·∂φ/∂n, as a slab. Collective."""
    slab = np.zeros(space.shape)
    for face in statement.conditions:
        force = statement.plate.edges[face].get("force", ZERO) if statement.plate else ZERO
        for order, data in enumerate((force, edge_moment(statement, face) * -1)):
            if data.constant != 0:
                edge = Edge(space, face)
                values = edge.values(data, is_load=True)
                require_strength(edge.points[values != 0], f"the {('force', 'moment')[order]} on {face.name}")
                space.owned(slab)[:] += space.own_columns(edge.splines(order)).T @ (edge.weights * values)
    return slab
