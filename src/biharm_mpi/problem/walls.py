"""The stream function on a flow's boundary: the integral of the flux along it.

A *side* is a face of the box or an edge of a shape. A *wall* is a run of sides on which the normal velocity is given,
so that u is known along it up to one constant. Outflows and periodic faces separate walls, and each hole has its own.
On the first wall that constant is chosen, and on the others it is an unknown. Nothing here is collective.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..data.functions import ZERO, Constant, Data
from ..data.grid import Array, Face, Point
from ..data.laws import SymbolicLaw, Timed, rate_of_change
from ..errors import InputError
from ..shapes.arcs import Arcs
from .boundary import Periodic
from .flow_conditions import FlowCondition, NoSlip, Outflow, Slip
from .wall_motion import LEAST_STEP, NEAR_END, Components, WallMotion

BALANCE_TOLERANCE = 1e-8  # of the flux that the top speeds would carry, so that it allows for little more than rounding
STRAIGHT = 1e-7  # a sine below this is rounding, when directions are compared


@dataclass(frozen=True, eq=False)
class Side:
    """A face of the box, or an edge of a shape."""

    name: str
    place: Face | int
    """The face, or the index of the edge."""
    arc: Arcs
    """One straight line or one whole ellipse, with the fluid on its left."""
    condition: FlowCondition
    motion: WallMotion | None = None
    """The velocity that was given, unless that is zero."""

    @property
    def is_wall(self) -> bool:
        return isinstance(self.condition, NoSlip | Slip)

    @property
    def is_crossed(self) -> bool:
        """Whether the given velocity carries fluid through the side."""
        return self.motion is not None and not self.motion.is_impermeable

    @property
    def flux(self) -> float:
        """The given flux out of the fluid."""
        return 0.0 if self.motion is None else self.motion.flux

    @property
    def is_timed(self) -> bool:
        return self.motion is not None and self.motion.velocity.is_timed

    def at_time(self, time: float) -> Side:
        if self.motion is None or not self.is_timed:
            return self
        return replace(self, motion=WallMotion(self.name, self.arc, self.motion.velocity.at_time(time)))

    def normal_acceleration(self) -> Side:
        """Return the face that moves at the rate at which this one's normal velocity changes."""
        assert isinstance(self.place, Face)
        rates = [ZERO, ZERO]
        if self.motion is not None:
            rates[self.place.axis] = rate_of_change(self.motion.velocity[self.place.axis])
        if rates[self.place.axis].constant == 0:
            return replace(self, motion=None)
        return replace(self, motion=WallMotion(self.name, self.arc, Components(*rates)))


class Loop(NamedTuple):
    """The sides of the outer boundary or of one hole, each followed by the next. `name` serves in messages."""

    name: str
    sides: Sequence[Side]


class VelocityJump(NamedTuple):
    """A point at which the given velocity jumps. Stresses grow like 1/r, so the force on these sides is infinite."""

    point: Point
    sides: tuple[str, ...]

    @property
    def is_along_side(self) -> bool:
        """Whether it is a step within one side or across its periodic seam, and no corner."""
        return len(set(self.sides)) == 1


class RigidMotion(NamedTuple):
    """The velocity (x − spin·(y − centre[1]), y + spin·(x − centre[0]))."""

    x: float
    y: float
    spin: float = 0.0
    centre: Point = (0.0, 0.0)

    def unresisted(self, net_force: float) -> InputError:
        """Return the error for a body force that would speed this motion up for ever."""
        what = "torque" if self.spin else f"force along {'x' if abs(self.x) > abs(self.y) else 'y'}"
        return InputError(
            f"there is no steady flow: the body force has a net {what} of size {abs(net_force):.6g}, and no wall "
            "resists it. Subtract its mean, or make a wall no-slip"
        )


