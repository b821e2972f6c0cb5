"""A preconditioner for the Schur complement in 3D, which solves a rough copy of it on the moments of Q.

A row of Q has the entries of one face, or of the sum or the difference of two. Let X be the rows on the faces of the
axis n, and let m be another clamped axis and t the third. The faces of m feel X only through its *moments*,

    μₙₘ[k, ρ] = Σⱼ w(j) I(j, ρ) N(j, k) X(j, k),

where j runs along m and k along t, I interpolates from the nodes ρ, and N is the numerator. What they send back are
the *values* νₙₘ[k, ρ] = Σᵣ G(r, ρ, k) μₘₙ[k, r], which change X by s(j) Σ I(j, ρ) νₙₘ[k, ρ] / D, with the symbol D.

H = N/D is smooth too, so the moments of that change follow from the values without a visit to the face. Along m they
are a quadrature at the nodes, which is the *echo*. Along t they are smooth in j, and are said to be *turned*.

The solve therefore has two stages. The first takes each pair of axes alone, for each mode k, and has only echoes.
What it turns is smooth along both axes of a face, so the second stage couples all three axes at the nodes alone.
Both use successive over-relaxation. With some twenty nodes on each axis they cost less than a product with S.

Moments and values are indexed [k, row on n, row on m, ρ]. In the second stage k stands for a row and a node of t.
Every rank holds all of them, and makes all the sweeps.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...data.grid import Array, within
from ...parallel.collective import summed
from ..scheme.coupling import response_at
from ..scheme.fourier import Modes
from ..scheme.interpolation import rough_interpolation
from ..scheme.response import Response
from ..space.space import Space

# Found by trial on cubes of 256³ and 512³. Together they lower an error some 30,000 times, and more of any one
# of them would gain little without more of the others.
EXACT_MODES = 4
NODES_PER_DECADE = 4.5
POWER = 0.75  # of the eigenvalue, by which the functions are weighted before they are interpolated
SWEEPS_OF_PAIRS = 6
SWEEPS_AT_NODES = 9
RELAXATION = 1.12

Pair = tuple[int, int]
"""The axes n and m."""


class _Axis(NamedTuple):
    """The interpolation along a clamped axis. Its matrices are zero where a row of Q does not drive a mode."""

    nodes: Array
    closure: Array
    """[mode, row and node]: w times I."""
    entry: Array
    """[mode, row and node]: s times I."""
    quadrature: Array
    """[row, node]: the weights that take a smooth function at the nodes to its sum with s·w over the modes."""


class _Stage(NamedTuple):
    """The coupling of the pairs of axes, at some eigenvalues of the third."""

    g: dict[Pair, Array]
    """[k, node on n, node on m]: G, which takes μₘₙ to νₙₘ."""
    h: dict[Pair, Array]
    """[k, row on n, 1, node on m]: H on the faces of n."""
    echo: dict[Pair, Array]
    """The factors by which νₙₘ changes μₙₘ."""


class _Patch(NamedTuple):
    """The lines of one row of Q in which this rank owns entries."""

    normal: int
    row: int
    modes: tuple[slice, slice]
    """Their place among all modes of the face."""
    owned: slice
    """The owned entries among those of the lines, and `in_q` is their place in this rank's part of Q."""
    in_q: slice
    numerator: Array


