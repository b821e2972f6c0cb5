"""From the user's keywords to the discretisation that takes the problem, and its settings."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..checks.decay import PADDING, decay_length
from ..data.functions import sources
from ..discretisation import Discretisation, Settings
from ..errors import InputError, choose
from ..krylov.options import Options
from ..parallel.collective import launcher_mismatch
from ..parallel.partition import ProcessGrid
from ..parallel.profiling import Stopwatch
from ..problem.boundary import Free
from ..problem.equation import CLOSURES, Problem
from ..problem.loads import LineLoad
from ..problem.statement import Statement

METHODS = ("fast", "reference", "spline")


def beyond_transforms(statement: Statement, task: str) -> str | None:
    """What keeps the paper's scheme from a task, which is "solve", "vibration" or "buckling"."""
    if statement.shape is not None:
        return "holes" if statement.conditions else "an outline"
    if (plate := statement.plate) is None:
        return None
    reasons = {
        "a free edge": any(isinstance(condition, Free) for condition in statement.conditions.values()),
        "no rigidity": statement.alpha.constant == 0,
        "an infinite face beside one whose data vary": bool(statement.infinite)
        and any(item.constant is None for data in statement.face_data.values() for item in data.values()),
        "a rigidity that varies": statement.alpha.constant is None,
        "supports": bool(plate.supports),
        "a spring or a moment on an edge": any(
            item.constant != 0 for on in plate.edges.values() for item in on.values()
        ),
        "a tension that varies with place or direction": plate.tension.uniform is None,
        "a line load": task == "solve" and any(isinstance(leaf, LineLoad) for leaf in sources(statement.f)),
        "a pattern of compression": task == "buckling" and (plate.compression.uniform or 0) <= 0,
        "a thickness or a density that varies": bool(plate.material),
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def _discretisation(
    statement: Statement, method: str | None, degree: int | None, task: str
) -> tuple[type[Discretisation], str]:
    """Each is imported only when it is chosen, since each has heavy libraries of its own."""
    reason = beyond_transforms(statement, task)
    prefers_splines = reason or degree is not None or _is_mostly_padding(statement)
    method = choose("method", method or ("spline" if prefers_splines else "fast"), METHODS)
    if method == "spline":
        if statement.box.ndim == 3 or statement.triharmonic:
            raise InputError("the splines, which alone have a degree, solve biharmonic problems in 1D and 2D only")
        from ..splines.discretisation import Splines

        return Splines, method
    if reason is not None:
        raise InputError(
            f"the {method} method cannot solve a {'plate' if statement.plate else 'problem'} with {reason}; "
            "leave the method out, or choose spline"
        )
    if degree is not None:
        raise InputError(f"only the splines have a degree, and the method is {method}")
    from ..compact.discretisation import CompactScheme
    from ..compact.infinite import PaddedScheme

    return PaddedScheme if statement.infinite else CompactScheme, method


def _is_mostly_padding(statement: Statement) -> bool:
    """Whether an even grid would have to grow a hundredfold beyond the infinite faces. The splines' cells widen."""
    rigidity, tension, foundation = (data.constant for data in (statement.alpha, statement.beta, statement.gamma))
    if not statement.infinite or rigidity is None or tension is None or foundation is None or foundation <= 0:
        return False
    length, sides = decay_length(rigidity, tension, foundation), [face.axis for face in statement.infinite]
    growth = [
        1 + PADDING * sides.count(axis) * length / (high - low) for axis, (low, high) in enumerate(statement.box.bounds)
    ]
    return bool(np.prod(growth) > 100)


def choose_method(
    problem: Problem,
    task: str = "solve",
    *,
    comm: MPI.Comm | None = None,
    method: str | None = None,
    degree: int | None = None,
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
    kind, method = _discretisation(problem.statement, method, degree, task)
    closure = choose("closure", closure or problem.closure, CLOSURES)
    announce = progress or (lambda _: None)
    settings = Settings(comm, method, closure, Options(options, prefix), processes, announce, Stopwatch(comm), degree)
    return kind, settings
