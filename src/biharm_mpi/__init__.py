"""A fourth-order, MPI-parallel solver for −Δ(αΔu) + βΔu − γu = f, and for plates, phase fields and flows.

The names in `__all__` are the public interface. Each is imported when it is first used, so that a program can set
thread counts and call `petsc4py.init` after importing this package.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import AccuracyWarning, ConvergenceError, InputError, SingularError
from .report import Report

if TYPE_CHECKING:
    from .data.grid import Box
    from .data.tables import File
    from .problem.boundary import Clamped, Free, Infinite, Navier, Periodic, Symmetry
    from .problem.equation import Problem
    from .problem.files import load_problem
    from .problem.flow import Flow
    from .problem.flow_conditions import NoSlip, Outflow, Slip
    from .problem.load_cases import LoadCase
    from .problem.loads import LineLoad, PatchLoad, PointLoad, PointMoment
    from .problem.phase_field import PhaseField
    from .problem.plate import Plate
    from .problem.supports import LineSupport, PointSupport
    from .problem.time import Time
    from .results.plot import plot
    from .results.reader import Result, load_result
    from .results.solution import Solution
    from .shapes.figures import Circle, Ellipse, Polygon, Rectangle
    from .solver.evolution import evolve
    from .solver.solver import Solver, local_block, solve
    from .studies.eigenmodes import modes
    from .studies.refinement import converge

__version__ = "0.3.0"
__all__ = [
    "AccuracyWarning",
    "Box",
    "Circle",
    "Clamped",
    "ConvergenceError",
    "Ellipse",
    "File",
    "Flow",
    "Free",
    "Infinite",
    "InputError",
    "LineLoad",
    "LineSupport",
    "LoadCase",
    "Navier",
    "NoSlip",
    "Outflow",
    "PatchLoad",
    "Periodic",
    "PhaseField",
    "Plate",
    "PointLoad",
    "PointMoment",
    "PointSupport",
    "Polygon",
    "Problem",
    "Rectangle",
    "Report",
    "Result",
    "SingularError",
    "Slip",
    "Solution",
    "Solver",
    "Symmetry",
    "Time",
    "converge",
    "evolve",
    "load_problem",
    "load_result",
    "local_block",
    "modes",
    "plot",
    "solve",
]

_MODULES_AND_THEIR_NAMES = {
    "problem.boundary": ("Clamped", "Free", "Infinite", "Navier", "Periodic", "Symmetry"),
    "problem.files": ("load_problem",),
    "data.grid": ("Box",),
    "problem.load_cases": ("LoadCase",),
    "problem.loads": ("LineLoad", "PatchLoad", "PointLoad", "PointMoment"),
    "problem.supports": ("LineSupport", "PointSupport"),
    "problem.flow": ("Flow",),
    "problem.flow_conditions": ("NoSlip", "Outflow", "Slip"),
    "problem.plate": ("Plate",),
    "problem.phase_field": ("PhaseField",),
    "problem.time": ("Time",),
    "solver.evolution": ("evolve",),
    "problem.equation": ("Problem",),
    "shapes.figures": ("Circle", "Ellipse", "Polygon", "Rectangle"),
    "data.tables": ("File",),
    "results.plot": ("plot",),
    "results.reader": ("Result", "load_result"),
    "results.solution": ("Solution",),
    "studies.eigenmodes": ("modes",),
    "studies.refinement": ("converge",),
    "solver.solver": ("Solver", "local_block", "solve"),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES_AND_THEIR_NAMES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
