"""Result files, back in Python. Nothing here is collective."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from ..data.grid import Array
from ..errors import InputError, unknown

FORMAT_VERSION = 1
GROUP = "biharm_mpi"
POINT_DATA = "VTKHDF/PointData"


@dataclass(frozen=True, eq=False)
class Result:
    """A result file. `result["u"][i, j]` is the value at `x[i], y[j]`, where `x, y = result.coordinates`."""

    coordinates: tuple[Array, ...]
    fields: dict[str, Array]
    problem: dict[str, Any]
    options: dict[str, Any]
    versions: dict[str, str]
    report: dict[str, Any]

    def __getitem__(self, name: str) -> Array:
        return self.fields[name]


class ResultFile:
    """An open result file, which reads only what it is asked for."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self.names = sorted(file[POINT_DATA])
        self.main = file[POINT_DATA].attrs["Scalars"].decode()
        shape, image = file[POINT_DATA][self.main].shape[::-1], file["VTKHDF"].attrs
        axes = zip(image["Origin"], image["Spacing"], shape, strict=False)
        self.coordinates = tuple(origin + spacing * np.arange(count) for origin, spacing, count in axes)

    def record(self, key: str) -> dict[str, Any]:
        return json.loads(self._file[GROUP][key][()])

    def read(self, name: str, index: Sequence[int | slice] | None = None) -> Array:
        """A field, or the part `index` of it, with axes in the order x, y, z."""
        if name not in self.names:
            raise unknown("field in this file:", name, self.names)
        return self._file[POINT_DATA][name][() if index is None else tuple(index[::-1])].T


@contextmanager
def open_result(path: str | os.PathLike[str]) -> Iterator[ResultFile]:
    if not os.path.isfile(path):
        raise InputError(f"there is no file {path}")
    try:
        file = h5py.File(path, "r")
    except OSError as error:
        raise InputError(f"{path} is not a whole HDF5 file: {error}") from None
    with file:
        if GROUP not in file or POINT_DATA not in file or "report" not in file[GROUP]:
            raise InputError(f"{path} is not a result of biharm_mpi")
        if (version := file[GROUP].attrs["format_version"]) > FORMAT_VERSION:
            raise InputError(f"{path} has format {version}; this release reads format {FORMAT_VERSION}")
        yield ResultFile(file)


def load_result(path: str | os.PathLike[str], fields: Sequence[str] | None = None) -> Result:
    """Read a result file into memory: all its fields, or those named."""
    with open_result(path) as file:
        names = file.names if fields is None else [fields] if isinstance(fields, str) else fields
        records = [file.record(key) for key in ("problem", "options", "versions", "report")]
        return Result(file.coordinates, {name: file.read(name) for name in names}, *records)
