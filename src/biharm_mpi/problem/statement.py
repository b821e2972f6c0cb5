"""The problem as the solvers see it: a plain record, apart from any grid."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..data.functions import ZERO, Data
from ..data.grid import Box, End, Face, Grid, GridSize, read_intervals
from ..data.laws import Law, Timed
from ..errors import InputError
from ..maps.plane import Plane
from .boundary import EDGE_DATA, SPRINGS, Clamped, Condition, Infinite, data_keys, given_data, type_name
from .domain import Domain
from .in_plane import InPlane
from .inputs import Input, Reader
from .load_cases import LoadCases
from .loads import LineLoad, Load, PatchLoad, PointLoad, PointMoment, has_point_moment, split_loads
from .manufactured import Manufactured
from .outline import Shape
from .supports import LineSupport, PointSupport, Support
from .wall_motion import Components
from .walls import Walls

UNKNOWNS = {"biharmonic": ("v", "u"), "triharmonic": ("w", "v", "u")}
"""Each equation is a chain of second-order ones, for these fields in turn: v = αΔu and w = Δ²u."""


class Tensor(NamedTuple):
    """In-plane forces for each unit of length."""

    xx: Data
    yy: Data
    xy: Data = ZERO

    @property
    def uniform(self) -> float | None:
        """The force if it is the same everywhere and in all directions, and otherwise None."""
        if self.xx.constant == self.yy.constant and self.xy.constant == 0:
            return self.xx.constant
        return None


@dataclass(frozen=True)
class PlateProperties:
    """What a plate has beyond the coefficients of its equation."""

    poisson: float
    thickness: Data | None
    tension: Tensor
    compression: Tensor
    """The pattern that a buckling load multiplies."""
    mass: Data | None
    """The mass for each unit of area, if a density was given."""
    weight: Data
    """The pressure of the plate's own weight."""
    supports: Sequence[Support]
    edges: Mapping[Face, Mapping[str, Data]]
    """The forces, moments and springs that each face was given."""
    material: Mapping[str, Data]
    """Those of the thickness, Young's modulus, rigidity and density that vary. None of them may be negative."""
    in_plane: InPlane | None = None
    """If it is given, the in-plane forces are computed. The tension and the compression then act on the outer edges."""
    lift_off: bool = False
    """Whether the foundation can only push."""
    heating: Data = ZERO
    """The term of the load for the plate's own difference of temperature."""

    @property
    def large_deflection(self) -> bool:
        return self.in_plane is not None and self.in_plane.large_deflection

    @property
    def is_nonlinear(self) -> bool:
        """Whether the deflections under two loads do not add."""
        return self.lift_off or self.large_deflection

    def without_data(self) -> PlateProperties:
        """Return the same plate with no weight and no heating, and with only the springs left on its faces."""
        springs = {}
        for face, data in self.edges.items():
            springs[face] = {key: value for key, value in data.items() if key in SPRINGS}
        return replace(self, edges=springs, weight=ZERO, heating=ZERO)


class PhaseFieldProperties(NamedTuple):
    """What states the equation u_t = ∇·(mobility ∇μ), with μ = energy′(u) − κΔu."""

    energy: Law
    kappa: float
    mobility: Law


@dataclass(frozen=True)
class Timeline:
    """What a problem in time has beyond its equation."""

    initial: Data
    noise: float
    seed: int
    saved: tuple[float, ...]
    """The times to save, which rise from 0 to the end."""
    tolerance: float
    is_stream_function: bool = False
    """Whether u may rise from a periodic face to the opposite one, and a rise across the box is a flux."""

    @property
    def end(self) -> float:
        return self.saved[-1]


@dataclass(frozen=True)
class FlowProperties:
    """What a flow has beyond its viscosity, which is α, and the conditions on its stream function."""

    density: float
    force: Components
    """The body force. It takes the place of f, which is zero."""
    walls: Walls
    """The sides as the user stated them. Faces and edges have their data, with the unknown constants at zero."""

    @property
    def singular_sides(self) -> set[str]:
        """The names of the sides on which the force is infinite."""
        return {name for jump in self.walls.jumps for name in jump.sides}


