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
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...data.grid import Array, spread
from . import kernel
from .fourier import FaceTerms, Modes
from .interpolation import Interpolation, interpolation
from .response import Coefficients, Response

EXACT_MODES = 8  # of each axis: these lie too far apart in log(−a) for interpolation to save anything
FEWEST_NODES = 20  # no fit has been seen to need fewer, so this tells early that interpolation will not pay
PROBES = 9  # eigenvalues of each other axis at which a fit is tried
WORTHWHILE = 0.3  # the share of the modes at which G is still evaluated; above it a sweep is as fast


class _ParityClass(NamedTuple):
    """The modes of one parity along one axis."""

    parity: int
    modes: slice
    """Their places among all modes."""
    sorted: slice
    """Their places once the modes are sorted by parity."""
    closure: Array
    """The matrix [mode, node] of w times the interpolation weights."""
    entry: Array
    """The same with s in the place of w."""


def coupling_of(modes: Modes, coefficients: Coefficients, response: Response, axes: Sequence[int]) -> Coupling | None:
    """Return the coupling of Q on the faces of `axes` through the response of u, or None where a sweep is cheaper."""
    if modes.ndim == 1 or not axes or math.prod(modes.shape) == 0:
        return None
    fitted = list(axes)
    if len(axes) == 1:
        # An axis's coupling to itself is found at the nodes of a second axis, which need not be clamped.
        fitted.append(modes.tangential(axes[0])[0])
    if not _is_worthwhile(min(1, FEWEST_NODES / modes.shape[axis]) for axis in fitted):
        return None
    fits = {}
    for axis in fitted:
        fit = fit_along(modes, coefficients, response, axis)
        if fit is None:
            return None
        fits[axis] = fit
    if not _is_worthwhile(len(fit.nodes) / modes.shape[axis] for axis, fit in fits.items()):
        return None
    numerators = {axis: np.divide(modes.numerator(axis), coefficients.alpha) for axis in axes}
    return Coupling(modes, response, numerators, fits)


def _is_worthwhile(nodes_per_mode: Iterable[float]) -> bool:
    """G is evaluated once for each pair of axes, at the nodes of both."""
    return sum(first * second for first, second in itertools.combinations(nodes_per_mode, 2)) <= WORTHWHILE


class Coupling:
    """This block's part of closure(U(Q)), as `Modes.sweep` would gather it. Nothing here communicates."""

    def __init__(
        self, modes: Modes, response: Response, numerators: dict[int, Array], fits: dict[int, Interpolation]
    ) -> None:
        self._modes = modes
        self._response = response.for_kernel()
        self._fits = fits
        self._classes = [_parity_classes(modes, axis, fits.get(axis)) for axis in range(modes.ndim)]
        self._sorted_a = [
            np.concatenate([a[item.modes] for item in classes])
            for a, classes in zip(modes.a, self._classes, strict=True)
        ]
        self._numerators = {n: self._sort(n, numerator) for n, numerator in numerators.items()}
        self._self_coupling = {n: self._coupling_to_itself(n) for n in numerators}

    def __call__(self, on_faces: FaceTerms) -> FaceTerms:
        """Return the closure's sums on those axes that have terms."""
        drive = {n: self._sort(n, terms) for n, terms in on_faces.items()}
        for n, terms in drive.items():
            terms *= self._numerators[n]
        crossed = {}
        for n, m in itertools.combinations(drive, 2):
            crossed[n, m] = self._cross(n, m, self._condense(drive[m], m, n), self._condense(drive[n], n, m))
        sums = {n: np.multiply(terms, self._self_coupling[n], out=terms) for n, terms in drive.items()}
        for (n, m), (along_n, along_m) in crossed.items():
            sums[m] += self._spread(along_n, m, n)
            sums[n] += self._spread(along_m, n, m)
        return {n: self._sort(n, terms, back=True) for n, terms in sums.items()}

    def _sort(self, normal: int, terms: Array, back: bool = False) -> Array:
        """Return a copy of a face with its modes sorted by parity, or put `back` in their natural order."""
        result = np.empty(terms.shape)
        for classes in itertools.product(*(self._classes[axis] for axis in self._modes.tangential(normal))):
            natural = (..., *(item.modes for item in classes))
            by_parity = (..., *(item.sorted for item in classes))
            if back:
                result[natural] = terms[by_parity]
            else:
                result[by_parity] = terms[natural]
        return result

    def _along(self, terms: Array, normal: int, axis: int) -> Array:
        """Return a view of a face's terms as (parity, the third axis, `axis`). In 2D the third axis has one entry."""
        if self._modes.ndim == 2:
            return terms[:, None]
        return terms if self._modes.tangential(normal)[1] == axis else terms.swapaxes(1, 2)

    def _zeros_at_nodes(self, normal: int, axis: int) -> Array:
        """Return zeros for a face at the nodes of `axis`: (third axis, the four pairs of parities, node)."""
        lines = math.prod(self._modes.face_shape(normal)) // self._modes.shape[axis]
        return np.zeros((lines, 4, len(self._fits[axis].nodes)))

    def _condense(self, terms: Array, normal: int, axis: int) -> Array:
        """Return Σ w·terms at the nodes of `axis`."""
        lines = self._along(terms, normal, axis)
        result = self._zeros_at_nodes(normal, axis)
        for item in self._classes[axis]:
            np.matmul(lines[..., item.sorted], item.closure, out=_of_parity(result, normal, axis, item.parity))
        return result

    def _spread(self, at_nodes: Array, normal: int, axis: int, weighted: bool = True) -> Array:
        """Interpolate from the nodes of `axis` to its modes, and multiply by s if `weighted`."""
        terms = np.empty((2, *self._modes.face_shape(normal)))
        for item in self._classes[axis]:
            matrix = item.entry if weighted else self._fits[axis].matrix[item.modes]
            out = self._along(terms, normal, axis)[..., item.sorted]
            np.matmul(_of_parity(at_nodes, normal, axis, item.parity), matrix.T, out=out)
        return terms

    def _cross(self, n: int, m: int, along_n: Array, along_m: Array) -> tuple[Array, Array]:
        """Multiply each of two condensed faces by G, which takes it to the nodes of the other axis."""
        modes = self._modes
        if modes.ndim == 3:
            third = 3 - n - m
            third_a = self._sorted_a[third]
            third_square = modes.squares[third]
        else:
            third_a = np.zeros(1)
            third_square = 0.0
        a = third_a, self._fits[n].nodes, self._fits[m].nodes
        squares = np.array([third_square, modes.squares[n], modes.squares[m]])
        sums = np.zeros_like(along_n), np.zeros_like(along_m)
        kernel.cross(a, squares, self._response, (along_n, along_m), sums, np.empty_like(a[2]))
        return sums

    def _coupling_to_itself(self, n: int) -> Array:
        """Return Σ s·w·G along the normal: the faces of one axis couple to each other mode by mode."""
        m = next(axis for axis in self._fits if axis != n)
        weights = self._zeros_at_nodes(m, n)
        for item in self._classes[n]:
            _of_parity(weights, m, n, item.parity)[...] = self._modes.entry[n][item.modes] @ item.closure
        _, along_m = self._cross(n, m, weights, self._zeros_at_nodes(n, m))
        return self._spread(along_m, n, m, weighted=False)


