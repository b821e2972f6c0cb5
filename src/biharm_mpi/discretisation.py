"""What the solver asks of a discretisation. `compact` and `splines` are the two."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Protocol

from mpi4py import MPI
from petsc4py import PETSc

from .checks.singularities import Singularity
from .data.functions import Data
from .data.grid import Array, Grid
from .errors import AccuracyWarning
from .krylov.iteration import Outcome
from .krylov.options import Options
from .parallel.measures import Extreme
from .parallel.partition import ProcessGrid, nearest_processes, process_grid
from .parallel.profiling import Stopwatch
from .parallel.sampling import Sampler
from .problem.statement import Statement
from .report import Reactions, Report

EXTRAPOLATION = "extrapolation"
"""The name of the closure that extrapolation brings with it."""

Guess = Callable[[str], Data]
"""An approximation to the field of a given name."""

NodalSearch = Callable[[Sequence[Array]], list[tuple[Extreme, Extreme]]]
"""Gives the least and the largest value that a probe can find in each field, from this rank's nodes. Collective."""


@dataclass(frozen=True)
class Settings:
    """How to solve a problem. Work is timed on `watch`, and announced to `progress`."""

    comm: MPI.Comm
    method: str
    closure: str
    options: Options
    processes: ProcessGrid
    progress: Callable[[str], None]
    watch: Stopwatch
    degree: int | None = None
    extrapolating: bool = False
    """Whether the answer will be extrapolated, so that the iteration must leave less error than usual."""
    main_grid: Grid | None = None
    """The grid of the solve that this one serves, or None if the user asked for this one."""
    array_sampler: Sampler | None = None
    """The sampler of the grid on which the user's arrays are given, if this solve is on another grid."""

    @property
    def is_auxiliary(self) -> bool:
        """Whether this solve only serves another, so that it needs no checks and no reactions of its own."""
        return self.main_grid is not None

    def for_auxiliary_grid(self, main: Sampler, grid: Grid) -> Settings:
        """Return the settings of a solve on `grid` that serves the solve on the grid of `main`."""
        main_processes = process_grid(main.grid.shape, self.comm.size, self.processes)
        return replace(
            self,
            processes=nearest_processes(grid.shape, self.comm.size, main_processes),
            main_grid=self.main_grid or main.grid,
            array_sampler=self.array_sampler or main,
        )


class Curve(NamedTuple):
    """A chain of pieces that each lie in one cell. Its parameter runs from k to k + 1 along the piece k."""

    pieces: int
    at: Callable[[Array], Array]
    """Gives a row (x, y) for each parameter."""


class Places(NamedTuple):
    """Where to look for extremes, if the nodes do not tell."""

    breaks: Sequence[Array]
    """The ends of the cells along each axis."""
    lines: Sequence[Array]
    """Further coordinates along each axis."""
    curves: Sequence[Curve]
    """The edges of a shape, and oblique lines on which fields have a kink."""


@dataclass
class Answer:
    """What a discretisation returns for one load.

    `fields` has u, and those of the statement's unknowns that were asked for. As `Data`, each can be
    sampled at nodes, evaluated between them, and differentiated.
    """

    sample: Sampler
    fields: dict[str, Data]
    outcome: Outcome
    report: Report
    """The keys of the report that only the discretisation knows, `method` among them."""
    options: dict[str, Any]
    """The choices that the discretisation made, for the result file."""
    warnings: list[AccuracyWarning] = field(default_factory=list)
    rough: bool = False
    """Whether the data are known to jump, so that the usual order does not hold."""
    singularities: Sequence[Singularity] = ()
    likely_extremes: Places | None = None
    has_nodal_extremes: bool = False
    """Whether the extremes are those of the nodes, since interpolation could leave the range in which u is defined."""
    nodal_search: NodalSearch | None = None
    """A quicker way to the extremes of those fields that are values at the nodes of `sample`."""
    error_floor: float = 0.0
    """A relative error that all grids share, so that comparing them does not show it."""
    iteration_error: float = 0.0
    """The relative error that the iteration leaves, where extrapolation has to count it. It falls on a finer grid."""


def summed_reactions(
    statement: Statement,
    edges: Mapping[str, float],
    moments: Mapping[str, float],
    supports: Sequence[float],
    foundation: float,
) -> Reactions:
    """Return the report's reactions. An edge that is not named takes nothing."""
    names = [face.name for face in statement.conditions]
    if statement.shape is not None:
        names += statement.shape.names
    nothing = dict.fromkeys(names, 0.0)
    return {
        "total": sum(edges.values()) + sum(supports) + foundation,
        "edges": nothing | dict(edges),
        "edge_moments": nothing | dict(moments),
        "supports": list(supports),
        "foundation": foundation,
    }


class Mode(NamedTuple):
    eigenvalue: float
    shape: Answer


class Network(NamedTuple):
    """Bytes a second for each rank, and seconds for each message."""

    bandwidth: float
    latency: float


class Plan(NamedTuple):
    """A prediction for the busiest rank. `bytes` leaves out the interpreter and its libraries."""

    bytes: int
    seconds: Mapping[str, float]
    traffic: Mapping[str, int]
    notes: Sequence[str]


class Discretisation(Protocol):
    """A problem, set up on a grid. All but `plan` is collective."""

    order: ClassVar[int | None]
    """On a smooth problem the error is a smooth function times this power of h. None if it has no such form."""
    sample: Sampler
    """Samples data on the nodes that this rank owns."""

    def __init__(self, statement: Statement, grid: Grid, settings: Settings) -> None: ...

    @property
    def ksp(self) -> PETSc.KSP:
        """The outermost KSP."""

    def solve(self, f: Data, fields: Sequence[str], guess: Guess | None) -> Answer:
        """Return the named fields for the right-hand side f."""

    def close(self) -> None: ...

    @staticmethod
    def modes(statement: Statement, grid: Grid, settings: Settings, count: int, buckling: bool) -> list[Mode]:
        """Return the `count` lowest modes, from the lowest up."""

    @staticmethod
    def resolve_defaults(statement: Statement, grid: Grid, settings: Settings) -> Settings:
        """Return settings with every choice made as for this grid, so that other grids can be compared with it."""

    @staticmethod
    def memory(statement: Statement, grid: Grid, settings: Settings) -> int:
        """Return the bytes that a solve would claim on the busiest rank."""

    @staticmethod
    def plan(
        statement: Statement, grid: Grid, settings: Settings, processes: tuple[int, ...], fields: int, network: Network
    ) -> Plan:
        """Predict what a solve that keeps so many fields would take."""
