"""The compiled loops: `sweep` for any response to any right-hand side, and `cross` for the coupling of two axes.

Everything here has three axes; a problem with fewer has leading axes of length one. An array of face terms has the
shape (parity, first tangential axis, second tangential axis). Where an axis has no terms, a row of zeros, one entry
too long, stands in, and indices into it are clipped. The same goes for a volume that is not read.

For each axis, `tables` has the rows a, s for each parity, w for each parity, and the parity: the eigenvalue of δ², the
weight with which a face enters, and the closure's weight. `squares` has h²/12. `response` is a flattened `Response`.
Along a row of modes λ and μ are linear in the last axis's a, so each form in them is a short polynomial in a.
"""

import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba
import numpy as np

from ...data.grid import Array

Triple = tuple[Array, Array, Array]
Linear = tuple[float, float]

TILE = 8  # rows of the faces normal to axis 0 that stay in the cache while that axis is traversed
KEEP, STORE, ADD = 0, 1, 2


class _Kernel:
    """A compiled function that does without Numba's cache where that is full, read-only or damaged."""

    def __init__(self, function: Callable[..., None]) -> None:
        options = {"fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy", "nogil": True}
        self.dispatcher = self._uncached = numba.njit(**options)(function)
        with suppress(RuntimeError, OSError):  # neither the install folder nor the user's cache can be written
            self.dispatcher = numba.njit(cache=True, **options)(function)

    def __call__(self, *arguments: Any) -> None:
        self._despite_cache(lambda: self.dispatcher(*arguments))

    def compile(self, signature: tuple) -> None:
        self._despite_cache(lambda: self.dispatcher.compile(signature))

    def _despite_cache(self, action: Callable[[], object]) -> None:
        known = len(self.dispatcher.overloads)
        try:
            action()
        except (OSError, EOFError, pickle.UnpicklingError):
            if len(self.dispatcher.overloads) == known:  # otherwise it is compiled, and only the saving failed
                self.dispatcher = self._uncached
            action()


_inlined = numba.njit(inline="always")


@_inlined
def _row(terms: Array, parity: int, index: int) -> Array:
    return terms[parity, min(index, terms.shape[1] - 1)]


@_inlined
def _ends(terms: Array, i: int, j: int) -> Linear:
    i, j = min(i, terms.shape[1] - 1), min(j, terms.shape[2] - 1)
    return terms[0, i, j], terms[1, i, j]


@_inlined
def _add_ends(sums: Array, i: int, j: int, even: float, odd: float) -> None:
    i, j = min(i, sums.shape[1] - 1), min(j, sums.shape[2] - 1)
    sums[0, i, j] += even
    sums[1, i, j] += odd


@_inlined
def _mode(table: Array, index: int) -> tuple[float, int, float, float]:
    """a, the parity, s and w."""
    parity = int(table[5, index])
    return table[0, index], parity, table[1 + parity, index], table[3 + parity, index]


@_inlined
def _symbols(a_i: float, a_j: float, squares: Array) -> tuple[Linear, Linear]:
    """λ and μ, each as its value at a = 0 and its slope."""
    lam_0 = a_i + a_j + (squares[0] + squares[1]) * a_i * a_j
    lam_1 = 1 + (squares[0] + squares[2]) * a_i + (squares[1] + squares[2]) * a_j
    return (lam_0, lam_1), (1 + squares[0] * a_i + squares[1] * a_j, squares[2])


@_inlined
def _quadratic(square: float, mixed: float, other: float, lam: Linear, mu: Linear) -> tuple[float, float, float]:
    """square·λ² + mixed·λμ + other·μ² in powers of a."""
    return (
        square * lam[0] * lam[0] + mixed * lam[0] * mu[0] + other * mu[0] * mu[0],
        2 * square * lam[0] * lam[1] + mixed * (lam[0] * mu[1] + lam[1] * mu[0]) + 2 * other * mu[0] * mu[1],
        square * lam[1] * lam[1] + mixed * lam[1] * mu[1] + other * mu[1] * mu[1],
    )


@_inlined
def _determinant(response: Array, lam: Linear, mu: Linear) -> tuple[float, float, float]:
    return _quadratic(response[4], response[5], response[6], lam, mu)


@_inlined
def _leave_out_resonant(x: Array, a: Array, response: Array, lam: Linear, mu: Linear) -> None:
    det = _determinant(response, lam, mu)
    near = _quadratic(response[8] * response[4], 0.0, response[8] * abs(response[6]), lam, mu)
    for k in range(len(x)):
        far = abs(det[0] + a[k] * (det[1] + a[k] * det[2])) > near[0] + a[k] * (near[1] + a[k] * near[2])
        x[k] = x[k] if far else 0.0


