"""How clamped faces act on one another, at a cost that grows with their area and not with the volume.

Q on the faces of axis n drives U = s(i)·numerator·Q(j, k)·G(aᵢ, aⱼ, aₖ), where G is 1/determinant, and the closure
on the faces of axis m sums w(j)·U over j. Beyond the first few modes G is a smooth function of log(−a), so along each
axis it is interpolated from some fifty values of a. The sum over j then has three short steps: w·Q is condensed onto
the nodes in aⱼ, multiplied by G at the nodes, and spread from the nodes in aᵢ to all i.

Each parity along each axis is coupled only to itself. So faces are handled with their modes sorted by parity.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...data.grid import Array, spread
from . import kernel
from .fourier import FaceTerms, Modes
from .interpolation import Interpolation, interpolation
from .response import Coefficients, Response

EXACT_MODES = 8  # of each axis: these lie too far apart in log(−a) for interpolation to save anything
FEWEST_NODES = 20  # that a fit is worth trying for
PROBES = 9
WORTHWHILE = 0.3  # the share of the modes at which G is still evaluated; above it a sweep is as fast


class _Half(NamedTuple):
    """The modes of one parity along one axis: where they are, where they are once sorted, and w and s on the nodes."""

    parity: int
    modes: slice
    sorted: slice
    closure: Array
    entry: Array


def coupling_of(modes: Modes, coefficients: Coefficients, response: Response, axes: Sequence[int]) -> Coupling | None:
    """For Q on the faces of `axes`, and the response of u. None where a sweep is the cheaper way."""
    if modes.ndim == 1 or not axes or not math.prod(modes.shape):
        return None
    # An axis's coupling to itself is also found at the nodes of a second axis, which need not be clamped.
    fitted = list(axes) if len(axes) > 1 else [axes[0], modes.tangential(axes[0])[0]]
    fewest = [min(1, FEWEST_NODES / modes.shape[axis]) for axis in fitted]
    if sum(map(math.prod, itertools.combinations(fewest, 2))) > WORTHWHILE:
        return None
    fits = {axis: fit for axis in fitted if (fit := _fit(modes, coefficients, response, axis)) is not None}
    shares = [len(fit.nodes) / modes.shape[axis] for axis, fit in fits.items()]
    if len(fits) < len(fitted) or sum(map(math.prod, itertools.combinations(shares, 2))) > WORTHWHILE:
        return None
    numerators = {axis: np.divide(modes.numerator(axis), coefficients.alpha) for axis in axes}
    return Coupling(modes, response, numerators, fits)


class Coupling:
    """This block's part of closure(U(Q)), as `Modes.sweep` would gather it. Nothing here communicates."""

    def __init__(
        self, modes: Modes, response: Response, numerators: dict[int, Array], fits: dict[int, Interpolation]
    ) -> None:
        self._modes, self._response, self._fits = modes, response, fits
        self._halves = [_halves(modes, axis, fits.get(axis)) for axis in range(modes.ndim)]
        self._a = [
            np.concatenate([a[h.modes] for h in halves]) for a, halves in zip(modes.a, self._halves, strict=True)
        ]
        self._numerators = {n: self._sort(n, numerator) for n, numerator in numerators.items()}
        self._own = {n: self._own_coupling(n) for n in numerators}

    def __call__(self, on_faces: FaceTerms) -> FaceTerms:
        """The sums on those axes that have terms."""
        drive = {n: self._sort(n, terms) for n, terms in on_faces.items()}
        for n, terms in drive.items():
            terms *= self._numerators[n]
        crossed = {
            (n, m): self._cross(n, m, self._condense(drive[m], m, n), self._condense(drive[n], n, m))
            for n, m in itertools.combinations(drive, 2)
        }
        sums = {n: np.multiply(terms, self._own[n], out=terms) for n, terms in drive.items()}
        for (n, m), (along_n, along_m) in crossed.items():
            sums[m] += self._spread(along_n, m, n)
            sums[n] += self._spread(along_m, n, m)
        return {n: self._sort(n, terms, back=True) for n, terms in sums.items()}

    def _sort(self, normal: int, terms: Array, back: bool = False) -> Array:
        result = np.empty(terms.shape)
        for halves in itertools.product(*(self._halves[axis] for axis in self._modes.tangential(normal))):
            stack = (slice(None),) * (terms.ndim - len(halves))
            places = [stack + tuple(half.modes for half in halves), stack + tuple(half.sorted for half in halves)]
            result[places[not back]] = terms[places[back]]
        return result

    def _along(self, terms: Array, normal: int, axis: int) -> Array:
        """A view of a face's terms as (parity, the third axis, `axis`); in 2D the third axis has one entry."""
        if self._modes.ndim == 2:
            return terms[:, None]
        return terms if self._modes.tangential(normal)[1] == axis else terms.swapaxes(1, 2)

    def _at_nodes(self, normal: int, axis: int) -> Array:
        """Zeros for a face at the nodes of `axis`: (third axis, the four pairs of parities, node)."""
        lines = math.prod(self._modes.face_shape(normal)) // self._modes.shape[axis]
        return np.zeros((lines, 4, len(self._fits[axis].nodes)))

    def _condense(self, terms: Array, normal: int, axis: int) -> Array:
        """Σ w·terms, onto the nodes of `axis`."""
        lines, result = self._along(terms, normal, axis), self._at_nodes(normal, axis)
        for half in self._halves[axis]:
            np.matmul(lines[..., half.sorted], half.closure, out=_of_parity(result, normal, axis, half.parity))
        return result

    def _spread(self, at_nodes: Array, normal: int, axis: int, weighted: bool = True) -> Array:
        """From the nodes of `axis` to its modes, times s if `weighted`."""
        terms = np.empty((2, *self._modes.face_shape(normal)))
        for half in self._halves[axis]:
            matrix = half.entry if weighted else self._fits[axis].matrix[half.modes]
            out = self._along(terms, normal, axis)[..., half.sorted]
            np.matmul(_of_parity(at_nodes, normal, axis, half.parity), matrix.T, out=out)
        return terms

    def _cross(self, n: int, m: int, along_n: Array, along_m: Array) -> tuple[Array, Array]:
        """G times each of two condensed faces, which takes it to the nodes of the other axis."""
        sums = np.zeros_like(along_n), np.zeros_like(along_m)
        third = [axis for axis in range(self._modes.ndim) if axis not in (n, m)]
        a = self._a[third[0]] if third else np.zeros(1), self._fits[n].nodes, self._fits[m].nodes
        squares = np.array([0.0, *(self._modes.squares[axis] for axis in (*third, n, m))][-3:])
        kernel.cross(a, squares, self._response.flat(), (along_n, along_m), sums)
        return sums

    def _own_coupling(self, n: int) -> Array:
        """Σ s·w·G along the normal: the faces of one axis couple to each other mode by mode."""
        m = next(axis for axis in self._fits if axis != n)
        weights = self._at_nodes(m, n)
        for half in self._halves[n]:
            _of_parity(weights, m, n, half.parity)[...] = self._modes.entry[n][half.modes] @ half.closure
        return self._spread(self._cross(n, m, weights, self._at_nodes(n, m))[1], n, m, weighted=False)


