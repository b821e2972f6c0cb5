"""The files of a run in time. Nothing here is collective, and nothing starts MPI.

The output `run.vtkhdf` stands for the frames `run.0000.vtkhdf`, `run.0001.vtkhdf`, …, and for ParaView's list of them,
`run.vtkhdf.series`. The frames alone are the record of a run: the list is made from them, and is never read.
"""

from __future__ import annotations

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path

from .safe_files import remove_leftovers, write_safely

LIST_ENDING = ".series"
DIGITS = 4  # of a frame's number, which takes more from 10000 on
BYTES_PER_MOMENT = 150  # an entry of the history, without probes


def bytes_of_histories(frames: int) -> int:
    """Return about how much of a run's frames is history. Each frame holds all entries up to its own."""
    return BYTES_PER_MOMENT * frames * (frames + 1) // 2


class Series:
    """The frames that belong to the name of an output, or to the name of their list."""

    def __init__(self, name: str | os.PathLike[str]) -> None:
        self.name = Path(os.path.expanduser(name).removesuffix(LIST_ENDING))
        self.list_path = Path(f"{self.name}{LIST_ENDING}")
        self._stem, self._ending = self.name.stem, self.name.suffix
        number = rf"\d{{{DIGITS}}}|[1-9]\d{{{DIGITS},}}"
        self._pattern = re.compile(rf"{re.escape(self._stem)}\.({number}){re.escape(self._ending)}")

    def frame(self, number: int) -> Path:
        """Return the path of a frame, whether or not it exists."""
        return self.name.with_name(self._frame_name(number))

    def _frame_name(self, number: int) -> str:
        return f"{self._stem}.{number:0{DIGITS}}{self._ending}"

    def numbers(self) -> list[int]:
        """Return the numbers of the frames that exist, in rising order."""
        if not self.name.parent.is_dir():
            return []
        matches = map(self._pattern.fullmatch, os.listdir(self.name.parent))
        return sorted(int(match[1]) for match in matches if match)

    def owns(self, path: str | os.PathLike[str]) -> bool:
        """Return whether a path is that of the list or of any frame, present or future."""
        for candidate in (Path(path), Path(os.path.realpath(path))):
            has_name = candidate.name == self.list_path.name or self._pattern.fullmatch(candidate.name)
            if has_name and candidate.parent.resolve() == self.name.parent.resolve():
                return True
        return False

    def describe(self, first: int, last: int) -> str:
        """Return a range of frames in words."""
        if first == last:
            return str(self.frame(first))
        return f"{self.frame(first)} to {self.frame(last).name}"

    def write_list(self, times: Mapping[int, float]) -> None:
        """Write ParaView's list, from the time of each frame by its number."""
        files = [{"name": self._frame_name(number), "time": time} for number, time in times.items()]
        text = json.dumps({"file-series-version": "1.0", "files": files}) + "\n"
        write_safely(self.list_path, lambda temporary: temporary.write_text(text))

    def remove(self) -> None:
        """Delete the list and all frames. The last frame goes last, so no restart takes an earlier one for it."""
        self.list_path.unlink(missing_ok=True)
        for number in self.numbers():
            self.frame(number).unlink()

    def remove_unfinished(self) -> None:
        """Delete the temporary files of frames that a killed run was writing."""
        remove_leftovers(self.name.parent, self.owns)
