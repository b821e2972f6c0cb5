"""Fields as an xarray Dataset, laid out as in a NetCDF result."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ...data.grid import AXES, Array
from ...maps.raster import library
from .contents import Layout


def dataset_of(layout: Layout, fields: Mapping[str, Array], title: str) -> Any:
    """`fields` are indexed x, y, z. The dimensions are the reverse, so that xarray draws x across."""
    xarray, axes = library("xarray", "to_xarray"), AXES[: len(layout.coordinates)]
    coordinates: dict[str, Any] = {
        name: (name, layout.coordinates[axis], layout.axis_attributes(axis)) for axis, name in enumerate(axes)
    }
    mapping = {}
    if layout.crs:
        coordinates["crs"], mapping = ((), 0, layout.crs_attributes), {"grid_mapping": "crs"}
    variables = {name: (tuple(axes[::-1]), values.T, mapping) for name, values in fields.items()}
    return xarray.Dataset(variables, coordinates, {"Conventions": "CF-1.8", "title": title})
