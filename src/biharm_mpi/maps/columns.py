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

# Scattered points also span a lattice, but one that is nearly empty, and whose size grows with the square of theirs.
MAX_PLACES_PER_POINT = 20
SAME_COORDINATE = 1e-9  # of the map's extent: coordinates that are closer differ only by their rounding

_STARTS_WITH_TWO_NUMBERS = re.compile(r"""[\s"']*[-+−.,]?\d[-+−\d.,eEdD]*["']?[\s;,]+["']?[-+−.,]?\d""")
_BLANKS_BETWEEN_NAMES = r"\s+(?![\s(\[])"  # but not those before a unit in brackets


def header_of(start: str) -> list[str] | None:
    """Return the cells of the last line that names x and y, among the lines of a text that come before its numbers."""
    header = None
    for line in start.split("\n"):
        if _STARTS_WITH_TWO_NUMBERS.match(line):
            break
        cells = _header_cells(line)
        if {0, 1} <= {read_label(cell).axis for cell in cells}:
            header = cells
    return header


def _header_cells(line: str) -> list[str]:
    """Split a line into names, without its comment marks and quotes."""
    text = line.strip().lstrip("#%/! \t").rstrip(",; \t")
    separator = next((mark for mark in ";,\t" if mark in text), _BLANKS_BETWEEN_NAMES)
    return [cell.strip("\"' \t") for cell in re.split(separator, text)]


def read_columns(file: File, header: list[str] | None) -> Raster | None:
    """Return the raster in a file of columns, or None if the file turns out to be a grid of values under a title."""
    path = Path(file.path)
    table = read_grid(path)
    names = _column_names(path, header, table.shape[1])
    if names is None:
        return None
    axes = [read_label(name).axis for name in names]
    xy_columns = [axes.index(0), axes.index(1)]
    value_column = _value_column(file, names, xy_columns)

    x, y, values = _on_lattice(path, table[:, xy_columns], table[:, value_column])
    x_name, y_name = (names[column] for column in xy_columns)
    return raster_of(str(path), [Coordinate(x_name, x, {}), Coordinate(y_name, y, {})], values.__getitem__)


def _column_names(path: Path, header: list[str] | None, column_count: int) -> list[str] | None:
    """Return a name for each column, or None if the header does not describe the columns."""
    if header is None:
        is_xyz = column_count == 3 and path.suffix.lower() == ".xyz"
        return ["x", "y", "z"] if is_xyz else None
    if column_count == 3 and len(header) != 3:
        # The name of the values may be absent, or have blanks in it.
        header = [*(name for name in header if read_label(name).is_horizontal), "z"]
    return header if len(header) == column_count else None


def _value_column(file: File, names: list[str], xy_columns: list[int]) -> int:
    """Return the column that the user named, or else the only one beside x and y."""
    path = Path(file.path)
    columns = {name: column for column, name in enumerate(names) if name and column not in xy_columns}
    if file.dataset is not None:
        if file.dataset not in columns:
            raise unknown(f"column in {path}:", file.dataset, columns)
        return columns[file.dataset]
    if len(columns) != 1:
        listed = ", ".join(columns)
        raise InputError(f"{path} has {len(columns)} columns of values; name one with dataset = ... ({listed})")
    (column,) = columns.values()
    return column


def _on_lattice(path: Path, points: Array, given: Array) -> tuple[Array, Array, Array]:
    """Return x, y and the values on the lattice that the rows (x, y) of `points` span, with NaN where none is given."""
    if not np.isfinite(points).all():
        raise InputError(f"{path} has a line whose x or y is not finite")
    x, i = _distinct(points[:, 0])
    y, j = _distinct(points[:, 1])
    is_too_sparse = len(x) * len(y) > MAX_PLACES_PER_POINT * len(points)
    never_repeats = max(len(x), len(y)) == len(points)
    if is_too_sparse or never_repeats:
        raise InputError(
            f"the {len(points):,} points of {path} are not on a rectangular lattice: they have {len(x):,} values of x "
            f"and {len(y):,} of y. Grid them first, as with gmt surface or gdal_grid"
        )

    values = np.full((len(x), len(y)), np.nan)
    values[i, j] = given
    was_overwritten = ~np.isclose(values[i, j], given, rtol=0, atol=0, equal_nan=True)
    if was_overwritten.any():
        point = points[was_overwritten.argmax()].tolist()
        raise InputError(f"{path} has different values for {describe_point(point)}")
    return x, y, values


def _distinct(coordinates: Array) -> tuple[Array, Indices]:
    """Return the values that differ by more than rounding, and the index of each coordinate among them."""
    unique, index = np.unique(coordinates, return_inverse=True)
    is_new = np.diff(unique, prepend=-np.inf) > SAME_COORDINATE * np.ptp(unique)
    merged_index = np.cumsum(is_new) - 1
    return unique[is_new], merged_index[index]
