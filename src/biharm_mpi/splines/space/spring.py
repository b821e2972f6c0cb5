"""The one form of all that acts along a line or at a point: a few rows B of all splines."""

from __future__ import annotations

from typing import NamedTuple

from scipy import sparse

from ...data.grid import Array, Face

Owner = int | tuple[Face | sparse.csc_matrix, int] | None


class Spring(NamedTuple):
    """Its energy is ½ Σ stiffness·(Bu − rest)².

    The `owner` takes its force as a reaction. That is the index of a support; or the order of the derivative that it
    resists, after a face, or after the share (edge, row) that each edge of a shape takes.
    A spring without an owner is a device of the method.
    """

    owner: Owner
    rows: sparse.csr_matrix
    stiffness: Array
    rigid: bool = False
    rest: Array | float = 0.0
