"""Data given at the nodes: arrays in memory, .npy files, HDF5 datasets and text grids."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, unknown
from .csvgrid import read_grid
from .functions import Source
from .grid import AXES, Array, Block, Face, Grid, shape_of

NUMPY_MAGIC, HDF5_MAGIC, ZIP_MAGIC = b"\x93NUM", b"\x89HDF", b"PK\x03\x04"


@dataclass(frozen=True)
class File:
    """A map with its own coordinates, or values at the nodes in a .npy file, an HDF5 dataset or a text grid.

    `axes` names the array's axes where they are not in the order x, y, z: "yx" for a map whose rows run along x.
    `missing` fills gaps, with a number in the file's units or with the "nearest" value. `scale` then multiplies all.
    """

    path: str | os.PathLike[str]
    dataset: str | None = None
    axes: str | None = None
    scale: float | str = 1.0
    missing: float | str | None = None


@dataclass(eq=False)
class Table(Source):
    """An array over the nodes of the box, or over those of one face."""

    values: np.ndarray | File
    ndim: int
    face: Face | None
    name: str = field()
    scale: float = 1.0
    missing: float | str | None = None

    @property
    def axes(self) -> list[int]:
        """The axis of the box that each axis of the array runs along."""
        natural = [axis for axis in range(self.ndim) if self.face is None or axis != self.face.axis]
        if not isinstance(self.values, File) or self.values.axes is None:
            return natural
        order = [AXES.find(letter) for letter in str(self.values.axes).lower()]
        if sorted(order) != natural:
            letters = "".join(AXES[axis] for axis in natural)
            raise InputError(f"{self.name}: axes must be an ordering of {letters!r}; got {self.values.axes!r}")
        return order

    def shape_on(self, block: Block) -> tuple[int, ...]:
        return tuple(shape_of(block)[axis] for axis in self.axes)

    def misfit(self, grid: Grid, shape: tuple[int, ...]) -> str:
        expected = self.shape_on(grid.whole)
        where = f" in {self.values.path}" if isinstance(self.values, File) else ""
        message = (
            f"{self.name}{where} has the shape {shape}, but the grid needs {expected}: one value for each node, "
            f"which is one more than the intervals, with axes in the order ({', '.join(AXES[a] for a in self.axes)})"
        )
        if shape == expected[::-1]:
            reverse = "".join(AXES[axis] for axis in self.axes[::-1])
            message += f'. It fits with axes = "{reverse}"' if where else ". Its transpose would fit"
        elif where and shape == (*expected, 2):
            message += ". If its commas are decimal commas, end each line with a semicolon"
        return message

    def fill(self, grid: Grid, block: Block, out: Array) -> None:
        with self.opened() as array:
            if array.dtype.kind not in "biuf":
                raise InputError(f"{self.name} must hold real numbers; it holds {array.dtype}")
            if array.shape != self.shape_on(grid.whole):
                raise InputError(self.misfit(grid, array.shape))
            index = tuple(block[axis] for axis in self.axes)
            part = np.asarray(array[index])
            if self.missing is not None and np.isnan(part).any():
                part = self._filled(array, index, [grid.spacing[axis] for axis in self.axes])
            out[...] = part.transpose(np.argsort(self.axes)).reshape(out.shape)
        if self.scale != 1:
            out *= self.scale

    def _filled(self, array: Any, index: Block, steps: Sequence[float]) -> Array:
        if isinstance(self.missing, str):
            return nearest_filled(np.asarray(array[tuple(slice(0, n) for n in array.shape)]), steps)[0][index]
        part = np.array(array[index], dtype=float)
        part[np.isnan(part)] = self.missing
        return part

    @contextmanager
    def opened(self) -> Iterator[Any]:
        """An object with a shape, which reads only what is indexed."""
        if not isinstance(self.values, File):
            yield self.values
            return
        path = Path(self.values.path)
        try:
            with path.open("rb") as file:
                magic = file.read(4)
            if magic == HDF5_MAGIC or self.values.dataset is not None:
                with _dataset(path, self.values.dataset) as dataset:
                    yield dataset
            elif magic == ZIP_MAGIC:
                raise InputError(f"{path} is an archive or a spreadsheet; save the values as .npy, HDF5 or CSV")
            else:
                yield _mapped(path) if magic == NUMPY_MAGIC or path.suffix.lower() == ".npy" else self._text_grid
        except OSError as error:
            raise InputError(f"cannot read {path} for {self.name}: {error.strerror or error}") from None

    @cached_property
    def _text_grid(self) -> Array:
        assert isinstance(self.values, File)
        if len(self.axes) > 2:
            raise InputError(f"{self.name}: a text grid has at most two axes; in 3D use .npy or HDF5")
        values = read_grid(Path(self.values.path))
        return values.squeeze() if len(self.axes) < 2 else values


def nearest_filled(values: Array, steps: Sequence[float] | Array) -> tuple[Array, Array]:
    """Each NaN replaced by the nearest number, and the distance to that."""
    from scipy.ndimage import distance_transform_edt

    distances, index = distance_transform_edt(np.isnan(values), steps, return_indices=True)
    return values[tuple(index)], distances


def _mapped(path: Path) -> np.ndarray:
    try:
        return np.lib.format.open_memmap(path, mode="r")  # maps the numbers; there is no route to pickle
    except Exception as error:  # NumPy's header parser lets several kinds through
        raise InputError(f"{path} is not a whole .npy file of plain numbers: {error}") from None


@contextmanager
def _dataset(path: Path, name: str | None) -> Iterator[Any]:
    import h5py

    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visititems(lambda key, item: names.append(key) if isinstance(item, h5py.Dataset) else None)
        if name is None and len(names) != 1:
            raise InputError(f"{path} has {len(names)} datasets; name one with dataset = ... ({', '.join(names[:20])})")
        dataset = file.get(names[0] if name is None else str(name))
        if not isinstance(dataset, h5py.Dataset):
            raise unknown(f"dataset in {path}:", name, names[:20])
        yield dataset
