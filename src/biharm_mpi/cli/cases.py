"""The command `cases`: list the built-in problems, or print one."""

from __future__ import annotations

import tomllib
from argparse import Namespace

from mpi4py import MPI

from ..errors import unknown
from ..problem.files import case_files
from .printing import say


def run(arguments: Namespace, comm: MPI.Comm) -> None:
    """Print the title of every case, or the problem file of the named one. Only `comm.rank` is used."""
    texts = {name: path.read_text(encoding="utf-8") for name, path in case_files().items()}
    if arguments.name is None:
        titles = {name: tomllib.loads(text)["title"] for name, text in texts.items()}
        say(comm, *(f"{name:<20}{title}" for name, title in titles.items()))
    elif arguments.name.lower() in texts:
        say(comm, texts[arguments.name.lower()].rstrip())
    else:
        raise unknown("case", arguments.name, texts)
