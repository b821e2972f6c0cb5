"""A block of modes, and what the scheme does with it.

Values on a face enter the equation of the nodes next to it. In the transformed volume that is an outer product:
the face's own transform G, times s(k), the normal axis's basis function at that layer of nodes. `FaceTerms` holds
such a G for each axis, with shape (2, *tangential modes). Its first index is the parity of the modes that it drives:
the sum of the two faces drives the even ones and their difference the odd ones.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from ...data.grid import Array, Block, Face, overlap, shape_of, spread, within
from . import kernel
from .basis import Basis
from .closure import Closure
from .response import Response

FaceTerms = dict[int, Array]


def add_terms(first: FaceTerms, second: FaceTerms) -> FaceTerms:
    return first | second | {axis: first[axis] + second[axis] for axis in first.keys() & second.keys()}


class Modes:
    """The modes among the entries `block` of a transformed volume. Nothing here communicates."""

    def __init__(self, bases: Sequence[Basis], block: Block, closure: Closure) -> None:
        self.bases, self.block, self.ndim = bases, block, len(bases)
        self.range = overlap(block, tuple(basis.modes for basis in bases))
        self.shape = shape_of(self.range)
        self.index = within(self.range, block)
        self.squares = [basis.spacing**2 / 12 for basis in bases]
        self.a = self._local([basis.second_difference for basis in bases])
        self.parity = [basis.parity[part] for basis, part in zip(bases, self.range, strict=True)]
        self.entry = self._local([basis.inward(1) for basis in bases])
        self.closure = self._local(
            [
                np.dot(closure.nodes, [b.inward(k) for k in range(len(closure.nodes))]) / b.spacing**closure.order
                for b in bases
            ]
        )

        self._padding = 3 - self.ndim
        tables = [
            np.array([a, s * (1 - p), s * p, w * (1 - p), w * p, p])
            for a, s, w, p in zip(self.a, self.entry, self.closure, self.parity, strict=True)
        ]
        self._tables = (np.zeros((6, 1)),) * self._padding + tuple(tables)
        self._no_terms = np.zeros((2, 1, self.shape[-1] + 1))
        self._squares = np.array([0.0] * self._padding + self.squares)
        self._start = (0,) * self._padding + tuple(part.start for part in self.index)
        self._faces = [(2, *(1,) * self._padding, *self.face_shape(axis)) for axis in range(self.ndim)]
        self._coupling: dict[int, Array] = {}

    def _local(self, lines: Sequence[Array]) -> list[Array]:
        return [line[part] for line, part in zip(lines, self.range, strict=True)]

    def tangential(self, axis: int) -> list[int]:
        return [other for other in range(self.ndim) if other != axis]

    def face_shape(self, axis: int) -> tuple[int, ...]:
        return tuple(self.shape[other] for other in self.tangential(axis))

    def symbols(self, a: Sequence[Array]) -> tuple[Array, Array]:
        """λ and μ from the eigenvalues of δ² along each axis, which must broadcast."""
        mu: Array = reduce(np.add, [np.ones(1), *(square * a_i for square, a_i in zip(self.squares, a, strict=True))])
        return reduce(np.add, [a_i * (mu - square * a_i) for square, a_i in zip(self.squares, a, strict=True)]), mu

    def coupling(self, axis: int) -> Array:
        """ℓ/h²: what L takes from a face normal to `axis`, with ℓ = 1 + Σ (hₙ² + hⱼ²)/12 aⱼ over its own axes."""
        if axis not in self._coupling:
            ell = np.ones(self.face_shape(axis))
            for place, other in enumerate(self.tangential(axis)):
                ell += (self.squares[axis] + self.squares[other]) * spread(self.a[other], place, self.ndim - 1)
            self._coupling[axis] = np.divide(ell, self.bases[axis].spacing ** 2)
        return self._coupling[axis]

    def numerator(self, axis: int) -> Array:
        """λ/12 − μℓ/h², by which Q on a face drives U. The parts that depend on the normal mode cancel."""
        a: list[Array] = [np.zeros(1)] * self.ndim
        for place, other in enumerate(self.tangential(axis)):
            a[other] = spread(self.a[other], place, self.ndim - 1)
        lam, mu = self.symbols(a)
        return (lam / 12 - mu * self.coupling(axis)).reshape(self.face_shape(axis))

    def from_face(self, face: Face, values: Array) -> FaceTerms:
        """The terms of one face's transform."""
        return {face.axis: np.multiply.outer(self.bases[face.axis].signs[face.side], values)}

    def from_edge(self, face: Face, other: Face, values: Array) -> Array:
        """What L takes from the edge between two faces through its mixed term, as values on the first of them."""
        n, j = face.axis, other.axis
        entry = self.entry[j] * self.bases[j].signs[other.side, self.parity[j]]
        weight = (self.squares[n] + self.squares[j]) / (self.bases[n].spacing * self.bases[j].spacing) ** 2
        place = self.tangential(n).index(j)
        return weight * spread(entry, place, self.ndim - 1) * np.expand_dims(values, place)

    def right_hand_side(self, terms: FaceTerms, source: Array | None = None, weight: float = 1.0) -> Array:
        """weight·μ·source + terms in every mode, as `sweep` forms it."""
        total = np.zeros(self.shape)
        if source is not None:
            total += (
                weight * self.symbols([spread(a, i, self.ndim) for i, a in enumerate(self.a)])[1] * source[self.index]
            )
        for axis, term in terms.items():
            total += np.moveaxis(term[self.parity[axis]], 0, axis) * spread(self.entry[axis], axis, self.ndim)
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
        sums = {axis: np.zeros((2, *self._faces[axis][1 + self._padding :])) for axis in gather}
        if math.prod(self.shape) == 0:
            return sums
        target = add if store is None else store
        kernel.sweep(
            self._tables,
            self._squares,
            response.flat(),
            self._no_terms if source is None else self._padded(source),
            float(weight),
            tuple(self._by_axis(level) for level in (*terms, {}, {}, {})[:3]),
            self._no_terms if target is None else self._padded(target),
            kernel.KEEP if target is None else kernel.ADD if store is None else kernel.STORE,
            self._start,
            # The kernel writes to these, and an overlap of two stand-ins would stop it from vectorising.
            tuple(array.copy() if array is self._no_terms else array for array in self._by_axis(sums)),
            bool(gather),
        )
        return sums

    def _padded(self, volume: Array) -> Array:
        # The kernel does not check its indices.
        if volume.shape != shape_of(self.block) or not volume.flags.c_contiguous:
            raise ValueError(f"expected a contiguous volume of shape {shape_of(self.block)}; got {volume.shape}")
        return volume.reshape((1,) * self._padding + volume.shape)

    def _by_axis(self, terms: FaceTerms) -> tuple[Array, ...]:
        if not terms:
            return (self._no_terms,) * 3
        return tuple(
            np.ascontiguousarray(terms[axis]).reshape(self._faces[axis]) if axis in terms else self._no_terms
            for axis in range(-self._padding, self.ndim)
        )
