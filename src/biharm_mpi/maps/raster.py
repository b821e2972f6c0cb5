"""Samples on a rectangular lattice, whatever the format that they came in."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ..data.grid import AXES, REAL_KINDS, Array, Block, offset_into
from ..errors import InputError

# A small file must not make us allocate without bound.
ALWAYS_PLAUSIBLE_SAMPLES = 1 << 26  # any file may declare this many, which take 512 MiB
MAX_SAMPLES_PER_BYTE = 1000  # for a file with more; about the most that deflate can pack

LARGEST_SAMPLE = 9e36  # NetCDF's default fill value and the ends of single precision mark gaps, declared or not
ON_BOUND_TOLERANCE = 1e-6  # of the least spacing: a sample that is this near to a bound lies on it, up to rounding

# Coordinates count as evenly spaced if their rounding can explain how far they are from that.
SINGLE_PRECISION_ROUNDING = 2e-7  # of the largest coordinate; about two units in its last place
LEAST_SPACING_TOLERANCE = 1e-3  # of the spacing, for coordinates that were printed with few digits
MOST_SPACING_TOLERANCE = 0.25  # of the spacing, so that no sample is moved near to its neighbour's place


@dataclass(frozen=True)
class Raster:
    """A map's samples, which are read only when they are needed."""

    source: str
    """What messages call the map: its path, or a name for the array."""
    lines: tuple[Array, ...]
    """The ascending coordinates of the samples along each axis, in the order x, y, z."""
    read: Callable[[Block], Array]
    """Returns a window of samples in a new array, with NaN where one is missing."""
    crs: str | None = None
    """The projection, as WKT."""
    units: str | None = None
    """The unit of the coordinates, where it is known: "m", "degrees", or the file's own word."""
    stored_unit: float = 1.0
    """The factor that turned the stored coordinates into `lines`, which is 1000 for kilometres."""
    is_unit_stated: bool = False
    """Whether the user gave the unit, and not just the file."""
    has_rotated_pole: bool = False
    """Whether its degrees are those of a climate model's rotated grid, and so no true longitudes and latitudes."""
    is_file: bool = True
    may_be_array: bool = False
    """Whether it would also do as an array at the nodes: a DataArray or a named HDF5 dataset, with x first."""
    axis_warnings: tuple[str, ...] = ()
    """Messages for the user about axes that had to be guessed."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(line) for line in self.lines)

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """The coordinates of the first and the last sample along each axis."""
        return [(line[0], line[-1]) for line in self.lines]

    def around(self, bounds: Sequence[tuple[float, float]]) -> Raster:
        """Return the samples within the bounds, with the next one beyond each bound that has no sample on it."""
        window = tuple(_samples_around(line, low, high) for line, (low, high) in zip(self.lines, bounds, strict=True))
        lines = tuple(line[part] for line, part in zip(self.lines, window, strict=True))
        return replace(self, lines=lines, read=lambda block: self.read(offset_into(block, window)))


def _samples_around(line: Array, low: float, high: float) -> slice:
    """Return the shortest range of at least two samples that reaches from `low` to `high`, as far as the line does."""
    tolerance = ON_BOUND_TOLERANCE * np.diff(line).min()
    start = np.clip(np.searchsorted(line, low + tolerance) - 1, 0, len(line) - 2)
    stop = np.clip(np.searchsorted(line, high - tolerance) + 1, start + 2, len(line))
    return slice(int(start), int(stop))


def oriented(
    source: str,
    stored_lines: Sequence[np.ndarray],
    axes: Sequence[int],
    read_stored: Callable[[Block], Any],
    crs: str | None,
    units: str | None,
    stored_unit: float = 1.0,
) -> Raster:
    """Return the raster of an array as it is stored.

    Dimension i of the array runs along axes[i], with the coordinates stored_lines[i], which may rise or fall.
    """
    if units == "degrees":
        stored_lines = [_without_wrap(line, source) for line in stored_lines]
    stored_dimensions = np.argsort(axes)  # for each axis of the raster
    raster_axes = np.argsort(stored_dimensions)  # for each dimension of the array
    lines = [_ascending(line, AXES[axis], source) for line, axis in zip(stored_lines, axes, strict=True)]
    falling = tuple(dimension for dimension, line in enumerate(stored_lines) if line[0] > line[-1])

    def read(block: Block) -> Array:
        index = [block[axis] for axis in raster_axes]
        for dimension in falling:
            count = len(lines[dimension])
            index[dimension] = slice(count - index[dimension].stop, count - index[dimension].start)
        values = as_floats(read_stored(tuple(index)), source)
        return np.ascontiguousarray(np.flip(values, falling).transpose(stored_dimensions))

    return Raster(source, tuple(lines[dimension] for dimension in stored_dimensions), read, crs, units, stored_unit)


def _without_wrap(stored: np.ndarray, source: str) -> np.ndarray:
    """Return angles that go on where the stored ones start anew, as 179, 180, −179 do at the date line."""
    angles = as_floats(stored, f"a coordinate of {source}")
    steps = np.diff(angles)
    if (steps > 0).all() or (steps < 0).all():
        return stored
    unwrapped = np.unwrap(angles, period=360)
    return unwrapped.astype(np.float32) if stored.dtype == np.float32 else unwrapped


def as_floats(values: np.ndarray, source: str) -> Array:
    """Return a copy in double precision, with NaN for all that is masked or is a fill value."""
    if values.dtype.kind not in REAL_KINDS:
        raise InputError(f"{source} must hold real numbers; it holds {values.dtype}")
    with np.errstate(invalid="ignore"):
        result = np.array(np.ma.getdata(values), dtype=float)
        result[np.ma.getmaskarray(values) | (np.abs(result) > LARGEST_SAMPLE)] = np.nan
    return result


def _ascending(stored: np.ndarray, name: str, source: str) -> Array:
    """Return coordinates in ascending order. Those that are evenly spaced but for rounding become exactly so."""
    line = as_floats(stored, f"the coordinate {name} of {source}")
    if len(line) < 2:
        raise InputError(f"{source} needs at least two samples along {name}; it has {len(line)}")
    if line[0] > line[-1]:
        line = line[::-1]
    if not (np.diff(line) > 0).all():
        raise InputError(f"the coordinate {name} of {source} must rise or fall throughout, with no value missing")

    is_single_precision = stored.dtype.kind == "f" and stored.dtype.itemsize == 4
    rounding = SINGLE_PRECISION_ROUNDING * np.abs(line).max() if is_single_precision else 0
    return evened(line, rounding)


def evened(line: Array, rounding: float = 0.0) -> Array:
    """Return ascending coordinates evenly spaced, if they are so but for their printing or for this much rounding."""
    even, spacing = np.linspace(line[0], line[-1], len(line), retstep=True)
    tolerance = np.clip(rounding, LEAST_SPACING_TOLERANCE * spacing, MOST_SPACING_TOLERANCE * spacing)
    return even if np.abs(line - even).max() <= tolerance else line


def require_plausible(path: Path, shape: Sequence[int]) -> None:
    """Refuse a file that declares more samples than it can hold, before anything is allocated for them."""
    size = path.stat().st_size
    declared = max([math.prod(shape), *shape])  # an empty axis must not hide a huge one
    if declared > max(ALWAYS_PLAUSIBLE_SAMPLES, MAX_SAMPLES_PER_BYTE * size):
        counts = " x ".join(f"{count:,}" for count in shape)
        raise InputError(
            f"{path} declares {counts} samples, but has only {size:,} bytes; "
            "if it is sound, crop it or save it without compression"
        )


def library(name: str, purpose: str) -> Any:
    """Import an optional package, or raise an InputError that says what needs it and how to install it."""
    try:
        return import_module(name)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {name} ({error}); run scripts/setup, or install the maps extra: "
            "pip install '.[maps]' in the checkout"
        ) from None
