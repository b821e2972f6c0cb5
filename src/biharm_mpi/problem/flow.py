"""An incompressible flow in the plane, in its own terms."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.functions import ZERO, Data, is_pointwise
from ..data.grid import Box, Face, GridSize
from ..data.laws import Timed
from ..data.parser import number
from ..errors import InputError, choose
from ..shapes.arcs import Arcs, polygon_arcs
from ..shapes.figures import Figure, as_figure
from .boundary import Boundary, Condition, Periodic
from .domain import Domain, default_intervals, read_domain
from .equation import Problem
from .flow_conditions import (
    ON_STREAM_FUNCTION,
    FlowBoundary,
    FlowCondition,
    NoSlip,
    Vector,
    flow_type_name,
    read_flow_condition,
)
from .inputs import Input, Reader
from .laws import LawReader
from .outline import Shape, Treatment, list_of_holes
from .statement import FlowProperties, Statement, Timeline, record_of, recorded
from .time import Time, initial_input, law_reader, read_time, time_record
from .wall_motion import Components, WallMotion
from .walls import Loop, Side, Walls, walls_in_time

ANTICLOCKWISE_FACES = (Face(1, 0), Face(0, 1), Face(1, 1), Face(0, 0))
BALANCED_TIMES = 14  # at which the fluxes are checked before a run. Their 13 intervals are seldom whole periods.


class Flow(Problem):
    """An incompressible flow in the plane: ρ(v_t + (v·∇)v) = −∇p + ∇·(η(∇v + ∇vᵀ)) + F, with ∇·v = 0.

    The unknown u is the stream function, and the velocity v is (u_y, −u_x), so it is exactly free of divergence. On the
    outer wall of a closed domain u is 0. Use any consistent units. Creating a flow is not collective, but all ranks
    that solve it must state the same one.

    A *datum* is a number, an expression in x, y and the parameters, a function of NumPy arrays x and y, an array of
    values at the nodes, a `File`, a `Path` or an `xarray.DataArray`. It may have steps. `Problem` says more.

    Parameters
    ----------
    box
        The domain, in 2D. If it is left out, it is the outline's bounding box, or else the extent of the first map
        among the viscosity and the force.
    viscosity
        The dynamic viscosity η, a positive datum.
    density
        The density ρ in the inertia, a number or an expression in the parameters. The default of 0 is Stokes flow.
    force
        The body force F for each unit of volume, as a dictionary of data with any of the keys "x" and "y".
    boundary
        One condition for all faces, or a dictionary with any of the keys "xmin", "xmax", "ymin", "ymax" and "default".
        A condition is a `NoSlip`, `Slip`, `Outflow` or `Periodic`, or the name of one, such as "slip". A face without
        a condition is a wall at rest.
    outline
        A `Polygon`, `Rectangle`, `Circle` or `Ellipse` that bounds the fluid, or anything that `Polygon` accepts. Its
        `edges` take the place of `boundary`, and are walls at rest by default.
    holes
        A shape or a list of shapes that stand in the flow. Their `edges` are walls at rest by default.
    time
        A `Time`, whose `initial` is a stream function, and is 0 by default. Without it the flow is steady. With it the
        force and the velocities may hold t, and the flow needs a box without holes or outflows, a constant viscosity
        and a positive density.
    parameters
        Named numbers for use in expressions. Each may be an expression in those before it.
    grid
        The intervals along each axis, as in 64, (96, 64) or "96x64", which a solver uses unless it is given others. If
        it is left out and there is a map, the cells are as wide as the map's.
    closure
        The compact scheme's formula at walls, which a solver uses unless it is given another: "high", or "paper" for
        the published one.
    name
        The name in reports and result files.

    Attributes
    ----------
    viscosity : float or None
        The viscosity, or None if it varies.
    density : float
        The density.
    box, equation, parameters, grid, closure, name
        As for `Problem`.

    Raises
    ------
    InputError
        If an argument cannot be used or contradicts another, or if the fluxes through the boundary do not balance. Data
        that vary in the fluid are checked later, when a solver samples them.

    Examples
    --------
    This is the lid-driven cavity at a Reynolds number of 100.

    >>> lid = NoSlip(velocity={"x": 1})
    >>> cavity = Flow(Box(x=(0, 1), y=(0, 1)), viscosity=0.01, density=1, boundary={"ymax": lid})
    >>> cavity
    <Flow 'flow' on [0, 1] × [0, 1], no-slip>
    >>> print(f"{solve(cavity, 8).report['extremes']['u']['min']:.4f}")
    -0.1035
    """

    def __init__(
        self,
        box: Box | None = None,
        *,
        viscosity: Input | None = None,
        density: float | str = 0.0,
        force: Vector | None = None,
        boundary: FlowBoundary = "no-slip",
        outline: Any = None,
        holes: Any = (),
        time: Time | None = None,
        parameters: Mapping[str, float | str] | None = None,
        grid: GridSize | None = None,
        closure: str = "high",
        name: str = "flow",
    ) -> None:
        if viscosity is None:
            raise InputError("a flow needs its viscosity")
        if outline is not None and boundary != "no-slip":
            raise InputError("an outline takes the place of the boundary: give its conditions as its edges")
        given_force = _given_components(force, "force")
        stand_ins = _StandIns()
        domain = read_domain(
            box,
            stand_ins.for_faces(boundary) if outline is None else "clamped",
            None if outline is None else stand_ins.for_figure(outline, "the outline"),
            [stand_ins.for_figure(hole, f"hole{index}") for index, hole in enumerate(list_of_holes(holes))],
            grid,
            parameters,
            inputs=[viscosity, *given_force.values(), initial_input(time)],
        )
        read = domain.read
        if domain.box.ndim != 2:
            raise InputError("a flow needs a domain in 2D, with x and y")

        reader = law_reader(read, time)
        viscosity_data = _read_viscosity(reader, viscosity)
        self.viscosity = viscosity_data.constant
        self.density = _read_density(read, density)
        force_data = Components(*(reader.datum(given_force.get(axis, 0.0), f"force.{axis}") for axis in "xy"))
        timeline = None if time is None else _read_timeline(time, reader)
        walls = _read_walls(domain, stand_ins, reader, timeline)
        if domain.shape is not None:
            domain = domain._replace(shape=_with_stream_function(domain.shape, walls))

        record = record_of(name, "biharmonic", domain, {"alpha": self.viscosity})
        record["flow"] = {
            **recorded({"viscosity": self.viscosity or viscosity, "density": self.density}),
            "force": recorded(given_force),
            "boundary": {side.name: _record_of(side.condition) for side in walls.sides},
        }
        if time is not None:
            record["time"] = time_record(time)
        _add_roles(record, walls)
        statement = Statement(
            domain.box,
            "biharmonic",
            alpha=viscosity_data,
            beta=ZERO,
            gamma=ZERO,
            f=ZERO,
            conditions=domain.conditions,
            face_data={face: walls.data[face.name] for face in domain.conditions},
            read=read,
            record=record,
            shape=domain.shape,
            flow=FlowProperties(self.density, force_data, walls),
            time=timeline,
        )
        if time is not None:
            _require_possible_in_time(statement)
        self._adopt(statement, default_intervals(domain), closure, name)


class _StandIns:
    """The conditions on the stream function that stand for a flow's own while its domain is read."""

    def __init__(self) -> None:
        self._pairs: dict[int, tuple[Condition, FlowCondition]] = {}
        """By the `id` of each stand-in, itself and its original."""

    def _stand_in(self, value: object, place: str) -> Condition:
        original = read_flow_condition(value, place)
        stand_in = ON_STREAM_FUNCTION[type(original)]()
        self._pairs[id(stand_in)] = (stand_in, original)
        return stand_in

    def for_faces(self, boundary: FlowBoundary) -> Boundary:
        given = boundary if isinstance(boundary, Mapping) else {"default": boundary}
        return {name: self._stand_in(value, name) for name, value in {"default": "no-slip", **given}.items()}

    def for_figure(self, value: Any, title: str) -> Figure:
        figure = as_figure(value)
        edges = figure.edges
        if edges is None:
            edges = "no-slip"
        listed = edges if isinstance(edges, list | tuple) else [edges]
        stand_ins = [self._stand_in(edge, title) for edge in listed]
        if any(isinstance(edge, Periodic) for edge in stand_ins):
            raise InputError(f"an edge of {title} is periodic, which only a face of the box can be")
        return replace(figure, edges=stand_ins)

    def original(self, condition: Condition) -> FlowCondition:
        """Return the flow's own condition. The openings in a drawing were given none, and are walls at rest."""
        _, original = self._pairs.get(id(condition), (condition, NoSlip()))
        return original


