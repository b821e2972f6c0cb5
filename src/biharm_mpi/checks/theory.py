"""Where a plate leaves Kirchhoff's theory, so that its answer is no number to design with."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ..data.functions import Data
from ..errors import AccuracyWarning
from ..parallel.measures import at_nodes, extremes_of
from ..parallel.sampling import Sampler
from ..problem.boundary import Clamped, Free, Navier
from ..problem.statement import Statement
from .singularities import Singularity

LARGE = 0.5  # of the thickness
THICK = 0.1  # of the span
FLOATS = 4 * math.pi**4  # kL⁴/D above which a foundation carries more than the plate does


def singular_warnings(extremes: Mapping[str, Any], points: Sequence[Singularity]) -> list[AccuracyWarning]:
    """`extremes` are the report's."""
    forces = [name for name in extremes if name.startswith(("moment", "stress", "shear", "von_mises"))]
    if singular := [name for name in forces if extremes[name]["singular"]]:
        return [
            AccuracyWarning(
                f"the extremes of {', '.join(singular)} are singular: they lie where plate theory makes them unbounded, "
                "and depend on the narrowest cells. Give a support a size, spread a load over a patch, "
                "or read them further off",
                kind="singular-extreme",
            )
        ]
    causes = sorted({item.cause for item in points} & {"a point load", "a point support"}) if forces else []
    return [
        AccuracyWarning(
            f"moments and stresses are unbounded at {cause}, though this grid does not show it; give it its true size",
            kind="singular-extreme",
        )
        for cause in causes
    ]


class Limits(NamedTuple):
    """Of a plate, whatever its load. The defaults are no limits."""

    thickness: float = 0.0
    span: float = math.inf
    deflection: float = math.inf

    def warnings(self, deflection: float) -> list[AccuracyWarning]:
        """`deflection` is the range of u."""
        found = []
        if self.thickness > THICK * self.span * (1 + 1e-9):
            found.append(
                AccuracyWarning(
                    f"the plate is thick: its thickness {self.thickness:.3g} is more than a tenth of its span "
                    f"{self.span:.3g}. Shear adds to the deflection then, and thin-plate theory leaves that out",
                    kind="thick-plate",
                )
            )
        if deflection > self.deflection:
            found.append(
                AccuracyWarning(
                    f"the deflection {deflection:.3g} is not small against the thickness {self.thickness:.3g}. "
                    "A real plate stretches then and is stiffer, and linear theory leaves that out",
                    kind="large-deflection",
                )
            )
        return found


def limits_of(statement: Statement, sample: Sampler) -> Limits:
    """A plate that floats on its foundation bends by other rules. Collective."""
    plate = statement.plate
    if plate is None or plate.thickness is None or statement.infinite or statement.alpha.constant == 0:
        return Limits()

    def largest(data: Data) -> float:
        return extremes_of(at_nodes(sample, data))[1].value if data.constant is None else data.constant

    span = _span(statement)
    if (foundation := largest(statement.gamma)) > 0 and foundation * span**4 > FLOATS * largest(statement.alpha):
        return Limits()
    thickness, tension = largest(plate.thickness), max(statement.tension.uniform or 0, 0)
    taut = math.sqrt(1 + tension * span**2 / (20 * largest(statement.alpha))) if tension else 1
    return Limits(thickness, span, LARGE * thickness * taut)


def _span(statement: Statement) -> float:
    """The least width across which the plate bends. A mirror doubles it, and between free edges there is none."""
    bounds, widths = statement.shape.region.bounds if statement.shape else statement.box.bounds, []
    for axis, (low, high) in enumerate(bounds):
        ends = [condition for face, condition in statement.conditions.items() if face.axis == axis]
        if not ends or any(isinstance(end, Clamped | Navier) for end in ends):
            widths.append((high - low) * (1 if all(isinstance(end, Clamped | Navier | Free) for end in ends) else 2))
    if widths or statement.plate is None or statement.plate.supports:
        return min(widths, default=max(high - low for low, high in bounds))
    return math.inf
