"""NetCDF by the CF conventions, with the attributes that GMT and GDAL look for. Variables are indexed z, y, x."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...data.grid import AXES, Array
from ...data.locks import has_locks
from ...data.text import printable
from ...errors import InputError
from ...maps.netcdf import dataset_at
from ...maps.projections import read_units
from ...maps.raster import library
from .contents import BYTES_PER_VALUE, TIME_ATTRIBUTES, Index, Layout, ResultFile, Slabs, as_attributes, from_attributes

LARGEST_CLASSIC_VARIABLE = 2**32 - 4  # bytes, in the classic format with 64-bit offsets


def write(path: Path, layout: Layout, slabs: Slabs, records: Mapping[str, Any]) -> None:
    """Write a new file. The records are stored last, since they are complete only once the slabs have run out."""
    netcdf = library("netCDF4", "writing NetCDF")
    try:
        with dataset_at(netcdf, path, mode="w", clobber=False, format=_format_for(path, layout)) as dataset:
            dataset.set_fill_off()
            dataset.setncatts({"Conventions": "CF-1.8", "title": printable(records["report"]["problem"])})
            _write_coordinates(dataset, layout)
            if "time" in records["report"]:
                _write_time(dataset, records["report"]["time"])
            _write_fields(dataset, layout, slabs)
            if layout.crs:
                projection = dataset.createVariable("crs", "i4")
                projection.setncatts(layout.crs_attributes)
                projection.assignValue(0)
            dataset.setncatts(as_attributes(records))
    except RuntimeError as error:  # The library reports a failed write in this way.
        raise OSError(str(error)) from None


def _format_for(path: Path, layout: Layout) -> str:
    """Return NetCDF-4, or else a classic format. Those take no locks, so other programs can read them there too."""
    path.touch(exist_ok=False)
    is_lockable = has_locks(path)
    path.unlink()
    if is_lockable:
        return "NETCDF4"
    field_bytes = BYTES_PER_VALUE * math.prod(len(nodes) for nodes in layout.coordinates)
    if field_bytes <= LARGEST_CLASSIC_VARIABLE:
        return "NETCDF3_64BIT_OFFSET"
    return "NETCDF3_64BIT_DATA"


def _write_coordinates(dataset: Any, layout: Layout) -> None:
    """Create a dimension and a variable for each axis, in the unit of the projection."""
    unit = layout.projection_unit
    if unit != 1:
        layout = replace(layout, coordinates=tuple(nodes / unit for nodes in layout.coordinates), units="km")
    for axis, nodes in enumerate(layout.coordinates):
        name = AXES[axis]
        dataset.createDimension(name, len(nodes))
        variable = dataset.createVariable(name, "f8", (name,))
        variable.setncatts({**layout.axis_attributes(axis), "actual_range": nodes[[0, -1]]})
        variable[:] = nodes


def _write_time(dataset: Any, time: float) -> None:
    """Give a frame a dimension of length 1, along which xarray and other programs join the frames of a run."""
    dataset.createDimension("time", 1)
    variable = dataset.createVariable("time", "f8", ("time",))
    variable.setncatts(TIME_ATTRIBUTES)
    variable[0] = time


def _time_index(dataset: Any) -> tuple[int, ...]:
    """Return what stands before z, y and x in an index of a field."""
    return (0,) if "time" in dataset.dimensions else ()


def _write_fields(dataset: Any, layout: Layout, slabs: Slabs) -> None:
    """Create and fill a variable for each field, and record the range of its values other than NaN."""
    dimensions = tuple(reversed(AXES[: len(layout.coordinates)]))
    at_time = _time_index(dataset)
    if at_time:
        dimensions = ("time", *dimensions)
    variables = [dataset.createVariable(name, "f8", dimensions, fill_value=np.nan) for name in layout.names]
    lows = np.full(len(variables), np.nan)
    highs = np.full(len(variables), np.nan)
    for slab in slabs:
        for field, values in enumerate(slab.arrays):
            variables[field][*at_time, slab.planes] = values
            lows[field] = np.fmin.reduce(values, axis=None, initial=lows[field])
            highs[field] = np.fmax.reduce(values, axis=None, initial=highs[field])
    for variable, low, high in zip(variables, lows, highs, strict=True):
        variable.setncatts({"long_name": variable.name})
        if not at_time:  # Frames that are joined would all get the range of the first.
            variable.setncatts({"actual_range": np.array([low, high])})
        if layout.crs:
            variable.setncatts({"grid_mapping": "crs", "coordinates": "crs"})


class NetcdfResult(ResultFile):
    """A result in an open netCDF4 dataset."""

    def __init__(self, dataset: Any, path: object) -> None:
        records = from_attributes(vars(dataset), path)
        variables = dataset.variables
        axes = [variables[name] for name in AXES if name in variables]
        dimensions = tuple(axis.name for axis in reversed(axes))
        self._at_time = _time_index(dataset)
        if self._at_time:
            if len(dataset.dimensions["time"]) > 1:
                raise InputError(f"{path} holds several times, and its report is of one; give a single frame")
            dimensions = ("time", *dimensions)
        on_the_grid = [name for name, variable in variables.items() if variable.dimensions == dimensions]
        names = [name for name in on_the_grid if name not in dimensions]  # In 1D, x itself lies on the grid.
        if not axes or not names:
            raise InputError(f"{path} has lost its fields or its coordinates")
        factor, units = read_units(vars(axes[0]).get("units"))
        coordinates = tuple(np.asarray(axis[:]) * factor for axis in axes)
        crs = vars(variables["crs"]).get("crs_wkt") if "crs" in variables else None
        super().__init__(Layout(names, coordinates, crs, units), records)
        self._variables = variables

    def _read(self, name: str, index: Index) -> Array:
        masked = self._variables[name][*self._at_time, *index[::-1]]
        return np.ma.filled(masked, np.nan).T
