"""The one form of all that acts along a line or at a point: a few rows B, with a column for every spline."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...data.grid import Array, Face

Owner = int | tuple[Face | sparse.csc_matrix, int] | None
"""Says whose reaction the force of a spring is.

- An integer is the index of a support.
- (face, order) is a face of the box. The order is 0 if the spring resists u, and 1 if it resists the slope.
- (shares, order) stands for the edges of a shape. Each takes the part `shares[edge, row]` of each row's force.
- None marks a device of the method, which has no reaction.
"""


class Spring(NamedTuple):
    """A term ½ Σ stiffness·(Bu − rest)² of the energy, where B is `rows`."""

    owner: Owner
    rows: sparse.csr_matrix
    stiffness: Array
    rigid: bool = False
    """Whether it stands for a rigid support, whose gap the solver's corrections close."""
    rest: Array | float = 0.0
    own: np.ndarray | None = None
    """If the term is divided among the ranks, marks among all its rows those that this record has."""

    def restricted(self, own: np.ndarray) -> Spring:
        """Return the part of a whole term that has the rows `own`."""
        owner = self.owner
        if isinstance(owner, tuple):
            face_or_shares, order = owner
            if not isinstance(face_or_shares, Face):
                owner = (face_or_shares[:, own], order)
        rest = np.broadcast_to(self.rest, own.shape)[own]
        return Spring(owner, self.rows[own], self.stiffness[own], self.rigid, rest, own)
