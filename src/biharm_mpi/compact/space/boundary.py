"""What the boundary data contribute: face terms of each equation, the known part of the closure, and final values."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...data.functions import ZERO, Data
from ...data.grid import Array, Face, overlap, shape_of, within
from ...problem.edges import Part, laplacian_power, parts_of, tangents
from ...problem.statement import Statement
from ..scheme.fourier import FaceTerms, add_terms
from .space import Space


@dataclass
class BoundaryTerms:
    """The face terms r₀, r₁, … of each equation, and the known part of the closure as a vector like Q."""

    terms: list[FaceTerms]
    closure: Array


class BoundaryData:
    """The data are sampled on creation, and transformed when `known` is first read. All of it is collective."""

    def __init__(self, statement: Statement, space: Space) -> None:
        self._statement, self._space = statement, space
        self._top = len(space.unknowns) - 1
        self._at_rest = all(data.constant == 0 for given in statement.face_data.values() for data in given.values())
        fixed = space.grid.faces()
        # Equation i is L Xᵢ = M Yᵢ. L reaches the faces and edges of X, and M the faces of Y.
        self._x = [
            self._sampled({part: self._unknown(level, part) for part in parts_of(fixed, 1) + parts_of(fixed, 2)})
            for level in range(self._top + 1)
        ]
        self._y = [self._sampled({(f,): self._right(level, f) for f in fixed}) for level in range(self._top + 1)]
        self._closure = self._sampled({(face,): self._closure_data(face) for face in space.clamped.faces})
        self._values: dict[str, list] = {}

    def _unknown(self, level: int, part: Part) -> Data | None:
        if self._at_rest and len(part) > 1:  # a short cut, which small grids notice
            return ZERO
        data = laplacian_power(self._statement, self._top - level, part)
        return data * self._statement.alpha if data is not None and level == 0 else data

    def _right(self, level: int, face: Face) -> Data | None:
        statement = self._statement
        if level > 0:
            return laplacian_power(statement, self._top - level + 1, (face,))
        laplacian = laplacian_power(statement, 1, (face,)) or ZERO
        return laplacian * statement.beta - statement.face_data[face]["u"] * statement.gamma

    def _closure_data(self, face: Face) -> Data:
        """All of Q/α but the sum over interior nodes: the normal derivative's share, and the tangential terms."""
        closure, data = self._space.closure, self._statement.face_data[face]
        h, along = self._space.grid.spacing[face.axis], tangents(face, self._space.grid.ndim)
        total = data["u"] * (closure.nodes[0] / h**closure.order)
        total -= data["dudn"] * (closure.slopes[0] / h ** (closure.order - 1))  # the closure's slope is inward
        if not self._statement.triharmonic:
            return total + data["u"].laplacian(along)
        total += data["d2udn2"] * (closure.slopes[1] / h**2)
        return total + (data["d2udn2"] * 2 + data["u"].laplacian(along)).laplacian(along)

    def _sampled(self, data: dict[Part, Data | None]) -> dict[Part, Array]:
        wanted = {part: item for part, item in data.items() if item is not None and item.constant != 0}
        return {part: self._space.faces.at_nodes(item, *part) for part, item in wanted.items()}

    def _transformed(self, sampled: dict[Part, Array]) -> dict[Part, Array]:
        normals = {part: [face.axis for face in part] for part in sampled}
        return {part: self._space.faces.to_modes(sampled.pop(part), axes) for part, axes in normals.items()}

    @cached_property
    def known(self) -> BoundaryTerms:
        modes, terms = self._space.modes, []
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
        return BoundaryTerms(terms, self._space.clamped.from_faces(closure))

    def prepare(self, name: str, zero: bool = False) -> None:
        """Sample what `impose` will need, unless zeros will do. The first call for a name decides."""
        if name in self._values:
            return
        space, values = self._space, []
        zero = zero or (self._at_rest and name == "u")
        for count in range(1, 2 if zero else space.grid.ndim + 1):
            for part in parts_of(space.grid.faces(), count):
                data = ZERO if zero else self._unknown(space.unknowns.index(name), part)
                if data is not None:
                    block = overlap(space.layout.nodes, space.grid.on(space.layout.nodes, *part))
                    value = space.sample(data, block) if data.constant is None else data.constant
                    if all(shape_of(block)):
                        values.append((within(block, space.layout.nodes), value))
        self._values[name] = values

    def impose(self, name: str, nodes: Array) -> None:
        """Write the known boundary values of a field into this rank's block. Where faces disagree, take their mean."""
        for index, value in self._values[name]:
            nodes[index] = value
