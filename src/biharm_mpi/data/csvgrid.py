"""A grid of numbers in a text file, as spreadsheets and scripts write it."""

import re
from pathlib import Path

import numpy as np

from ..errors import InputError
from .grid import Array
from .text import plain_numbers, read_text

MAX_BYTES = 256 << 20
_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|nan|inf(inity)?)", re.IGNORECASE | re.ASCII)


def read_grid(path: Path) -> Array:
    """The numbers in the file, one row for each line. Titles, comments and blank lines are passed over."""
    text = plain_numbers(read_text(path, MAX_BYTES))
    lines = {number: line.split("#")[0].strip() for number, line in enumerate(text.split("\n"), start=1)}
    rows = {number: line for number, line in lines.items() if line.strip(',;" \t')}
    for number in list(rows):
        if not _is_title(rows[number], last=next(reversed(rows.values()))):
            break
        del rows[number]
    if not rows:
        raise InputError(f"{path} has no rows of numbers")

    separator = _separator("\n".join(rows.values()))
    if separator == ",":  # a comma inside quotes is a decimal comma
        rows = {
            number: re.sub(r'"[^"]*"', lambda cell: cell[0].replace(",", "\0"), row) for number, row in rows.items()
        }
    cells = "\n".join(re.sub("[\"']", "", row).rstrip(f"{separator or ''} ") for row in rows.values())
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
    if re.search(r"\d\t+[-+\d.]", bare):
        return "\t" if "\t\t" in bare and " " not in bare else None
    return "," if "," in bare and not re.search(r"\d +[-+\d.]", bare) else None


def _first_fault(rows: dict[int, str], separator: str | None) -> str:
    width = len(next(iter(rows.values())).split(separator))
    for number, row in rows.items():
        cells = [cell.strip() for cell in row.split(separator)]
        for column, cell in enumerate(cells, start=1):
            if not _NUMBER.fullmatch(cell):
                return f"line {number}, column {column}: " + (f"{cell[:30]!r} is not a number" if cell else "no value")
        if len(cells) != width:
            return f"line {number}: {len(cells)} values, but the first row has {width}"
    return "the values cannot be read as numbers"
