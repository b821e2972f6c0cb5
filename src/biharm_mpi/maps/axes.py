"""Which dimension of a labelled array is which axis: by the CF conventions, or by the usual names."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..data.grid import AXES, Block
from ..errors import InputError
from .projections import read_units
from .raster import Raster, oriented

MAX_LABEL_LENGTH = 200  # characters that are looked at, which bounds the time that the patterns can take

# The names of x, y and z. The group `angle` matches those that imply degrees.
_AXIS_NAMES = (
    r"x[c01]?|x_?coord(inate)?s?|east(ing)?s?|utm_?[ex]|projection_x_coordinate|(?P<angle>(grid_|r)?lon(g|gitude)?)",
    r"y[c01]?|y_?coord(inate)?s?|north(ing)?s?|utm_?[ny]|projection_y_coordinate|(?P<angle>(grid_|r)?lat(itude)?)",
    r"z",
)
# A name with a unit in brackets, as in "x (km)", or with one as a suffix, as in "x_km".
_NAME_WITH_UNIT = re.compile(
    r"(?P<name>.*?)(?:\s*[\[(]\s*(?P<bracketed>.*?)\s*[\])]|[_/ ](?P<suffix>k?m|deg(?:rees)?))", re.IGNORECASE
)
_AXIS_OF_UNIT = {"degrees_east": "x", "degrees_north": "y"}


class Coordinate(NamedTuple):
    """The coordinates along one dimension of an array, as they are stored."""

    name: str
    values: np.ndarray
    attributes: Mapping[str, Any]


class Label(NamedTuple):
    """What a name or some attributes say of a coordinate. A field is None if they do not tell."""

    axis: int | None
    unit: str | None

    @property
    def is_horizontal(self) -> bool:
        """Whether the axis is x or y."""
        return self.axis in (0, 1)


def read_label(text: object) -> Label:
    """Return the axis and the unit in a name such as "Easting (km)"."""
    name = str(text).strip()[:MAX_LABEL_LENGTH]
    unit = None
    if parts := _NAME_WITH_UNIT.fullmatch(name):
        name = parts["name"]
        unit = parts["bracketed"] if parts["bracketed"] else parts["suffix"]
    for axis, pattern in enumerate(_AXIS_NAMES):
        if match := re.fullmatch(pattern, name, re.IGNORECASE):
            if unit is None and match.groupdict().get("angle"):
                unit = "degrees"
            return Label(axis, unit)
    return Label(axis=None, unit=None)


def identify(name: str, attributes: Mapping[str, Any]) -> Label:
    """Return the axis and the unit of a coordinate, each from the most trusted of its labels that tells."""
    stated_unit = str(attributes.get("units", attributes.get("unit", ""))).strip()
    texts_by_trust = [
        attributes.get("axis"),
        attributes.get("standard_name"),
        name,
        attributes.get("long_name"),
        _AXIS_OF_UNIT.get(stated_unit),
    ]
    labels = [label for label in map(read_label, texts_by_trust) if label.axis is not None]
    axis = labels[0].axis if labels else None
    if stated_unit:
        return Label(axis, stated_unit)
    implied_unit = next((label.unit for label in labels if label.unit), None)
    return Label(axis, implied_unit)


def raster_of(
    source: str,
    coordinates: Sequence[Coordinate],
    read: Callable[[Block], Any],
    crs: str | None = None,
    order: str | None = None,
    is_array: bool = False,
) -> Raster:
    """Return the raster of an array with these coordinates along its dimensions, whose blocks `read` returns.

    `order` is the user's word for the stored order, such as "yx". It counts only where the coordinates do not tell.
    `is_array` says that the user may also mean the array as plain values at the nodes.
    """
    if len(coordinates) > len(AXES):
        raise InputError(f"{source} has the dimensions ({_names(coordinates)}); select one slice of it")
    labels = [identify(coordinate.name, coordinate.attributes) for coordinate in coordinates]

    axes = _stated_axes(labels, order)
    axis_warnings = []
    if axes is None:
        axes = list(range(len(coordinates)))
        axis_warnings.append(
            f"the dimensions ({_names(coordinates)}) of {source} do not say which axis each is, and are taken as "
            f"({', '.join(AXES[: len(axes)])}); rename them, or give axes"
        )
    _check_axes(source, coordinates, axes)
    lines, unit = _in_common_unit(source, coordinates, labels, crs)

    stored_unit = read_units(labels[0].unit, crs).factor
    raster = oriented(source, lines, axes, read, crs, unit, stored_unit)
    return replace(
        raster,
        has_rotated_pole=any(map(_is_rotated_longitude, coordinates)),
        may_be_array=is_array and axes == sorted(axes),
        axis_warnings=tuple(axis_warnings),
    )


def _is_rotated_longitude(coordinate: Coordinate) -> bool:
    return coordinate.name.lower() == "rlon" or str(coordinate.attributes.get("standard_name")) == "grid_longitude"


def _names(coordinates: Sequence[Coordinate]) -> str:
    return ", ".join(coordinate.name for coordinate in coordinates)


def _stated_axes(labels: Sequence[Label], order: str | None) -> list[int] | None:
    """Return the axis of each dimension by the labels, or else by `order`. Return None if neither tells."""
    known = [label.axis for label in labels if label.axis is not None]
    if len(known) == len(labels):
        return known

    # A single dimension without a label takes the axis that is left.
    left_over = set(range(len(labels))) - set(known)
    if len(known) == len(labels) - 1 and len(left_over) == 1:
        last_axis = left_over.pop()
        return [last_axis if label.axis is None else label.axis for label in labels]

    if order is not None:
        return [AXES.find(letter) for letter in str(order).lower()]
    return None


def _check_axes(source: str, coordinates: Sequence[Coordinate], axes: Sequence[int]) -> None:
    """Refuse axes that are not one of x, y and z for each dimension. A letter that is no axis has become −1."""
    distinct = {axis for axis in axes if axis >= 0}
    if not len(distinct) == len(axes) == len(coordinates):
        names = _names(coordinates)
        raise InputError(f"each of the dimensions ({names}) of {source} must be a different one of x, y and z")


def _in_common_unit(
    source: str, coordinates: Sequence[Coordinate], labels: Sequence[Label], crs: str | None
) -> tuple[list[np.ndarray], str | None]:
    """Return the values of the coordinates, with kilometres converted to metres, and the unit of the whole raster."""
    conversions = [read_units(label.unit, crs) for label in labels]
    units = [conversion.unit for conversion in conversions]
    if None in units and any(conversion.factor > 1 for conversion in conversions):
        names = _names(coordinates)
        raise InputError(f"of the coordinates ({names}) of {source} one is in km, and another has no unit")

    lines = []
    for coordinate, conversion in zip(coordinates, conversions, strict=True):
        if conversion.factor == 1:
            lines.append(coordinate.values)  # in their stored type, which tells how much they were rounded
        else:
            lines.append(coordinate.values.astype(float) * conversion.factor)

    # Where the units differ, the one that needs the user's attention stands for all.
    if len(units) == 2 and set(units) == {"degrees", "m"}:
        return lines, "degrees along one axis and metres along the other"
    if "degrees" in units:
        return lines, "degrees"
    unusual = [unit for unit in units if unit not in (None, "m")]
    if unusual:
        return lines, unusual[0]
    return lines, units[0]
