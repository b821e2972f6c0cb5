"""The compiled loops over the modes. Each multiplies by polynomials in k², so that no symbol but k² is stored.

A polynomial is given by its coefficients from the constant one up. All arrays are flat.
"""

from functools import cache

import numpy as np

from ...data.grid import Array
from ..scheme.compiling import Kernel

Quadratic = tuple[float, float, float]
Linear = tuple[float, float]


@Kernel
def combine(squares: Array, of_x: Quadratic, x: Array, of_y: Linear, y: Array, out: Array) -> None:
    """Write of_x(k²)·x + of_y(k²)·y into `out`."""
    for i in range(len(out)):
        square = squares[i]
        out[i] = (of_x[0] + square * (of_x[1] + square * of_x[2])) * x[i] + (of_y[0] + square * of_y[1]) * y[i]


@Kernel
def divide(squares: Array, x: Array, by: Quadratic, out: Array) -> None:
    """Write x / by(k²) into `out`, and zero where the polynomial is zero."""
    for i in range(len(out)):
        square = squares[i]
        divisor = by[0] + square * (by[1] + square * by[2])
        out[i] = x[i] / divisor if divisor != 0 else 0.0


def locked(values: Array) -> Array:
    """Return a flat view that cannot be written, as PETSc's inputs are. One type of argument means one compilation."""
    view = values.reshape(-1)
    view.flags.writeable = False
    return view


@cache
def load() -> None:
    """Compile the loops, or read them from the cache."""
    line = np.zeros(1)
    combine.compile(line, (0.0, 0.0, 0.0), locked(line), (0.0, 0.0), locked(line), line)
    divide.compile(line, locked(line), (0.0, 0.0, 0.0), line)