@dataclass(frozen=True, eq=False)
class Statement:
    """The equation −Δ(αΔu) + βΔu − γu = f, or Δ³u = f. On a plate α is the rigidity, and f is minus the load.

    No method is collective.
    """

    box: Box
    equation: str
    alpha: Data
    beta: Data
    gamma: Data
    f: Data
    conditions: Mapping[Face, Condition]
    """The condition on each face of the box. It is empty if there is an outline."""
    face_data: Mapping[Face, Mapping[str, Data]]
    """The values of u and its derivatives on each face, under the names that its condition has for them."""
    read: Reader
    """The reader of the inputs, which also reads any later right-hand side."""
    record: Mapping[str, Any]
    """The inputs, as a result file keeps them."""
    exact: Manufactured | None = None
    plate: PlateProperties | None = None
    shape: Shape | None = None
    """The outline and the holes, if there are any."""
    flow: FlowProperties | None = None
    varying_f: Law | None = None
    """The terms of f that depend on the time or on the solution. `f` has the others."""
    time: Timeline | None = None
    phase_field: PhaseFieldProperties | None = None
    load_cases: LoadCases | None = None
    case: str | None = None
    """The load case or the combination whose right-hand side f is. Without one, f has only the plate's own loads."""

    @property
    def open_cases(self) -> LoadCases | None:
        """The load cases that a solve must go through. There are none once one has been chosen."""
        return self.load_cases if self.case is None else None

    @property
    def all_loads(self) -> Data:
        """A right-hand side with every load that was stated, which the method and the knots must suit."""
        return self.f if self.load_cases is None else self.load_cases.all_loads

    def is_stated(self, f: Data) -> bool:
        """Tell whether a right-hand side is part of the problem, and not a further one that a solver was given."""
        of_cases = () if self.load_cases is None else self.load_cases.right_hand_sides.values()
        return any(f is stated for stated in (self.f, *of_cases))

    @property
    def forcing(self) -> list[Law]:
        """The laws of f, of a body force and of the boundary data, as far as they depend on the time."""
        if self.flow is None:
            data = [item for of_face in self.face_data.values() for item in of_face.values()]
        else:
            velocities = [side.motion.velocity for side in self.flow.walls.sides if side.motion is not None]
            data = [component for vector in (self.flow.force, *velocities) for component in vector]
        laws = [item.law for item in data if isinstance(item, Timed)]
        if self.varying_f is not None and "t" in self.varying_f.variables:
            laws.append(self.varying_f)
        return laws

    @property
    def plane(self) -> Plane:
        """The plane that all places of the statement are on. It converts them from and to the user's coordinates."""
        return self.read.plane

    @property
    def unknowns(self) -> tuple[str, ...]:
        return UNKNOWNS[self.equation]

    @property
    def triharmonic(self) -> bool:
        return self.equation == "triharmonic"

    @property
    def poisson(self) -> float:
        """Poisson's ratio. With 1 a plate has the energy of the general equation, and with −1 that of a flow."""
        if self.flow is not None:
            return -1.0
        return 1.0 if self.plate is None else self.plate.poisson

    @property
    def tension(self) -> Tensor:
        """The in-plane forces. In the general equation β plays their part."""
        return Tensor(self.beta, self.beta) if self.plate is None else self.plate.tension

    @property
    def clamped(self) -> list[Face]:
        return [face for face, condition in self.conditions.items() if isinstance(condition, Clamped)]

    @property
    def held(self) -> list[Face]:
        """The faces on which u is given."""
        return [face for face, condition in self.conditions.items() if condition.holds_value]

    @property
    def infinite(self) -> list[Face]:
        return [face for face, condition in self.conditions.items() if isinstance(condition, Infinite)]

    def beyond_uniform_box(self) -> str | None:
        """Return what makes a flow more than a uniform fluid in a box without outflows, in words that follow "with"."""
        assert self.flow is not None
        if self.shape is not None:
            return "holes" if self.conditions else "an outline"
        if self.flow.walls.has_outflow:
            return "an outflow"
        return "a viscosity that varies" if self.alpha.constant is None else None

    def grid(self, size: GridSize) -> Grid:
        """Return the grid of this size on the box, with the ends that the faces call for."""
        ndim = self.box.ndim
        ends = tuple((self._grid_end(Face(axis, 0)), self._grid_end(Face(axis, 1))) for axis in range(ndim))
        return Grid(self.box, read_intervals(size, ndim), ends)

    def _grid_end(self, face: Face) -> End:
        return self.conditions[face].grid_end if face in self.conditions else End.FIXED

    def all_data(self) -> list[Data]:
        """Return the coefficients, the right-hand side, the tension, and the data of all faces and edges."""
        found = [self.alpha, self.beta, self.gamma, self.all_loads]
        for data in self.face_data.values():
            found.extend(data.values())
        if self.plate is not None:
            found.extend(self.plate.tension)
            for data in self.plate.edges.values():
                found.extend(data.values())
        if self.flow is not None:
            found.extend(self.flow.force)
        if self.shape is not None:
            for treatment in self.shape.treatments:
                found.extend(treatment.data.values())
        return found

    def require_point(self, point: Sequence[float], what: str) -> None:
        """Refuse a point in the user's coordinates that is outside the domain. `what` names it in the message."""
        placed = self.plane.place(point)
        with self.plane.in_messages():
            self.box.require(placed.tolist(), what)
            if self.shape is not None:
                self.shape.region.require(placed[None], what)

    def require_inside(self, items: Iterable[Load | Support]) -> None:
        """Refuse what lies in a hole or outside the outline. A patch acts on the part of it that is on the plate."""
        if self.shape is not None:
            with self.plane.in_messages():
                self._require_on_shape(self.shape, list(items))

    def _require_on_shape(self, shape: Shape, items: Sequence[Load | Support]) -> None:
        region = shape.region

        # There may be thousands of points, so they are tested together.
        load_points = [item.at for item in items if isinstance(item, PointLoad)]
        region.require(np.reshape(load_points, (-1, 2)), "the point load at")
        moment_points = [item.at for item in items if isinstance(item, PointMoment)]
        region.require(np.reshape(moment_points, (-1, 2)), "the point moment at")
        support_points = [item.at for item in items if isinstance(item, PointSupport)]
        region.require(np.reshape(support_points, (-1, 2)), "the support at")

        for item in items:
            if isinstance(item, LineLoad):
                region.require_segment(item.start, item.end, "a line load")
            elif isinstance(item, LineSupport):
                region.require_segment(item.start, item.end, "a line support")
            elif isinstance(item, PatchLoad) and not region.meets(item.bounds(self.box)):
                extents = list(self.plane.stated_box(Box(*item.bounds(self.box))).bounds)
                raise InputError(f"the patch load on {extents} lies wholly outside the plate")

    def require_loads_inside(self, f: Data) -> None:
        """Refuse a right-hand side with a point, line or patch load that is off the plate."""
        if self.plate is None and has_point_moment(f):
            raise InputError("a point moment needs a plate, not the general equation")
        _, loads = split_loads(f)
        self.require_inside(load for load, _ in loads)

    def without_data(self) -> Statement:
        """Return the homogeneous problem: the same operator, with no load and with zero on the faces."""
        face_data = {face: dict.fromkeys(data, ZERO) for face, data in self.face_data.items()}
        plate = None if self.plate is None else self.plate.without_data()
        shape = None if self.shape is None else self.shape.without_data()
        return replace(self, f=ZERO, face_data=face_data, exact=None, plate=plate, shape=shape, load_cases=None)

    def right_hand_side(self, f: Input | None, load: Input | None) -> Data:
        """Return the right-hand side for a new `f` or a plate's new `load`. With neither, return the problem's own."""
        if self.flow is not None and (f is not None or load is not None):
            raise InputError("a flow takes neither f nor load; state a new Flow with another force")
        if load is not None:
            if f is not None or self.plate is None:
                raise InputError("load=... is for a Plate, and replaces f")
            data = (self.read(load, "load", loads=True) + self.plate.weight + self.plate.heating) * -1
        elif f is not None:
            if self.plate is not None:
                raise InputError("give a plate's pressure as load=...; f has the opposite sign")
            if self.varying_f is not None:
                raise InputError("the f of a nonlinear problem cannot be replaced; state a new problem")
            data = self.read(f, "f", loads=True)
        else:
            return self.f
        self.require_loads_inside(data)
        return data


