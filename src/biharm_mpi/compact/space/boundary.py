"""What the boundary data contribute: face terms of each equation, the known part of the closure, and final values."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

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

    def with_first(self, more: FaceTerms) -> BoundaryTerms:
        """Return a copy with further terms in r₀."""
        return BoundaryTerms([add_terms(self.terms[0], more), *self.terms[1:]], self.closure)


class _Imposed(NamedTuple):
    """Boundary values, and their index in this rank's block."""

    place: tuple[int | slice, ...]
    values: Array | float


class BoundaryData:
    """The data are sampled on creation, and transformed when `terms` is first read. Every call is collective.

    The equation at level i is L Xᵢ = M Yᵢ, where X₀ is the first unknown. L reaches the faces and the edges of X, and M
    reaches the faces of Y.
    """

    def __init__(self, statement: Statement, space: Space) -> None:
        self._statement = statement
        self._space = space
        self._is_homogeneous = all(
            data.constant == 0 for given in statement.face_data.values() for data in given.values()
        )
        fixed = space.grid.faces()
        faces_and_edges = parts_of(fixed, 1) + parts_of(fixed, 2)
        levels = range(len(space.unknowns))
        self._x = [self._sampled({part: self._x_data(level, part) for part in faces_and_edges}) for level in levels]
        self._y = [self._sampled({(face,): self._y_data(level, face) for face in fixed}) for level in levels]
        self._closure = self._sampled({(face,): self._closure_data(face) for face in space.clamped.faces})
        self._at_nodes: dict[str, list[_Imposed]] = {}
        self._in_modes: dict[str, list[_Imposed]] = {}

    def _power(self, level: int) -> int:
        """Return the power of the Laplacian of u that the unknown of this level holds."""
        return len(self._space.unknowns) - 1 - level

    def _x_data(self, level: int, part: Part) -> Data | None:
        """Return X on a face, an edge or a corner, or None where it is not known."""
        if self._is_homogeneous and len(part) > 1:  # a short cut, which small grids notice
            return ZERO
        data = laplacian_power(self._statement, self._power(level), part)
        if data is not None and level == 0:
            return data * self._statement.alpha
        return data

    def _y_data(self, level: int, face: Face) -> Data | None:
        statement = self._statement
        if level > 0:
            return laplacian_power(statement, self._power(level) + 1, (face,))
        laplacian = laplacian_power(statement, 1, (face,)) or ZERO
        return laplacian * statement.beta - statement.face_data[face]["u"] * statement.gamma

    def _closure_data(self, face: Face) -> Data:
        """Return all of Q/α but the sum over interior nodes: the data's share of u_nn, and the tangential terms."""
        closure = self._space.closure
        data = self._statement.face_data[face]
        h = self._space.grid.spacing[face.axis]
        along = tangents(face, self._space.grid.ndim)
        total = data["u"] * (closure.nodes[0] / h**closure.order)
        total -= data["dudn"] * (closure.slopes[0] / h ** (closure.order - 1))  # the closure's slope is inward
        if not self._statement.triharmonic:
            return total + data["u"].laplacian(along)
        total += data["d2udn2"] * (closure.slopes[1] / h**2)
        return total + (data["d2udn2"] * 2 + data["u"].laplacian(along)).laplacian(along)

    def _sampled(self, data: dict[Part, Data | None]) -> dict[Part, Array]:
        """Sample those of the data that are known and not zero."""
        wanted = {part: item for part, item in data.items() if item is not None and item.constant != 0}
        return {part: self._space.faces.at_nodes(item, *part) for part, item in wanted.items()}

    def _transformed(self, sampled: dict[Part, Array]) -> dict[Part, Array]:
        """Transform samples, and empty `sampled` on the way, so that no face is held twice."""
        transformed = {}
        for part in list(sampled):
            transformed[part] = self._space.faces.to_modes(sampled.pop(part), [face.axis for face in part])
        return transformed

    @cached_property
    def terms(self) -> BoundaryTerms:
        terms = [self._terms_of_level(x, y) for x, y in zip(self._x, self._y, strict=True)]
        closure = {face: values for (face,), values in self._transformed(self._closure).items()}
        return BoundaryTerms(terms, self._space.clamped.from_faces(closure))

    def _terms_of_level(self, x: dict[Part, Array], y: dict[Part, Array]) -> FaceTerms:
        """Return what M Y − L X takes from the boundary."""
        modes = self._space.modes
        on_face: dict[Face, Array] = {face: values / 12 for (face,), values in self._transformed(y).items()}
        for (face, *others), values in self._transformed(x).items():
            reached = modes.from_edge(face, others[0], values) if others else modes.coupling(face.axis) * values
            on_face[face] = on_face.get(face, np.zeros(())) - reached
        terms: FaceTerms = {}
        for face, values in on_face.items():
            terms = add_terms(terms, modes.from_face(face, values))
        return terms

    @cached_property
    def terms_of_u(self) -> FaceTerms:
        """What MU takes from the faces. A shift σ of γ adds −σ times this to r₀."""
        face_data = self._statement.face_data
        on_faces = self._sampled({(face,): face_data[face]["u"] for face in self._space.grid.faces()})
        return self._terms_of_level({}, on_faces)

    def _known_values(self, name: str) -> Iterator[tuple[Part, Data]]:
        """Yield the boundary values of a field on the faces, then on the edges, and then at the corners."""
        space = self._space
        for count in range(1, space.grid.ndim + 1):
            for part in parts_of(space.grid.faces(), count):
                data = self._x_data(space.unknowns.index(name), part)
                if data is not None:
                    yield part, data

    def prepare(self, name: str, zero: bool = False) -> None:
        """Sample what `impose` will need, unless zeros will do. The first call for a name decides."""
        if name in self._at_nodes:
            return
        grid = self._space.grid
        own = self._space.layout.nodes
        known: Iterable[tuple[Part, Data]] = self._known_values(name)
        if zero or (self._is_homogeneous and name == "u"):
            known = [((face,), ZERO) for face in grid.faces()]
        imposed = []
        for part, data in known:
            block = overlap(own, grid.on(own, *part))
            values = self._space.sample(data, block) if data.constant is None else data.constant
            if all(shape_of(block)):
                imposed.append(_Imposed(within(block, own), values))
        self._at_nodes[name] = imposed

    def impose(self, name: str, nodes: Array) -> None:
        """Write the known boundary values of a field into this rank's block. Where faces disagree, take their mean."""
        for place, values in self._at_nodes[name]:
            nodes[place] = values

    def impose_in_modes(self, name: str, modes: Array) -> None:
        """Put the known boundary values of a field in a transformed volume, as if they had been transformed with it."""
        if name not in self._in_modes:
            faces = self._space.faces
            imposed = []
            for part, data in self._known_values(name):
                values = faces.transformed(data, *part)
                slot = faces.slot(*part)
                if slot is not None:
                    imposed.append(_Imposed(slot, values))
            self._in_modes[name] = imposed
        for known in self._in_modes[name]:
            modes[known.place] = known.values
