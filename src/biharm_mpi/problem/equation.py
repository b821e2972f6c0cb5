"""The general equation, as the user states it."""

from __future__ import annotations

from collections.abc import Mapping

from ..data.functions import ZERO
from ..data.grid import Box, Grid, GridSize, read_intervals
from ..errors import InputError, choose
from .boundary import EDGE_DATA, Boundary, Free, by_face, given_data
from .inputs import Input, Reader, read_parameters
from .manufactured import Manufactured
from .statement import UNKNOWNS, Statement, read_face_data, record_of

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
        equation, read = choose("equation type", equation, UNKNOWNS), Reader(box, read_parameters(parameters))
        coefficients = read(alpha, "alpha"), read(beta, "beta"), read(gamma, "gamma")
        constants = tuple(coefficient.constant for coefficient in coefficients)
        if constants[0] is not None and constants[0] <= 0:
            raise InputError(f"alpha must be positive; it is {constants[0]:g} everywhere")
        if equation == "triharmonic" and constants != (1, 0, 0):
            raise InputError("the triharmonic equation is Lap^3 u = f: it takes no alpha, beta or gamma")

        known = None if exact is None else Manufactured(read(exact, "exact"), box.ndim)
        if known is None:
            load = ZERO if f is None else read(f, "f", loads=True)
        elif f is not None:
            raise InputError("give f or exact, not both: f is derived from exact")
        else:
            load = known.triharmonic_load() if equation == "triharmonic" else known.biharmonic_load(*coefficients)
        conditions = by_face(boundary, box.ndim)
        for face, condition in conditions.items():
            if isinstance(condition, Free) or given_data(condition).keys() & set(EDGE_DATA):
                raise InputError(
                    f"{face.name}: free edges, edge moments and springs need a plate, not the general equation"
                )
        face_data = read_face_data(conditions, equation, read, known)
        record = record_of(name, equation, read, conditions, alpha=alpha, beta=beta, gamma=gamma, f=f, exact=exact)
        statement = Statement(box, equation, *coefficients, load, conditions, face_data, read, record, known)
        self._hold(statement, grid, closure, name)

    def _hold(self, statement: Statement, grid: GridSize | None, closure: str, name: str) -> None:
        self.statement = statement
        """For the rest of the package; no part of the public interface."""
        self.box, self.equation, self.parameters = statement.box, statement.equation, statement.read.parameters
        self.grid = None if grid is None else read_intervals(grid, self.box.ndim)
        self.closure, self.name = choose("closure", closure, CLOSURES), name


def grid_of(problem: Problem, size: GridSize | None) -> Grid:
    """The grid of this size, or else the problem's own."""
    size = problem.grid if size is None else size
    if size is None:
        raise InputError("no grid is given: set the number of intervals, as in grid = 64")
    return problem.statement.grid(size)
