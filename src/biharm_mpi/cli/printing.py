"""How the commands print. Nothing here is collective."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from mpi4py import MPI

LabelledLine = tuple[str, str]
"""A label, and the text that stands beside it."""


def say(comm: MPI.Comm, *lines: str) -> None:
    """Print these lines on rank 0."""
    if comm.rank == 0:
        print(*lines, sep="\n", flush=True)


def say_labelled(comm: MPI.Comm, lines: Iterable[LabelledLine]) -> None:
    """Print these lines on rank 0, with the labels in a column of their own."""
    say(comm, *(f"{label:<11} {text}".rstrip() for label, text in lines))


def format_counts(counts: Sequence[int]) -> str:
    """Return the counts along each axis as --grid and --processes take them, such as "96x64"."""
    return "x".join(map(str, counts))


def describe_grid(intervals: Sequence[int]) -> str:
    """Return the size of a grid in words, such as "96x64 intervals, 6,305 nodes"."""
    nodes = math.prod(count + 1 for count in intervals)
    return f"{format_counts(intervals)} intervals, {nodes:,} nodes"
