"""Result files, back in Python. A file is known by its content, not by its name. Nothing here is collective."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py

from ..data.grid import Array, Box, End, Grid
from ..data.locks import open_hdf5
from ..errors import InputError, unknown
from ..maps import geotiff, netcdf
from ..maps.plane import LENGTHS, InDegrees
from ..report import Report
from .formats.cases import with_case
from .formats.columns import ColumnsResult
from .formats.contents import PREFIX, Layout, ResultFile, main_first
from .formats.geotiff import GeotiffResult
from .formats.labelled import dataset_of
from .formats.netcdf import NetcdfResult
from .formats.vtkhdf import VtkResult
from .points import interpolate, read_points

# The first bytes of a file. NetCDF-4 and VTKHDF are both HDF5, and are told apart by their attributes.
CSV_STARTS = (b"x,", b"lon,")
CLASSIC_NETCDF_START = b"CDF"


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A result file in memory, as `load_result` returns it. Nothing about it is collective.

    `result["u"][i, j]` is the value at `x[i], y[j]`, where `x, y = result.coordinates`. A CSV file has only the
    coordinates and the fields, so its four dictionaries of records are empty.

    Parameters
    ----------
    coordinates
        The nodes along each axis, boundaries included. This and all other parameters are kept as attributes.
    fields
        The values of each field at all nodes, with axes in the order x, y, z. Nodes outside a shape hold NaN.
    problem
        The problem as it was stated. Arrays and functions in it are named, not stored.
    options
        The settings of the solver.
    versions
        The versions of this package and of the libraries that made the file.
    report
        The report of the solve.
    crs
        The projection of the problem's maps as WKT, if they had one.
    units
        The unit of the coordinates, if a map told it. With "degrees", x is the longitude and y the latitude.

    Examples
    --------
    >>> solve(Problem(Box(x=(0, 1)), f=-384), 8).write("beam.vtkhdf")
    >>> result = load_result("beam.vtkhdf")
    >>> (x,) = result.coordinates
    >>> print(x[4], result["u"][4].round(6), result.report["grid"])
    0.5 1.0 [8]
    """

    coordinates: tuple[Array, ...]
    fields: dict[str, Array]
    problem: dict[str, Any]
    options: dict[str, Any]
    versions: dict[str, str]
    report: Report
    crs: str | None = None
    units: str | None = None

    def __getitem__(self, name: str) -> Array:
        return self.fields[name]

    def __repr__(self) -> str:
        name = f" of {self.report['problem']!r}" if "problem" in self.report else ""
        intervals = "×".join(map(str, self.layout.intervals))
        fields = ", ".join(self.fields) if self.fields else "no fields"
        return f"<Result{name} on {intervals} intervals, with {fields}>"

    def at(self, *point: Any, field: str = "u") -> Any:
        """Return a field at a point or at arrays of points, by quintics through the nodes. Not collective.

        Parameters
        ----------
        *point
            The coordinates x, y, z, as numbers or as arrays that broadcast; or one array with a point in each row.
        field
            The name of one of `fields`.

        Returns
        -------
        float or numpy.ndarray
            A number for one point, and otherwise an array. Between the nodes near the edge of a shape it is NaN.

        Raises
        ------
        InputError
            If a point lies outside the box, or the field was not loaded.

        Examples
        --------
        >>> solve(Problem(Box(x=(0, 1)), f=-384), 8).write("beam.vtkhdf")
        >>> load_result("beam.vtkhdf").at([0.1, 0.5]).round(4).tolist()
        [0.1296, 1.0]
        """
        name = field.strip().lower()
        if name not in self.fields:
            raise unknown("field in this result:", field, self.fields)
        box = Box(*((nodes[0], nodes[-1]) for nodes in self.coordinates))
        ends = ((End.FIXED, End.FIXED),) * box.ndim  # No stencil reaches past a face, whatever its type was.
        grid = Grid(box, self.layout.intervals, ends)
        plane = InDegrees(box) if self.layout.is_in_degrees else LENGTHS
        values = interpolate(self.fields[name], grid, read_points(point, box, plane))
        if values.ndim == 0:
            return float(values)
        return values

    @property
    def layout(self) -> Layout:
        """The names of the fields, with u first, and the nodes with their projection and unit. Not collective."""
        return Layout(main_first(self.fields, "u"), self.coordinates, self.crs, self.units)

    def to_xarray(self) -> Any:
        """Return the fields as an xarray Dataset. Not collective.

        Returns
        -------
        xarray.Dataset
            A variable for each field, with the dimensions in the order z, y, x.

        Raises
        ------
        InputError
            If xarray is not installed.

        Examples
        --------
        >>> solve(Problem(Box(x=(0, 2), y=(0, 1)), f=1), (16, 8)).write("plate.vtkhdf")
        >>> u = load_result("plate.vtkhdf").to_xarray()["u"]
        >>> u.dims, u.shape
        (('y', 'x'), (9, 17))
        """
        return dataset_of(self.layout, self.fields, self.report.get("problem", ""), self.report.get("time"))


