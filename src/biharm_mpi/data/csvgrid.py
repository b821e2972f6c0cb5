"""A grid of numbers in a text file, as spreadsheets and scripts write it.

A file of plain numbers goes straight to NumPy. Any other is first cleaned of quotes and decimal commas, and if it still
cannot be read, the error names the first cell that is at fault. A separator of None stands for any run of blanks.
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..errors import InputError
from .grid import Array
from .text import plain_numbers, read_text

MAX_BYTES = 256 << 20  # a text grid is read whole into memory, so a larger one belongs in a binary format
# Each line, and each cell of the first and last rows, becomes a Python object. These limits keep that near 1 GB.
MAX_LINES = 1 << 24
MAX_LINE_BYTES = 4 << 20
_SCANNED_BYTES = 1 << 16

NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|nan|inf(inity)?)", re.IGNORECASE | re.ASCII)
# A negative number in brackets or with its sign behind it, or a number whose thousands are set apart.
_ACCOUNTANTS_NUMBER = re.compile(r"\(\d[\d.,]*\)|\d[\d.,]*-|[-+]?\d{1,3}([., ']\d{3})+([.,]\d+)?")
# What a spreadsheet writes for a formula that failed, in English, German, French, Spanish and Italian.
_FAILED_FORMULA = re.compile(
    r"#.?(DIV/0|VALUE|REF|RIF|NAME|NUM|NULL|SPILL|CALC|ERROR|WERT|BEZUG|ZAHL|VALEUR|NOMBRE|NOME?|VALORE?)[!?]"
    r"|#N(/A|/D|V)(?=[,;\t\"]| *$| +[-+.\d#])",
    re.MULTILINE,
)
# These two look behind for the digit, since a pattern that starts with a fixed character is found many times faster.
_TAB_BETWEEN_NUMBERS = re.compile(r"\t(?<=\d\t)\t*[-+\d.#]")
_SPACE_BETWEEN_NUMBERS = re.compile(r" (?<=\d ) *[-+\d.#]")

_QUOTED_COMMA = "\0"  # stands for a comma inside quotes, where commas also separate the cells


def read_grid(path: Path) -> Array:
    """Return the numbers in a file, with one row for each line. Titles, comments and blank lines are passed over."""
    return grid_in(path, read_lines(path))


def read_lines(path: Path) -> list[str]:
    """Return the lines of a file that is within the limits of a text grid."""
    with suppress(OSError):  # `read_text` names the cause.
        if path.is_file() and path.stat().st_size <= MAX_BYTES:
            _check_line_sizes(path)
    return read_text(path, MAX_BYTES).split("\n")


def _check_line_sizes(path: Path) -> None:
    """Refuse too many lines or too long a line. Only a small part of the file is in memory at a time."""
    cure = "the limit for a text grid; save the values as .npy or NetCDF"
    line_feeds = 0
    carriage_returns = 0
    unbroken_bytes = 0
    with path.open("rb") as file:
        while part := file.read(_SCANNED_BYTES):
            line_feeds += part.count(b"\n")
            carriage_returns += part.count(b"\r")
            if max(line_feeds, carriage_returns) > MAX_LINES:
                raise InputError(f"{path} has more than {MAX_LINES:,} lines, {cure}")
            has_line_end = b"\n" in part or b"\r" in part
            unbroken_bytes = 0 if has_line_end else unbroken_bytes + len(part)
            if unbroken_bytes > MAX_LINE_BYTES:
                raise InputError(f"{path} has a line of more than {MAX_LINE_BYTES >> 20} MiB, {cure}")


def grid_in(path: Path, lines: list[str]) -> Array:
    """Return the numbers in the lines of a file, as `read_grid` does."""
    first = first_row_of_numbers(lines)
    if first is None:
        raise InputError(f"{path} has no rows of numbers")
    with suppress(ValueError):
        return read_plain(lines[first:])

    rows = {}
    for line_number, line in enumerate(lines[first:], start=first + 1):
        if row := row_in(line):
            rows[line_number] = row
    return read_rows(path, rows, _separator("\n".join(rows.values())))


def row_in(line: str) -> str:
    """Return a line without its comment, or an empty string if it has no cells."""
    comment_start = line.find("#")
    if comment_start >= 0 and not _FAILED_FORMULA.match(line, comment_start):
        line = line[:comment_start]
    line = plain_numbers(line).strip()
    has_cells = bool(line.strip(',;" \t'))
    return line if has_cells else ""


def first_row_of_numbers(lines: list[str]) -> int | None:
    """Return the index of the first line that has cells and is no title."""
    rows_from_the_end = map(row_in, reversed(lines))
    last_row = next((row for row in rows_from_the_end if row), "")
    for index, line in enumerate(lines):
        row = row_in(line)
        if row and not _is_title(row, last_row):
            return index
    return None


def _is_title(row: str, last_row: str) -> bool:
    """Tell a title from a row of numbers with a bad cell, which must be reported and not passed over."""
    if _FAILED_FORMULA.search(row):
        return False
    words = _words(row)
    number_count = sum(1 for word in words if is_meant_as_number(word))
    if 2 * number_count <= len(words):
        return True
    if NUMBER.fullmatch(words[0]):
        return False
    # The row is mostly numbers, after a word. It holds values if it has about as many of them as the last row.
    width = len(_words(last_row))
    has_full_width = width > 2 and width - 2 <= number_count <= width
    return not has_full_width


def is_meant_as_number(cell: str) -> bool:
    """Return whether a cell is a number, or one in a form that is refused. Neither may be passed over as text."""
    return bool(NUMBER.fullmatch(cell) or _ACCOUNTANTS_NUMBER.fullmatch(cell))


def _words(row: str) -> list[str]:
    return [word for word in re.split(r"[,;\s\"']+", row) if word]


def read_plain(lines: Sequence[str]) -> Array:
    """Read rows of nothing but numbers and one kind of separator at NumPy's own speed, or raise ValueError."""
    text = "\n".join(lines)
    first_row = row_in(lines[0])
    separator = next((mark for mark in ";," if mark in first_row), None)
    if "#" in text and _FAILED_FORMULA.search(text):
        raise ValueError("a failed formula would pass for a comment")
    if separator is None and "\t\t" in text:
        raise ValueError("an empty cell would be passed over")
    if separator == ";" and "." not in text:
        lines = text.replace(",", ".").split("\n")
    return np.loadtxt(lines, delimiter=separator, ndmin=2)