def _of_parity(at_nodes: Array, normal: int, axis: int, parity: int) -> Array:
    """Return the part with this parity along `axis`, as (parity along the normal, third axis, node).

    A pair of parities is that of the lower axis and then that of the higher, whichever of them is the normal.
    """
    pairs = at_nodes.reshape(len(at_nodes), 2, 2, -1)
    part = pairs[:, parity] if axis < normal else pairs[:, :, parity]
    return part.swapaxes(0, 1)


def response_at(modes: Modes, response: Response, eigenvalues: Sequence[Array]) -> Array:
    """Return G on the tensor product of some eigenvalues of δ² along each axis."""
    lam, mu = modes.symbols([spread(line, axis, modes.ndim) for axis, line in enumerate(eigenvalues)])
    numerator = mu / lam if response.third_equation else 1
    return numerator / response.denominator(lam, mu)


def fit_along(modes: Modes, coefficients: Coefficients, response: Response, axis: int) -> Interpolation | None:
    """Return an interpolation along `axis` that holds on lines of G across the whole range of the other axes."""
    probes = [_probes(a) for a in modes.a]

    def lines(a: Array) -> Array:
        g = response_at(modes, response, [*probes[:axis], a, *probes[axis + 1 :]])
        return np.moveaxis(g, axis, 0).reshape(len(a), PROBES ** (modes.ndim - 1))

    basis = modes.bases[axis]
    of_exact_modes = (EXACT_MODES * np.pi / (basis.intervals * basis.spacing)) ** 2
    clear_of_poles = 4 * coefficients.softening
    power = 1.5 if response.third_equation else 1.0
    return interpolation(modes.a[axis], max(of_exact_modes, clear_of_poles), lines, power)


def _probes(a: Array) -> Array:
    """Return some of the eigenvalues, spread evenly over the logarithm of their rank."""
    by_size = -np.sort(-a)
    ranks = np.geomspace(1, len(a), PROBES).round().astype(int)
    return by_size[ranks - 1]


def _parity_classes(modes: Modes, axis: int, fit: Interpolation | None) -> list[_ParityClass]:
    parity = modes.parity[axis]
    matrix = np.empty((len(parity), 0)) if fit is None else fit.matrix
    count = len(set(parity))
    classes = []
    start = 0
    for first in range(count):
        members = slice(first, None, count)
        stop = start + len(parity[members])
        closure = modes.closure[axis][members, None] * matrix[members]
        entry = modes.entry[axis][members, None] * matrix[members]
        classes.append(_ParityClass(int(parity[first]), members, slice(start, stop), closure, entry))
        start = stop
    return classes