def load_result(
    path: str | os.PathLike[str], fields: Sequence[str] | None = None, *, case: str | None = None
) -> Result:
    """Read a result file into memory. Not collective, and it does not start MPI.

    Parameters
    ----------
    path
        A VTKHDF, NetCDF, GeoTIFF or CSV file that this package wrote. Its ending does not matter.
    fields
        The names of the fields to read. By default all of them are read.
    case
        The load case or the combination whose fields and report are read, or "envelope_min" or "envelope_max". Without
        it, the field u of the case crowd has the name "u@crowd", and u is that of the combination with the largest |u|.

    Returns
    -------
    Result
        The fields at all nodes, with the problem and the report.

    Raises
    ------
    InputError
        If the file cannot be read, is not a whole result, has a newer format, or lacks one of `fields`.

    Examples
    --------
    >>> solve(Problem(Box(x=(0, 1), y=(0, 1)), f=1, name="square"), 8).write("square.vtkhdf", ["u", "gradient"])
    >>> load_result("square.vtkhdf")
    <Result of 'square' on 8×8 intervals, with dudx, dudy, u>
    >>> load_result("square.vtkhdf", fields=["dudx"])["dudx"].shape
    (9, 9)
    """
    if isinstance(fields, str):
        fields = [fields]
    with open_result(path) as whole_file:
        file = with_case(whole_file, case)
        names = file.names if fields is None else fields
        return Result(
            coordinates=file.coordinates,
            fields={name: file.read(name) for name in names},
            problem=file.problem,
            options=file.options,
            versions=file.versions,
            report=file.report,
            crs=file.layout.crs,
            units=file.layout.units,
        )


@contextmanager
def open_result(path: str | os.PathLike[str]) -> Iterator[ResultFile]:
    """Open a result file of any format, without reading its fields."""
    start = _first_bytes(path)
    if start in geotiff.MAGIC:
        with geotiff.opened(Path(path)) as image:
            yield GeotiffResult(image, Path(path))
        return
    if start.startswith(CSV_STARTS):
        yield ColumnsResult(Path(path))
        return
    if not start.startswith(CLASSIC_NETCDF_START):
        with _open_hdf5(path) as file:
            is_netcdf = PREFIX + "report" in file.attrs
            if not is_netcdf:
                yield VtkResult(file, path)
                return
        netcdf.is_netcdf4(Path(path))  # It raises for a file that is unsafe to hand to the NetCDF library.
    with netcdf.opened(Path(path)) as dataset:
        yield NetcdfResult(dataset, path)


def _first_bytes(path: str | os.PathLike[str]) -> bytes:
    if not os.path.isfile(path):
        raise InputError(f"there is no file {path}")
    try:
        with open(path, "rb") as stream:
            return stream.read(4)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _open_hdf5(path: str | os.PathLike[str]) -> h5py.File:
    try:
        return open_hdf5(path)
    except OSError as error:
        raise InputError(f"{path} is not a whole HDF5 file, nor NetCDF, GeoTIFF or our CSV: {error}") from None
