"""A refinement study: the error and its order over a sequence of grids."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from ..data.functions import Data
from ..data.grid import Grid, GridSize, spread, within
from ..errors import InputError
from ..parallel.field import slabs
from ..problem.equation import Problem, grid_of
from ..results.solution import Solution
from ..results.state import State
from ..solver.choice import SolverKeywords, choose_method
from ..solver.estimates import ROUNDING_ERROR
from ..solver.solver import Solver, solve

Row = dict[str, Any]
"""The columns of one grid, by name. `converge` lists them."""


class Stall(NamedTuple):
    """Below this `share` of the largest |u|, an error that falls at less than this `order` has reached rounding."""

    share: float
    order: float


STALLS = (Stall(1e-11, 3.0), Stall(1e-9, 1.0))
NORM_SUFFIXES = ("", "_l2")  # of a row's keys, for the max norm and the L2 norm
POSSIBLE_ORDERS = np.linspace(0.005, 12, 2400)


def converge(
    problem: Problem,
    grids: Sequence[GridSize],
    *,
    warm_start: bool = False,
    scaled_tolerance: bool = False,
    on_row: Callable[[Row], None] | None = None,
    extrapolate: bool = False,
    comm: MPI.Comm | None = None,
    method: str | None = None,
    degree: int | None = None,
    closure: str | None = None,
    options: Mapping[str, Any] | None = None,
    prefix: str = "",
    processes: str | Sequence[int] | None = None,
    progress: Callable[[str], None] | None = None,
) -> list[Row]:
    """Solve on a sequence of grids, and measure the error and its order. Collective.

    Parameters
    ----------
    problem
        A `Problem`, `Plate`, `Flow` or `PhaseField`. A problem in time is compared at its end.
    grids
        Two grids or more, from coarse to fine. Each is a number of intervals, or one for each axis.
    warm_start
        Whether each iteration begins from the solution on the grid before.
    scaled_tolerance
        Whether each iteration stops at the paper's tolerance h^3.5/100, or at 1e-10 if that is larger.
    on_row
        A function that is called on every rank with each row, as soon as that row is known.
    extrapolate
        Whether each solve removes its leading error with the help of coarser grids.
    comm
        The communicator. The default is `MPI.COMM_WORLD`.
    method
        "fast" or "reference" for the compact scheme, or "spline". By default the problem decides.
    degree
        The degree of the splines. Giving it chooses them. By default it follows the grid and the data.
    closure
        The compact scheme's formula at clamped faces, "high" or "paper". The default is the problem's own.
    options
        PETSc options without their dash, such as `{"ksp_type": "bcgs"}`. Those on the command line override them.
    prefix
        A prefix for this solver's PETSc options, such as "plate_".
    processes
        The process grid, such as "8x4" or `(8, 4)`. The default is the most nearly square one.
    progress
        A function that is called on every rank with a few words on each step.

    Returns
    -------
    list of dict
        A row for each grid, with `grid`, `h`, `iterations`, `seconds` and `order`. With an exact solution a row has the
        `error`. Otherwise it has the `difference` from the grid before, on that grid's nodes, and Richardson's
        `estimate` of its own error. These are in the max norm, and the keys that end in `_l2` have them in the L2 norm.
        `rounding` says that rounding errors or the solver's tolerance have taken over; such a row has no order.

    Raises
    ------
    InputError
        If the problem, the grid or an option cannot be used, or if the run would not fit in memory.
    ConvergenceError
        If an iteration does not reach its tolerance.
    SingularError
        If the problem has no unique solution.

    Examples
    --------
    >>> rows = converge(Problem(Box(x=(0, 1), y=(0, 1)), exact="sin(x + 2*y)", boundary="navier"), [8, 16])
    >>> round(rows[-1]["order"])
    4
    """
    cases = problem.statement.open_cases
    if cases is not None:
        raise InputError(
            "a refinement study follows one load case or combination; choose it with --case, or in Python with "
            f"plate.case(name). The plate has {', '.join(cases.right_hand_sides)}"
        )
    sequence = [grid_of(problem, size) for size in grids]
    _check_sequence(sequence)
    keywords = SolverKeywords(
        comm=comm,
        method=method,
        degree=degree,
        closure=closure,
        options=options,
        prefix=prefix,
        processes=processes,
        progress=progress,
    )
    timeline = problem.statement.time
    if timeline is None:
        kind, settings = choose_method(problem, grid=sequence[-1], **keywords)
        keywords["method"] = settings.method
        keywords["degree"] = kind.resolve_defaults(problem.statement, sequence[-1], settings).degree
    elif timeline.noise:
        raise InputError("each grid has its own noise, so runs that start with noise do not converge to one another")
    elif warm_start or scaled_tolerance:
        raise InputError("a problem in time takes no warm start and no scaled tolerance; lower time.tolerance instead")
    highest_order = 2 if keywords["degree"] == 2 else 4
    rows: list[Row] = []
    previous: Solution | None = None
    for grid in sequence:
        if scaled_tolerance:
            keywords["options"] = {"ksp_rtol": max(0.01 * max(grid.intervals) ** -3.5, 1e-10), **(options or {})}
        fields = ["u"]
        if warm_start and grid is not sequence[-1]:
            fields.append(problem.statement.unknowns[0])  # which the next grid starts from
        if timeline is None:
            with Solver(problem, grid.intervals, extrapolate=extrapolate, **keywords) as solver:
                solution = solver.solve(fields=fields, guess=previous if warm_start else None)
        else:
            solution = solve(problem, grid.intervals, fields=fields, extrapolate=extrapolate, **keywords)
        rows.append(_row(rows, solution, previous, highest_order))
        if on_row is not None:
            on_row(rows[-1])
        previous = solution
    return rows


def _check_sequence(grids: Sequence[Grid]) -> None:
    if len(grids) < 2:
        raise InputError("a refinement study needs two grids or more")
    if any(max(fine.spacing) >= max(coarse.spacing) for coarse, fine in itertools.pairwise(grids)):
        raise InputError("each grid of a refinement study must be finer than the one before")


def _row(before: Sequence[Row], solution: Solution, previous: Solution | None, highest_order: int) -> Row:
    """Return the row of a solution, given the rows of the coarser grids. Collective."""
    report = solution.report
    exact = solution.state.statement.exact
    h = max(solution.state.sample.grid.spacing)
    sizes: tuple[float, float] | tuple[None, None] = (None, None)
    if exact is not None:
        sizes = norms(solution.state, exact.solution)
    elif previous is not None:
        sizes = norms(previous.state, solution.state.field("u"))
    columns = []
    for suffix, size in zip(NORM_SUFFIXES, sizes, strict=True):
        if exact is not None:
            columns.append(_error_columns(before, h, suffix, size))
        else:
            columns.append(_difference_columns(before, h, suffix, size, highest_order))
    in_max_norm, in_l2_norm = columns
    row: Row = {"grid": report["grid"], "h": h, **in_max_norm}
    row["iterations"] = report["iterations"]
    row["seconds"] = report["seconds"]["solve"]
    row |= in_l2_norm
    row["rounding"] = _is_rounding(before, sizes[0], row["order"], report["max_abs_u"])
    if row["rounding"]:
        for suffix in NORM_SUFFIXES:
            row[f"order{suffix}"] = None
            if exact is None:
                row[f"estimate{suffix}"] = row[f"difference{suffix}"]
    return row


def norms(state: State, other: Data) -> tuple[float, float]:
    """Return the max norm of u − `other` at the nodes, and its L2 norm by the trapezoidal rule. Collective.

    Nodes where either is NaN lie outside the plate, and are left out.
    """
    grid, comm = state.sample.grid, state.sample.comm
    largest = 0.0
    l2_norm = 0.0
    for slab in slabs(comm, state.u.block, 0):
        difference = state.sample(other, slab)
        difference -= state.u.values[within(slab, state.u.block)]
        difference[np.isnan(difference)] = 0
        largest = max(largest, np.abs(difference, out=difference).max(initial=0))
        for axis, (part, count) in enumerate(zip(slab, grid.intervals, strict=True)):
            is_end = np.arange(part.start, part.stop) % count == 0
            weights = grid.spacing[axis] * np.where(is_end, 0.5, 1)
            difference *= spread(np.sqrt(weights), axis, grid.ndim)
        l2_norm = math.hypot(l2_norm, np.linalg.norm(difference))
    return comm.allreduce(float(largest), op=MPI.MAX), math.hypot(*comm.allgather(l2_norm))


def _error_columns(before: Sequence[Row], h: float, suffix: str, error: float | None) -> Row:
    """Return a row's entries in one norm, where the exact solution is known."""
    order = None
    if before and error and before[-1][f"error{suffix}"]:
        order = math.log(before[-1][f"error{suffix}"] / error, before[-1]["h"] / h)
    return {f"error{suffix}": error, f"order{suffix}": order}


