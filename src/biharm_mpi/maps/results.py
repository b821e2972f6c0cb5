"""The package's own results as maps, so that one run can start from, or be loaded by, the result of another."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np

from ..data.grid import Array, Block
from ..data.locks import open_hdf5
from ..data.tables import File
from ..errors import unknown
from .netcdf import is_netcdf4
from .raster import Raster, oriented

FIELDS = "VTKHDF/PointData"
RECORDS = "biharm_mpi"


def read_vtkhdf_result(file: File) -> Raster | None:
    """Return a field of a result, which is u unless `dataset` names another.

    Return None for any other HDF5 file. Return it too if the dataset is named by its path, or the axes are given, since
    those ask for plain values at the nodes.
    """
    name = str(file.dataset or "u")
    if "/" in name or file.axes is not None:
        return None
    path = Path(file.path)
    with open_hdf5(path) as opened:
        if RECORDS not in opened or FIELDS not in opened:
            return None
        if name not in opened[FIELDS]:
            raise unknown(f"field in {path}:", name, opened[FIELDS])
        shape = opened[FIELDS][name].shape[::-1]
        origin, spacing = opened["VTKHDF"].attrs["Origin"], opened["VTKHDF"].attrs["Spacing"]
        place = json.loads(opened[RECORDS]["place"][()]) if "place" in opened[RECORDS] else {}
    lines = [origin[axis] + spacing[axis] * np.arange(count) for axis, count in enumerate(shape)]

    def read(block: Block) -> Array:
        with open_hdf5(path) as opened:
            values: Array = opened[FIELDS][name][block[::-1]].T
        return values

    return oriented(str(path), lines, range(len(lines)), read, place.get("crs"), place.get("units"))


def is_netcdf_result(path: Path) -> bool:
    """Return whether a file is NetCDF with a variable u, as every result in that format is."""
    try:
        with open_hdf5(path) as opened:
            return "u" in opened and is_netcdf4(path)
    except OSError:
        return False
