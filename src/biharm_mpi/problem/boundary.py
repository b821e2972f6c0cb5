"""The conditions that a face of the box, or an edge of a shape, can carry."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import ClassVar

from ..data.grid import End, Face, faces_of
from ..errors import InputError, choose, unknown
from .inputs import Input

LOADS_BEYOND = ("continued", "zero")
"""What an infinite face may say of the load beyond it."""
IN_PLANE = ("fixed", "free")
"""How an edge may move in the plane of the plate."""


class _Traits:
    """What the package asks of every type of condition. Each type overrides the answers that differ for it."""

    holds_value: ClassVar[bool] = False
    """Whether the condition prescribes u."""
    needs_plate: ClassVar[bool] = False
    """Whether the condition has a meaning only for a plate."""
    grid_end: ClassVar[End] = End.FIXED
    """How the grid ends at a face with this condition."""
    in_plane: str | None = None
    """Whether the edge is "fixed" or "free" in the plane of a plate, if it has been told so itself."""

    def __post_init__(self) -> None:
        if self.in_plane is not None:
            object.__setattr__(self, "in_plane", choose("in_plane", self.in_plane, IN_PLANE))


@dataclass(frozen=True, eq=False)
class Clamped(_Traits):
    """A face or an edge on which u and its outward derivative are given.

    Its names are "clamped" and "fixed". Each argument is a datum, as `Problem` describes, and is zero if it is left
    out. Creating a condition is not collective. The problem that takes it checks its data.

    Parameters
    ----------
    u
        The value of u. On a plate this is the settlement.
    dudn
        The derivative of u along the outward normal. On the edge of a hole, the normal points into the hole.
    d2udn2
        The second normal derivative of u, which only the triharmonic equation takes.
    in_plane
        For a plate, "fixed" or "free": whether this edge is held in the plane. The default is the plate's `in_plane`.

    Examples
    --------
    With u = 0 at one end and u = 1 at the other, the solution is 3x² − 2x³.

    >>> problem = Problem(Box(x=(0, 1)), boundary={"xmin": Clamped(), "xmax": Clamped(u=1)})
    >>> print(f"{solve(problem, 16).at(0.25):.5f}")
    0.15625
    """

    u: Input | None = None
    dudn: Input | None = None
    d2udn2: Input | None = None
    in_plane: str | None = None

    holds_value = True


@dataclass(frozen=True, eq=False)
class Navier(_Traits):
    """A simply supported face or edge, on which u is given together with Δu or the bending moment.

    Its names are "navier", "simply-supported" and "pinned". Each argument is a datum, as `Problem` describes, and is
    zero if it is left out. The exception is the Laplacian on a plate: if that is left out, the moment decides it, so
    the edge carries no moment even if it has settled. Creating a condition is not collective. The problem that takes
    it checks its data.

    Parameters
    ----------
    u
        The value of u. On a plate this is the settlement.
    laplacian
        The value of Δu.
    bilaplacian
        The value of Δ²u, which only the triharmonic equation takes.
    moment
        For a plate, the bending moment for each unit of length, in place of `laplacian`. It has the sign of the field
        `moment_x` or `moment_y` across the edge.
    rotational_stiffness
        For a plate, the stiffness of a spring against the edge's rotation, for each unit of length.
    in_plane
        For a plate, "fixed" or "free": whether this edge is held in the plane. The default is the plate's `in_plane`.

    Examples
    --------
    A simply supported beam under a uniform load sags by 5qL⁴/384EI.

    >>> beam = Plate(Box(x=(0, 1)), rigidity=1, load=384, boundary=Navier())
    >>> print(f"{solve(beam, 16).at(0.5):.3f}")
    5.000
    """

    u: Input | None = None
    laplacian: Input | None = None
    bilaplacian: Input | None = None
    moment: Input | None = None
    rotational_stiffness: Input | None = None
    in_plane: str | None = None

    holds_value = True


@dataclass(frozen=True, eq=False)
class Free(_Traits):
    """A free edge of a plate, which may carry loads and rest on springs.

    Its name is "free". Each argument is a datum, as `Problem` describes. Each is meant for a unit of the edge's length,
    and is zero if it is left out. Creating a condition is not collective. The plate that takes it checks its data.

    Parameters
    ----------
    force
        The transverse force, which has the sign of the load.
    moment
        The bending moment, which has the sign of the field `moment_x` or `moment_y` across the edge.
    stiffness
        The stiffness of a spring against the edge's deflection.
    rotational_stiffness
        The stiffness of a spring against the edge's rotation.
    in_plane
        With "fixed", the edge cannot move in the plane of the plate, though it deflects freely. The default is "free".

    Examples
    --------
    A force F at the tip of a cantilever deflects it by FL³/3EI.

    >>> beam = Plate(Box(x=(0, 1)), rigidity=1, boundary={"xmin": "clamped", "xmax": Free(force=3)})
    >>> print(f"{solve(beam, 8).at(1.0):.3f}")
    1.000
    """

    force: Input | None = None
    moment: Input | None = None
    stiffness: Input | None = None
    rotational_stiffness: Input | None = None
    in_plane: str | None = None

    needs_plate = True


@dataclass(frozen=True)
class Symmetry(_Traits):
    """A mirror, at which the normal derivatives of u and of v = αΔu vanish.

    Its names are "symmetry", "symmetric" and "no-flux". It takes no data, and creating it is not collective. Any face
    may be a mirror, and so may an edge of a plate's shape.

    Examples
    --------
    This is one half of a clamped beam of length 1, which sags by qL⁴/384EI in the middle.

    >>> half = Plate(Box(x=(0, 0.5)), rigidity=1, load=384, boundary={"xmin": "clamped", "xmax": Symmetry()})
    >>> print(f"{solve(half, 16).at(0.5):.3f}")
    1.000
    """

    grid_end = End.MIRROR


@dataclass(frozen=True)
class Periodic(_Traits):
    """A face that is joined to the opposite one, which must be periodic too.

    Its name is "periodic". It takes no data, and creating it is not collective. A load or a coefficient that differs
    at the two faces has a jump there, and takes the mean of both values. The edges of a shape cannot be periodic.

    Examples
    --------
    The solution of −Δ²u − u = −2 sin x is sin x.

    >>> ring = Problem(Box(x=(0, 2 * np.pi)), gamma=1, f="-2*sin(x)", boundary=Periodic())
    >>> print(f"{solve(ring, 32).at(np.pi / 2):.3f}")
    1.000
    """

    grid_end = End.PERIODIC


@dataclass(frozen=True)
class Infinite(_Traits):
    """A face beyond which a plate on a foundation goes on without end.

    Its name is "infinite", and creating it is not collective. Beyond the face the plate keeps the thickness, foundation
    and tension that it has at the face. The foundation must be positive all along the face. Results cover only the
    stated box.

    Parameters
    ----------
    load
        The load beyond the face. With "continued", the pressure and the patches that reach the face go on as they are
        there. With "zero", the load stops at the face. It stops by default too, but a load that then ends abruptly
        draws a warning.

    Raises
    ------
    InputError
        If `load` is another word.

    Examples
    --------
    With D = 1 and k = 4, a load q on [−1, 1] deflects an endless beam by (1 − cos(1)/e) q/k in the middle.

    >>> beam = Plate(Box(x=(-4, 4)), rigidity=1, foundation=4, load=PatchLoad(4, x=(-1, 1)), boundary=Infinite())
    >>> print(f"{solve(beam, 128).at(0.0):.3f}")
    0.801

    Under a load that goes on at both ends, the beam only sinks, by q/k.

    >>> beam = Plate(Box(x=(-4, 4)), rigidity=1, foundation=4, load=2, boundary=Infinite(load="continued"))
    >>> print(f"{solve(beam, 32).at(4.0):.3f}")
    0.500
    """

    load: str | None = None

    needs_plate = True

    def __post_init__(self) -> None:
        if self.load is not None:
            object.__setattr__(self, "load", choose("load beyond an infinite face", self.load, LOADS_BEYOND))


Condition = Clamped | Navier | Free | Symmetry | Periodic | Infinite
Boundary = Condition | str | Mapping[str, Condition | str]
"""One condition for all faces, or one for each of "xmin" … "zmax", with "default" for the rest."""

SPRINGS = ("stiffness", "rotational_stiffness")
"""The data of an edge that belong to the operator, and not to the right-hand side."""
EDGE_DATA = ("force", "moment", *SPRINGS)
"""The data that only a plate's edge takes."""

