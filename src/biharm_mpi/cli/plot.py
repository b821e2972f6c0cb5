"""The command `plot`: a picture of a result file."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from mpi4py import MPI

from ..errors import InputError
from ..parallel.collective import on_root
from ..results.plot import HISTORY, plot
from ..results.safe_files import final_path
from ..results.series import LIST_ENDING
from .inputs import read_point
from .printing import say


def run(arguments: Namespace, comm: MPI.Comm) -> None:
    """Draw the result on rank 0. By default the picture is named after it, in the working folder. Collective."""
    output = arguments.output
    if not output:
        stem = Path(arguments.result.removesuffix(LIST_ENDING)).stem
        if arguments.case is not None:
            stem += f".{arguments.case}"
        output = f"{stem}.history.png" if arguments.field == HISTORY else f"{stem}.png"
    at = None if arguments.at is None else read_point(arguments.at, "--at")
    if final_path(output) == final_path(arguments.result):
        raise InputError(f"--output {output} would replace the result that it shows")

    def draw() -> None:
        plot(
            arguments.result,
            output,
            field=arguments.field,
            case=arguments.case,
            streamlines=arguments.streamlines,
            at=at,
        )

    on_root(comm, draw)
    say(comm, f"wrote {output}")
