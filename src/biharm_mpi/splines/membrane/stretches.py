"""The uniform strains that a repeating plate may take.

A plate between periodic faces or opposite mirrors is one cell of a larger plate. If nothing fixes that plate in its
plane, the cell can change its size, and its mirrors move while they stay straight and parallel. The splines alone hold
those faces still, so the displacement gains the terms E·x, each with a uniform strain E and an unknown factor.
"""

from __future__ import annotations

import numpy as np

from ...data.grid import Array
from ...problem.boundary import Periodic, Symmetry
from ...problem.in_plane import InPlane
from ...problem.statement import Statement
from ..rigid import NO_RESISTANCE
from ..space.space import SplineSpace
from .boundary import HeldPoints, outer_edges

UNIT_STRAINS = {1: np.ones((1, 1, 1)), 2: np.array([[[1.0, 0], [0, 0]], [[0, 0], [0, 1]], [[0, 1], [1, 0]]])}
"""A basis of the symmetric tensors, by the number of axes."""


def free_strains(statement: Statement, in_plane: InPlane, held: HeldPoints) -> Array:
    """Return the strains that turn no mirror, as (strain, axis, axis). The splines may already hold some of them."""
    ndim = statement.box.ndim
    basis = UNIT_STRAINS[ndim]
    if not _repeats_freely(statement, in_plane):
        return basis[:0]
    if ndim == 1:
        return basis
    mirrors = [face for face, condition in statement.conditions.items() if isinstance(condition, Symmetry)]
    normals = np.vstack([held.normal, *(np.eye(2)[face.axis] for face in mirrors)])
    turns = np.einsum("sik,pi,pk->ps", basis, normals, normals[:, ::-1] * [-1, 1])
    eigenvalues, eigenvectors = np.linalg.eigh(turns.T @ turns)
    return np.tensordot(eigenvectors.T[eigenvalues <= NO_RESISTANCE * len(normals)], basis, axes=1)


def _repeats_freely(statement: Statement, in_plane: InPlane) -> bool:
    """Tell whether the plate has mirrors or periodic faces, and nothing that fixes its size."""
    conditions = list(statement.conditions.values())
    shape = statement.shape
    if shape is not None:
        conditions += [treatment.condition for treatment in shape.treatments]
        if shape.are(np.flatnonzero(~outer_edges(shape)), Symmetry).any():
            return False
    if in_plane.held_edges == "fixed" or any(map(in_plane.fixes, conditions)):
        return False
    return any(isinstance(condition, Symmetry | Periodic) for condition in conditions)


def slabs_of_strain(space: SplineSpace, strain: Array) -> Array:
    """Return the coefficients of the displacement E·x, as a slab for each component. x counts from the box's middle."""
    x, y = (line.centres - np.mean(bounds) for line, bounds in zip(space.lines, space.bounds, strict=True))
    coordinates = np.array(np.meshgrid(x[space.rows], y, indexing="ij"))
    return np.tensordot(strain, coordinates[: space.ndim], axes=1)
