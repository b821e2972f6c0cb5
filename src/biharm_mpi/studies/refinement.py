"""A refinement study: the error and its order over a sequence of grids."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from ..data.functions import Data
from ..data.grid import GridSize, spread, within
from ..errors import InputError
from ..parallel.field import slabs
from ..problem.equation import Problem, grid_of
from ..results.solution import Solution
from ..results.state import State
from ..solver.choice import choose_method
from ..solver.extrapolation import ROUNDING
from ..solver.solver import Solver

Row = dict[str, Any]

NORMS = ("", "_l2")  # the endings of a row's keys, for the max norm and the L2 norm
STALLED = ((1e-11, 3.0), (1e-9, 1.0))  # below such a share of the largest |u|, a lower order than this means rounding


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
    These are in the max norm, and the keys that end in `_l2` have them in the L2 norm. `rounding` says that rounding
    errors or the solver's tolerance have taken over; such a row has no order.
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
    settings["degree"] = kind.resolve_defaults(problem.statement, sequence[-1], chosen).degree
    best = 2 if settings["degree"] == 2 else 4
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
        sizes: tuple[float, float] | None
        if problem.statement.exact is not None:
            key, sizes = "error", norms(solution.state, problem.statement.exact.solution)
        else:
            key, sizes = "difference", norms(previous.state, solution.state.field("u")) if previous else None
        row: Row = {"grid": report["grid"], "h": max(grid.spacing)}
        largest, mean = (_columns(rows, row["h"], key, norm, sizes and sizes[i], best) for i, norm in enumerate(NORMS))
        row |= largest | {"iterations": report["iterations"], "seconds": report["seconds"]["solve"]} | mean
        row["rounding"] = sizes is not None and _is_rounding(rows, sizes[0], row["order"], report["max_abs_u"])
        for norm in NORMS if row["rounding"] else ():
            row |= {f"order{norm}": None} | ({f"estimate{norm}": row[key + norm]} if key == "difference" else {})
        rows.append(row)
        if on_row is not None:
            on_row(row)
        previous = solution
    return rows


def norms(state: State, other: Data) -> tuple[float, float]:
    """The max norm of u − `other` at the nodes, and its L2 norm by the trapezoidal rule. Collective.

    Nodes where either is NaN lie outside the plate, and are left out.
    """
    u, grid, comm = state.u, state.sample.grid, state.sample.comm
    largest, totals = 0.0, []
    for slab in slabs(comm, u.block, 0):
        gap = state.sample(other, slab)
        gap -= u.values[within(slab, u.block)]
        gap[np.isnan(gap)] = 0
        largest = max(largest, np.abs(gap, out=gap).max(initial=0))
        for axis, (part, count) in enumerate(zip(slab, grid.intervals, strict=True)):
            weights = grid.spacing[axis] * np.where(np.arange(part.start, part.stop) % count, 1, 0.5)
            gap *= spread(np.sqrt(weights), axis, grid.ndim)
        totals.append(float(np.linalg.norm(gap)))
    return comm.allreduce(float(largest), op=MPI.MAX), math.hypot(*comm.allgather(math.hypot(*totals)))


def _columns(before: Sequence[Row], h: float, key: str, norm: str, size: float | None, best: int) -> Row:
    """A row's entries in one norm, where its error or its difference has this size.

    The estimate relies on no higher order than `best`, and assumes that one where there is only one difference.
    """
    last, spacings = before[-1][key + norm] if before else None, [*(row["h"] for row in before[-2:]), h]
    if key == "error":
        return {key + norm: size, f"order{norm}": math.log(last / size, spacings[-2] / h) if last and size else None}
    order = _order_of_differences(spacings, last / size) if last and size else None
    estimate = None if size is None else size / ((spacings[-2] / h) ** min(order or best, best) - 1)
    return {key + norm: size, f"estimate{norm}": estimate, f"order{norm}": order}


def _order_of_differences(h: Sequence[float], ratio: float) -> float:
    """The p at which an error of C·hᵖ gives the two differences between three grids this ratio."""
    orders = np.linspace(0.005, 12, 2400)
    ratios = ((h[0] / h[1]) ** orders - 1) / (1 - (h[2] / h[1]) ** orders)
    return float(np.interp(math.log(ratio), np.log(ratios), orders))


def _is_rounding(before: Sequence[Row], size: float, order: float | None, scale: float) -> bool:
    """Once it is reached, an error that falls again does so by chance."""
    order = 0.0 if before and before[-1]["rounding"] else math.inf if order is None else order
    return size <= ROUNDING * scale or any(size < share * scale and order < least for share, least in STALLED)
