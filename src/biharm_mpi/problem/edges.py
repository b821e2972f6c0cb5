"""What the data of the faces say of u on each face, and where faces meet."""

from __future__ import annotations

from itertools import combinations

from ..data.functions import ZERO, Data
from ..data.grid import Face
from .statement import Statement

Part = tuple[Face, ...]
"""A face, or the edge or the corner where faces meet."""


def parts_of(faces: list[Face], count: int) -> list[Part]:
    return [part for part in combinations(faces, count) if len({face.axis for face in part}) == count]


def _mean(items: list[Data]) -> Data:
    return sum(items, ZERO) * (1 / len(items))


def tangents(face: Face, ndim: int) -> list[int]:
    return [axis for axis in range(ndim) if axis != face.axis]


def laplacian_power(statement: Statement, power: int, part: Part) -> Data | None:
    """u, Δu or Δ²u on a part of the boundary; None on a clamped face for the highest, which is the unknown Q/α."""
    ndim = statement.box.ndim
    if len(part) == 1:
        face, data = part[0], statement.face_data[part[0]]
        if power == 0 or face not in statement.clamped:
            return data[("u", "laplacian", "bilaplacian")[power]]
        return (
            None if power == len(statement.unknowns) - 1 else data["d2udn2"] + data["u"].laplacian(tangents(face, ndim))
        )
    given = [value for face in part if (value := laplacian_power(statement, power, (face,))) is not None]
    if given:
        return _mean(given)
    # Between clamped faces, each second derivative is tangential to one of them at least.
    below = {face: laplacian_power(statement, power - 1, (face,)) or ZERO for face in part}
    return sum(
        (_mean([below[face].derivative(axis, 2) for face in part if face.axis != axis]) for axis in range(ndim)), ZERO
    )
