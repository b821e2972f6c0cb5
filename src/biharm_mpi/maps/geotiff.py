"""GeoTIFF. GDAL is given that one driver, and sees no file beside the one that is named."""

from __future__ import annotations

import shlex
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..data.grid import Block
from ..data.tables import MAX_LISTED_NAMES, File
from ..errors import InputError, unknown
from .projections import read_units
from .raster import Raster, as_floats, library, oriented, require_plausible

# The first four bytes of TIFF and of BigTIFF, each in both byte orders.
MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
SETTINGS = {
    "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",  # GDAL looks for no file beside this one,
    "GDAL_PAM_ENABLED": "NO",  # and neither reads nor writes its own .aux.xml
    "GDAL_CACHEMAX": 1 << 26,  # bytes; by default every rank would take a share of the machine's whole memory
}
MAX_SHEAR = 1e-6  # pixels that a row or a column may drift across the whole image; rounding explains no more


@contextmanager
def opened(path: str | Path) -> Iterator[Any]:
    """Yield a GeoTIFF file as rasterio's dataset. GDAL's errors become InputError, also while it is read."""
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
    except UnicodeEncodeError:
        raise InputError(f"cannot read {path}: GDAL takes only paths in UTF-8; rename the file or its folder") from None


def read_geotiff(file: File) -> Raster:
    """Return the raster of one band. Only the header is read here, and the file is opened again for each window."""
    path = Path(file.path)
    with opened(path) as image:
        band = _band(image, file)
        shape = image.shape
        transform = image.transform
        require_plausible(path, shape)
        require_plausible(path, (image.count, *image.block_shapes[band - 1]))  # GDAL decodes a whole tile at once
        crs = image.crs.to_wkt() if image.crs else None
    x, y = _pixel_centres(path, transform, shape)
    factor, units = read_units(None, crs)

    def read(block: Block) -> np.ndarray:
        with opened(path) as image:
            if image.shape != shape or image.transform != transform:
                raise InputError(f"{path} has changed its shape or its place since the problem was stated")
            values = image.read(band, window=tuple((part.start, part.stop) for part in block), masked=True)
            return as_floats(values, str(path)) * image.scales[band - 1] + image.offsets[band - 1]

    return oriented(str(path), (y * factor, x * factor), (1, 0), read, crs, units, factor)


def _pixel_centres(path: Path, transform: Any, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Return x for each column and y for each row.

    The affine transform places a pixel's corner at x = a·column + b·row + c, y = d·column + e·row + f.
    """
    if transform.is_identity:
        raise InputError(f"{path} has no coordinates in it; add them with gdal_translate -a_ullr, or from a world file")
    row_count, column_count = shape
    x_drifts = abs(transform.b) * row_count > MAX_SHEAR * abs(transform.a)
    y_drifts = abs(transform.d) * column_count > MAX_SHEAR * abs(transform.e)
    if x_drifts or y_drifts:
        command = shlex.join(["gdalwarp", str(path), "straight.tif"])
        raise InputError(f"{path} is rotated against its axes; straighten it with: {command}")
    x = transform.c + transform.a * (np.arange(column_count) + 0.5)
    y = transform.f + transform.e * (np.arange(row_count) + 0.5)
    return x, y


def _band(image: Any, file: File) -> int:
    """Return the number, from 1, of the only band or of the one that the user named by description or by number."""
    bands = {str(number): number for number in image.indexes}
    names = []
    for number, description in zip(image.indexes, image.descriptions, strict=True):
        name = description if description else str(number)
        bands[name] = number
        names.append(name)
    listed = names[:MAX_LISTED_NAMES]

    if file.dataset is None:
        if image.count != 1:
            raise InputError(f"{file.path} has {image.count} bands; name one with dataset = ... ({', '.join(listed)})")
        return 1
    if str(file.dataset) not in bands:
        raise unknown(f"band in {file.path}:", file.dataset, listed)
    return bands[str(file.dataset)]
