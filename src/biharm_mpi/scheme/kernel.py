"""The one loop over modes: face terms in, a 2×2 solve, closure sums out.

Everything here has three axes; a problem with fewer has leading axes of length one. An array of face terms has the
shape (parity, first tangential axis, second tangential axis). Where an axis has no terms, a single row of zeros
stands in, and indices into it are clipped. The same goes for a volume that is not read.
"""

import numba
import numpy as np

from ..problem.grid import Array

Triple = tuple[Array, Array, Array]

TILE = 8  # rows of the faces normal to axis 0 that stay in the cache while that axis is traversed
KEEP, STORE, ADD = 0, 1, 2
_OPTIONS = {"fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy", "nogil": True}


@numba.njit(inline="always")
def _row(terms: Array, parity: int, index: int) -> Array:
    return terms[parity, min(index, terms.shape[1] - 1)]


@numba.njit(inline="always")
def _ends(terms: Array, i: int, j: int) -> Array:
    return terms[:, min(i, terms.shape[1] - 1), min(j, terms.shape[2] - 1)]


def _sweep(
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

    X goes to `target` by `action`, and with `gather` w·X is summed along each axis into `sums`. For each axis,
    `tables` has the rows a, s for each parity, w for each parity, and the parity; `squares` has h²/12. The modes begin
    at `start` in the volumes. `response` is a flattened `Response`.
    """
    first_lam, first_mu, second_lam, second_mu, det_lam, det_mixed, det_mu, deeper, nearness = response
    near_lam, near_mu = nearness * det_lam, nearness * abs(det_mu)
    count_i, count_j, count = tables[0].shape[1], tables[1].shape[1], tables[2].shape[1]
    a, s_even, s_odd, w_even, w_odd = tables[2][0], tables[2][1], tables[2][2], tables[2][3], tables[2][4]
    x = np.empty(count)

    for tile in range(0, count_j, TILE):
        for i in range(count_i):
            a_i, p_i = tables[0][0, i], int(tables[0][5, i])
            s_i, w_i = tables[0][1 + p_i, i], tables[0][3 + p_i, i]
            for j in range(tile, min(tile + TILE, count_j)):
                a_j, p_j = tables[1][0, j], int(tables[1][5, j])
                s_j, w_j = tables[1][1 + p_j, j], tables[1][3 + p_j, j]
                # Along the row, λ and μ are linear in the last axis's eigenvalue.
                lam_0 = a_i + a_j + (squares[0] + squares[1]) * a_i * a_j
                lam_1 = 1 + (squares[0] + squares[2]) * a_i + (squares[1] + squares[2]) * a_j
                mu_0, mu_1 = 1 + squares[0] * a_i + squares[1] * a_j, squares[2]
                load = _row(source, min(start[0] + i, len(source) - 1), start[1] + j)[start[2] :]

                upper_i, upper_j = _row(terms[0][0], p_i, j), _row(terms[0][1], p_j, i)
                lower_i, lower_j = _row(terms[1][0], p_i, j), _row(terms[1][1], p_j, i)
                upper_even, upper_odd = _ends(terms[0][2], i, j)
                lower_even, lower_odd = _ends(terms[1][2], i, j)
                for k in range(count):
                    lam, mu = lam_0 + lam_1 * a[k], mu_0 + mu_1 * a[k]
                    r_0 = s_i * upper_i[k] + s_j * upper_j[k] + s_even[k] * upper_even + s_odd[k] * upper_odd
                    r_1 = s_i * lower_i[k] + s_j * lower_j[k] + s_even[k] * lower_even + s_odd[k] * lower_odd
                    r_0 += weight * mu * load[k]
                    det = (det_lam * lam + det_mixed * mu) * lam + det_mu * mu * mu
                    value = ((first_lam * lam + first_mu * mu) * r_0 + (second_lam * lam + second_mu * mu) * r_1) / det
                    x[k] = value if abs(det) > near_lam * lam * lam + near_mu * mu * mu else 0.0

                if deeper:
                    last_i, last_j = _row(terms[2][0], p_i, j), _row(terms[2][1], p_j, i)
                    last_even, last_odd = _ends(terms[2][2], i, j)
                    for k in range(count):
                        r_2 = s_i * last_i[k] + s_j * last_j[k] + s_even[k] * last_even + s_odd[k] * last_odd
                        x[k] = ((mu_0 + mu_1 * a[k]) * x[k] + r_2) / (lam_0 + lam_1 * a[k])

                if gather:
                    sum_i, sum_j, even, odd = _row(sums[0], p_i, j), _row(sums[1], p_j, i), 0.0, 0.0
                    for k in range(count):
                        value = x[k]
                        sum_i[k] += w_i * value
                        sum_j[k] += w_j * value
                        even += w_even[k] * value
                        odd += w_odd[k] * value
                    sum_k = _ends(sums[2], i, j)
                    sum_k[0], sum_k[1] = even, odd

                if action != KEEP:
                    out = target[start[0] + i, start[1] + j, start[2] :]
                    if action == STORE:
                        for k in range(count):
                            out[k] = x[k]
                    else:
                        for k in range(count):
                            out[k] += x[k]


try:
    sweep = numba.njit(cache=True, **_OPTIONS)(_sweep)
except RuntimeError:  # neither the install folder nor the user's cache can be written
    sweep = numba.njit(**_OPTIONS)(_sweep)


def warm_up() -> None:
    """Let Numba load its own tables, which is most of the time that `load` takes, and touches no cache."""
    sweep.targetctx.refresh()


def load() -> None:
    """Compile the kernel, or read it from the cache."""
    line, table, volume = (numba.types.Array(numba.float64, ndim, "C") for ndim in (1, 2, 3))
    faces, start = numba.types.UniTuple(volume, 3), numba.types.UniTuple(numba.int64, 3)
    tables, terms = numba.types.UniTuple(table, 3), numba.types.UniTuple(faces, 3)
    sweep.compile((tables, line, line, volume, numba.float64, terms, volume, numba.int64, start, faces, numba.boolean))