class Walls:
    """The boundary of a flow, whose outer loop comes first. It refuses fluxes that do not balance.

    Velocities that change in time are taken as they are at one time. `peak_flux` is then the largest gross flux of any
    time, since a balance is lost in rounding where the velocities pass through zero.

    Attributes
    ----------
    loops, sides
        The loops, and the sides of all of them in turn.
    walls
        The sides of each wall in order. The first wall is the one whose constant is chosen.
    rises
        For each periodic axis, by how much u is higher at its far face than at its near one; None if that is unknown.
    drifts
        The rigid motions of all the fluid that no side resists. If there are any, the fluid is taken to have no net
        flux along them, which leaves no constant and no rise unknown.
    """

    def __init__(self, loops: Sequence[Loop], peak_flux: float = 0.0) -> None:
        self.loops = loops
        self._peak_flux = peak_flux
        self.sides = [side for loop in loops for side in loop.sides]
        _require_outflows_on_one_loop(loops)
        for loop in loops:
            _require_balance(loop, peak_flux, is_hole=loop is not loops[0])
        self.walls = [wall for loop in loops for wall in _walls_of(loop)]
        first_side = min((side for side in loops[0].sides if side.is_wall), key=_precedence, default=None)
        self.walls.sort(key=lambda wall: first_side not in wall)
        self.rises = _rises(loops[0])
        self.drifts = _drifts(self.sides)
        if self.drifts:
            self._require_room_for_drifts()
            self.rises = dict.fromkeys(self.rises, 0.0)

    def _require_room_for_drifts(self) -> None:
        unknown_fluxes = max(len(self.walls) - 1, 0) + list(self.rises.values()).count(None)
        if self.has_outflow or len(self.drifts) > unknown_fluxes:
            raise InputError(
                "nothing holds the fluid: it can slide or turn as a whole along its slip walls, at any speed. "
                "Give the velocity on some side"
            )

    @property
    def is_timed(self) -> bool:
        """Whether any velocity changes in time."""
        return any(side.is_timed for side in self.sides)

    @property
    def may_jump_in_time(self) -> bool:
        """Whether a velocity may change suddenly. A function without a formula always may."""
        velocities = [part for side in self.sides if side.motion is not None for part in side.motion.velocity]
        laws = [part.law for part in velocities if isinstance(part, Timed)]
        return any(not isinstance(law, SymbolicLaw) or law.jumps_in("t") for law in laws)

    def at_time(self, time: float) -> Walls:
        """Return the walls as they move at a time."""
        if not self.is_timed:
            return self
        try:
            return Walls(_changed(self.loops, lambda side: side.at_time(time)), self._peak_flux)
        except InputError as error:
            raise InputError(f"at t = {time:.6g}, {error}") from None

    def normal_accelerations(self) -> Walls:
        """Return the walls of a box on which u is the rate of change of u on these ones."""
        return Walls(_changed(self.loops, Side.normal_acceleration), peak_flux=math.inf)

    @property
    def floating(self) -> list[list[Side]]:
        """The walls whose constants are unknown."""
        return [] if self.drifts else self.walls[1:]

    @property
    def has_outflow(self) -> bool:
        return any(isinstance(side.condition, Outflow) for side in self.sides)

    @property
    def top_speed(self) -> float:
        """The largest speed that is given anywhere."""
        return max((side.motion.top_speed for side in self.sides if side.motion is not None), default=0.0)

    @cached_property
    def data(self) -> dict[str, dict[str, Data]]:
        """By the name of each side, u if it is a wall, and also du/dn if it does not slip. Unknown constants are 0."""
        found: dict[str, dict[str, Data]] = {side.name: {} for side in self.sides}
        for wall in self.walls:
            at_starts = np.cumsum([0.0, *(side.flux for side in wall[:-1])])
            at_starts -= at_starts[wall.index(min(wall, key=_precedence))]
            for side, at_start in zip(wall, at_starts.tolist(), strict=True):
                motion = side.motion
                found[side.name]["u"] = Constant(at_start) if motion is None else motion.stream_function(at_start)
                if isinstance(side.condition, NoSlip):
                    found[side.name]["dudn"] = ZERO if motion is None else motion.outward_slope()
        return found

    @cached_property
    def jumps(self) -> list[VelocityJump]:
        """The points at which the velocity jumps: along a side, at a corner, or across a periodic seam."""
        found = []
        for side in self.sides:
            if side.motion is not None:
                found += [VelocityJump(tuple(point), (side.name,)) for point in side.motion.steps.tolist()]
        least_jump = LEAST_STEP * self.top_speed
        for loop in self.loops:
            for before, after in itertools.pairwise([*loop.sides, loop.sides[0]]):
                corner = tuple(after.arc.ends[0, 0].tolist())
                if isinstance(before.condition, Periodic):
                    before = after
                elif isinstance(after.condition, Periodic):
                    after = before
                if _mismatch(before, after) > least_jump:
                    found.append(VelocityJump(corner, (before.name, after.name)))
        return found


def walls_in_time(loops: Sequence[Loop], times: Sequence[float]) -> Walls:
    """Return the walls at the start, and refuse them if their fluxes do not balance at any of these times."""
    sides = [side for loop in loops for side in loop.sides]
    peak_flux = max(_gross_flux([side.at_time(time) for side in sides]) for time in times)
    walls = Walls(loops, peak_flux)
    for time in times:
        walls.at_time(time)
    return walls


def _changed(loops: Sequence[Loop], change: Callable[[Side], Side]) -> list[Loop]:
    return [Loop(loop.name, [change(side) for side in loop.sides]) for loop in loops]


def _gross_flux(sides: Sequence[Side]) -> float:
    return sum(side.motion.gross_flux for side in sides if side.motion is not None)


def _precedence(side: Side) -> tuple[bool, int]:
    """Rank the sides on which u might start at zero: those that no fluid crosses first, then by their numbers.

    The faces of the box count anticlockwise from ymin, as the sides of a rectangle do.
    """
    if isinstance(side.place, Face):
        return side.is_crossed, ("ymin", "xmax", "ymax", "xmin").index(side.name)
    return side.is_crossed, side.place


