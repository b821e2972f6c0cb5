"""A phase field in the modes, where the Laplacian is exact and nonlinear terms are formed at the nodes.

    u_t = ∇·(M∇μ),    μ = e′(u) − κΔu.

A constant mobility needs one transform each way. For one that varies, ∇·(M∇μ) = ½(Δ(Mμ) + MΔμ − μΔM) needs nothing but
the Laplacian, and so no other basis. The mean of u is kept out of the state, so that no iteration can change it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ...data.grid import Array, Grid, shape_of
from ...discretisation import Answer, Settings
from ...krylov.iteration import Outcome
from ...parallel.collective import together
from ...parallel.means import mean_of
from ...problem.statement import Statement
from .loops import Quadratic
from .nodal import NodalLaws
from .setup import answer_of, open_space, run_bytes
from .spectrum import Spectrum

LAPLACIAN: Quadratic = (0.0, -1.0, 0.0)
FIELDS_WITH_CONSTANT_MOBILITY = 4  # u and e″ at the nodes, k², and a work volume
FIELDS_WITH_VARYING_MOBILITY = 14


class _WithLaplacian(NamedTuple):
    """A function and its Laplacian, at this rank's nodes."""

    values: Array
    laplacian: Array


class PhaseFieldEquation:
    """See `Evolution`."""

    mass = None

    def __init__(self, statement: Statement, grid: Grid, settings: Settings) -> None:
        assert statement.phase_field is not None
        self._settings = settings
        self._energy, self._kappa, self._mobility = statement.phase_field
        with ExitStack() as cleanup:
            self._space = open_space(statement, grid, settings, self.memory(statement, grid, settings), cleanup)
            self.sample = self._space.sample
            self._spectrum = Spectrum(self._space, exact=True)
            self._cleanup = cleanup.pop_all()
        self.size = self._spectrum.size
        self._laws = NodalLaws(self.sample)
        self._volume = self._space.new_volume()
        self._u = np.zeros(shape_of(self.sample.own))
        self._curvature = np.zeros_like(self._u)
        """e″(u), where the equation was last linearised."""
        self._mean = 0.0
        self._is_mobility_constant = not self._mobility.variables
        self._stiff_mobility = 0.0
        """The mobility of the linear part, which is the largest one at the start."""
        self._shift = 0.0
        self._is_linear_only = False
        self._typical: Quadratic = (1.0, 0.0, 0.0)
        """The symbol of the Jacobian with constant coefficients."""

    # The state

    def start(self, time: float, u: Array) -> Array:
        """See `Evolution.start`."""
        self._check_start(u)
        self._volume.nodes[...] = u
        x = self._spectrum.to_state(self._volume)
        own_mean = 0.0
        if self._spectrum.holds_mean:
            own_mean = x[0] / self._spectrum.norm_of_one
            x[0] = 0
        self._mean = self.sample.comm.allreduce(own_mean)
        return x

    def _check_start(self, u: Array) -> None:
        values = self._curvature
        for law in (self._energy, self._energy.derivative("u")):
            self._laws.fill(law, {"u": u}, values)
            with together(self.sample.comm):
                rule = "u must start where the energy and its derivative are finite"
                self.sample.refuse(u, self.sample.own, lambda _: ~np.isfinite(values), rule)
        self._laws.fill(self._mobility, {"u": u}, values)
        with together(self.sample.comm):
            rule = "the mobility must be finite at the start, and not negative"
            self.sample.refuse(values, self.sample.own, lambda value: ~(np.isfinite(value) & (value >= 0)), rule)
        self._stiff_mobility = self.sample.comm.allreduce(float(values.max(initial=0)), op=MPI.MAX)

    def _u_at_nodes(self, x: Array, out: Array) -> Array:
        return np.add(self._spectrum.to_nodes(x, self._volume), self._mean, out=out)

    def answer(self, time: float, x: Array, fields: Sequence[str]) -> Answer:
        """See `Evolution.answer`."""
        found = {"u": self._u_at_nodes(x, np.empty_like(self._u))}
        if "v" in fields:
            found["v"] = self._kappa * self._laplacian_at_nodes(x)
        return answer_of(self._spectrum, self.sample, found, self._settings, Outcome())

    def energy(self, time: float, x: Array) -> float:
        """Return the free energy. The modes are orthonormal, so the gradient's part is a sum over them."""
        grid = self.sample.grid
        self._spectrum.multiply((0.0, self._kappa / 2, 0.0), x, self._volume.modes)
        of_gradient = self.sample.comm.allreduce(float(np.vdot(self._volume.modes, x)))
        density = self._spectrum.to_nodes(x, self._volume)
        density += self._mean
        self._laws.fill(self._energy, {"u": density}, density)
        of_bulk = mean_of(self._spectrum.field(density)) * math.prod(grid.intervals)
        return math.prod(grid.spacing) * (of_bulk + of_gradient)

    def magnitude(self, x: Array) -> float:
        return self._spectrum.magnitude(x, self._mean)

    def smoothing_rate(self, wavenumber: float) -> float:
        """See `Evolution.smoothing_rate`."""
        return self._stiff_mobility * self._kappa * wavenumber**4

    # The equation

    def rate(self, time: float, x: Array, out: Array, linear_only: bool = False) -> None:
        """See `Dynamics.rate`."""
        spectrum, volume = self._spectrum, self._volume
        stiff = (0.0, 0.0, -self._stiff_mobility * self._kappa)
        if linear_only:
            spectrum.multiply(stiff, x, out)
            return
        self._u_at_nodes(x, self._u)
        self._laws.fill(self._energy.derivative("u"), {"u": self._u}, volume.nodes)
        if self._is_mobility_constant:
            spectrum.transform_and_combine(stiff, x, (0.0, -self._stiff_mobility), volume, out)
            return
        self._potential = self._potential_from_bulk(x, out)
        mobility = np.empty_like(self._u)
        self._laws.fill(self._mobility, {"u": self._u}, mobility)
        self._mobility_now = self._with_laplacian(np.maximum(mobility, 0, out=mobility))
        self._divergence([(self._mobility_now, self._potential)], out)

    def linearise(self, shift: float, linear_only: bool = False) -> None:
        """See `Dynamics.linearise`."""
        self._shift = shift
        self._is_linear_only = linear_only
        mobility = self._stiff_mobility
        if linear_only:
            self._typical = (shift, 0.0, mobility * self._kappa)
            return
        self._laws.fill_slope(self._energy.derivative("u"), "u", {"u": self._u}, self._curvature)
        if not self._is_mobility_constant:
            self._mobility_slope = np.empty_like(self._u)
            self._laws.fill_slope(self._mobility, "u", {"u": self._u}, self._mobility_slope)
            self._mobility_slope[self._mobility_now.values == 0] = 0
            mobility = self._spectrum.average(self._mobility_now.values)
        # A negative e″ is taken as far as it leaves the symbol well above zero, which it reaches at −2√(κ·shift/M).
        least = -math.sqrt(self._kappa * shift * mobility)
        diffusivity = max(mobility * self._spectrum.average(self._curvature), least)
        self._typical = (shift, diffusivity, mobility * self._kappa)

    def product(self, x: Array, out: Array) -> None:
        spectrum, volume = self._spectrum, self._volume
        if self._is_linear_only:
            spectrum.multiply(self._typical, x, out)
            return
        change = spectrum.to_nodes(x, volume)
        if self._is_mobility_constant:
            change *= self._curvature
            mobility = self._stiff_mobility
            spectrum.transform_and_combine((self._shift, 0.0, mobility * self._kappa), x, (0.0, mobility), volume, out)
            return
        of_mobility = change * self._mobility_slope
        change *= self._curvature
        of_potential = self._potential_from_bulk(x, out)
        pairs = [(self._mobility_now, of_potential)]
        if "u" in self._mobility.variables:
            pairs.append((self._with_laplacian(of_mobility), self._potential))
        self._divergence(pairs, out)
        spectrum.combine((self._shift, 0.0, 0.0), x, (-1.0, 0.0), out, out)

    def precondition(self, residual: Array, out: Array) -> None:
        self._spectrum.divide(residual, self._typical, out)

    # A mobility that varies

    def _laplacian_at_nodes(self, x: Array) -> Array:
        self._spectrum.multiply(LAPLACIAN, x, self._volume.modes)
        self._volume.backward()
        return np.array(self._volume.nodes)

    def _with_laplacian(self, values: Array) -> _WithLaplacian:
        self._volume.nodes[...] = values
        self._volume.forward()
        return _WithLaplacian(values, self._laplacian_at_nodes(self._volume.modes))

    def _potential_from_bulk(self, x: Array, work: Array) -> _WithLaplacian:
        """Return μ, whose term e′ the volume holds at the nodes. A constant in μ drives nothing, and is left out."""
        spectrum = self._spectrum
        spectrum.transform_and_combine((0.0, self._kappa, 0.0), x, (1.0, 0.0), self._volume, work)
        if spectrum.holds_mean:
            work[0] = 0
        values = np.array(spectrum.to_nodes(work, self._volume))
        return _WithLaplacian(values, self._laplacian_at_nodes(work))

    def _divergence(self, pairs: Sequence[tuple[_WithLaplacian, _WithLaplacian]], out: Array) -> None:
        """Write the transform of the sum of ∇·(M∇μ) over pairs of M and μ."""
        spectrum, volume = self._spectrum, self._volume
        volume.nodes[...] = sum(mobility.values * potential.values for mobility, potential in pairs)
        volume.forward()
        spectrum.multiply(LAPLACIAN, volume.modes, out)
        volume.nodes[...] = 0
        for mobility, potential in pairs:
            volume.nodes[...] += mobility.values * potential.laplacian - potential.values * mobility.laplacian
        spectrum.transform_and_combine((0.5, 0.0, 0.0), out, (0.5, 0.0), volume, out)
        spectrum.clear_faces(out)
        if spectrum.holds_mean:
            out[0] = 0  # it is so already, up to rounding

    def close(self) -> None:
        self._cleanup.close()

    @staticmethod
    def memory(statement: Statement, grid: Grid, settings: Settings) -> int:
        assert statement.phase_field is not None
        varies = bool(statement.phase_field.mobility.variables)
        return run_bytes(grid, settings, FIELDS_WITH_VARYING_MOBILITY if varies else FIELDS_WITH_CONSTANT_MOBILITY)
