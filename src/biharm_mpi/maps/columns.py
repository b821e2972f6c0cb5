"""Text with a line for each sample: x, y and a value, or x and a value along a profile. Lines may be in any order."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..data.csvgrid import NUMBER, first_row_of_numbers, grid_in, read_lines, row_in
from ..data.csvtable import TextTable
from ..data.grid import Array, Indices, describe_point
from ..data.tables import File
from ..errors import InputError, unknown
from .axes import Coordinate, raster_of, read_label
from .raster import Raster
from .slices import refuse_selection, selected_axes, selected_indices

# Scattered points also span a lattice, but one that is nearly empty, and whose size grows with the square of theirs.
MAX_PLACES_PER_POINT = 20
# Columns that nothing declares to be coordinates must fill more of their lattice, or they might be plain values.
MAX_PLACES_PER_UNNAMED_POINT = 2
SAME_COORDINATE = 1e-9  # of the map's extent: coordinates that are closer differ only by their rounding
HEADER_LENGTH = 1 << 14  # characters at the start of a file, in which its header is looked for
MOST_WORDS_WITHOUT_HEADER = 6  # in a row of three numbers, each with a decimal comma

_STARTS_WITH_TWO_NUMBERS = re.compile(r"""[\s"']*[-+−.,]?\d[-+−\d.,eEdD]*["']?[\s;,]+["']?[-+−.,]?\d""")
_BLANKS_BETWEEN_NAMES = r"\s+(?![\s(\[])"  # but not those before a unit in brackets
_DISTANCE_ALONG_PROFILE = re.compile(r"^(distance|dist|offset|position|chainage)", re.IGNORECASE)
_ONE_NUMBER_WITH_COMMA = re.compile(r"[-+]?\d+,\d+(e[-+]?\d+)?", re.IGNORECASE)


class Header(NamedTuple):
    """The line that names the columns."""

    line_index: int
    names: list[str]
    separator: str | None
    """None stands for any run of blanks."""


class Samples(NamedTuple):
    """The rows of a file."""

    axis_names: list[str]
    points: Array
    """A row for each sample, and a column for each of `axis_names`."""
    values: Array


def may_be_columns(path: Path, start: str) -> bool:
    """Return whether the start of a text leaves it possible that it is a map. A wide grid need not be read to tell."""
    lines = start.split("\n")
    if _is_xyz(path) or _header_in(lines) is not None:
        return True
    first_row = next((line for line in lines if _STARTS_WITH_TWO_NUMBERS.match(line)), None)
    if first_row is None:
        return False
    return len(re.findall(r"[^\s,;]+", row_in(first_row))) <= MOST_WORDS_WITHOUT_HEADER


def read_columns(file: File) -> Raster | None:
    """Return the raster in a file of columns, or None if the file turns out to be a grid of values."""
    path = Path(file.path)
    lines = read_lines(path)
    header = _header_in(lines)
    if header is None:
        samples = _unnamed_samples(file, lines)
    else:
        samples = _named_samples(file, lines, header)
    if samples is None:
        return None
    axis_lines, values = _on_lattice(path, samples)
    coordinates = [Coordinate(name, line, {}) for name, line in zip(samples.axis_names, axis_lines, strict=True)]
    return raster_of(str(path), coordinates, values.__getitem__, order=file.axes)


def _is_xyz(path: Path) -> bool:
    return path.suffix.lower() == ".xyz"


def _header_in(lines: Sequence[str]) -> Header | None:
    """Return the last line before the numbers that names x and y, or else the last that names a profile's axis."""
    headers: dict[int, Header] = {}  # by their number of coordinates
    length = 0
    for index, line in enumerate(lines):
        length += len(line) + 1
        if length > HEADER_LENGTH or _STARTS_WITH_TWO_NUMBERS.match(line):
            break
        header = _as_header(index, line)
        coordinate_count = len(_coordinate_columns(header.names))
        if coordinate_count:
            headers[coordinate_count] = header
    return headers.get(2, headers.get(1))


