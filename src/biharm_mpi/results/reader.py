"""Result files, back in Python. A file is known by its content, not by its name. Nothing here is collective."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..data.grid import Array, Box, End, Grid
from ..errors import InputError, unknown
from ..maps import geotiff, netcdf
from .formats.columns import ColumnsResult
from .formats.contents import FORMAT_VERSION as FORMAT_VERSION
from .formats.contents import PREFIX, RECORDS, Layout, ResultFile, require_version
from .formats.geotiff import GeotiffResult
from .formats.labelled import dataset_of
from .formats.netcdf import NetcdfResult
from .points import interpolate, read_points

GROUP = "biharm_mpi"
POINT_DATA = "VTKHDF/PointData"
HIDDEN = "vtkGhostType"
"""VTK draws no cell that has a point with the value 2 here."""


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A result file. `result["u"][i, j]` is the value at `x[i], y[j]`, where `x, y = result.coordinates`."""

    coordinates: tuple[Array, ...]
    fields: dict[str, Array]
    problem: dict[str, Any]
    options: dict[str, Any]
    versions: dict[str, str]
    report: dict[str, Any]
    crs: str | None = None
    """The projection of the problem's maps, as WKT."""
    units: str | None = None
    """Of the coordinates, where a map told them."""

    def __getitem__(self, name: str) -> Array:
        return self.fields[name]

    def __repr__(self) -> str:
        name = f" of {self.report['problem']!r}" if "problem" in self.report else ""
        intervals = "×".join(str(len(line) - 1) for line in self.coordinates)
        return f"<Result{name} on {intervals} intervals, with {', '.join(self.fields) or 'no fields'}>"

    def at(self, *point: Any, field: str = "u") -> Any:
        """A field at a point, or at arrays of points, by quintics through the nodes."""
        if field.strip().lower() not in self.fields:
            raise unknown("field in this result:", field, self.fields)
        box = Box(*((line[0], line[-1]) for line in self.coordinates))
        grid = Grid(box, tuple(len(line) - 1 for line in self.coordinates), ((End.FIXED, End.FIXED),) * box.ndim)
        values = interpolate(self.fields[field.strip().lower()], grid, read_points(point, box))
        return values if values.ndim else float(values)

    @property
    def layout(self) -> Layout:
        return Layout(sorted(self.fields, key=lambda name: name != "u"), self.coordinates, self.crs, self.units)

    def to_xarray(self) -> Any:
        """A Dataset of the fields, with the dimensions in the order z, y, x."""
        return dataset_of(self.layout, self.fields, self.report.get("problem", ""))


class VtkResult(ResultFile):
    def __init__(self, file: Any, path: object) -> None:
        if GROUP not in file or POINT_DATA not in file or "report" not in file[GROUP]:
            raise InputError(f"{path} is not a result of biharm_mpi")
        require_version(file[GROUP].attrs["format_version"], path)
        self._points, main = file[POINT_DATA], file[POINT_DATA].attrs["Scalars"].decode()
        shape, image = self._points[main].shape[::-1], file["VTKHDF"].attrs
        axes = zip(image["Origin"], image["Spacing"], shape, strict=False)
        lines = tuple(origin + spacing * np.arange(count) for origin, spacing, count in axes)
        records = {key: json.loads(file[GROUP][key][()]) for key in (*RECORDS, "place") if key in file[GROUP]}
        names = sorted((name for name in self._points if name != HIDDEN), key=lambda name: name != main)
        super().__init__(Layout(names, lines, **records.get("place", {})), records)

    def _read(self, name: str, index: tuple[int | slice, ...]) -> Array:
        return self._points[name][index[::-1]].T


@contextmanager
def open_result(path: str | os.PathLike[str]) -> Iterator[ResultFile]:
    if not os.path.isfile(path):
        raise InputError(f"there is no file {path}")
    try:
        with open(path, "rb") as stream:
            start = stream.read(4)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if start in geotiff.MAGIC:
        with geotiff.opened(Path(path)) as image:
            yield GeotiffResult(image, Path(path))
        return
    if start.startswith(b"x,"):
        yield ColumnsResult(Path(path))
        return
    if not start.startswith(b"CDF"):
        try:
            file = h5py.File(path, "r")
        except OSError as error:
            raise InputError(f"{path} is not a whole HDF5 file, nor NetCDF, GeoTIFF or our CSV: {error}") from None
        with file:
            if PREFIX + "report" not in file.attrs:
                yield VtkResult(file, path)
                return
        netcdf.is_netcdf4(Path(path))
    with netcdf.opened(Path(path)) as dataset:
        yield NetcdfResult(dataset, path)


def load_result(path: str | os.PathLike[str], fields: Sequence[str] | None = None) -> Result:
    """Read a result file into memory: all its fields, or those named."""
    with open_result(path) as file:
        names = file.names if fields is None else [fields] if isinstance(fields, str) else fields
        problem, options, versions, report = (file.record(key) for key in RECORDS)
        values, layout = {name: file.read(name) for name in names}, file.layout
        return Result(file.coordinates, values, problem, options, versions, report, layout.crs, layout.units)
