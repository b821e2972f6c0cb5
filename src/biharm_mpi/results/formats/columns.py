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
from .contents import Layout, ResultFile, Slabs


def write(path: Path, layout: Layout, slabs: Slabs, _: Mapping[str, Any]) -> None:
    """Each number has the fewest digits that give it back exactly."""
    header = [*AXES[: len(layout.coordinates)], *layout.names]
    line = ",".join(["%r"] * len(header)) + "\n"
    with path.open("x", encoding="utf-8", newline="") as file:
        file.write(",".join(header) + "\n")
        for part, arrays in slabs:
            places = np.meshgrid(layout.coordinates[-1][part], *layout.coordinates[-2::-1], indexing="ij")
            table = np.stack([*places[::-1], *arrays], axis=-1).reshape(-1, len(header))
            for (some,) in pieces((len(table),), 1 << 14):
                file.write(line * len(table[some]) % tuple(table[some].ravel().tolist()))


class ColumnsResult(ResultFile):
    def __init__(self, path: Path) -> None:
        refusal = InputError(f"{path} is not a whole result of biharm_mpi: it must have a line for each node, in order")
        try:
            with path.open(encoding="utf-8") as file:
                header, table = file.readline().strip().split(","), np.loadtxt(file, delimiter=",", ndmin=2)
        except ValueError:
            raise refusal from None
        ndim = sum(name == axis for name, axis in zip(header[:-1], AXES, strict=False))
        lines = tuple(np.unique(column) for column in table.T[:ndim])
        shape = [len(line) for line in lines[::-1]]
        if table.shape != (math.prod(shape), len(header)) or min(shape, default=0) < 2:
            raise refusal
        columns = table.reshape(*shape, -1).T
        if any((column != line).any() for column, line in zip(columns, np.ix_(*lines), strict=False)):
            raise refusal
        super().__init__(Layout(header[ndim:], lines), {})
        self._fields = dict(zip(header, columns, strict=True))

    def _read(self, name: str, index: tuple[int | slice, ...]) -> Array:
        return self._fields[name][index].copy()
