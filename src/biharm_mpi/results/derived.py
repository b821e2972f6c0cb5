"""The fields that can be asked of a solution. Each follows from u and v = αΔu by the algebra of `Data`.

Nothing here samples a field, so nothing is collective.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..data.functions import ZERO, Applied, Constant, Data
from ..data.grid import AXES, Array
from ..data.quotients import reciprocal_or_zero
from ..errors import InputError, unknown
from ..problem.statement import PlateProperties, Statement

Stored = Mapping[str, Data]
"""The fields that the solver computed, by name."""


def _thermal_moment(stored: Stored) -> Data:
    """Return the moment m that a difference of temperature takes from Mx and from My."""
    return stored.get("thermal_moment", ZERO)


class Recipe(NamedTuple):
    """How one field follows from the stored ones."""

    needs: tuple[str, ...]
    """The stored fields that it needs besides u."""
    build: Callable[[Stored], Data]


GROUPS = {
    "gradient": ("dudx", "dudy", "dudz"),
    "moments": ("moment_x", "moment_y", "moment_xy"),
    "membrane": ("force_x", "force_y", "force_xy"),
    "stress": ("stress_x", "stress_y", "stress_xy", "stress_top_x", "stress_top_y", "stress_top_xy"),
    "shear": ("shear_x", "shear_y"),
    "principal": ("moment_1", "moment_2", "stress_1", "stress_2", "stress_top_1", "stress_top_2"),
    "velocity": ("velocity_x", "velocity_y"),
}
# What a problem must be, to have the fields whose names start with each stem.
_REQUIREMENTS = {
    "moment": "a plate",
    "shear": "a plate",
    "principal": "a plate",
    "membrane": "a plate with in_plane, whose in-plane forces are computed",
    "force": "a plate with in_plane, whose in-plane forces are computed",
    "stress_top": "a plate with a thickness and in_plane; without that, the top surface has the opposite stress",
    "stress": "a plate with a thickness",
    "von_mises": "a plate with a thickness",
    "velocity": "a 2D problem, whose u is the stream function",
    "vorticity": "a 2D problem, whose u is the stream function",
    "speed": "a flow",
    "pressure": "a flow",
}


def derivative_order(name: str) -> int:
    """Return the order of the highest derivative of u in a field."""
    if name == "u":
        return 0
    if name.startswith(("dud", "force", "velocity", "speed")):
        return 1
    if name.startswith("shear"):
        return 3
    if name == "w":
        return 4
    return 2


def has_twist(name: str) -> bool:
    """Tell whether a field of second derivatives holds u_xy."""
    return name != "v" and not name.endswith(("_x", "_y"))


def has_in_plane_part(name: str) -> bool:
    """Tell whether a field holds the in-plane forces, on a plate where those are computed."""
    return name.startswith(("force", "stress", "von_mises"))


def expand(statement: Statement, names: str | Iterable[str]) -> list[str]:
    """Return single fields, each once, for names of fields and of groups such as "moments".

    A string may hold several names with commas between them. A name that this problem lacks raises `InputError`.
    """
    if isinstance(names, str):
        names = names.split(",")
    available = list(_needs(statement))
    fields = []
    for given in names:
        name = str(given).strip().lower()
        members = GROUPS.get(name, (name,))
        found = [field for field in available if field in members]
        if not found:
            raise _missing_field_error(name, available)
        fields += found
    return list(dict.fromkeys(fields))


def usual_fields(statement: Statement) -> list[str]:
    """Return the fields that the command line reports and writes unless it is given others."""
    return ["u"] if statement.flow is None else ["u", "velocity", "vorticity", "pressure"]


def _missing_field_error(name: str, available: list[str]) -> InputError:
    """Return the error that says what the problem lacks for this field, or else that the name is unknown."""
    for stem, requirement in _REQUIREMENTS.items():
        if name.startswith(stem) and not any(field.startswith(stem) for field in available):
            return InputError(f"the field {name!r} needs {requirement}")
    groups = [group for group, members in GROUPS.items() if members[0] in available]
    return unknown("field", name, available + groups)


def stored_fields(statement: Statement, names: str | Iterable[str]) -> list[str]:
    """Return the fields that the solver must compute for the named ones to be available."""
    needed = {"u"}
    for name in expand(statement, names):
        needed.update(_needs(statement)[name])
    return sorted(needed)


_known_needs: WeakKeyDictionary[Statement, dict[str, tuple[str, ...]]] = WeakKeyDictionary()


def _needs(statement: Statement) -> dict[str, tuple[str, ...]]:
    """Return the stored fields that each field needs. Every solve asks, so they are kept as long as the statement."""
    if statement not in _known_needs:
        _known_needs[statement] = {name: recipe.needs for name, recipe in recipes(statement).items()}
    return _known_needs[statement]


def recipes(statement: Statement) -> dict[str, Recipe]:
    """Return the recipe of every field that this problem has. Groups expand in the order of this table."""
    ndim = statement.box.ndim

    def laplacian(stored: Stored) -> Data:
        return stored["v"] * reciprocal_or_zero(statement.alpha)

    table = {
        "u": Recipe((), lambda stored: stored["u"]),
        "v": Recipe(("v",), lambda stored: stored["v"]),
    }
    if statement.triharmonic:
        table["w"] = Recipe(("w",), lambda stored: stored["w"])
    table["laplacian"] = Recipe(("v",), laplacian)
    for axis in range(ndim):
        table[f"dud{AXES[axis]}"] = _slope(axis)
    if ndim == 2:
        table["velocity_x"] = _slope(axis=1)
        table["velocity_y"] = _slope(axis=0, sign=-1)
        table["vorticity"] = Recipe(("v",), lambda stored: laplacian(stored) * -1)
    if statement.flow is not None:
        table["speed"] = Recipe((), _speed)
        table["pressure"] = Recipe(("pressure",), lambda stored: stored["pressure"])
    if statement.plate is not None:
        table |= _plate_recipes(statement, statement.plate)
    return table


def _slope(axis: int, sign: int = 1) -> Recipe:
    return Recipe((), lambda stored: stored["u"].derivative(axis) * sign)


def _speed(stored: Stored) -> Data:
    return Applied(np.hypot, (stored["u"].derivative(0), stored["u"].derivative(1)))


def _plate_recipes(statement: Statement, plate: PlateProperties) -> dict[str, Recipe]:
    """Return the moments and the shear forces, and the in-plane forces and the stresses if the plate has them."""
    table = {}
    moments = _tensor_components(statement, plate, Constant(1.0))
    for component, recipe in moments.items():
        table[f"moment_{component}"] = recipe
    tensor = _whole_tensor(moments, plate, Constant(1.0))
    table["moment_1"] = _invariant(np.add, tensor)
    table["moment_2"] = _invariant(np.subtract, tensor)

    for axis in range(statement.box.ndim):
        table[f"shear_{AXES[axis]}"] = _shear(statement, plate, axis)

    if plate.in_plane is not None:
        for component in moments:
            table[f"force_{component}"] = _stored(f"force_{component}")
    if plate.thickness is not None:
        table |= _stress_recipes(statement, plate, plate.thickness)
    return table


def _stored(name: str) -> Recipe:
    return Recipe((name,), lambda stored: stored[name])


def _stress_recipes(statement: Statement, plate: PlateProperties, thickness: Data) -> dict[str, Recipe]:
    """Return the stresses 6M/t² on the surface away from a positive load.

    In-plane forces that were computed add N/t. Then the top surface, which has N/t − 6M/t², gets fields of its own,
    and von Mises's stress is the larger one of the two surfaces.
    """
    surfaces = {"stress": 1} if plate.in_plane is None else {"stress": 1, "stress_top": -1}
    table = {}
    von_mises = []
    for surface, sign in surfaces.items():
        factor = reciprocal_or_zero(thickness * thickness) * (6 * sign)
        stresses = _tensor_components(statement, plate, factor)
        if plate.in_plane is not None:
            stresses = {name: _with_membrane(bending, name, thickness) for name, bending in stresses.items()}
        for component, recipe in stresses.items():
            table[f"{surface}_{component}"] = recipe
        tensor = _whole_tensor(stresses, plate, factor)
        table[f"{surface}_1"] = _invariant(np.add, tensor)
        table[f"{surface}_2"] = _invariant(np.subtract, tensor)
        von_mises.append(_invariant(_von_mises, tensor))
    table["von_mises"] = reduce(_larger, von_mises)
    return table


def _with_membrane(bending: Recipe, component: str, thickness: Data) -> Recipe:
    """Add N/t to a bending stress. A mode has no in-plane forces of its own."""

    def build(stored: Stored) -> Data:
        return bending.build(stored) + stored.get(f"force_{component}", ZERO) * reciprocal_or_zero(thickness)

    return Recipe(bending.needs, build)


def _larger(first: Recipe, second: Recipe) -> Recipe:
    return Recipe(first.needs, lambda stored: Applied(np.maximum, (first.build(stored), second.build(stored))))


def _tensor_components(statement: Statement, plate: PlateProperties, factor: Data) -> dict[str, Recipe]:
    """Return the components of `factor` times the moment tensor: x, y and xy, or x alone in 1D."""
    components = ("x", "y", "xy") if statement.box.ndim == 2 else ("x",)
    return {component: _moment(statement, plate, component, factor) for component in components}


def _moment(statement: Statement, plate: PlateProperties, component: str, factor: Data) -> Recipe:
    """Return `factor` times one of Mx = −D(u_xx + νu_yy), My = −D(u_yy + νu_xx) and Mxy = −D(1 − ν)u_xy.

    The solver gives v = DΔu itself, so only the difference of the curvatures is found by differentiation:

        Mx = −(1 + ν)v/2 − D(1 − ν)(u_xx − u_yy)/2.

    A thermal moment is taken from Mx and from My.
    """
    twist_factor = factor * statement.alpha * (plate.poisson - 1)

    def build(stored: Stored) -> Data:
        u = stored["u"]
        if component == "xy":
            return u.derivative(0).derivative(1) * twist_factor
        if statement.box.ndim == 1:
            return (stored["v"] + _thermal_moment(stored)) * (factor * -1)
        axis = AXES.index(component)
        curvature_difference = u.derivative(axis, 2) - u.derivative(1 - axis, 2)
        mean_moment = stored["v"] * (factor * (-(1 + plate.poisson) / 2)) - _thermal_moment(stored) * factor
        return mean_moment + curvature_difference * (twist_factor * 0.5)

    return Recipe(("v",), build)


def _whole_tensor(components: Mapping[str, Recipe], plate: PlateProperties, factor: Data) -> list[Recipe]:
    """Return the components x, y and xy of `factor` times the moments, or in 1D x and y.

    A 1D plate is a strip that stays straight across its width, so that My = νMx − (1 − ν)m.
    """
    if "y" in components:
        return list(components.values())
    along = components["x"]

    def across(stored: Stored) -> Data:
        return along.build(stored) * plate.poisson - _thermal_moment(stored) * factor * (1 - plate.poisson)

    return [along, Recipe(along.needs, across)]


def _invariant(function: Callable[[Array, Array], Array], tensor: Sequence[Recipe]) -> Recipe:
    """Return `function(centre, radius)` of a tensor's Mohr circle. The principal values are centre ± radius."""

    def evaluate(xx: Array, yy: Array, xy: Array | float = 0.0) -> Array:
        centre = (xx + yy) / 2
        radius = np.hypot((xx - yy) / 2, xy)
        return function(centre, radius)

    def build(stored: Stored) -> Data:
        return Applied(evaluate, tuple(recipe.build(stored) for recipe in tensor))

    return Recipe(("v",), build)


def _von_mises(centre: Array, radius: Array) -> Array:
    """Return √(σ₁² − σ₁σ₂ + σ₂²) for the principal stresses centre ± radius."""
    return np.hypot(centre, 3**0.5 * radius)


def _shear(statement: Statement, plate: PlateProperties, axis: int) -> Recipe:
    """Return Qx = ∂Mx/∂x + ∂Mxy/∂y = −v_x − m_x + (1 − ν)(D_x u_yy − D_y u_xy), or likewise Qy."""

    def build(stored: Stored) -> Data:
        uniform_part = (stored["v"] + _thermal_moment(stored)).derivative(axis) * -1
        if statement.box.ndim == 1:
            return uniform_part
        u = stored["u"]
        rigidity = statement.alpha
        other = 1 - axis
        curvature_term = rigidity.derivative(axis) * u.derivative(other, 2)
        twist_term = rigidity.derivative(other) * u.derivative(0).derivative(1)
        return uniform_part + (curvature_term - twist_term) * (1 - plate.poisson)

    return Recipe(("v",), build)
