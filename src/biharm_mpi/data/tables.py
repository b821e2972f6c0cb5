"""Data given at the nodes: arrays in memory, .npy files, HDF5 datasets and text grids."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, unknown
from .csvgrid import read_grid
from .functions import Source
from .grid import AXES, REAL_KINDS, Array, Block, Face, Grid, shape_of
from .locks import open_hdf5

# The first four bytes of a file tell its format.
NUMPY_MAGIC = b"\x93NUM"
HDF5_MAGIC = b"\x89HDF"
ZIP_MAGIC = b"PK\x03\x04"

MAX_LISTED_NAMES = 20  # of a file's datasets or bands, so that a message stays readable


@dataclass(frozen=True)
class File:
    """Data in a file: a map with its own coordinates, or values at the nodes.

    A map is a NetCDF or GeoTIFF file, an ESRI ASCII grid, or text with columns for x, y and a value. It is placed by
    its coordinates, and resampled onto any grid. Values at the nodes are a .npy file, an HDF5 dataset or a text grid,
    with one more value than intervals along each axis. The format is told from the file's content.

    Making a `File` is not collective, and neither opens the file nor checks the arguments. A fault in either raises
    `InputError` when the problem is stated or solved. Each argument is kept as an attribute.

    Parameters
    ----------
    path
        Where the file is.
    dataset
        The variable, dataset, band or column to read, if the file has several.
    axes
        The array's axes, where they are not in the order x, y, z: "yx" for an array whose rows run along x.
    scale
        A factor for all values, as a number or as an expression in the problem's parameters.
    missing
        What fills the gaps: a number in the file's units, before `scale`, or "nearest" for the nearest value.
        Without it, a gap in the domain is an error.
    coordinates
        The unit of a map's coordinates, where its file does not say or is wrong: "degrees", "km" or "m". Kilometres
        become metres. With degrees, all places of the problem and of its results are longitudes and latitudes.
    select
        An index along each further axis of a NetCDF variable, such as `{"time": 3}`. It counts from 0, or back from -1.
        In text with columns it names a further column, and counts that column's distinct values in ascending order.

    Examples
    --------
    >>> np.save("load.npy", np.ones((17, 17)))
    >>> problem = Problem(Box(x=(0, 1), y=(0, 1)), f=File("load.npy", scale=1000))
    >>> solution = solve(problem, 16)
    >>> print(f"{solution.report['max_abs_u']:.2f}")
    1.27
    """

    path: str | os.PathLike[str]
    dataset: str | None = None
    axes: str | None = None
    scale: float | str = 1.0
    missing: float | str | None = None
    coordinates: str | None = None
    select: Mapping[str, int] | None = field(default=None, hash=False)


@dataclass(eq=False)
class Table(Source):
    """An array over the nodes of the box, or over those of one face."""

    values: np.ndarray | File
    ndim: int
    face: Face | None
    name: str = field()
    scale: float = 1.0
    missing: float | str | None = None
    _text_grid: Array | None = field(default=None, init=False, repr=False)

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
        """Return the shape that the array's part on a block has, in the order of the array's own axes."""
        return tuple(shape_of(block)[axis] for axis in self.axes)

    def shape_message(self, grid: Grid, shape: tuple[int, ...]) -> str:
        """Return the message for an array of this shape that does not fit the grid, with a likely cure."""
        expected = self.shape_on(grid.whole)
        letters = [AXES[axis] for axis in self.axes]
        is_file = isinstance(self.values, File)
        subject = f"{self.name} in {self.values.path}" if isinstance(self.values, File) else self.name
        message = (
            f"{subject} has the shape {shape}, but the grid needs {expected}: one value for each node, "
            f"which is one more than the intervals, with axes in the order ({', '.join(letters)})"
        )
        is_transposed = shape == expected[::-1]
        if is_transposed and is_file:
            reversed_axes = "".join(reversed(letters))
            message += f'. It fits with axes = "{reversed_axes}"'
        elif is_transposed:
            message += ". Its transpose would fit"
        elif is_file and shape == (*expected, 2):
            message += ". If its commas are decimal commas, end each line with a semicolon"
        return message

    def fill(self, grid: Grid, block: Block, out: Array) -> None:
        """Read the values on a block, fill their gaps, and write them scaled into `out`, in the order x, y, z."""
        with self.opened() as array:
            if array.dtype.kind not in REAL_KINDS:
                raise InputError(f"{self.name} must hold real numbers; it holds {array.dtype}")
            if array.shape != self.shape_on(grid.whole):
                raise InputError(self.shape_message(grid, array.shape))
            index = tuple(block[axis] for axis in self.axes)
            part = np.asarray(array[index])
            if self.missing is not None and np.isnan(part).any():
                part = self._filled(array, index, [grid.spacing[axis] for axis in self.axes])
            in_order = sorted(range(part.ndim), key=lambda place: self.axes[place])
            out[...] = part.transpose(in_order).reshape(out.shape)
        if self.scale != 1:
            out *= self.scale

    def _filled(self, array: Any, index: Block, steps: Sequence[float]) -> Array:
        """Return array[index] without gaps. The search for the nearest values reads the whole array."""
        if isinstance(self.missing, str):
            whole = tuple(slice(0, count) for count in array.shape)
            filled, _ = nearest_filled(np.asarray(array[whole]), steps)
            return filled[index]
        part = np.array(array[index], dtype=float)
        part[np.isnan(part)] = self.missing
        return part

    @contextmanager
    def opened(self) -> Iterator[Any]:
        """Yield the array, as an object with a shape and a dtype that reads only what is indexed."""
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
            elif magic == NUMPY_MAGIC or path.suffix.lower() == ".npy":
                yield _memory_mapped(path)
            else:
                yield self._read_text_grid(path)
        except OSError as error:
            raise InputError(f"cannot read {path} for {self.name}: {error.strerror or error}") from None

    def _read_text_grid(self, path: Path) -> Array:
        """Return the values of a text grid. It cannot be read in parts, so it is read once and kept."""
        if self._text_grid is None:
            if len(self.axes) > 2:
                raise InputError(f"{self.name}: a text grid has at most two axes; in 3D use .npy or HDF5")
            values = read_grid(path)
            self._text_grid = values.squeeze() if len(self.axes) < 2 else values
        return self._text_grid


def nearest_filled(values: Array, steps: Sequence[float] | Array) -> tuple[Array, Array]:
    """Return the values with each NaN replaced by the nearest number, and the distance to that number.

    `steps` has the distance between neighbours along each axis.
    """
    from scipy.ndimage import distance_transform_edt

    distances, index = distance_transform_edt(np.isnan(values), steps, return_indices=True)
    return values[tuple(index)], distances


def _memory_mapped(path: Path) -> np.ndarray:
    try:
        return np.lib.format.open_memmap(path, mode="r")  # maps the numbers; there is no route to pickle
    except Exception as error:  # NumPy's header parser lets several kinds through
        raise InputError(f"{path} is not a whole .npy file of plain numbers: {error}") from None


@contextmanager
def _dataset(path: Path, name: str | None) -> Iterator[Any]:
    """Yield the dataset of this name in an HDF5 file, or the file's only dataset if no name is given."""
    import h5py

    names: list[str] = []

    def note_dataset(key: str, item: object) -> None:
        if isinstance(item, h5py.Dataset):
            names.append(key)

    with open_hdf5(path) as file:
        file.visititems(note_dataset)
        listed = names[:MAX_LISTED_NAMES]
        if name is None and len(names) != 1:
            raise InputError(f"{path} has {len(names)} datasets; name one with dataset = ... ({', '.join(listed)})")
        dataset = file.get(names[0] if name is None else str(name))
        if not isinstance(dataset, h5py.Dataset):
            raise unknown(f"dataset in {path}:", name, listed)
        yield dataset
