"""NetCDF-3 and NetCDF-4, with GMT's grids. The library applies the packing and the fill values."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..data.grid import REAL_KINDS, Array, Block
from ..data.locks import has_locks, open_hdf5
from ..data.tables import HDF5_MAGIC, MAX_LISTED_NAMES, File
from ..errors import InputError, unknown
from .axes import Coordinate, identify, raster_of
from .meshes import best_coordinate
from .projections import from_attributes
from .raster import Raster, as_floats, library, require_plausible
from .slices import is_time, refuse_selection, selected_indices, slice_message

_GMT3_VARIABLES = {"x_range", "y_range", "dimension", "z"}
_NETCDF4_ATTRIBUTES = ("_NCProperties", "_Netcdf4Dimid", "DIMENSION_LIST")


def is_netcdf4(path: Path) -> bool:
    """Return whether an HDF5 file is NetCDF or has its dimension scales. Refuse one that refers to other files."""
    import h5py

    is_netcdf = False
    refers_outside = False
    with open_hdf5(path) as file:
        # Only hard links are followed, each once, so that no other file is opened and no cycle is walked.
        pending = [file]
        seen = {file.id}
        for item in pending:
            if any(key in item.attrs for key in _NETCDF4_ATTRIBUTES):
                is_netcdf = True
            if isinstance(item, h5py.Dataset) and (item.is_virtual or item.external):
                refers_outside = True
            if not isinstance(item, h5py.Group):
                continue
            for name in item:
                link = item.get(name, getlink=True)
                if isinstance(link, h5py.ExternalLink):
                    refers_outside = True
                elif isinstance(link, h5py.HardLink) and item[name].id not in seen:
                    seen.add(item[name].id)
                    pending.append(item[name])
    if is_netcdf and refers_outside:
        raise InputError(f"{path} refers to other files, which a map may not; save it with its own values")
    return is_netcdf


@contextmanager
def opened(path: str | Path) -> Iterator[Any]:
    """Yield a NetCDF file as the library's dataset. Its errors become InputError, also while it is read."""
    netcdf = library("netCDF4", f"reading {path}")
    try:
        with _dataset_in(netcdf, Path(path).resolve()) as dataset:  # a whole path cannot be taken for an address
            yield dataset
    except (OSError, RuntimeError, UnicodeError) as error:
        reason = error.strerror if isinstance(error, OSError) and error.strerror else error
        raise InputError(f"{path} is not a whole NetCDF file: {reason}") from None


def _dataset_in(netcdf: Any, path: Path) -> Any:
    """Open a file. The library has no switch for HDF5's lock, but takes none on a file that is mapped into memory."""
    with path.open("rb") as file:
        is_hdf5 = file.read(len(HDF5_MAGIC)) == HDF5_MAGIC
    if is_hdf5 and not has_locks(path):
        return netcdf.Dataset("mapped", memory=np.memmap(path, mode="r"))
    return dataset_at(netcdf, path)


def dataset_at(netcdf: Any, path: Path, **options: Any) -> Any:
    """Open or create a file. Latin-1 hands on the bytes of its path as they are, also those that are not UTF-8."""
    return netcdf.Dataset(os.fsencode(path).decode("latin-1"), encoding="latin-1", **options)


@dataclass(frozen=True)
class Variable:
    """An array that reads only what is indexed. `kept` are the dimensions that it shows."""

    path: Path
    name: str
    kept: tuple[int, ...]
    shape: tuple[int, ...]
    selected: Mapping[int, int] = field(default_factory=dict)
    """The index along each dimension that the user has fixed. The others that are not kept have one entry."""
    dtype = np.dtype(float)

    def __getitem__(self, block: Block) -> Array:
        with opened(self.path) as dataset:
            variable = dataset[self.name]
            if tuple(variable.shape[i] for i in self.kept) != self.shape:
                raise InputError(f"{self.path} has changed its shape since the problem was stated")
            parts = {**self.selected, **dict(zip(self.kept, block, strict=True))}
            index = tuple(parts.get(dimension, 0) for dimension in range(variable.ndim))
            return as_floats(variable[index], str(self.path))


def read_netcdf(file: File) -> Raster | Variable:
    """Return the raster of a file's variable. A variable that has no coordinates stays an array."""
    path = Path(file.path)
    with opened(path) as dataset:
        if dataset.data_model.startswith("NETCDF3") and path.stat().st_size < _least_netcdf3_size(dataset):
            raise InputError(f"{path} is not a whole NetCDF file: it declares more values than it holds")
        if dataset.variables.keys() >= _GMT3_VARIABLES and dataset["z"].ndim == 1:
            refuse_selection(file)
            return _read_gmt3(path, dataset)

        name = _chosen_name(dataset, file)
        variable = dataset[name]
        array = _lazy_array(file, name, variable)
        if file.axes is None:
            _require_one_slice(variable, array)
        coordinates = _coordinates_of(variable, array.kept, file)
        if coordinates is None:
            return array
        crs = _projection_of(variable, dataset, path)
        is_named_hdf5_dataset = file.dataset is not None and dataset.data_model.startswith("NETCDF4")
        return raster_of(str(path), coordinates, array.__getitem__, crs, file.axes, is_array=is_named_hdf5_dataset)


