"""From the user's keywords to the discretisation that takes the problem, and its settings."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal, TypedDict, Unpack

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..checks.decay import PADDING_LENGTHS, decay_length
from ..checks.narrow import is_narrow
from ..data.functions import sources
from ..data.grid import Grid
from ..data.jumps import markers_of
from ..discretisation import Discretisation, Network, Plan, Settings
from ..errors import InputError, choose
from ..krylov.options import Options
from ..parallel.collective import launcher_mismatch
from ..parallel.partition import ProcessGrid
from ..parallel.profiling import Stopwatch
from ..problem.boundary import Free
from ..problem.equation import CLOSURES, Problem
from ..problem.heating import thermal_moment
from ..problem.loads import LineLoad, has_point_moment, split_loads
from ..problem.statement import FlowProperties, Statement
from .semi_discrete import Evolution

METHODS = ("fast", "reference", "spline")
# The growth of an even grid beyond infinite faces, from which the splines' widening cells are cheaper.
MOST_PADDING = 100
# By dimension: up to so many cells the splines take a narrow patch, or a flow with steps. On more they would cost far
# more than transforms.
MOST_CELLS_FOR_A_FEATURE = {1: 512, 2: 256**2}

Task = Literal["solve", "vibration", "buckling"]


class SolverKeywords(TypedDict, total=False):
    """The keywords that `Solver`, `solve`, `converge` and `modes` share. `Solver` describes them."""

    comm: MPI.Comm | None
    method: str | None
    degree: int | None
    closure: str | None
    options: Mapping[str, Any] | None
    prefix: str
    processes: ProcessGrid
    progress: Callable[[str], None] | None


def beyond_transforms(statement: Statement, task: Task) -> str | None:
    """Return what keeps the compact scheme from a task, in words that can follow "a plate with"."""
    if statement.shape is not None:
        return "holes" if statement.conditions else "an outline"
    if statement.plate is None:
        return None
    return _feature_of_plate(statement) or _feature_of_task(statement, task)


def _feature_of_plate(statement: Statement) -> str | None:
    plate = statement.plate
    assert plate is not None
    face_data = [item for data in statement.face_data.values() for item in data.values()]
    edge_terms = [item for terms in plate.edges.values() for item in terms.values()]
    features = {
        "lift-off": plate.lift_off,
        "a large deflection": plate.large_deflection,
        "in-plane forces that are computed": plate.in_plane is not None,
        "a free edge": any(isinstance(condition, Free) for condition in statement.conditions.values()),
        "no rigidity": statement.alpha.constant == 0,
        "an infinite face beside one whose data vary": bool(statement.infinite)
        and any(item.constant is None for item in face_data),
        "a rigidity that varies": statement.alpha.constant is None,
        "supports": bool(plate.supports),
        "a spring or a moment on an edge": any(item.constant != 0 for item in edge_terms),
        "a tension that varies with place or direction": plate.tension.uniform is None,
        "a thickness or a density that varies": bool(plate.material),
    }
    return next((feature for feature, is_present in features.items() if is_present), None)


def _feature_of_task(statement: Statement, task: Task) -> str | None:
    assert statement.plate is not None
    if task == "solve" and any(isinstance(leaf, LineLoad) for leaf in sources(statement.all_loads)):
        return "a line load"
    if task == "solve" and has_point_moment(statement.all_loads):
        return "a point moment"
    if task == "solve" and thermal_moment(statement.all_loads).constant != 0:
        return "a temperature difference"
    compression = statement.plate.compression.uniform
    if task == "buckling" and (compression is None or compression <= 0):
        return "a pattern of compression"
    return None


def _discretisation(
    statement: Statement, method: str | None, degree: int | None, task: Task, prefers_splines: bool
) -> tuple[type[Discretisation], str]:
    """Return the discretisation and the name of the method. Only the chosen one is imported, with its libraries.

    `prefers_splines` says that the data have a feature which only the splines follow: a narrow patch, or a step.
    """
    if statement.time is not None:
        raise InputError("this is a problem in time, which only solve and evolve can run; this task needs a steady one")
    if statement.varying_f is not None:
        return _nonlinear_scheme(method, degree, task), "fast"
    if statement.flow is not None:
        return _flow_discretisation(statement, method, degree, task, prefers_splines)
    obstacle = beyond_transforms(statement, task)
    if not method:
        needs_splines = obstacle is not None or degree is not None or prefers_splines or _is_mostly_padding(statement)
        method = "spline" if needs_splines else "fast"
    method = choose("method", method, METHODS)
    if method == "spline":
        if statement.box.ndim == 3 or statement.triharmonic:
            raise InputError("the splines, which alone have a degree, solve biharmonic problems in 1D and 2D only")
        return _splines(statement, task), method
    if obstacle is not None:
        raise InputError(
            f"the {method} method cannot solve a {'plate' if statement.plate else 'problem'} with {obstacle}; "
            "leave the method out, or choose spline"
        )
    if degree is not None:
        raise InputError(f"only the splines have a degree, and the method is {method}")
    from ..compact.discretisation import CompactScheme
    from ..compact.infinite import PaddedScheme

    if statement.infinite:
        return PaddedScheme, method
    return CompactScheme, method


def _require_fast_method(method: str | None, degree: int | None, kind: str) -> None:
    if degree is not None or choose("method", method or "fast", METHODS) != "fast":
        raise InputError(f"only the fast method solves {kind}; leave the method and the degree out")


def _nonlinear_scheme(method: str | None, degree: int | None, task: Task) -> type[Discretisation]:
    if task != "solve":
        raise InputError("a nonlinear problem has no modes, and the f of this one holds the solution")
    _require_fast_method(method, degree, "a problem whose f holds the solution")
    from ..compact.evolution.steady import NonlinearScheme

    return NonlinearScheme


def _evolution(statement: Statement) -> type[Evolution]:
    """Return the semi-discrete equation of a problem in time."""
    if statement.flow is not None:
        from ..compact.flow.unsteady import FlowEquation

        return FlowEquation
    if statement.phase_field is not None:
        from ..compact.evolution.phase_field import PhaseFieldEquation

        return PhaseFieldEquation
    from ..compact.evolution.general import GeneralEquation

    return GeneralEquation


def _flow_discretisation(
    statement: Statement, method: str | None, degree: int | None, task: Task, prefers_splines: bool
) -> tuple[type[Discretisation], str]:
    assert statement.flow is not None
    if task != "solve":
        raise InputError("modes are those of a plate or of the general equation; a flow has none")
    obstacle = statement.beyond_uniform_box() or ("inertia" if statement.flow.density > 0 else None)
    if not method:
        method = "spline" if obstacle is not None or degree is not None or prefers_splines else "fast"
    method = choose("method", method, METHODS)
    if method == "spline":
        from ..splines.flow.discretisation import FlowSplines

        return FlowSplines, method
    if obstacle is not None:
        raise InputError(
            f"the {method} method cannot solve a steady flow with {obstacle}; leave the method out, or choose spline"
        )
    if degree is not None:
        raise InputError(f"only the splines have a degree, and the method is {method}")
    from ..compact.flow.stokes import StokesScheme

    return StokesScheme, method


def _splines(statement: Statement, task: Task) -> type[Discretisation]:
    """Return the kind of splines that a problem needs."""
    plate = statement.plate
    if plate is None or (plate.in_plane is None and not plate.lift_off):
        from ..splines.discretisation import Splines

        return Splines
    if plate.lift_off and task != "solve":
        raise InputError("modes cannot be found with lift_off, since the contact depends on the load; leave it out")
    if plate.large_deflection and task == "vibration":
        raise InputError(
            "the load plays no part in modes, so they cannot show how large_deflection stiffens the plate; "
            "leave it out to find those of the flat plate"
        )
    from ..splines.membrane.discretisation import InPlaneSplines, NonlinearSplines

    return NonlinearSplines if plate.is_nonlinear else InPlaneSplines


def _is_mostly_padding(statement: Statement) -> bool:
    """Tell whether an even grid would have to grow too much beyond the infinite faces."""
    rigidity, tension, foundation = statement.alpha.constant, statement.beta.constant, statement.gamma.constant
    if not statement.infinite or rigidity is None or tension is None or foundation is None or foundation <= 0:
        return False
    padding = PADDING_LENGTHS * decay_length(rigidity, tension, foundation)
    growth = 1.0
    for axis, (low, high) in enumerate(statement.box.bounds):
        infinite_faces = sum(face.axis == axis for face in statement.infinite)
        growth *= 1 + infinite_faces * padding / (high - low)
    return growth > MOST_PADDING


def _has_narrow_patch(statement: Statement, grid: Grid) -> bool:
    """Tell whether a plate has a patch load whose moments the grid would miss, and which the splines can afford."""
    if statement.plate is None or math.prod(grid.intervals) > MOST_CELLS_FOR_A_FEATURE[grid.ndim]:
        return False
    _, loads = split_loads(statement.all_loads)
    return any(is_narrow(load, grid) for load, _ in loads)


def _has_steps(flow: FlowProperties, grid: Grid) -> bool:
    """Tell whether a flow has steps in its force or along a wall, and a grid that the splines can afford."""
    if math.prod(grid.intervals) > MOST_CELLS_FOR_A_FEATURE[grid.ndim]:
        return False
    if any(jump.is_along_side for jump in flow.walls.jumps):
        return True
    return any(marker.exact for component in flow.force for marker in markers_of(component, grid.ndim))


def choose_method(
    problem: Problem,
    task: Task = "solve",
    *,
    grid: Grid | None = None,
    to_accuracy: bool = False,
    **keywords: Unpack[SolverKeywords],
) -> tuple[type[Discretisation], Settings]:
    """Return the discretisation that takes a steady problem, and its settings. The keywords are those of `Solver`.

    The choice may depend on `grid`. So whoever solves on several grids must pass the chosen method on to each solve.
    `to_accuracy` says that the grid will be refined until the largest error is small. Where the velocity of a flow
    jumps, that error is first order on an even grid.
    """
    settings = _settings(problem, **keywords)
    # The paper's closure belongs to the compact scheme, and options may have been made for it.
    is_tuned = settings.closure == "paper" or bool(settings.options.given)
    statement = problem.statement
    prefers_splines = False
    if grid is not None and not is_tuned:
        prefers_splines = _has_narrow_patch(statement, grid)
    if grid is not None and statement.flow is not None:
        prefers_splines = _has_steps(statement.flow, grid) or (to_accuracy and bool(statement.flow.walls.jumps))
    kind, method = _discretisation(statement, settings.method, settings.degree, task, prefers_splines)
    return kind, replace(settings, method=method)


def choose_evolution(problem: Problem, **keywords: Unpack[SolverKeywords]) -> tuple[type[Evolution], Settings]:
    """Return the semi-discrete equation of a problem in time, and its settings."""
    _require_fast_method(keywords.get("method"), keywords.get("degree"), "a problem in time")
    return _evolution(problem.statement), replace(_settings(problem, **keywords), method="fast")


def choose_step_planner() -> Callable[[Statement, Grid, Settings, tuple[int, ...], int, Network], Plan]:
    """Return the function that predicts a step in time. Every run in time is on the compact scheme."""
    from ..compact.step_prediction import plan_step

    return plan_step


def _settings(
    problem: Problem,
    *,
    comm: MPI.Comm | None = None,
    method: str | None = None,
    degree: int | None = None,
    closure: str | None = None,
    options: Mapping[str, Any] | None = None,
    prefix: str = "",
    processes: ProcessGrid = None,
    progress: Callable[[str], None] | None = None,
) -> Settings:
    """Return the settings that the keywords of `Solver` give. The method is empty if the user has chosen none."""
    if comm is None:
        if mismatch := launcher_mismatch():
            raise InputError(mismatch)
        comm = MPI.COMM_WORLD
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise InputError(f"PETSc must be built for real double precision; this one has {np.dtype(PETSc.ScalarType)}")
    return Settings(
        comm=comm,
        method=method or "",
        closure=choose("closure", closure or problem.closure, CLOSURES),
        options=Options(options, prefix),
        processes=processes,
        progress=progress or (lambda _: None),
        watch=Stopwatch(comm),
        degree=degree,
    )
