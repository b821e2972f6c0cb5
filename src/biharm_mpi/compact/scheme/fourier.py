"""A block of Fourier modes, and what the scheme does with it.

Values on a face enter the equation of the nodes next to it. In the transformed volume that is an outer product:
the face's own transform G, times s(k), the normal axis's basis function at that layer of nodes. `FaceTerms` holds
such a G for each axis, with shape (2, *tangential modes). Its first index is the parity of the modes that it drives:
the sum of the two faces drives the even ones and their difference the odd ones.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...data.grid import Array, Block, Face, overlap, shape_of, spread, within
from . import kernel
from .basis import Basis
from .closure import Closure
from .response import Response

FaceTerms = dict[int, Array]


def add_terms(first: FaceTerms, second: FaceTerms) -> FaceTerms:
    total = first | second
    for axis in first.keys() & second.keys():
        total[axis] = first[axis] + second[axis]
    return total


class Sweep(NamedTuple):
    """A pass over the modes. `sums` is complete once `visit` has had each plane of the block."""

    visit: Callable[[slice], None]
    sums: FaceTerms


class Modes:
    """The modes among the entries `block` of a transformed volume. Nothing here communicates.

    For each axis, `a` has the eigenvalues of δ², `entry` the weights s with which a face enters the modes, and
    `closure` the weights w of the modes in the closure. `index` picks the modes out of the block.
    """

    def __init__(self, bases: Sequence[Basis], block: Block, closure: Closure) -> None:
        self.bases = bases
        self.block = block
        self.ndim = len(bases)
        self.range = overlap(block, tuple(basis.modes for basis in bases))
        self.shape = shape_of(self.range)
        self.index = within(self.range, block)
        self.squares = [basis.spacing**2 / 12 for basis in bases]
        self.a = self._local([basis.second_difference for basis in bases])
        self.parity = [basis.parity[part] for basis, part in zip(bases, self.range, strict=True)]
        self.entry = self._local([basis.inward(1) for basis in bases])
        self.closure = self._local([_closure_weights(basis, closure) for basis in bases])
        self._coupling: dict[int, Array] = {}

        # The kernel has three axes, so the axes that this problem lacks are put in front.
        self._lacking = 3 - self.ndim
        self._tables = (kernel.SINGLE_MODE,) * self._lacking + tuple(map(self._table, range(self.ndim)))
        self._squares = np.array([0.0] * self._lacking + self.squares)
        self._start = (0,) * self._lacking + tuple(part.start for part in self.index)
        self._no_terms = np.zeros((2, 1, self.shape[-1] + 1))

    def _local(self, lines: Sequence[Array]) -> list[Array]:
        return [line[part] for line, part in zip(lines, self.range, strict=True)]

    def _table(self, axis: int) -> kernel.AxisTable:
        parity = self.parity[axis]
        has_parity = np.array([parity == 0, parity == 1])
        entry = np.where(has_parity, self.entry[axis], 0.0)
        closure = np.where(has_parity, self.closure[axis], 0.0)
        return kernel.AxisTable(self.a[axis], parity, entry, closure)

    def tangential(self, axis: int) -> list[int]:
        return [other for other in range(self.ndim) if other != axis]

    def face_shape(self, axis: int) -> tuple[int, ...]:
        return self.shape[:axis] + self.shape[axis + 1 :]

    def symbols(self, a: Sequence[Array]) -> tuple[Array, Array]:
        """Return λ and μ from the eigenvalues of δ² along each axis, which must broadcast."""
        mu = np.ones(1)
        for square, a_i in zip(self.squares, a, strict=True):
            mu = mu + square * a_i
        lam = np.zeros_like(mu)
        for square, a_i in zip(self.squares, a, strict=True):
            lam += a_i * (mu - square * a_i)
        return lam, mu

    def coupling(self, axis: int) -> Array:
        """Return ℓ/h², which L takes from a face normal to `axis`, with ℓ = 1 + Σ (hₙ² + hⱼ²)/12 aⱼ over its axes."""
        if axis not in self._coupling:
            ell = np.ones(self.face_shape(axis))
            for place, other in enumerate(self.tangential(axis)):
                ell += (self.squares[axis] + self.squares[other]) * spread(self.a[other], place, self.ndim - 1)
            self._coupling[axis] = np.divide(ell, self.bases[axis].spacing ** 2)
        return self._coupling[axis]

    def numerator(self, axis: int, tangential_a: Sequence[Array] | None = None) -> Array:
        """Return λ/12 − μℓ/h², by which Q on a face drives U. The parts that depend on the normal mode cancel.

        It is given in this block's modes of the face, or else at the eigenvalues `tangential_a` of the other axes.
        """
        others = self.tangential(axis)
        if tangential_a is None:
            tangential_a = [self.a[other] for other in others]
        a: list[Array] = [np.zeros(1)] * self.ndim
        ell = np.ones(1)
        for place, other in enumerate(others):
            a[other] = spread(tangential_a[place], place, self.ndim - 1)
            ell = ell + (self.squares[axis] + self.squares[other]) * a[other]
        lam, mu = self.symbols(a)
        return (lam / 12 - mu * ell / self.bases[axis].spacing ** 2).reshape([len(line) for line in tangential_a])

    def from_face(self, face: Face, values: Array) -> FaceTerms:
        """Return the terms of one face's transform."""
        return {face.axis: np.multiply.outer(self.bases[face.axis].signs[face.side], values)}

    def from_edge(self, face: Face, other: Face, values: Array) -> Array:
        """Return what the mixed term of L takes from the edge between two faces, as values on the first of them."""
        n, j = face.axis, other.axis
        entry = self.entry[j] * self.bases[j].signs[other.side, self.parity[j]]
        weight = (self.squares[n] + self.squares[j]) / (self.bases[n].spacing * self.bases[j].spacing) ** 2
        place = self.tangential(n).index(j)
        return weight * spread(entry, place, self.ndim - 1) * np.expand_dims(values, place)

    def right_hand_side(self, terms: FaceTerms, source: Array | None = None, weight: float = 1.0) -> Array:
        """Return weight·μ·source + terms in every mode, as `sweep` forms it."""
        total = np.zeros(self.shape)
        if source is not None:
            _, mu = self.symbols([spread(a, axis, self.ndim) for axis, a in enumerate(self.a)])
            total += weight * mu * source[self.index]
        for axis, term in terms.items():
            in_each_mode = np.moveaxis(term[self.parity[axis]], 0, axis)
            total += in_each_mode * spread(self.entry[axis], axis, self.ndim)
        return total

    def sweep(
        self,
        response: Response,
        terms: Sequence[FaceTerms] = (),
        *,
        source: Array | None = None,
        weight: float = 1.0,
        store: Array | None = None,
        add: Array | None = None,
        gather: Sequence[int] = (),
    ) -> FaceTerms:
        """Find X of `response` in every mode, from the right-hand sides weight·μ·source + terms[0], terms[1], ….

        X is put in the volume `store`, or added to the volume `add`; either may be `source`. The result is this
        block's part of the closure's weighted sum of X, for each axis in `gather`.
        """
        sweep = self.prepare_sweep(response, terms, source=source, weight=weight, store=store, add=add, gather=gather)
        sweep.visit(slice(0, shape_of(self.block)[0]))
        return sweep.sums

    def prepare_sweep(
        self,
        response: Response,
        terms: Sequence[FaceTerms] = (),
        *,
        source: Array | None = None,
        weight: float = 1.0,
        store: Array | None = None,
        add: Array | None = None,
        gather: Sequence[int] = (),
    ) -> Sweep:
        """Return the work of `sweep`, to be done on a few planes at a time."""
        sums = {axis: np.zeros((2, *self.face_shape(axis))) for axis in gather}
        if math.prod(self.shape) == 0:
            return Sweep(lambda planes: None, sums)
        action = kernel.KEEP
        target = None
        if store is not None:
            action = kernel.STORE
            target = store
        elif add is not None:
            action = kernel.ADD
            target = add
        upper, lower, last = (*terms, {}, {}, {})[:3]
        # The kernel writes to the sums, and an overlap of two stand-ins would stop it from vectorising.
        separate_sums = tuple(array.copy() if array is self._no_terms else array for array in self._by_axis(sums))
        arguments = (
            self._tables,
            self._squares,
            response.for_kernel(),
            self._as_3d(source),
            float(weight),
            (self._by_axis(upper), self._by_axis(lower), self._by_axis(last)),
            self._as_3d(target),
            action,
            self._start,
            separate_sums,
            bool(gather),
            np.empty(self.shape[-1]),
        )
        return Sweep(lambda planes: kernel.sweep(*arguments, *self._rows_in(planes)), sums)

    def _rows_in(self, planes: slice) -> tuple[tuple[int, int], tuple[int, int]]:
        """Return the kernel's ranges of i and of j for some planes of the block. A line in 1D is taken whole."""
        first = max(planes.start - self.index[0].start, 0)
        stop = min(planes.stop - self.index[0].start, self.shape[0])
        if self.ndim == 3:
            return (first, stop), (0, self.shape[1])
        if self.ndim == 2:
            return (0, 1), (first, stop)
        return (0, 1), (0, 1)

    def _as_3d(self, volume: Array | None) -> Array:
        """Return a volume as the kernel takes it. The kernel does not check its indices, so the shape is checked."""
        if volume is None:
            return self._no_terms
        if volume.shape != shape_of(self.block) or not volume.flags.c_contiguous:
            raise ValueError(f"expected a contiguous volume of shape {shape_of(self.block)}; got {volume.shape}")
        return volume.reshape((1,) * self._lacking + volume.shape)

    def _by_axis(self, terms: FaceTerms) -> tuple[Array, ...]:
        """Return face terms as the kernel takes them: an array for each of its three axes."""
        arrays = [self._no_terms] * 3
        for axis, term in terms.items():
            shape = (2, *(1,) * self._lacking, *self.face_shape(axis))
            arrays[self._lacking + axis] = np.ascontiguousarray(term).reshape(shape)
        return tuple(arrays)


def _closure_weights(basis: Basis, closure: Closure) -> Array:
    """Return the closure's one-sided difference of each basis function."""
    behind_the_face = [basis.inward(depth) for depth in range(len(closure.nodes))]
    return np.dot(closure.nodes, behind_the_face) / basis.spacing**closure.order
