"""From the user's keywords to the discretisation that takes the problem, and its settings."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..compact.discretisation import CompactScheme
from ..discretisation import Discretisation, Settings
from ..errors import InputError, choose
from ..krylov.options import Options
from ..parallel.collective import launcher_mismatch
from ..parallel.partition import ProcessGrid
from ..parallel.profiling import Stopwatch
from ..problem.equation import CLOSURES, Problem

METHODS: dict[str, type[Discretisation]] = {"fast": CompactScheme, "reference": CompactScheme}


def choose_method(
    problem: Problem,
    *,
    comm: MPI.Comm | None = None,
    method: str = "fast",
    closure: str | None = None,
    options: Mapping[str, Any] | None = None,
    prefix: str = "",
    processes: ProcessGrid = None,
    progress: Callable[[str], None] | None = None,
) -> tuple[type[Discretisation], Settings]:
    """The keywords are those of `Solver`."""
    if comm is None and (mismatch := launcher_mismatch()):
        raise InputError(mismatch)
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise InputError(f"PETSc must be built for real double precision; this one has {np.dtype(PETSc.ScalarType)}")
    comm = MPI.COMM_WORLD if comm is None else comm
    method, closure = choose("method", method, METHODS), choose("closure", closure or problem.closure, CLOSURES)
    announce = progress or (lambda _: None)
    settings = Settings(comm, method, closure, Options(options, prefix), processes, announce, Stopwatch(comm))
    return METHODS[method], settings
