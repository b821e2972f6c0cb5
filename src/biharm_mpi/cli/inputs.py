"""From the parsed arguments to a problem, to points, and to the keywords of the solver."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from ..data.parser import number
from ..errors import InputError
from ..parallel.collective import together
from ..problem.equation import Problem
from ..problem.files import load_problem
from ..problem.plate import Plate
from ..problem.tomltext import read_toml

if TYPE_CHECKING:  # `plot` uses this module, and has no need of PETSc
    from ..solver.choice import SolverKeywords


def solver_settings(arguments: Namespace, comm: MPI.Comm, progress: Callable[[str], None]) -> SolverKeywords:
    """Return the keywords for `solve`, `converge` or `modes`."""
    return {
        "comm": comm,
        "method": arguments.method,
        "degree": arguments.degree,
        "closure": arguments.closure,
        "processes": arguments.processes,
        "progress": progress,
    }


def read_problem(arguments: Namespace, comm: MPI.Comm) -> Problem:
    """Load the built-in case or the problem file on every rank, with --set and --case. Collective."""
    with together(comm):
        overrides = dict(_read_override(text) for text in arguments.set or [])
        problem = load_problem(arguments.problem, overrides)
        case = getattr(arguments, "case", None)  # `modes` has no such option
        if case is None:
            return problem
        if not isinstance(problem, Plate):
            raise InputError("--case chooses a load case, and only a plate has those")
        return problem.case(case)


def _read_override(text: str) -> tuple[str, Any]:
    """Split KEY=VALUE. A TOML list, table, string or boolean is parsed, and an expression or a word stays text."""
    key, _, value = text.partition("=")
    key = key.strip()
    value = value.strip()
    if not key or not value:
        raise InputError(f"--set needs KEY=VALUE, as in k=40 or equation.alpha=1; got {text!r}")
    if value.lower() in ("true", "false"):
        return key, value.lower() == "true"
    if value.startswith(("[", "{", '"', "'")):
        return key, read_toml(f"value = {value}", f"--set {key}")["value"]
    return key, value


def read_point(text: str, option: str, parameters: Mapping[str, float] | None = None) -> list[float]:
    """Return the coordinates in a text such as "0.5,L/2". An error message names `option`."""
    return [number(part, option, parameters) for part in text.split(",")]
