"""A thin elastic plate, in an engineer's terms and signs."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from ..data.functions import ZERO, Constant, Data, cube
from ..data.grid import Box, Face, GridSize, Point
from ..data.parser import number
from ..errors import InputError, choose
from .boundary import EDGE_DATA, Boundary, Condition, Navier, Periodic, given_data
from .domain import own_grid, read_domain
from .edges import tangents
from .equation import Problem
from .inputs import Input, Reader
from .loads import LineLoad, Load, PatchLoad, PointLoad, split_loads
from .statement import PlateProperties, Statement, Tensor, read_face_data, record_of, recorded
from .supports import LineSupport, PointSupport, Support

Forces = Input | Mapping[str, Input]
"""One datum for xx and yy alike, or any of the components "xx", "yy" and "xy"."""
MAY_VANISH = ("thickness", "rigidity")


class Plate(Problem):
    """A Kirchhoff plate, or in 1D a strip of one: DΔ²u − TΔu + ku = q where D and T are uniform.

    Give the rigidity D, or `young` and `thickness` for D = Et³/12(1 − ν²). `load` is the pressure q, or a list of a
    pressure and point, line and patch loads; a positive one deflects positively. `tension` T is the in-plane force for
    each unit of length, and `foundation` k the pressure for each unit of deflection. `density` is for each unit of
    volume, and with `gravity` adds the plate's weight. A buckling load multiplies the pattern `compression`.
    An `outline` may take the place of the box and its `boundary`, and either may have `holes`.
    """

    def __init__(
        self,
        box: Box | None = None,
        *,
        load: Input = 0.0,
        boundary: Boundary = "clamped",
        outline: Any = None,
        holes: Any = (),
        rigidity: Input | None = None,
        young: Input | None = None,
        poisson: float | str = 0.3,
        thickness: Input | None = None,
        tension: Forces = 0.0,
        foundation: Input = 0.0,
        density: Input | None = None,
        gravity: float | str = 0.0,
        compression: Forces = 1.0,
        supports: Sequence[Support] = (),
        parameters: Mapping[str, float | str] | None = None,
        grid: GridSize | None = None,
        closure: str = "high",
        name: str = "plate",
    ) -> None:
        given, mapped = box, [load, thickness, rigidity, young, foundation, density, tension]
        domain = read_domain(box, boundary, outline, holes, grid, parameters, mapped)
        (read, conditions, shape, _), box = domain, domain.read.box
        if box.ndim == 3:
            hint = "; its map has three dimensions, so select one slice or time of it" * (given is None)
            raise InputError(f"a plate needs a Box with x, or with x and y{hint}")
        self.poisson = number(poisson, "poisson", read.parameters)
        if not -1 < self.poisson <= 0.5:
            raise InputError(f"Poisson's ratio must lie above -1 and at most at 0.5; got {self.poisson:g}")
        inputs = {"rigidity": rigidity, "young": young, "thickness": thickness, "density": density}
        material = {key: _positive(read, value, key) for key, value in inputs.items() if value is not None}
        stiffness, depth = _rigidity(material, self.poisson), material.get("thickness")
        mass, weight = _mass(material, number(gravity, "gravity", read.parameters))
        self.rigidity, self.thickness = stiffness.constant, depth.constant if depth else None
        """Each is None where it varies."""
        face_data, edges = read_face_data(conditions, "biharmonic", read), _edge_data(conditions, read)
        for face, condition in conditions.items():
            if isinstance(condition, Navier) and condition.laplacian is None:  # that of an edge with no moment
                along = face_data[face]["u"].laplacian(tangents(face, box.ndim))
                face_data[face]["laplacian"] = along * (1 - self.poisson)
                edges[face].setdefault("moment", ZERO)
        plate = PlateProperties(
            self.poisson,
            depth,
            _tensor(read, tension, "tension"),
            _tensor(read, compression, "compression"),
            mass,
            weight,
            _supports(supports, box, conditions),
            edges,
            {key: data for key, data in material.items() if data.constant is None},
        )
        described: dict[str, Any] = dict(inputs)
        described |= {key: data.constant for key, data in material.items() if data.constant is not None}
        described |= {"rigidity": self.rigidity or rigidity, "poisson": self.poisson, "tension": tension}
        described |= {"foundation": foundation, "load": load, "gravity": gravity or None}
        described |= {"supports": str(list(plate.supports)) if plate.supports else None}
        described |= {"compression": None if plate.compression.uniform == 1 else compression}
        f = (read(load, "load", loads=True) + weight) * -1
        statement = Statement(
            box,
            "biharmonic",
            alpha=stiffness,
            beta=Constant(plate.tension.uniform or 0.0),
            gamma=read(foundation, "foundation"),
            f=f,
            conditions=conditions,
            face_data=face_data,
            read=read,
            record=record_of(name, "biharmonic", domain, alpha=self.rigidity, beta=plate.tension.uniform)
            | {"plate": recorded(described), "marks": _marks(plate.supports, f, box)},
            plate=plate,
            shape=shape,
        )
        statement.require_inside(plate.supports)
        if stiffness.constant == 0 and statement.gamma.constant == 0:
            raise InputError("the thickness or rigidity must be positive; only a plate on a foundation may have none")
        self._hold(statement, own_grid(domain), closure, name)


def _positive(read: Reader, value: Input, name: str) -> Data:
    data = read(value, name)
    if data.constant == 0 and name in MAY_VANISH:
        return data
    if data.constant is not None and not 1e-60 < data.constant < 1e60:
        raise InputError(f"{name} must be positive, and between 1e-60 and 1e60; got {data.constant:g}")
    return data


def _rigidity(material: Mapping[str, Data], poisson: float) -> Data:
    if "rigidity" in material and "young" not in material:
        return material["rigidity"]
    if "rigidity" in material or not {"young", "thickness"} <= material.keys():
        raise InputError("a plate needs either its rigidity, or young (Young's modulus) and thickness")
    return cube(material["thickness"]) * material["young"] * (1 / (12 * (1 - poisson**2)))


def _mass(material: Mapping[str, Data], gravity: float) -> tuple[Data | None, Data]:
    """The mass and the weight for each unit of area."""
    if "density" not in material:
        if gravity:
            raise InputError("gravity adds the plate's own weight, and needs its density")
        return None, ZERO
    if "thickness" not in material:
        raise InputError("density is the mass for each unit of volume, and needs a thickness")
    mass = material["density"] * material["thickness"]
    return mass, mass * gravity


def _tensor(read: Reader, value: Forces, name: str) -> Tensor:
    if not isinstance(value, Mapping):
        return Tensor(*[read(value, name)] * 2)
    keys = Tensor._fields if read.box.ndim == 2 else ("xx",)
    given = {choose(f"component of {name}:", key, keys): read(item, f"{name}.{key}") for key, item in value.items()}
    return Tensor(*(given.get(key, ZERO) for key in (keys if len(keys) > 1 else keys * 2)))


def _edge_data(conditions: Mapping[Face, Condition], read: Reader) -> dict[Face, dict[str, Data]]:
    edges = {}
    for face, condition in conditions.items():
        given = given_data(condition)
        if {"moment", "laplacian"} <= given.keys():
            raise InputError(f"give moment or laplacian on {face.name}, not both: each decides the other")
        edges[face] = {key: read(given[key], f"{key} on {face.name}", face) for key in EDGE_DATA if key in given}
    return edges


def _supports(supports: Sequence[Support] | Support, box: Box, conditions: Mapping[Face, Condition]) -> list[Support]:
    listed = [supports] if isinstance(supports, Support) else supports
    if not isinstance(listed, Sequence) or not all(isinstance(support, Support) for support in listed):
        raise InputError("supports must be a list of PointSupport(...) and LineSupport(...)")
    for support in listed:
        support.require_inside(box)
        for face in (face for face, condition in conditions.items() if isinstance(condition, Periodic)):
            if isinstance(support, PointSupport) and support.size is not None:
                room = (box.bounds[face.axis][face.side] - support.at[face.axis]) * face.outward
                if room < support.size[face.axis] / 2 * (1 - 1e-9):
                    raise InputError(f"the column at {support.at} crosses the periodic face {face.name}; shift the box")
    return list(listed)


def _marks(supports: Sequence[Support], f: Data, box: Box) -> dict[str, list[list[Point]]]:
    """For plots: each support and each load as a point, a line, or the corners of a closed rectangle."""

    def points(item: Load | Support) -> list[Point]:
        if isinstance(item, LineLoad | LineSupport):
            return [tuple(item.start), tuple(item.end)]
        if isinstance(item, PatchLoad):
            corners = list(itertools.product(*item.bounds(box)))
            return [corners[index] for index in (0, 1, 3, 2, 0)] if box.ndim == 2 else corners
        assert isinstance(item, PointLoad | PointSupport)
        return [tuple(item.at)]

    return {"supports": list(map(points, supports)), "loads": [points(load) for load, _ in split_loads(f)[1]]}
