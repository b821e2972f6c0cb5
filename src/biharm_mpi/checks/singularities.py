"""The points of a plate at which moments or shears are unbounded."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..data.functions import Data
from ..data.grid import Face, Point
from ..problem.boundary import Clamped, Free, Navier, Periodic
from ..problem.edges import parts_of
from ..problem.loads import LineLoad, PointLoad, split_loads
from ..problem.outline import Shape
from ..problem.statement import Statement
from ..problem.supports import LineSupport, PointSupport
from .wedges import FAINT, wedges_of


class Singularity(NamedTuple):
    """The derivatives of u of this `order` are unbounded at the point. A `strong` one also spoils u elsewhere."""

    point: Point
    order: int
    cause: str
    strong: bool = True


def singularities(statement: Statement, f: Data) -> list[Singularity]:
    """A beam has none."""
    box, conditions = statement.box, statement.conditions
    if box.ndim != 2 or statement.triharmonic:
        return []

    def faces_at(point: Sequence[float]) -> list[Face]:
        near = 1e-9 * min(high - low for low, high in box.bounds)
        ends = [face for face in conditions if face not in statement.infinite]
        return [face for face in ends if abs(point[face.axis] - box.bounds[face.axis][face.side]) < near]

    found = []
    for corner in parts_of(list(conditions), 2):
        kinds = {type(conditions[face]) for face in corner}
        if Free in kinds and kinds <= {Free, Clamped}:
            point = tuple(box.bounds[face.axis][face.side] for face in corner)
            found.append(Singularity(point, 3, "a corner of a free edge", strong=Clamped in kinds))
    if statement.shape is not None:
        points, exponents, strengths, _ = wedges_of(statement.shape, statement.poisson)
        some = (exponents < 2) & ((strengths > FAINT) | (exponents < 0.5))
        orders = 2 + (exponents[some] > 1)
        found += [
            Singularity(tuple(point), order, "a corner", strong=False)
            for point, order in zip(points[some].tolist(), orders.tolist(), strict=True)
        ]
    for item in [*(load for load, _ in split_loads(f)[1]), *(statement.plate.supports if statement.plate else ())]:
        if isinstance(item, LineLoad | LineSupport):
            rigid = isinstance(item, LineSupport) and item.stiffness is None
            # A wall that ends on an edge is a mirror for the plate on its two sides, and is singular at a free one.
            ends = [tuple(end) for end in (item.start, item.end) if len(faces_at(end)) < 2]
            ends = [end for end in ends if all(isinstance(conditions[face], Free) for face in faces_at(end))]
            found += [Singularity(end, 2 if rigid else 3, "the end of a line", rigid) for end in ends]
        elif isinstance(item, PointLoad) or (isinstance(item, PointSupport) and item.size is None):
            faces, cause = faces_at(item.at), "a point load" if isinstance(item, PointLoad) else "a point support"
            twists = len(faces) == 2 and all(isinstance(conditions[face], Free) for face in faces)
            if not twists and not set(faces) & set(statement.held) and not _is_harmless(statement.shape, item.at):
                found.append(Singularity(tuple(item.at), 2, cause))
    for face in (face for face, condition in conditions.items() if isinstance(condition, Periodic) and face.side):
        low, high = box.bounds[face.axis]  # a point on a seam is at both of its ends
        for met in [met for met in found if any(other.axis == face.axis for other in faces_at(met.point))]:
            point = tuple(low + high - x if axis == face.axis else x for axis, x in enumerate(met.point))
            found.append(met._replace(point=point))
    return found


def _is_harmless(shape: Shape | None, point: Sequence[float]) -> bool:
    """Whether a force there goes straight into an edge, or only twists a free corner."""
    if shape is None:
        return False
    corners = shape.region.corners
    is_tip = (np.abs(corners.points - point).max(axis=1) < shape.region.slack) & (corners.angles < 2.5)
    return bool(is_tip.any()) or bool(shape.are(shape.region.edges_at(point), Clamped, Navier).any())
