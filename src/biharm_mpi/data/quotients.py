"""Division by data that may vanish, as a thickness may."""

from __future__ import annotations

import numpy as np

from .functions import ZERO, Data, Reciprocal, Values
from .grid import Array


class _Inverse(Reciprocal):
    def operate(self, values: Values, out: Array) -> None:
        np.reciprocal(values(self.of, out), out=out, where=out != 0)


def inverse(data: Data) -> Data:
    """1/data, and zero where they are zero."""
    return _Inverse(data) if data.constant is None else data.reciprocal() if data.constant else ZERO
