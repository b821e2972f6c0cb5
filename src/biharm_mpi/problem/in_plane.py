"""What a plate does in its own plane, if its in-plane forces are computed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from ..data.functions import Constant, Data
from ..errors import InputError, choose
from .boundary import IN_PLANE, Condition, Infinite, Periodic, Symmetry
from .domain import Domain


@dataclass(frozen=True)
class InPlane:
    """The plate as a membrane in plane stress."""

    held_edges: str
    """How the clamped and simply supported edges may move in the plane, unless they say otherwise."""
    stiffness: Data
    """The stiffness against stretching, Et/(1 − ν²). If only its ratios matter, it may have any constant factor."""
    large_deflection: bool
    """Whether the deflection stretches the plate."""

    def fixes(self, condition: Condition) -> bool:
        """Tell whether an edge with this condition is fixed in the plane."""
        if condition.in_plane is not None:
            return condition.in_plane == "fixed"
        return condition.holds_value and self.held_edges == "fixed"


def read_flag(value: object, name: str) -> bool:
    """Return the value of a key that is true or false."""
    if value not in (True, False):
        raise InputError(f"{name} must be true or false; got {value!r:.60}")
    return bool(value)


def read_in_plane(
    domain: Domain, in_plane: str | None, large_deflection: bool, rigidity: Data, thickness: Data | None
) -> InPlane | None:
    """Return the record for a plate's keys, or None if neither the plate nor any edge has `in_plane`."""
    conditions = _conditions_by_name(domain)
    large_deflection = read_flag(large_deflection, "large_deflection")
    if in_plane is None and all(condition.in_plane is None for condition in conditions.values()):
        if large_deflection:
            raise InputError(
                'large_deflection needs in_plane = "fixed" or "free", which says whether the held edges can move '
                "in the plane. The deflection depends much on that"
            )
        return None

    if in_plane is None:
        _require_own_words(conditions)
    held_edges = choose("in_plane", "free" if in_plane is None else in_plane, IN_PLANE)
    for name, condition in conditions.items():
        if isinstance(condition, Infinite):
            raise InputError(f"in-plane forces cannot be computed on a plate with an infinite face, as {name} is")
    if held_edges == "fixed":
        _require_something_to_fix(conditions)
    return InPlane(held_edges, _stiffness(rigidity, thickness, large_deflection), large_deflection)


def _conditions_by_name(domain: Domain) -> dict[str, Condition]:
    conditions = {face.name: condition for face, condition in domain.conditions.items()}
    if domain.shape is not None:
        conditions |= {treatment.name: treatment.condition for treatment in domain.shape.treatments}
    return conditions


def _require_own_words(conditions: Mapping[str, Condition]) -> None:
    """Without the plate's `in_plane`, each held edge must have its own."""
    for name, condition in conditions.items():
        if condition.holds_value and condition.in_plane is None:
            raise InputError(
                f'an edge has in_plane, but {name} has none; give the plate in_plane = "free" or "fixed" for the rest'
            )


def _require_something_to_fix(conditions: Mapping[str, Condition]) -> None:
    for condition in conditions.values():
        if condition.holds_value or condition.in_plane == "fixed" or isinstance(condition, Symmetry | Periodic):
            return
    raise InputError(
        'in_plane = "fixed" fixes the clamped and simply supported edges, and this plate has none. Supports do not '
        'hold a plate in its plane. Write "free", and give any edge that is fixed its own in_plane = "fixed"'
    )


def _stiffness(rigidity: Data, thickness: Data | None, large_deflection: bool) -> Data:
    """Return 12D/t², which is Et/(1 − ν²)."""
    if rigidity.constant == 0 or (thickness is not None and thickness.constant == 0):
        raise InputError("in-plane forces need a plate with some thickness")
    if thickness is not None:
        return rigidity * (thickness * thickness).reciprocal() * 12
    if large_deflection:
        raise InputError("large_deflection needs the thickness, which decides how much the plate stretches")
    if rigidity.constant is None:
        raise InputError("in_plane needs the thickness where the rigidity varies, since it decides the stretching")
    return Constant(1.0)


def read_lift_off(domain: Domain, lift_off: bool, rigidity: Data, foundation: Data) -> bool:
    """Return whether the foundation can only push, once the plate is seen to allow that."""
    if not read_flag(lift_off, "lift_off"):
        return False
    if foundation.constant is not None and foundation.constant <= 0:
        raise InputError("lift_off needs a positive foundation, from which the plate can lift")
    if rigidity.constant == 0:
        raise InputError("lift_off needs a plate with some thickness")
    for face, condition in domain.conditions.items():
        if isinstance(condition, Infinite):
            raise InputError(
                f"lift_off cannot be combined with an infinite face, as {face.name} is: a plate that has lifted does "
                "not come to rest within any known distance. State a wider box with free faces"
            )
    return True
