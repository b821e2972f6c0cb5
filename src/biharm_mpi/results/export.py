"""Results in the formats that rank 0 writes alone, while the others send it their parts a slab at a time."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ..data.functions import Data
from ..errors import InputError
from ..maps.raster import library
from ..parallel.collective import on_root, together
from ..parallel.sampling import Sampler
from .formats import columns, geotiff, netcdf
from .formats.contents import BYTES_PER_VALUE, Layout, Slab, Slabs
from .safe_files import require_writable, write_safely

# Rank 0 takes this many values of all fields at once (32 MiB), unless one plane has more. Larger slabs would need
# fewer collective calls, and more memory on rank 0.
VALUES_PER_SLAB = 1 << 22


class Format(NamedTuple):
    """A format that rank 0 writes."""

    write: Callable[[Path, Layout, Slabs, Mapping[str, Any]], None]
    package: str | None
    """The optional package that `write` needs."""


NETCDF = Format(netcdf.write, "netCDF4")
GEOTIFF = Format(geotiff.write, "rasterio")
CSV = Format(columns.write, None)

# A file's ending chooses its format. Any ending that is in neither of these two stands for VTKHDF.
FORMATS = {".nc": NETCDF, ".nc4": NETCDF, ".grd": NETCDF, ".tif": GEOTIFF, ".tiff": GEOTIFF, ".csv": CSV}
PICTURE_ENDINGS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".webp")


def ending_of(path: str | os.PathLike[str]) -> str:
    """Return the file's ending in lower case, with its dot."""
    return Path(path).suffix.lower()


def is_vtkhdf(path: str | os.PathLike[str]) -> bool:
    """Return whether this name stands for VTKHDF, the one format that all ranks write to."""
    ending = ending_of(path)
    return ending not in FORMATS and ending not in PICTURE_ENDINGS


def holds_report(path: str | os.PathLike[str]) -> bool:
    """Return whether a file of this name has exact values and the report, as text and pictures do not."""
    ending = ending_of(path)
    return ending != ".csv" and ending not in PICTURE_ENDINGS


def least_file_size(path: str | os.PathLike[str], value_count: int) -> int:
    """Return the bytes that so many values are sure to take in this file. For text and pictures that is 0."""
    if not holds_report(path):
        return 0
    return BYTES_PER_VALUE * value_count


def require_format(path: str | os.PathLike[str], ndim: int) -> None:
    """Refuse a format that cannot hold the result, or whose package is missing. Not collective."""
    file_format = FORMATS.get(ending_of(path))
    if file_format is GEOTIFF and ndim != 2:
        raise InputError(f"cannot write {path}: a GeoTIFF holds a 2D result, and this one is {ndim}D; use .nc")
    if file_format is not None and file_format.package is not None:
        library(file_format.package, f"writing {path}")


def slabs_of(sample: Sampler, fields: Mapping[str, Data]) -> Iterator[Slab]:
    """Yield the fields slab by slab on rank 0, and empty arrays on the other ranks. Each step is collective."""
    *plane_shape, plane_count = sample.grid.shape
    planes_per_slab = max(1, VALUES_PER_SLAB // (math.prod(plane_shape) * len(fields)))
    for start in range(0, plane_count, planes_per_slab):
        planes = slice(start, min(start + planes_per_slab, plane_count))
        wanted_here = planes if sample.comm.rank == 0 else slice(0, 0)
        block = (*sample.grid.whole[:-1], wanted_here)
        yield Slab(planes, [sample(data, block).T for data in fields.values()])


def export(
    path: str | os.PathLike[str], sample: Sampler, layout: Layout, slabs: Slabs, records: Mapping[str, Any]
) -> None:
    """Write the slabs in the format of the file's ending. Collective.

    Making a slab is collective too, so every rank runs through all of `slabs`, whatever becomes of the file. Only
    then is a failure raised, on all ranks together.
    """
    comm = sample.comm
    remaining_slabs = iter(slabs)

    def check() -> None:
        require_format(path, sample.grid.ndim)
        value_count = len(layout.names) * math.prod(sample.grid.shape)
        require_writable(path, least_file_size(path, value_count))

    def write(temporary: Path) -> None:
        FORMATS[ending_of(path)].write(temporary, layout, remaining_slabs, records)

    on_root(comm, check)
    failure: Exception | None = None
    if comm.rank == 0:
        try:
            write_safely(path, write)
        except OSError as error:
            failure = OSError(f"could not write {path}, and any earlier file is untouched: {error}")
        except Exception as error:
            failure = error
    try:
        for _ in remaining_slabs:
            pass
    except Exception as error:  # Sampling fails on all ranks, but rank 0 may have met another failure first.
        if failure is None:
            failure = error
    with together(comm):
        if failure is not None:
            raise failure
