"""The words of the command line. Options with two dashes are ours; those with one go to PETSc."""

from __future__ import annotations

import argparse
import re
import sys
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from .. import __version__
from ..errors import InputError, unknown

DEFAULT_CASE = "clamped-cube"
HELP_AND_VERSION = frozenset({"-h", "--help", "--version"})

# Each of our options has the keywords for argparse's `add_argument` here.
OPTIONS: dict[str, dict[str, Any]] = {
    "grid": {"metavar": "N", "help": "intervals along each axis: 128, or 96x64x48"},
    "grids": {"metavar": "N,N,...", "required": True, "help": "grids from coarse to fine: 32,64,128"},
    "set": {"metavar": "KEY=VALUE", "action": "append", "help": "override a parameter, or any key of the file"},
    "case": {"metavar": "NAME", "help": "take only this load case or combination of a plate"},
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
    "restart": {"action": "store_true", "help": "in time: go on from the last whole frame of --output, if any"},
    "overwrite": {"action": "store_true", "help": "in time: delete the frames that an earlier run has left"},
    "history": {
        "metavar": "FILE.csv",
        "help": "in time: write the mean, extremes, energy and probes at each saved time",
    },
    "fields": {"metavar": "u,v,...", "help": "for the output and the probes: also gradient, moments, stress, ..."},
    "report": {"metavar": "FILE.json", "help": "write the summary for programs"},
    "csv": {"metavar": "FILE.csv", "help": "write the table"},
    "plot": {"metavar": "FIGURE.png", "help": "draw the error against h"},
    "warm-start": {"action": "store_true", "help": "start each iteration from the coarser solution"},
    "scaled-tolerance": {"action": "store_true", "help": "stop each iteration at a residual of h^3.5/100"},
    "count": {"type": int, "default": 6, "metavar": "K", "help": "how many modes (default 6)"},
    "buckling": {"action": "store_true", "help": "critical loads under compression, not vibration"},
    "field": {"metavar": "NAME", "help": "the field to draw, or history; by default the first that was written"},
    "streamlines": {"action": "store_true", "help": "draw a 2D field as a stream function, or a flow's streamlines"},
    "at": {"metavar": "X,Y,Z", "help": "the point where the slices of a 3D result meet"},
    "ranks": {"type": int, "metavar": "P", "default": 1, "help": "the number of ranks to plan for"},
    "bandwidth": {"type": float, "default": 2.0, "metavar": "GB/S", "help": "the network's, for each rank (default 2)"},
    "latency": {"type": float, "default": 5.0, "metavar": "MICROSECONDS", "help": "for each message (default 5)"},
}


class Command(NamedTuple):
    """What a command does, and what it takes."""

    summary: str
    operand: str
    """The name of its one positional argument."""
    options: tuple[str, ...]
    """Its keys in `OPTIONS`, in the order of its help."""


_SOLVER_OPTIONS = ("set", "method", "degree", "closure", "processes", "report")
OPTIONS_IN_TIME = ("restart", "overwrite", "history")
COMMANDS = {
    "solve": Command(
        "solve a problem, or run it in time",
        "problem",
        ("grid", *_SOLVER_OPTIONS, "case", "extrapolate", "accuracy", "probe", "output", "fields", *OPTIONS_IN_TIME),
    ),
    "converge": Command(
        "run a refinement study",
        "problem",
        ("grids", *_SOLVER_OPTIONS, "case", "extrapolate", "csv", "plot", "warm-start", "scaled-tolerance"),
    ),
    "modes": Command(
        "find vibration modes or buckling loads",
        "problem",
        ("grid", "count", "buckling", *_SOLVER_OPTIONS, "output"),
    ),
    "plot": Command("draw a result file", "result", ("output", "field", "case", "streamlines", "at")),
    "plan": Command(
        "predict the memory and time of a run",
        "problem",
        ("grid", "ranks", *_SOLVER_OPTIONS, "case", "extrapolate", "fields", "bandwidth", "latency"),
    ),
    "cases": Command("list the built-in cases, or print one as TOML", "name", ()),
    "doctor": Command("report the MPI, PETSc and HDF5 builds, and check them", "folder", ()),
}
_OPERAND_HELP = {
    "problem": "a built-in case or a TOML file",
    "result": "a result file, or the --output of a run in time",
    "name": "a built-in case",
    "folder": "where to try a write; by default the working folder",
}
_OPTIONAL_OPERANDS = ("name", "folder")
_OPERAND_ENDINGS = (".toml", ".vtkhdf", ".nc", ".tif")

_PETSC_OPTION = re.compile(r"-[A-Za-z]")  # A negative number is not an option.
_PETSC_OPTION_WITH_TWO_DASHES = re.compile(r"--(\w+_)?(ksp|pc|snes|ts|eps|log|options)_")