class MomentPreconditioner:
    """Creating one does not communicate, and `apply` makes one collective call."""

    def __init__(self, space: Space, response: Response, symbol: Array) -> None:
        self._comm = space.comm
        self._response = response
        self._inverse_symbol = 1 / symbol
        self._modes = Modes(space.modes.bases, space.grid.whole, space.closure)
        self._axes = {axis: self._interpolate(axis, space.clamped.to_parity(axis)) for axis in space.clamped.axes}
        self._pairs: list[Pair] = list(itertools.permutations(self._axes, 2))
        self._patches = [patch for axis in self._axes for patch in _own_patches(space, self._modes, axis)]
        self._of_pairs = self._stage(self._modes.a)
        self._at_nodes = None
        if len(self._axes) == 3:
            self._at_nodes = self._stage([np.tile(item.nodes, len(item.quadrature)) for item in self._axes.values()])

    def _interpolate(self, axis: int, to_parity: Array) -> _Axis:
        modes = self._modes
        fit = rough_interpolation(modes.a[axis], EXACT_MODES, NODES_PER_DECADE, POWER)
        drive = to_parity[modes.parity[axis]]
        closure = (drive * modes.closure[axis][:, None])[:, :, None] * fit.matrix[:, None, :]
        entry = drive * modes.entry[axis][:, None]
        quadrature = (entry[:, :, None] * closure).sum(axis=0)
        spread = entry[:, :, None] * fit.matrix[:, None, :]
        return _Axis(fit.nodes, closure.reshape(len(drive), -1), spread.reshape(len(drive), -1), quadrature)

    def _stage(self, third_a: Sequence[Array]) -> _Stage:
        """Return the coupling where each axis, when it is the third, has these eigenvalues."""
        stage = _Stage({}, {}, {})
        for n, m in self._pairs:
            t = 3 - n - m
            a = {t: third_a[t], n: self._axes[n].nodes, m: self._axes[m].nodes}
            if n < m:
                g = response_at(self._modes, self._response, [a[axis] for axis in range(3)])
                stage.g[n, m] = np.ascontiguousarray(g.transpose(t, n, m))
            else:
                stage.g[n, m] = stage.g[m, n].swapaxes(1, 2)
            numerator = self._modes.numerator(n, [a[axis] for axis in self._modes.tangential(n)])
            numerator = (numerator if t < m else numerator.T)[:, None, :]
            symbol = 1 - numerator * (self._axes[n].quadrature @ stage.g[n, m])
            stage.h[n, m] = (numerator / symbol)[:, :, None, :]
            stage.echo[n, m] = stage.h[n, m] * self._axes[m].quadrature
        return stage

    def apply(self, residual: Array, out: Array) -> None:
        """Write an approximation to S⁻¹·residual into `out`."""
        np.multiply(residual, self._inverse_symbol, out=out)
        values = self._relax(self._of_pairs, self._moments_of(out), SWEEPS_OF_PAIRS)
        if self._at_nodes is not None:
            self._couple_all_axes(self._at_nodes, values)
        for patch in self._patches:
            change = self._spread(values, patch).ravel()[patch.owned]
            change *= self._inverse_symbol[patch.in_q]
            out[patch.in_q] += change

    def _moments_of(self, q: Array) -> dict[Pair, Array]:
        """Return the moments of a vector like Q. Collective."""
        moments = {pair: np.zeros(self._of_pairs.echo[pair].shape) for pair in self._pairs}
        for patch in self._patches:
            lines = np.zeros(patch.numerator.shape)
            np.multiply(q[patch.in_q], patch.numerator.ravel()[patch.owned], out=lines.ravel()[patch.owned])
            first, second = self._modes.tangential(patch.normal)
            for m, along, across, face in ((first, *patch.modes, lines.T), (second, *patch.modes[::-1], lines)):
                if m in self._axes:
                    target = moments[patch.normal, m][across, patch.row]
                    target[...] = (face @ self._axes[m].closure[along]).reshape(target.shape)
        if self._comm.size == 1:
            return moments
        total = summed(self._comm, np.concatenate(list(moments.values()), axis=None))
        parts = np.split(total, np.cumsum([array.size for array in moments.values()]))
        return {pair: part.reshape(moments[pair].shape) for pair, part in zip(self._pairs, parts, strict=False)}

    def _relax(self, stage: _Stage, given: dict[Pair, Array], sweeps: int) -> dict[Pair, Array]:
        """Return the values that go with the `given` moments and with their own, after a fixed number of sweeps."""
        moments = dict(given)
        values = {pair: np.zeros_like(array) for pair, array in given.items()}
        for _, n in itertools.product(range(sweeps), self._axes):
            partners = [m for m in self._axes if m != n]
            for m in partners:
                felt = moments[m, n].swapaxes(1, 2)
                received = felt.reshape(len(felt), -1, felt.shape[-1]) @ stage.g[n, m]
                values[n, m] += RELAXATION * (received.reshape(values[n, m].shape) - values[n, m])
            for m in partners:
                moments[n, m] = given[n, m] + stage.echo[n, m] * values[n, m]
                if stage is self._at_nodes:
                    weights = self._axes[m].quadrature.reshape(-1, 1, 1, 1)
                    moments[n, m] += _turned(weights * values[n, 3 - n - m], stage.h[n, m], stage.echo[n, m].shape)
        return values

    def _couple_all_axes(self, stage: _Stage, values: dict[Pair, Array]) -> None:
        """Add to the values of the pairs what the second stage makes of their turned moments."""
        turned = {}
        for n, m in self._pairs:
            along_m = np.tensordot(self._axes[m].closure.T, values[n, 3 - n - m], axes=1)
            turned[n, m] = _turned(along_m, stage.h[n, m], stage.echo[n, m].shape)
        for (n, m), at_nodes in self._relax(stage, turned, SWEEPS_AT_NODES).items():
            values[n, m] += np.tensordot(self._axes[3 - n - m].entry, at_nodes, axes=1)

    def _spread(self, values: dict[Pair, Array], patch: _Patch) -> Array:
        """Return Σ s·I·ν on a patch, over both of its axes in one product."""
        left, right = [], []
        first, second = self._modes.tangential(patch.normal)
        if first in self._axes:
            received = values[patch.normal, first][patch.modes[1], patch.row]
            left.append(self._axes[first].entry[patch.modes[0]])
            right.append(received.reshape(len(received), -1))
        if second in self._axes:
            received = values[patch.normal, second][patch.modes[0], patch.row]
            left.append(received.reshape(len(received), -1))
            right.append(self._axes[second].entry[patch.modes[1]])
        return np.asarray(np.hstack(left) @ np.hstack(right).T)


def _turned(sums: Array, h: Array, shape: tuple[int, ...]) -> Array:
    """Return moments μₙₘ of this shape at the nodes of t, from the sums of w·I·νₙₜ over the modes of m."""
    _, _, rows_on_m, nodes_on_m = shape
    by_row = sums.reshape(rows_on_m, nodes_on_m, sums.shape[1], -1)
    return np.asarray(by_row.transpose(3, 2, 0, 1) * h)


def _own_patches(space: Space, all_modes: Modes, normal: int) -> Iterator[_Patch]:
    """Yield the patches that hold this rank's entries on the faces of one axis."""
    own = space.clamped.own_range(normal)
    numerator = space.modes.numerator(normal)
    _, line_length = numerator.shape
    across, along = (within(space.modes.range, all_modes.range)[axis] for axis in all_modes.tangential(normal))
    for row in range(len(space.clamped.on_axis(normal))):
        row_start = row * numerator.size
        start = max(own.start - row_start, 0)
        stop = min(own.stop - row_start, numerator.size)
        if start >= stop:
            continue
        first_line = start // line_length
        line_stop = math.ceil(stop / line_length)
        in_q = space.clamped.parts[normal].start + row_start + start - own.start
        yield _Patch(
            normal,
            row,
            modes=(slice(across.start + first_line, across.start + line_stop), along),
            owned=slice(start - first_line * line_length, stop - first_line * line_length),
            in_q=slice(in_q, in_q + stop - start),
            numerator=numerator[first_line:line_stop],
        )
