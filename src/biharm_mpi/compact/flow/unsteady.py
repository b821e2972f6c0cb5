"""A flow in time, as an ordinary differential equation for a stepper.

With W = Δu and the velocity v = (u_y, −u_x), the equation of motion turned by a right angle is

    ∇u_t = ν∇W + D + a term without divergence,        D = (−F_y, F_x)/ρ − Wv.

Its divergence drives the modes, and its mean drives the flow along a periodic axis. In this form, central differences
of the inertia neither make nor destroy energy. viscous.py has the state, and the term with ν.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...checks.singularities import singularities
from ...data.functions import ZERO
from ...data.grid import AXES, Array, Face, Grid, shape_of
from ...discretisation import Answer, Settings
from ...errors import AccuracyWarning, InputError
from ...krylov.iteration import Outcome
from ...parallel.collective import largest, norm, summed
from ...parallel.field import Field
from ...parallel.means import mean_of, mean_weights
from ...problem.statement import Statement
from ...problem.walls import Walls
from ..evolution.nodal import Slope
from ..evolution.setup import answer_of, open_space, run_bytes
from ..space.boundary import BoundaryData
from .faces import FlowFaces, Ramp, free_axes, is_periodic, lengths_of
from .force import NodalForce, largest_component, values_of
from .forces import report_of_forces
from .pressure import Motion, find_pressure
from .resolution import layer_warnings, step_warnings, top_speed
from .stream import stream_function
from .viscous import Diffusion

# k², three volumes, W and the velocity twice, a work array, the force, and what the pressure needs beyond u and v
OWN_FIELDS = 17
# Of the range of a start: by so much its rise over a period may vary along the face, as the tail of a vortex makes it.
UNEVEN_RISE = 1e-3
# The errors of a step count at least against the flux that the fastest wall drags along in this share of a cell.
THINNEST_LAYER = 0.1
# Slower flows are noise: the first is a share of the top speed so far, and the second of what the force could drive.
DECAYED = 1e-6
AT_REST = 1e-7
GROWN_LAYER = 3  # cells, over which the vorticity of a sudden start must have spread
# The pressure of the start is that of this share of the run, since the rate of an inflow such as √t is not finite at 0.
FIRST_INSTANT = 1e-12


class _WallsNow(NamedTuple):
    faces: FlowFaces
    data: BoundaryData


class _Transport(NamedTuple):
    """W and the velocity at this rank's nodes, or changes in them."""

    laplacian: Array
    velocity: Sequence[Array]


