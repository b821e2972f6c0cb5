"""GeoTIFF. GDAL is given that one driver, and sees no file beside the one that is named."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..data.grid import Block
from ..data.tables import File
from ..errors import InputError, unknown
from .projections import read_units
from .raster import Raster, as_floats, library, oriented, require_plausible

MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
SETTINGS = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": "NO", "GDAL_CACHEMAX": 1 << 26}


@contextmanager
def opened(path: str | Path) -> Iterator[Any]:
    rasterio = library("rasterio", f"reading {path}")
    try:
        with rasterio.Env(**SETTINGS):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
                image = rasterio.open(Path(path).resolve(), driver="GTiff")
            with image:
                yield image
    except rasterio.errors.RasterioError as error:
        raise InputError(f"{path} is not a whole GeoTIFF file: {error.__cause__ or error}") from None


def read_geotiff(file: File) -> Raster:
    path = Path(file.path)
    with opened(path) as image:
        band, shape, place = _band(image, file), image.shape, image.transform
        require_plausible(path, shape)
        require_plausible(path, (image.count, *image.block_shapes[band - 1]))
        crs = image.crs.to_wkt() if image.crs else None
    if place.is_identity:
        raise InputError(f"{path} has no coordinates in it; add them with gdal_translate -a_ullr, or from a world file")
    if abs(place.b) * shape[0] > 1e-6 * abs(place.a) or abs(place.d) * shape[1] > 1e-6 * abs(place.e):
        raise InputError(f"{path} is rotated against its axes; straighten it with: gdalwarp {path} straight.tif")
    factor, units = read_units(None, crs)
    y, x = place.f + place.e * (np.arange(shape[0]) + 0.5), place.c + place.a * (np.arange(shape[1]) + 0.5)

    def read(block: Block) -> np.ndarray:
        with opened(path) as image:
            if image.shape != shape or image.transform != place:
                raise InputError(f"{path} has changed its shape or its place since the problem was stated")
            values = image.read(band, window=tuple((part.start, part.stop) for part in block), masked=True)
            return as_floats(values, str(path)) * image.scales[band - 1] + image.offsets[band - 1]

    return oriented(str(path), (y * factor, x * factor), (1, 0), read, crs=crs, units=units)


def _band(image: Any, file: File) -> int:
    """By its description, or its number from 1."""
    names = [name or str(number) for number, name in enumerate(image.descriptions, start=1)]
    bands = {str(number): number for number in image.indexes} | dict(zip(names, image.indexes, strict=True))
    if file.dataset is None and image.count != 1:
        raise InputError(f"{file.path} has {image.count} bands; name one with dataset = ... ({', '.join(names[:20])})")
    if file.dataset is not None and str(file.dataset) not in bands:
        raise unknown(f"band in {file.path}:", file.dataset, names[:20])
    return 1 if file.dataset is None else bands[str(file.dataset)]