class _SortedWords(NamedTuple):
    operands: list[str]
    """The command, and its positional argument."""
    ours: list[str]
    """Our options, each joined to its value by an equals sign."""
    petsc: list[str]


def parse(words: Sequence[str]) -> tuple[argparse.Namespace, list[str]]:
    """Return our arguments, and the words for PETSc. For --help and --version, print and raise `SystemExit`."""
    operands, ours, petsc = _sort_words(words)
    if not operands and HELP_AND_VERSION.isdisjoint(ours):
        operands = ["solve", DEFAULT_CASE]
    if operands:
        command = _find_command(operands[0])
        known = [f"--{name}" for name in command.options]
    else:
        known = ["--version"]
    for word in ours:
        _require_known_option(_without_value(word), known)
    return _build_parser().parse_args(operands + ours), petsc


def _sort_words(words: Sequence[str]) -> _SortedWords:
    """Separate the operands, our options and PETSc's. Each option takes its value with it."""
    found = _SortedWords([], [], [])
    remaining = deque(words)
    while remaining:
        word = remaining.popleft()
        if word.startswith("--") or word == "-h":
            if _awaits_value(word) and remaining and not remaining[0].startswith("--"):
                # Once it is joined to its option, argparse cannot take a value such as -0.5,1 for another option.
                word = f"{word}={remaining.popleft()}"
            found.ours.append(word)
        elif _PETSC_OPTION.match(word):
            if _without_value(word).removeprefix("-") in OPTIONS:
                raise InputError(f"write -{word} with two dashes; options with one go to PETSc")
            found.petsc.append(word)
            if remaining and _is_petsc_value(remaining[0]):
                found.petsc.append(remaining.popleft())
        else:
            found.operands.append(word)
    return found


def _without_value(option: str) -> str:
    return option.partition("=")[0]


def _awaits_value(word: str) -> bool:
    """Return whether this is one of our options that take a value, and has none joined to it."""
    name = word.removeprefix("--")
    return name in OPTIONS and OPTIONS[name].get("action") != "store_true"


def _is_petsc_value(word: str) -> bool:
    """Return whether a word that follows one of PETSc's options is the value of that option.

    An operand is not. A monitor would otherwise take the problem's file that follows it as the file to write to.
    """
    is_option = word.startswith("--") or _PETSC_OPTION.match(word)
    return not is_option and not _looks_like_operand(word)


def _looks_like_operand(word: str) -> bool:
    """Return whether a word names a command, a built-in case, a problem file or a result file."""
    # The folder is listed here because importing `problem` would load NumPy, which --help has no need of.
    case_folder = Path(__file__).parents[1] / "problem" / "cases"
    cases = [path.stem for path in case_folder.glob("*.toml")]
    word = word.lower()
    return word in COMMANDS or word in cases or word.endswith(_OPERAND_ENDINGS)


def _find_command(word: str) -> Command:
    if word in COMMANDS:
        return COMMANDS[word]
    if _looks_like_operand(word) and word.lower() not in COMMANDS:
        raise InputError(f"a command must come first, as in: solve {word}")
    raise unknown("command", word, COMMANDS)


def _require_known_option(name: str, known: Sequence[str]) -> None:
    if name in known or name in ("-h", "--help"):
        return
    if _PETSC_OPTION_WITH_TWO_DASHES.match(name):
        raise InputError(f"write PETSc's option {name[1:]} with one dash")
    raise unknown("option", name, known)


class _Parser(argparse.ArgumentParser):
    """A parser that raises `InputError`, where argparse would print on every rank and exit."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="biharm" if Path(sys.argv[0]).name == "biharm" else "python -m biharm_mpi",
        description=(
            "Solve -Lap(alpha Lap u) + beta Lap u - gamma u = f, steady or in time, and its applications: plates, "
            "phase fields and plane flows."
        ),
        epilog=f"With no command it solves {DEFAULT_CASE}. Options with one dash, such as -ksp_monitor, go to PETSc.",
    )
    parser.add_argument("--version", action="version", version=f"biharm_mpi {__version__}")
    subparsers = parser.add_subparsers(dest="command", title="commands")
    for name, command in COMMANDS.items():
        description = command.summary[0].upper() + command.summary[1:] + "."
        subparser = subparsers.add_parser(name, help=command.summary, description=description, allow_abbrev=False)
        nargs = "?" if command.operand in _OPTIONAL_OPERANDS else None
        subparser.add_argument(command.operand, nargs=nargs, help=_OPERAND_HELP[command.operand])
        for option in command.options:
            subparser.add_argument(f"--{option}", **OPTIONS[option])
    return parser
