"""What every format holds, on its way into a file and out of it."""

from __future__ import annotations

import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...data.grid import AXES, Array
from ...errors import InputError, unknown
from ...maps.projections import read_units

FORMAT_VERSION = 1
RECORDS = ("problem", "options", "versions", "report")
PREFIX = "biharm_mpi_"

Index = Sequence[int | slice]
Slabs = Iterable[tuple[slice, Sequence[Array]]]
"""Ranges along the last axis, each with all fields on it, indexed z, y, x."""


@dataclass(frozen=True)
class Layout:
    """The fields, with the main one first, and where their nodes are."""

    names: Sequence[str]
    coordinates: tuple[Array, ...]
    crs: str | None = None
    units: str | None = None

    @property
    def factor(self) -> float:
        """Coordinates are stored in the projection's unit, which is this many of ours."""
        return read_units(None, self.crs)[0]

    def axis_attributes(self, axis: int) -> dict[str, str]:
        """By the CF conventions."""
        attributes = {"axis": AXES[axis].upper(), "long_name": AXES[axis]}
        if self.crs is not None and axis < 2 and self.units != "degrees":
            attributes["standard_name"] = f"projection_{AXES[axis]}_coordinate"
        return attributes | ({"units": self.units} if self.units else {})

    @property
    def crs_attributes(self) -> dict[str, str]:
        """GDAL and GMT know the second key."""
        return {"crs_wkt": self.crs, "spatial_ref": self.crs} if self.crs else {}


def as_attributes(records: Mapping[str, Any]) -> dict[str, str]:
    texts = {PREFIX + key: json.dumps(value, default=str) for key, value in records.items()}
    return {PREFIX + "format_version": str(FORMAT_VERSION), **texts}


def from_attributes(attributes: Mapping[str, Any], path: object) -> dict[str, Any]:
    try:
        records = {key: json.loads(attributes[PREFIX + key]) for key in ("format_version", *RECORDS)}
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{path} is not a result of biharm_mpi") from None
    require_version(records.pop("format_version"), path)
    return records


def require_version(version: int, path: object) -> None:
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}; this release reads format {FORMAT_VERSION}")


class ResultFile(ABC):
    """An open result, which reads only what it is asked for."""

    def __init__(self, layout: Layout, records: Mapping[str, Any]) -> None:
        self.layout, self._records = layout, records
        self.names, self.main, self.coordinates = sorted(layout.names), layout.names[0], layout.coordinates

    def record(self, key: str) -> dict[str, Any]:
        return self._records.get(key, {})

    def read(self, name: str, index: Index | None = None) -> Array:
        """A field, or the part `index` of it, with axes in the order x, y, z."""
        if name not in self.names:
            raise unknown("field in this file:", name, self.names)
        return self._read(name, tuple(index or [slice(None)] * len(self.coordinates)))

    @abstractmethod
    def _read(self, name: str, index: tuple[int | slice, ...]) -> Array: ...
