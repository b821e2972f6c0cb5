"""The problem as the solvers see it: a plain record, apart from any grid."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from ..data.functions import ZERO, Data
from ..data.grid import Box, Face, Grid, GridSize, faces_of, read_intervals
from ..errors import InputError
from .boundary import EDGE_DATA, Clamped, Condition, Infinite, Navier, end_of, given_data
from .domain import Domain
from .inputs import Input, Reader
from .loads import LineLoad, Load, PatchLoad, PointLoad, split_loads
from .manufactured import Manufactured
from .outline import Shape
from .supports import LineSupport, PointSupport, Support

UNKNOWNS = {"biharmonic": ("v", "u"), "triharmonic": ("w", "v", "u")}
"""Each equation is a chain of second-order ones, for these fields in turn: v = αΔu and w = Δ²u."""


class Tensor(NamedTuple):
    """In-plane forces for each unit of length."""

    xx: Data
    yy: Data
    xy: Data = ZERO

    @property
    def uniform(self) -> float | None:
        """The force, if it is the same everywhere and in all directions."""
        return self.xx.constant if self.xx.constant == self.yy.constant and self.xy.constant == 0 else None


@dataclass(frozen=True)
class PlateProperties:
    """What a plate has beyond the coefficients of its equation."""

    poisson: float
    thickness: Data | None
    tension: Tensor
    compression: Tensor
    """The pattern that a buckling load multiplies."""
    mass: Data | None
    """For each unit of area."""
    weight: Data
    supports: Sequence[Support]
    edges: Mapping[Face, Mapping[str, Data]]
    """The forces, moments and springs that each face was given."""
    material: Mapping[str, Data]
    """Those of the thickness, Young's modulus, rigidity and density that vary. None may be negative."""


@dataclass(frozen=True)
class Statement:
    """−Δ(αΔu) + βΔu − γu = f, or Δ³u = f. On a plate α is the rigidity, and f is minus the load."""

    box: Box
    equation: str
    alpha: Data
    beta: Data
    gamma: Data
    f: Data
    conditions: Mapping[Face, Condition]
    face_data: Mapping[Face, Mapping[str, Data]]
    read: Reader
    record: Mapping[str, Any]
    """The inputs, as a result file keeps them."""
    exact: Manufactured | None = None
    plate: PlateProperties | None = None
    shape: Shape | None = None
    """With an outline, the box has no `conditions`."""

    @property
    def unknowns(self) -> tuple[str, ...]:
        return UNKNOWNS[self.equation]

    @property
    def triharmonic(self) -> bool:
        return self.equation == "triharmonic"

    @property
    def poisson(self) -> float:
        """With 1, the energy of a plate is that of the general equation."""
        return self.plate.poisson if self.plate else 1.0

    @property
    def tension(self) -> Tensor:
        return self.plate.tension if self.plate else Tensor(self.beta, self.beta)

    @property
    def clamped(self) -> list[Face]:
        return [face for face, condition in self.conditions.items() if isinstance(condition, Clamped)]

    @property
    def held(self) -> list[Face]:
        """The faces on which u is given."""
        return [face for face, condition in self.conditions.items() if isinstance(condition, Clamped | Navier)]

    @property
    def infinite(self) -> list[Face]:
        return [face for face, condition in self.conditions.items() if isinstance(condition, Infinite)]

    def grid(self, size: GridSize) -> Grid:
        ends = [end_of(self.conditions.get(face)) for face in faces_of(self.box.ndim)]
        return Grid(self.box, read_intervals(size, self.box.ndim), tuple(zip(ends[::2], ends[1::2], strict=True)))

    def all_data(self) -> list[Data]:
        on_faces = [item for data in self.face_data.values() for item in data.values()]
        if (plate := self.plate) is not None:
            on_faces += [*plate.tension, *(item for data in plate.edges.values() for item in data.values())]
        if self.shape is not None:
            on_faces += [item for treatment in self.shape.treatments for item in treatment.data.values()]
        return [self.alpha, self.beta, self.gamma, self.f, *on_faces]

    def require_point(self, point: Sequence[float], what: str) -> None:
        self.box.require(point, what)
        if self.shape is not None:
            self.shape.region.require(np.array([point]), what)

    def require_inside(self, items: Iterable[Load | Support]) -> None:
        """Refuse what lies in a hole or outside the outline. A patch acts on the part of it that is on the plate."""
        if self.shape is None:
            return
        region, listed = self.shape.region, list(items)
        for kind, what in ((PointLoad, "the point load at"), (PointSupport, "the support at")):
            region.require(np.reshape([item.at for item in listed if isinstance(item, kind)], (-1, 2)), what)  # type: ignore[attr-defined]
        for item in listed:
            if isinstance(item, LineLoad | LineSupport):
                region.require_segment(
                    item.start, item.end, "a line " + ("load" if isinstance(item, LineLoad) else "support")
                )
            elif isinstance(item, PatchLoad) and not region.meets(item.bounds(self.box)):
                raise InputError(f"the patch load on {item.bounds(self.box)} lies wholly outside the plate")

    def without_data(self) -> Statement:
        """The same operator, with no load and with zero on the faces."""
        face_data = {face: dict.fromkeys(data, ZERO) for face, data in self.face_data.items()}
        plate = self.plate
        if plate is not None:
            springs = {face: {k: v for k, v in on.items() if "stiffness" in k} for face, on in plate.edges.items()}
            plate = replace(plate, edges=springs, weight=ZERO)
        return replace(
            self, f=ZERO, face_data=face_data, exact=None, plate=plate, shape=self.shape and self.shape.without_data()
        )

    def right_hand_side(self, f: Input | None, load: Input | None) -> Data:
        """The problem's own f, or else the f or the plate's load that takes its place."""
        if load is None:
            if f is not None and self.plate is not None:
                raise InputError("give a plate's pressure as load=...; f has the opposite sign")
            return self.f if f is None else self.placed(self.read(f, "f", loads=True))
        if f is not None or self.plate is None:
            raise InputError("load=... is for a Plate, and replaces f")
        return self.placed((self.read(load, "load", loads=True) + self.plate.weight) * -1)

    def placed(self, f: Data) -> Data:
        """`f`, once its loads are seen to lie on the plate."""
        self.require_inside(load for load, _ in split_loads(f)[1])
        return f


