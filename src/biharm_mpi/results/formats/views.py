"""A solution or a loaded result, read as if it were a file, so that one piece of code draws all three."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...data.functions import Data
from ...data.grid import Array, Indices, overlap, shape_of
from ...report import Report
from .contents import Index, ResultFile

if TYPE_CHECKING:  # Drawing a result file must not start MPI.
    from ..reader import Result
    from ..state import State


class LoadedView(ResultFile):
    """The fields of a `Result`."""

    def __init__(self, result: Result) -> None:
        super().__init__(result.layout, {"problem": result.problem, "report": result.report})
        self._fields = result.fields

    def _read(self, name: str, index: Index) -> Array:
        return self._fields[name][index]


class SolvedView(ResultFile):
    """Some fields of a solution. Reading is collective: every rank asks for the same nodes, and only those are sent."""

    def __init__(self, state: State, fields: Mapping[str, Data], report: Report) -> None:
        super().__init__(state.layout(fields), {**state.record, "report": report})
        self._sample = state.sample
        self._fields = fields

    def _read(self, name: str, index: Index) -> Array:
        shape = self._sample.grid.shape
        selected = [np.arange(count)[part] for count, part in zip(shape, index, strict=True)]
        wanted = [np.atleast_1d(nodes) for nodes in selected]
        result = np.empty([len(nodes) for nodes in wanted])
        for positions, values in self._sample.comm.allgather(self._own_part(name, wanted)):
            result[np.ix_(*positions)] = values
        # As in NumPy, an axis that an integer indexes is dropped.
        return result.reshape([len(nodes) for nodes in selected if nodes.ndim == 1])

    def read_on(self, name: str, lattice: Sequence[Array]) -> Array:
        return self._sample.at(self._fields[name], lattice)

    def _own_part(self, name: str, wanted: list[Indices]) -> tuple[list[Indices], Array | float]:
        """Return the positions in `wanted` of this rank's nodes along each axis, and the values there. Collective."""
        bounding_block = tuple(slice(int(nodes[0]), int(nodes[-1]) + 1) for nodes in wanted)
        block = overlap(self._sample.own, bounding_block)
        positions = []
        offsets_in_block = []
        for nodes, part in zip(wanted, block, strict=True):
            is_own = (nodes >= part.start) & (nodes < part.stop)
            positions.append(np.flatnonzero(is_own))
            offsets_in_block.append(nodes[is_own] - part.start)
        if 0 in shape_of(block):  # This rank has none of the nodes, but it must still take part in the sampling.
            self._sample(self._fields[name], (slice(0, 0),) * len(block))
            return positions, 0.0
        values = self._sample(self._fields[name], block)
        return positions, values[np.ix_(*offsets_in_block)]
