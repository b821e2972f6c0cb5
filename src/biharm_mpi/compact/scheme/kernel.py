"""The compiled loops: `sweep` for any response to any right-hand side, and `cross` for the coupling of two axes.

Everything here has three axes, with the indices i, j and k. A problem with fewer has leading axes of length one. An
array of face terms has the shape (parity, first tangential axis, second tangential axis). Where an axis has no terms,
a row of zeros, one entry too long, stands in, and indices into it are clipped. The same goes for a volume that is not
read.

Along a row of modes, λ and μ are linear in the last axis's eigenvalue a. So each form in λ and μ is a short polynomial
in a, which is given by its coefficients from the constant one up. `squares` has h²/12 for each axis.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...data.grid import Array
from .compiling import Kernel, inlined
from .response import POISSON, Response

Faces = tuple[Array, Array, Array]
"""An array of face terms for each axis."""
Linear = tuple[float, float]
Quadratic = tuple[float, float, float]

TILE = 8  # rows of the faces normal to axis 0 that stay in the cache while that axis is traversed
KEEP, STORE, ADD = 0, 1, 2  # what a sweep does to its target


class AxisTable(NamedTuple):
    """The modes of one axis. `entry` and `closure` are indexed [parity, mode], and are zero for the other parity."""

    a: Array
    """The eigenvalue of δ²."""
    parity: NDArray[np.intp]
    entry: Array
    """The weight s with which a face enters the mode."""
    closure: Array
    """The weight w of the mode in the closure."""


SINGLE_MODE = AxisTable(np.zeros(1), np.zeros(1, np.intp), np.zeros((2, 1)), np.zeros((2, 1)))
"""The table of an axis that the problem does not have."""


@inlined
def _row(terms: Array, parity: int, index: int) -> Array:
    return terms[parity, min(index, terms.shape[1] - 1)]


@inlined
def _ends(terms: Array, i: int, j: int) -> tuple[float, float]:
    """Return the even and the odd term of the faces at the ends of a row."""
    i, j = min(i, terms.shape[1] - 1), min(j, terms.shape[2] - 1)
    return terms[0, i, j], terms[1, i, j]


@inlined
def _add_to_ends(sums: Array, i: int, j: int, even: float, odd: float) -> None:
    i, j = min(i, sums.shape[1] - 1), min(j, sums.shape[2] - 1)
    sums[0, i, j] += even
    sums[1, i, j] += odd


@inlined
def _symbols(a_i: float, a_j: float, squares: Array) -> tuple[Linear, Linear]:
    """Return λ and μ along a row."""
    lam_0 = a_i + a_j + (squares[0] + squares[1]) * a_i * a_j
    lam_1 = 1 + (squares[0] + squares[2]) * a_i + (squares[1] + squares[2]) * a_j
    mu_0 = 1 + squares[0] * a_i + squares[1] * a_j
    return (lam_0, lam_1), (mu_0, squares[2])


@inlined
def _linear_form(factors: tuple[float, float], lam: Linear, mu: Linear) -> Linear:
    of_lam, of_mu = factors
    return of_lam * lam[0] + of_mu * mu[0], of_lam * lam[1] + of_mu * mu[1]


@inlined
def _quadratic_form(factors: tuple[float, float, float], lam: Linear, mu: Linear) -> Quadratic:
    """Return square·λ² + mixed·λμ + other·μ² along a row."""
    square, mixed, other = factors
    return (
        square * lam[0] * lam[0] + mixed * lam[0] * mu[0] + other * mu[0] * mu[0],
        2 * square * lam[0] * lam[1] + mixed * (lam[0] * mu[1] + lam[1] * mu[0]) + 2 * other * mu[0] * mu[1],
        square * lam[1] * lam[1] + mixed * lam[1] * mu[1] + other * mu[1] * mu[1],
    )


@inlined
def _linear(polynomial: Linear, a: float) -> float:
    return polynomial[0] + a * polynomial[1]


@inlined
def _quadratic(polynomial: Quadratic, a: float) -> float:
    return polynomial[0] + a * (polynomial[1] + a * polynomial[2])


@inlined
def _leave_out_resonant(x: Array, a: Array, response: Response, lam: Linear, mu: Linear) -> None:
    square, _, other = response.determinant
    determinant = _quadratic_form(response.determinant, lam, mu)
    least = _quadratic_form((response.cut_off * square, 0.0, response.cut_off * abs(other)), lam, mu)
    for k in range(len(a)):
        is_regular = abs(_quadratic(determinant, a[k])) > _quadratic(least, a[k])
        x[k] = x[k] if is_regular else 0.0


@Kernel
def sweep(
    tables: tuple[AxisTable, AxisTable, AxisTable],
    squares: Array,
    response: Response,
    source: Array,
    weight: float,
    terms: tuple[Faces, Faces, Faces],
    target: Array,
    action: int,
    start: tuple[int, int, int],
    sums: Faces,
    gather: bool,
    x: Array,
    i_range: tuple[int, int],
    j_range: tuple[int, int],
) -> None:
    """Find X in each mode, from r₀ = weight·μ·source + Σ s·terms[0], r₁ = Σ s·terms[1] and r₂ = Σ s·terms[2].

    X goes to `target` as `action` says, and with `gather` w·X is summed along each axis into `sums`.
    The modes begin at the index `start` of the volumes. `x` is room for one row. Only the rows in the two ranges are
    visited.
    """
    axis_i, axis_j, axis_k = tables
    upper, lower, last = terms
    a = axis_k.a
    s_even, s_odd = axis_k.entry[0], axis_k.entry[1]
    w_even, w_odd = axis_k.closure[0], axis_k.closure[1]
    for tile in range(j_range[0], j_range[1], TILE):
        for i in range(i_range[0], i_range[1]):
            p_i = axis_i.parity[i]
            s_i, w_i = axis_i.entry[p_i, i], axis_i.closure[p_i, i]
            for j in range(tile, min(tile + TILE, j_range[1])):
                p_j = axis_j.parity[j]
                s_j, w_j = axis_j.entry[p_j, j], axis_j.closure[p_j, j]
                lam, mu = _symbols(axis_i.a[i], axis_j.a[j], squares)
                determinant = _quadratic_form(response.determinant, lam, mu)
                first = _linear_form(response.first, lam, mu)
                second = _linear_form(response.second, lam, mu)
                mass = _linear_form((0.0, weight), lam, mu)

                load = _row(source, min(start[0] + i, len(source) - 1), start[1] + j)[start[2] :]
                upper_i, upper_j = _row(upper[0], p_i, j), _row(upper[1], p_j, i)
                lower_i, lower_j = _row(lower[0], p_i, j), _row(lower[1], p_j, i)
                upper_even, upper_odd = _ends(upper[2], i, j)
                lower_even, lower_odd = _ends(lower[2], i, j)
                for k in range(len(a)):
                    r_0 = s_i * upper_i[k] + s_j * upper_j[k] + s_even[k] * upper_even + s_odd[k] * upper_odd
                    r_1 = s_i * lower_i[k] + s_j * lower_j[k] + s_even[k] * lower_even + s_odd[k] * lower_odd
                    r_0 += _linear(mass, a[k]) * load[k]
                    x[k] = (_linear(first, a[k]) * r_0 + _linear(second, a[k]) * r_1) / _quadratic(determinant, a[k])
                if response.cut_off or lam[0] == 0:  # only then can a row have a resonant or a constant mode
                    _leave_out_resonant(x, a, response, lam, mu)

                if response.third_equation:
                    last_i, last_j = _row(last[0], p_i, j), _row(last[1], p_j, i)
                    last_even, last_odd = _ends(last[2], i, j)
                    for k in range(len(a)):
                        r_2 = s_i * last_i[k] + s_j * last_j[k] + s_even[k] * last_even + s_odd[k] * last_odd
                        x[k] = (_linear(mu, a[k]) * x[k] + r_2) / _linear(lam, a[k])
                if gather:
                    _gather_row(x, _row(sums[0], p_i, j), w_i, _row(sums[1], p_j, i), w_j, w_even, w_odd, sums[2], i, j)
                if action != KEEP:
                    _store_row(x, target[start[0] + i, start[1] + j, start[2] :], action)


@inlined
def _gather_row(
    x: Array,
    sum_i: Array,
    w_i: float,
    sum_j: Array,
    w_j: float,
    w_even: Array,
    w_odd: Array,
    ends: Array,
    i: int,
    j: int,
) -> None:
    even = odd = 0.0
    for k in range(len(x)):
        value = x[k]
        even += w_even[k] * value
        odd += w_odd[k] * value
        sum_i[k] += w_i * value
        sum_j[k] += w_j * value
    _add_to_ends(ends, i, j, even, odd)


@inlined
def _store_row(x: Array, row: Array, action: int) -> None:
    for k in range(len(x)):
        row[k] = x[k] if action == STORE else row[k] + x[k]


@Kernel
def cross(
    a: tuple[Array, Array, Array],
    squares: Array,
    response: Response,
    terms: tuple[Array, Array],
    sums: tuple[Array, Array],
    g: Array,
) -> None:
    """With G the X of a unit drive at (a₀[i], a₁[j], a₂[k]), and c each of four pairs of parities, form

    sums₁[i, c, j] = Σₖ G·terms₂[i, c, k]            sums₂[i, c, k] += Σⱼ G·terms₁[i, c, j].

    `g` is room for one row of G.
    """
    a_i, a_j, a_k = a
    terms_j, terms_k = terms
    sums_j, sums_k = sums
    for i in range(len(a_i)):
        for j in range(len(a_j)):
            lam, mu = _symbols(a_i[i], a_j[j], squares)
            determinant = _quadratic_form(response.determinant, lam, mu)
            for k in range(len(a_k)):
                g[k] = 1 / _quadratic(determinant, a_k[k])
            if response.cut_off:
                _leave_out_resonant(g, a_k, response, lam, mu)
            if response.third_equation:
                for k in range(len(a_k)):
                    g[k] *= _linear(mu, a_k[k]) / _linear(lam, a_k[k])

            # The rows are short, so all four pairs of parities share each loop.
            y_0 = y_1 = y_2 = y_3 = 0.0
            for k in range(len(a_k)):
                y_0 += g[k] * terms_k[i, 0, k]
                y_1 += g[k] * terms_k[i, 1, k]
                y_2 += g[k] * terms_k[i, 2, k]
                y_3 += g[k] * terms_k[i, 3, k]
            sums_j[i, 0, j], sums_j[i, 1, j], sums_j[i, 2, j], sums_j[i, 3, j] = y_0, y_1, y_2, y_3
            x_0, x_1, x_2, x_3 = terms_j[i, 0, j], terms_j[i, 1, j], terms_j[i, 2, j], terms_j[i, 3, j]
            for k in range(len(a_k)):
                sums_k[i, 0, k] += g[k] * x_0
                sums_k[i, 1, k] += g[k] * x_1
                sums_k[i, 2, k] += g[k] * x_2
                sums_k[i, 3, k] += g[k] * x_3


@cache
def warm_up() -> None:
    """Let Numba load its own tables, which is most of the time that `load` takes, and touches no cache."""
    sweep.dispatcher.targetctx.refresh()


@cache
def load() -> None:
    """Compile the kernels, or read them from the cache."""
    line = np.zeros(1)
    volume = np.zeros((1, 1, 1))
    faces = (volume,) * 3
    response = POISSON.for_kernel()
    tables = (SINGLE_MODE,) * 3
    terms = (faces,) * 3
    rows = (0, 1)
    sweep.compile(tables, line, response, volume, 1.0, terms, volume, KEEP, (0, 0, 0), faces, True, line, rows, rows)
    cross.compile((line,) * 3, line, response, (volume, volume), (volume, volume), line)
