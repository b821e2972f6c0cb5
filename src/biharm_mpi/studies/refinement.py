"""A refinement study: the error and its order over a sequence of grids."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..data.grid import GridSize
from ..errors import InputError
from ..parallel.measures import distance
from ..problem.equation import Problem, grid_of
from ..results.solution import Solution
from ..solver.choice import choose_method
from ..solver.solver import Solver

Row = dict[str, Any]


def converge(
    problem: Problem,
    grids: Sequence[GridSize],
    *,
    warm_start: bool = False,
    scaled_tolerance: bool = False,
    on_row: Callable[[Row], None] | None = None,
    **settings: Any,
) -> list[Row]:
    """Solve on each grid, from coarse to fine, and return a row for each. Collective.

    A row has `grid`, `h`, `iterations`, `seconds` and `order`. With an exact solution it has the `error`. Otherwise it
    has the `difference` from the grid before, on that grid's nodes, and Richardson's `estimate` of its own error.
    `warm_start` begins each iteration from the solution before it, and `scaled_tolerance` stops it at h^3.5/100,
    or at 1e-10 if that is larger.
    The other keywords are those of `Solver`.
    """
    sequence = [grid_of(problem, size) for size in grids]
    if len(sequence) < 2:
        raise InputError("a refinement study needs two grids or more")
    if any(max(fine.spacing) >= max(coarse.spacing) for coarse, fine in itertools.pairwise(sequence)):
        raise InputError("each grid of a refinement study must be finer than the one before")
    options = dict(settings.pop("options", None) or {})
    kind, chosen = choose_method(problem, **{key: value for key, value in settings.items() if key != "extrapolate"})
    settings["degree"] = kind.settled(problem.statement, sequence[-1], chosen).degree
    rows: list[Row] = []
    previous: Solution | None = None
    for grid in sequence:
        scaled = {"ksp_rtol": max(0.01 * max(grid.intervals) ** -3.5, 1e-10)}
        with Solver(
            problem, grid.intervals, options=(scaled if scaled_tolerance else {}) | options, **settings
        ) as solver:
            fields = ["u", problem.statement.unknowns[0]] if warm_start and grid is not sequence[-1] else ["u"]
            solution = solver.solve(fields=fields, guess=previous if warm_start else None)
        report = solution.report
        rows.append({"grid": report["grid"], "h": max(grid.spacing)})
        if "error_u" in report:
            rows[-1] |= {"error": report["error_u"], "order": None}
            if previous is not None and report["error_u"] and rows[-2]["error"]:
                rows[-1]["order"] = math.log(rows[-2]["error"] / report["error_u"], rows[-2]["h"] / rows[-1]["h"])
        else:
            difference = None if previous is None else _difference(previous, solution)
            rows[-1] |= {"difference": difference, "estimate": None, "order": None}
            _extrapolate(rows)
        rows[-1] |= {"iterations": report["iterations"], "seconds": report["seconds"]["solve"]}
        if on_row is not None:
            on_row(rows[-1])
        previous = solution
    return rows


def _difference(coarse: Solution, fine: Solution) -> float:
    return distance(coarse.state.sample, coarse.state.u, fine.state.field("u"))


def _extrapolate(rows: list[Row]) -> None:
    """Fit error = C·hᵖ to the last differences. With only one, or an order above four, p is taken as four."""
    row, h, order = rows[-1], [row["h"] for row in rows[-3:]], 4.0
    if row["difference"] is None:
        return
    if row["difference"] and rows[-2]["difference"]:
        orders = np.linspace(0.005, 12, 2400)
        ratios = ((h[0] / h[1]) ** orders - 1) / (1 - (h[2] / h[1]) ** orders)
        row["order"] = float(np.interp(math.log(rows[-2]["difference"] / row["difference"]), np.log(ratios), orders))
        order = min(order, row["order"])
    row["estimate"] = row["difference"] / ((h[-2] / h[-1]) ** order - 1)