def _as_header(index: int, line: str) -> Header:
    """Split a line into names, without its comment marks and quotes."""
    text = line.strip(" ").lstrip("#%/! ").rstrip(",; \t")
    separator = next((mark for mark in ";,\t" if mark in text), None)
    names = [cell.strip("\"' \t") for cell in re.split(separator or _BLANKS_BETWEEN_NAMES, text)]
    return Header(index, names, separator)


def _coordinate_columns(names: list[str]) -> list[int]:
    """Return the columns of x and y, or the one column of a profile's coordinate, or none."""
    axes = [read_label(name).axis for name in names]
    if 0 in axes and 1 in axes:
        return [axes.index(0), axes.index(1)]
    if len(names) < 2 or any(NUMBER.fullmatch(name) for name in names):
        return []
    for column, name in enumerate(names):
        is_numbered = name[-1:].isdigit()  # as are x0, x1, x2 above a grid of values
        if read_label(_as_axis(name)).is_horizontal and not is_numbered:
            return [column]
    return []


def _as_axis(name: str) -> str:
    """Return "x (km)" for a name such as "distance (km)", and any other name as it is."""
    return _DISTANCE_ALONG_PROFILE.sub("x", name)


def _named_samples(file: File, lines: list[str], header: Header) -> Samples | None:
    """Return the samples under a header, or None if it is only a title that does not describe the columns."""
    path = Path(file.path)
    names = header.names
    coordinates = _coordinate_columns(names)
    below_header = TextTable(path, lines, header.line_index + 1, header.separator, len(names))
    table = below_header.from_first_number()
    if table is None:
        return _loosely_named_samples(file, lines, names)
    if len(names) == 2:  # The y of "x, y" is the value of a profile.
        coordinates = coordinates[:1]

    further = [names.index(name) for name in selected_axes(file, names)]
    passed_over = {*coordinates, *further}
    if file.dataset is None:
        passed_over |= table.text_columns()
    value_column = _value_column(file, names, passed_over)
    numbers = table.read([*coordinates, *further], value_column)
    return _samples_in(file, names, numbers, coordinates, value_column)


def _loosely_named_samples(file: File, lines: list[str], names: list[str]) -> Samples | None:
    """Return the samples under a header that is not laid out like its rows, as in a comment, or else None."""
    numbers = grid_in(Path(file.path), lines)
    column_count = numbers.shape[1]
    is_planar = len(_coordinate_columns(names)) == 2
    if is_planar and column_count == 3 and len(names) != 3:
        # The name of the values may be absent, or have blanks in it.
        names = [*(name for name in names if read_label(name).is_horizontal), "z"]
    if len(names) != column_count:
        return None if is_planar else _unnamed_samples(file, lines)
    coordinates = _coordinate_columns(names)[: column_count - 1]
    further = [names.index(name) for name in selected_axes(file, names)]
    value_column = _value_column(file, names, passed_over={*coordinates, *further})
    return _samples_in(file, names, numbers, coordinates, value_column)


def _value_column(file: File, names: list[str], passed_over: set[int]) -> int:
    """Return the column that the user named, or else the only one that can hold the values."""
    path = Path(file.path)
    columns = {name: column for column, name in enumerate(names) if name and column not in passed_over}
    if file.dataset is not None:
        if file.dataset not in columns:
            raise unknown(f"column in {path}:", file.dataset, columns)
        return columns[file.dataset]
    if not columns:
        raise InputError(f"{path} has no column of numbers beside its coordinates")
    if len(columns) > 1:
        listed = ", ".join(columns)
        raise InputError(f"{path} has {len(columns)} columns of values; name one with dataset = ... ({listed})")
    (column,) = columns.values()
    return column


def _samples_in(file: File, names: list[str], numbers: Array, coordinates: list[int], value_column: int) -> Samples:
    """Return the samples in the rows of the selected slice. An index counts the distinct values of its column."""
    levels = {name: np.unique(numbers[:, names.index(name)]) for name in selected_axes(file, names)}
    indices = selected_indices(file, {name: len(values) for name, values in levels.items()})
    for name, index in indices.items():
        numbers = numbers[numbers[:, names.index(name)] == levels[name][index]]
    return Samples(
        [_as_axis(names[column]) for column in coordinates], numbers[:, coordinates], numbers[:, value_column]
    )


