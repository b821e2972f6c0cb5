"""The rigid motions in the plane that no edge prevents.

They cause no forces, so a few *pins* remove them: one coefficient for each motion is fixed at zero. The pins carry
nothing if the load does no work on those motions, which is to say that it is balanced.

Arrays are indexed by the membrane's unknowns on all ranks, in the order (spline, component), and every rank has them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ...data.grid import Array, Indices, describe_point
from ...errors import InputError
from ..cut.pieces import piece_labels
from ..forms import Quadrature
from ..rigid import NO_RESISTANCE
from ..space.space import SplineSpace

# Tractions may be out of balance by this share of their size, as those from an array or a rounded formula are. What is
# left is spread over the plate, and causes an error of about that share.
LARGEST_IMBALANCE = 1e-3


class _Piece(NamedTuple):
    """One piece of the plate that can move."""

    unknowns: Indices
    motions: Array
    """A column for each free motion, with entries of about 1."""


class RigidMotions:
    """The free motions of all pieces. Creating them, and `balanced`, are collective.

    `constraints` has a row for all that holds the membrane, and a column for each unknown.
    """

    def __init__(self, space: SplineSpace, quadrature: Quadrature, constraints: sparse.csr_matrix) -> None:
        self._space = space
        ndim = space.ndim
        own_areas = space.unknowns(quadrature.integrals(1.0))
        self._areas = np.repeat(np.abs(np.concatenate(space.comm.allgather(own_areas))), ndim)
        """The integral of each unknown's spline over the plate."""

        x, y = space.lines
        i, j = np.divmod(np.arange(x.size * y.size), y.size)
        self._centres = np.stack([x.centres[i], y.centres[j]], axis=1)[:, :ndim]
        labels = piece_labels(space)
        piece_of_spline = np.ones(len(i), int) if labels is None else labels[i, j]

        self._pieces = []
        by_column = constraints.tocsc()
        for label in range(1, piece_of_spline.max() + 1):
            splines = np.flatnonzero(piece_of_spline == label)
            unknowns = (ndim * splines[:, None] + np.arange(ndim)).ravel()
            motions = self._all_motions(splines)
            free = _null_space(by_column[:, unknowns] @ motions)
            if free.shape[1]:
                self._pieces.append(_Piece(unknowns, motions @ free))
        self.pins: Indices = space.comm.bcast(np.concatenate([np.arange(0), *map(self._pins_of, self._pieces)]))
        """The unknowns that are fixed at zero."""

    def _all_motions(self, splines: Indices) -> Array:
        """Return the translations and the rotation of some splines, as columns. A periodic plate cannot turn."""
        ndim = self._space.ndim
        translations = np.tile(np.eye(ndim), (len(splines), 1))
        if ndim == 1 or any(line.held is None for line in self._space.lines):
            return translations
        arms = self._centres[splines] - self._centres[splines].mean(axis=0)
        rotation = arms[:, ::-1] * [-1, 1] / np.abs(arms).max()
        return np.column_stack([translations, rotation.ravel()])

    def _pins_of(self, piece: _Piece) -> Indices:
        """Choose the unknowns that hold the motions best: those of large splines, far from each other."""
        weighted = piece.motions * self._areas[piece.unknowns, None]
        _, order = linalg.qr(weighted.T, mode="r", pivoting=True)
        return np.asarray(piece.unknowns[order[: piece.motions.shape[1]]])

    def balanced(self, own_load: Array, name: str) -> Array:
        """Return this rank's part of a load without its small imbalance, or refuse it. `name` is its key."""
        space = self._space
        load = np.concatenate(space.comm.allgather(own_load))
        for piece in self._pieces:
            on_piece = load[piece.unknowns]
            inertia = piece.motions * self._areas[piece.unknowns, None]
            accelerations = np.linalg.solve(piece.motions.T @ inertia, piece.motions.T @ on_piece)
            imbalance = inertia @ accelerations
            if np.abs(imbalance).sum() > LARGEST_IMBALANCE * np.abs(on_piece).sum():
                raise InputError(self._describe(piece, imbalance, np.abs(on_piece).sum(), name))
            load[piece.unknowns] -= imbalance
        start = space.ndim * space.numbering.start
        return load[start : start + len(own_load)]

    def _describe(self, piece: _Piece, imbalance: Array, size: float, name: str) -> str:
        ndim = self._space.ndim
        forces = imbalance.reshape(-1, ndim)
        total = forces.sum(axis=0)
        total[np.abs(total) < NO_RESISTANCE * size] = 0
        amount = f"a net force of {describe_point([float(f'{part:.4g}') for part in total])}"
        if ndim == 2:
            centres = self._centres[piece.unknowns[::ndim] // ndim]
            arms = centres - np.average(centres, axis=0, weights=self._areas[piece.unknowns[::ndim]])
            moment = (arms[:, 0] * forces[:, 1] - arms[:, 1] * forces[:, 0]).sum()
            if abs(moment) > NO_RESISTANCE * size * np.abs(arms).max():
                amount += f" and a moment of {moment:.4g} about its centre"
        return (
            f"the {name} on the outer edges is not in balance: it leaves the plate with {amount}, and no edge takes "
            'that. Give forces that balance, or give an edge in_plane = "fixed"'
        )


def _null_space(constrained: Array) -> Array:
    """Return, as columns, the combinations of motions on which all constraints vanish."""
    resistance = constrained.T @ constrained
    eigenvalues, eigenvectors = np.linalg.eigh(resistance)
    return np.asarray(eigenvectors[:, eigenvalues <= NO_RESISTANCE * np.trace(resistance)])
