"""Division by data that may vanish, as a thickness may."""

from __future__ import annotations

import numpy as np

from .functions import ZERO, Data, Reciprocal, Values
from .grid import Array


class _ReciprocalOrZero(Reciprocal):
    """The reciprocal of data, with zero where they are zero."""

    def operate(self, values: Values, out: Array) -> None:
        values(self.of, out)
        np.reciprocal(out, out=out, where=out != 0)


def reciprocal_or_zero(data: Data) -> Data:
    """Return 1/data, with zero where the data are zero."""
    if data.constant is None:
        return _ReciprocalOrZero(data)
    if data.constant == 0:
        return ZERO
    return data.reciprocal()
