"""The load beyond infinite faces, as both discretisations take it. Nothing here is collective."""

from __future__ import annotations

from collections.abc import Sequence

from ..data.grid import Face
from ..report import Reactions, Report
from .boundary import Infinite
from .statement import Statement

REACHES_FACE = 1e-9  # of the axis: a patch that ends this near a face reaches it, up to rounding

Bounds = Sequence[tuple[float, float]]
"""The low and the high end along each axis."""


def continued_faces(statement: Statement) -> list[Face]:
    """Return the infinite faces beyond which the load goes on."""
    return [face for face in statement.infinite if statement.conditions[face] == Infinite(load="continued")]


def reaches(bounds: Bounds, statement: Statement, face: Face) -> bool:
    """Tell whether a rectangle in the box reaches one of its faces."""
    low, high = ends = statement.box.bounds[face.axis]
    return abs(bounds[face.axis][face.side] - ends[face.side]) <= REACHES_FACE * (high - low)


def continued_bounds(bounds: Bounds, statement: Statement, far: Bounds) -> Bounds:
    """Extend a rectangle in the box as far as `far`, through each face that it reaches and that continues the load."""
    extended = [list(ends) for ends in bounds]
    for face in continued_faces(statement):
        if reaches(bounds, statement, face):
            extended[face.axis][face.side] = far[face.axis][face.side]
    return [(low, high) for low, high in extended]


def with_rest_on_foundation(report: Report) -> Reactions:
    """Return the reactions to the load in the box, of which the foundation takes what edges and supports do not.

    Under a continued load, the foundation's whole reaction is infinite. The part that carries the load in the box lies
    partly outside the box, since the plate passes shear through its infinite faces.
    """
    reactions = report["reactions"].copy()
    reactions["foundation"] += report["total_load"] - reactions["total"]
    reactions["total"] = report["total_load"]
    return reactions
