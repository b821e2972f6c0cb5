"""Which dimension of a labelled array is which axis: by the CF conventions, or by the usual names."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..data.grid import AXES, Block
from ..errors import InputError
from .projections import read_units
from .raster import Raster, oriented

_NAMES = (
    r"x[c01]?|x_?coord(inate)?s?|east(ing)?s?|utm_?[ex]|projection_x_coordinate|(?P<angle>(grid_|r)?lon(g|gitude)?)",
    r"y[c01]?|y_?coord(inate)?s?|north(ing)?s?|utm_?[ny]|projection_y_coordinate|(?P<angle>(grid_|r)?lat(itude)?)",
    r"z",
)
_UNIT = re.compile(r"(.*?)(?:\s*[\[(]\s*(.*?)\s*[\])]|[_/ ](k?m|deg(?:rees)?))", re.IGNORECASE)


class Coordinate(NamedTuple):
    name: str
    values: np.ndarray
    attributes: Mapping[str, Any]


def read_label(label: object) -> tuple[int | None, str | None]:
    """The axis and the unit in a name such as "Easting (km)"."""
    text = str(label).strip()[:200]
    found = _UNIT.fullmatch(text)
    name, unit = (found[1], found[2] or found[3]) if found else (text, None)
    for axis, pattern in enumerate(_NAMES):
        if match := re.fullmatch(pattern, name, re.IGNORECASE):
            return axis, unit or ("degrees" if match.groupdict().get("angle") else None)
    return None, None


def identify(name: str, attributes: Mapping[str, Any]) -> tuple[int | None, str | None]:
    """The axis and the unit of a coordinate."""
    labels = [attributes.get("axis"), attributes.get("standard_name"), name, attributes.get("long_name")]
    units = str(attributes.get("units", attributes.get("unit", ""))).strip()
    labels += [{"degrees_east": "x", "degrees_north": "y"}.get(units)]
    found = [pair for pair in map(read_label, labels) if pair[0] is not None]
    return found[0][0] if found else None, units or next((unit for _, unit in found if unit), None)


def raster_of(
    source: str,
    coordinates: Sequence[Coordinate],
    read: Callable[[Block], Any],
    crs: str | None = None,
    order: str | None = None,
    is_array: bool = False,
) -> Raster:
    """`order` is the user's word for the stored order. It counts only where the coordinates do not tell."""
    known = [identify(item.name, item.attributes) for item in coordinates]
    axes, doubts = [axis for axis, _ in known], []
    names, count = ", ".join(item.name for item in coordinates), len(coordinates)
    if count > len(AXES):
        raise InputError(f"{source} has the dimensions ({names}); select one slice of it")
    if axes.count(None) == 1 and len(rest := set(range(count)) - set(axes)) == 1:
        axes[axes.index(None)] = rest.pop()
    elif None in axes and order is not None:
        axes = [AXES.find(letter) for letter in str(order).lower()]
    elif None in axes:
        axes = list(range(count))
        doubts.append(
            f"the dimensions ({names}) of {source} do not say which axis each is, and are taken as "
            f"({', '.join(AXES[:count])}); rename them, or give axes"
        )
    placed = [axis for axis in axes if axis is not None and axis >= 0]
    if len(set(placed)) != count or len(axes) != count:
        raise InputError(f"each of the dimensions ({names}) of {source} must be a different one of x, y and z")
    factors, units = zip(*(read_units(unit, crs) for _, unit in known), strict=True)
    if len(set(zip(factors, units, strict=True))) > 1 and None in units and max(factors) > 1:
        raise InputError(f"of the coordinates ({names}) of {source} one is in km, and another has no unit")
    lines = [
        item.values if factor == 1 else item.values.astype(float) * factor
        for item, factor in zip(coordinates, factors, strict=True)
    ]
    unit = "degrees" if "degrees" in units else next((unit for unit in units if unit not in (None, "m")), units[0])
    plain = is_array and placed == sorted(placed)
    return oriented(source, lines, placed, read, crs=crs, units=unit, is_plain=plain, doubts=tuple(doubts))
