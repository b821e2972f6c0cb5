"""The command `converge`: the table of a refinement study."""

from __future__ import annotations

import csv
from argparse import Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..errors import ConvergenceError
from ..parallel.collective import on_root
from ..problem.equation import grid_of
from ..results.safe_files import write_safely
from ..studies.refinement import Row, converge
from .inputs import read_problem, solver_settings
from .outputs import check_outputs, write_failure_report, write_report
from .printing import format_counts, say
from .progress import Progress

# These are the columns after the grid, in their order and with their formats. A study has only some of them.
COLUMN_FORMATS = {
    "error": ".3e",
    "difference": ".3e",
    "estimate": ".3e",
    "order": ".2f",
    "iterations": "d",
    "seconds": ".3f",
    "error_l2": ".3e",
    "difference_l2": ".3e",
    "estimate_l2": ".3e",
    "order_l2": ".2f",
}
GRID_COLUMN_WIDTH = 16
LEAST_COLUMN_WIDTH = 12


def run(arguments: Namespace, comm: MPI.Comm) -> None:
    """Solve on each grid, print each row as soon as it is known, and write the files. Collective."""
    problem = read_problem(arguments, comm)
    check_outputs(arguments, comm, problem)
    if arguments.plot is not None:
        from ..results import plot  # Matplotlib is slow to import.

        plot.picture_format(arguments.plot)  # An unknown format is refused before the work.

    progress = Progress(comm.rank == 0)
    sizes = arguments.grids.split(",")
    printed_rows = 0

    def print_row(row: Row) -> None:
        nonlocal printed_rows
        progress.clear()
        cells = _cells(row)
        if printed_rows == 0:
            say(comm, _table_line("grid", {key: key for key in cells}))
        say(comm, _table_line(format_counts(row["grid"]), cells))
        printed_rows += 1

    with progress:
        try:
            rows = converge(
                problem,
                sizes,
                warm_start=arguments.warm_start,
                scaled_tolerance=arguments.scaled_tolerance,
                on_row=print_row,
                extrapolate=arguments.extrapolate,
                **solver_settings(arguments, comm, progress),
            )
        except ConvergenceError as error:
            failed_grid = grid_of(problem, sizes[printed_rows])
            write_failure_report(arguments, comm, error, failed_grid.intervals)
            raise
    _print_notes(comm, rows)
    write_report(arguments, comm, {"problem": problem.name, "ranks": comm.size, "converged": True, "rows": rows})
    if arguments.csv is not None:
        on_root(comm, lambda: write_safely(arguments.csv, lambda path: _write_csv(path, rows)))
    if arguments.plot is not None:
        on_root(comm, lambda: plot.save(plot.refinement_figure(rows, problem.name), arguments.plot))


def _cells(row: Mapping[str, Any]) -> dict[str, str]:
    """Return the text in each column that this study has. A dash stands for a value that is not known."""
    cells = {}
    for key, number_format in COLUMN_FORMATS.items():
        if key in row:
            cells[key] = "-" if row[key] is None else format(row[key], number_format)
    return cells


def _table_line(grid: str, cells: Mapping[str, str]) -> str:
    line = grid.rjust(GRID_COLUMN_WIDTH)
    for key, text in cells.items():
        width = max(LEAST_COLUMN_WIDTH, len(key) + 2)
        line += text.rjust(width)
    return line


def _print_notes(comm: MPI.Comm, rows: Sequence[Row]) -> None:
    if "estimate" in rows[-1]:
        say(comm, "No exact solution: the difference is from the grid before, and the estimate is Richardson's.")
    grids_at_rounding = [row["grid"] for row in rows if row["rounding"]]
    if grids_at_rounding:
        first = format_counts(grids_at_rounding[0])
        say(comm, f"At {first} the error has reached rounding, or the solver's tolerance: finer grids gain nothing.")


def _write_csv(path: Path, rows: Sequence[Row]) -> None:
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        for row in rows:
            writer.writerow({**row, "grid": format_counts(row["grid"])})
