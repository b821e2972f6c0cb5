"""The state of a problem in time: the transform of u, as one flat vector.

The vector has all of this rank's entries of a transformed volume. Those that are no modes, but belong to a fixed face
or to the repeated end of a periodic axis, are zero.
"""

from __future__ import annotations

import math

import numpy as np
from mpi4py import MPI

from ...data.grid import Array, shape_of, spread
from ...parallel.collective import on_root, together
from ...parallel.field import Field
from ...parallel.volume import Volume
from ..scheme.basis import Basis
from ..space.space import Space
from . import loops
from .loops import Linear, Quadratic, locked

# Errors count against the variation of u, since a pattern grows from small ripples on a large mean. Where there is
# hardly any variation, they count against this share of the mean.
SHARE_OF_MEAN = 1e-4


class Spectrum:
    """The modes of a space, with the Laplacian's symbol −k². Every method is collective unless it says otherwise.

    With `exact` the symbol is that of the Laplacian itself, which needs a box without fixed faces. Otherwise it is λ/μ.
    """

    def __init__(self, space: Space, exact: bool) -> None:
        self._space = space
        self.comm = space.comm
        self.shape = shape_of(space.layout.modes)
        self.size = math.prod(self.shape)
        self.squares = np.zeros(self.shape)
        """k² for each mode, and zero for the other entries."""
        self.squares[space.modes.index] = _exact_squares(space) if exact else _compact_squares(space)
        self.has_mean = not space.grid.faces()
        """Whether a constant is one of the modes. It is then the first entry of the rank that `holds_mean`."""
        self.holds_mean = self.has_mean and self.size > 0 and all(part.start == 0 for part in space.layout.modes)
        self.norm_of_one = math.sqrt(math.prod(space.grid.intervals))
        """The norm of the transform of u = 1."""
        on_root(space.comm, loops.load)
        with together(space.comm):
            loops.load()

    def to_nodes(self, x: Array, volume: Volume) -> Array:
        """Put the values that a vector stands for into a volume, with zero on the fixed faces, and return them."""
        modes = x.reshape(self.shape)

        def copy(planes: slice) -> None:
            volume.modes[planes] = modes[planes]

        volume.backward(copy)
        return volume.nodes

    def to_state(self, volume: Volume) -> Array:
        """Return the vector of a volume at the nodes, which is overwritten."""
        volume.forward()
        x = np.array(volume.modes).reshape(-1)
        self.clear_faces(x)
        return x

    def clear_faces(self, x: Array) -> None:
        """Set the entries that are no modes to zero. Not collective."""
        self._space.faces.put(x.reshape(self.shape), {})

    def field(self, nodes: Array) -> Field:
        """Return this rank's values at the nodes as a field, without a copy. Not collective."""
        return Field(self._space.comm, self._space.grid, self._space.layout.nodes, nodes)

    def combine(self, of_x: Quadratic, x: Array, of_y: Linear, y: Array, out: Array) -> None:
        """Write of_x(k²)·x + of_y(k²)·y into `out`. Not collective."""
        loops.combine(self.squares.reshape(-1), of_x, locked(x), of_y, locked(y), out.reshape(-1))

    def multiply(self, by: Quadratic, x: Array, out: Array) -> None:
        """Write by(k²)·x into `out`. Not collective."""
        self.combine(by, x, (0.0, 0.0), x, out)

    def divide(self, x: Array, by: Quadratic, out: Array) -> None:
        """Write x / by(k²) into `out`. Not collective."""
        loops.divide(self.squares.reshape(-1), locked(x), by, out.reshape(-1))

    def transform_and_combine(self, of_x: Quadratic, x: Array, of_y: Linear, y: Volume, out: Array) -> None:
        """Transform a volume from the nodes, and `combine` each batch of its modes while that is in the cache."""
        x_modes = x.reshape(self.shape)
        out_modes = out.reshape(self.shape)

        def combine(planes: slice) -> None:
            squares = self.squares[planes].reshape(-1)
            target = out_modes[planes].reshape(-1)
            loops.combine(squares, of_x, locked(x_modes[planes]), of_y, locked(y.modes[planes]), target)

        y.forward(combine)

    def magnitude(self, x: Array, mean: float = 0.0) -> float:
        """See `Dynamics.magnitude`. `mean` is a mean value that is kept outside the vector."""
        first = 1 if self.holds_mean else 0
        sums = np.array([np.vdot(x[first:], x[first:]), x[:first].sum()])
        self._space.comm.Allreduce(MPI.IN_PLACE, sums)
        variation = math.sqrt(sums[0]) / self.norm_of_one
        return max(variation, SHARE_OF_MEAN * abs(mean + float(sums[1]) / self.norm_of_one))

    def average(self, nodes: Array) -> float:
        """Return the plain mean of values at this rank's nodes, which is good enough for a preconditioner."""
        total = np.array(nodes.sum())
        self._space.comm.Allreduce(MPI.IN_PLACE, total)
        return float(total) / math.prod(self._space.grid.shape)


def _compact_squares(space: Space) -> Array:
    modes = space.modes
    lam, mu = modes.symbols([spread(a, axis, modes.ndim) for axis, a in enumerate(modes.a)])
    return -lam / mu


def _exact_squares(space: Space) -> Array:
    modes = space.modes
    squares = np.zeros(())
    for axis, (basis, part) in enumerate(zip(modes.bases, modes.range, strict=True)):
        squares = squares + spread(_wavenumbers(basis)[part] ** 2, axis, modes.ndim)
    return squares


def _wavenumbers(basis: Basis) -> Array:
    """Return |k| for each entry of a line. On a periodic axis the later half are the negative wavenumbers."""
    return np.minimum(basis.angles, 2 * np.pi - basis.angles) / basis.spacing
