"""ESRI ASCII grids: a header, and then the rows from the top down. A .prj file beside one gives its projection."""

from __future__ import annotations

import math
import re
from pathlib import Path

import numpy as np

from ..data.csvgrid import MAX_BYTES
from ..data.grid import Array
from ..data.text import plain_numbers, read_text
from ..errors import InputError
from .projections import is_wkt, read_units
from .raster import Raster, oriented

# Both are many times what the format needs.
MAX_HEADER_LENGTH = 1 << 14
MAX_PRJ_BYTES = 1 << 20
CHECKED_WORDS = 1000  # at the start of a grid whose count of values is wrong

DEFAULT_NODATA = -9999.0  # the format's own
# Programs print a NODATA value of single precision with more digits in the header than in the rows.
SINGLE_PRECISION_TOLERANCE = 1e-7
LARGEST_EXACT_NODATA = 1e15  # a whole number up to this size is printed with all its digits

_HEADER_ENTRY = re.compile(
    r"""^[ \t"']*(?P<key>n(?:cols|rows)|[xy]ll(?:corner|cent(?:er|re))|cellsize|d[xy]|nodata(?:_value)?)"""
    r"""[ \t"';,:=]+(?P<value>[-+.\w]+(?:,\d\w*)?).*$""",
    re.IGNORECASE | re.MULTILINE,
)


def is_esri(start: str) -> bool:
    """Return whether the start of a text has the counts and an origin of an ESRI header."""
    keys = {entry["key"].lower() for entry in _HEADER_ENTRY.finditer(start)}
    has_origin = any(key.startswith(("xll", "yll")) for key in keys)
    return has_origin and keys >= {"ncols", "nrows"}


class _Header:
    """The entries at the start of a grid's text. The values begin at the position `end`."""

    def __init__(self, path: Path, text: str) -> None:
        self._path = path
        self._entries: dict[str, str] = {}
        self.end = 0
        for entry in _HEADER_ENTRY.finditer(text, 0, MAX_HEADER_LENGTH):
            key = entry["key"].lower().replace("centre", "center").removesuffix("_value")
            self._entries[key] = entry["value"]
            self.end = entry.end()

    def number(self, *keys: str) -> float:
        """Return the value of the first of these keys that the header has."""
        for key in keys:
            if key in self._entries:
                return float(_numbers(_words(self._entries[key], most=1), f"{key} in {self._path}")[0])
        raise InputError(f"{self._path} lacks {keys[0]} in its header")

    def nodata(self) -> float:
        """Return the value that marks a gap."""
        return self.number("nodata") if "nodata" in self._entries else DEFAULT_NODATA

    def centres(self, axis: str, count: float, step: float) -> Array:
        """Return the ascending coordinates of the cells' centres along "x" or "y"."""
        origin = self.number(f"{axis}llcorner", f"{axis}llcenter")
        to_centre = 0.5 if f"{axis}llcorner" in self._entries else 0.0
        return origin + step * (np.arange(count) + to_centre)


def read_esri(path: Path) -> Raster:
    """Read a whole grid into memory, and return it as a raster."""
    text = read_text(path, MAX_BYTES)
    header = _Header(path, text)
    column_count = header.number("ncols")
    row_count = header.number("nrows")
    dx = header.number("cellsize", "dx")
    dy = header.number("cellsize", "dy")
    are_positive = all(0 < value < math.inf for value in (column_count, row_count, dx, dy))
    if not (are_positive and column_count.is_integer() and row_count.is_integer()):
        raise InputError(f"{path}: ncols and nrows must be whole numbers, and they and cellsize positive")

    declared = int(min(column_count * row_count, len(text)))
    words = _words(re.sub("#.*", "", text[header.end :]), most=declared + 1)
    if len(words) != column_count * row_count:
        held = "more" if len(words) > declared else f"{len(words):,}"
        _numbers(words[: min(declared, CHECKED_WORDS)], str(path))  # A stray word explains a wrong count better.
        raise InputError(f"{path} declares {column_count:,.0f} x {row_count:,.0f} values, but holds {held}")
    values = _numbers(words, str(path))
    _mark_gaps(values, header.nodata())

    prj = _prj_text(path)
    crs = prj if is_wkt(prj) else None
    factor, units = read_units(_arcinfo_unit(prj) if crs is None else None, crs)
    x = header.centres("x", column_count, dx) * factor
    y = header.centres("y", row_count, dy) * factor
    rows = values.reshape(len(y), len(x))
    return oriented(str(path), (y[::-1], x), (1, 0), rows.__getitem__, crs, units, factor)


def _words(text: str, most: int) -> list[str]:
    """Return the words between blanks or semicolons. A comma is decimal: were it not, their count would tell.

    The last of `most` words holds all the rest of the text.
    """
    return plain_numbers(text).translate(str.maketrans(",;\"'", ".   ")).split(maxsplit=most - 1)


def _numbers(words: list[str], where: str) -> Array:
    try:
        return np.array(words, dtype=float)
    except ValueError as error:
        raise InputError(f"{where} has something that is not a number ({str(error)[:80]})") from None


def _mark_gaps(values: Array, nodata: float) -> None:
    """Replace the NODATA value by NaN, in place."""
    is_exact = nodata.is_integer() and abs(nodata) <= LARGEST_EXACT_NODATA
    tolerance = 0.0 if is_exact else SINGLE_PRECISION_TOLERANCE
    values[np.isclose(values, nodata, rtol=tolerance, atol=0)] = np.nan


def _prj_text(path: Path) -> str:
    """Return the text of the .prj file beside a grid, or an empty string if there is none."""
    for suffix in (".prj", ".PRJ"):
        if path.with_suffix(suffix).is_file():
            return read_text(path.with_suffix(suffix), MAX_PRJ_BYTES).strip()
    return ""


def _arcinfo_unit(prj: str) -> str | None:
    """Return the unit that a .prj file states in Arc/Info's older form, which is not WKT."""
    if re.match(r"(?i)projection\s+geographic", prj):
        return "degrees"
    stated = re.search(r"(?im)^units\s+(\w+)", prj)
    return stated[1] if stated else None