def read_face_data(
    conditions: Mapping[Face, Condition], equation: str, read: Reader, exact: Manufactured | None = None
) -> dict[Face, dict[str, Data]]:
    """Each datum that each face takes: as given, or derived from the exact solution, or zero."""
    data = {}
    for face, condition in conditions.items():
        keys = [item.name for item in fields(condition) if item.name not in EDGE_DATA][: len(UNKNOWNS[equation])]
        given = {key: value for key, value in given_data(condition).items() if key not in EDGE_DATA}
        for key in given:
            if key not in keys:
                raise InputError(f"{key} on {face.name} belongs to the triharmonic equation only")
            if exact is not None:
                raise InputError(f"give {key} on {face.name} or exact, not both: boundary data are derived from exact")
        data[face] = {
            key: exact.on_face(key, face) if exact else read(given.get(key, 0.0), f"{key} on {face.name}", face)
            for key in keys
        }
    return data


def record_of(name: str, equation: str, domain: Domain, **inputs: Any) -> dict[str, Any]:
    read, conditions, shape, _ = domain
    return {
        "name": name,
        "equation": equation,
        "box": read.box.bounds,
        "parameters": read.parameters,
        **recorded(inputs),
        "boundary": {
            face.name: {"type": type(condition).__name__.lower(), **recorded(given_data(condition))}
            for face, condition in conditions.items()
        },
        **({"shape": shape.record} if shape else {}),
    }


def recorded(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """Inputs as a result file records them: numbers and text as they are, the rest by a description."""

    def describe(value: Any) -> Any:
        if isinstance(value, list | tuple) and any(isinstance(term, Data) for term in value):
            return [describe(term) for term in value]
        if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0:
            return "an array"
        if callable(value):
            return f"the function {getattr(value, '__name__', type(value).__name__)}"
        return value if isinstance(value, int | float | str) else str(value)

    return {name: describe(value) for name, value in inputs.items() if value is not None}
