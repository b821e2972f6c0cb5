"""A grid of numbers in a text file, as spreadsheets and scripts write it."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..errors import InputError
from .grid import Array
from .text import plain_numbers, read_text

MAX_BYTES = 256 << 20
_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|nan|inf(inity)?)", re.IGNORECASE | re.ASCII)
# What a spreadsheet writes for a formula that failed, in English, German, French, Spanish and Italian.
_FAILED = re.compile(
    r"#.?(DIV/0|VALUE|REF|RIF|NAME|NUM|NULL|SPILL|CALC|ERROR|WERT|BEZUG|ZAHL|VALEUR|NOMBRE|NOME?|VALORE?)[!?]"
    r"|#N(/A|/D|V)(?=[,;\t\"]| *$| +[-+.\d#])",
    re.MULTILINE,
)


def read_grid(path: Path) -> Array:
    """The numbers in the file, one row for each line. Titles, comments and blank lines are passed over."""
    lines = read_text(path, MAX_BYTES).split("\n")
    last = next(filter(None, map(_row, reversed(lines))), "")
    first = next((index for index, row in enumerate(map(_row, lines)) if row and not _is_title(row, last)), None)
    if first is None:
        raise InputError(f"{path} has no rows of numbers")
    with suppress(ValueError):
        return _read_plain(lines[first:])
    rows = {number: row for number, row in enumerate(map(_row, lines[first:]), start=first + 1) if row}
    return _read_any(path, rows)


def _row(line: str) -> str:
    """Without its comment; empty if it has no cells."""
    if (mark := line.find("#")) >= 0 and not _FAILED.match(line, mark):
        line = line[:mark]
    line = plain_numbers(line).strip()
    return line if line.strip(',;" \t') else ""


def _read_plain(lines: list[str]) -> Array:
    """At NumPy's own speed, if the rows hold nothing but numbers and one kind of separator."""
    text, separator = "\n".join(lines), next((mark for mark in ";," if mark in _row(lines[0])), None)
    if ("#" in text and _FAILED.search(text)) or (separator is None and "\t\t" in text):
        raise ValueError("a cell may be empty, or pass for a comment")
    if separator == ";" and "." not in text:
        lines = text.replace(",", ".").split("\n")
    return np.loadtxt(lines, delimiter=separator, ndmin=2)


def _read_any(path: Path, rows: dict[int, str]) -> Array:
    separator = _separator("\n".join(rows.values()))
    if separator == "," and any('"' in row for row in rows.values()):  # a comma inside quotes is a decimal comma
        rows = {
            number: re.sub(r'"[^"]*"', lambda cell: cell[0].replace(",", "\0"), row) for number, row in rows.items()
        }
    cells = "\n".join(row.replace('"', "").replace("'", "").rstrip(f"{separator or ''} ") for row in rows.values())
    decimal_comma = "\0" if separator == "," else ","
    if decimal_comma in cells and "." in cells:
        raise InputError(f"{path} has both points and commas inside numbers; remove the thousands separators")
    if decimal_comma in cells and separator != ";" and not re.search(rf"{decimal_comma}(?!\d{{3}}(?![\de]))", cells):
        raise InputError(
            f"{path}: every comma inside a number has three digits after it, so it may mark decimals or thousands; "
            "save the file with decimal points"
        )
    plain = cells.replace(decimal_comma, ".").split("\n")
    try:
        return np.loadtxt(plain, delimiter=separator, ndmin=2, comments=None)
    except ValueError:
        raise InputError(f"{path}, {_first_fault(dict(zip(rows, plain, strict=True)), separator)}") from None


def _is_title(line: str, last: str) -> bool:
    """A line that is mostly numbers, and has about as many as the last one, is a row with a bad cell."""
    if _FAILED.search(line):
        return False
    numbers, width = _are_numbers(line), len(_are_numbers(last))
    if not numbers or all(numbers):
        return not numbers
    return 2 * sum(numbers) <= len(numbers) or not (numbers[0] or (width > 2 and width - 2 <= sum(numbers) <= width))


def _are_numbers(line: str) -> list[bool]:
    return [bool(_NUMBER.fullmatch(word)) for word in re.split(r"[,;\s\"']+", line) if word]


def _separator(text: str) -> str | None:
    """Semicolons win over tabs and spaces, and those over commas, which may then be decimal commas."""
    if ";" in text:
        return ";"
    bare = re.sub(r'"[^"\n]*"', "0", text)
    # A pattern that starts with a fixed character is found many times faster.
    if re.search(r"\t(?<=\d\t)\t*[-+\d.#]", bare):
        return "\t" if "\t\t" in bare and " " not in bare else None
    return "," if "," in bare and not re.search(r" (?<=\d ) *[-+\d.#]", bare) else None


def _first_fault(rows: dict[int, str], separator: str | None) -> str:
    width = len(next(iter(rows.values())).split(separator))
    for number, row in rows.items():
        cells = [cell.strip() for cell in row.split(separator)]
        for column, cell in enumerate(cells, start=1):
            if failed := _FAILED.match(cell):
                return (
                    f"line {number}, column {column}: {failed[0]} stands where a spreadsheet's formula failed; "
                    "mend that cell, and save the file again"
                )
            if not _NUMBER.fullmatch(cell):
                return f"line {number}, column {column}: " + (f"{cell[:30]!r} is not a number" if cell else "no value")
        if len(cells) != width:
            return f"line {number}: {len(cells)} values, but the first row has {width}"
    return "the values cannot be read as numbers"
