"""What the faces of the box are given: settlements and rotations fix coefficients, and forces and moments do work.

An edge has few points, so every rank works out all of it, and keeps its own rows.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..data.functions import ZERO, Data
from ..data.grid import Array, Face, Indices
from ..problem.edges import tangents
from ..problem.statement import Statement
from .space.line import TIED, Line, as_matrix
from .space.moment_law import MomentLaw
from .space.space import SplineSpace


class Edge:
    """The Gauss points of a face. `points` has a row (x, y) for each. The methods that take data are collective."""

    def __init__(self, space: SplineSpace, face: Face) -> None:
        self._space = space
        self.face = face
        self.along = space.lines[1 - face.axis]
        self._positions, self.weights = self.along.rule()
        across = np.array([_at_end(space.lines[face.axis].breaks, face)])
        self._axes = _in_xy_order(face, across, self._positions)
        self.points = np.stack(np.broadcast_arrays(*self._axes), axis=1)

    def values(self, data: Data, is_load: bool = False) -> Array:
        return self._space.values(data, self._axes, is_load).ravel()

    def splines(self, order: int) -> sparse.csr_matrix:
        """Return the values of all splines (order 0), or their outward slopes (order 1), as (point, spline)."""
        orders = [0, 0]
        orders[self.face.axis] = order
        return self._space.at_points(self.points, orders) * self.face.outward**order

    def project(self, data: Data) -> Array:
        """Return the coefficients of the spline along the edge that is nearest to the data, in least squares."""
        if data.constant is not None:
            return np.full(self.along.count, data.constant)
        from scipy.sparse.linalg import spsolve

        unknown = _unknowns_with_free_ends(self.along)
        index, values = self.along.at(self._positions).basis()
        basis = as_matrix((unknown[index], values), unknown.max() + 1)
        weighted = basis.T @ sparse.diags(self.weights)
        solution = spsolve((weighted @ basis).tocsc(), weighted @ self.values(data))
        return np.atleast_1d(solution)[unknown]


def _at_end(values: Array, face: Face) -> float:
    return float(values[-1] if face.side else values[0])


def _in_xy_order(face: Face, across: Array, along: Array) -> list[Array]:
    return [across, along] if face.axis == 0 else [along, across]


def _unknowns_with_free_ends(line: Line) -> Indices:
    """Number the coefficients of a line as if none were given. Mirrors and periodic seams still tie them together."""
    if line.held is None:
        return line.unknown
    at_start, at_end = (TIED if held == TIED else 0 for held in line.held)
    return Line(line.breaks, line.repeats, line.degree, (at_start, at_end)).unknown


def layer(space: SplineSpace, face: Face, depth: int, values: Array | float = 1.0) -> Array:
    """Return a slab that has these values in the row of coefficients `depth` inside a face, and zeros elsewhere."""
    across = np.zeros(space.lines[face.axis].count)
    across[-1 - depth if face.side else depth] = 1
    along = np.broadcast_to(values, space.lines[1 - face.axis].count)
    x, y = _in_xy_order(face, across, along)
    return np.outer(x[space.rows], y)


def first_step(space: SplineSpace, face: Face) -> float:
    """Return by how much the second row of coefficients exceeds the first, for a unit slope inward."""
    return _at_end(np.diff(space.lines[face.axis].centres), face)


def fixing_face_counts(statement: Statement, space: SplineSpace) -> Array | float:
    """Return for each coefficient of a slab the number of faces that fix it, or 1 if none does."""
    if not statement.held:
        return 1.0
    counts = np.zeros(space.shape)
    for face in statement.held:
        counts += layer(space, face, 0)
        if face in statement.clamped:
            counts += layer(space, face, 1)
    return np.maximum(counts, 1)


def given_coefficients(statement: Statement, space: SplineSpace) -> Array | None:
    """Return a slab that meets the settlements and rotations, or None if there are none. Collective.

    A coefficient that two faces fix gets the mean of their values.
    """
    given = [statement.face_data[face].get(key, ZERO) for face in statement.held for key in ("u", "dudn")]
    if all(data.constant == 0 for data in given):
        return None
    slab = np.zeros(space.shape)
    for face in statement.held:
        data = statement.face_data[face]
        edge = Edge(space, face)
        settlement = edge.project(data["u"])
        slab += layer(space, face, 0, settlement)
        if "dudn" in data:
            slab += layer(space, face, 1, settlement - first_step(space, face) * edge.project(data["dudn"]))
    return slab / fixing_face_counts(statement, space)


def edge_moment(statement: Statement, face: Face) -> Data:
    """Return the bending moment −σ_nn that an edge is given, as such or by its Laplacian."""
    plate = statement.plate
    data = statement.face_data[face]
    if plate is not None and "moment" in plate.edges[face]:
        return plate.edges[face]["moment"]
    if "laplacian" not in data:
        return ZERO
    from_settlement: Data = ZERO
    if plate is not None:
        curvature_along = data["u"].laplacian(tangents(face, statement.box.ndim))
        from_settlement = curvature_along * MomentLaw(plate.poisson).twisting
    return (from_settlement - data["laplacian"]) * statement.alpha


def edge_loads(statement: Statement, space: SplineSpace, require_strength: Callable[[Array, str], None]) -> Array:
    """Return ∫ force·φ − moment·∂φ/∂n over all faces, as a slab. Collective."""
    slab = np.zeros(space.shape)
    for face in statement.conditions:
        force = statement.plate.edges[face].get("force", ZERO) if statement.plate else ZERO
        for name, order, data in (("force", 0, force), ("moment", 1, edge_moment(statement, face) * -1)):
            if data.constant == 0:
                continue
            edge = Edge(space, face)
            values = edge.values(data, is_load=True)
            require_strength(edge.points[values != 0], f"the {name} on {face.name}")
            space.owned(slab)[:] += space.own_columns(edge.splines(order)).T @ (edge.weights * values)
    return slab
