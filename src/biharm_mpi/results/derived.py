"""The fields that can be asked of a solution. Each follows from u and v by the algebra of `Data`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping

from ..data.functions import Constant, Data
from ..data.grid import AXES
from ..errors import InputError, unknown
from ..problem.statement import PlateProperties, Statement

Stored = Mapping[str, Data]
Recipe = tuple[tuple[str, ...], Callable[[Stored], Data]]
"""The stored fields that a field needs besides u, and how it follows from them."""

GROUPS = {"gradient": "dud", "moments": "moment_", "stress": "stress_", "velocity": "velocity_"}
_NEEDS = {
    "moment": "a plate",
    "stress": "a plate with a thickness",
    "velocity": "a 2D problem, whose u is the stream function",
    "vorticity": "a 2D problem, whose u is the stream function",
}


def recipes(statement: Statement) -> dict[str, Recipe]:
    ndim = statement.box.ndim

    def laplacian(stored: Stored) -> Data:
        return stored["v"] * statement.alpha.reciprocal()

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
        components = ("x", "y", "xy") if ndim == 2 else ("x",)
        table |= {f"moment_{part}": _moment(statement, plate, part, Constant(1.0)) for part in components}
        if plate.thickness is not None:
            section = (plate.thickness * plate.thickness).reciprocal() * 6
            table |= {f"stress_{part}": _moment(statement, plate, part, section) for part in components}
    return table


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
        found = [field for field in table if field == name or field.startswith(GROUPS.get(name, "\0"))]
        if not found:
            need = next((need for stem, need in _NEEDS.items() if name.startswith(stem)), None)
            if need and not any(field.startswith(name[:6]) for field in table):
                raise InputError(f"the field {name!r} needs {need}")
            groups = [group for group, stem in GROUPS.items() if any(field.startswith(stem) for field in table)]
            raise unknown("field", name, [*table, *groups])
        fields += found
    return list(dict.fromkeys(fields))


def stored_fields(statement: Statement, names: str | Iterable[str]) -> list[str]:
    """What the solver must compute for these fields to be available."""
    table = recipes(statement)
    return sorted({"u", *(stored for name in expand(statement, names) for stored in table[name][0])})
