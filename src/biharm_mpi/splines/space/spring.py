"""The one form of all that acts along a line or at a point: a few rows B, with a column for every spline."""

from __future__ import annotations

from typing import NamedTuple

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
