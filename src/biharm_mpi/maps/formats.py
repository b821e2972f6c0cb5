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
from .axes import Coordinate, identify, raster_of
from .columns import header_of, read_columns
from .esri import is_esri, read_esri
from .netcdf import Variable, is_netcdf4, read_netcdf
from .projections import from_attributes
from .raster import Raster, as_floats


def is_labelled(value: object) -> bool:
    return all(hasattr(type(value), name) for name in ("dims", "coords", "attrs", "isel"))


def raster_in(value: object) -> Raster | None:
    """None for anything that has no coordinates of its own."""
    if isinstance(value, File | os.PathLike):
        found = _content(value if isinstance(value, File) else File(value))
        return found if isinstance(found, Raster) else None
    return _labelled(value) if is_labelled(value) else None


def _content(file: File) -> Raster | Variable | None:
    """None leaves the file to `Table`, which also says why one cannot be read."""
    path = Path(file.path)
    try:
        if not path.is_file():
            return None
        with path.open("rb") as stream:
            start = stream.read(1 << 14)
        if start[:4] in (b"CDF\1", b"CDF\2", b"CDF\5") or (start[:4] == HDF5_MAGIC and is_netcdf4(path)):
            return read_netcdf(file)
    except OSError:
        return None
    if start[:4] in geotiff.MAGIC:
        return geotiff.read_geotiff(file)
    if start[:4] in (HDF5_MAGIC, NUMPY_MAGIC, ZIP_MAGIC):
        return None
    # Keys and names are ASCII, so dropping the rest undoes any encoding.
    text = start.replace(b"\0", b"").decode("ascii", errors="ignore").replace("\r", "\n")
    if is_esri(text):
        return read_esri(path)
    if (header := header_of(text)) is None and path.suffix.lower() != ".xyz":
        return None
    return read_columns(file, header)


class FileTable(Table):
    """A file without coordinates. If it is NetCDF, its attributes still apply."""

    @contextmanager
    def opened(self) -> Iterator[Any]:
        assert isinstance(self.values, File)
        found = None if "_text_grid" in vars(self) else _content(self.values)
        if isinstance(found, Raster):
            raise InputError(
                f"{self.values.path} is a map now, but was none when the problem was stated; state it anew"
            )
        if found is not None:
            yield found
            return
        with super().opened() as array:
            yield array


def _labelled(array: Any) -> Raster | None:
    if hasattr(array, "data_vars"):
        raise InputError(f"a Dataset has several variables; pick one of them ({', '.join(map(str, array.data_vars))})")
    source, array = "the DataArray" + (f" {array.name!r}" if array.name else ""), array.squeeze()
    coordinates = []
    for dimension in array.dims:
        along = [item for item in array.coords.values() if item.dims == (dimension,)]
        known = [item for item in along if identify(item.name, item.attrs)[0] in (0, 1)]
        best = sorted(known, key=lambda item: item.name != dimension) or [i for i in along if i.name == dimension]
        coordinates += [Coordinate(str(item.name), item.values, item.attrs) for item in best[:1]]
    if not coordinates:
        return None
    if len(coordinates) < array.ndim:
        raise InputError(f"{source} needs coordinates along all of {array.dims}; or pass its values, at the nodes")
    scalars = {key: value for item in array.coords.values() if not item.ndim for key, value in item.attrs.items()}

    def read(block: Block) -> Array:
        """Where xarray has decoded the values, it has taken these attributes away."""
        stored, attributes = array[block].values, array.attrs
        values = as_floats(stored, source)
        for key in {"_FillValue", "missing_value", "nodata"} & attributes.keys():
            if attributes[key] is not None:
                values[np.isin(stored, np.asarray(attributes[key]).astype(stored.dtype))] = np.nan
        return values * attributes.get("scale_factor", 1.0) + attributes.get("add_offset", 0.0)

    crs = from_attributes({**array.attrs, **scalars}, source)
    return replace(raster_of(source, coordinates, read, crs, is_array=True), is_file=False)
