"""Where a plate has no rigidity, each point floats by itself: u = q/k. This is local, or Airy, isostasy.

Splines would ring at a step in that. So there they are given no load, and so faint a foundation that the rest of the
plate meets a free edge, and the result takes q/k in their place.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..data.functions import Applied, Data, Function, Operation, Values
from ..data.grid import Array, Box, describe_point
from ..data.quotients import reciprocal_or_zero
from ..errors import InputError
from ..parallel.sampling import Sampler
from ..parallel.scattered import scattered
from ..problem.loads import PatchLoad, split_loads
from ..problem.statement import Statement

# The fraction of the foundation that is left where the rigidity is zero. It keeps the matrix definite, and is as small
# as the solver's tolerance, so that the plate does not feel it.
FAINT_FOUNDATION = 1e-9
# A rigidity counts as zero up to this value of D/kh⁴. Its flexural length is then about a hundredth of a cell.
NEGLIGIBLE_RIGIDITY = 1e-8
# A point this near to the border of a patch, as a fraction of the box, lies on it but for rounding.
BORDER_TOLERANCE = 1e-12


def has_zero_rigidity(spacing: float, rigidity: Array | float, foundation: Array | float) -> np.ndarray:
    """Mark where the rigidity counts as zero, on cells of this width."""
    return np.asarray(rigidity <= NEGLIGIBLE_RIGIDITY * spacing**4 * foundation)


def _zero_rigidity(statement: Statement, sample: Sampler) -> Data:
    """Return data that are 1 where the rigidity counts as zero, and 0 elsewhere."""
    return Applied(partial(has_zero_rigidity, min(sample.grid.spacing)), (statement.alpha, statement.gamma))


def require_strength(statement: Statement, sample: Sampler, points: Array, what: str) -> None:
    """Refuse a force on points or on a line that has no plate under it to spread it. Collective."""
    low, high = np.transpose(statement.box.bounds)
    points = np.clip(points[:, : sample.grid.ndim], low, high)
    refused = points[scattered(sample, _zero_rigidity(statement, sample), points) > 0]
    if len(refused) > 0:
        raise InputError(
            f"{what} acts at {describe_point(refused[0])}, where the plate has no strength to spread it; "
            "only a pressure or a patch load can stand there"
        )


@dataclass(eq=False)
class IsostaticDeflection(Operation):
    """A deflection that is `isostatic` where `zero_rigidity` is 1, and `bent` where it is 0."""

    zero_rigidity: Data
    bent: Data
    isostatic: Data

    @property
    def parts(self) -> tuple[Data, ...]:
        return self.zero_rigidity, self.bent, self.isostatic

    def derivative(self, axis: int, order: int = 1) -> Data:
        bent = self.bent.derivative(axis, order)
        isostatic = self.isostatic.derivative(axis, order)
        return IsostaticDeflection(self.zero_rigidity, bent, isostatic)

    def operate(self, values: Values, out: Array) -> None:
        values(self.bent, out)
        np.copyto(out, values(self.isostatic), where=values(self.zero_rigidity) > 0)


def with_isostasy(statement: Statement, sample: Sampler, f: Data, bent: Data) -> Data:
    """Return the deflection under f, which is the spline `bent` except where the rigidity is zero."""
    pressure, loads = split_loads(f, -1.0)
    for load, factor in loads:
        if isinstance(load, PatchLoad):
            indicator = _PatchIndicator(partial(_covers, load, statement.box), "a patch load")
            pressure += indicator * (load.value * factor)
    return IsostaticDeflection(_zero_rigidity(statement, sample), bent, pressure * reciprocal_or_zero(statement.gamma))


class _PatchIndicator(Function):
    """A function that is 1 on a patch and 0 elsewhere. Its derivatives leave the steps out."""

    def derivative(self, axis: int, order: int = 1) -> Data:
        return self * 0


def _covers(patch: PatchLoad, box: Box, *coordinates: Array) -> np.ndarray:
    """Mark the points on a patch. A point on the border of two patches belongs to the one on its right."""
    within_span = []
    for x, (low, high), (box_low, box_high) in zip(coordinates, patch.bounds(box), box.bounds, strict=True):
        nudged = x + BORDER_TOLERANCE * (box_high - box_low)
        end = high if high < box_high else np.inf  # no patch lies to the right of the box's own face
        within_span.append((nudged >= low) & (nudged < end))
    return np.all(within_span, axis=0)