def read_rows(path: Path, rows: dict[int, str], separator: str | None) -> Array:
    """Read rows that may have quotes, decimal commas and trailing separators. The keys are their line numbers."""
    text = _without_quotes(rows.values(), separator)
    lines = _with_decimal_points(path, text, separator).split("\n")
    try:
        return np.loadtxt(lines, delimiter=separator, ndmin=2, comments=None)
    except ValueError:
        fault = _first_fault(dict(zip(rows, lines, strict=True)), separator)
        raise InputError(f"{path}, {fault}") from None


def _separator(text: str) -> str | None:
    """Return the separator. Semicolons win over tabs and spaces, and those over commas, which are then decimal."""
    if ";" in text:
        return ";"
    unquoted = re.sub(r'"[^"\n]*"', "0", text)
    if _TAB_BETWEEN_NUMBERS.search(unquoted):
        has_empty_cells = "\t\t" in unquoted and " " not in unquoted
        return "\t" if has_empty_cells else None
    if "," in unquoted and not _SPACE_BETWEEN_NUMBERS.search(unquoted):
        return ","
    return None


def _without_quotes(rows: Iterable[str], separator: str | None) -> str:
    """Join the rows into one text, without quotes and without separators at the ends of its lines."""
    trailing = " " if separator is None else f"{separator} "
    lines = []
    for row in rows:
        if separator == "," and '"' in row:
            row = re.sub(r'"[^"]*"', lambda cell: cell[0].replace(",", _QUOTED_COMMA), row)
        lines.append(row.replace('"', "").replace("'", "").rstrip(trailing))
    return "\n".join(lines)


def _with_decimal_points(path: Path, text: str, separator: str | None) -> str:
    """Replace decimal commas by points. Commas that may just as well separate thousands are refused."""
    comma = _QUOTED_COMMA if separator == "," else ","
    if comma not in text:
        return text
    if "." in text:
        raise InputError(f"{path} has both points and commas inside numbers; remove the thousands separators")
    not_before_three_digits = rf"{comma}(?!\d{{3}}(?![\de]))"
    if separator != ";" and not re.search(not_before_three_digits, text):
        raise InputError(
            f"{path}: every comma inside a number has three digits after it, so it may mark decimals or thousands; "
            "save the file with decimal points"
        )
    return text.replace(comma, ".")


def _first_fault(rows: dict[int, str], separator: str | None) -> str:
    """Say where the rows first fail to be a grid of numbers, and how."""
    first_row = next(iter(rows.values()))
    width = len(first_row.split(separator))
    for line_number, row in rows.items():
        cells = row.split(separator)
        for column, cell in enumerate(cells, start=1):
            if fault := _fault_in_cell(cell.strip()):
                return f"line {line_number}, column {column}: {fault}"
        if len(cells) != width:
            return f"line {line_number}: {len(cells)} values, but the first row has {width}"
    return "the values cannot be read as numbers"


def _fault_in_cell(cell: str) -> str | None:
    if not cell:
        return "no value"
    if failed := _FAILED_FORMULA.match(cell):
        return f"{failed[0]} stands where a spreadsheet's formula failed; mend that cell, and save the file again"
    if not NUMBER.fullmatch(cell):
        return f"{cell[:30]!r} is not a number"
    return None