ReadOnFace = Callable[[Input, str, Face], Data]
"""Reads an input of the given name as data on a face."""


def read_face_data(
    conditions: Mapping[Face, Condition], equation: str, read: ReadOnFace, exact: Manufactured | None = None
) -> dict[Face, dict[str, Data]]:
    """Return each datum that each face takes: as given, or derived from the exact solution, or zero.

    The data that only a plate's edge takes are left out.
    """
    return {face: _data_on_face(face, condition, equation, read, exact) for face, condition in conditions.items()}


def _data_on_face(
    face: Face, condition: Condition, equation: str, read: ReadOnFace, exact: Manufactured | None
) -> dict[str, Data]:
    if isinstance(condition, Infinite):
        return {}

    # A condition lists its data by rising order of derivative, and the equation needs one for each of its unknowns.
    possible_keys = [key for key in data_keys(condition) if key not in EDGE_DATA]
    keys = possible_keys[: len(UNKNOWNS[equation])]

    given = {key: value for key, value in given_data(condition).items() if key not in EDGE_DATA}
    for key in given:
        if key not in keys:
            raise InputError(f"{key} on {face.name} belongs to the triharmonic equation only")
        if exact is not None:
            raise InputError(f"give {key} on {face.name} or exact, not both: boundary data are derived from exact")

    if exact is not None:
        return {key: exact.on_face(key, face) for key in keys}
    return {key: read(given.get(key, 0.0), f"{key} on {face.name}", face) for key in keys}


def record_of(name: str, equation: str, domain: Domain, inputs: Mapping[str, Any]) -> dict[str, Any]:
    """Return the description of a problem that result files keep as JSON."""
    boundary = {}
    for face, condition in domain.conditions.items():
        given = {**given_data(condition), "in_plane": condition.in_plane}
        boundary[face.name] = {"type": type_name(condition), **recorded(given)}
    record = {
        "name": name,
        "equation": equation,
        "box": domain.read.plane.stated_box(domain.box).bounds,
        "parameters": domain.read.parameters,
        **recorded(inputs),
        "boundary": boundary,
    }
    if domain.shape is not None:
        record["shape"] = domain.shape.record(domain.read.plane)
    return record


def recorded(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """Return the inputs that are not None, as a result file records them."""
    return {name: _describe(value) for name, value in inputs.items() if value is not None}


def _describe(value: Any) -> Any:
    """Return a number or a text as it is, and a description of anything else."""
    is_list = isinstance(value, list | tuple)
    if is_list and any(isinstance(term, Data) for term in value):
        return [_describe(term) for term in value]
    if is_list or getattr(value, "ndim", 0) > 0:
        return "an array"
    if callable(value):
        return f"the function {getattr(value, '__name__', type(value).__name__)}"
    if isinstance(value, int | float | str):
        return value
    return str(value)
