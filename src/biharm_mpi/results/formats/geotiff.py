"""GeoTIFF, north up, with a band for each field and a pixel centred on each node.

The rows of an image run from north to south, so row 0 holds the nodes with the largest y.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...data.grid import Array
from ...errors import InputError
from ...maps.geotiff import SETTINGS
from ...maps.projections import read_units
from ...maps.raster import library, require_plausible
from .contents import PREFIX, Index, Layout, ResultFile, Slabs, as_attributes, from_attributes

Window = tuple[tuple[int, int], tuple[int, int]]
"""A range of rows and a range of columns, as rasterio takes them."""


def write(path: Path, layout: Layout, slabs: Slabs, records: Mapping[str, Any]) -> None:
    """Write a new file. The records are stored last, since they are complete only once the slabs have run out."""
    rasterio = library("rasterio", "writing a GeoTIFF")
    try:
        with rasterio.Env(**SETTINGS):
            with rasterio.open(path, "w", "GTiff", **_profile(rasterio, layout)) as image:
                image.descriptions = tuple(layout.names)
                checksums = _write_bands(image, slabs)
                tags = as_attributes(records)
                image.update_tags(**tags, **{PREFIX + "units": layout.units or "none"})
            # GDAL writes much of the file as it closes it, and raises nothing if that fails.
            with rasterio.open(path, driver="GTiff") as image:
                if not _is_whole(image, tags, checksums):
                    raise OSError("what was written cannot be read back")
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError) as error:
        raise OSError(str(error.__cause__ or error)) from None
    except UnicodeEncodeError:
        raise OSError("GDAL takes only folders whose names are in UTF-8") from None


def _profile(rasterio: Any, layout: Layout) -> dict[str, Any]:
    """Return the keywords with which rasterio creates the image."""
    x, y = (nodes / layout.projection_unit for nodes in layout.coordinates)
    dx = np.ptp(x) / (len(x) - 1)
    dy = np.ptp(y) / (len(y) - 1)
    west_edge = x[0] - dx / 2
    north_edge = y[-1] + dy / 2
    return {
        "crs": rasterio.CRS.from_wkt(layout.crs) if layout.crs else None,
        "transform": rasterio.Affine(dx, 0, west_edge, 0, -dy, north_edge),
        "interleave": "band",
        "width": len(x),
        "height": len(y),
        "count": len(layout.names),
        "dtype": "float64",
        "nodata": np.nan,
    }


def _write_bands(image: Any, slabs: Slabs) -> dict[Window, int]:
    """Write each slab to its window of the image, and return the checksum of each window."""
    checksums = {}
    for slab in slabs:
        rows = (image.height - slab.planes.stop, image.height - slab.planes.start)
        window = (rows, (0, image.width))
        bands = np.array([values[::-1] for values in slab.arrays])
        image.write(bands, window=window)
        checksums[window] = _checksum(bands)
    return checksums


def _is_whole(image: Any, tag_names: Iterable[str], checksums: Mapping[Window, int]) -> bool:
    if not set(tag_names) <= image.tags().keys():
        return False
    return all(_checksum(image.read(window=window)) == expected for window, expected in checksums.items())


def _checksum(values: Array) -> int:
    """Return a checksum that is the same for every NaN, since GDAL may store one with other bits."""
    return zlib.crc32(np.nan_to_num(values, nan=1.0).tobytes())


class GeotiffResult(ResultFile):
    """A result in an open rasterio image."""

    def __init__(self, image: Any, path: Path) -> None:
        records = from_attributes(image.tags(), path)
        require_plausible(path, image.shape)
        transform = image.transform  # The centre of a pixel is at x = c + a·(column + ½), y = f + e·(row + ½).
        is_north_up = transform.is_rectilinear and transform.a > 0 and transform.e < 0
        if not is_north_up or not all(image.descriptions):
            raise InputError(f"{path} has been turned, or has lost the names of its fields")
        x = transform.c + transform.a * (np.arange(image.width) + 0.5)
        y = transform.f + transform.e * (np.arange(image.height) + 0.5)

        crs = image.crs.to_wkt() if image.crs else None
        projection_unit, _ = read_units(None, crs)
        _, units = read_units(image.tags().get(PREFIX + "units"))
        coordinates = (x * projection_unit, y[::-1] * projection_unit)
        super().__init__(Layout(image.descriptions, coordinates, crs, units), records)
        self._image = image

    def _read(self, name: str, index: Index) -> Array:
        image = self._image
        band = self.layout.names.index(name) + 1
        x_index, y_index = index
        rows = image.height - 1 - np.arange(image.height)[y_index]
        if np.size(rows) == image.height:
            return image.read(band)[::-1].T[index]

        def read_row(row: int) -> Array:
            whole_row = image.read(band, window=((row, row + 1), (0, image.width)))
            return whole_row[0, x_index].copy()  # A view would keep the whole row in memory.

        if rows.ndim == 0:
            return read_row(int(rows))
        return np.transpose([read_row(row) for row in rows])
