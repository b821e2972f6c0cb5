"""NetCDF-3 and NetCDF-4, with GMT's grids. The library applies the packing and the fill values."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..data.grid import REAL_KINDS, Array, Block
from ..data.tables import MAX_LISTED_NAMES, File
from ..errors import InputError, unknown
from .axes import Coordinate, identify, raster_of
from .projections import from_attributes
from .raster import Raster, as_floats, library, require_plausible

_GMT3_VARIABLES = {"x_range", "y_range", "dimension", "z"}
_NETCDF4_ATTRIBUTES = ("_NCProperties", "_Netcdf4Dimid", "DIMENSION_LIST")


def is_netcdf4(path: Path) -> bool:
    """Return whether an HDF5 file is NetCDF or has its dimension scales. Refuse one that refers to other files."""
    import h5py

    is_netcdf = False
    refers_outside = False
    with h5py.File(path, "r") as file:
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
        with netcdf.Dataset(Path(path).resolve()) as dataset:  # a whole path cannot be taken for an address
            yield dataset
    except (OSError, RuntimeError, UnicodeError) as error:
        reason = error.strerror if isinstance(error, OSError) and error.strerror else error
        raise InputError(f"{path} is not a whole NetCDF file: {reason}") from None


@dataclass(frozen=True)
class Variable:
    """An array that reads only what is indexed. `kept` are the dimensions that it shows; the rest have one entry."""

    path: Path
    name: str
    kept: tuple[int, ...]
    shape: tuple[int, ...]
    dtype = np.dtype(float)

    def __getitem__(self, block: Block) -> Array:
        with opened(self.path) as dataset:
            variable = dataset[self.name]
            if tuple(variable.shape[i] for i in self.kept) != self.shape:
                raise InputError(f"{self.path} has changed its shape since the problem was stated")
            parts = dict(zip(self.kept, block, strict=True))
            index = tuple(parts.get(dimension, 0) for dimension in range(variable.ndim))
            return as_floats(variable[index], str(self.path))


def read_netcdf(file: File) -> Raster | Variable:
    """Return the raster of a file's variable. A variable that has no coordinates stays an array."""
    path = Path(file.path)
    with opened(path) as dataset:
        if dataset.data_model.startswith("NETCDF3") and path.stat().st_size < _least_netcdf3_size(dataset):
            raise InputError(f"{path} is not a whole NetCDF file: it declares more values than it holds")
        if dataset.variables.keys() >= _GMT3_VARIABLES and dataset["z"].ndim == 1:
            return _read_gmt3(path, dataset)

        name = _chosen_name(dataset, file)
        variable = dataset[name]
        array = _lazy_array(path, name, variable)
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
    auxiliary_names: set[str] = set()
    for variable in variables.values():
        for key in ("bounds", "coordinates"):
            auxiliary_names.update(str(_attributes(variable).get(key)).split())

    dimension_counts = {}
    for name, variable in variables.items():
        is_coordinate = variable.dimensions == (variable.name,) or variable.name in auxiliary_names
        if not is_coordinate and np.dtype(variable.dtype).kind in REAL_KINDS:
            dimension_counts[name] = sum(1 for length in variable.shape if length > 1)
    most = max(dimension_counts.values(), default=0)
    if most == 0:
        return []
    return [name for name, count in dimension_counts.items() if count == most]


def _lazy_array(path: Path, name: str, variable: Any) -> Variable:
    """Return a variable of a plausible size as an array, without its dimensions of length 1."""
    require_plausible(path, variable.shape)
    chunk_shape = variable.chunking()
    if isinstance(chunk_shape, list):  # the library decodes a whole chunk at once
        require_plausible(path, chunk_shape)
    kept = tuple(dimension for dimension, length in enumerate(variable.shape) if length != 1)
    return Variable(path, name, kept, shape=tuple(variable.shape[dimension] for dimension in kept))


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
        "add them, or select one slice, or give axes"
    )


def _coordinate_along(variable: Any, dimension: str) -> Coordinate | None:
    """Return a variable's coordinate along a dimension: at best one that is known as x or y and has its name."""
    others = [item for item in _visible_variables(variable).values() if item is not variable]
    along = [item for item in others if item.dimensions == (dimension,)]
    horizontal = [item for item in along if identify(item.name, _attributes(item)).is_horizontal]
    named = [item for item in along if item.name == dimension]
    both = [item for item in horizontal if item.name == dimension]
    by_preference = [*both, *horizontal, *named]
    if not by_preference:
        return None
    best = by_preference[0]
    return Coordinate(best.name, best[:], _attributes(best))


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
