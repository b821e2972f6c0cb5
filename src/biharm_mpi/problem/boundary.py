"""The conditions that a face can carry."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from ..data.grid import End, Face, faces_of
from ..errors import InputError, unknown
from .inputs import Input


@dataclass(frozen=True, eq=False)
class Clamped:
    """u and its outward derivative are given; for the triharmonic equation its second one too. The default is zero."""

    u: Input | None = None
    dudn: Input | None = None
    d2udn2: Input | None = None


@dataclass(frozen=True, eq=False)
class Navier:
    """Simply supported: u and Δu are given; for the triharmonic equation Δ²u too. The default is zero.

    On a plate the default is zero moment. It may have a `moment` in place of the Laplacian, and a rotational spring.
    """

    u: Input | None = None
    laplacian: Input | None = None
    bilaplacian: Input | None = None
    moment: Input | None = None
    rotational_stiffness: Input | None = None


@dataclass(frozen=True, eq=False)
class Free:
    """A plate's free edge, with its force, bending moment and springs, all for each unit of length."""

    force: Input | None = None
    moment: Input | None = None
    stiffness: Input | None = None
    rotational_stiffness: Input | None = None


@dataclass(frozen=True)
class Symmetry:
    """A mirror: the normal derivatives of u and of v = αΔu vanish."""


@dataclass(frozen=True)
class Periodic:
    """The face is joined to the opposite one, which must be periodic too."""


@dataclass(frozen=True)
class Infinite:
    """A plate on a foundation goes on without end, as it is at this face, and with no load beyond it."""


Condition = Clamped | Navier | Free | Symmetry | Periodic | Infinite
Boundary = Condition | str | Mapping[str, Condition | str]
"""One condition for all faces, or one for each of "xmin" … "zmax", with "default" for the rest."""

EDGE_DATA = ("force", "moment", "stiffness", "rotational_stiffness")
"""What only a plate's edge takes."""

CONDITIONS: dict[str, Any] = {
    "clamped": Clamped,
    "fixed": Clamped,
    "navier": Navier,
    "simply-supported": Navier,
    "pinned": Navier,
    "free": Free,
    "symmetry": Symmetry,
    "periodic": Periodic,
    "symmetric": Symmetry,
    "infinite": Infinite,
}


def condition_type(name: object) -> Any:
    key = "-".join(str(name).lower().replace("_", " ").split())
    if key not in CONDITIONS:
        raise unknown("face type", name, CONDITIONS)
    return CONDITIONS[key]


def given_data(condition: Condition) -> dict[str, Input]:
    values = {item.name: getattr(condition, item.name) for item in fields(condition)}
    return {name: value for name, value in values.items() if value is not None}


def end_of(condition: Condition | None) -> End:
    return {Symmetry: End.MIRROR, Periodic: End.PERIODIC}.get(type(condition), End.FIXED)


def by_face(boundary: Boundary, ndim: int) -> dict[Face, Condition]:
    """The condition on each face of the box."""
    given = boundary if isinstance(boundary, Mapping) else {"default": boundary}
    faces = faces_of(ndim)
    names = ["default", *(face.name for face in faces)]
    conditions = {}
    for name, condition in given.items():
        if str(name).lower() not in names:
            raise unknown(f"face of a {ndim}D box:", name, names)
        condition = condition_type(condition)() if isinstance(condition, str) else condition
        if not isinstance(condition, Condition):
            raise InputError(
                f"the condition on {name} must be a type, such as 'clamped', or a condition, such as Clamped()"
            )
        conditions[name.lower()] = condition
    if "default" not in conditions and (missing := [face.name for face in faces if face.name not in conditions]):
        raise InputError(f"no condition is given on {', '.join(missing)}; name each face, or give a default")
    result = {face: conditions.get(face.name) or conditions["default"] for face in faces}
    for low, high in zip(faces[::2], faces[1::2], strict=True):
        if isinstance(result[low], Periodic) != isinstance(result[high], Periodic):
            raise InputError(f"{low.name} and {high.name} must both be periodic, or neither")
    return result
