"""A thin elastic plate, in an engineer's terms and signs."""

from __future__ import annotations

from collections.abc import Mapping

from ..data.functions import Constant
from ..data.grid import Box, GridSize
from ..data.parser import number
from ..errors import InputError
from .boundary import Boundary, by_face
from .equation import Problem
from .inputs import Input, Reader, read_parameters
from .statement import PlateProperties, Statement, read_face_data, record_of, recorded


class Plate(Problem):
    """DΔ²u − TΔu + ku = q: a Kirchhoff plate, or in 1D a strip of one. A positive load deflects it positively.

    Give the rigidity D, or `young` and `thickness` for D = Et³/12(1 − ν²). `load` is the pressure q, or a list of
    a pressure and point and patch loads. `tension` T is a uniform in-plane force for each unit of length, negative
    in compression. `foundation` k is the pressure for each unit of deflection.
    """

    def __init__(
        self,
        box: Box,
        *,
        load: Input = 0.0,
        boundary: Boundary = "clamped",
        rigidity: float | str | None = None,
        young: float | str | None = None,
        poisson: float | str = 0.3,
        thickness: float | str | None = None,
        tension: float | str = 0.0,
        foundation: Input = 0.0,
        parameters: Mapping[str, float | str] | None = None,
        grid: GridSize | None = None,
        closure: str = "high",
        name: str = "plate",
    ) -> None:
        if not isinstance(box, Box) or box.ndim == 3:
            raise InputError("a plate needs a Box with x, or with x and y")
        values = read_parameters(parameters)
        self.poisson = number(poisson, "poisson", values)
        if not -1 < self.poisson <= 0.5:
            raise InputError(f"Poisson's ratio must lie above -1 and at most at 0.5; got {self.poisson:g}")
        self.thickness = None if thickness is None else _positive(thickness, "thickness", values)
        if rigidity is not None and young is None:
            self.rigidity = _positive(rigidity, "rigidity", values)
        elif rigidity is None and young is not None and self.thickness is not None:
            self.rigidity = _positive(young, "young", values) * self.thickness**3 / (12 * (1 - self.poisson**2))
        else:
            raise InputError("a plate needs either its rigidity, or young (Young's modulus) and thickness")
        read, conditions = Reader(box, values), by_face(boundary, box.ndim)
        beta = number(tension, "tension", values)
        material = {"rigidity": self.rigidity, "poisson": self.poisson, "thickness": self.thickness}
        statement = Statement(
            box,
            "biharmonic",
            alpha=Constant(self.rigidity),
            beta=Constant(beta),
            gamma=read(foundation, "foundation"),
            f=read(load, "load", loads=True) * -1,
            conditions=conditions,
            face_data=read_face_data(conditions, "biharmonic", read),
            read=read,
            record=record_of(name, "biharmonic", read, conditions, alpha=self.rigidity, beta=beta)
            | {"plate": recorded({**material, "tension": tension, "foundation": foundation, "load": load})},
            plate=PlateProperties(self.poisson, None if self.thickness is None else Constant(self.thickness)),
        )
        self._hold(statement, grid, closure, name)


def _positive(value: object, name: str, parameters: Mapping[str, float]) -> float:
    try:
        result = number(value, name, parameters)
    except InputError as error:
        raise InputError(f"{error}. A plate's {name} is uniform: one number") from None
    if not 1e-60 < result < 1e60:
        raise InputError(f"{name} must be positive, and between 1e-60 and 1e60; got {result:g}")
    return result
