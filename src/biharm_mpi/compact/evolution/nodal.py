"""The work at the nodes that nonlinear terms need: laws, and the gradient of u."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...data.grid import AXES, Array, End
from ...data.laws import Arguments, Law, SymbolicLaw
from ...data.stencil import apply_along, lagrange_weights, positions_of, stencil
from ...parallel.collective import largest, together
from ...parallel.field import redistribute
from ...parallel.sampling import Sampler

CENTRAL_REACH = 8  # nodes on either side; a wave of four nodes then has its slope to 0.2%, and one of six to 1e-5


class NodalLaws:
    """Evaluates laws at this rank's nodes. Collective, since a user's function may raise an error on one rank."""

    def __init__(self, sample: Sampler) -> None:
        self._comm = sample.comm
        self._coordinates = dict(zip(AXES, sample.grid.coordinates(sample.own), strict=False))

    def fill(self, law: Law, arguments: Arguments, out: Array) -> None:
        """Write a law's values into `out`. The coordinates need not be among the arguments."""
        if isinstance(law, SymbolicLaw):
            law.fill({**self._coordinates, **arguments}, out)
            return
        with together(self._comm):
            law.fill({**self._coordinates, **arguments}, out)

    def fill_slope(self, law: Law, variable: str, arguments: Arguments, out: Array) -> None:
        """Write a law's derivative for a Jacobian. Where it is not finite, as that of √u at 0, it is left out."""
        self.fill(law.derivative(variable), arguments, out)
        if not np.isfinite(out.sum()):
            out[~np.isfinite(out)] = 0


class Runs:
    """Reads runs of nodes along one axis, across this rank's block, and lays them end to end."""

    def __init__(self, sample: Sampler, axis: int, runs: Sequence[slice]) -> None:
        self._sample = sample
        self._axis = axis
        self._runs = runs
        has_whole_lines = sample.own[axis] == sample.grid.whole[axis] or sample.grid.ndim == 1
        self._is_local = not largest(sample.comm, not has_whole_lines)

    def __call__(self, nodes: Array) -> Array:
        """Return a contiguous array, from the values at this rank's nodes. Collective if the axis is split."""
        parts = [self._read(nodes, run) for run in self._runs]
        return np.ascontiguousarray(parts[0]) if len(parts) == 1 else np.concatenate(parts, self._axis)

    def _read(self, nodes: Array, run: slice) -> Array:
        if self._is_local:
            return nodes[(slice(None),) * self._axis + (run,)]
        own = self._sample.own
        return redistribute(self._sample.comm, nodes, own, (*own[: self._axis], run, *own[self._axis + 1 :]))


class Slope:
    """The derivative of u along one axis, by differences.

    An axis with a fixed end has those of sixth order, which are one-sided near that end. Along any other axis u
    continues, and the Laplacian may be exact, so a wide central formula keeps up with it.
    """

    def __init__(self, sample: Sampler, axis: int) -> None:
        grid = sample.grid
        own = sample.own[axis]
        self._axis = axis
        self._central: Array | None = None
        if End.FIXED in grid.ends[axis]:
            self._stencil = stencil(positions_of(sample.own)[axis], grid, axis, order=1, sign=1)
        else:
            reach = min(CENTRAL_REACH, grid.intervals[axis])
            padded = np.arange(own.start - reach, own.stop + reach, dtype=float)
            self._stencil = stencil(padded, grid, axis, order=0, sign=1)
            self._central = lagrange_weights(np.array([reach]), 2 * reach + 1, order=1)[0] / grid.spacing[axis]
            self._inner = (slice(None),) * axis + (slice(reach, -reach),)
        self._read = Runs(sample, axis, self._stencil.runs)

    def __call__(self, nodes: Array, out: Array) -> None:
        """Write the derivative of the values at this rank's nodes into `out`. Collective."""
        from scipy.ndimage import correlate1d

        values = self._read(nodes)
        if out.size == 0:
            return
        if self._central is None:
            apply_along(values, self._axis, self._stencil.entries, self._stencil.weights, out)
        else:
            padded = values.take(self._stencil.entries[:, 0], self._axis)
            out[...] = correlate1d(padded, self._central, self._axis, output=padded)[self._inner]