CONDITIONS: dict[str, type[Condition]] = {
    "clamped": Clamped,
    "fixed": Clamped,
    "navier": Navier,
    "simply-supported": Navier,
    "pinned": Navier,
    "free": Free,
    "symmetry": Symmetry,
    "periodic": Periodic,
    "symmetric": Symmetry,
    "no-flux": Symmetry,
    "infinite": Infinite,
}


def condition_type(name: object) -> type[Condition]:
    """Return the type that `name` stands for, in any letter case and with spaces or underscores for hyphens."""
    words = str(name).lower().replace("_", " ").split()
    key = "-".join(words)
    if key not in CONDITIONS:
        raise unknown("face type", name, CONDITIONS)
    return CONDITIONS[key]


def type_name(condition: Condition) -> str:
    """Return the name under which result files record the type of a condition."""
    return type(condition).__name__.lower()


def data_keys(condition: Condition) -> list[str]:
    """Return the names of the data that a condition takes. Its `in_plane` is a word, and no datum."""
    return [item.name for item in fields(condition) if item.name != "in_plane"]


def given_data(condition: Condition) -> dict[str, Input]:
    """Return the data that the user gave to a condition, by name."""
    values = {name: getattr(condition, name) for name in data_keys(condition)}
    return {name: value for name, value in values.items() if value is not None}


