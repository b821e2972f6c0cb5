"""The problem, stated apart from any grid or solver."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from ..errors import InputError, unknown
from .boundary import Boundary, Clamped, Condition, by_face, end_of, given_data
from .data import ZERO, Data
from .grid import Box, Face, Grid, GridSize, read_intervals
from .inputs import Input, Reader, read_parameters
from .manufactured import Manufactured

LEVELS = {"biharmonic": 2, "triharmonic": 3}
"""The number of second-order equations that each equation splits into."""
CLOSURES = ("high", "paper")


class Problem:
    """−Δ(αΔu) + βΔu − γu = f on a box, or Δ³u = f with `equation="triharmonic"`.

    Mind the sign: Δ²u = 1 is f = −1. With `exact`, an expression, f and all boundary data are derived from it.
    `grid` and `closure` are what a solver uses unless it is told otherwise.
    """

    def __init__(
        self,
        box: Box,
        *,
        f: Input | None = None,
        boundary: Boundary = "clamped",
        alpha: Input = 1.0,
        beta: Input = 0.0,
        gamma: Input = 0.0,
        exact: str | float | None = None,
        parameters: Mapping[str, float | str] | None = None,
        equation: str = "biharmonic",
        grid: GridSize | None = None,
        closure: str = "high",
        name: str = "problem",
    ) -> None:
        if not isinstance(box, Box):
            raise InputError(f"box must be a Box, such as Box(x=(0, 1), y=(0, 1)); got {box!r}")
        self.box, self.name = box, name
        self.equation = choose("equation type", equation, LEVELS)
        self.closure = choose("closure", closure, CLOSURES)
        self.grid = None if grid is None else read_intervals(grid, box.ndim)
        self.parameters = read_parameters(parameters)
        # The attributes with an underscore are for the rest of the package, and no part of the public interface.
        self._read = Reader(box, self.parameters)
        self._levels = LEVELS[self.equation]
        self._alpha = self._read(alpha, "alpha")
        self._beta = self._read(beta, "beta")
        self._gamma = self._read(gamma, "gamma")
        if self._alpha.constant is not None and self._alpha.constant <= 0:
            raise InputError(f"alpha must be positive; it is {self._alpha.constant:g} everywhere")
        if self._levels == 3 and (self._alpha.constant, self._beta.constant, self._gamma.constant) != (1, 0, 0):
            raise InputError("the triharmonic equation is Lap^3 u = f: it takes no alpha, beta or gamma")

        self._exact = None if exact is None else self._read(exact, "exact")
        self._derived = None if self._exact is None else Manufactured(self._exact, box.ndim)
        self._f = self._load(f)
        self._conditions = by_face(boundary, box.ndim)
        self._face_data = {face: self._data_on(face, condition) for face, condition in self._conditions.items()}
        self._clamped = [face for face, condition in self._conditions.items() if isinstance(condition, Clamped)]
        self._record: dict[str, Any] = {
            "name": name,
            "equation": self.equation,
            "box": box.bounds,
            "parameters": self.parameters,
            **recorded({"alpha": alpha, "beta": beta, "gamma": gamma, "f": f, "exact": exact}),
            "boundary": {
                face.name: {"type": type(condition).__name__.lower(), **recorded(given_data(condition))}
                for face, condition in self._conditions.items()
            },
        }

    def _load(self, f: Input | None) -> Data:
        if self._derived is None:
            return ZERO if f is None else self._read(f, "f", loads=True)
        if f is not None:
            raise InputError("give f or exact, not both: f is derived from exact")
        if self._levels == 3:
            return self._derived.triharmonic_load()
        return self._derived.biharmonic_load(self._alpha, self._beta, self._gamma)

    def _data_on(self, face: Face, condition: Condition) -> dict[str, Data]:
        keys = [item.name for item in fields(condition)][: self._levels]
        given = given_data(condition)
        for key in given:
            if key not in keys:
                raise InputError(f"{key} on {face.name} belongs to the triharmonic equation only")
            if self._derived is not None:
                raise InputError(f"give {key} on {face.name} or exact, not both: boundary data are derived from exact")
        if self._derived is not None:
            return {key: self._derived.on_face(key, face) for key in keys}
        return {key: self._read(given.get(key, 0.0), f"{key} on {face.name}", face) for key in keys}

    def _grid(self, size: GridSize | None) -> Grid:
        size = self.grid if size is None else size
        if size is None:
            raise InputError("no grid is given: set the number of intervals, as in grid = 64")
        ends = [end_of(condition) for condition in self._conditions.values()]
        return Grid(self.box, read_intervals(size, self.box.ndim), tuple(zip(ends[::2], ends[1::2], strict=True)))


def choose(kind: str, word: object, choices: Any) -> str:
    """One of `choices`, written in any letter case."""
    if str(word).strip().lower() not in choices:
        raise unknown(kind, word, choices)
    return str(word).strip().lower()


def recorded(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """Inputs as a result file records them: numbers and text as they are, the rest by a description."""

    def describe(value: Any) -> Any:
        if isinstance(value, list | tuple) and any(isinstance(term, Data) for term in value):
            return [describe(term) for term in value]
        if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0:
            return "an array"
        if callable(value):
            return f"the function {getattr(value, '__name__', type(value).__name__)}"
        return value if isinstance(value, int | float | str) else str(value)

    return {name: describe(value) for name, value in inputs.items() if value is not None}
