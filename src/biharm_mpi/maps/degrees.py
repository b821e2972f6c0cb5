"""Rasters whose unit the user states, and rasters in degrees on their way to a problem's plane."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..data.grid import Array, Block, Indices, could_be_degrees
from ..errors import InputError, choose
from .plane import FULL_TURN, LocalPlane, turns_between
from .projections import is_geographic
from .raster import Raster, evened

COORDINATE_UNITS = ("degrees", "km", "m")
METRES_PER_KM = 1e3

SAME_MERIDIAN = 0.01  # of a cell: a last column this near to a full turn from the first one repeats it
WIDEST_SEAM = 1.5  # cells between the last column and the first, up to which no column is missing between them


def in_stated_unit(raster: Raster, coordinates: str | None) -> Raster:
    """Return a raster whose coordinates have the unit that the user gave, whatever its file says."""
    if coordinates is None:
        _refuse_contradiction(raster)
        return raster
    unit = choose(f"unit of the coordinates of {raster.source}:", coordinates, COORDINATE_UNITS)
    factor = METRES_PER_KM if unit == "km" else 1.0
    lines = tuple(line * (factor / raster.stored_unit) for line in raster.lines)
    crs = raster.crs
    if crs is not None and is_geographic(crs) != (unit == "degrees"):
        crs = None
    units = "degrees" if unit == "degrees" else "m"
    return replace(raster, lines=lines, crs=crs, units=units, stored_unit=factor, is_unit_stated=True)


def _refuse_contradiction(raster: Raster) -> None:
    """Refuse a raster whose projection says degrees and whose coordinates say metres, if either could be right."""
    if raster.crs is None or raster.units != "m" or not is_geographic(raster.crs):
        return
    if len(raster.lines) == 2 and could_be_degrees(raster.bounds):
        cure = 'Say which is right, with coordinates = "degrees" or "m"'
        if not raster.is_file:
            cure = "Correct the one that is wrong"
        raise InputError(
            f"the projection of {raster.source} says that its coordinates are degrees, but they are marked as metres. "
            + cure
        )


def mixed_units_message(in_degrees: str, in_lengths: str) -> str:
    """Return the message that refuses two inputs, of which only the first is in degrees."""
    return (
        f"{in_degrees} is in degrees, but {in_lengths} is in lengths, and all of a problem must lie on one plane. "
        "Bring one into the other's coordinates, as gdalwarp -t_srs does for a map"
    )


def in_one_piece(raster: Raster) -> Raster:
    """Return a raster in degrees, with its parts joined if it crosses the meridian where its longitudes start anew.

    Sorted by longitude, a map across the date line runs from −180 to −170, and then from 170 to 180.
    """
    longitudes = _distinct_meridians(raster.lines[0])
    steps = np.diff(longitudes)
    seam = longitudes[0] + FULL_TURN - longitudes[-1]
    if len(steps) < 2 or steps.max() <= WIDEST_SEAM * np.median(steps) or steps.max() <= seam:
        return raster
    return _starting_at(raster, first=int(steps.argmax()) + 1)


def on_plane(raster: Raster, plane: LocalPlane, along: Sequence[int]) -> Raster:
    """Return a raster in degrees with its coordinates in metres. Its axes run along these axes of the plane."""
    if along[0] == 0:
        west, east = plane.domain.x
        raster = about_meridian(raster, (west + east) / 2)
    lines = tuple(line * plane.unit_length(axis) for axis, line in zip(along, raster.lines, strict=True))
    return replace(raster, lines=lines, units="m")


def about_meridian(raster: Raster, meridian: float) -> Raster:
    """Return a raster with the longitudes that are nearest to a meridian. A global one is cut open opposite to it."""
    raster = in_one_piece(raster)
    longitudes = _distinct_meridians(raster.lines[0])
    seam = longitudes[0] + FULL_TURN - longitudes[-1]
    if len(longitudes) > 1 and seam <= WIDEST_SEAM * np.diff(longitudes).max():
        nearest = longitudes + turns_between(longitudes, meridian)
        raster = _starting_at(raster, first=int(nearest.argmin()))
    longitudes, *other_lines = raster.lines
    turns = turns_between((longitudes[0] + longitudes[-1]) / 2, meridian)
    return replace(raster, lines=(longitudes + turns, *other_lines))


def _distinct_meridians(longitudes: Array) -> Array:
    """Return ascending longitudes without those that repeat the first ones a turn later, as 180 repeats −180."""
    tolerance = SAME_MERIDIAN * np.diff(longitudes).min()
    return longitudes[longitudes < longitudes[0] + FULL_TURN - tolerance]


def _starting_at(raster: Raster, first: int) -> Raster:
    """Return a raster that starts with the column `first`. The columns before that one follow a turn later."""
    longitudes = _distinct_meridians(raster.lines[0])
    columns = np.roll(np.arange(len(longitudes)), -first)
    line = evened(np.concatenate([longitudes[first:], longitudes[:first] + FULL_TURN]))

    def read(block: Block) -> Array:
        windows = [(run, *block[1:]) for run in _runs(columns[block[0]])]
        return np.concatenate([raster.read(window) for window in windows])

    return replace(raster, lines=(line, *raster.lines[1:]), read=read)


def _runs(columns: Indices) -> list[slice]:
    """Return the ranges of consecutive numbers that these are made of."""
    starts = np.flatnonzero(np.diff(columns) != 1) + 1
    return [slice(int(run[0]), int(run[-1]) + 1) for run in np.split(columns, starts)]
