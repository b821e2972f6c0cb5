"""What the commands that solve have in common: reading the problem, guarding outputs, and the report."""

from __future__ import annotations

import json
import os
from argparse import Namespace
from collections.abc import Mapping
from typing import Any

from mpi4py import MPI

from ..data.parser import number
from ..errors import InputError
from ..parallel.collective import on_root, together
from ..problem.equation import Problem
from ..problem.files import load_problem
from ..problem.tomltext import read_toml
from ..results.safe_files import final_path, require_shared, require_writable, write_safely
from .progress import Progress


def read_problem(arguments: Namespace, comm: MPI.Comm) -> Problem:
    with together(comm):
        return load_problem(arguments.problem, dict(map(_setting, arguments.set or [])))


def _setting(text: str) -> tuple[str, Any]:
    """A value is a TOML list, table or string if it looks like one, and otherwise an expression or a word."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f"--set needs KEY=VALUE, as in k=40 or equation.alpha=1; got {text!r}")
    return key, read_toml(f"value = {value}", f"--set {key}")["value"] if value[0] in "[{\"'" else value


def read_point(text: str, what: str, parameters: Mapping[str, float] | None = None) -> list[float]:
    return [number(part, what, parameters) for part in text.split(",")]


def solver_settings(arguments: Namespace, comm: MPI.Comm, progress: Progress) -> dict[str, Any]:
    chosen = {name: getattr(arguments, name) for name in ("closure", "processes")}
    chosen |= {name: value for name in ("method", "degree") if (value := getattr(arguments, name)) is not None}
    chosen |= {"extrapolate": True} if getattr(arguments, "extrapolate", False) else {}
    return chosen | {"comm": comm, "progress": progress}


def check_outputs(arguments: Namespace, comm: MPI.Comm, problem: Problem, size: int = 0) -> None:
    """Before the work: every output can be written, and none would replace an input or another output."""
    from ..results.export import FORMATS, PICTURES, ending_of, require_format  # starts PETSc, which `cases` must not

    def check() -> None:
        taken = {
            final_path(path): "an input of this run" for path in [arguments.problem, *problem.statement.read.files]
        }
        for option in ("output", "report", "csv", "plot"):
            if (path := getattr(arguments, option, None)) is None or (option == "report" and _is_stream(path)):
                continue
            if final_path(path) in taken:
                raise InputError(f"--{option} {path} would replace {taken[final_path(path)]}")
            taken[final_path(path)] = f"the file of --{option}"
            if option == "output":
                require_format(path, problem.box.ndim)
            is_binary = option == "output" and ending_of(path) not in (".csv", *PICTURES)
            require_writable(path, size if is_binary else 0)

    on_root(comm, check)
    output = getattr(arguments, "output", None)
    if output is not None and ending_of(output) not in (*FORMATS, *PICTURES):  # rank 0 writes those alone
        require_shared(comm, output)


def _is_stream(path: str) -> bool:
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def write_report(arguments: Namespace, comm: MPI.Comm, report: Mapping[str, Any]) -> None:
    def write() -> None:
        text = json.dumps(report, indent=2) + "\n"
        if _is_stream(arguments.report):
            with open(arguments.report, "w") as stream:
                stream.write(text)
        else:
            write_safely(arguments.report, lambda path: path.write_text(text))

    if arguments.report is not None:
        on_root(comm, write)


def say(comm: MPI.Comm, *lines: str) -> None:
    if comm.rank == 0:
        print(*lines, sep="\n", flush=True)


def labelled(rows: list[tuple[str, str]]) -> list[str]:
    return [f"{label:<12}{text}" for label, text in rows]


def sizes(counts: list[int] | tuple[int, ...]) -> str:
    return "x".join(map(str, counts))
