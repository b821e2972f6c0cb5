"""What the boundary data contribute: face terms of each equation, the known part of the closure, and final values."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from ..problem.data import ZERO, Data
from ..problem.grid import Array, Face, overlap, shape_of, within
from ..problem.statement import Problem
from ..scheme.modes import FaceTerms, add_terms
from .discretisation import Discretisation

Part = tuple[Face, ...]
"""A face, or the edge or the corner where faces meet."""


@dataclass
class Known:
    """The face terms r₀, r₁, … of each equation, and the known part of the closure as a vector like Q."""

    terms: list[FaceTerms]
    closure: Array


def parts_of(faces: list[Face], count: int) -> list[Part]:
    return [part for part in combinations(faces, count) if len({face.axis for face in part}) == count]


def _mean(items: list[Data]) -> Data:
    return sum(items, ZERO) * (1 / len(items))


def tangents(face: Face, ndim: int) -> list[int]:
    return [axis for axis in range(ndim) if axis != face.axis]


def laplacian_power(problem: Problem, power: int, part: Part) -> Data | None:
    """u, Δu or Δ²u on a part of the boundary; None on a clamped face for the highest, which is the unknown Q/α."""
    ndim = problem.box.ndim
    if len(part) == 1:
        face, data = part[0], problem._face_data[part[0]]
        if power == 0 or face not in problem._clamped:
            return data[("u", "laplacian", "bilaplacian")[power]]
        return None if power == problem._levels - 1 else data["d2udn2"] + data["u"].laplacian(tangents(face, ndim))
    given = [value for face in part if (value := laplacian_power(problem, power, (face,))) is not None]
    if given:
        return _mean(given)
    # Between clamped faces, each second derivative is tangential to one of them at least.
    below = {face: laplacian_power(problem, power - 1, (face,)) or ZERO for face in part}
    return sum(
        (_mean([below[face].derivative(axis, 2) for face in part if face.axis != axis]) for axis in range(ndim)), ZERO
    )


class BoundaryData:
    """The data are sampled on creation, and transformed when `known` is first read. All of it is collective."""

    def __init__(self, discretisation: Discretisation) -> None:
        self._d = d = discretisation
        self._top = d.problem._levels - 1
        fixed = d.grid.faces()
        # Equation i is L Xᵢ = M Yᵢ. L reaches the faces and edges of X, and M the faces of Y.
        self._x = [
            self._sampled({part: self._unknown(level, part) for part in parts_of(fixed, 1) + parts_of(fixed, 2)})
            for level in range(self._top + 1)
        ]
        self._y = [self._sampled({(f,): self._right(level, f) for f in fixed}) for level in range(self._top + 1)]
        self._closure = self._sampled({(face,): self._closure_data(face) for face in d.clamped.faces})
        self._values: dict[str, list] = {}

    def _unknown(self, level: int, part: Part) -> Data | None:
        data = laplacian_power(self._d.problem, self._top - level, part)
        return data * self._d.problem._alpha if data is not None and level == 0 else data

    def _right(self, level: int, face: Face) -> Data | None:
        problem = self._d.problem
        if level > 0:
            return laplacian_power(problem, self._top - level + 1, (face,))
        laplacian = laplacian_power(problem, 1, (face,)) or ZERO
        return laplacian * problem._beta - problem._face_data[face]["u"] * problem._gamma

    def _closure_data(self, face: Face) -> Data:
        """All of Q/α but the sum over interior nodes: the normal derivative's share, and the tangential terms."""
        closure, data = self._d.closure, self._d.problem._face_data[face]
        h, along = self._d.grid.spacing[face.axis], tangents(face, self._d.grid.ndim)
        total = data["u"] * (closure.nodes[0] / h**closure.order)
        total -= data["dudn"] * (closure.slopes[0] / h ** (closure.order - 1))  # the closure's slope is inward
        if not self._d.triharmonic:
            return total + data["u"].laplacian(along)
        total += data["d2udn2"] * (closure.slopes[1] / h**2)
        return total + (data["d2udn2"] * 2 + data["u"].laplacian(along)).laplacian(along)

    def _sampled(self, data: dict[Part, Data | None]) -> dict[Part, Array]:
        wanted = {part: item for part, item in data.items() if item is not None and item.constant != 0}
        return {part: self._d.faces.at_nodes(item, *part) for part, item in wanted.items()}

    def _transformed(self, sampled: dict[Part, Array]) -> dict[Part, Array]:
        normals = {part: [face.axis for face in part] for part in sampled}
        return {part: self._d.faces.to_modes(sampled.pop(part), axes) for part, axes in normals.items()}

    @cached_property
    def known(self) -> Known:
        modes, terms = self._d.modes, []
        for x, y in zip(self._x, self._y, strict=True):
            on_face: dict[Face, Array] = {part[0]: value / 12 for part, value in self._transformed(y).items()}
            for (face, *edge), value in self._transformed(x).items():
                reached = modes.from_edge(face, edge[0], value) if edge else modes.coupling(face.axis) * value
                on_face[face] = on_face.get(face, np.zeros(())) - reached
            level: FaceTerms = {}
            for face, value in on_face.items():
                level = add_terms(level, modes.from_face(face, value))
            terms.append(level)
        closure = {part[0]: value for part, value in self._transformed(self._closure).items()}
        return Known(terms, self._d.clamped.from_faces(closure))

    def prepare(self, name: str) -> None:
        """Sample what `impose` will need."""
        if name in self._values:
            return
        d, values = self._d, []
        for count in range(1, d.grid.ndim + 1):
            for part in parts_of(d.grid.faces(), count):
                data = self._unknown(d.levels.index(name), part)
                if data is not None:
                    block = overlap(d.layout.nodes, d.grid.on(d.layout.nodes, *part))
                    value = d.sample(data, block) if data.constant is None else data.constant
                    if all(shape_of(block)):
                        values.append((within(block, d.layout.nodes), value))
        self._values[name] = values

    def impose(self, name: str, nodes: Array) -> None:
        """Write the known boundary values of a field into this rank's block. Where faces disagree, take their mean."""
        for index, value in self._values[name]:
            nodes[index] = value
