"""Where a plate leaves Kirchhoff's theory, so that its answer is no number to design with."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..data.functions import Data
from ..errors import AccuracyWarning
from ..parallel.measures import at_nodes, extremes_of
from ..parallel.sampling import Sampler
from ..problem.boundary import Clamped, Free, Navier
from ..problem.statement import Statement
from ..problem.supports import LineSupport, Support
from ..report import Extremes
from .bearings import edge_bearings, support_bearings, widest_bay
from .singularities import Singularity

# The usual rules of thumb for thin plates.
LARGE_DEFLECTION = 0.5  # of the thickness
THICK_PLATE = 0.1  # of the span
THICKNESS_SLACK = 1e-9  # so that rounding does not make a plate of exactly that thickness thick

# The lowest mode of a simply supported square of side L has the wavenumber √2π/L. These compare terms in that mode.
FOUNDATION_DOMINATES = 4 * math.pi**4  # kL⁴/D above which a foundation carries more than the plate does
TENSION_DOMINATES = 20  # TL²/D above which tension does; about 2π²
SUPPORT_DOMINATES = 50  # kL²/D above which a spring carries more than the plate does, or kL³/D for a wall

FORCE_FIELDS = ("moment", "force", "stress", "shear", "von_mises")  # how the names of those fields begin


def singular_warnings(extremes: Mapping[str, Extremes], points: Sequence[Singularity]) -> list[AccuracyWarning]:
    """Warn if the report's extremes of moments, stresses or shears are unbounded in theory."""
    forces = [name for name in extremes if name.startswith(FORCE_FIELDS)]
    if not forces:
        return []
    singular = [name for name in forces if extremes[name]["singular"]]
    if singular:
        advice = "Read them further off"
        if any(point.is_point_force for point in points):
            advice = "Give a support a size, spread a load over a patch, or read them further off"
        message = (
            f"the extremes of {', '.join(singular)} are singular: they lie where plate theory makes them unbounded, "
            f"and depend on the narrowest cells. {advice}"
        )
        return [AccuracyWarning(message, kind="singular-extreme")]
    found = []
    for cause in sorted({point.cause for point in points if point.is_point_force}):
        message = (
            f"moments and stresses are unbounded at {cause}, though this grid does not show it; give it its true size"
        )
        found.append(AccuracyWarning(message, kind="singular-extreme"))
    return found


class Limits(NamedTuple):
    """What decides whether a plate is thin and its deflection small, whatever its load. The defaults are no limits."""

    thickness: float = 0.0
    span: float = math.inf
    deflection: float = math.inf
    """The largest that counts as small."""

    def warnings(self, deflection: float) -> list[AccuracyWarning]:
        """Warn of a thick plate, and of a large `deflection`, which is the range of u."""
        found = []
        if self.thickness > THICK_PLATE * self.span * (1 + THICKNESS_SLACK):
            message = (
                f"the plate is thick: its thickness {self.thickness:.3g} is more than a tenth of its span "
                f"{self.span:.3g}. Shear adds to the deflection then, and thin-plate theory leaves that out"
            )
            found.append(AccuracyWarning(message, kind="thick-plate"))
        if deflection > self.deflection:
            message = (
                f"the deflection {deflection:.3g} is not small against the thickness {self.thickness:.3g}. "
                "A real plate stretches then and is stiffer, and linear theory leaves that out. "
                'To compute it, set large_deflection = true, with in_plane = "fixed" or "free"'
            )
            found.append(AccuracyWarning(message, kind="large-deflection"))
        return found


def limits_of(statement: Statement, sample: Sampler) -> Limits:
    """Return the limits of a plate. One that floats on its foundation bends by other rules, so has none. Collective."""
    plate = statement.plate
    if plate is None or plate.thickness is None or statement.infinite or statement.alpha.constant == 0:
        return Limits()
    span = _span(statement)
    if _foundation_dominates(largest_value(sample, statement.gamma), largest_value(sample, statement.alpha), span):
        return Limits()
    thickness = largest_value(sample, plate.thickness)
    deflection = math.inf if plate.large_deflection else LARGE_DEFLECTION * thickness
    tension = statement.tension.uniform
    if tension is not None and tension > 0:
        # A taut plate is stiffer already, so it must deflect further before stretching matters.
        deflection *= math.sqrt(1 + tension * span**2 / (TENSION_DOMINATES * largest_value(sample, statement.alpha)))
    return Limits(thickness, min(span, _bay(statement, sample)), deflection)


def floats(statement: Statement, sample: Sampler) -> bool:
    """Tell whether a plate is so wide that its foundation carries it, at least where it is weakest. Collective."""
    if statement.infinite:
        return True
    span = _span(statement)
    if span == math.inf:
        span = max(_widths(statement))
    least_rigidity = -largest_value(sample, statement.alpha * -1)
    return _foundation_dominates(largest_value(sample, statement.gamma), least_rigidity, span)


def _foundation_dominates(foundation: float, rigidity: float, span: float) -> bool:
    return foundation > 0 and foundation * span**4 > FOUNDATION_DOMINATES * rigidity


def _bay(statement: Statement, sample: Sampler) -> float:
    """Return the width of the widest bay between the held edges and the stiff supports. Collective."""
    supports = statement.plate.supports if statement.plate is not None else ()
    if not supports and statement.shape is None:
        return math.inf
    edges = edge_bearings(statement)
    bearings = support_bearings(statement)
    bay = widest_bay(statement, edges + bearings)
    rigidity = largest_value(sample, statement.alpha)
    stiff = []
    for support, bearing in zip(supports, bearings, strict=True):
        if _is_stiff(support, rigidity, bay, statement.box.ndim):
            stiff.append(bearing)
    if len(stiff) < len(bearings):
        return widest_bay(statement, edges + stiff)
    return bay


def _is_stiff(support: Support, rigidity: float, bay: float, ndim: int) -> bool:
    if support.stiffness is None:
        return True
    power = 3 if isinstance(support, LineSupport) or ndim == 1 else 2
    return support.stiffness * bay**power > SUPPORT_DOMINATES * rigidity


def largest_value(sample: Sampler, data: Data) -> float:
    """Return the largest value at any node. Collective."""
    if data.constant is not None:
        return data.constant
    _, largest = extremes_of(at_nodes(sample, data))
    return largest.value


def _span(statement: Statement) -> float:
    """Return the least width across which the plate bends. Between free edges it bends only if it has supports."""
    widths = _widths(statement)
    spans = [_span_along(statement, axis, width) for axis, width in enumerate(widths)]
    if min(spans) < math.inf:
        return min(spans)
    if statement.plate is None or statement.plate.supports:
        return max(widths)
    return math.inf


def _widths(statement: Statement) -> list[float]:
    bounds = statement.shape.region.bounds if statement.shape else statement.box.bounds
    return [high - low for low, high in bounds]


def _span_along(statement: Statement, axis: int, width: float) -> float:
    """Return the width, or twice that beside a mirror, or infinity if the axis has faces and neither is held."""
    ends = [condition for face, condition in statement.conditions.items() if face.axis == axis]
    if ends and not any(isinstance(end, Clamped | Navier) for end in ends):
        return math.inf
    if all(isinstance(end, Clamped | Navier | Free) for end in ends):
        return width
    return 2 * width