def _attributes(item: Any) -> dict[str, Any]:
    """Return the NetCDF attributes of a dataset or a variable, which the library presents as its `__dict__`."""
    return vars(item)


def _all_variables(group: Any, prefix: str = "") -> dict[str, Any]:
    """Return the variables of a group and of all groups within it, by their paths."""
    found = {prefix + name: variable for name, variable in group.variables.items()}
    for name, inner in group.groups.items():
        found |= _all_variables(inner, f"{prefix}{name}/")
    return found


def _visible_variables(variable: Any) -> dict[str, Any]:
    """Return the variables of a variable's own group and of the groups around it. An inner one hides an outer one."""
    found: dict[str, Any] = {}
    group = variable.group()
    while group is not None:
        found = dict(group.variables) | found
        group = group.parent
    return found


def _chosen_name(dataset: Any, file: File) -> str:
    """Return the path of the variable that the user named, or else of the only one that can be the map."""
    variables = _all_variables(dataset)
    if file.dataset is not None:
        name = str(file.dataset).lstrip("/")
        if name not in variables:
            raise unknown(f"dataset in {file.path}:", file.dataset, list(variables)[:MAX_LISTED_NAMES])
        return name
    candidates = _candidate_names(variables)
    if len(candidates) != 1:
        choices = candidates if candidates else list(variables)
        listed = ", ".join(choices[:MAX_LISTED_NAMES])
        raise InputError(f"{file.path} has {len(candidates)} datasets; name one with dataset = ... ({listed})")
    return candidates[0]


def _candidate_names(variables: dict[str, Any]) -> list[str]:
    """Return the numeric variables with the most dimensions, apart from coordinates and their bounds."""
    auxiliary_names = _auxiliary_names(variables)
    dimension_counts = {}
    for name, variable in variables.items():
        is_coordinate = variable.dimensions == (variable.name,) or variable.name in auxiliary_names
        if not is_coordinate and np.dtype(variable.dtype).kind in REAL_KINDS:
            dimension_counts[name] = sum(1 for length in variable.shape if length > 1)
    most = max(dimension_counts.values(), default=0)
    if most == 0:
        return []
    return [name for name, count in dimension_counts.items() if count == most]


def _auxiliary_names(variables: dict[str, Any]) -> set[str]:
    """Return the names that are declared as coordinates or bounds, and those of meshes of x and y, declared or not."""
    names: set[str] = set()
    for variable in variables.values():
        for key in ("bounds", "coordinates"):
            names.update(str(_attributes(variable).get(key)).split())
    planar = [variable for variable in variables.values() if variable.ndim == 2]
    axes = {variable.name: identify(variable.name, _attributes(variable)).axis for variable in planar}
    if {0, 1} <= set(axes.values()):
        names.update(name for name, axis in axes.items() if axis in (0, 1))
    return names


def _lazy_array(file: File, name: str, variable: Any) -> Variable:
    """Return the selected slice of a variable of a plausible size as an array, without its dimensions of length 1."""
    path = Path(file.path)
    require_plausible(path, variable.shape)
    chunk_shape = variable.chunking()
    if isinstance(chunk_shape, list):  # the library decodes a whole chunk at once
        require_plausible(path, chunk_shape)
    indices = selected_indices(file, dict(zip(variable.dimensions, variable.shape, strict=True)))
    selected = {variable.dimensions.index(dimension): index for dimension, index in indices.items()}
    long_dimensions = [dimension for dimension, length in enumerate(variable.shape) if length != 1]
    kept = tuple(dimension for dimension in long_dimensions if dimension not in selected)
    if selected and not kept:
        raise InputError(f"select leaves a single value of {path}; it must leave the axes of the map")
    return Variable(path, name, kept, tuple(variable.shape[dimension] for dimension in kept), selected)


def _require_one_slice(variable: Any, array: Variable) -> None:
    """Refuse a map at several times, since its time would be taken for an axis of the box."""
    visible = _visible_variables(variable)
    names = [variable.dimensions[index] for index in array.kept]
    attributes = [_attributes(visible[name]) if name in visible else {} for name in names]
    if not any(identify(*pair).is_horizontal for pair in zip(names, attributes, strict=True)) and len(names) < 3:
        return
    for name, its_attributes, length in zip(names, attributes, array.shape, strict=True):
        if is_time(name, its_attributes):
            raise InputError(slice_message(array.path, name, length))


