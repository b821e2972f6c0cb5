"""plan: the process grid, memory and time of a run that has not been made."""

from __future__ import annotations

import math
from argparse import Namespace

from mpi4py import MPI

from ..discretisation import Network
from ..errors import InputError
from ..parallel.memory import gibibytes, process_limit, resident_bytes
from ..studies.plan import plan
from .common import check_outputs, labelled, read_problem, say, sizes, write_report


def run(arguments: Namespace, comm: MPI.Comm) -> None:
    if arguments.ranks < 1 or not 0 < arguments.bandwidth < math.inf or not 0 <= arguments.latency < math.inf:
        raise InputError("--ranks, --bandwidth and --latency must be positive")
    problem = read_problem(arguments, comm)
    check_outputs(arguments, comm, problem)
    network = Network(1e9 * arguments.bandwidth, 1e-6 * arguments.latency)
    chosen = {name: getattr(arguments, name) for name in ("method", "degree", "closure", "extrapolate")}
    fields = arguments.fields or "u"
    report = plan(problem, arguments.grid, arguments.ranks, arguments.processes, fields, network, **chosen)
    seconds, traffic, memory = report["seconds"], report["traffic"], report["memory_bytes_per_rank"]
    if (limit := process_limit()) is not None and memory > (room := limit[1] + resident_bytes()):
        report["notes"].append(f"it does not fit under the present {limit[0]}, which leaves a rank {gibibytes(room)}")
    parts = ", ".join(f"{name} {value:.2g}" for name, value in seconds.items() if name != "solve")
    rows = [
        ("problem", f"{problem.name}, {report['method']} method"),
        ("grid", f"{sizes(report['grid'])} intervals, {math.prod(n + 1 for n in report['grid']):,} nodes"),
        ("ranks", f"{arguments.ranks}, process grid {sizes(report['processes'])}"),
        ("memory", f"{gibibytes(memory)} for each rank, {gibibytes(memory * arguments.ranks)} in all"),
        ("transform", f"{traffic['transpose_bytes']:,} bytes in {traffic['transpose_messages']} messages from a rank"),
        ("product", f"{traffic['face_bytes']:,} bytes in {traffic['face_messages']} messages from a rank"),
        ("solve", f"{seconds['solve']:.2g} s ({parts})"),
        ("assuming", f"a core like this one for each rank, {arguments.bandwidth:g} GB/s and {arguments.latency:g} us"),
    ]
    say(comm, "A prediction, not a measurement:", *labelled(rows + [("note", note) for note in report["notes"]]))
    write_report(arguments, comm, report)