def _of_parity(at_nodes: Array, normal: int, axis: int, parity: int) -> Array:
    """The part with this parity along `axis`, as (parity along the normal, third axis, node).

    A pair of parities is that of the lower axis and then that of the higher, whichever of them is the normal.
    """
    pairs = at_nodes.reshape(len(at_nodes), 2, 2, -1)
    return (pairs[:, parity] if axis < normal else pairs[:, :, parity]).swapaxes(0, 1)


def _fit(modes: Modes, coefficients: Coefficients, response: Response, axis: int) -> Interpolation | None:
    """Tried on lines of G across the whole range of the other axes. G has no pole beyond the softening."""
    probes = [-np.sort(-a)[np.geomspace(1, len(a), PROBES).round().astype(int) - 1] for a in modes.a]

    def lines(a: Array) -> Array:
        lam, mu = modes.symbols([spread(a if t == axis else probes[t], t, modes.ndim) for t in range(modes.ndim)])
        values = (mu / lam if response.deeper else 1) / response.denominator(lam, mu)
        return np.moveaxis(values, axis, 0).reshape(len(a), PROBES ** (modes.ndim - 1))

    basis = modes.bases[axis]
    lowest = (EXACT_MODES * np.pi / (basis.intervals * basis.spacing)) ** 2
    return interpolation(modes.a[axis], max(lowest, 4 * coefficients.softening), lines, 1 + response.deeper / 2)


def _halves(modes: Modes, axis: int, fit: Interpolation | None) -> list[_Half]:
    parity, halves = modes.parity[axis], []
    matrix = np.empty((len(parity), 0)) if fit is None else fit.matrix
    step, end = len(set(parity)), 0
    for first in range(step):
        part = slice(first, None, step)
        start, end = end, end + len(parity[part])
        closure, entry = (weights[axis][part, None] * matrix[part] for weights in (modes.closure, modes.entry))
        halves.append(_Half(int(parity[first]), part, slice(start, end), closure, entry))
    return halves
