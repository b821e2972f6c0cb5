"""A phase field in the modes, where the Laplacian is exact and nonlinear terms are formed at the nodes.

    u_t = ∇·(M∇μ),    μ = e′(u) − κΔu.

A constant mobility acts in the modes, and needs one transform each way. One that varies acts at the nodes, on fluxes.
The mean of u is kept out of the state, so that no iteration can change it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np
from mpi4py import MPI

from ...data.grid import Array, Grid, shape_of
from ...data.laws import DIFFERENCE_STEP, NumericLaw
from ...discretisation import Answer, Settings
from ...errors import InputError
from ...krylov.iteration import Outcome
from ...parallel.collective import largest, together
from ...parallel.means import mean_of
from ...problem.statement import Statement
from .fluxes import Fluxes
from .loops import Quadratic
from .mobility import MobilityLevels, jacobian_symbol
from .nodal import NodalLaws
from .setup import answer_of, open_space, run_bytes
from .spectrum import Spectrum

LEAST_FIELDS = 4  # u and e″ at the nodes, k², and a work volume
FIELDS_OF_MOBILITY = 9  # its slope, its levels and temporaries; each axis adds the mobility and the gradient of μ

# Two differences of an energy must agree to this share of its slope, or else to this share of the energy itself, which
# is a hundred times their rounding. A table that is interpolated linearly passes, if it has a few hundred entries.
DIFFERENCE_TOLERANCE = 1e-2
DIFFERENCE_ROUNDING = 1e-8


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
            self._fluxes = Fluxes(self.sample) if self._mobility.variables else None
            self._cleanup = cleanup.pop_all()
        self.size = self._spectrum.size
        self._laws = NodalLaws(self.sample)
        self._volume = self._space.new_volume()
        self._levels = MobilityLevels(self._spectrum, self._volume, self._kappa) if self._mobility.variables else None
        self._u = np.zeros(shape_of(self.sample.own))
        self._curvature = np.zeros_like(self._u)
        """e″(u), where the equation was last linearised."""
        self._mean = 0.0
        self._mobility_slope = np.zeros_like(self._u) if "u" in self._mobility.variables else None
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
        if isinstance(self._energy, NumericLaw):
            self._check_differences(u, self._energy, values)
        self._laws.fill(self._mobility, {"u": u}, values)
        with together(self.sample.comm):
            rule = "the mobility must be finite at the start, and not negative"
            self.sample.refuse(values, self.sample.own, lambda value: ~(np.isfinite(value) & (value >= 0)), rule)
        self._stiff_mobility = self.sample.comm.allreduce(float(values.max(initial=0)), op=MPI.MAX)

    def _check_differences(self, u: Array, energy: NumericLaw, slopes: Array) -> None:
        """Refuse an energy that changes too fast for its differences, whose `slopes` would make another equation."""
        finer = self._u
        self._laws.fill(energy.difference("u", DIFFERENCE_STEP / 2), {"u": u}, finer)
        error = largest(self.sample.comm, np.abs(finer - slopes).max(initial=0))
        size = largest(self.sample.comm, np.abs(slopes).max(initial=0))
        self._laws.fill(energy, {"u": u}, finer)
        rounding = DIFFERENCE_ROUNDING * largest(self.sample.comm, np.abs(finer).max(initial=0))
        if error > max(DIFFERENCE_TOLERANCE * size, rounding):
            raise InputError(
                "the function for energy changes too fast with u to be differentiated by differences. Give it as an "
                "expression, or build it from arithmetic and NumPy's elementary functions, or scale u to be near 1"
            )

    def _u_at_nodes(self, x: Array, out: Array) -> Array:
        return np.add(self._spectrum.to_nodes(x, self._volume), self._mean, out=out)

    def answer(self, time: float, x: Array, fields: Sequence[str]) -> Answer:
        """See `Evolution.answer`."""
        found = {"u": self._u_at_nodes(x, np.empty_like(self._u))}
        if "v" in fields:
            found["v"] = np.array(self._v_at_nodes(x))
        answer = answer_of(self._spectrum, self.sample, found, self._settings, Outcome())
        answer.has_nodal_extremes = True
        return answer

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
        if self._fluxes is None:
            self._laws.fill(self._energy.derivative("u"), {"u": self._u}, volume.nodes)
            spectrum.transform_and_combine(stiff, x, (0.0, -self._stiff_mobility), volume, out)
            return
        potential, mobility = np.empty_like(self._u), np.empty_like(self._u)
        self._laws.fill(self._energy.derivative("u"), {"u": self._u}, potential)
        potential -= self._v_at_nodes(x)
        self._laws.fill(self._mobility, {"u": self._u}, mobility)
        self._fluxes.divergence(mobility, potential, volume.nodes)
        self._add_divergence(0.0, x, 1.0, out)

    def linearise(self, shift: float, linear_only: bool = False) -> None:
        """See `Dynamics.linearise`."""
        self._shift = shift
        self._is_linear_only = linear_only
        if linear_only:
            self._typical = jacobian_symbol(shift, self._stiff_mobility, 0.0, self._kappa)
            return
        self._laws.fill_slope(self._energy.derivative("u"), "u", {"u": self._u}, self._curvature)
        if self._levels is None:
            curvature = self._spectrum.average(self._curvature)
            self._typical = jacobian_symbol(shift, self._stiff_mobility, curvature, self._kappa)
            return
        mobility = self._volume.nodes
        self._laws.fill(self._mobility, {"u": self._u}, mobility)
        self._levels.set(shift, np.maximum(mobility, 0), self._curvature)
        if self._mobility_slope is not None:
            self._laws.fill_slope(self._mobility, "u", {"u": self._u}, self._mobility_slope)

    def product(self, x: Array, out: Array) -> None:
        """See `Dynamics.product`."""
        spectrum, volume = self._spectrum, self._volume
        if self._is_linear_only:
            spectrum.multiply(self._typical, x, out)
            return
        change = spectrum.to_nodes(x, volume)
        if self._fluxes is None:
            change *= self._curvature
            mobility = self._stiff_mobility
            spectrum.transform_and_combine((self._shift, 0.0, mobility * self._kappa), x, (0.0, mobility), volume, out)
            return
        of_mobility = None if self._mobility_slope is None else change * self._mobility_slope
        of_potential = change * self._curvature
        of_potential -= self._v_at_nodes(x)
        self._fluxes.change(of_mobility, of_potential, volume.nodes)
        self._add_divergence(self._shift, x, -1.0, out)

    def precondition(self, residual: Array, out: Array) -> None:
        if self._levels is None or self._is_linear_only:
            self._spectrum.divide(residual, self._typical, out)
        else:
            self._levels(residual, out)

    def _v_at_nodes(self, x: Array) -> Array:
        """Put v = κΔu in the work volume, and return it."""
        self._spectrum.multiply((0.0, -self._kappa, 0.0), x, self._volume.modes)
        self._volume.backward()
        return self._volume.nodes

    def _add_divergence(self, shift: float, x: Array, sign: float, out: Array) -> None:
        """Write shift·x ± the transform of the divergence that the work volume holds."""
        self._spectrum.transform_and_combine((shift, 0.0, 0.0), x, (sign, 0.0), self._volume, out)
        self._spectrum.clear_faces(out)
        if self._spectrum.holds_mean:
            out[0] = 0  # it is so already, up to rounding

    def close(self) -> None:
        self._cleanup.close()

    @staticmethod
    def memory(statement: Statement, grid: Grid, settings: Settings) -> int:
        assert statement.phase_field is not None
        fields = LEAST_FIELDS
        if statement.phase_field.mobility.variables:
            fields += FIELDS_OF_MOBILITY + 2 * grid.ndim
        return run_bytes(grid, settings, fields)
