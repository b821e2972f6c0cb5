"""NetCDF-3 and NetCDF-4, with GMT's grids. The library applies the packing and the fill values."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..data.grid import Array, Block
from ..data.tables import File
from ..errors import InputError, unknown
from .axes import Coordinate, identify, raster_of
from .projections import from_attributes
from .raster import Raster, as_floats, library, require_plausible

_OLD_GMT = {"x_range", "y_range", "dimension", "z"}


def is_netcdf4(path: Path) -> bool:
    """Whether an HDF5 file is NetCDF, or has its dimension scales. One that refers to other files is refused."""
    import h5py

    with h5py.File(path, "r") as file:
        items, seen, outside, found = [file], {file.id}, False, False
        for item in items:
            found |= any(key in item.attrs for key in ("_NCProperties", "_Netcdf4Dimid", "DIMENSION_LIST"))
            outside |= isinstance(item, h5py.Dataset) and bool(item.is_virtual or item.external)
            for name in item if isinstance(item, h5py.Group) else ():
                link = item.get(name, getlink=True)
                outside |= isinstance(link, h5py.ExternalLink)
                if isinstance(link, h5py.HardLink) and item[name].id not in seen:
                    seen.add(item[name].id)
                    items.append(item[name])
    if found and outside:
        raise InputError(f"{path} refers to other files, which a map may not; save it with its own values")
    return found


@contextmanager
def opened(path: str | Path) -> Iterator[Any]:
    netcdf = library("netCDF4", f"reading {path}")
    try:
        with netcdf.Dataset(Path(path).resolve()) as dataset:  # a whole path cannot be taken for an address
            yield dataset
    except (OSError, RuntimeError, UnicodeError) as error:
        raise InputError(f"{path} is not a whole NetCDF file: {getattr(error, 'strerror', None) or error}") from None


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
            variable, parts = dataset[self.name], dict(zip(self.kept, block, strict=True))
            if tuple(variable.shape[i] for i in self.kept) != self.shape:
                raise InputError(f"{self.path} has changed its shape since the problem was stated")
            return as_floats(variable[tuple(parts.get(i, 0) for i in range(variable.ndim))], str(self.path))


def read_netcdf(file: File) -> Raster | Variable:
    """A variable that has no coordinates stays an array."""
    path = Path(file.path)
    with opened(path) as dataset:
        if dataset.data_model.startswith("NETCDF3") and path.stat().st_size < _classic_size(dataset):
            raise InputError(f"{path} is not a whole NetCDF file: it declares more values than it holds")
        if dataset.variables.keys() >= _OLD_GMT and dataset["z"].ndim == 1:
            return _old_gmt(path, dataset)
        name = _chosen(dataset, file)
        variable = dataset[name]
        require_plausible(path, variable.shape)
        if isinstance(chunks := variable.chunking(), list):
            require_plausible(path, chunks)
        kept = tuple(i for i, count in enumerate(variable.shape) if count != 1)
        array = Variable(path, name, kept, tuple(variable.shape[i] for i in kept))
        found = [_coordinate(variable, variable.dimensions[i]) for i in kept]
        coordinates = [item for item in found if item is not None]
        if not coordinates:
            return array
        if len(coordinates) < len(found):
            bare = variable.dimensions[kept[found.index(None)]]
            if file.axes is not None:
                return array
            raise InputError(f"{path} has no coordinates along {bare!r}; add them, or select one slice, or give axes")
        mapping = _visible(variable).get(str(vars(variable).get("grid_mapping")).split(":")[0])
        mappings = [item for item in dataset.variables.values() if {"crs_wkt", "spatial_ref"} & vars(item).keys()]
        holders = [dataset, variable, *(mappings[:1] if mapping is None else [mapping])]
        crs = from_attributes({key: value for item in holders for key, value in vars(item).items()}, str(path))
        is_array = file.dataset is not None and dataset.data_model.startswith("NETCDF4")
        return raster_of(str(path), coordinates, array.__getitem__, crs, file.axes, is_array)


def _variables(group: Any, prefix: str = "") -> dict[str, Any]:
    found = {prefix + name: variable for name, variable in group.variables.items()}
    for name, inner in group.groups.items():
        found |= _variables(inner, f"{prefix}{name}/")
    return found


def _chosen(dataset: Any, file: File) -> str:
    """The variable that is named, or else the only one that is no coordinate."""
    variables = _variables(dataset)
    if file.dataset is not None:
        if str(file.dataset).lstrip("/") not in variables:
            raise unknown(f"dataset in {file.path}:", file.dataset, list(variables)[:20])
        return str(file.dataset).lstrip("/")
    helpers = " ".join(str(vars(item).get(key)) for item in variables.values() for key in ("bounds", "coordinates"))
    ranks = {
        name: sum(count > 1 for count in item.shape)
        for name, item in variables.items()
        if item.dimensions != (item.name,) and item.name not in helpers.split() and np.dtype(item.dtype).kind in "biuf"
    }
    names = [name for name, rank in ranks.items() if rank == max(ranks.values()) > 0]
    if len(names) != 1:
        listed = ", ".join((names or list(variables))[:20])
        raise InputError(f"{file.path} has {len(names)} datasets; name one with dataset = ... ({listed})")
    return names[0]


def _visible(variable: Any) -> dict[str, Any]:
    """The variables of its own group, and of those around it."""
    group, found = variable.group(), dict[str, Any]()
    while group is not None:
        group, found = group.parent, dict(group.variables) | found
    return found


def _coordinate(variable: Any, dimension: str) -> Coordinate | None:
    along = [item for item in _visible(variable).values() if item.dimensions == (dimension,) and item is not variable]
    named = [item for item in along if item.name == dimension]
    known = [item for item in along if identify(item.name, vars(item))[0] in (0, 1)]
    best = [item for item in named if item in known] or known or named
    return Coordinate(best[0].name, best[0][:], vars(best[0])) if best else None


def _old_gmt(path: Path, dataset: Any) -> Raster:
    """GMT 3 stored one long vector, in rows from the top down."""
    counts = [int(count) for count in dataset["dimension"][:2]]
    if len(counts) != 2 or min(counts) < 1 or math.prod(counts) != dataset["z"].size:
        raise InputError(f"{path} is not a whole GMT grid: its dimension does not fit its values")
    require_plausible(path, counts)
    inset = 0.5 * bool(vars(dataset["z"]).get("node_offset", vars(dataset).get("node_offset", 0)))
    coordinates = []
    for name, count, step in zip("xy", counts, (1, -1), strict=True):
        ends = dataset[f"{name}_range"]
        line = ends[0] + (ends[-1] - ends[0]) * (np.arange(count) + inset) / max(count - 1 + 2 * inset, 1)
        units = str(vars(ends).get("units", ""))
        attributes = {"units": units} if units.lower() in ("m", "km") else {"long_name": units}
        coordinates.append(Coordinate(name, line[::step], attributes))
    flat = Variable(path, "z", (0,), (math.prod(counts),))

    def read(block: Block) -> Array:
        rows = flat[(slice(block[0].start * counts[0], block[0].stop * counts[0]),)]
        return rows.reshape(-1, counts[0])[:, block[1]]

    return raster_of(str(path), coordinates[::-1], read)


def _classic_size(dataset: Any) -> int:
    """The least that a NetCDF-3 file needs. The library reads zeros beyond the end of one that is cut short."""

    def padded(item: Any) -> int:
        return 4 + -(-(len(item) if isinstance(item, str | bytes) else np.asarray(item).nbytes) // 4) * 4

    def attributes(item: Any) -> int:
        return 8 + sum(padded(name) + 4 + padded(value) for name, value in vars(item).items())

    header = 24 + attributes(dataset) + sum(padded(name) + 4 for name in dataset.dimensions)
    return header + sum(
        padded(name) + 16 + 4 * item.ndim + attributes(item) + math.prod(item.shape) * item.dtype.itemsize
        for name, item in dataset.variables.items()
    )
