"""Boundary data that may change in time."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from ...data.functions import Data
from ...data.grid import Array, Face
from ...data.laws import Timed, at_time, rate_of_change
from ...problem.statement import Statement
from ..scheme.fourier import FaceTerms, add_terms
from ..space.boundary import BoundaryData
from ..space.space import Space


class FacesNow(NamedTuple):
    """The boundary data at one time. Their terms are those of `BoundaryTerms`."""

    data: BoundaryData
    upper: FaceTerms
    """r₀, with what M takes of u_t on the faces."""
    lower: FaceTerms
    closure: Array

    def impose(self, name: str, nodes: Array) -> None:
        """Write the known boundary values of u or v into this rank's block. Collective."""
        self.data.prepare(name)
        self.data.impose(name, nodes)


class MovingFaces:
    """The data of the faces, which are sampled anew at each time if they change."""

    def __init__(self, statement: Statement, space: Space) -> None:
        self._statement = statement
        self._space = space
        self._moves = any(isinstance(item, Timed) for data in statement.face_data.values() for item in data.values())
        self._time = 0.0
        self._now = self._sampled(0.0)

    def at(self, time: float) -> FacesNow:
        """Return the data at a time. Collective."""
        if self._moves and time != self._time:
            self._now = self._sampled(time)
            self._time = time
        return self._now

    def _sampled(self, time: float) -> FacesNow:
        face_data: dict[Face, dict[str, Data]] = {}
        for face, given in self._statement.face_data.items():
            face_data[face] = {key: at_time(item, time) for key, item in given.items()}
        data = BoundaryData(replace(self._statement, face_data=face_data), self._space)
        upper, lower = data.terms.terms
        for face in self._space.grid.faces():
            speed = rate_of_change(face_data[face]["u"])
            if speed.constant != 0:
                on_face = self._space.faces.transformed(speed, face)
                upper = add_terms(upper, self._space.modes.from_face(face, on_face / -12))
        return FacesNow(data, upper, lower, data.terms.closure)
