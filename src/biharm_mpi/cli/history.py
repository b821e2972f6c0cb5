"""The file of --history: a line of CSV for each saved time, written as the run goes. Nothing here is collective."""

from __future__ import annotations

import csv
from collections.abc import Sequence
from pathlib import Path

from ..report import HistoryEntry
from ..results.history import columns_of
from ..results.safe_files import final_path, write_safely


class HistoryFile:
    """The first `update` replaces the file, and so restores the lines from before a restart. Later ones append."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._names: list[str] = []
        self._written = 0

    def update(self, history: Sequence[HistoryEntry]) -> None:
        """Bring the file up to date. Where a restart has changed the probes, the cells without a value are empty."""
        new_rows = [columns_of(entry) for entry in history[self._written :]]
        names = list(dict.fromkeys([*self._names, *(name for row in new_rows for name in row)]))
        if names == self._names:
            self._write(final_path(self._path), new_rows, is_new=False)
        else:
            self._names = names
            rows = [columns_of(entry) for entry in history]
            write_safely(self._path, lambda temporary: self._write(temporary, rows, is_new=True))
        self._written = len(history)

    def _write(self, path: Path, rows: Sequence[dict[str, float]], is_new: bool) -> None:
        with path.open("a", newline="") as file:
            writer = csv.DictWriter(file, self._names, lineterminator="\n")
            if is_new:
                writer.writeheader()
            writer.writerows(rows)
