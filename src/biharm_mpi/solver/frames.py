"""The frames of a run in time, each of which is a whole result file and a point to restart from.

Frame n holds entry n of the history, and all entries before it. A frame gets its name only once it is on the disk, and
is never written again, so a kill at any moment loses no finished frame.
"""

from __future__ import annotations

import math
import os
import time
import warnings
from collections.abc import Sequence
from dataclasses import replace

from mpi4py import MPI

from ..data.grid import Grid
from ..errors import InputError
from ..parallel.collective import on_root
from ..problem.statement import Statement
from ..results.derived import expand
from ..results.export import holds_report, is_vtkhdf, least_file_size, require_format
from ..results.safe_files import free_bytes, require_shared, require_writable
from ..results.series import Series, bytes_of_histories
from ..results.solution import Solution
from .restart import Frame, checkpoint_of, file_digests, last_whole_frame, require_same_run

DAMAGED_ENDING = ".damaged"


class Frames:
    """Writes the saved states of one run. Creating it and `write` are collective.

    Creating it checks the output and changes no file, so a run that is refused later leaves an old run as it was.
    """

    def __init__(
        self,
        output: str | os.PathLike[str],
        statement: Statement,
        grid: Grid,
        fields: Sequence[str],
        comm: MPI.Comm,
        *,
        restart: bool = False,
        overwrite: bool = False,
    ) -> None:
        assert statement.time is not None
        if restart and overwrite:
            raise InputError("give restart or overwrite, not both")
        if restart and not holds_report(output):
            raise InputError(f"a run cannot restart from {output}, since that format lacks the report; use .vtkhdf")
        on_root(comm, lambda: require_writable(output))
        self._series = Series(output)
        self._statement = statement
        self._timeline = statement.time
        self._grid = grid
        self._fields = expand(statement, fields)
        if "u" not in self._fields:  # A restart needs it.
            self._fields.append("u")
        self._comm = comm
        self._overwrite = overwrite
        self._is_prepared = False
        self._record = {**statement.record, "file_digests": on_root(comm, lambda: file_digests(statement))}

        last = on_root(comm, lambda: self._examine_folder(restart))
        if is_vtkhdf(output):
            require_shared(comm, output)
        self.checkpoint = None if last is None else checkpoint_of(last, comm)
        """The state to go on from, or None for a new run."""
        self._times: dict[int, float] = {}
        """The time of each frame of this run that exists, by its number."""
        if last is not None:
            kept = [number for number in on_root(comm, self._series.numbers) if number <= last.number]
            self._times = {number: last.report["history"][number]["time"] for number in kept}

    def _examine_folder(self, restart: bool) -> Frame | None:
        """Refuse an output that cannot be used, and return the frame to go on from. Only rank 0 calls this."""
        series = self._series
        require_format(series.name, self._grid.ndim)
        for path in self._statement.read.files:
            if series.owns(path):
                raise InputError(f"{path} is an input of this run, and named like its frames; choose another output")
        numbers = series.numbers()
        if numbers and not restart and not self._overwrite:
            raise InputError(
                f"an earlier run has left {series.describe(numbers[0], numbers[-1])}. Give --restart to go on with "
                "it, or --overwrite to delete it, or choose another output"
            )
        last = last_whole_frame(series) if restart else None
        if last is not None:
            require_same_run(last, self._record, self._grid, self._timeline.end)
        self._check_space(reached=-math.inf if last is None else last.report["time"], old=numbers)
        return last

    def _check_space(self, reached: float, old: Sequence[int]) -> None:
        """Refuse a disk without room for a frame. Warn of one without room for all, since frames can be moved away."""
        series = self._series
        frame_bytes = least_file_size(series.name, math.prod(self._grid.shape) * len(self._fields))
        count = sum(saved > reached for saved in self._timeline.saved)
        freed = sum(series.frame(number).lstat().st_size for number in old) if self._overwrite else 0
        if count:
            require_writable(series.name, frame_bytes - freed)
        free = free_bytes(series.name.parent)
        total = len(self._timeline.saved)
        needed = count * frame_bytes + bytes_of_histories(total) - bytes_of_histories(total - count)
        if free is not None and needed > free + freed:
            warnings.warn(
                f"the {count} frames of {series.name} need {needed:,} bytes, and the disk has "
                f"{free + freed:,} free; the run will end when it is full",
                stacklevel=1,
            )

    def write(self, solution: Solution) -> None:
        """Write a solution as the next frame, unless it is the one that the run has restarted from."""
        seconds = solution.state.watch.seconds
        earlier = seconds["write"]
        began = time.perf_counter()
        self._write_frame_and_list(solution)
        seconds["write"] = earlier + time.perf_counter() - began  # Unlike the result's own count, this has all of it.

    def _write_frame_and_list(self, solution: Solution) -> None:
        if not self._is_prepared:
            on_root(self._comm, self._prepare_folder)
            self._is_prepared = True
        number = len(solution.report["history"]) - 1
        if number not in self._times:
            on_root(self._comm, lambda: self._require_unused(number))
            state = replace(solution.state, record={**solution.state.record, "problem": self._record})
            Solution(solution.problem, state, solution.report).write(self._series.frame(number), self._fields)
            self._times[number] = solution.report["time"]
        if is_vtkhdf(self._series.name):
            on_root(self._comm, lambda: self._series.write_list(self._times))

    def _prepare_folder(self) -> None:
        """Clear away what would be taken for a part of this run. Only rank 0 calls this."""
        series = self._series
        series.remove_unfinished()
        if self._overwrite:
            series.remove()
        if self.checkpoint is None:
            return
        for number in series.numbers():
            if number not in self._times:
                path = series.frame(number)
                path.rename(f"{path}{DAMAGED_ENDING}")
                warnings.warn(f"{path} cannot be read, and is now named {path.name}{DAMAGED_ENDING}", stacklevel=1)

    def _require_unused(self, number: int) -> None:
        path = self._series.frame(number)
        if path.exists():
            raise OSError(f"{path} has appeared since this run began, so another run is writing to the same output")

    def describe(self) -> str:
        """Return the frames so far in words, with their list if they have one. Not collective."""
        frames = self._series.describe(min(self._times), max(self._times))
        if is_vtkhdf(self._series.name):
            return f"{frames}, listed in {self._series.list_path.name}"
        return frames