def _given_components(vector: Vector | None, name: str) -> dict[str, Input]:
    if vector is None:
        return {}
    if not isinstance(vector, Mapping):
        raise InputError(f"{name} is a vector: give its components, as in {{ x = 1, y = 0 }}")
    return {choose(f"component of {name}:", key, ("x", "y")): value for key, value in vector.items()}


def _read_viscosity(reader: LawReader, value: Input) -> Data:
    viscosity = reader.datum(value, "viscosity")
    if isinstance(viscosity, Timed):
        raise InputError("the viscosity cannot change in time; only the force and the velocities may hold t")
    if viscosity.constant is not None and viscosity.constant <= 0:
        raise InputError(f"the viscosity must be positive; it is {viscosity.constant:g} everywhere")
    return viscosity


def _read_density(read: Reader, value: float | str) -> float:
    try:
        density = number(value, "density", read.parameters)
    except InputError as error:
        raise InputError(f"{error}. The density is one number; the weight of a varying one goes into force") from None
    if density < 0:
        raise InputError(f"the density must not be negative; got {density:g}")
    return density


def _read_timeline(time: Time, reader: LawReader) -> Timeline:
    if isinstance(time, Time) and time.initial is None:
        time = replace(time, initial=0.0)
    return replace(read_time(time, reader), is_stream_function=True)


