"""What every format holds, on its way into a file and out of it."""

from __future__ import annotations

import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...data.grid import AXES, Array
from ...errors import InputError, unknown
from ...maps.projections import read_units
from ...report import Report

FORMAT_VERSION = 1
BYTES_PER_VALUE = 8  # Every binary format stores float64.
RECORDS = ("problem", "options", "versions", "report")  # These say how a result was made. Each is stored as JSON.
PREFIX = "biharm_mpi_"  # The names of our attributes in NetCDF and GeoTIFF files start with this.

# What the CF conventions call x and y in degrees.
GEOGRAPHIC_NAMES = ("longitude", "latitude")
GEOGRAPHIC_UNITS = ("degrees_east", "degrees_north")

TIME_ATTRIBUTES = {"axis": "T", "long_name": "time"}  # The time has no unit, so no program takes it for a date.

Index = tuple[int | slice, ...]
"""A node or a range of nodes along each axis, in the order x, y, z."""


class Slab(NamedTuple):
    """The values of all fields on some consecutive planes of the grid."""

    planes: slice
    """The range of nodes along the last axis."""
    arrays: Sequence[Array]
    """An array for each field, indexed z, y, x."""


Slabs = Iterable[Slab]


@dataclass(frozen=True)
class Layout:
    """The names of a result's fields, and where their nodes are."""

    names: Sequence[str]
    """The main field, which a viewer shows by default, comes first."""
    coordinates: tuple[Array, ...]
    """The nodes along each axis."""
    crs: str | None = None
    """The projection, as WKT."""
    units: str | None = None
    """The unit of `coordinates`."""

    @property
    def intervals(self) -> tuple[int, ...]:
        """The number of intervals along each axis."""
        return tuple(len(nodes) - 1 for nodes in self.coordinates)

    @property
    def is_in_degrees(self) -> bool:
        """Whether x is the longitude and y the latitude."""
        return self.units == "degrees" and len(self.coordinates) == 2

    @property
    def projection_unit(self) -> float:
        """The length of the projection's unit in `units`: 1000 for kilometres, else 1. Maps are stored in that unit."""
        factor, _ = read_units(None, self.crs)
        return factor

    def axis_attributes(self, axis: int) -> dict[str, str]:
        """Return the attributes of a coordinate variable, by the CF conventions."""
        name = AXES[axis]
        if self.is_in_degrees:
            angle = GEOGRAPHIC_NAMES[axis]
            return {"axis": name.upper(), "long_name": angle, "standard_name": angle, "units": GEOGRAPHIC_UNITS[axis]}
        attributes = {"axis": name.upper(), "long_name": name}
        if self.crs is not None and name in ("x", "y"):
            attributes["standard_name"] = f"projection_{name}_coordinate"
        if self.units:
            attributes["units"] = self.units
        return attributes

    @property
    def crs_attributes(self) -> dict[str, str]:
        """The attributes that hold the projection: `crs_wkt` for the CF conventions, `spatial_ref` for GDAL and GMT."""
        if not self.crs:
            return {}
        attributes = {"crs_wkt": self.crs, "spatial_ref": self.crs}
        if self.is_in_degrees:
            attributes["grid_mapping_name"] = "latitude_longitude"
        return attributes


def main_first(names: Iterable[str], main: str) -> list[str]:
    """Return the names in their order, except that `main` comes first if it is among them."""
    return sorted(names, key=lambda name: name != main)


def as_attributes(records: Mapping[str, Any]) -> dict[str, str]:
    """Return the text attributes that hold the records in a NetCDF or GeoTIFF file."""
    attributes = {PREFIX + "format_version": str(FORMAT_VERSION)}
    for key, value in records.items():
        attributes[PREFIX + key] = json.dumps(value, default=str)
    return attributes


def from_attributes(attributes: Mapping[str, Any], path: object) -> dict[str, Any]:
    """Return the records that `as_attributes` stored, or refuse the file."""
    try:
        version = json.loads(attributes[PREFIX + "format_version"])
        records = {key: json.loads(attributes[PREFIX + key]) for key in RECORDS}
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{path} is not a result of biharm_mpi") from None
    require_version(version, path)
    return records


def require_version(version: int, path: object) -> None:
    """Refuse a file whose format is newer than this release."""
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}; this release reads format {FORMAT_VERSION}")


class ResultFile(ABC):
    """An open result, which reads only the values that it is asked for. A record that it lacks is empty."""

    def __init__(self, layout: Layout, records: Mapping[str, Any]) -> None:
        self.layout = layout
        self.coordinates = layout.coordinates
        self.names = sorted(layout.names)
        self.main = layout.names[0]
        self.problem: dict[str, Any] = records.get("problem", {})
        self.options: dict[str, Any] = records.get("options", {})
        self.versions: dict[str, str] = records.get("versions", {})
        self.report: Report = records.get("report", {})

    def read(self, name: str, index: Sequence[int | slice] | None = None) -> Array:
        """Return a field, or the part `index` of it, with axes in the order x, y, z."""
        if name not in self.names:
            raise unknown("field in this file:", name, self.names)
        if index is None:
            index = [slice(None)] * len(self.coordinates)
        return self._read(name, tuple(index))

    def read_on(self, name: str, lattice: Sequence[Array]) -> Array | None:
        """Return a field on the tensor product of any coordinates, or None if only its nodes are known."""
        return None

    @abstractmethod
    def _read(self, name: str, index: Index) -> Array:
        """Return a part of a field that is known to exist."""
