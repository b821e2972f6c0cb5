"""plan: the process grid, memory and time of a run that has not been made."""

from __future__ import annotations

import math
from argparse import Namespace

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..errors import InputError
from ..parallel.memory import gibibytes, peak_bytes
from ..parallel.partition import process_grid
from ..problem.grid import Box
from ..problem.statement import Problem
from ..results.derived import stored_fields
from ..solvers.cost import Cost
from ..solvers.discretisation import check_grid
from ..solvers.prediction import measure_rates, predict_seconds
from ..solvers.solver import solve
from .common import check_outputs, labelled, read_problem, say, sizes, write_report


def run(arguments: Namespace, comm: MPI.Comm) -> None:
    if arguments.ranks < 1 or not 0 < arguments.bandwidth < math.inf or not 0 <= arguments.latency < math.inf:
        raise InputError("--ranks, --bandwidth and --latency must be positive")
    problem = read_problem(arguments, comm)
    check_outputs(arguments, comm, problem)
    grid = problem._grid(arguments.grid)
    check_grid(problem, grid, problem.closure)
    processes = process_grid(grid.shape, arguments.ranks, arguments.processes)
    cost = Cost(problem, grid.shape, processes, fields=len(stored_fields(problem, arguments.fields or "u")))
    cost.require_index_range(64)
    notes = []
    try:
        cost.require_index_range(8 * np.dtype(PETSc.IntType).itemsize)
    except InputError as error:
        notes.append(str(error))

    # A tiny solve loads all the libraries, so this process is then as large as a rank is before its arrays.
    solve(Problem(Box((0, 1), (0, 1)), f="x"), 8, comm=MPI.COMM_SELF)
    memory = peak_bytes() + cost.bytes
    rates = measure_rates(grid.shape)
    seconds = predict_seconds(cost, rates, 1e9 * arguments.bandwidth, 1e-6 * arguments.latency)
    traffic = cost.traffic()
    parts = ", ".join(f"{name} {value:.2g}" for name, value in seconds.items() if name != "solve")
    rows = [
        ("problem", problem.name),
        ("grid", f"{sizes(grid.intervals)} intervals, {math.prod(grid.shape):,} nodes"),
        ("ranks", f"{arguments.ranks}, process grid {sizes(processes)}"),
        ("memory", f"{gibibytes(memory)} for each rank, {gibibytes(memory * arguments.ranks)} in all"),
        ("transform", f"{traffic['transpose_bytes']:,} bytes in {traffic['transpose_messages']} messages from a rank"),
        ("product", f"{traffic['face_bytes']:,} bytes in {traffic['face_messages']} messages from a rank"),
        ("solve", f"{seconds['solve']:.2g} s ({parts})"),
        ("assuming", f"a core like this one for each rank, {arguments.bandwidth:g} GB/s and {arguments.latency:g} us"),
    ]
    say(comm, "A prediction, not a measurement:", *labelled(rows + [("note", note) for note in notes]))
    report = {"grid": list(grid.intervals), "ranks": arguments.ranks, "processes": list(processes), "notes": notes}
    predicted = {"memory_bytes_per_rank": memory, "peak_memory_bytes": memory * arguments.ranks, "seconds": seconds}
    write_report(arguments, comm, report | predicted | {"traffic": traffic, "predicted": True})