def _read_walls(domain: Domain, stand_ins: _StandIns, reader: LawReader, timeline: Timeline | None) -> Walls:
    """Return the boundary of the fluid, or refuse it if its fluxes do not balance."""
    with domain.read.plane.in_messages():
        loops = list(_loops(domain, stand_ins, reader))
        if timeline is None:
            return Walls(loops)
        return walls_in_time(loops, np.linspace(0, timeline.end, BALANCED_TIMES).tolist())


def _require_possible_in_time(statement: Statement) -> None:
    assert statement.flow is not None
    if obstacle := statement.beyond_uniform_box():
        raise InputError(
            f"a flow with {obstacle} cannot be solved in time: that needs a box without holes or outflows, and a "
            "constant viscosity. Leave the time out to find the steady flow"
        )
    if statement.flow.density == 0:
        raise InputError(
            "a flow in time needs a positive density. Without inertia the fluid follows its walls and its force at "
            "once, so solve the steady flow of each time"
        )


def _loops(domain: Domain, stand_ins: _StandIns, reader: LawReader) -> Iterator[Loop]:
    """Yield the outer boundary, and then each hole."""

    def side(name: str, place: Face | int, arc: Arcs, stand_in: Condition) -> Side:
        condition = stand_ins.original(stand_in)
        return Side(name, place, arc, condition, _read_motion(reader, name, arc, condition))

    if domain.conditions:
        (left, right), (bottom, top) = domain.box.bounds
        arcs = polygon_arcs(np.array([[left, bottom], [right, bottom], [right, top], [left, top]], float), True)
        faces = enumerate(ANTICLOCKWISE_FACES)
        yield Loop("the faces", [side(face.name, face, arcs[k : k + 1], domain.conditions[face]) for k, face in faces])

    shape = domain.shape
    if shape is None:
        return
    for name, arcs in _rings(shape):
        sides = []
        for k, edge in enumerate(arcs.edge.tolist()):
            stand_in = shape.treatments[shape.treated[edge]].condition
            sides.append(side(shape.names[edge], edge, arcs[k : k + 1], stand_in))
        yield Loop(name, sides)


