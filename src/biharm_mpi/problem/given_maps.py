"""The maps among a problem's inputs, which are looked at before the domain is known. Nothing here is collective."""

from __future__ import annotations

from typing import Any, NamedTuple

from ..data.tables import File
from ..maps.degrees import in_one_piece, in_stated_unit
from ..maps.formats import raster_in
from ..maps.plane import LENGTHS
from ..maps.raster import Raster


class GivenMap(NamedTuple):
    """An input that has coordinates of its own."""

    value: Any
    """The input as the user gave it."""
    raster: Raster

    @property
    def has_axes(self) -> bool:
        """Whether the user gave the order of its axes, as for values at the nodes."""
        return isinstance(self.value, File) and self.value.axes is not None

    @property
    def may_be_nodal(self) -> bool:
        """Whether it may be meant as values at the nodes, whatever its coordinates are."""
        return self.has_axes or self.raster.may_be_array


def open_map(value: Any) -> GivenMap | None:
    """Return an input as a map in the unit that the user stated, or None if it has no coordinates."""
    with LENGTHS.in_messages():  # The coordinates are still the file's own.
        raster = raster_in(value)
    if raster is None:
        return None
    raster = in_stated_unit(raster, value.coordinates if isinstance(value, File) else None)
    if raster.units == "degrees":
        raster = in_one_piece(raster)
    return GivenMap(value, raster)
