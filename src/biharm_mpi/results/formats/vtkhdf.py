"""VTKHDF image data, with a group beside it that says how the result was made. Arrays in the file are indexed z, y, x.

This module knows where everything is in the file. The way in which the ranks share the writing is in `writer.py`.
"""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

import h5py
import numpy as np

from ...data.grid import Array, Block, Grid
from ...errors import InputError
from .contents import FORMAT_VERSION, RECORDS, Index, Layout, ResultFile, main_first, require_version

IMAGE = "VTKHDF"
POINT_DATA = "VTKHDF/PointData"
RECORD_GROUP = "biharm_mpi"

# VTK draws no cell that has a point with the value HIDDEN_POINT in the array of this name.
MASK = "vtkGhostType"
HIDDEN_POINT = 2


def lay_out(file: h5py.File, grid: Grid, names: Sequence[str], has_mask: bool) -> None:
    """Give an empty file its attributes, and room for the named fields. The first of them is the main one."""
    _describe_image(file.create_group(IMAGE), grid)
    points = file.create_group(POINT_DATA)
    points.attrs["Scalars"] = np.bytes_(names[0])
    for name in names:
        _allocate(points, name, h5py.h5t.IEEE_F64LE, grid)
    if has_mask:
        _allocate(points, MASK, h5py.h5t.STD_U8LE, grid)
    points[names[0]].attrs["Attribute"] = np.bytes_("Scalars")  # VTK's reader looks for this mark.
    file.create_group(RECORD_GROUP).attrs["format_version"] = FORMAT_VERSION


def _describe_image(image: h5py.Group, grid: Grid) -> None:
    """Store the grid. A VTK image always has three axes, so each missing axis gets a single node at 0."""
    missing_axes = 3 - grid.ndim
    intervals = grid.intervals + (0,) * missing_axes
    image.attrs["Version"] = np.array([1, 0], dtype=np.int64)
    image.attrs["Type"] = np.bytes_("ImageData")
    image.attrs["WholeExtent"] = np.array([(0, count) for count in intervals], np.int64).ravel()
    image.attrs["Origin"] = [low for low, _ in grid.box.bounds] + [0.0] * missing_axes
    image.attrs["Spacing"] = grid.spacing + (1.0,) * missing_axes
    image.attrs["Direction"] = np.eye(3).ravel()


def _allocate(points: h5py.Group, name: str, datatype: h5py.h5t.TypeID, grid: Grid) -> None:
    """Create a dataset that has its place in the file at once, and is not filled with zeros first."""
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    properties.set_obj_track_times(False)
    space = h5py.h5s.create_simple(grid.shape[::-1])
    h5py.h5d.create(points.id, name.encode(), datatype, space, properties)


def mask_of(values: Array) -> np.ndarray:
    """Return the contiguous array that hides the nodes at which `values` is NaN."""
    mask = np.zeros(values.shape, np.uint8)
    mask[np.isnan(values)] = HIDDEN_POINT
    return mask


def write_block(file: h5py.File, name: str, block: Block, values: Array) -> None:
    """Write a part of a field. `block` is in the order x, y, z, and `values` is indexed z, y, x."""
    file[POINT_DATA][name][block[::-1]] = values


def write_records(file: h5py.File, records: Mapping[str, Any]) -> None:
    """Store each record as JSON text."""
    for key, value in records.items():
        file[RECORD_GROUP][key] = np.bytes_(json.dumps(value, indent=1, default=str))


class VtkResult(ResultFile):
    """A result in an open VTKHDF file."""

    def __init__(self, file: h5py.File, path: object) -> None:
        if RECORD_GROUP not in file or POINT_DATA not in file or "report" not in file[RECORD_GROUP]:
            raise InputError(f"{path} is not a result of biharm_mpi")
        group = file[RECORD_GROUP]
        require_version(group.attrs["format_version"], path)
        records = {key: json.loads(group[key][()]) for key in (*RECORDS, "place") if key in group}

        self._points = file[POINT_DATA]
        main = self._points.attrs["Scalars"].decode()
        names = main_first([name for name in self._points if name != MASK], main)

        origin = file[IMAGE].attrs["Origin"]
        spacing = file[IMAGE].attrs["Spacing"]
        shape = self._points[main].shape[::-1]
        coordinates = tuple(origin[axis] + spacing[axis] * np.arange(count) for axis, count in enumerate(shape))
        place = records.get("place", {})
        super().__init__(Layout(names, coordinates, place.get("crs"), place.get("units")), records)

    def _read(self, name: str, index: Index) -> Array:
        return self._points[name][index[::-1]].T
