"""The general equation, as the user states it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from ..data.functions import ZERO, Function
from ..data.grid import Box, Grid, GridSize
from ..errors import InputError, choose
from .boundary import EDGE_DATA, Boundary, Free, Infinite, Symmetry, given_data
from .domain import Domain, own_grid, read_domain
from .inputs import Input
from .manufactured import Manufactured
from .statement import UNKNOWNS, Statement, read_face_data, record_of

CLOSURES = ("high", "paper")


class Problem:
    """−Δ(αΔu) + βΔu − γu = f on a box, or Δ³u = f with `equation="triharmonic"`.

    Mind the sign: Δ²u = 1 is f = −1. From `exact`, an expression or a function, f and all boundary data are derived.
    A function may also come with `f`: then the data are as given, and it only measures the error.
    In 2D an `outline` may take the place of the box and its `boundary`, and either may have `holes`.
    `grid` and `closure` are what a solver uses unless it is told otherwise.
    """

    def __init__(
        self,
        box: Box | None = None,
        *,
        f: Input | None = None,
        boundary: Boundary = "clamped",
        outline: Any = None,
        holes: Any = (),
        alpha: Input = 1.0,
        beta: Input = 0.0,
        gamma: Input = 0.0,
        exact: str | float | Callable[..., Any] | None = None,
        parameters: Mapping[str, float | str] | None = None,
        equation: str = "biharmonic",
        grid: GridSize | None = None,
        closure: str = "high",
        name: str = "problem",
    ) -> None:
        domain = read_domain(box, boundary, outline, holes, grid, parameters, [f, alpha, beta, gamma])
        (read, conditions, shape, _), box = domain, domain.read.box
        equation = choose("equation type", equation, UNKNOWNS)
        coefficients = read(alpha, "alpha"), read(beta, "beta"), read(gamma, "gamma")
        constants = tuple(coefficient.constant for coefficient in coefficients)
        if constants[0] is not None and constants[0] <= 0:
            raise InputError(f"alpha must be positive; it is {constants[0]:g} everywhere")
        if equation == "triharmonic" and constants != (1, 0, 0):
            raise InputError("the triharmonic equation is Lap^3 u = f: it takes no alpha, beta or gamma")

        known = None if exact is None else Manufactured(read(exact, "exact"), box, derives=f is None)
        if known is not None and f is not None and not isinstance(known.solution, Function):
            raise InputError("give f or exact, not both: f is derived from exact")
        source = known if f is None else None
        if source is None:
            load = ZERO if f is None else read(f, "f", loads=True)
        else:
            load = source.triharmonic_load() if equation == "triharmonic" else source.biharmonic_load(*coefficients)
        _require_general(domain, equation, source is not None)
        face_data = read_face_data(conditions, equation, read, source)
        record = record_of(name, equation, domain, alpha=alpha, beta=beta, gamma=gamma, f=f, exact=exact)
        statement = Statement(
            box, equation, *coefficients, load, conditions, face_data, read, record, known, shape=shape
        )
        self._hold(statement, own_grid(domain), closure, name)

    def _hold(self, statement: Statement, grid: tuple[int, ...] | None, closure: str, name: str) -> None:
        statement.placed(statement.f)
        self.statement = statement
        """For the rest of the package; no part of the public interface."""
        self.box, self.equation, self.parameters = statement.box, statement.equation, statement.read.parameters
        self.grid, self.closure, self.name = grid, choose("closure", closure, CLOSURES), name

    def __repr__(self) -> str:
        statement, shape = self.statement, self.statement.shape
        extent = " × ".join(f"[{low:g}, {high:g}]" for low, high in self.box.bounds)
        conditions = [*statement.conditions.values(), *(item.condition for item in (shape.treatments if shape else ()))]
        parts = [
            f"{self.name!r} on {extent}",
            "/".join(dict.fromkeys(type(item).__name__.lower() for item in conditions)),
        ]
        counts = {
            "hole": sum(ring.inner for ring in shape.region.rings) if shape else 0,
            "support": len(statement.plate.supports) if statement.plate else 0,
        }
        parts += ["with an outline"] * (not statement.conditions)
        parts += [f"{count} {word}{'s' * (count > 1)}" for word, count in counts.items() if count]
        parts += [f"grid {'×'.join(map(str, self.grid))}"] if self.grid else []
        return f"<{type(self).__name__} {', '.join(parts)}>"


def _require_general(domain: Domain, equation: str, has_exact: bool) -> None:
    """Refuse what only a plate can have."""
    edges = {item.name: item.condition for item in domain.shape.treatments} if domain.shape else {}
    if edges and equation == "triharmonic":
        raise InputError("the triharmonic equation takes no outline and no holes")
    for name, condition in ({face.name: item for face, item in domain.conditions.items()} | edges).items():
        if isinstance(condition, Free | Infinite) or given_data(condition).keys() & set(EDGE_DATA):
            hint = '. A hole is free unless it has edges = "clamped" or "navier"' * name.startswith("hole")
            raise InputError(
                f"{name}: free edges, infinite faces, edge moments and springs need a plate, "
                f"not the general equation{hint}"
            )
        if name in edges and isinstance(condition, Symmetry):
            raise InputError(f"{name}: in the general equation, the edges of a shape are clamped or navier")
        if name in edges and has_exact and given_data(condition):
            raise InputError(f"give data on {name} or exact, not both: boundary data are derived from exact")


def grid_of(problem: Problem, size: GridSize | None) -> Grid:
    """The grid of this size, or else the problem's own."""
    size = problem.grid if size is None else size
    if size is None:
        raise InputError("no grid is given: set the number of intervals, as in grid = 64")
    return problem.statement.grid(size)
