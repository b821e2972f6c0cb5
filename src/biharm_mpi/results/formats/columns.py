"""CSV: a header, and a line for each node with x fastest. It has no room for the problem or the report."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...data.evaluate import pieces
from ...data.grid import AXES, Array
from ...errors import InputError
from .contents import Index, Layout, ResultFile, Slabs

# So many lines are formatted by one `%` operation. That spares a Python loop over the nodes, and the text stays small.
LINES_PER_WRITE = 1 << 14
DEGREE_COLUMNS = ("lon", "lat")  # These names in the place of x and y are all that tells the unit.


def write(path: Path, layout: Layout, slabs: Slabs, _records: Mapping[str, Any]) -> None:
    """Write a new file. Each number has the fewest digits that give it back exactly."""
    axis_names = DEGREE_COLUMNS if layout.is_in_degrees else AXES[: len(layout.coordinates)]
    header = [*axis_names, *layout.names]
    line_format = ",".join(["%r"] * len(header)) + "\n"
    *inner_axes, last_axis = layout.coordinates
    with path.open("x", encoding="utf-8", newline="") as file:
        file.write(",".join(header) + "\n")
        for slab in slabs:
            # Like the slab's arrays, the coordinates are indexed z, y, x. They come in that order too.
            coordinates = np.meshgrid(last_axis[slab.planes], *reversed(inner_axes), indexing="ij")
            table = np.stack([*reversed(coordinates), *slab.arrays], axis=-1).reshape(-1, len(header))
            for (batch,) in pieces((len(table),), LINES_PER_WRITE):
                batch_format = line_format * len(table[batch])
                file.write(batch_format % tuple(table[batch].ravel().tolist()))


class ColumnsResult(ResultFile):
    """A result in a CSV file, which is read whole."""

    def __init__(self, path: Path) -> None:
        refusal = InputError(f"{path} is not a whole result of biharm_mpi: it must have a line for each node, in order")
        try:
            with path.open(encoding="utf-8") as file:
                header = file.readline().strip().split(",")
                table = np.loadtxt(file, delimiter=",", ndmin=2)
        except ValueError:
            raise refusal from None

        # The coordinates come first, and at least the last column is a field.
        is_in_degrees = tuple(header[:2]) == DEGREE_COLUMNS
        possible_axes = DEGREE_COLUMNS if is_in_degrees else AXES
        axis_names = [name for name, axis in zip(header[:-1], possible_axes, strict=False) if name == axis]
        ndim = len(axis_names)
        coordinates = tuple(np.unique(column) for column in table.T[:ndim])
        shape = [len(nodes) for nodes in coordinates]
        if table.shape != (math.prod(shape), len(header)) or min(shape, default=0) < 2:
            raise refusal

        columns = table.reshape(*reversed(shape), -1).T  # This is indexed by the column, and then x, y, z.
        for found, expected in zip(columns[:ndim], np.ix_(*coordinates), strict=True):
            if (found != expected).any():
                raise refusal
        super().__init__(Layout(header[ndim:], coordinates, units="degrees" if is_in_degrees else None), {})
        self._fields = dict(zip(header, columns, strict=True))

    def _read(self, name: str, index: Index) -> Array:
        return self._fields[name][index].copy()