def _walls_of(loop: Loop) -> list[list[Side]]:
    sides = list(loop.sides)
    first_gap = next((index for index, side in enumerate(sides) if not side.is_wall), 0)
    from_gap = sides[first_gap:] + sides[:first_gap]
    return [list(run) for is_wall, run in itertools.groupby(from_gap, lambda side: side.is_wall) if is_wall]


def _is_open(loop: Loop) -> bool:
    return any(isinstance(side.condition, Outflow) for side in loop.sides)


def _require_outflows_on_one_loop(loops: Sequence[Loop]) -> None:
    open_loops = [loop.name for loop in loops if _is_open(loop)]
    if len(open_loops) > 1:
        raise InputError(
            f"{open_loops[0]} and {open_loops[1]} both have an outflow, but a stream function cannot carry a net flux "
            "into a hole. Give the velocity on the hole"
        )


def _require_balance(loop: Loop, peak_flux: float, is_hole: bool) -> None:
    """Refuse a loop without an outflow through which the given fluxes do not add up to zero."""
    if _is_open(loop):
        return
    moving = [side.motion for side in loop.sides if side.motion is not None]
    net_outflow = sum(motion.flux for motion in moving)
    if abs(net_outflow) <= BALANCE_TOLERANCE * max(_gross_flux(loop.sides), peak_flux):
        return
    entering = -sum(min(motion.flux, 0) for motion in moving)
    leaving = sum(max(motion.flux, 0) for motion in moving)
    excess = "leaves than enters" if net_outflow > 0 else "enters than leaves"
    cure = "Change a velocity, or make a side an outflow"
    if is_hole:
        cure = "A hole cannot be a source or a sink, since the stream function would not be single-valued"
    raise InputError(
        f"the fluxes through {loop.name} do not balance: {abs(net_outflow):.6g} more {excess} "
        f"({entering + 0.0:.10g} in, {leaving:.10g} out). {cure}"
    )


def _rises(outer: Loop) -> dict[int, float | None]:
    """A wall that runs along a periodic axis tells how much u rises over one period."""
    faces = {side.place: side for side in outer.sides if isinstance(side.place, Face)}
    rises: dict[int, float | None] = {}
    for face, side in faces.items():
        if isinstance(side.condition, Periodic):
            rises[face.axis] = None
    for face, side in faces.items():
        along = 1 - face.axis
        if side.is_wall and along in rises:
            rises[along] = side.flux * float(np.sign(side.arc.span[0, along]))
    return rises


def _drifts(sides: Sequence[Side]) -> list[RigidMotion]:
    if any(isinstance(side.condition, NoSlip) for side in sides):
        return []
    bounding = [side for side in sides if not isinstance(side.condition, Periodic)]
    if not bounding:
        return [RigidMotion(1.0, 0.0), RigidMotion(0.0, 1.0)]
    origins = np.concatenate([side.arc.origin for side in bounding])
    spans = np.concatenate([side.arc.span for side in bounding])
    curved = np.concatenate([side.arc.curved for side in bounding])
    slips = np.array([side.is_wall for side in bounding])

    if not curved.any():
        # The fluid may move along a slip wall, and across an outflow.
        tangents = spans / np.linalg.norm(spans, axis=1, keepdims=True)
        allowed = np.where(slips[:, None], tangents, tangents[:, ::-1] * [-1, 1])
        sines = allowed[:, 0] * allowed[0, 1] - allowed[:, 1] * allowed[0, 0]
        return [RigidMotion(*allowed[0].tolist())] if np.abs(sines).max() < STRAIGHT else []

    radii = np.abs(spans)
    are_concentric_circles = max(np.ptp(origins, axis=0).max(), np.ptp(radii, axis=1).max()) < STRAIGHT * radii.max()
    if len(bounding) == len(sides) and curved.all() and slips.all() and are_concentric_circles:
        return [RigidMotion(0.0, 0.0, spin=1.0, centre=tuple(origins[0].tolist()))]
    return []


def _mismatch(before: Side, after: Side) -> float:
    """Return by how much the velocity at the end of one side breaks the condition at the start of the next."""
    if before.motion is None and after.motion is None:
        return 0.0
    at_end = _velocity_at(before, 1 - NEAR_END)
    at_start = _velocity_at(after, NEAR_END)
    if isinstance(before.condition, NoSlip) and isinstance(after.condition, NoSlip):
        return float(np.linalg.norm(at_end - at_start))
    velocity, other = (at_end, after) if isinstance(before.condition, NoSlip) else (at_start, before)
    tangent = other.arc.span[0] / np.linalg.norm(other.arc.span[0])
    forbidden = tangent if isinstance(other.condition, Outflow) else tangent[::-1] * [-1, 1]
    return float(abs(velocity @ forbidden))


def _velocity_at(side: Side, s: float) -> Array:
    if side.motion is None:
        return np.zeros(2)
    return np.asarray(side.motion.at(np.array([s]))[0])
