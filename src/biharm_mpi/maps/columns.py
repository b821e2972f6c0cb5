"""Text with a line for each sample: x, y and a value, with the lines in any order."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ..data.csvgrid import read_grid
from ..data.grid import Array, Indices, describe_point
from ..data.tables import File
from ..errors import InputError, unknown
from .axes import Coordinate, raster_of, read_label
from .raster import Raster

SPARSEST = 20  # places of the lattice for each line of the file


def header_of(start: str) -> list[str] | None:
    """The cells of the last line that names x and y, of those before the numbers."""
    found = None
    for line in start.split("\n"):
        if re.match(r"""[\s"']*[-+−.,]?\d[-+−\d.,eEdD]*["']?[\s;,]+["']?[-+−.,]?\d""", line):
            break
        text = line.strip().lstrip("#%/! \t").rstrip(",; \t")
        separator = next((mark for mark in ";,\t" if mark in text), r"\s+(?![\s(\[])")
        cells = [cell.strip("\"' \t") for cell in re.split(separator, text)]
        found = cells if {0, 1} <= {read_label(cell)[0] for cell in cells} else found
    return found


def read_columns(file: File, header: list[str] | None) -> Raster | None:
    """None if the file turns out to be a grid of values under a title."""
    path = Path(file.path)
    table = read_grid(path)
    if table.shape[1] == 3 and (header is not None or path.suffix.lower() == ".xyz"):
        header = header or ["x", "y", "z"]
        header = header if len(header) == 3 else [*(cell for cell in header if read_label(cell)[0] in (0, 1)), "z"]
    if header is None or len(header) != table.shape[1]:
        return None
    axes = [read_label(cell)[0] for cell in header]
    places = [axes.index(0), axes.index(1)]
    names = {name: column for column, name in enumerate(header) if name and column not in places}
    if file.dataset is None and len(names) != 1:
        raise InputError(f"{path} has {len(names)} columns of values; name one with dataset = ... ({', '.join(names)})")
    if file.dataset is not None and file.dataset not in names:
        raise unknown(f"column in {path}:", file.dataset, names)
    if not np.isfinite(table[:, places]).all():
        raise InputError(f"{path} has a line whose x or y is not finite")

    (x, i), (y, j) = (_lattice(table[:, column]) for column in places)
    if len(x) * len(y) > SPARSEST * len(table) or max(len(x), len(y)) == len(table):
        raise InputError(
            f"the {len(table):,} points of {path} are not on a rectangular lattice: they have {len(x):,} values of x "
            f"and {len(y):,} of y. Grid them first, as with gmt surface or gdal_grid"
        )
    given, values = table[:, names[file.dataset or next(iter(names))]], np.full((len(x), len(y)), np.nan)
    values[i, j] = given
    if (clashes := ~np.isclose(values[i, j], given, rtol=0, atol=0, equal_nan=True)).any():
        raise InputError(f"{path} has different values for {describe_point(table[clashes.argmax(), places].tolist())}")
    coordinates = [Coordinate(header[column], line, {}) for column, line in zip(places, (x, y), strict=True)]
    return raster_of(str(path), coordinates, values.__getitem__)


def _lattice(coordinates: Array) -> tuple[Array, Indices]:
    """The values that differ by more than rounding, and which of them each coordinate is."""
    distinct, index = np.unique(coordinates, return_inverse=True)
    is_new = np.diff(distinct, prepend=-np.inf) > 1e-9 * np.ptp(distinct)
    return distinct[is_new], (np.cumsum(is_new) - 1)[index]
