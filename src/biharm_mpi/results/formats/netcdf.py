"""NetCDF-4 by the CF conventions, with the attributes that GMT and GDAL look for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...data.grid import AXES, Array
from ...errors import InputError
from ...maps.projections import read_units
from ...maps.raster import library
from .contents import Layout, ResultFile, Slabs, as_attributes, from_attributes


def write(path: Path, layout: Layout, slabs: Slabs, records: Mapping[str, Any]) -> None:
    """`records` are complete once the slabs have run out."""
    netcdf = library("netCDF4", "writing NetCDF")
    axes = AXES[: len(layout.coordinates)]
    stored = layout if layout.factor == 1 else replace(layout, units="km")
    try:
        with netcdf.Dataset(path, "w", clobber=False) as dataset:
            dataset.set_fill_off()
            dataset.setncatts({"Conventions": "CF-1.8", "title": str(records["report"]["problem"])})
            for axis, line in enumerate(line / layout.factor for line in layout.coordinates):
                dataset.createDimension(axes[axis], len(line))
                variable = dataset.createVariable(axes[axis], "f8", (axes[axis],))
                variable.setncatts({**stored.axis_attributes(axis), "actual_range": line[[0, -1]]})
                variable[:] = line
            fields = [dataset.createVariable(name, "f8", tuple(axes[::-1]), fill_value=np.nan) for name in layout.names]
            ranges = np.full((len(fields), 2), np.nan)
            for part, arrays in slabs:
                for field, values, ends in zip(fields, arrays, ranges, strict=True):
                    field[part] = values
                    ends[0] = np.fmin.reduce(values, axis=None, initial=ends[0])
                    ends[1] = np.fmax.reduce(values, axis=None, initial=ends[1])
            mapping = {"grid_mapping": "crs", "coordinates": "crs"} if layout.crs else {}
            for field, ends in zip(fields, ranges, strict=True):
                field.setncatts({"long_name": field.name, "actual_range": ends, **mapping})
            if layout.crs:
                dataset.createVariable("crs", "i4").setncatts(layout.crs_attributes)
                dataset["crs"].assignValue(0)
            dataset.setncatts(as_attributes(records))
    except RuntimeError as error:
        raise OSError(str(error)) from None


class NetcdfResult(ResultFile):
    def __init__(self, dataset: Any, path: object) -> None:
        records, variables = from_attributes(vars(dataset), path), dataset.variables
        axes = [variables[name] for name in AXES if name in variables]
        dimensions = tuple(axis.name for axis in axes[::-1])
        names = [name for name, item in variables.items() if item.dimensions == dimensions and name not in dimensions]
        if not axes or not names:
            raise InputError(f"{path} has lost its fields or its coordinates")
        factor, units = read_units(vars(axes[0]).get("units"))
        crs = vars(variables["crs"]).get("crs_wkt") if "crs" in variables else None
        super().__init__(Layout(names, tuple(np.asarray(axis[:]) * factor for axis in axes), crs, units), records)
        self._variables = variables

    def _read(self, name: str, index: tuple[int | slice, ...]) -> Array:
        return np.ma.filled(self._variables[name][index[::-1]], np.nan).T
