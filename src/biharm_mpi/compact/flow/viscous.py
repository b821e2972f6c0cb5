"""The state of a flow in time, and what the viscosity does to it.

With W = Δu, the scheme is  MW = LP  and  M W_t = νLW + M s,  where ν = η/ρ and s is a source of W. Both stencils reach
the faces. The state is X = LP/λ in the modes: the stream function with the same vorticity, and with zero on the walls.
P is X and a harmonic function, which follows the walls at once. So the equation

    λ X_t = νLW + M s

needs no time derivatives of the data, and a wall may start or stop suddenly. On a wall without slip, W is the closure.

The ramp's free slopes follow the modes in rank 0's part of the vector. The mean of ∇u_t = ν∇W + … gives their rates.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...data.functions import Constant
from ...data.grid import Array
from ...krylov.options import Options
from ...parallel.collective import summed
from ...parallel.field import Field
from ...parallel.volume import Volume
from ...problem.statement import Statement
from ..evolution.inverse import ConstantInverse
from ..evolution.spectrum import Spectrum
from ..scheme.fourier import FaceTerms, add_terms
from ..scheme.response import POISSON, Response, multiplier
from ..space.boundary import BoundaryData
from ..space.space import Space
from .faces import free_axes, lengths_of

MINUS_OVER_MU = Response((0.0, -1.0), (0.0, 0.0), (0.0, 0.0, 1.0))
K_SQUARED = (0.0, 1.0, 0.0)


class State(NamedTuple):
    """The parts of a vector."""

    modes: Array
    """A view of this rank's entries of X."""
    slopes: Array
    """The free slope along each axis, or zero."""