def _unnamed_samples(file: File, lines: list[str]) -> Samples | None:
    """Return the samples of a file whose first one or two columns are seen to be coordinates, or else None."""
    path = Path(file.path)
    refuse_selection(file)
    numbers = grid_in(path, lines)
    column_count = numbers.shape[1]
    if column_count not in (2, 3):
        return None
    points = numbers[:, :-1]
    values = numbers[:, -1]
    if column_count == 3 and _is_xyz(path):
        return Samples(["x", "y"], points, values)
    if not _are_coordinates(points):
        return None

    first = first_row_of_numbers(lines)
    assert first is not None
    names = _as_header(first - 1, lines[first - 1]).names if first else []
    has_unknown_names = len(names) == column_count
    if column_count == 3:  # Unknown names draw a warning later, since they may stand for y and x.
        return Samples(names[:2] if has_unknown_names else ["x", "y"], points, values)
    may_be_one_column = all(_ONE_NUMBER_WITH_COMMA.fullmatch(row) for row in map(row_in, lines[first:]) if row)
    if has_unknown_names or may_be_one_column:
        return None
    return Samples(["x"], points, values)


def _are_coordinates(points: Array) -> bool:
    """Return whether the rows are different places that fill most of a lattice, and do not merely count the rows."""
    if len(points) <= 2 or not np.isfinite(points).all():
        return False
    lines, indices = zip(*map(_distinct, points.T), strict=True)
    shape = [len(line) for line in lines]
    if min(shape) < 2 or math.prod(shape) > MAX_PLACES_PER_UNNAMED_POINT * len(points):
        return False
    if all(line[0] in (0, 1) and (np.diff(line) == 1).all() for line in lines):
        return False
    if len(lines) == 1:  # Any different numbers make a lattice in 1D, so these must be in order too.
        steps = np.diff(points[:, 0])
        return bool((steps > 0).all() or (steps < 0).all())
    return len(np.unique(np.ravel_multi_index(indices, shape))) == len(points)


def _on_lattice(path: Path, samples: Samples) -> tuple[Sequence[Array], Array]:
    """Return the lines of the lattice that the points span, and the values on it, with NaN where none is given."""
    points = samples.points
    if not np.isfinite(points).all():
        raise InputError(f"{path} has a line whose x or y is not finite")
    lines, indices = zip(*map(_distinct, points.T), strict=True)
    shape = [len(line) for line in lines]
    is_too_sparse = math.prod(shape) > MAX_PLACES_PER_POINT * len(points)
    never_repeats = max(shape) == len(points)
    if len(shape) == 2 and (is_too_sparse or never_repeats):
        raise InputError(
            f"the {len(points):,} points of {path} are not on a rectangular lattice: they have {shape[0]:,} values of "
            f"x and {shape[1]:,} of y. Grid them first, as with gmt surface or gdal_grid"
        )

    values = np.full(shape, np.nan)
    values[indices] = samples.values
    was_overwritten = ~np.isclose(values[indices], samples.values, rtol=0, atol=0, equal_nan=True)
    if was_overwritten.any():
        point = points[was_overwritten.argmax()].tolist()
        raise InputError(
            f"{path} has different values for {describe_point(point)}. If a column tells them apart, select one slice "
            "by its index, as with select = { time = 0 }"
        )
    return lines, values


def _distinct(coordinates: Array) -> tuple[Array, Indices]:
    """Return the values that differ by more than rounding, and the index of each coordinate among them."""
    unique, index = np.unique(coordinates, return_inverse=True)
    is_new = np.diff(unique, prepend=-np.inf) > SAME_COORDINATE * np.ptp(unique)
    merged_index = np.cumsum(is_new) - 1
    return unique[is_new], merged_index[index]
