"""Vibration modes and buckling loads."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from ..checks.modelling import opening_warnings
from ..checks.resolution import wave_warnings
from ..checks.theory import limits_of
from ..data.functions import ZERO, Data
from ..data.grid import GridSize
from ..discretisation import Answer
from ..errors import InputError
from ..krylov.eigen import require_slepc
from ..parallel.field import Field
from ..parallel.measures import at_nodes, largest_size
from ..problem.equation import Problem, grid_of
from ..results.solution import Solution
from ..solver.choice import Task, choose_method
from ..solver.reporting import solution_of, warn


def modes(
    problem: Problem,
    grid: GridSize | None = None,
    *,
    count: int = 6,
    buckling: bool = False,
    comm: MPI.Comm | None = None,
    method: str | None = None,
    degree: int | None = None,
    closure: str | None = None,
    options: Mapping[str, Any] | None = None,
    prefix: str = "",
    processes: str | Sequence[int] | None = None,
    progress: Callable[[str], None] | None = None,
    extrapolate: bool = False,
    accuracy: float | None = None,
) -> list[Solution]:
    """Find the lowest modes of vibration, or the lowest buckling loads. Collective.

    The problem's load and boundary data play no part. `options` may hold those of SLEPc too.

    Parameters
    ----------
    problem
        A `Problem` or a `Plate`.
    grid
        The number of intervals: one number for all axes, or one for each. The default is the problem's own grid.
    count
        The number of modes.
    buckling
        Whether to find buckling loads and not vibrations.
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
    extrapolate, accuracy
        Modes take neither, and refuse them with a reason. Compare two grids instead.

    Returns
    -------
    list of Solution
        The modes from the lowest up, each scaled so that its largest value is 1. A mode's report has its `eigenvalue`,
        the `eigenvalues` of all modes, and for a plate with a density their `frequencies`.

    Raises
    ------
    InputError
        If the problem, the grid or an option cannot be used, or if SLEPc is not installed.
    ConvergenceError
        If the eigensolver does not converge.

    Examples
    --------
    >>> plate = Plate(Box(x=(0, 1), y=(0, 1)), rigidity=1, boundary="navier")
    >>> lowest, second = modes(plate, grid=32, count=2)
    >>> round(lowest.report["eigenvalue"] / np.pi**4, 3)
    4.0
    """
    require_slepc()
    statement = problem.statement
    mesh = grid_of(problem, grid)
    if statement.triharmonic:
        raise InputError("modes are for the biharmonic equation only")
    if extrapolate or accuracy:
        raise InputError("modes takes neither extrapolate nor accuracy; compare two grids instead")
    task: Task = "buckling" if buckling else "vibration"
    kind, settings = choose_method(
        problem,
        task,
        comm=comm,
        method=method,
        degree=degree,
        closure=closure,
        options=options,
        prefix=prefix,
        processes=processes,
        progress=progress,
    )
    settings.progress("setting up")
    with statement.plane.in_messages():
        found = kind.modes(statement, mesh, settings, count, buckling)
    has_frequencies = not buckling and statement.plate is not None and statement.plate.mass is not None
    shapes = []
    for eigenvalue, answer in found:
        shape = solution_of(problem, _normalised(answer), settings, settings.watch, {"modes": task}, ["u"])
        shape.report["eigenvalue"] = eigenvalue
        shape.report["eigenvalues"] = [mode.eigenvalue for mode in found]
        if has_frequencies:
            shape.report["frequencies"] = [_frequency(mode.eigenvalue) for mode in found]
        shapes.append(shape)
    warnings = [*statement.read.warnings, *found[-1].shape.warnings]
    warnings += wave_warnings(statement.without_data(), mesh, ZERO)
    warnings += limits_of(statement, found[0].shape.sample).warnings(0)
    warnings += opening_warnings(statement, found[0].shape.sample, buckling)
    warn(shapes[0], warnings, settings)
    return shapes


def _frequency(eigenvalue: float) -> float:
    """Return cycles for each unit of time. An unstable mode has a negative frequency."""
    return math.copysign(abs(eigenvalue) ** 0.5, eigenvalue) / (2 * math.pi)


def _normalised(answer: Answer) -> Answer:
    """Scale a mode so that its largest value in size is +1. Collective."""
    u = answer.fields["u"]
    place = largest_size(at_nodes(answer.sample, u)).place
    peak = answer.sample.at(u, [np.array([coordinate]) for coordinate in place]).item()
    return replace(answer, fields={name: _divided(field, peak) for name, field in answer.fields.items()})


def _divided(field: Data, divisor: float) -> Data:
    if not isinstance(field, Field):
        return field * (1 / divisor)
    field.values /= divisor  # in place, which saves a volume for each mode
    return field
