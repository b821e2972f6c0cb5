"""What the edges do to the membrane: they hold it, or they carry the tractions of a given tensor.

A fixed edge holds the whole displacement a, and a mirror holds its normal part. On a face of the box that fixes
coefficients. On the edge of a shape, the held part of a is the *gap* g, and Nitsche's method adds to the energy

    ∫ −(N n)·g + ½ κ g·g.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...data.functions import Data
from ...data.grid import Array, Face
from ...problem.boundary import Periodic, Symmetry
from ...problem.in_plane import InPlane
from ...problem.outline import Shape
from ...problem.statement import Statement, Tensor
from ..cut.boundary import UNIT_X, UNIT_Y, EdgePoints, gauss_points
from ..cut.penalty import PENALTY_ON_SLOPE, PenaltyScales
from ..edges import Edge
from ..space.space import SplineSpace
from .law import PlaneStressLaw


class InPlaneLoad(NamedTuple):
    """Forces in the plane, as the work that they do on each spline and on each gap."""

    slabs: Array
    """A slab for each component, with this rank's part of the work."""
    on_gaps: Array
    """The force on each gap, as (point, component). Every rank has all of them."""


class HeldPoints(NamedTuple):
    """The Gauss points on the edges of a shape that hold the membrane. Every rank has all of them."""

    at: EdgePoints | None
    """None if there are no such points."""
    normal: Array
    projection: Array
    """For each point, the matrix that takes the displacement to the gap."""
    weighted_stiffness: Array
    """The weight of each point, times the stiffness A there."""
    gap_rows: sparse.csr_matrix
    """The gaps, from the coefficients. Rows are ordered (point, component), and columns (spline, component)."""


def fixed_coefficients(statement: Statement, in_plane: InPlane, space: SplineSpace) -> np.ndarray:
    """Mark the coefficients that the faces of the box fix, as (i, j, component) over all splines."""
    x, y = space.lines
    is_fixed = np.zeros((x.count, y.count, space.ndim), bool)
    for face, condition in statement.conditions.items():
        on_face = np.moveaxis(is_fixed, face.axis, 0)[-1 if face.side else 0]
        if in_plane.fixes(condition):
            on_face[:] = True
        elif isinstance(condition, Symmetry):
            on_face[:, face.axis] = True
    return is_fixed


def held_points(shape: Shape | None, in_plane: InPlane, space: SplineSpace) -> HeldPoints:
    """Return the points at which the edges of a shape hold the membrane. Collective."""
    ndim = space.ndim
    x, y = space.lines
    conditions = [treatment.condition for treatment in shape.treatments] if shape else []
    holds = np.array([in_plane.fixes(condition) or isinstance(condition, Symmetry) for condition in conditions])
    if shape is None or not holds.any():
        no_rows = sparse.csr_matrix((0, ndim * x.count * y.count))
        return HeldPoints(None, np.zeros((0, ndim)), np.zeros((0, ndim, ndim)), np.zeros(0), no_rows)

    at = gauss_points(shape, space, holds, exact=False)
    along_normal = at.normal[:, :, None] * at.normal[:, None]
    projection = np.where(shape.are(at.edge, Symmetry)[:, None, None], along_normal, np.eye(2))
    gap_rows = _vector_rows(at, np.einsum("pij,pab->pijab", projection, at.splines()))
    return HeldPoints(at, at.normal, projection, at.weights * at.inside(in_plane.stiffness), gap_rows)


def _vector_rows(at: EdgePoints, values: Array) -> sparse.csr_matrix:
    """Turn an array (point, component of the row, component of the column, a, b) into a matrix."""
    return interleaved([[at.rows(values[:, i, j]) for j in (0, 1)] for i in (0, 1)])


def interleaved(blocks: list[list[sparse.csr_matrix]]) -> sparse.csr_matrix:
    """Join the blocks of a matrix, so that the components of each row and of each column lie side by side."""
    unit = np.eye(len(blocks))
    parts = []
    for i, row in enumerate(blocks):
        for j, block in enumerate(row):
            parts.append(sparse.kron(block, sparse.coo_matrix(np.outer(unit[i], unit[j])), format="csr"))
    return sum(parts[1:], parts[0])


