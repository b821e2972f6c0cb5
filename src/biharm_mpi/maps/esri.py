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

NODATA = -9999.0  # the format's default
_ENTRY = re.compile(
    r"""^[ \t"']*(n(?:cols|rows)|[xy]ll(?:corner|cent(?:er|re))|cellsize|d[xy]|nodata(?:_value)?)"""
    r"""[ \t"';,:=]+([-+.\w]+(?:,\d\w*)?).*$""",
    re.IGNORECASE | re.MULTILINE,
)


def is_esri(start: str) -> bool:
    keys = {key.lower()[:5] for key, _ in _ENTRY.findall(start)}
    return keys >= {"ncols", "nrows"} and bool(keys & {"xllco", "xllce", "yllco", "yllce"})


def read_esri(path: Path) -> Raster:
    text = read_text(path, MAX_BYTES)
    entries = list(_ENTRY.finditer(text, 0, 1 << 14))
    header = {entry[1].lower().replace("centre", "center").removesuffix("_value"): entry[2] for entry in entries}

    def given(*keys: str) -> float:
        key = next((key for key in keys if key in header), None)
        if key is None:
            raise InputError(f"{path} lacks {keys[0]} in its header")
        return float(_numbers(header[key], f"{key} in {path}")[0])

    counts, steps = [given("ncols"), given("nrows")], [given("cellsize", "dx"), given("cellsize", "dy")]
    if not all(0 < value < math.inf for value in counts + steps) or any(count % 1 for count in counts):
        raise InputError(f"{path}: ncols and nrows must be whole numbers, and they and cellsize positive")
    values = _numbers(re.sub("#.*", "", text[entries[-1].end() :]), str(path))
    if values.size != math.prod(counts):
        raise InputError(f"{path} declares {counts[0]:,.0f} x {counts[1]:,.0f} values, but holds {values.size:,}")
    # Programs print a NODATA value of single precision with more digits in the header than in the rows.
    nodata = given("nodata") if "nodata" in header else NODATA
    values[np.isclose(values, nodata, rtol=1e-7 * bool(nodata % 1 or abs(nodata) > 1e15), atol=0)] = np.nan
    crs, word = _projection(path)
    factor, units = read_units(word, crs)
    x, y = (
        given(f"{axis}llcorner", f"{axis}llcenter") + step * (np.arange(count) + 0.5 * (f"{axis}llcorner" in header))
        for axis, count, step in zip("xy", counts, steps, strict=True)
    )
    rows = values.reshape(len(y), len(x))
    return oriented(str(path), (y[::-1] * factor, x * factor), (1, 0), rows.__getitem__, crs=crs, units=units)


def _numbers(text: str, where: str) -> Array:
    """Between blanks or semicolons. A comma is a decimal one: were it not, the count of values would tell."""
    text = text if text.isascii() and not re.search("[dD]", text) else plain_numbers(text)
    words = text.translate(str.maketrans(",;\"'", ".   ")).split()
    try:
        return np.array(words, dtype=float)
    except ValueError as error:
        raise InputError(f"{where} has something that is not a number ({str(error)[:80]})") from None


def _projection(path: Path) -> tuple[str | None, str | None]:
    """The WKT, or only the units if the file is in Arc/Info's older form."""
    beside = [other for ending in (".prj", ".PRJ") if (other := path.with_suffix(ending)).is_file()]
    text = read_text(beside[0], 1 << 20).strip() if beside else ""
    if is_wkt(text):
        return text, None
    units = re.search(r"(?im)^units\s+(\w+)", text)
    return None, "degrees" if re.match(r"(?i)projection\s+geographic", text) else units and units[1]