class Diffusion:
    """The linear part of a flow's equations. Every method is collective.

    Where a method takes `data`, None stands for zero on all walls.
    """

    def __init__(self, space: Space, diffusivity: float, options: Options) -> None:
        grid = space.grid
        self._space = space
        self._diffusivity = diffusivity
        self.spectrum = Spectrum(space, exact=not grid.faces())
        self._inverse = ConstantInverse(space, self.spectrum, options)
        self.free_axes = free_axes(grid)
        self._own_axes = self.free_axes if space.comm.rank == 0 else []
        self.size = self.spectrum.size + len(self._own_axes)
        # With this factor a slope counts as the root mean square of its ramp, as the modes do.
        self._slope_scales = self.spectrum.norm_of_one * lengths_of(grid) / math.sqrt(12)
        self.stream = space.new_volume()
        self.laplacian = space.new_volume()
        self._shift = 0.0

        self._across = space.clamped.axes[0] if self.free_axes and space.clamped.axes else None
        """The axis across a periodic channel, if a wall grips the fluid."""
        if self._across is not None:
            ones = {face: face.outward * space.faces.transformed(Constant(1.0), face) for face in space.clamped.faces}
            self._outward = space.clamped.from_faces(ones)
            self._response_to_slope = np.zeros(self.spectrum.size)

    # Vectors

    def split(self, x: Array) -> State:
        slopes = np.zeros(2)
        slopes[self._own_axes] = x[self.spectrum.size :]
        if self.free_axes:
            slopes = summed(self._space.comm, slopes) / self._slope_scales
        return State(x[: self.spectrum.size], slopes)

    def put_slopes(self, slopes: Array, out: Array) -> None:
        """Write the free slopes, which all ranks know, into a vector. Not collective."""
        out[self.spectrum.size :] = (slopes * self._slope_scales)[self._own_axes]

    def state_of(self, stream: Field, slopes: Array, statement: Statement) -> Array:
        """Return the vector with the vorticity of P, whatever its values on the walls."""
        own_data = {face: dict(data) for face, data in statement.face_data.items()}
        for face in self._space.grid.faces():
            own_data[face]["u"] = stream
        _, lower = BoundaryData(replace(statement, face_data=own_data), self._space).terms.terms
        self.stream.nodes[...] = stream.values
        modes = self.spectrum.to_state(self.stream)
        self._add_terms(POISSON, {axis: -term for axis, term in lower.items()}, modes)
        if self.spectrum.holds_mean:
            modes[0] = 0
        x = np.append(modes, np.zeros(len(self._own_axes)))
        self.put_slopes(slopes, x)
        return x

    # The equation

    def rate(self, state: State, data: BoundaryData | None, out: Array) -> Array:
        """Write νLW/λ into `out`, and return the rates of the slopes. P and W are left in their volumes' modes."""
        space, spectrum, laplacian = self._space, self.spectrum, self.laplacian.modes
        self._put_stream(state.modes, data)
        closure = self._closure(state.slopes, data)
        on_walls = space.clamped.terms(closure)
        spectrum.multiply((0.0, -1.0, 0.0), state.modes, laplacian)
        self._add_terms(MINUS_OVER_MU, {axis: term / 12 for axis, term in on_walls.items()}, laplacian)

        from_walls = {axis: space.modes.coupling(axis) * term for axis, term in on_walls.items()}
        if data is not None:
            from_walls = add_terms(from_walls, {axis: -term for axis, term in data.terms.terms[0].items()})
        out[:] = laplacian.reshape(-1)
        self._add_terms(POISSON, from_walls, out)
        out *= self._diffusivity
        space.faces.put(laplacian, on_walls)
        return self._friction(closure)

    def to_nodes(self, data: BoundaryData | None) -> tuple[Array, Array]:
        """After `rate`, return views of P and W at the nodes."""
        for name, volume in (("u", self.stream), ("v", self.laplacian)):
            self._leave_modes(name, volume, data)
        return self.stream.nodes, self.laplacian.nodes

    def stream_at_nodes(self, modes: Array, data: BoundaryData | None) -> Array:
        """Return a view of P at the nodes."""
        self._put_stream(modes, data)
        self._leave_modes("u", self.stream, data)
        return self.stream.nodes

    def add_source(self, out: Array) -> None:
        """Add Ms/λ to a rate, for the source s that is at the nodes of `stream`."""
        space, source = self._space, self.stream
        source.forward()
        on_faces = space.faces.take(source.modes, space.grid.faces(), 1 / 12)
        self.spectrum.divide(source.modes, K_SQUARED, source.modes)
        out -= source.modes.reshape(-1)
        self._add_terms(POISSON, on_faces, out)

    def _put_stream(self, modes: Array, data: BoundaryData | None) -> None:
        self.stream.modes[...] = modes.reshape(self.spectrum.shape)
        if data is not None:
            self._add_terms(POISSON, data.terms.terms[1], self.stream.modes)

    @staticmethod
    def _leave_modes(name: str, volume: Volume, data: BoundaryData | None) -> None:
        volume.backward()
        if data is not None:
            data.prepare(name)
            data.impose(name, volume.nodes)

    def _closure(self, slopes: Array, data: BoundaryData | None) -> Array:
        """Return W on the walls without slip, for the P that is in the modes of `stream`."""
        space = self._space
        closure = np.zeros(space.clamped.size)
        if space.clamped.axes:
            sums = space.modes.sweep(multiplier(0, 1), source=self.stream.modes, gather=space.clamped.axes)
            space.clamped.total(sums, closure)
        if data is not None:
            closure += data.terms.closure
        if self._across is not None:
            weight_of_slope = space.closure.slopes[0] / space.grid.spacing[self._across]
            closure += weight_of_slope * slopes[self._across] * self._outward
        return closure

    def _friction(self, closure: Array) -> Array:
        """Return the rates of the slopes that the walls cause, which are the mean of ν∇W."""
        rates = np.zeros(2)
        if self._across is not None:
            grid = self._space.grid
            rise = summed(self._space.comm, self._outward @ closure) / grid.intervals[1 - self._across]
            rates[self._across] = self._diffusivity * rise / lengths_of(grid)[self._across]
        return rates

    def _add_terms(self, response: Response, terms: FaceTerms, out: Array) -> None:
        if terms:
            self._space.modes.sweep(response, [terms], add=out.reshape(self.spectrum.shape))

    # The inverse of shift − rate

    def set_shift(self, shift: float) -> None:
        """Prepare `invert`. The modes obey the paper's equation with β = shift/ν, and the slope is eliminated."""
        self._shift = shift
        self._inverse.set(1.0, shift / self._diffusivity, 0.0)
        if self._across is None:
            return
        response = self._response_to_slope
        unit = np.eye(2)[self._across]
        self.rate(State(np.zeros_like(response), unit), None, response)
        self._invert_modes(response, response)
        self._put_stream(response, None)
        self._stiffness_of_slope = shift - self._friction(self._closure(unit, None))[self._across]

    def invert(self, residual: Array, out: Array) -> None:
        """Write the inverse of shift − rate, applied to a residual, into `out`."""
        state = self.split(residual)
        modes = out[: self.spectrum.size]
        self._invert_modes(state.modes, modes)
        slopes = state.slopes / self._shift
        if self._across is not None:
            self._put_stream(modes, None)
            drive = state.slopes + self._friction(self._closure(np.zeros(2), None))
            slopes[self._across] = drive[self._across] / self._stiffness_of_slope
            modes += slopes[self._across] * self._response_to_slope
        self.put_slopes(slopes, out)

    def _invert_modes(self, residual: Array, out: Array) -> None:
        self.spectrum.multiply((0.0, 1 / self._diffusivity, 0.0), residual, out)
        self._inverse(out, out)

    def close(self) -> None:
        self._inverse.close()