def nitsche_matrix(
    held: HeldPoints, space: SplineSpace, law: PlaneStressLaw, stiffness_ranges: Array
) -> sparse.csr_matrix:
    """Return the matrix of Nitsche's terms, over all splines. `stiffness_ranges` are those of the cut cells."""
    at = held.at
    assert at is not None
    gradients = np.stack([at.splines(UNIT_X), at.splines(UNIT_Y)], axis=1)
    tractions = np.einsum("ikjl,pk,plab->pijab", law.moduli, at.normal, gradients, optimize=True)
    traction_rows = _vector_rows(at, tractions * held.weighted_stiffness[:, None, None, None, None])

    scales = PenaltyScales(space, at, stiffness_ranges).at(at, held.weighted_stiffness / at.weights)
    penalty = PENALTY_ON_SLOPE * space.degree**2 * scales.rigidity * scales.inverse_width
    gaps = held.gap_rows
    consistency = gaps.T @ traction_rows
    return (gaps.T @ sparse.diags(np.repeat(penalty * at.weights, 2)) @ gaps - consistency - consistency.T).tocsr()


def tractions_of(
    given: Tensor, statement: Statement, in_plane: InPlane, space: SplineSpace, held: HeldPoints
) -> InPlaneLoad:
    """Return the load that a tensor puts on the outer edges that are not fixed. Collective.

    A mirror takes only the normal part. That does work only if the mirror moves as a whole (stretches.py).
    """
    slabs = np.zeros((space.ndim, *space.shape))

    def add(rows: sparse.csr_matrix, forces: Array) -> None:
        for slab, component in zip(slabs, forces.T, strict=True):
            space.owned(slab)[:] += space.own_columns(rows).T @ component

    for face, condition in statement.conditions.items():
        if not in_plane.fixes(condition):
            edge = Edge(space, face)
            add(edge.splines(0), edge.weights[:, None] * _traction_on_face(given, statement, space, face))

    on_gaps = np.zeros_like(held.normal)
    shape = statement.shape
    if shape is not None and not statement.conditions:
        is_loaded = np.array([not in_plane.fixes(treatment.condition) for treatment in shape.treatments])
        if is_loaded.any():
            at = gauss_points(shape, space, is_loaded, exact=False)
            add(at.rows(at.splines()), _forces_on_outline(given, shape, in_plane, at))
        if held.at is not None:
            on_gaps = -_forces_on_outline(given, shape, in_plane, held.at)
    return InPlaneLoad(slabs, on_gaps)


def _traction_on_face(given: Tensor, statement: Statement, space: SplineSpace, face: Face) -> Array:
    """Return N·n at the Gauss points of a face, as (point, component). Collective."""
    condition = statement.conditions[face]
    column = [given.xx, given.xy] if face.axis == 0 else [given.xy, given.yy]
    # Two periodic faces are one cut through the plate, so they share the mean of their values.
    sides = (0, 1) if isinstance(condition, Periodic) else (face.side,)
    edges = [Edge(space, Face(face.axis, side)) for side in sides]
    components = [np.mean([edge.values(data) for edge in edges], axis=0) for data in column[: space.ndim]]
    traction = face.outward * np.stack(components, axis=1)
    if isinstance(condition, Symmetry):
        traction *= np.eye(space.ndim)[face.axis]
    return traction


def _forces_on_outline(given: Tensor, shape: Shape, in_plane: InPlane, at: EdgePoints) -> Array:
    """Return N·n times the weight at each point. It is zero on holes and on fixed edges. Collective."""

    def sampled(data: Data) -> Array:
        return at.inside(data)[:, None]

    n = at.normal
    traction = sampled(given.xx) * n * [1, 0] + sampled(given.yy) * n * [0, 1] + sampled(given.xy) * n[:, ::-1]
    normal_part = (traction * n).sum(axis=1, keepdims=True) * n
    traction = np.where(shape.are(at.edge, Symmetry)[:, None], normal_part, traction)
    is_fixed = np.array([in_plane.fixes(treatment.condition) for treatment in shape.treatments])
    is_loaded = outer_edges(shape) & ~is_fixed[shape.treated]
    return np.asarray(traction * (at.weights * is_loaded[at.edge])[:, None])


def outer_edges(shape: Shape) -> np.ndarray:
    """Mark the edges that do not belong to a hole."""
    rings = shape.region.edge_rings
    return np.repeat([not ring.inner for ring in rings], [len(ring.vertices) for ring in rings])
