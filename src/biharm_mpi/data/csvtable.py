"""A table under a header in a text file. Unlike a grid of numbers, it may have columns of text and empty cells."""

from __future__ import annotations

import csv
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from ..errors import InputError
from .csvgrid import is_meant_as_number, read_plain, read_rows, row_in
from .grid import Array
from .text import plain_numbers

# What pandas, R, databases and people write for a missing value, in lower case.
GAP_MARKS = frozenset({"", "na", "n/a", "<na>", "null", "none", "-", "--"})
SAMPLED_ROWS = 1000  # at the start of a table, which tell a column of text from one of numbers
MOST_ROWS_OF_UNITS = 3  # between the header and the numbers


@dataclass(frozen=True)
class TextTable:
    """The lines of a file from the index `start` on, each with `width` cells."""

    path: Path
    lines: Sequence[str]
    start: int
    separator: str | None
    """None stands for any run of blanks."""
    width: int

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the number and the cells of each line that is neither blank nor a comment."""
        for index in range(self.start, len(self.lines)):
            row = row_in(self.lines[index])
            if not row:
                continue
            cells = self._cells(row)
            if len(cells) != self.width:  # What passed for a comment, or for blanks at an end, may be part of a cell.
                whole_line = self._cells(plain_numbers(self.lines[index]))
                if len(whole_line) == self.width:
                    cells = whole_line
            yield index + 1, cells

    def _cells(self, row: str) -> list[str]:
        """Split a row. Separators after its last column are passed over."""
        if '"' not in row:
            cells = row.split(self.separator)
        else:
            try:
                cells = next(csv.reader([row], delimiter=self.separator or " ", skipinitialspace=True))
            except csv.Error as error:
                raise InputError(f"{self.path} cannot be read as a table: {error}") from None
        cells = [cell.strip(" \t'") for cell in cells]
        if any(cells[self.width :]):
            return cells
        return cells[: self.width]

    def from_first_number(self) -> TextTable | None:
        """Return the table from its first row with a number, or None if that row has another width."""
        for line_number, cells in islice(self.rows(), MOST_ROWS_OF_UNITS + 1):
            if any(map(is_meant_as_number, cells)):
                return replace(self, start=line_number - 1) if len(cells) == self.width else None
        return None

    def text_columns(self) -> set[int]:
        """Return the columns whose first rows have words, and no number."""
        with_words = set()
        with_numbers = set()
        for _, cells in islice(self.rows(), SAMPLED_ROWS):
            for column, cell in enumerate(cells):
                if is_meant_as_number(cell):
                    with_numbers.add(column)
                elif cell.lower() not in GAP_MARKS:
                    with_words.add(column)
        return with_words - with_numbers

    def read(self, full_columns: Collection[int], column_with_gaps: int) -> Array:
        """Return the table as numbers, with NaN for a gap. Only the named columns are sure to be read."""
        with suppress(ValueError):
            numbers = read_plain(self.lines[self.start :])
            if numbers.shape[1] == self.width:
                return numbers

        separator = ";" if self.separator == ";" else "\t"  # Either leaves commas free to mark decimals.
        unread = [column for column in range(self.width) if column not in (*full_columns, column_with_gaps)]
        rows = {}
        for line_number, cells in self.rows():
            if len(cells) != self.width:
                raise InputError(f"{self.path}, line {line_number}: {len(cells)} cells under {self.width} names")
            for column in unread:
                cells[column] = "0"
            if cells[column_with_gaps].lower() in GAP_MARKS:
                cells[column_with_gaps] = "nan"
            rows[line_number] = separator.join(cells)
        return read_rows(self.path, rows, separator)