def _difference_columns(before: Sequence[Row], h: float, suffix: str, size: float | None, highest_order: int) -> Row:
    """Return a row's entries in one norm, from the size of its difference to the grid before.

    The estimate relies on no higher order than the given one, and assumes it where there is only one difference.
    """
    order = None
    estimate = None
    if size is not None:
        earlier_size = before[-1][f"difference{suffix}"]
        if size and earlier_size:
            order = _order_of_differences([before[-2]["h"], before[-1]["h"], h], earlier_size / size)
        trusted_order = highest_order if order is None else min(order, highest_order)
        estimate = size / ((before[-1]["h"] / h) ** trusted_order - 1)
    return {f"difference{suffix}": size, f"estimate{suffix}": estimate, f"order{suffix}": order}


def _order_of_differences(h: Sequence[float], ratio: float) -> float:
    """Return the p at which an error of C·hᵖ gives the two differences between three grids this ratio."""
    ratios = ((h[0] / h[1]) ** POSSIBLE_ORDERS - 1) / (1 - (h[2] / h[1]) ** POSSIBLE_ORDERS)
    return float(np.interp(math.log(ratio), np.log(ratios), POSSIBLE_ORDERS))


def _is_rounding(before: Sequence[Row], size: float | None, order: float | None, largest_u: float) -> bool:
    """Tell whether an error or a difference of this size is mostly rounding."""
    if size is None:
        return False
    if size <= ROUNDING_ERROR * largest_u:
        return True
    if before and before[-1]["rounding"]:
        order = 0.0  # once rounding is reached, an error that falls again does so by chance
    if order is None:
        return False
    return any(size < stall.share * largest_u and order < stall.order for stall in STALLS)
