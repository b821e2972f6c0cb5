"""Results in the formats that one rank writes, while the others send it their parts a slab at a time."""

from __future__ import annotations

import math
import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from ..data.functions import Data
from ..data.grid import Array
from ..errors import InputError
from ..maps.raster import library
from ..parallel.collective import on_root, together
from ..parallel.sampling import Sampler
from .formats import columns, geotiff, netcdf
from .formats.contents import Layout, Slabs
from .safe_files import require_writable, write_safely

SLAB = 1 << 22  # values of all fields that rank 0 takes at once, unless one plane has more
PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".webp")


class Format(NamedTuple):
    write: Callable[[Path, Layout, Slabs, Mapping[str, Any]], None]
    needs: str | None


FORMATS = {
    **dict.fromkeys((".nc", ".nc4", ".grd"), Format(netcdf.write, "netCDF4")),
    **dict.fromkeys((".tif", ".tiff"), Format(geotiff.write, "rasterio")),
    ".csv": Format(columns.write, None),
}
"""By the file's ending. Any other, unless it is a picture's, stands for VTKHDF."""


def ending_of(path: str | os.PathLike[str]) -> str:
    return Path(path).suffix.lower()


def require_format(path: str | os.PathLike[str], ndim: int) -> None:
    """Refuse, before the solve, a format that cannot hold the result or whose library is missing. Not collective."""
    kind = FORMATS.get(ending_of(path))
    if kind is FORMATS[".tif"] and ndim != 2:
        raise InputError(f"cannot write {path}: a GeoTIFF holds a 2D result, and this one is {ndim}D; use .nc")
    if kind is not None and kind.needs is not None:
        library(kind.needs, f"writing {path}")


def slabs_of(sample: Sampler, fields: Mapping[str, Data]) -> Iterator[tuple[slice, Sequence[Array]]]:
    """The fields on rank 0, and empty arrays on the others. Each step is collective."""
    *plane, count = sample.grid.shape
    step = max(1, SLAB // (math.prod(plane) * len(fields)))
    for start in range(0, count, step):
        part = slice(start, min(start + step, count))
        block = (*sample.grid.whole[:-1], part if sample.comm.rank == 0 else slice(0, 0))
        yield part, [sample(data, block).T for data in fields.values()]


def export(
    path: str | os.PathLike[str], sample: Sampler, layout: Layout, slabs: Slabs, records: Mapping[str, Any]
) -> None:
    """Collective. Every rank runs through all of `slabs`, whatever becomes of the file."""
    comm, stream = sample.comm, iter(slabs)

    def check() -> None:
        require_format(path, sample.grid.ndim)
        require_writable(path, 0 if ending_of(path) == ".csv" else 8 * len(layout.names) * math.prod(sample.grid.shape))

    def write(temporary: Path) -> None:
        with _removed_if_terminated(temporary):
            FORMATS[ending_of(path)].write(temporary, layout, stream, records)

    on_root(comm, check)
    failure: Exception | None = None
    try:
        if comm.rank == 0:
            write_safely(path, write)
    except OSError as error:
        failure = OSError(f"could not write {path}, and any earlier file is untouched: {error}")
    except Exception as error:
        failure = error
    try:
        for _ in stream:
            pass
    except Exception as error:  # sampling fails on all ranks, but rank 0 may have met that above
        failure = failure or error
    with together(comm):
        if failure is not None:
            raise failure


@contextmanager
def _removed_if_terminated(path: Path) -> Iterator[None]:
    """A batch system ends a job with SIGTERM, for which Python runs no clean-up."""

    def terminate(number: int, _: object) -> None:
        path.unlink(missing_ok=True)
        signal.signal(number, signal.SIG_DFL)
        os.kill(os.getpid(), number)

    is_ours = (
        threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    )
    if is_ours:
        signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        if is_ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
