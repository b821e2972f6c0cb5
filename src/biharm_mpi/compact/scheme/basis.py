"""The eigenvectors of the second difference along one axis, and the real transform to and from them.

| ends            | unknown nodes | basis function at node j | angle θ              |
|-----------------|---------------|--------------------------|----------------------|
| fixed, fixed    | 1 … N−1       | sin θj                   | πk/N, k = 1 … N−1    |
| fixed, mirror   | 1 … N         | sin θj                   | π(k−½)/N, k = 1 … N  |
| mirror, fixed   | 0 … N−1       | cos θj                   | π(k+½)/N, k = 0 … N−1|
| mirror, mirror  | 0 … N         | cos θj                   | πk/N, k = 0 … N      |
| periodic        | 0 … N−1       | cos θj + sin θj          | 2πk/N, k = 0 … N−1   |

A line has N + 1 entries before and after its transform: mode k takes the place of node k, and the value at a fixed
end stays where it is. So a transformed volume carries its faces along, each in the basis of its own axes.

The transforms here are ducc0's, and take any length. Those of `compact/lanes` are faster, and give the same results.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from ducc0 import fft
from numpy.typing import NDArray

from ...data.grid import Array, End, Grid, spread


@dataclass(frozen=True)
class Basis:
    """The basis of one axis. It is orthonormal in the sum over the unknown nodes, with the weight ½ at a mirror."""

    intervals: int
    spacing: float
    ends: tuple[End, End]

    @property
    def fixed(self) -> tuple[bool, bool]:
        """Whether the low end and the high end have a given value."""
        return self.ends[0] is End.FIXED, self.ends[1] is End.FIXED

    @property
    def periodic(self) -> bool:
        return self.ends[0] is End.PERIODIC

    @property
    def modes(self) -> slice:
        """The entries of a line that are unknown nodes, and after the transform modes."""
        first = 1 if self.fixed[0] else 0
        last = self.intervals if self.ends[1] is End.MIRROR else self.intervals - 1
        return slice(first, last + 1)

    @cached_property
    def angles(self) -> Array:
        """The angle θ of each entry of a line."""
        k = np.arange(self.intervals + 1)
        if self.periodic:
            return 2 * np.pi * k / self.intervals
        if self.fixed == (True, False):
            return np.pi * (k - 0.5) / self.intervals
        if self.fixed == (False, True):
            return np.pi * (k + 0.5) / self.intervals
        return np.pi * k / self.intervals

    @cached_property
    def second_difference(self) -> Array:
        """The eigenvalue a = −4/h² sin²(θ/2) of δ² for each mode."""
        return -((2 / self.spacing * np.sin(self.angles / 2)) ** 2)

    @cached_property
    def parity(self) -> NDArray[np.intp]:
        """1 for a mode that is odd about the middle of an axis with two fixed ends, and 0 for all others."""
        k = np.arange(self.intervals + 1)
        return (k + 1) % 2 if all(self.fixed) else np.zeros_like(k)

    @cached_property
    def signs(self) -> Array:
        """[side, parity]: the factor by which a mode near that end differs from `inward`; zero if it is not fixed."""
        if all(self.fixed):
            return np.array([[1.0, 1.0], [1.0, -1.0]])
        return np.array([[self.fixed[0], 0.0], [self.fixed[1], 0.0]])

    def inward(self, depth: int) -> Array:
        """Return each basis function `depth` nodes inside the first fixed end, or zeros if no end is fixed."""
        values = np.sqrt(2 / self.intervals) * np.sin(self.angles * depth)
        if self.fixed[0]:
            return values
        if self.fixed[1]:
            return (-1.0) ** np.arange(self.intervals + 1) * values
        return np.zeros_like(values)

    def forward(self, array: Array, axis: int, out: Array | None = None) -> None:
        """Transform from the nodes to the modes along one axis, into `out` or else in place."""
        self._transform(_copied_to(out, array), axis, forward=True)

    def backward(self, array: Array, axis: int, out: Array | None = None) -> None:
        """Transform from the modes to the nodes along one axis, into `out` or else in place."""
        array = _copied_to(out, array)
        self._transform(array, axis, forward=False)
        if self.periodic and array.size:
            lines = np.moveaxis(array, axis, 0)
            lines[-1] = lines[0]

    def _transform(self, array: Array, axis: int, forward: bool) -> None:
        if array.size == 0:
            return
        lines = array[(slice(None),) * axis + (self.modes,)]
        if self.periodic:
            fft.separable_fht(lines, axes=[axis], inorm=1, out=lines)
        elif all(self.fixed):
            fft.dst(lines, 1, axes=[axis], inorm=1, out=lines)
        elif any(self.fixed):
            quarter_wave = fft.dst if self.fixed[0] else fft.dct
            quarter_wave(lines, 3 if forward else 2, axes=[axis], out=lines)
            lines *= (2 * self.intervals) ** -0.5
        else:
            self._between_mirrors(lines, axis, forward)

    def _between_mirrors(self, lines: Array, axis: int, forward: bool) -> None:
        """Apply the cosine transform. The first and the last cosine have twice the mean square of the others."""
        scale = np.full(self.intervals + 1, (2 * self.intervals) ** -0.5)
        if forward:
            scale[[0, -1]] *= 2**-0.5
            fft.dct(lines, 1, axes=[axis], out=lines)
            lines *= spread(scale, axis, lines.ndim)
        else:
            scale[[0, -1]] *= 2**0.5
            lines *= spread(scale, axis, lines.ndim)
            fft.dct(lines, 1, axes=[axis], out=lines)


def _copied_to(out: Array | None, array: Array) -> Array:
    if out is None:
        return array
    out[...] = array
    return out


def bases_of(grid: Grid) -> tuple[Basis, ...]:
    return tuple(map(Basis, grid.intervals, grid.spacing, grid.ends))
