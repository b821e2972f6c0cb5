"""What the data of the faces say of u on each face, and where faces meet."""

from __future__ import annotations

from itertools import combinations

from ..data.functions import ZERO, Data
from ..data.grid import Face
from .statement import Statement

Part = tuple[Face, ...]
"""A face, or the edge or the corner where faces meet."""

LAPLACIAN_POWERS = ("u", "laplacian", "bilaplacian")
"""The names of u, Δu and Δ²u among the data of a face."""


def parts_of(faces: list[Face], count: int) -> list[Part]:
    """Return the parts of the boundary where `count` of these faces meet. Opposite faces never meet."""
    return [part for part in combinations(faces, count) if len({face.axis for face in part}) == count]


def tangents(face: Face, ndim: int) -> list[int]:
    """Return the axes that run along a face."""
    return [axis for axis in range(ndim) if axis != face.axis]


def laplacian_power(statement: Statement, power: int, part: Part) -> Data | None:
    """Return u, Δu or Δ²u on a part of the boundary, for the power 0, 1 or 2.

    The result is None for the highest power on a clamped face, where that is the unknown Q/α. Where faces meet, the
    result is the mean of what they give.
    """
    on_faces = [_power_on_face(statement, power, face) for face in part]
    if len(part) == 1:
        return on_faces[0]
    known = [value for value in on_faces if value is not None]
    if known:
        return _mean(known)
    return _power_between_clamped_faces(statement, power, part)


def _power_on_face(statement: Statement, power: int, face: Face) -> Data | None:
    data = statement.face_data[face]
    if power == 0 or face not in statement.clamped:
        return data[LAPLACIAN_POWERS[power]]
    highest_power = len(statement.unknowns) - 1
    if power == highest_power:
        return None
    # What is left is Δu on a clamped face of the triharmonic equation.
    return data["d2udn2"] + data["u"].laplacian(tangents(face, statement.box.ndim))


def _power_between_clamped_faces(statement: Statement, power: int, part: Part) -> Data:
    """Return the Laplacian of the next lower power, which is known on each of the faces.

    Each axis runs along at least one of the faces, so each second derivative is a tangential one there.
    """
    lower_power = {}
    for face in part:
        value = _power_on_face(statement, power - 1, face)
        lower_power[face] = ZERO if value is None else value

    laplacian = ZERO
    for axis in range(statement.box.ndim):
        second_derivatives = [lower_power[face].derivative(axis, 2) for face in part if face.axis != axis]
        laplacian = laplacian + _mean(second_derivatives)
    return laplacian


def _mean(items: list[Data]) -> Data:
    return sum(items, ZERO) * (1 / len(items))