class FlowEquation:
    """See `Evolution`."""

    mass = None

    def __init__(self, statement: Statement, grid: Grid, settings: Settings) -> None:
        assert statement.flow is not None and statement.time is not None and statement.alpha.constant is not None
        self._statement = statement
        self._settings = settings
        self._flow = statement.flow
        self._timeline = statement.time
        self._viscosity = statement.alpha.constant
        self._diffusivity = self._viscosity / self._flow.density
        with ExitStack() as cleanup:
            self._space = open_space(statement, grid, settings, self.memory(statement, grid, settings), cleanup)
            self.sample = sample = self._space.sample
            self._diffusion = Diffusion(self._space, self._diffusivity, settings.options)
            cleanup.callback(self._diffusion.close)
            self._force = NodalForce(self._flow.force, sample)
            self._derivatives = [Slope(sample, axis) for axis in (0, 1)]
            self._time = 0.0
            self._now = self._sampled(self._flow.walls)
            self._cleanup = cleanup.pop_all()
        self.size = self._diffusion.size
        self._last, self._change = self._new_transport(), self._new_transport()
        self._work = np.zeros(shape_of(sample.own))
        self._weights = [mean_weights(grid, axis)[part] for axis, part in enumerate(sample.own)]
        self._shift = 0.0
        self._is_linear_only = False
        self._level = 0.0
        """The mean of P in a box without walls, which keeps that of the start."""
        self._peak_speed = 0.0
        self._warnings: dict[str, AccuracyWarning] = {warning.kind: warning for warning in self._force.warnings()}

    def _new_transport(self) -> _Transport:
        laplacian, *velocity = np.zeros((3, *shape_of(self.sample.own)))
        return _Transport(laplacian, velocity)

    def _sampled(self, walls: Walls) -> _WallsNow:
        faces = FlowFaces(walls, self.sample.grid)
        return _WallsNow(faces, BoundaryData(faces.statement(self._statement), self._space))

    def _walls_at(self, time: float) -> _WallsNow:
        if self._flow.walls.is_timed and time != self._time:
            self._now = self._sampled(self._flow.walls.at_time(time))
            self._time = time
        return self._now

    def _field(self, values: Array) -> Field:
        return self._diffusion.spectrum.field(values)

    # The start

    def start(self, time: float, u: Array) -> Array:
        """See `Evolution.start`. The state has the vorticity of u, and its mean flow along each periodic axis."""
        grid, sample = self.sample.grid, self.sample
        slopes = np.zeros(2)
        if free_axes(grid):
            slopes = np.array([self._mean_rise(self._field(u), axis) for axis in (0, 1)]) / lengths_of(grid)
        stream = self._field(u - sample(Ramp(grid.box, slopes), sample.own))
        if not grid.faces():
            self._level = mean_of(stream)
        return self._diffusion.state_of(stream, slopes, self._walls_at(time).faces.statement(self._statement))

    def _mean_rise(self, u: Field, axis: int) -> float:
        """Return the mean of the difference between the faces of an axis. If they are periodic, it must be uniform."""
        grid = u.grid
        low, high = (u.fetch(grid.on(grid.whole, Face(axis, side))).ravel() for side in (0, 1))
        rises = high - low
        extent = largest(u.comm, [u.values.max(initial=-math.inf), -u.values.min(initial=math.inf)]).sum()
        if is_periodic(grid, axis) and np.ptp(rises) > UNEVEN_RISE * extent + 1e-14 * np.abs(low).max():
            raise InputError(
                f"the initial flow is not periodic in {AXES[axis]}: the stream function must rise by the same amount "
                f"all along the periodic faces, but it rises by {rises.min():.4g} to {rises.max():.4g}"
            )
        return float(rises @ mean_weights(grid, 1 - axis))

    # The equation

    def rate(self, time: float, x: Array, out: Array, linear_only: bool = False) -> None:
        """See `Dynamics.rate`. The linear part is that of the viscosity."""
        diffusion = self._diffusion
        now = self._walls_at(time)
        state = diffusion.split(x)
        modes = out[: len(state.modes)]
        slope_rates = diffusion.rate(state, now.data, modes)
        if not linear_only:
            last = self._last
            self._find_transport(now.data, now.faces.ramp(state.slopes).slopes, last)
            force_x, force_y = (values_of(component) for component in self._force.at(time))
            drive = [
                -force_y / self._flow.density - last.laplacian * last.velocity[0],
                force_x / self._flow.density - last.laplacian * last.velocity[1],
            ]
            slope_rates += self._add_drive(drive, modes)
        diffusion.put_slopes(slope_rates, out)

    def _find_transport(self, data: BoundaryData | None, ramp_slopes: Array, out: _Transport) -> None:
        """Take the fields that `Diffusion.rate` has left to the nodes."""
        stream, out.laplacian[...] = self._diffusion.to_nodes(data)
        velocity_x, velocity_y = out.velocity
        self._derivatives[1](stream, velocity_x)
        velocity_x += ramp_slopes[1]
        self._derivatives[0](stream, velocity_y)
        np.subtract(-ramp_slopes[0], velocity_y, out=velocity_y)

    def _add_drive(self, drive: Sequence[Array], modes: Array) -> Array:
        """Add the divergence of D to the rates of the modes, and return its mean, by which it drives the slopes."""
        source = self._diffusion.stream.nodes
        self._derivatives[0](drive[0], source)
        self._derivatives[1](drive[1], self._work)
        source += self._work
        self._diffusion.add_source(modes)
        if not self._diffusion.free_axes:
            return np.zeros(2)
        return summed(self.sample.comm, [self._weights[0] @ component @ self._weights[1] for component in drive])

    def linearise(self, shift: float, linear_only: bool = False) -> None:
        self._shift = shift
        self._is_linear_only = linear_only
        self._diffusion.set_shift(shift)

    def product(self, x: Array, out: Array) -> None:
        """See `Dynamics.product`. The change in D is −W′v − Wv′, and it overwrites v′."""
        diffusion = self._diffusion
        state = diffusion.split(x)
        modes = out[: len(state.modes)]
        slope_rates = diffusion.rate(state, None, modes)
        if not self._is_linear_only:
            last, change = self._last, self._change
            self._find_transport(None, state.slopes, change)
            for velocity, drive in zip(last.velocity, change.velocity, strict=True):
                drive *= -last.laplacian
                drive -= change.laplacian * velocity
            slope_rates += self._add_drive(change.velocity, modes)
        diffusion.put_slopes(slope_rates, out)
        np.subtract(self._shift * x, out, out=out)

    def precondition(self, residual: Array, out: Array) -> None:
        self._diffusion.invert(residual, out)

    def magnitude(self, x: Array) -> float:
        dragged = THINNEST_LAYER * min(self.sample.grid.spacing) * self._now.faces.walls.top_speed
        return max(norm(self.sample.comm, x) / self._diffusion.spectrum.norm_of_one, dragged)

    def smoothing_rate(self, wavenumber: float) -> float:
        """See `Evolution.smoothing_rate`."""
        return self._diffusivity * wavenumber**2

    # Results

    def energy(self, time: float, x: Array) -> float:
        """Return the kinetic energy, for each unit of depth."""
        state = self._diffusion.split(x)
        now = self._walls_at(time)
        self._diffusion.rate(state, now.data, np.empty_like(state.modes))
        self._find_transport(now.data, now.faces.ramp(state.slopes).slopes, self._change)
        velocity_x, velocity_y = self._change.velocity
        mean_square = mean_of(self._field(velocity_x**2 + velocity_y**2))
        return self._flow.density / 2 * mean_square * float(lengths_of(self.sample.grid).prod())

    def answer(self, time: float, x: Array, fields: Sequence[str]) -> Answer:
        """See `Evolution.answer`. The forces need v and the pressure, so both are always there."""
        walls = self._walls_at(time).faces.walls
        statement = replace(self._statement, flow=replace(self._flow, walls=walls))
        motion = self._motion(time, x)
        pressure = find_pressure(motion, self.sample)
        answer = answer_of(self._diffusion.spectrum, self.sample, {}, self._settings, Outcome())
        answer.fields = {"u": motion.u, "v": motion.v, "pressure": pressure}
        answer.report |= report_of_forces(statement, motion, pressure, self.sample)
        answer.singularities = singularities(statement, ZERO)
        for warning in step_warnings(walls) + self._layer_warnings(time, motion, walls):
            self._warnings.setdefault(warning.kind, warning)
        answer.warnings = list(self._warnings.values())
        return answer

    def _motion(self, time: float, x: Array) -> Motion:
        diffusion = self._diffusion
        rates = np.empty_like(x)
        self.rate(time, x, rates)
        v = self._field(self._viscosity * self._last.laplacian)

        state = diffusion.split(x)
        now = self._walls_at(time)
        stream = self._field(diffusion.stream_at_nodes(state.modes, now.data) + self._level)
        u = stream_function(stream, now.faces, state.slopes)

        walls = self._flow.walls.at_time(max(time, FIRST_INSTANT * self._timeline.end))
        accelerating = self._sampled(walls.normal_accelerations())
        change = diffusion.split(rates)
        stream_t = self._field(np.array(diffusion.stream_at_nodes(change.modes, accelerating.data)))
        u_t = stream_t + accelerating.faces.ramp(change.slopes)
        return Motion(self._viscosity, self._flow.density, self._force.at(time), u, v, u_t)

    def _layer_warnings(self, time: float, motion: Motion, walls: Walls) -> list[AccuracyWarning]:
        """Check the saved states. Others count once the layers of a sudden start have had time to grow, or to move.

        If a wall may start or stop later, only the saved states count, since the others crowd behind those moments.
        """
        sample = self.sample
        self._peak_speed = max(self._peak_speed, top_speed(motion, walls, sample))
        length = lengths_of(sample.grid).min()
        has_grown = time * self._diffusivity > max(sample.grid.spacing) ** 2 * GROWN_LAYER**2
        has_moved = time * self._peak_speed > length
        is_past_start = (has_grown or has_moved) and not self._flow.walls.may_jump_in_time
        if time == 0 or not (is_past_start or time in self._timeline.saved):
            return []
        driving_time = min(time, length**2 / self._diffusivity)
        forced_speed = largest_component(motion.force, sample) / self._flow.density * driving_time
        least_speed = max(DECAYED * self._peak_speed, AT_REST * forced_speed)
        return layer_warnings(motion, walls, sample, least_speed, when=f" at t = {time:.6g}")

    def close(self) -> None:
        self._cleanup.close()

    @staticmethod
    def memory(statement: Statement, grid: Grid, settings: Settings) -> int:
        return run_bytes(grid, settings, OWN_FIELDS)
