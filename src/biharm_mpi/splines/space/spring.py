"""The one form of all that acts along a line or at a point: a few rows B of all splines."""

from __future__ import annotations

from typing import NamedTuple

from scipy import sparse

from ...data.grid import Array, Face, Indices


class Spring(NamedTuple):
    """Its energy is ½ Σ stiffness·(Bu − rest)².

    The `owner` takes its force as a reaction. That is the index of a support; or the order of the derivative that it
    resists, after a face or after the edge of each row. A spring without an owner is a device of the method.
    """

    owner: int | tuple[Face | Indices, int] | None
    rows: sparse.csr_matrix
    stiffness: Array
    rigid: bool = False
    rest: Array | float = 0.0
