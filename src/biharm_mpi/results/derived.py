"""The fields that can be asked of a solution. Each follows from u and v by the algebra of `Data`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from ..data.functions import Applied, Constant, Data
from ..data.grid import AXES, Array
from ..data.quotients import inverse
from ..errors import InputError, unknown
from ..problem.statement import PlateProperties, Statement

Stored = Mapping[str, Data]
Recipe = tuple[tuple[str, ...], Callable[[Stored], Data]]
"""The stored fields that a field needs besides u, and how it follows from them."""

GROUPS = {
    "gradient": ("dudx", "dudy", "dudz"),
    "moments": ("moment_x", "moment_y", "moment_xy"),
    "stress": ("stress_x", "stress_y", "stress_xy"),
    "shear": ("shear_x", "shear_y"),
    "principal": ("moment_1", "moment_2", "stress_1", "stress_2"),
    "velocity": ("velocity_x", "velocity_y"),
}
_NEEDS = {
    **dict.fromkeys(("moment", "shear", "principal"), "a plate"),
    **dict.fromkeys(("stress", "von_mises"), "a plate with a thickness"),
    **dict.fromkeys(("velocity", "vorticity"), "a 2D problem, whose u is the stream function"),
}


def derivative_order(name: str) -> int:
    """Of the highest derivative of u in a field."""
    if name in ("u", "w"):
        return 4 * (name == "w")
    return 1 if name.startswith(("dud", "velocity")) else 3 if name.startswith("shear") else 2


def recipes(statement: Statement) -> dict[str, Recipe]:
    ndim = statement.box.ndim

    def laplacian(stored: Stored) -> Data:
        return stored["v"] * inverse(statement.alpha)

    def slope(axis: int, sign: int = 1) -> Recipe:
        return (), lambda stored: stored["u"].derivative(axis) * sign

    table: dict[str, Recipe] = {"u": ((), lambda stored: stored["u"]), "v": (("v",), lambda stored: stored["v"])}
    if statement.triharmonic:
        table["w"] = (("w",), lambda stored: stored["w"])
    table["laplacian"] = (("v",), laplacian)
    table |= {f"dud{AXES[axis]}": slope(axis) for axis in range(ndim)}
    if ndim == 2:
        table |= {"velocity_x": slope(1), "velocity_y": slope(0, -1)}
        table["vorticity"] = (("v",), lambda stored: laplacian(stored) * -1)
    if (plate := statement.plate) is not None:
        table |= _tensor(statement, plate, "moment", Constant(1.0))
        table |= {f"shear_{AXES[axis]}": _shear(statement, plate, axis) for axis in range(ndim)}
        if plate.thickness is not None:
            table |= _tensor(statement, plate, "stress", inverse(plate.thickness * plate.thickness) * 6)
    return table


def _tensor(statement: Statement, plate: PlateProperties, name: str, factor: Data) -> dict[str, Recipe]:
    """The components of the moments or the stresses, their principal values, and for stresses von Mises's."""
    components = ("x", "y", "xy") if statement.box.ndim == 2 else ("x",)
    table = {f"{name}_{part}": _moment(statement, plate, part, factor) for part in components}
    recipes = [recipe for _, recipe in table.values()]

    def of_all(function: Callable[[Array, Array], Array]) -> Recipe:
        """A function of the centre and the radius of Mohr's circle. Across a strip there is ν times its moment."""

        def values(xx: Array, yy: Array | None = None, xy: Array | float = 0.0) -> Array:
            yy = plate.poisson * xx if yy is None else yy
            return function((xx + yy) / 2, np.hypot((xx - yy) / 2, xy))

        return ("v",), lambda stored: Applied(values, tuple(recipe(stored) for recipe in recipes))

    table |= {f"{name}_1": of_all(np.add), f"{name}_2": of_all(np.subtract)}
    return table | (
        {"von_mises": of_all(lambda centre, radius: np.hypot(centre, 3**0.5 * radius))} if name == "stress" else {}
    )


def _shear(statement: Statement, plate: PlateProperties, axis: int) -> Recipe:
    """Qx = ∂Mx/∂x + ∂Mxy/∂y = −v_x + (1 − ν)(D_x u_yy − D_y u_xy), and Qy likewise."""

    def shear(stored: Stored) -> Data:
        u, rigidity, other, total = stored["u"], statement.alpha, 1 - axis, stored["v"].derivative(axis) * -1
        if statement.box.ndim == 1:
            return total
        taper = rigidity.derivative(axis) * u.derivative(other, 2) - rigidity.derivative(other) * u.derivative(
            0
        ).derivative(1)
        return total + taper * (1 - plate.poisson)

    return ("v",), shear


def _moment(statement: Statement, plate: PlateProperties, component: str, factor: Data) -> Recipe:
    """Mx = −D(u_xx + νu_yy), My likewise, Mxy = −D(1 − ν)u_xy. Their sum is taken from v = DΔu."""
    twist = factor * statement.alpha * (plate.poisson - 1)

    def moment(stored: Stored) -> Data:
        u = stored["u"]
        if component == "xy":
            return u.derivative(0).derivative(1) * twist
        if statement.box.ndim == 1:
            return stored["v"] * (factor * -1)
        along = AXES.index(component)
        difference = u.derivative(along, 2) - u.derivative(1 - along, 2)
        return stored["v"] * (factor * (-(1 + plate.poisson) / 2)) + difference * (twist * 0.5)

    return ("v",), moment


def expand(statement: Statement, names: str | Iterable[str]) -> list[str]:
    """Single fields, from names of fields and of groups such as "moments"."""
    table, fields = recipes(statement), []
    for name in (str(name).strip().lower() for name in (names.split(",") if isinstance(names, str) else names)):
        found = [field for field in table if field == name or field in GROUPS.get(name, ())]
        if not found:
            need = next((need for stem, need in _NEEDS.items() if name.startswith(stem)), None)
            if need and not any(field.startswith(name[:5]) for field in table):
                raise InputError(f"the field {name!r} needs {need}")
            groups = [group for group, members in GROUPS.items() if members[0] in table]
            raise unknown("field", name, [*table, *groups])
        fields += found
    return list(dict.fromkeys(fields))


def stored_fields(statement: Statement, names: str | Iterable[str]) -> list[str]:
    """What the solver must compute for these fields to be available."""
    table = recipes(statement)
    return sorted({"u", *(stored for name in expand(statement, names) for stored in table[name][0])})
