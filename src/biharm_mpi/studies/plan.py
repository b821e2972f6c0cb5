"""The memory and the time of a run that has not been made."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypedDict

from mpi4py import MPI

from ..data.grid import Box, GridSize
from ..discretisation import Network
from ..parallel.memory import peak_bytes
from ..parallel.partition import ProcessGrid, largest_block, process_grid
from ..problem.equation import Problem, grid_of
from ..results.derived import stored_fields
from ..solver.choice import choose_method
from ..solver.extrapolation import closure_for_extrapolation, require_halving
from ..solver.solver import solve

COPIES_OF_U = 1.25  # that extrapolation holds while it compares the grids


class Prediction(TypedDict):
    """The report of the plan command."""

    method: str
    grid: list[int]
    ranks: int
    processes: list[int]
    notes: list[str]
    memory_bytes_per_rank: int
    peak_memory_bytes: int
    seconds: dict[str, float]
    traffic: dict[str, int]
    predicted: bool


def plan(
    problem: Problem,
    size: GridSize | None,
    ranks: int,
    wanted: ProcessGrid,
    fields: Iterable[str],
    network: Network,
    *,
    extrapolate: bool = False,
    method: str | None = None,
    degree: int | None = None,
    closure: str | None = None,
) -> Prediction:
    """Predict a run on so many ranks, with the `wanted` process grid. It does not communicate."""
    grid = grid_of(problem, size)
    kind, settings = choose_method(
        problem, grid=grid, comm=MPI.COMM_SELF, method=method, degree=degree, closure=closure
    )
    processes = process_grid(grid.shape, ranks, wanted)
    stored = len(stored_fields(problem.statement, fields))
    if extrapolate:
        closure_for_extrapolation(closure)
        require_halving(grid, ranks)
    libraries = _bytes_of_libraries(settings.method)
    predicted = kind.plan(problem.statement, grid, settings, processes, stored, network)

    factor = 1.0
    copies = 0.0
    if extrapolate:
        # The coarser grids stay set up beside the finest, and each costs its share of the nodes.
        ratios = (2, 4, 8) if kind.order else (4 / 3, 2)
        factor += sum(ratio**-grid.ndim for ratio in ratios)
        copies = COPIES_OF_U * 8 * largest_block(grid.shape, processes)
    memory = libraries + int(factor * predicted.bytes + copies)
    notes = list(predicted.notes)
    if settings.method == "reference":
        notes.append("the time is that of the fast method; the reference method takes several times as long")
    return {
        "method": settings.method,
        "grid": list(grid.intervals),
        "ranks": ranks,
        "processes": list(processes),
        "notes": notes,
        "memory_bytes_per_rank": memory,
        "peak_memory_bytes": memory * ranks,
        "seconds": {part: factor * seconds for part, seconds in predicted.seconds.items()},
        "traffic": dict(predicted.traffic),
        "predicted": True,
    }


def _bytes_of_libraries(method: str) -> int:
    """Return the size of a rank before its arrays, which is that of this process after a tiny solve."""
    solve(Problem(Box((0, 1), (0, 1)), f="x"), 8, comm=MPI.COMM_SELF, method=method)
    return peak_bytes()
