"""The velocity on one side of a flow's boundary, and what it says of the stream function there.

A side runs from s = 0 to s = 1 with the fluid on its left. With its tangent t and its outward normal n,

    du/dl = v·n    and    du/dn = −v·t,

so u is the integral of the flux along the side. That integral is kept as Chebyshev series on panels, which are halved
until the series converge. So it is exact to rounding even where the velocity has steps. Nothing here is collective.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..data.functions import Constant, Data, Pointwise, values_at
from ..data.grid import Array, describe_point
from ..data.laws import Timed, at_time
from ..errors import InputError
from ..shapes.arcs import Arcs

FIRST_PANELS = 128  # A jet that falls between their points, which are 1/1300 of the side apart at most, is missed.
PANEL_DEGREE = 16
PANEL_TOLERANCE = 1e-14  # of the integral of the speed, for each panel
MOST_HALVINGS = 36  # which places a step to 1e-13 of the side
MOST_PENDING_PANELS = 4096  # More than these are noise, as in data of single precision, and are left as they are.

INSIDE_ENDS = 1e-13  # of the side: the velocity is never asked for on a corner itself
NEAR_END = 1e-9  # of the side: a step this near a corner is rounding
LEAST_STEP = 1e-4  # of the largest speed: a smaller jump is not worth grading the cells for
IMPERMEABLE = 1e-12  # of the largest speed: a smaller normal velocity is rounding

_NODES = -np.cos(np.linspace(0, np.pi, PANEL_DEGREE + 1))
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, PANEL_DEGREE)).T


class Components(NamedTuple):
    """A vector field."""

    x: Data
    y: Data

    @property
    def is_timed(self) -> bool:
        """Whether the field changes in time."""
        return any(isinstance(component, Timed) for component in self)

    def at_time(self, time: float) -> Components:
        return Components(at_time(self.x, time), at_time(self.y, time))


class WallMotion:
    """The velocity on the side `arc`, which is one straight line or one whole ellipse.

    Attributes
    ----------
    flux
        The volume that leaves the fluid through the side in a unit of time.
    top_speed
        The largest speed.
    gross_flux
        The flux that the top speed would carry through the side. It is the scale for the errors of `flux`.
    is_impermeable
        Whether the velocity is tangential all along the side.
    steps
        The points at which the velocity jumps, as rows.
    """

    def __init__(self, name: str, arc: Arcs, velocity: Components) -> None:
        self.name = name
        self.arc = arc
        self.velocity = velocity
        first_starts = np.arange(FIRST_PANELS) / FIRST_PANELS
        rates = self._rates(first_starts, 1 / FIRST_PANELS)
        self.gross_flux = float(np.hypot(*rates).max())
        self.top_speed = float(np.linalg.norm(self.at(_points_on(first_starts, 1 / FIRST_PANELS)), axis=-1).max())
        self.is_impermeable = bool(np.abs(rates[0]).max() <= IMPERMEABLE * self.gross_flux)

        self._starts, self._widths, series = self._panels(first_starts)
        self._integrals = chebyshev.chebint(series, lbnd=-1, axis=1) * self._widths[:, None] / 2
        self._before = np.append(0, np.cumsum(self._integrals.sum(axis=1)))
        self.flux = 0.0 if self.is_impermeable else float(self._before[-1])
        self.steps = self._find_steps()

    def _parameters(self, s: Array) -> Array:
        start, stop = self.arc.limits[0]
        return np.asarray(start + (stop - start) * s).reshape(1, -1)

    def points(self, s: Array) -> Array:
        """Return the points at these places on the side, with x and y along a further axis."""
        return self.arc.at(self._parameters(s)).reshape(*s.shape, 2)

    def place_of(self, x: Array, y: Array) -> Array:
        """Return the s of points that lie on the side. Those that lie beside a straight one are projected onto it."""
        (x0, y0), (a, b) = self.arc.origin[0], self.arc.span[0]
        if self.arc.curved[0]:
            return np.asarray(np.arctan2((y - y0) / b, (x - x0) / a) / (2 * np.pi) % 1)
        return np.asarray(np.clip(((x - x0) * a + (y - y0) * b) / (a * a + b * b), 0, 1))

    def at(self, s: Array) -> Array:
        """Return the velocity at these places, with its components along a further axis."""
        points = self.points(np.clip(s, INSIDE_ENDS, 1 - INSIDE_ENDS))
        velocity = np.stack([values_at(part, [points[..., 0], points[..., 1]]) for part in self.velocity], axis=-1)
        is_bad = ~np.isfinite(velocity).all(axis=-1)
        if is_bad.any():
            raise InputError(f"the velocity on {self.name} is not finite at {describe_point(points[is_bad][0])}")
        return velocity

    def normal_and_tangential(self, s: Array) -> tuple[Array, Array]:
        """Return v·n and v·t at these places."""
        normal = self.arc.normal(self._parameters(s)).reshape(*s.shape, 2)
        velocity = self.at(s)
        tangent = normal[..., ::-1] * [-1, 1]
        return (velocity * normal).sum(axis=-1), (velocity * tangent).sum(axis=-1)

    def _rates(self, starts: Array, width: float) -> Array:
        """Return v·n and v·t, times dl/ds, at the Chebyshev points of some panels, as (component, panel, point)."""
        s = _points_on(starts, width)
        length_rate = np.linalg.norm(self.arc.velocity(self._parameters(s)), axis=-1) * np.ptp(self.arc.limits)
        return np.asarray(np.array(self.normal_and_tangential(s)) * length_rate.reshape(s.shape))

    def _panels(self, pending: Array) -> tuple[Array, Array, Array]:
        """Return the start and the width of each panel in order, and the series of du/ds on it."""
        starts, widths, all_series = [], [], []
        for halvings in range(MOST_HALVINGS + 1):
            width = 0.5**halvings / FIRST_PANELS
            series = self._rates(pending, width) @ _TO_SERIES
            error = width * np.abs(series[..., -3:]).max(axis=(0, 2))
            is_done = error <= PANEL_TOLERANCE * self.gross_flux
            if halvings == MOST_HALVINGS or len(pending) > MOST_PENDING_PANELS:
                is_done[:] = True
            starts.append(pending[is_done])
            widths.append(np.full(is_done.sum(), width))
            all_series.append(series[0, is_done])
            pending = np.append(pending[~is_done], pending[~is_done] + width / 2)
            if not len(pending):
                break
        order = np.argsort(np.concatenate(starts))
        return np.concatenate(starts)[order], np.concatenate(widths)[order], np.concatenate(all_series)[order]

    def _find_steps(self) -> Array:
        """A step shows as a run of very narrow panels, on whose two sides the velocity differs."""
        narrow = self._starts[self._widths < NEAR_END / 4]
        places = narrow[np.diff(narrow, prepend=-1) > NEAR_END]
        places = places[(places > 2 * NEAR_END) & (places < 1 - 2 * NEAR_END)]
        if not len(places):
            return np.zeros((0, 2))
        jumps = np.linalg.norm(self.at(places + 2 * NEAR_END) - self.at(places - NEAR_END), axis=-1)
        return self.points(places[jumps > LEAST_STEP * self.top_speed])

    def flux_up_to(self, s: Array) -> Array:
        """Return the flux through the side between its start and these places."""
        panel = np.clip(np.searchsorted(self._starts, s, "right") - 1, 0, None)
        within = 2 * (s - self._starts[panel]) / self._widths[panel] - 1
        series = np.moveaxis(self._integrals[panel], -1, 0)
        return np.asarray(self._before[panel] + chebyshev.chebval(within, series, tensor=False))

    def stream_function(self, at_start: float) -> Data:
        """Return u on the side, given its value at the start."""
        if self.is_impermeable:
            return Constant(at_start)
        return _StreamFunction(self, at_start, f"the stream function on {self.name}")

    def outward_slope(self) -> Data:
        """Return du/dn on the side."""
        if self.arc.curved[0]:
            return _CurvedSlope(self, f"the velocity on {self.name}")
        tangent = self.arc.span[0] / np.linalg.norm(self.arc.span[0])
        return self.velocity.x * float(-tangent[0]) + self.velocity.y * float(-tangent[1])


def _points_on(starts: Array, width: float) -> Array:
    return starts[:, None] + width * (_NODES + 1) / 2


@dataclass(eq=False)
class _StreamFunction(Pointwise):
    """The stream function on a side that fluid crosses."""

    motion: WallMotion
    at_start: float
    name: str = "the stream function"

    def evaluate(self, coordinates: Sequence[Array], out: Array) -> None:
        out[...] = self.at_start + self.motion.flux_up_to(self.motion.place_of(*coordinates))

    def derivative(self, axis: int, order: int = 1) -> Data:
        """Along a side that follows an axis, the derivative is a component of the velocity."""
        arc = self.motion.arc
        if arc.curved[0] or arc.span[0, 1 - axis] != 0:
            return super().derivative(axis, order)
        velocity = self.motion.velocity
        slope = velocity.x if axis == 1 else velocity.y * -1
        return slope if order == 1 else slope.derivative(axis, order - 1)


@dataclass(eq=False)
class _CurvedSlope(Pointwise):
    """The outward slope of the stream function on an ellipse."""

    motion: WallMotion
    name: str = "the velocity"

    def evaluate(self, coordinates: Sequence[Array], out: Array) -> None:
        _, tangential = self.motion.normal_and_tangential(self.motion.place_of(*coordinates))
        out[...] = -tangential
