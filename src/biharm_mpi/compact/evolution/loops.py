"""The compiled loops of the equations in time. All arrays are flat.

Those over the modes multiply by polynomials in k², so that no other symbol is stored. A polynomial is given by its
coefficients from the constant one up.
"""

from functools import cache

import numpy as np

from ...data.grid import Array
from ..scheme.compiling import Kernel

Quadratic = tuple[float, float, float]
Linear = tuple[float, float]

STENCIL_WIDTH = 6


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


@Kernel
def correlate(weights: Array, values: Array, stride: int, out: Array) -> None:
    """Write Σₖ weights[k]·values[i + k·stride] into out[i], as far as the values reach."""
    w_0, w_1, w_2, w_3, w_4, w_5 = weights[0], weights[1], weights[2], weights[3], weights[4], weights[5]
    v_1, v_2, v_3 = values[stride:], values[2 * stride :], values[3 * stride :]
    v_4, v_5 = values[4 * stride :], values[5 * stride :]
    for i in range(len(v_5)):
        out[i] = w_0 * values[i] + w_1 * v_1[i] + w_2 * v_2[i] + w_3 * v_3[i] + w_4 * v_4[i] + w_5 * v_5[i]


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
    correlate.compile(line, line, 1, line)
