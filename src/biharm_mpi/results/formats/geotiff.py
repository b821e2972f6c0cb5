"""GeoTIFF, north up, with a band for each field and a pixel centred on each node."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...data.grid import Array
from ...errors import InputError
from ...maps.geotiff import SETTINGS
from ...maps.projections import read_units
from ...maps.raster import library, require_plausible
from .contents import PREFIX, Layout, ResultFile, Slabs, as_attributes, from_attributes


def write(path: Path, layout: Layout, slabs: Slabs, records: Mapping[str, Any]) -> None:
    """`records` are complete once the slabs have run out."""
    rasterio = library("rasterio", "writing a GeoTIFF")
    x, y = (line / layout.factor for line in layout.coordinates)
    dx, dy = (np.ptp(line) / (len(line) - 1) for line in (x, y))
    place = rasterio.Affine(dx, 0, x[0] - dx / 2, 0, -dy, y[-1] + dy / 2)
    profile = {"width": len(x), "height": len(y), "count": len(layout.names), "dtype": "float64", "nodata": np.nan}
    sums = {}
    try:
        with rasterio.Env(**SETTINGS):
            crs = layout.crs and rasterio.CRS.from_wkt(layout.crs)
            with rasterio.open(path, "w", "GTiff", crs=crs, transform=place, interleave="band", **profile) as image:
                image.descriptions = tuple(layout.names)
                for part, arrays in slabs:
                    window = (len(y) - part.stop, len(y) - part.start), (0, len(x))
                    image.write(bands := np.array([values[::-1] for values in arrays]), window=window)
                    sums[window] = _checksum(bands)
                image.update_tags(**(tags := as_attributes(records)), **{PREFIX + "units": layout.units or "none"})
            # GDAL writes much of the file as it closes it, and raises nothing if that fails.
            with rasterio.open(path, driver="GTiff") as image:
                is_whole = tags.keys() <= image.tags().keys()
                if not is_whole or any(_checksum(image.read(window=window)) != sums[window] for window in sums):
                    raise OSError("what was written cannot be read back")
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError) as error:
        raise OSError(str(error.__cause__ or error)) from None


def _checksum(values: Array) -> int:
    """GDAL may store any NaN as its own."""
    return zlib.crc32(np.nan_to_num(values, nan=1.0).tobytes())


class GeotiffResult(ResultFile):
    def __init__(self, image: Any, path: Path) -> None:
        records, place = from_attributes(image.tags(), path), image.transform
        require_plausible(path, image.shape)
        if not place.is_rectilinear or place.a <= 0 or place.e >= 0 or not all(image.descriptions):
            raise InputError(f"{path} has been turned, or has lost the names of its fields")
        crs = image.crs.to_wkt() if image.crs else None
        x, y = (np.arange(count) + 0.5 for count in (image.width, image.height))
        lines = tuple(line * read_units(None, crs)[0] for line in (place.c + place.a * x, place.f + place.e * y[::-1]))
        units = read_units(image.tags().get(PREFIX + "units"))[1]
        super().__init__(Layout(image.descriptions, lines, crs, units), records)
        self._image = image

    def _read(self, name: str, index: tuple[int | slice, ...]) -> Array:
        band, (width, height) = self.layout.names.index(name) + 1, map(len, self.coordinates)
        rows = height - 1 - np.arange(height)[index[1]]
        if np.size(rows) == height:
            return self._image.read(band)[::-1].T[index]
        lines = [self._image.read(band, window=((row, row + 1), (0, width)))[0, index[0]].copy() for row in rows.flat]
        return np.transpose(lines if rows.ndim else lines[0])
