"""Where a plate has no strength, each point floats by itself: u = q/k.

Splines would ring at a step in that. So there they are given no load, and so faint a foundation that the rest of the
plate meets a free edge, and the result takes q/k in their place. A rigidity counts as none if the flexural length that
it gives is about a hundredth of a cell.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..data.functions import Applied, Data, Function, Operation, Values
from ..data.grid import Array, Box, describe_point
from ..data.quotients import inverse
from ..errors import InputError
from ..parallel.sampling import Sampler
from ..parallel.scattered import scattered
from ..problem.loads import PatchLoad, split_loads
from ..problem.statement import Statement

FAINT = 1e-9  # of the foundation
NEGLIGIBLE = 1e-8  # D/kh⁴


def is_limp(h: float, rigidity: Array | float, foundation: Array | float) -> np.ndarray:
    return np.asarray(rigidity <= NEGLIGIBLE * h**4 * foundation)


def limp_marker(statement: Statement, sample: Sampler) -> Data:
    """1 where the plate has no strength, and 0 elsewhere."""
    return Applied(partial(is_limp, min(sample.grid.spacing)), (statement.alpha, statement.gamma))


def require_strength(statement: Statement, sample: Sampler, points: Array, what: str) -> None:
    """A force on a point or a line needs a plate to spread it. Collective."""
    points = np.clip(points[:, : sample.grid.ndim], *np.transpose(statement.box.bounds))
    for point in points[scattered(sample, limp_marker(statement, sample), points) > 0][:1]:
        raise InputError(
            f"{what} acts at {describe_point(point)}, where the plate has no strength to spread it; "
            "only a pressure or a patch load can stand there"
        )


@dataclass(eq=False)
class Floating(Operation):
    """`bent` where the `marker` is 0, and otherwise `local`."""

    marker: Data
    bent: Data
    local: Data

    @property
    def parts(self) -> tuple[Data, ...]:
        return self.marker, self.bent, self.local

    def derivative(self, axis: int, order: int = 1) -> Data:
        return Floating(self.marker, self.bent.derivative(axis, order), self.local.derivative(axis, order))

    def operate(self, values: Values, out: Array) -> None:
        values(self.bent, out)
        np.copyto(out, values(self.local), where=values(self.marker) > 0)


def floating(statement: Statement, sample: Sampler, f: Data, bent: Data) -> Data:
    """The deflection, from that of the splines."""
    pressure, loads = split_loads(f, -1.0)
    for load, factor in loads:
        if isinstance(load, PatchLoad):
            pressure += _Patch(partial(_covers, load, statement.box), "a patch load") * (load.value * factor)
    return Floating(limp_marker(statement, sample), bent, pressure * inverse(statement.gamma))


class _Patch(Function):
    def derivative(self, axis: int, order: int = 1) -> Data:
        return self * 0


def _covers(patch: PatchLoad, box: Box, *coordinates: Array) -> np.ndarray:
    """A point on the border of two patches has the right one."""
    spans = zip(coordinates, patch.bounds(box), box.bounds, strict=True)
    hairs = [(x + 1e-12 * (b - a), low, high if high < b else np.inf) for x, (low, high), (a, b) in spans]
    return np.all([(x >= low) & (x < high) for x, low, high in hairs], axis=0)
