"""The memory and the time of a run that has not been made."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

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


def plan(
    problem: Problem,
    size: GridSize | None,
    ranks: int,
    wanted: ProcessGrid,
    fields: Iterable[str],
    network: Network,
    extrapolate: bool = False,
    **keywords: Any,
) -> dict[str, Any]:
    """The report of the plan command. It is a prediction, and does not communicate. The keywords are `Solver`'s."""
    grid, (kind, settings) = grid_of(problem, size), choose_method(problem, comm=MPI.COMM_SELF, **keywords)
    processes, kept = process_grid(grid.shape, ranks, wanted), len(stored_fields(problem.statement, fields))
    if extrapolate:
        closure_for_extrapolation(keywords.get("closure"))
        require_halving(grid, ranks)
    # A tiny solve loads all the libraries, so this process is then as large as a rank is before its arrays.
    solve(Problem(Box((0, 1), (0, 1)), f="x"), 8, comm=MPI.COMM_SELF, method=settings.method)
    loaded = peak_bytes()
    predicted = kind.plan(problem.statement, grid, settings, processes, kept, network)
    # The coarser grids of extrapolation stay set up beside the finest, and each costs its share of the nodes.
    ratios = () if not extrapolate else (2, 4, 8) if kind.order else (4 / 3, 2)
    factor = 1 + sum(ratio**-grid.ndim for ratio in ratios)
    copies = extrapolate * 1.25  # of u, while they are compared with the finest
    memory = loaded + int(factor * predicted.bytes + copies * 8 * largest_block(grid.shape, processes))
    slower = ["the time is that of the fast method; the reference method takes several times as long"]
    return {
        "method": settings.method,
        "grid": list(grid.intervals),
        "ranks": ranks,
        "processes": list(processes),
        "notes": list(predicted.notes) + slower * (settings.method == "reference"),
        "memory_bytes_per_rank": memory,
        "peak_memory_bytes": memory * ranks,
        "seconds": {part: factor * seconds for part, seconds in predicted.seconds.items()},
        "traffic": dict(predicted.traffic),
        "predicted": True,
    }
