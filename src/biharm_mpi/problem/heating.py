"""A difference of temperature through the thickness of a plate.

Where the surface away from a positive load is warmer by ΔT, a free plate takes the curvature ∇∇u = −κI, with
κ = expansion·ΔT/t. The moments σ therefore gain mI, where m = D(1 + ν)κ is the *thermal moment*. Nothing here is
collective.
"""

from __future__ import annotations

from dataclasses import dataclass

from ..data.functions import ZERO, Data, Operation, Product, Sum, Values
from ..data.grid import Array
from ..data.quotients import reciprocal_or_zero
from ..errors import InputError


@dataclass(eq=False)
class Heating(Operation):
    """A thermal moment as a term of the load, so that it is added and scaled with the others. It is no pressure."""

    moment: Data

    @property
    def parts(self) -> tuple[Data, ...]:
        return (self.moment,)

    def operate(self, values: Values, out: Array) -> None:
        out[...] = 0


def heating_of(
    difference: Data, expansion: Data | None, rigidity: Data, thickness: Data | None, poisson: float
) -> Data:
    """Return the term that a difference of temperature adds to the load."""
    if difference.constant == 0:
        return ZERO
    if expansion is None:
        raise InputError("temperature_difference needs the plate's expansion, which is its strain for each degree")
    if thickness is None:
        raise InputError("temperature_difference needs the plate's thickness, over which the temperature changes")
    moment = rigidity * reciprocal_or_zero(thickness) * expansion * difference * (1 + poisson)
    return ZERO if moment.constant == 0 else Heating(moment)


def thermal_moment(f: Data) -> Data:
    """Return the thermal moment in a right-hand side, which is minus the load."""
    if isinstance(f, Heating):
        return f.moment * -1
    if isinstance(f, Sum):
        return thermal_moment(f.first) + thermal_moment(f.second)
    if isinstance(f, Product) and f.second.constant is not None:
        return thermal_moment(f.first) * f.second
    return ZERO
