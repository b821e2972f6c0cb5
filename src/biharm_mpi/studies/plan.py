"""The memory and the time of a run that has not been made."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from types import SimpleNamespace
from typing import NotRequired, TypedDict

from mpi4py import MPI

from ..data.grid import Box, Grid, GridSize
from ..discretisation import Network, Plan
from ..parallel.memory import peak_bytes
from ..parallel.partition import ProcessGrid, largest_block, process_grid
from ..problem.equation import Problem, grid_of
from ..problem.plate import Plate
from ..results.derived import expand, stored_fields
from ..results.formats.contents import BYTES_PER_VALUE
from ..results.series import bytes_of_histories
from ..solver.choice import SolverKeywords, choose_evolution, choose_method, choose_step_planner
from ..solver.evolution import refuse_refinement
from ..solver.extrapolation import closure_for_extrapolation, require_halving
from ..solver.load_cases import bytes_of_solution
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
    frames: NotRequired[int]
    """The number of saved times of a run in time."""
    frame_bytes: NotRequired[int]
    """The size of the fields in one frame."""
    output_bytes: NotRequired[int]
    """The size of all frames, with their histories."""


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
    solves = 1
    if isinstance(problem, Plate) and problem.statement.open_cases is not None:
        names = list(problem.statement.open_cases.right_hand_sides)
        solves = len(names)
        problem = problem.case(names[-1])
    if problem.statement.time is not None:
        refuse_refinement(None, extrapolate)
        keywords = SolverKeywords(comm=MPI.COMM_SELF, method=method, degree=degree, closure=closure, processes=wanted)
        return _plan_run(problem, grid, ranks, fields, network, keywords)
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

    nodes = largest_block(grid.shape, processes)
    factor = 1.0
    copies = 0.0
    if extrapolate:
        # The coarser grids stay set up beside the finest, and each costs its share of the nodes.
        ratios = (2, 4, 8) if kind.order else (4 / 3, 2)
        factor += sum(ratio**-grid.ndim for ratio in ratios)
        copies = COPIES_OF_U * 8 * nodes
    other_cases = (solves - 1) * bytes_of_solution(problem.statement, settings.method, fields, nodes)
    memory = libraries + int(factor * predicted.bytes + copies) + other_cases
    notes = list(predicted.notes)
    if solves > 1:
        notes.append(f"the time is that of one of the {solves} load cases and combinations, which share its set-up")
    if settings.method == "reference":
        notes.append("the time is that of the fast method; the reference method takes several times as long")
    seconds = {part: factor * seconds for part, seconds in predicted.seconds.items()}
    return _prediction(settings.method, grid, ranks, processes, Plan(memory, seconds, predicted.traffic, notes))


def _plan_run(
    problem: Problem, grid: Grid, ranks: int, fields: Iterable[str], network: Network, keywords: SolverKeywords
) -> Prediction:
    """Predict the memory of a run in time, its frames, and the time of one of its steps."""
    statement = problem.statement
    assert statement.time is not None
    kind, settings = choose_evolution(problem, **keywords)
    processes = process_grid(grid.shape, ranks, settings.processes)
    # The count of memory that guards a run asks the communicator for nothing but its size.
    on_all_ranks = replace(settings, comm=SimpleNamespace(size=ranks, rank=0))
    memory = _bytes_of_libraries(settings.method) + kind.memory(statement, grid, on_all_ranks)
    plan_step = choose_step_planner()
    predicted = plan_step(statement, grid, settings, processes, memory, network)

    prediction = _prediction(settings.method, grid, ranks, processes, predicted)
    written = {"u", *expand(statement, fields)}
    prediction["frames"] = len(statement.time.saved)
    prediction["frame_bytes"] = BYTES_PER_VALUE * len(written) * math.prod(grid.shape)
    of_fields = prediction["frames"] * prediction["frame_bytes"]
    prediction["output_bytes"] = of_fields + bytes_of_histories(prediction["frames"])
    return prediction


def _prediction(method: str, grid: Grid, ranks: int, processes: tuple[int, ...], predicted: Plan) -> Prediction:
    """Return the report of a plan whose bytes include the libraries."""
    return {
        "method": method,
        "grid": list(grid.intervals),
        "ranks": ranks,
        "processes": list(processes),
        "notes": list(predicted.notes),
        "memory_bytes_per_rank": predicted.bytes,
        "peak_memory_bytes": predicted.bytes * ranks,
        "seconds": dict(predicted.seconds),
        "traffic": dict(predicted.traffic),
        "predicted": True,
    }


def _bytes_of_libraries(method: str) -> int:
    """Return the size of a rank before its arrays, which is that of this process after a tiny solve."""
    solve(Problem(Box((0, 1), (0, 1)), f="x"), 8, comm=MPI.COMM_SELF, method=method)
    return peak_bytes()
