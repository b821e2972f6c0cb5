"""The steps from which every transform is made. Each works in place on a line of packs. plans.py puts them in order.

The Fourier transform of length n is Xₖ = Σ xⱼ exp(−2πi jk/n). It is made of passes that each split blocks of some
size into `radix` shorter ones, and it leaves its results in digit-reversed order.

The quarter-wave sums of e₀ … eₘ₋₁ are Cₖ = e₀ + 2 Σ eₚ cos(πpk/2m), for odd k. With w = exp(−iπ/2m), the Fourier
transform of zₚ = wᵖ(eₚ + i eₘ₋ₚ) and z₀ = e₀ has them all, as Zᵣ = C₄ᵣ₊₁.
"""

from __future__ import annotations

import math
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ...data.grid import Indices
from ..scheme.compiling import part_of_kernel
from .packs import Line, Pack, times_i

Twiddles = NDArray[np.complex128]

SIN_60 = math.sin(math.pi / 3)
COS_72 = math.cos(2 * math.pi / 5)
SIN_72 = math.sin(2 * math.pi / 5)
COS_144 = math.cos(4 * math.pi / 5)
SIN_144 = math.sin(4 * math.pi / 5)


class Step(IntEnum):
    RADIX_2 = 2
    RADIX_3 = 3
    RADIX_4 = 4
    RADIX_5 = 5
    HALVE_SINE = 6
    HALVE_COSINE = 7
    EXTEND_ODD = 8
    EXTEND_EVEN = 9
    TWIST = 10
    UNTWIST = 11


@part_of_kernel
def take_step(step: int, x: Line, n: int, size: int, w: Twiddles, places: Indices) -> None:
    """Take one step on a line of length n. A pass splits blocks of `size`, and `untwist` needs `places`."""
    if step == Step.RADIX_4:
        radix_4(x, n, size, w)
    elif step == Step.RADIX_2:
        radix_2(x, n, size, w)
    elif step == Step.RADIX_3:
        radix_3(x, n, size, w)
    elif step == Step.RADIX_5:
        radix_5(x, n, size, w)
    elif step == Step.HALVE_SINE:
        halve_sine(x, n, w)
    elif step == Step.HALVE_COSINE:
        halve_cosine(x, n, w)
    elif step == Step.EXTEND_ODD:
        extend_odd(x, n)
    elif step == Step.EXTEND_EVEN:
        extend_even(x, n)
    elif step == Step.TWIST:
        twist(x, n, w)
    else:
        untwist(x, n, w, places)


# The passes of the Fourier transform. w has exp(−2πi pq/size) for each p in turn, with q = 1 … radix − 1.


@part_of_kernel
def radix_2(x: Line, n: int, size: int, w: Twiddles) -> None:
    """Split each Fourier transform of length `size` among the first n entries into two shorter ones, in place."""
    gap = size // 2
    for block in range(0, n, size):
        for p in range(gap):
            j = block + p
            a, b = x[j], x[j + gap]
            x[j] = a + b
            x[j + gap] = (a - b) * w[p]


@part_of_kernel
def radix_3(x: Line, n: int, size: int, w: Twiddles) -> None:
    """Split each Fourier transform of length `size` among the first n entries into three shorter ones, in place."""
    gap = size // 3
    for block in range(0, n, size):
        for p in range(gap):
            j = block + p
            a, b, c = x[j], x[j + gap], x[j + 2 * gap]
            even = a - (b + c) * 0.5
            odd = times_i(b - c) * SIN_60
            x[j] = a + (b + c)
            x[j + gap] = (even - odd) * w[2 * p]
            x[j + 2 * gap] = (even + odd) * w[2 * p + 1]


@part_of_kernel
def radix_4(x: Line, n: int, size: int, w: Twiddles) -> None:
    """Split each Fourier transform of length `size` among the first n entries into four shorter ones, in place."""
    gap = size // 4
    if gap == 1:  # the last pass, whose twiddles are all 1
        for j in range(0, n, 4):
            x[j], x[j + 1], x[j + 2], x[j + 3] = _fourier_4(x[j], x[j + 1], x[j + 2], x[j + 3])
        return
    for block in range(0, n, size):
        for p in range(gap):
            j = block + p
            y_0, y_1, y_2, y_3 = _fourier_4(x[j], x[j + gap], x[j + 2 * gap], x[j + 3 * gap])
            x[j] = y_0
            x[j + gap] = y_1 * w[3 * p]
            x[j + 2 * gap] = y_2 * w[3 * p + 1]
            x[j + 3 * gap] = y_3 * w[3 * p + 2]