@_Kernel
def sweep(
    tables: Triple,
    squares: Array,
    response: Array,
    source: Array,
    weight: float,
    terms: tuple[Triple, Triple, Triple],
    target: Array,
    action: int,
    start: tuple[int, int, int],
    sums: Triple,
    gather: bool,
) -> None:
    """For each mode, X from r₀ = weight·μ·source + Σ s·terms[0], r₁ = Σ s·terms[1] and r₂ = Σ s·terms[2].

    X goes to `target` by `action`, and with `gather` w·X is summed along each axis into `sums`.
    The modes begin at `start` in the volumes.
    """
    count_i, count_j, count = tables[0].shape[1], tables[1].shape[1], tables[2].shape[1]
    a, s_even, s_odd, w_even, w_odd = tables[2][0], tables[2][1], tables[2][2], tables[2][3], tables[2][4]
    x = np.empty(count)
    for tile in range(0, count_j, TILE):
        for i in range(count_i):
            a_i, p_i, s_i, w_i = _mode(tables[0], i)
            for j in range(tile, min(tile + TILE, count_j)):
                a_j, p_j, s_j, w_j = _mode(tables[1], j)
                lam, mu = _symbols(a_i, a_j, squares)
                det = _determinant(response, lam, mu)
                first = response[0] * lam[0] + response[1] * mu[0], response[0] * lam[1] + response[1] * mu[1]
                second = response[2] * lam[0] + response[3] * mu[0], response[2] * lam[1] + response[3] * mu[1]
                mass = weight * mu[0], weight * mu[1]

                load = _row(source, min(start[0] + i, len(source) - 1), start[1] + j)[start[2] :]
                upper_i, upper_j, upper = _row(terms[0][0], p_i, j), _row(terms[0][1], p_j, i), _ends(terms[0][2], i, j)
                lower_i, lower_j, lower = _row(terms[1][0], p_i, j), _row(terms[1][1], p_j, i), _ends(terms[1][2], i, j)
                for k in range(count):
                    r_0 = s_i * upper_i[k] + s_j * upper_j[k] + s_even[k] * upper[0] + s_odd[k] * upper[1]
                    r_1 = s_i * lower_i[k] + s_j * lower_j[k] + s_even[k] * lower[0] + s_odd[k] * lower[1]
                    r_0 += (mass[0] + mass[1] * a[k]) * load[k]
                    driven = (first[0] + first[1] * a[k]) * r_0 + (second[0] + second[1] * a[k]) * r_1
                    x[k] = driven / (det[0] + a[k] * (det[1] + a[k] * det[2]))
                if response[8] or lam[0] == 0:  # only then can a row have a resonant or a constant mode
                    _leave_out_resonant(x, a, response, lam, mu)

                if response[7]:
                    last_i, last_j, last = (
                        _row(terms[2][0], p_i, j),
                        _row(terms[2][1], p_j, i),
                        _ends(terms[2][2], i, j),
                    )
                    for k in range(count):
                        r_2 = s_i * last_i[k] + s_j * last_j[k] + s_even[k] * last[0] + s_odd[k] * last[1]
                        x[k] = ((mu[0] + mu[1] * a[k]) * x[k] + r_2) / (lam[0] + lam[1] * a[k])
                if gather:
                    sum_i, sum_j, even, odd = _row(sums[0], p_i, j), _row(sums[1], p_j, i), 0.0, 0.0
                    for k in range(count):
                        value = x[k]
                        even, odd = even + w_even[k] * value, odd + w_odd[k] * value
                        sum_i[k] += w_i * value
                        sum_j[k] += w_j * value
                    _add_ends(sums[2], i, j, even, odd)
                if action != KEEP:
                    out = target[start[0] + i, start[1] + j, start[2] :]
                    for k in range(count):
                        out[k] = x[k] if action == STORE else out[k] + x[k]


@_Kernel
def cross(a: Triple, squares: Array, response: Array, terms: tuple[Array, Array], sums: tuple[Array, Array]) -> None:
    """With G = X of a unit drive at (a₀[i], a₁[j], a₂[k]), and c each of four pairs of parities:

    sums₁[i, c, j] = Σₖ G·terms₂[i, c, k]            sums₂[i, c, k] += Σⱼ G·terms₁[i, c, j]
    """
    line, count = a[2], len(a[2])
    (terms_j, terms_k), (sums_j, sums_k), g = terms, sums, np.empty(count)
    for i in range(len(a[0])):
        for j in range(len(a[1])):
            lam, mu = _symbols(a[0][i], a[1][j], squares)
            det = _determinant(response, lam, mu)
            for k in range(count):
                g[k] = 1 / (det[0] + line[k] * (det[1] + line[k] * det[2]))
            if response[8]:
                _leave_out_resonant(g, line, response, lam, mu)
            if response[7]:
                for k in range(count):
                    g[k] *= (mu[0] + mu[1] * line[k]) / (lam[0] + lam[1] * line[k])

            # The rows are short, so all four share each loop.
            x = terms_j[i, 0, j], terms_j[i, 1, j], terms_j[i, 2, j], terms_j[i, 3, j]
            y_0 = y_1 = y_2 = y_3 = 0.0
            for k in range(count):
                y_0, y_1 = y_0 + g[k] * terms_k[i, 0, k], y_1 + g[k] * terms_k[i, 1, k]
                y_2, y_3 = y_2 + g[k] * terms_k[i, 2, k], y_3 + g[k] * terms_k[i, 3, k]
            for k in range(count):
                sums_k[i, 0, k] += g[k] * x[0]
                sums_k[i, 1, k] += g[k] * x[1]
                sums_k[i, 2, k] += g[k] * x[2]
                sums_k[i, 3, k] += g[k] * x[3]
            sums_j[i, 0, j], sums_j[i, 1, j], sums_j[i, 2, j], sums_j[i, 3, j] = y_0, y_1, y_2, y_3


@cache
def warm_up() -> None:
    """Let Numba load its own tables, which is most of the time that `load` takes, and touches no cache."""
    sweep.dispatcher.targetctx.refresh()


@cache
def load() -> None:
    """Compile the kernels, or read them from the cache."""
    line, table, volume = (numba.types.Array(numba.float64, ndim, "C") for ndim in (1, 2, 3))
    faces, start = numba.types.UniTuple(volume, 3), numba.types.UniTuple(numba.int64, 3)
    tables, terms = numba.types.UniTuple(table, 3), numba.types.UniTuple(faces, 3)
    sweep.compile((tables, line, line, volume, numba.float64, terms, volume, numba.int64, start, faces, numba.boolean))
    pair = numba.types.UniTuple(volume, 2)
    cross.compile((numba.types.UniTuple(line, 3), line, line, pair, pair))
