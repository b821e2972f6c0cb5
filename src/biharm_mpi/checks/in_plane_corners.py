"""The corners at which computed in-plane forces are unbounded.

The limiting angles are those of Williams's wedges in plane stress. A mirror acts as the middle of a wedge that is twice
as wide.
"""

from __future__ import annotations

import math

import numpy as np

from ..problem.boundary import Condition, Periodic, Symmetry
from ..problem.in_plane import InPlane
from ..problem.statement import Statement
from .singularities import MOMENTS, Singularity, corners_of

# Within so many radians of its limiting angle, a corner's forces grow too slowly for any grid to show it. So the
# vertices of a polygon that stands for a curve do not count.
MARGIN = math.radians(12)


def in_plane_corners(statement: Statement) -> list[Singularity]:
    """Return the singular corners of a plate whose in-plane forces are computed.

    A corner between a fixed and a free edge is strong, since bending need not give a reason to refine there.
    """
    plate = statement.plate
    if plate is None or plate.in_plane is None:
        return []
    found = []
    for point, angle, conditions, _ in corners_of(statement):
        kinds = {_kind(plate.in_plane, condition) for condition in conditions}
        if angle > _limiting_angle(kinds, plate.poisson) + MARGIN:
            is_mixed = kinds == {"fixed", "free"}
            found.append(Singularity(point, MOMENTS, "a corner", strong=is_mixed, is_in_plane=True))
    return found


def _kind(in_plane: InPlane, condition: Condition) -> str:
    if isinstance(condition, Symmetry | Periodic):
        return "mirror"
    return "fixed" if in_plane.fixes(condition) else "free"


def _limiting_angle(kinds: set[str], poisson: float) -> float:
    """Return the angle above which a corner between edges of these kinds is singular."""
    if "mirror" in kinds:
        return math.pi / 2
    if len(kinds) == 1:
        return math.pi
    return float(np.arcsin(1 / math.sqrt(1 + max(poisson, 0))))
