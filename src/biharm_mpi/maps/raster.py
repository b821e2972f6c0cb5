"""Samples on a rectangular lattice, whatever the format that they came in."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ..data.grid import AXES, Array, Block
from ..errors import InputError

SMALL = 1 << 26  # samples that any file may declare
DENSEST = 1000  # samples for each byte of a file with more; about the most that deflate can pack
SENTINEL = 9e36  # NetCDF's default fill value and the ends of single precision mark gaps, declared or not


@dataclass(frozen=True)
class Raster:
    """`lines` ascend. `read` gives a window of samples, indexed x, y, in a new array with NaN where one is missing."""

    source: str
    lines: tuple[Array, ...]
    read: Callable[[Block], Array]
    crs: str | None = None
    """The projection, as WKT."""
    units: str | None = None
    """Of the coordinates, where they are known: "m", "degrees", or the file's own word."""
    is_file: bool = True
    is_plain: bool = False
    """Whether it would also do as an array at the nodes: a DataArray or a named HDF5 dataset, with x first."""
    doubts: tuple[str, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(line) for line in self.lines)

    def around(self, bounds: Sequence[tuple[float, float]]) -> Raster:
        """Only the samples within the bounds, and the next one beyond a bound that has none on it."""
        parts = []
        for line, (low, high) in zip(self.lines, bounds, strict=True):
            slack = 1e-6 * np.diff(line).min()
            start = np.clip(np.searchsorted(line, low + slack) - 1, 0, len(line) - 2)
            stop = np.clip(np.searchsorted(line, high - slack) + 1, start + 2, len(line))
            parts.append(slice(int(start), int(stop)))

        def read(block: Block) -> Array:
            pairs = zip(parts, block, strict=True)
            return self.read(tuple(slice(part.start + own.start, part.start + own.stop) for part, own in pairs))

        return replace(self, lines=tuple(line[part] for line, part in zip(self.lines, parts, strict=True)), read=read)


def oriented(
    source: str, stored: Sequence[np.ndarray], axes: Sequence[int], read: Callable[[Block], Any], **more: Any
) -> Raster:
    """From an array as it is stored: its axis i runs along axes[i], with coordinates that rise or fall."""
    order = np.argsort(axes)
    lines = [_ascending(line, AXES[axis], source) for line, axis in zip(stored, axes, strict=True)]
    falling = tuple(i for i, line in enumerate(stored) if line[0] > line[-1])

    def window(block: Block) -> Array:
        index = [block[i] for i in np.argsort(order)]
        for i in falling:
            index[i] = slice(len(lines[i]) - index[i].stop, len(lines[i]) - index[i].start)
        return np.ascontiguousarray(np.flip(as_floats(read(tuple(index)), source), falling).transpose(order))

    return Raster(source, tuple(lines[i] for i in order), window, **more)


def as_floats(values: np.ndarray, source: str) -> Array:
    """A copy, with NaN for all that is masked."""
    if values.dtype.kind not in "biuf":
        raise InputError(f"{source} must hold real numbers; it holds {values.dtype}")
    with np.errstate(invalid="ignore"):
        result = np.array(np.ma.getdata(values), dtype=float)
        result[np.ma.getmaskarray(values) | (np.abs(result) > SENTINEL)] = np.nan
    return result


def _ascending(stored: np.ndarray, name: str, source: str) -> Array:
    """Coordinates that are evenly spaced but for their rounding become exactly so."""
    line = as_floats(stored, f"the coordinate {name} of {source}")
    if len(line) < 2:
        raise InputError(f"{source} needs at least two samples along {name}; it has {len(line)}")
    line = line[::-1] if line[0] > line[-1] else line
    if not (np.diff(line) > 0).all():
        raise InputError(f"the coordinate {name} of {source} must rise or fall throughout, with no value missing")
    even, spacing = np.linspace(line[0], line[-1], len(line), retstep=True)
    rounding = 2e-7 * np.abs(line).max() if stored.dtype.itemsize == 4 and stored.dtype.kind == "f" else 0
    return even if np.abs(line - even).max() <= np.clip(rounding, 1e-3 * spacing, 0.25 * spacing) else line


def require_plausible(path: Path, shape: Sequence[int]) -> None:
    """Before anything is allocated."""
    size = path.stat().st_size
    if max([math.prod(shape), *shape]) > max(SMALL, DENSEST * size):
        raise InputError(
            f"{path} declares {' x '.join(f'{n:,}' for n in shape)} samples, but has only {size:,} bytes; "
            "if it is sound, crop it or save it without compression"
        )


def library(name: str, purpose: str) -> Any:
    """One of the optional packages."""
    try:
        return import_module(name)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {name} ({error}); run scripts/setup, or install the maps extra: "
            "pip install '.[maps]' in the checkout"
        ) from None