def _coordinates_of(variable: Any, kept: tuple[int, ...], file: File) -> list[Coordinate] | None:
    """Return the coordinates along the kept dimensions, or None if the variable is to be taken as a plain array."""
    coordinates = []
    bare_dimensions = []
    for index in kept:
        dimension = variable.dimensions[index]
        coordinate = _coordinate_along(variable, dimension)
        if coordinate is None:
            bare_dimensions.append(dimension)
        else:
            coordinates.append(coordinate)

    if not coordinates:
        return None
    if not bare_dimensions:
        return coordinates
    if file.axes is not None:
        return None
    raise InputError(
        f"{Path(file.path)} has no coordinates along {bare_dimensions[0]!r}; "
        f"add them, or give axes, or select one slice, as with select = {{ {bare_dimensions[0]} = 0 }}"
    )


def _coordinate_along(variable: Any, dimension: str) -> Coordinate | None:
    others = [item for item in _visible_variables(variable).values() if item is not variable]
    candidates = [(Coordinate(item.name, item, _attributes(item)), item.dimensions) for item in others]
    return best_coordinate(candidates, dimension, read=lambda item: item[:])


def _projection_of(variable: Any, dataset: Any, path: Path) -> str | None:
    """Return a variable's projection. Its grid mapping overrides its own attributes, and those override the file's."""
    attributes = {**_attributes(dataset), **_attributes(variable)}
    mapping = _grid_mapping(variable, dataset)
    if mapping is not None:
        attributes.update(_attributes(mapping))
    return from_attributes(attributes, str(path))


def _grid_mapping(variable: Any, dataset: Any) -> Any:
    """Return the grid mapping that a variable names, or else the file's first variable with a WKT, or None."""
    name, _, _ = str(_attributes(variable).get("grid_mapping")).partition(":")  # the long form is "name: x y"
    visible = _visible_variables(variable)
    if name in visible:
        return visible[name]
    for item in dataset.variables.values():
        if {"crs_wkt", "spatial_ref"} & _attributes(item).keys():
            return item
    return None


def _read_gmt3(path: Path, dataset: Any) -> Raster:
    """Return the raster of a grid from GMT 3, which stored one long vector, in rows from the top down."""
    counts = [int(count) for count in dataset["dimension"][:2]]
    if len(counts) != 2 or min(counts) < 1 or math.prod(counts) != dataset["z"].size:
        raise InputError(f"{path} is not a whole GMT grid: its dimension does not fit its values")
    require_plausible(path, counts)
    column_count, row_count = counts

    attributes = {**_attributes(dataset), **_attributes(dataset["z"])}
    is_pixel_registered = bool(attributes.get("node_offset", 0))
    x = _gmt3_coordinate(dataset, "x", column_count, is_pixel_registered)
    y = _gmt3_coordinate(dataset, "y", row_count, is_pixel_registered)
    y_from_top = y._replace(values=y.values[::-1])
    vector = Variable(path, "z", kept=(0,), shape=(column_count * row_count,))

    def read(block: Block) -> Array:
        rows, columns = block
        whole_rows = vector[(slice(rows.start * column_count, rows.stop * column_count),)]
        return whole_rows.reshape(-1, column_count)[:, columns]

    return raster_of(str(path), [y_from_top, x], read)


def _gmt3_coordinate(dataset: Any, name: str, count: int, is_pixel_registered: bool) -> Coordinate:
    """Return the coordinate "x" or "y". The stored range ends at the outer samples, or at the edges of their pixels."""
    ends = dataset[f"{name}_range"]
    inset = 0.5 if is_pixel_registered else 0.0
    interval_count = max(count - 1 + 2 * inset, 1)
    line = ends[0] + (ends[-1] - ends[0]) * (np.arange(count) + inset) / interval_count

    # GMT's `units` is free text, such as "Easting [km]", which is then read as a label.
    units = str(_attributes(ends).get("units", ""))
    key = "units" if units.lower() in ("m", "km") else "long_name"
    return Coordinate(name, line, {key: units})


def _least_netcdf3_size(dataset: Any) -> int:
    """Return the fewest bytes that a NetCDF-3 file needs. The library reads zeros beyond the end of a shorter one."""
    word = 4

    def counted_size(item: Any) -> int:
        """Return the size of a name or a value, which is stored as its count and its bytes, padded to whole words."""
        byte_count = len(item) if isinstance(item, str | bytes) else np.asarray(item).nbytes
        return word + word * math.ceil(byte_count / word)

    def attributes_size(item: Any) -> int:
        """Return the size of a list of attributes: a tag and a count, and then each one's name, type and value."""
        entries = _attributes(item).items()
        return 2 * word + sum(counted_size(name) + word + counted_size(value) for name, value in entries)

    # The file starts with its magic number and its count of records. Its lists of dimensions and of variables each
    # start with a tag and a count.
    size = 6 * word + attributes_size(dataset)
    for name in dataset.dimensions:
        size += counted_size(name) + word  # its length
    for name, variable in dataset.variables.items():
        size += counted_size(name) + attributes_size(variable)
        size += (4 + variable.ndim) * word  # its number of dimensions, type, size and offset, and each dimension
        size += math.prod(variable.shape) * variable.dtype.itemsize
    return size
