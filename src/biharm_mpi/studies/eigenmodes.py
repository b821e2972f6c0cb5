"""Vibration modes and buckling loads."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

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
from ..solver.choice import choose_method
from ..solver.reporting import solution_of, warn


def modes(
    problem: Problem, grid: GridSize | None = None, *, count: int = 6, buckling: bool = False, **settings: Any
) -> list[Solution]:
    """The `count` lowest modes, each a solution whose largest value is 1. Collective.

    `report["eigenvalue"]` is λ. The problem's load and boundary data play no part. The other keywords are those of
    `Solver`, and its `options` may hold SLEPc's.
    """
    require_slepc()
    statement, mesh = problem.statement, grid_of(problem, grid)
    if statement.triharmonic:
        raise InputError("modes are for the biharmonic equation only")
    if settings.pop("extrapolate", False) or settings.pop("accuracy", None):
        raise InputError("modes takes neither extrapolate nor accuracy; compare two grids instead")
    kind, chosen = choose_method(problem, "buckling" if buckling else "vibration", **settings)
    chosen.progress("setting up")
    found = kind.modes(statement, mesh, chosen, count, buckling)
    shapes = []
    for eigenvalue, answer in found:
        changes = {"modes": "buckling" if buckling else "vibration"}
        shapes.append(solution_of(problem, _normalised(answer), chosen, chosen.watch, changes, ["u"]))
        shapes[-1].report |= {"eigenvalue": eigenvalue, "eigenvalues": [mode.eigenvalue for mode in found]}
        if not buckling and statement.plate is not None and statement.plate.mass is not None:
            frequencies = [
                math.copysign(abs(mode.eigenvalue) ** 0.5, mode.eigenvalue) / (2 * math.pi) for mode in found
            ]
            shapes[-1].report["frequencies"] = frequencies
    doubts = found[-1].shape.warnings + wave_warnings(statement.without_data(), mesh, ZERO)
    doubts += limits_of(statement, found[0].shape.sample).warnings(0)
    warn(shapes[0], [*statement.read.warnings, *doubts], chosen)
    return shapes


def _normalised(answer: Answer) -> Answer:
    sample, u = answer.sample, answer.fields["u"]
    peak = sample.at(u, [np.array([value]) for value in largest_size(at_nodes(sample, u))[1]]).item()
    return replace(answer, fields={name: _divided(field, peak) for name, field in answer.fields.items()})


def _divided(field: Data, divisor: float) -> Data:
    if not isinstance(field, Field):
        return field * (1 / divisor)
    field.values /= divisor  # in place, which saves a volume for each mode
    return field
