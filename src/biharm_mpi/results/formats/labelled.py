"""Fields as an xarray Dataset, laid out as in a NetCDF result."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ...data.grid import AXES, Array
from ...data.text import printable
from ...maps.raster import library
from .contents import TIME_ATTRIBUTES, Layout


def dataset_of(layout: Layout, fields: Mapping[str, Array], title: str, time: float | None = None) -> Any:
    """Return a Dataset of fields that are indexed x, y, z. Its dimensions are reversed, so xarray draws x across."""
    xarray = library("xarray", "to_xarray")
    axis_names = AXES[: len(layout.coordinates)]
    # xarray takes each variable as its dimensions, its values and its attributes.
    coordinates: dict[str, Any] = {}
    for axis, name in enumerate(axis_names):
        coordinates[name] = (name, layout.coordinates[axis], layout.axis_attributes(axis))
    if time is not None:
        coordinates["time"] = ((), time, TIME_ATTRIBUTES)
    field_attributes = {}
    if layout.crs:
        coordinates["crs"] = ((), 0, layout.crs_attributes)
        field_attributes["grid_mapping"] = "crs"
    dimensions = tuple(reversed(axis_names))
    variables = {name: (dimensions, values.T, field_attributes) for name, values in fields.items()}
    return xarray.Dataset(variables, coordinates, {"Conventions": "CF-1.8", "title": printable(title)})
