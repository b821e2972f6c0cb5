"""The transform of each basis, as a list of the steps in steps.py with their tables.

A plan reads the entries of a line into slots, each times a weight. It then takes its steps in place, and writes each
result from the slot in which the steps have left it, again times a weight. So no step has to sort or to scale.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...data.grid import Array, Indices
from ..scheme.basis import Basis
from .lengths import radices_of
from .steps import Step, Twiddles

LONGEST_UNHALVED = 8
"""Below this length, a step costs more to start than halving saves."""


class Entries(NamedTuple):
    """The entries of a line from `first` on, with the slot and the weight of each."""

    first: int
    slots: Indices
    weights: Array


class Plan(NamedTuple):
    """What the compiled loops need for one direction of one basis."""

    inputs: Entries
    outputs: Entries
    steps: Indices
    """A row for each step: its `Step`, its first slot, its length, its size of block, and its first twiddle."""
    twiddles: Twiddles
    places: Indices
    """The slots of the results of the last Fourier transform."""
    slot_count: int


def plan_of(basis: Basis, forward: bool) -> Plan:
    """Return the plan that does what `basis.forward` or `basis.backward` does."""
    n = basis.intervals
    if basis.periodic:
        return _hartley(n, forward)
    if all(basis.fixed):
        return _between_fixed_ends(n)
    if any(basis.fixed):
        return _quarter_wave(n, basis.fixed[0], forward)
    return _between_mirrors(n, forward)


class _Steps:
    """Collects the steps of a plan."""

    def __init__(self) -> None:
        self._rows: list[tuple[int, int, int, int, int]] = []
        self._twiddles = np.empty(0, complex)
        self._places = np.zeros(1, np.intp)

    def add(self, step: int, start: int, length: int, twiddles: Twiddles | None = None, size: int = 0) -> None:
        self._rows.append((step, start, length, size, len(self._twiddles)))
        if twiddles is not None:
            self._twiddles = np.append(self._twiddles, twiddles)

    def fourier(self, start: int, length: int) -> Indices:
        """Add the passes of a Fourier transform, and return the slot of each of its results."""
        radices = radices_of(length)
        assert radices is not None
        self._places = np.full(length, start, np.intp)
        higher_digits = np.arange(length)
        size = length
        for radix in radices:
            gap = size // radix
            self.add(Step(radix), start, length, _roots(np.outer(range(gap), range(1, radix)), size), size)
            higher_digits, digit = np.divmod(higher_digits, radix)
            self._places += digit * gap
            size = gap
        return self._places

    def halved(self, n: int, halve: Step, extend: Step) -> tuple[Indices, Array]:
        """Add the steps for sine or cosine sums. Return the slot of each sum k = 0 … n, and sin(πk/2) of its level."""
        slots = np.empty(n + 1, np.intp)
        signs = np.ones(n + 1)
        start = 0
        spacing = 1  # of the k that are still to be found
        while n % 2 == 0 and n > LONGEST_UNHALVED:
            m = n // 2
            self.add(halve, start, n, _quarter_roots(m))
            slots[spacing :: 2 * spacing] = self.fourier(start, m)[_quarter_wave_order(m)]
            signs[spacing :: 2 * spacing] = _alternating(m)
            start += m
            spacing *= 2
            n = m
        self.add(extend, start, n)
        slots[::spacing] = self.fourier(start, 2 * n)[: n + 1]
        return slots, signs

    def plan(self, inputs: Entries, outputs: Entries) -> Plan:
        slot_count = max(start + length for _, start, length, _, _ in self._rows) + 1
        steps = np.array(self._rows, np.intp)
        return Plan(_contiguous(inputs), _contiguous(outputs), steps, self._twiddles, self._places, slot_count)


def _between_fixed_ends(n: int) -> Plan:
    steps = _Steps()
    slots, signs = steps.halved(n, Step.HALVE_SINE, Step.EXTEND_ODD)
    inputs = Entries(1, np.arange(1, n), np.ones(n - 1))
    outputs = Entries(1, slots[1:n], signs[1:n] / np.sqrt(2 * n))
    return steps.plan(inputs, outputs)


def _between_mirrors(n: int, forward: bool) -> Plan:
    """The first and the last cosine have twice the mean square of the others."""
    steps = _Steps()
    slots, _ = steps.halved(n, Step.HALVE_COSINE, Step.EXTEND_EVEN)
    inputs = Entries(0, np.arange(n + 1), np.ones(n + 1))
    outputs = Entries(0, slots, np.ones(n + 1) / np.sqrt(2 * n))
    if forward:
        outputs.weights[[0, n]] /= np.sqrt(2)
    else:
        inputs.weights[[0, n]] *= np.sqrt(2)
    return steps.plan(inputs, outputs)


def _quarter_wave(n: int, starts_fixed: bool, forward: bool) -> Plan:
    """Seen from the mirror, each basis function is a cosine, or minus a cosine."""
    first = 0
    from_mirror = np.arange(n)
    mode_weights = np.ones(n) / np.sqrt(2 * n)
    if starts_fixed:
        first = 1
        from_mirror = from_mirror[::-1]
        mode_weights *= _alternating(n)

    steps = _Steps()
    if forward:
        steps.add(Step.TWIST, 0, n, _quarter_roots(n))
        places = steps.fourier(0, n)
        nodes = Entries(first, from_mirror, np.ones(n))
        return steps.plan(nodes, Entries(first, places[_quarter_wave_order(n)], mode_weights))
    places = steps.fourier(0, n)
    steps.add(Step.UNTWIST, 0, n, _quarter_roots(n))
    nodes = Entries(first, places[from_mirror], np.where(from_mirror == 0, 2.0, 1.0))
    return steps.plan(Entries(first, _quarter_wave_order(n), mode_weights), nodes)


def _hartley(n: int, forward: bool) -> Plan:
    """The sum with cos + sin is ½(1 + i)Xₖ + ½(1 − i)Xₙ₋ₖ. `untwist` finds that, or in the upper half minus that."""
    steps = _Steps()
    places = steps.fourier(0, n)
    steps.add(Step.UNTWIST, 0, n, np.full(n // 2 + 1, (1 + 1j) / 2))
    k = np.arange(n if forward else n + 1) % n  # the last node is a copy of the first
    outputs = Entries(0, places[k], np.where(2 * k < n, 1.0, -1.0) / np.sqrt(n))
    return steps.plan(Entries(0, np.arange(n), np.ones(n)), outputs)


def _roots(powers: Indices, order: int) -> Twiddles:
    """Return exp(−2πi·powers/order). Whole quarter turns are taken out of the angle, where they would cost digits."""
    quarters = np.round(4 * powers / order).astype(int)
    rest = np.pi / 2 * (4 * powers - quarters * order) / order
    return np.exp(-1j * rest) * np.array([1, -1j, -1, 1j])[quarters % 4]


def _quarter_roots(m: int) -> Twiddles:
    return _roots(np.arange(m // 2 + 1), 4 * m)


def _quarter_wave_order(m: int) -> Indices:
    """Return for k = 1, 3, … 2m − 1 the r at which Zᵣ is Cₖ, which is where 4r + 1 is k or 4m − k."""
    k = np.arange(1, 2 * m, 2)
    return np.where(k % 4 == 1, k, 4 * m - k) // 4


def _alternating(count: int) -> Array:
    return (-1.0) ** np.arange(count)


def _contiguous(entries: Entries) -> Entries:
    """A compiled loop takes only one type of array."""
    return entries._replace(slots=np.ascontiguousarray(entries.slots, np.intp))
