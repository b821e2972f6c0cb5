"""converge: a refinement table."""

from __future__ import annotations

import csv
from argparse import Namespace
from pathlib import Path

from mpi4py import MPI

from ..parallel.collective import on_root
from ..results.safe_files import write_safely
from ..studies.refinement import Row, converge
from .common import check_outputs, read_problem, say, sizes, solver_settings, write_report
from .progress import Progress

_SIZES = {"error": ".3e", "difference": ".3e", "estimate": ".3e", "order": ".2f"}
FORMATS = _SIZES | {"iterations": "d", "seconds": ".3f"} | {f"{key}_l2": form for key, form in _SIZES.items()}


def run(arguments: Namespace, comm: MPI.Comm) -> None:
    problem = read_problem(arguments, comm)
    check_outputs(arguments, comm, problem)
    if arguments.plot is not None:
        from ..results import plot

        plot.picture_format(arguments.plot)
    printed: list[Row] = []

    def show(row: Row) -> None:
        progress.clear()
        widths = {key: max(12, len(key) + 2) for key in FORMATS if key in row}
        if not printed:
            say(comm, f"{'grid':>16}" + "".join(key.rjust(width) for key, width in widths.items()))
        cells = ["-" if row[key] is None else format(row[key], FORMATS[key]) for key in widths]
        say(comm, f"{sizes(row['grid']):>16}" + "".join(map(str.rjust, cells, widths.values())))
        printed.append(row)

    with Progress(comm.rank == 0) as progress:
        rows = converge(
            problem,
            arguments.grids.split(","),
            warm_start=arguments.warm_start,
            scaled_tolerance=arguments.scaled_tolerance,
            on_row=show,
            **solver_settings(arguments, comm, progress),
        )
    if "estimate" in rows[-1]:
        say(comm, "No exact solution: the difference is from the grid before, and the estimate is Richardson's.")
    if reached := [sizes(row["grid"]) for row in rows if row["rounding"]]:
        say(
            comm,
            f"At {reached[0]} the error has reached rounding, or the solver's tolerance: finer grids gain nothing.",
        )
    write_report(arguments, comm, {"problem": problem.name, "ranks": comm.size, "converged": True, "rows": rows})
    if arguments.csv is not None:
        on_root(comm, lambda: write_safely(arguments.csv, lambda path: _write_table(path, rows)))
    if arguments.plot is not None:
        on_root(comm, lambda: plot.save(plot.refinement_figure(rows, problem.name), arguments.plot))


def _write_table(path: Path, rows: list[Row]) -> None:
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(row | {"grid": sizes(row["grid"])} for row in rows)
