"""The command `plan`: the process grid, memory and time of a run that has not been made."""

from __future__ import annotations

import math
from argparse import Namespace
from collections.abc import Mapping
from typing import Any

from mpi4py import MPI

from ..discretisation import Network
from ..errors import InputError
from ..parallel.memory import gibibytes, process_limit, resident_bytes
from ..results.derived import usual_fields
from ..studies.plan import plan
from .inputs import read_problem
from .outputs import check_outputs, write_report
from .printing import LabelledLine, describe_grid, format_counts, say, say_labelled

BYTES_PER_GIGABYTE = 1e9
SECONDS_PER_MICROSECOND = 1e-6


def run(arguments: Namespace, comm: MPI.Comm) -> None:
    """Predict the cost of a run on --ranks ranks, and print it. Collective."""
    _check_machine(arguments)
    problem = read_problem(arguments, comm)
    check_outputs(arguments, comm, problem)
    network = Network(BYTES_PER_GIGABYTE * arguments.bandwidth, SECONDS_PER_MICROSECOND * arguments.latency)
    prediction = plan(
        problem,
        arguments.grid,
        arguments.ranks,
        arguments.processes,
        arguments.fields or usual_fields(problem.statement),
        network,
        method=arguments.method,
        degree=arguments.degree,
        closure=arguments.closure,
        extrapolate=arguments.extrapolate,
    )
    note = _memory_limit_note(prediction["memory_bytes_per_rank"])
    if note is not None:
        prediction["notes"].append(note)
    say(comm, "A prediction, not a measurement:")
    say_labelled(comm, _summary(prediction, problem.name, arguments))
    write_report(arguments, comm, prediction)


def _check_machine(arguments: Namespace) -> None:
    if arguments.ranks < 1:
        raise InputError(f"--ranks must be positive; got {arguments.ranks}")
    if not 0 < arguments.bandwidth < math.inf:
        raise InputError(f"--bandwidth must be positive and finite; got {arguments.bandwidth:g}")
    if not 0 <= arguments.latency < math.inf:
        raise InputError(f"--latency must be zero or more, and finite; got {arguments.latency:g}")


def _memory_limit_note(bytes_per_rank: int) -> str | None:
    """Return a note if a rank would not fit under the limit that this process has, such as `ulimit -v`."""
    limit = process_limit()
    if limit is None:
        return None
    limit_name, bytes_left = limit
    room = bytes_left + resident_bytes()  # The prediction includes the libraries, which this process has loaded too.
    if bytes_per_rank <= room:
        return None
    return f"it does not fit under the present {limit_name}, which leaves a rank {gibibytes(room)}"


def _summary(prediction: Mapping[str, Any], problem_name: str, arguments: Namespace) -> list[LabelledLine]:
    seconds = prediction["seconds"]
    traffic = prediction["traffic"]
    memory = prediction["memory_bytes_per_rank"]
    lines = [
        ("problem", f"{problem_name}, {prediction['method']} method"),
        ("grid", describe_grid(prediction["grid"])),
        ("ranks", f"{arguments.ranks}, process grid {format_counts(prediction['processes'])}"),
        ("memory", f"{gibibytes(memory)} for each rank, {gibibytes(memory * arguments.ranks)} in all"),
        ("transform", f"{traffic['transpose_bytes']:,} bytes in {traffic['transpose_messages']} messages from a rank"),
        ("product", f"{traffic['face_bytes']:,} bytes in {traffic['face_messages']} messages from a rank"),
    ]
    if "frames" in prediction:
        count, size = prediction["frames"], prediction["frame_bytes"]
        in_all = gibibytes(prediction["output_bytes"])
        lines.append(("frames", f"{count} of {size:,} bytes, {in_all} in all with their histories"))
    whole = "step" if "step" in seconds else "solve"
    parts = ", ".join(f"{name} {value:.2g}" for name, value in seconds.items() if name != whole)
    network = f"{arguments.bandwidth:g} GB/s and {arguments.latency:g} us"
    lines.append((whole, f"{seconds[whole]:.2g} s ({parts})"))
    lines.append(("assuming", f"a core like this one for each rank, {network}"))
    return lines + [("note", note) for note in prediction["notes"]]
