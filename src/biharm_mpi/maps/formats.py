"""From what the user passes to a raster. A file is known by its content, and a DataArray without importing xarray."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..data.grid import Array, Block
from ..data.tables import HDF5_MAGIC, NUMPY_MAGIC, ZIP_MAGIC, File, Table
from ..errors import InputError
from . import geotiff
from .axes import Coordinate, raster_of
from .columns import may_be_columns, read_columns
from .esri import is_esri, read_esri
from .meshes import best_coordinate
from .netcdf import Variable, is_netcdf4, read_netcdf
from .projections import from_attributes
from .raster import Raster, as_floats
from .results import read_vtkhdf_result
from .slices import refuse_selection

SNIFFED_BYTES = 1 << 14  # at the start of a file, which tell its format; they leave room for comments before a header
_NETCDF3_MAGIC = (b"CDF\1", b"CDF\2", b"CDF\5")
_GAP_ATTRIBUTES = ("_FillValue", "missing_value", "nodata")


def is_labelled(value: object) -> bool:
    """Return whether a value is xarray's DataArray or Dataset, or acts like one."""
    return all(hasattr(type(value), name) for name in ("dims", "coords", "attrs", "isel"))


def raster_in(value: object) -> Raster | None:
    """Return the raster in a file or a labelled array, and None for anything that has no coordinates of its own."""
    if isinstance(value, os.PathLike):
        value = File(value)
    if isinstance(value, File):
        content = _content(value)
        return content if isinstance(content, Raster) else None
    if is_labelled(value):
        return _labelled_raster(value)
    return None


def _content(file: File) -> Raster | Variable | None:
    """Return the map in a file, or its NetCDF variable without coordinates.

    None leaves the file to `Table`, which also says why one cannot be read.
    """
    path = Path(file.path)
    try:
        if not path.is_file():
            return None
        with path.open("rb") as stream:
            start = stream.read(SNIFFED_BYTES)
        magic = start[:4]
        if magic in _NETCDF3_MAGIC or (magic == HDF5_MAGIC and is_netcdf4(path)):
            return read_netcdf(file)
        if magic == HDF5_MAGIC and (result := read_vtkhdf_result(file)) is not None:
            refuse_selection(file)
            return result
    except OSError:
        return None
    if magic not in (*geotiff.MAGIC, HDF5_MAGIC, NUMPY_MAGIC, ZIP_MAGIC):
        return _text_raster(file, start)
    refuse_selection(file)
    if magic in geotiff.MAGIC:
        return geotiff.read_geotiff(file)
    return None


def _text_raster(file: File, start: bytes) -> Raster | None:
    """Return the map in a text file that starts with these bytes, or None if it is a plain grid of values."""
    path = Path(file.path)
    # Keys and names are ASCII, so dropping the rest undoes any encoding.
    text = start.replace(b"\0", b"").decode("ascii", errors="ignore").replace("\r", "\n")
    if is_esri(text):
        refuse_selection(file)
        return read_esri(path)
    if may_be_columns(path, text):
        return read_columns(file)
    refuse_selection(file)
    return None


class FileTable(Table):
    """A file without coordinates. If it is NetCDF, its attributes still apply."""

    @contextmanager
    def opened(self) -> Iterator[Any]:
        """Yield a NetCDF variable with its packing and fill values applied, and any other file as `Table` does."""
        assert isinstance(self.values, File)
        content = None
        if self._text_grid is None:  # a text grid that has been read needs no second look
            content = _content(self.values)
        if isinstance(content, Raster):
            path = self.values.path
            raise InputError(f"{path} is a map now, but was none when the problem was stated; state it anew")
        if content is not None:
            yield content
            return
        with super().opened() as array:
            yield array


def explain_plain_file(file: File) -> str:
    """Return why a file that `raster_in` has passed over is no map. If it cannot be read, raise that error instead."""
    # Only a text grid asks for the dimension, and it has at most two.
    with FileTable(file, ndim=2, face=None, name="the problem").opened() as array:
        if isinstance(array, Variable):
            needed = "a coordinate variable for each axis. A grid that is turned or curved must be regridded first"
        else:
            needed = "NetCDF, GeoTIFF or ESRI ASCII, or text whose first line names its columns, as in x, y, load"
        return f"{file.path} holds values of the shape {array.shape} without coordinates. A map needs {needed}"


def _labelled_raster(array: Any) -> Raster | None:
    """Return the raster of a DataArray, or None if it has no coordinates."""
    if hasattr(array, "data_vars"):
        raise InputError(f"a Dataset has several variables; pick one of them ({', '.join(map(str, array.data_vars))})")
    source = f"the DataArray {array.name!r}" if array.name else "the DataArray"
    array = array.squeeze()

    found = [_coordinate_along(array, dimension) for dimension in array.dims]
    coordinates = [coordinate for coordinate in found if coordinate is not None]
    if not coordinates:
        return None
    if len(coordinates) < array.ndim:
        raise InputError(f"{source} needs coordinates along all of {array.dims}; or pass its values, at the nodes")

    # A grid mapping comes as a coordinate without dimensions.
    attributes = dict(array.attrs)
    for coordinate in array.coords.values():
        if coordinate.ndim == 0:
            attributes.update(coordinate.attrs)
    crs = from_attributes(attributes, source)

    raster = raster_of(source, coordinates, lambda block: _decoded(array, block, source), crs, is_array=True)
    return replace(raster, is_file=False)


def _coordinate_along(array: Any, dimension: object) -> Coordinate | None:
    candidates = [(Coordinate(str(item.name), item, item.attrs), item.dims) for item in array.coords.values()]
    return best_coordinate(candidates, dimension, read=lambda item: item.values)


def _decoded(array: Any, block: Block, source: str) -> Array:
    """Return a block of a DataArray with its fill values and its packing applied.

    Where xarray has applied them already, it has taken their attributes away.
    """
    stored = array[block].values
    values = as_floats(stored, source)
    for key in _GAP_ATTRIBUTES:
        if array.attrs.get(key) is not None:
            fill_values = np.asarray(array.attrs[key]).astype(stored.dtype)
            values[np.isin(stored, fill_values)] = np.nan
    return values * array.attrs.get("scale_factor", 1.0) + array.attrs.get("add_offset", 0.0)
