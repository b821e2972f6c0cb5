"""The conditions that a flow has on a face of its box, or on an edge of its shape."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from ..errors import InputError, unknown
from .boundary import Clamped, Condition, Navier, Periodic, Symmetry
from .inputs import Input

Vector = Mapping[str, Input]
"""The components "x" and "y" of a vector. One that is left out is zero."""


@dataclass(frozen=True, eq=False)
class NoSlip:
    """A face or an edge of a `Flow` on which the velocity is given: a wall at rest, a moving wall, or an inflow.

    Its names are "no-slip", "wall" and "inflow". Creating a condition is not collective. The flow that takes it checks
    its data.

    Parameters
    ----------
    velocity
        A dictionary with any of the keys "x" and "y". Each component is a number, an expression or a function, and may
        have steps. One that is left out is zero.

    Examples
    --------
    Between a wall at rest and a moving one, the velocity is linear.

    >>> boundary = {"ymin": NoSlip(), "ymax": NoSlip(velocity={"x": 2}), "default": "periodic"}
    >>> couette = Flow(Box(x=(0, 1), y=(0, 1)), viscosity=1, boundary=boundary)
    >>> print(f"{solve(couette, 8).at(0.5, 0.25, field='velocity_x'):.6f}")
    0.500000
    """

    velocity: Vector | None = None


@dataclass(frozen=True)
class Slip:
    """A wall of a `Flow` without friction, which is also a plane of symmetry: no fluid crosses it, and it has no shear.

    Its names are "slip", "free-slip" and "symmetry". It takes no data, and creating it is not collective.

    Examples
    --------
    A film that runs down a wall is fastest at its surface, where its speed is FH²/2η.

    >>> boundary = {"ymin": "no-slip", "ymax": Slip(), "default": "periodic"}
    >>> film = Flow(Box(x=(0, 1), y=(0, 1)), viscosity=1, force={"x": 2}, boundary=boundary)
    >>> print(f"{solve(film, 8).at(0.5, 1.0, field='speed'):.6f}")
    1.000000
    """


@dataclass(frozen=True)
class Outflow:
    """An opening of a `Flow`, on which there is no tangential velocity and no normal stress, and so no pressure.

    Its names are "outflow" and "outlet". It takes no data, and creating it is not collective.

    Examples
    --------
    Along a channel, the pressure falls by 8ηU/H² for each unit of length.

    >>> boundary = {"xmin": NoSlip({"x": "4*y*(1 - y)"}), "xmax": Outflow()}
    >>> channel = Flow(Box(x=(0, 2), y=(0, 1)), viscosity=1, boundary=boundary)
    >>> print(f"{solve(channel, 8).at(0.0, 0.5, field='pressure'):.6f}")
    16.000000
    """


FlowCondition = NoSlip | Slip | Outflow | Periodic
FlowBoundary = FlowCondition | str | Mapping[str, FlowCondition | str]
"""One condition for all faces, or one for any of "xmin" … "ymax", with "default" for the rest."""

FLOW_CONDITIONS: dict[str, type[FlowCondition]] = {
    "no-slip": NoSlip,
    "wall": NoSlip,
    "inflow": NoSlip,
    "slip": Slip,
    "free-slip": Slip,
    "symmetry": Slip,
    "outflow": Outflow,
    "outlet": Outflow,
    "periodic": Periodic,
}

ON_STREAM_FUNCTION: dict[type[FlowCondition], type[Condition]] = {
    NoSlip: Clamped,
    Slip: Navier,
    Outflow: Symmetry,
    Periodic: Periodic,
}
"""What each condition is for the stream function, which bends like a plate with a Poisson's ratio of −1."""


def flow_condition_type(name: object) -> type[FlowCondition]:
    """Return the type that `name` stands for, in any letter case and with spaces or underscores for hyphens."""
    key = "-".join(str(name).lower().replace("_", " ").split())
    if key not in FLOW_CONDITIONS:
        raise unknown("boundary type of a flow:", name, FLOW_CONDITIONS)
    return FLOW_CONDITIONS[key]


def flow_type_name(condition: FlowCondition) -> str:
    """Return the name under which result files record the type of a condition."""
    return next(name for name, kind in FLOW_CONDITIONS.items() if isinstance(condition, kind))


def read_flow_condition(value: object, place: str) -> FlowCondition:
    """Return the condition that was given for a face or an edge, as an object or by the name of its type."""
    if isinstance(value, str):
        if value.strip().lower() == "inflow":
            raise InputError(f'the inflow on {place} needs a velocity: {{ type = "inflow", velocity = {{ x = 1 }} }}')
        return flow_condition_type(value)()
    if not isinstance(value, FlowCondition):
        raise InputError(
            f"the condition of a flow on {place} must be NoSlip(), Slip(), Outflow() or Periodic(), or the name of one"
        )
    return value