def refuse_moment_with_laplacian(condition: Condition, place: str) -> None:
    """Refuse a condition that was given both a moment and a Laplacian. `place` names its face or edge."""
    given = given_data(condition)
    if "moment" in given and "laplacian" in given:
        raise InputError(f"give moment or laplacian on {place}, not both: each decides the other")


def conditions_by_face(boundary: Boundary, ndim: int) -> dict[Face, Condition]:
    """Return the condition on each face of the box."""
    named = _conditions_by_name(boundary, ndim)
    faces = faces_of(ndim)
    missing = [face.name for face in faces if face.name not in named]
    if missing and "default" not in named:
        raise InputError(f"no condition is given on {', '.join(missing)}; name each face, or give a default")

    conditions = {face: named[face.name] if face.name in named else named["default"] for face in faces}
    for axis in range(ndim):
        low, high = Face(axis, 0), Face(axis, 1)
        if isinstance(conditions[low], Periodic) != isinstance(conditions[high], Periodic):
            raise InputError(f"{low.name} and {high.name} must both be periodic, or neither")
    return conditions


def _conditions_by_name(boundary: Boundary, ndim: int) -> dict[str, Condition]:
    """Return the conditions that were given, under "default" or the name of a face in lower case."""
    given = boundary if isinstance(boundary, Mapping) else {"default": boundary}
    known_names = ["default", *(face.name for face in faces_of(ndim))]
    conditions = {}
    for name, condition in given.items():
        if str(name).lower() not in known_names:
            raise unknown(f"face of a {ndim}D box:", name, known_names)
        if isinstance(condition, str):
            condition = condition_type(condition)()
        if not isinstance(condition, Condition):
            raise InputError(
                f"the condition on {name} must be a type, such as 'clamped', or a condition, such as Clamped()"
            )
        conditions[name.lower()] = condition
    return conditions