@part_of_kernel
def _fourier_4(a: Pack, b: Pack, c: Pack, d: Pack) -> tuple[Pack, Pack, Pack, Pack]:
    odd = times_i(b - d)
    return (a + c) + (b + d), (a - c) - odd, (a + c) - (b + d), (a - c) + odd


@part_of_kernel
def radix_5(x: Line, n: int, size: int, w: Twiddles) -> None:
    """Split each Fourier transform of length `size` among the first n entries into five shorter ones, in place."""
    gap = size // 5
    for block in range(0, n, size):
        for p in range(gap):
            j = block + p
            a, b, c, d, e = x[j], x[j + gap], x[j + 2 * gap], x[j + 3 * gap], x[j + 4 * gap]
            even_1 = a + (b + e) * COS_72 + (c + d) * COS_144
            even_2 = a + (b + e) * COS_144 + (c + d) * COS_72
            odd_1 = times_i((b - e) * SIN_72 + (c - d) * SIN_144)
            odd_2 = times_i((b - e) * SIN_144 - (c - d) * SIN_72)
            x[j] = a + (b + e) + (c + d)
            x[j + gap] = (even_1 - odd_1) * w[4 * p]
            x[j + 2 * gap] = (even_2 - odd_2) * w[4 * p + 1]
            x[j + 3 * gap] = (even_2 + odd_2) * w[4 * p + 2]
            x[j + 4 * gap] = (even_1 + odd_1) * w[4 * p + 3]


# The steps before and after a Fourier transform. w has the powers of exp(−iπ/2m), for quarter-wave sums of length m.


@part_of_kernel
def _twisted(e_p: Pack, e_opposite: Pack, w_p: complex) -> tuple[Pack, Pack]:
    """Return zₚ and zₘ₋ₚ from eₚ and eₘ₋ₚ."""
    turned = times_i(e_opposite)
    return (e_p + turned) * w_p, (e_p - turned) * w_p.conjugate()


@part_of_kernel
def twist(x: Line, m: int, w: Twiddles) -> None:
    """Replace e by z."""
    for p in range(1, m // 2 + 1):
        x[p], x[m - p] = _twisted(x[p], x[m - p], w[p])


@part_of_kernel
def untwist(x: Line, m: int, w: Twiddles, places: Indices) -> None:
    """Take the transposed step of `twist`, after a Fourier transform that has left its result p at `places[p]`."""
    for p in range(1, m // 2 + 1):
        here, opposite = places[p], places[m - p]
        a = x[here] * w[p]
        b = x[opposite] * w[p].conjugate()
        x[here] = a + b
        x[opposite] = times_i(a - b)


@part_of_kernel
def halve_sine(x: Line, n: int, w: Twiddles) -> None:
    """Split the sums Sₖ = 2 Σ xⱼ sin(πjk/n) into two problems of length m = n/2.

    For odd k they are ±Cₖ of eₚ = xₘ₋ₚ + xₘ₊ₚ, whose z goes to the first half of the line. For even k they are the
    sine sums of yₚ = xₚ − xₙ₋ₚ, which goes to the second half.
    """
    m = n // 2
    x[0] = x[m] * 2.0
    for p in range(1, m // 2 + 1):
        first, before_middle, after_middle, last = x[p], x[m - p], x[m + p], x[n - p]
        x[p], x[m - p] = _twisted(before_middle + after_middle, first + last, w[p])
        x[m + p] = first - last
        x[n - p] = before_middle - after_middle


@part_of_kernel
def halve_cosine(x: Line, n: int, w: Twiddles) -> None:
    """Split the sums x₀ + (−1)ᵏxₙ + 2 Σ xⱼ cos(πjk/n), as `halve_sine` does, by eₚ = xₚ − xₙ₋ₚ and yₚ = xₚ + xₙ₋ₚ."""
    m = n // 2
    first, middle, last = x[0], x[m], x[n]
    x[0] = first - last
    x[m] = first + last
    x[n] = middle * 2.0
    for p in range(1, m // 2 + 1):
        first, before_middle, after_middle, last = x[p], x[m - p], x[m + p], x[n - p]
        x[p], x[m - p] = _twisted(first - last, before_middle - after_middle, w[p])
        x[m + p] = first + last
        x[n - p] = before_middle + after_middle


@part_of_kernel
def extend_odd(x: Line, n: int) -> None:
    """Make the odd sequence of length 2n whose Fourier transform has the sine sums."""
    x[0] = x[n] = x[1] * 0.0
    for j in range(1, n):
        turned = times_i(x[j])
        x[j] = turned
        x[2 * n - j] = turned * -1.0


@part_of_kernel
def extend_even(x: Line, n: int) -> None:
    """Make the even sequence of length 2n whose Fourier transform has the cosine sums."""
    for j in range(1, n):
        x[2 * n - j] = x[j]
