"""The work at the nodes that nonlinear terms need: laws, and the gradient of u."""

from __future__ import annotations

import numpy as np

from ...data.grid import AXES, Array
from ...data.laws import Arguments, Law, SymbolicLaw
from ...data.stencil import apply_along, positions_of, stencil
from ...parallel.collective import together
from ...parallel.field import redistribute
from ...parallel.sampling import Sampler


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


class Slope:
    """The derivative of u along one axis, by differences of sixth order, which are one-sided near a fixed face."""

    def __init__(self, sample: Sampler, axis: int) -> None:
        self._sample = sample
        self._axis = axis
        self._stencil = stencil(positions_of(sample.own)[axis], sample.grid, axis, order=1, sign=1)
        has_whole_lines = sample.own[axis] == sample.grid.whole[axis] or sample.grid.ndim == 1
        self._is_local = sample.comm.allreduce(int(not has_whole_lines)) == 0

    def __call__(self, nodes: Array, out: Array) -> None:
        """Write the derivative of the values at this rank's nodes into `out`. Collective."""
        runs = [self._read(nodes, run) for run in self._stencil.runs]
        if out.size:
            values = np.ascontiguousarray(runs[0]) if len(runs) == 1 else np.concatenate(runs, self._axis)
            apply_along(values, self._axis, self._stencil.entries, self._stencil.weights, out)

    def _read(self, nodes: Array, run: slice) -> Array:
        """Return the values on a run of nodes along the axis, across this rank's block."""
        if self._is_local:
            return nodes[(slice(None),) * self._axis + (run,)]
        own = self._sample.own
        return redistribute(self._sample.comm, nodes, own, (*own[: self._axis], run, *own[self._axis + 1 :]))
