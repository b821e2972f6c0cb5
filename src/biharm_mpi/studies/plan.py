"""The memory and the time of a run that has not been made."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from mpi4py import MPI

from ..data.grid import Box, GridSize
from ..discretisation import Network
from ..parallel.memory import peak_bytes
from ..parallel.partition import ProcessGrid, process_grid
from ..problem.equation import Problem, grid_of
from ..results.derived import stored_fields
from ..solver.choice import choose_method
from ..solver.solver import solve


def plan(
    problem: Problem,
    size: GridSize | None,
    ranks: int,
    wanted: ProcessGrid,
    fields: Iterable[str],
    network: Network,
    **keywords: Any,
) -> dict[str, Any]:
    """The report of the plan command. It is a prediction, and does not communicate."""
    grid, (kind, settings) = grid_of(problem, size), choose_method(problem, comm=MPI.COMM_SELF, **keywords)
    processes, kept = process_grid(grid.shape, ranks, wanted), len(stored_fields(problem.statement, fields))
    # A tiny solve loads all the libraries, so this process is then as large as a rank is before its arrays.
    solve(Problem(Box((0, 1), (0, 1)), f="x"), 8, comm=MPI.COMM_SELF)
    loaded = peak_bytes()
    predicted = kind.plan(problem.statement, grid, settings, processes, kept, network)
    return {
        "grid": list(grid.intervals),
        "ranks": ranks,
        "processes": list(processes),
        "notes": list(predicted.notes),
        "memory_bytes_per_rank": loaded + predicted.bytes,
        "peak_memory_bytes": (loaded + predicted.bytes) * ranks,
        "seconds": dict(predicted.seconds),
        "traffic": dict(predicted.traffic),
        "predicted": True,
    }