def _rings(shape: Shape) -> Iterator[tuple[str, Arcs]]:
    """Yield the name of each ring, with one arc for each of its edges."""
    region = shape.region
    if sum(not ring.inner for ring in region.rings) > 1:
        raise InputError("the outline has separate pieces, whose flows do not meet; solve each piece on its own")
    if any(ring.bends is not None or ring.phase for ring in region.rings):
        raise InputError(
            "the walls of a flow are straight, or whole circles or ellipses along x and y; redraw the arcs"
        )
    ring_of_edge = np.repeat(np.arange(len(region.edge_rings)), [len(ring.vertices) for ring in region.edge_rings])
    ring_of_arc = ring_of_edge[region.arcs.edge]
    for index, name in enumerate(region.names[len(region.rings) - len(region.edge_rings) :]):
        arcs = region.arcs[slice(*np.searchsorted(ring_of_arc, [index, index + 1]))]
        if arcs.curved.all():
            start = arcs.ends[:1, :1]
            arcs = replace(arcs[:1], limits=np.array([[0, 2 * np.pi]]), ends=np.concatenate([start, start], axis=1))
        yield name, arcs


def _read_motion(reader: LawReader, name: str, arc: Arcs, condition: FlowCondition) -> WallMotion | None:
    if not isinstance(condition, NoSlip) or condition.velocity is None:
        return None
    given = _given_components(condition.velocity, f"the velocity on {name}")
    velocity = Components(*(reader.datum(given.get(axis, 0.0), f"velocity.{axis} on {name}") for axis in "xy"))
    if not all(is_pointwise(component) for component in velocity):
        raise InputError(f"the velocity on {name} must be made of numbers, expressions or functions, not of arrays")
    if all(component.constant == 0 for component in velocity):
        return None
    return WallMotion(name, arc, velocity)


def _with_stream_function(shape: Shape, walls: Walls) -> Shape:
    """Return the shape with u and its slope on each edge. Edges with the same constant data share a treatment."""
    treated = np.zeros(len(shape.names), np.intp)
    treatments: list[Treatment] = []
    index_of_key: dict[object, int] = {}
    edges: Sequence[Side] = [side for side in walls.sides if not isinstance(side.place, Face)]
    for side in edges:
        kind = ON_STREAM_FUNCTION[type(side.condition)]
        data = walls.data[side.name]
        constants = tuple(item.constant for item in data.values())
        key = side.name if None in constants else (kind, constants)
        if key not in index_of_key:
            index_of_key[key] = len(treatments)
            treatments.append(Treatment(side.name, kind(), data))
        treated[side.place] = index_of_key[key]
    return replace(shape, treated=treated, treatments=treatments)


def _record_of(condition: FlowCondition) -> dict[str, Any]:
    record: dict[str, Any] = {"type": flow_type_name(condition)}
    if isinstance(condition, NoSlip) and condition.velocity is not None:
        record["velocity"] = recorded(condition.velocity)
    return record


def _add_roles(record: dict[str, Any], walls: Walls) -> None:
    """Tell pictures what each side is to the fluid. The record's types are those of the conditions on u."""
    edge_roles = {}
    for side in walls.sides:
        if isinstance(side.place, Face):
            record["boundary"][side.name]["role"] = _role_of(side)
        else:
            edge_roles[side.place] = _role_of(side)
    in_order = (edge_roles[edge] for edge in sorted(edge_roles))
    for ring in record.get("shape", []):
        ring["roles"] = [next(in_order) for _ in ring["edges"]]


def _role_of(side: Side) -> str:
    if not isinstance(side.condition, NoSlip):
        return flow_type_name(side.condition)
    if side.is_crossed:
        return "inflow"
    return "wall" if side.motion is None else "moving wall"
