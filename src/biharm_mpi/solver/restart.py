"""Going on from a frame: finding the last whole one, seeing that it is of the same problem, and reading its state."""

from __future__ import annotations

import json
import os
import re
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

from ..data.functions import Data, Distributed, Sample
from ..data.grid import Array, Block, Grid
from ..errors import AccuracyWarning, InputError
from ..parallel.collective import together
from ..problem.statement import Statement
from ..report import HistoryEntry, Report
from ..results.series import Series

# These parts of a problem's record may change at a restart, since the equation and its start stay the same.
FREE_KEYS = ("name", "document", "file_digests", "parameters", "time.end", "time.every", "time.save", "time.tolerance")

# An input file is known by its size and by so many pieces, which cover it wholly up to 64 MiB.
DIGEST_PIECES = 64
PIECE_BYTES = 1 << 20


@dataclass(frozen=True)
class Checkpoint:
    """A saved state, from which a run goes on. All but u is in the report of its solution."""

    time: float
    u: Data
    step_size: float | None = None
    steps: int = 0
    rejected_steps: int = 0
    history: Sequence[HistoryEntry] = ()
    """The entries up to and with `time`."""
    iterations: int = 0
    warnings: Sequence[AccuracyWarning] = ()


class Frame(NamedTuple):
    """The records of a whole frame."""

    number: int
    path: Path
    problem: Mapping[str, Any]
    report: Report


class _FrameValues(Distributed):
    """The u of a frame, of which each rank reads its own block."""

    name = "the u of the last frame"

    def __init__(self, path: Path, comm: MPI.Comm) -> None:
        self._path = path
        self._comm = comm

    def collect(self, sample: Sample, block: Block, out: Array) -> None:
        from ..results.reader import open_result  # h5py is slow to import.

        with together(self._comm):
            if out.size:
                with open_result(self._path) as file:
                    out[...] = file.read("u", block)


def checkpoint_of(frame: Frame, comm: MPI.Comm) -> Checkpoint:
    """Return the state in a frame. Its u is read when it is sampled, so this call is not collective."""
    report = frame.report
    return Checkpoint(
        time=report["time"],
        u=_FrameValues(frame.path, comm),
        step_size=report["step_size"],
        steps=report["steps"],
        rejected_steps=report["rejected_steps"],
        history=report["history"],
        iterations=report["iterations"],
        warnings=list(map(AccuracyWarning, report["warnings"], report["warning_kinds"])),
    )


def last_whole_frame(series: Series) -> Frame | None:
    """Return the last frame that can be read, or None if there are no frames. Not collective."""
    first_failure = None
    for number in reversed(series.numbers()):
        try:
            return _read_frame(series, number)
        except (InputError, OSError) as failure:
            first_failure = first_failure or failure
    if first_failure is not None:
        raise InputError(f"cannot restart, since no frame of {series.name} can be read: {first_failure}")
    return None


def _read_frame(series: Series, number: int) -> Frame:
    from ..results.reader import open_result  # h5py is slow to import.

    with open_result(series.frame(number)) as file:
        return Frame(number, series.frame(number), file.problem, file.report)


def require_same_run(frame: Frame, record: Mapping[str, Any], grid: Grid, end: float) -> None:
    """Refuse a frame from which the problem with this record cannot go on, on this grid and to this end."""
    refusal = f"cannot restart from {frame.path}"
    report = frame.report
    if "history" not in report:
        raise InputError(f"{refusal}: it is no frame of a run in time")
    if len(report["history"]) != frame.number + 1:
        raise InputError(f"{refusal}: it was written as frame {len(report['history']) - 1}, and must keep that number")

    advice = "To start another run from that state, give the frame as time.initial, and choose another output"
    earlier, present = _identity(frame.problem), _identity(record)
    for key in {**present, **earlier}:
        if earlier.get(key) != present.get(key):
            was = earlier.get(key, "not given")
            now = present.get(key, "not given")
            raise InputError(f"{refusal}: it is of a different problem, whose {key} is {was} and not {now}. {advice}")
    if report["grid"] != list(grid.intervals):
        was, now = ("x".join(map(str, intervals)) for intervals in (report["grid"], grid.intervals))
        raise InputError(f"{refusal}: its grid is {was} and not {now}. {advice}")
    if report["time"] > end:
        raise InputError(f"{refusal}: it has reached t = {report['time']:.10g}, which is beyond the end, {end:.10g}")


def _identity(record: Mapping[str, Any]) -> dict[str, Any]:
    """Return what makes a problem the same one, by dotted keys.

    A file counts by its content and not by its path, and a parameter only if the equation or its start uses it.
    """
    stored = json.loads(json.dumps(record, default=str))  # as a frame has it, with lists for tuples
    identity = dict(_entries(stored))
    if "flow" in stored or "phase_field" in stored:  # These have α again, under the name that the user knows.
        identity.pop("alpha", None)
    longest_first = sorted(stored.get("file_digests", {}).items(), key=lambda item: -len(item[0]))
    for key, value in identity.items():
        if isinstance(value, str):
            identity[key] = _with_digests(value, longest_first)

    words = set(re.findall(r"\w+", " ".join(map(str, identity.values()))))
    parameters = {f"parameter {name}": value for name, value in stored["parameters"].items() if name in words}
    return parameters | identity


def _entries(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the values of nested tables and of lists of them under dotted keys, except for `FREE_KEYS`."""
    for name, value in table.items():
        key = f"{prefix}{name}"
        if key in FREE_KEYS:
            continue
        if isinstance(value, list) and any(isinstance(item, dict | str) for item in value):
            value = dict(enumerate(value))
        if isinstance(value, dict):
            yield from _entries(value, f"{key}.")
        else:
            yield key, value


def _with_digests(text: str, digests: Sequence[tuple[str, str]]) -> str:
    """Return the record of an input, with the digest of any file in place of its path."""
    for path, digest in digests:
        if text == path or repr(path) in text:
            return f"a file with the checksum {digest}" + text.partition(repr(path))[2].strip(")")
    return text


def file_digests(statement: Statement) -> dict[str, str]:
    """Return a checksum of each file that a problem reads, by its path. Not collective."""
    return {os.fspath(path): _digest(Path(path)) for path in statement.read.files if os.path.isfile(path)}


def _digest(path: Path) -> str:
    size = path.stat().st_size
    stride = max(PIECE_BYTES, size // DIGEST_PIECES)
    checksum = zlib.crc32(str(size).encode())
    with path.open("rb") as file:
        for start in range(0, size, stride):
            file.seek(start)
            checksum = zlib.crc32(file.read(PIECE_BYTES), checksum)
    return f"{checksum:08x}"
