"""The command line. Options with two dashes are ours; those with one go to PETSc."""

from __future__ import annotations

import argparse
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from ..errors import InputError, unknown

DEFAULT_CASE = "clamped-cube"

OPTIONS: dict[str, dict[str, Any]] = {
    "grid": {"metavar": "N", "help": "intervals along each axis: 128, or 96x64x48"},
    "grids": {"metavar": "N,N,...", "required": True, "help": "grids from coarse to fine: 32,64,128"},
    "set": {"metavar": "KEY=VALUE", "action": "append", "help": "override a parameter, or any key of the file"},
    "method": {
        "metavar": "fast|spline|reference",
        "help": "by default the one that suits the problem; reference is the paper's Algorithm 1",
    },
    "degree": {"type": int, "metavar": "P", "help": "of the splines; by default chosen for the problem"},
    "closure": {"metavar": "high|paper", "help": "the formula at clamped faces; by default the problem's"},
    "extrapolate": {"action": "store_true", "help": "also solve on half the grid, and remove the leading error"},
    "accuracy": {"metavar": "TOL", "help": "choose the grid, so that the error is at most this share of max |u|"},
    "processes": {"metavar": "PxQ", "help": "the process grid; by default the most nearly square"},
    "probe": {"metavar": "X,Y", "action": "append", "help": "print the values at a point; repeatable"},
    "output": {"metavar": "FILE", "help": "the file to write; its ending chooses the format"},
    "fields": {"metavar": "u,v,...", "help": "for the output and the probes: also gradient, moments, stress, ..."},
    "report": {"metavar": "FILE.json", "help": "write the summary for programs"},
    "csv": {"metavar": "FILE.csv", "help": "write the table"},
    "plot": {"metavar": "FIGURE.png", "help": "draw the error against h"},
    "warm-start": {"action": "store_true", "help": "start each iteration from the coarser solution"},
    "scaled-tolerance": {"action": "store_true", "help": "stop each iteration at a residual of h^3.5/100"},
    "count": {"type": int, "default": 6, "metavar": "K", "help": "how many modes (default 6)"},
    "buckling": {"action": "store_true", "help": "critical loads under compression, not vibration"},
    "field": {"metavar": "NAME", "help": "the field to draw; by default the first that was written"},
    "streamlines": {"action": "store_true", "help": "draw a 2D field as a stream function"},
    "at": {"metavar": "X,Y,Z", "help": "the point where the slices of a 3D result meet"},
    "ranks": {"type": int, "metavar": "P", "default": 1, "help": "the number of ranks to plan for"},
    "bandwidth": {"type": float, "default": 2.0, "metavar": "GB/S", "help": "the network's, for each rank (default 2)"},
    "latency": {"type": float, "default": 5.0, "metavar": "MICROSECONDS", "help": "for each message (default 5)"},
}
_SOLVER = "set method degree closure processes report"
COMMANDS = {
    "solve": ("solve a problem", "problem", f"grid {_SOLVER} extrapolate accuracy probe output fields"),
    "converge": (
        "run a refinement study",
        "problem",
        f"grids {_SOLVER} extrapolate csv plot warm-start scaled-tolerance",
    ),
    "modes": ("find vibration modes or buckling loads", "problem", f"grid count buckling {_SOLVER} output"),
    "plot": ("draw a result file", "result", "output field streamlines at"),
    "plan": (
        "predict the memory and time of a run",
        "problem",
        f"grid ranks {_SOLVER} extrapolate fields bandwidth latency",
    ),
    "cases": ("list the built-in cases, or print one as TOML", "name", ""),
    "doctor": ("report the MPI, PETSc and HDF5 builds, and check them", "folder", ""),
}
_OPERANDS = {
    "problem": "a built-in case or a TOML file",
    "result": "a result file",
    "name": "a built-in case",
    "folder": "where to try a write; by default the working folder",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="biharm" if Path(sys.argv[0]).name == "biharm" else "python -m biharm_mpi",
        description="Solve -Lap(alpha Lap u) + beta Lap u - gamma u = f on a box, or the bending of a plate.",
        epilog=f"With no command it solves {DEFAULT_CASE}. Options with one dash, such as -ksp_monitor, go to PETSc.",
    )
    parser.add_argument("--version", action="version", version=f"biharm_mpi {__version__}")
    commands = parser.add_subparsers(dest="command", title="commands")
    for name, (summary, operand, options) in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary.capitalize() + ".", allow_abbrev=False)
        if operand:
            command.add_argument(operand, nargs="?" if operand in ("name", "folder") else None, help=_OPERANDS[operand])
        for option in options.split():
            command.add_argument(f"--{option}", **OPTIONS[option])
    return parser


def _is_operand(word: str) -> bool:
    cases = Path(__file__).parents[1] / "problem" / "cases"
    names = [*COMMANDS, *(path.stem for path in cases.glob("*.toml"))]
    return word.lower() in names or word.lower().endswith((".toml", ".vtkhdf", ".nc", ".tif"))


def parse(words: Sequence[str]) -> tuple[argparse.Namespace, list[str]]:
    """Our arguments, and PETSc's."""
    operands, ours, petsc, queue = [], [], [], list(words)
    while queue:
        word = queue.pop(0)
        follows = bool(queue) and not re.match(r"--|-[A-Za-z]", queue[0])
        if word.startswith("--") or word == "-h":
            name = word[2:].split("=")[0]
            takes_value = name in OPTIONS and OPTIONS[name].get("action") != "store_true" and "=" not in word
            # Joined, so that a value such as -0.5,1 is not taken for an option.
            ours.append(f"{word}={queue.pop(0)}" if takes_value and queue and not queue[0].startswith("--") else word)
        elif re.match(r"-[A-Za-z]", word):
            if word[1:].split("=")[0] in OPTIONS:
                raise InputError(f"write -{word} with two dashes; options with one go to PETSc")
            # A monitor would take the problem's file that follows it as the file to write to.
            petsc += [word, queue.pop(0)] if follows and not _is_operand(queue[0]) else [word]
        else:
            operands.append(word)

    if not operands and not {"-h", "--help", "--version"} & set(ours):
        operands = ["solve", DEFAULT_CASE]
    if operands and operands[0] not in COMMANDS:
        if _is_operand(operands[0]) and operands[0].lower() not in COMMANDS:
            raise InputError(f"a command must come first, as in: solve {operands[0]}")
        raise unknown("command", operands[0], COMMANDS)
    known = [f"--{name}" for name in COMMANDS[operands[0]][2].split()] if operands else ["--version"]
    for name in (word.split("=")[0] for word in ours):
        if name not in (*known, "-h", "--help"):
            if re.match(r"--(\w+_)?(ksp|pc|eps|log|options)_", name):
                raise InputError(f"write PETSc's option {name[1:]} with one dash")
            raise unknown("option", name, known)
    return _parser().parse_args(operands + ours), petsc
