"""A solution or a loaded result, read as if it were a file."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ...data.functions import Data
from ...data.grid import Array, overlap, shape_of
from .contents import Layout, ResultFile

if TYPE_CHECKING:  # drawing a result file must not start MPI
    from ...parallel.sampling import Sampler
    from ..reader import Result


class LoadedView(ResultFile):
    def __init__(self, result: Result) -> None:
        super().__init__(result.layout, {"problem": result.problem, "report": result.report})
        self._fields = result.fields

    def _read(self, name: str, index: tuple[int | slice, ...]) -> Array:
        return self._fields[name][index]


class SolvedView(ResultFile):
    """Reading is collective: every rank asks for the same nodes, and only those are sent."""

    def __init__(self, sample: Sampler, fields: Mapping[str, Data], layout: Layout, records: Mapping[str, Any]) -> None:
        super().__init__(layout, records)
        self._sample, self._fields = sample, fields

    def _read(self, name: str, index: tuple[int | slice, ...]) -> Array:
        sample = self._sample
        wanted = [np.arange(count)[part] for count, part in zip(sample.grid.shape, index, strict=True)]
        nodes = [np.atleast_1d(line) for line in wanted]
        block = overlap(sample.own, tuple(slice(int(line[0]), int(line[-1]) + 1) for line in nodes))
        own = [np.flatnonzero((line >= p.start) & (line < p.stop)) for line, p in zip(nodes, block, strict=True)]
        inner = [line[some] - part.start for line, some, part in zip(nodes, own, block, strict=True)]
        asked = block if all(shape_of(block)) else (slice(0, 0),) * len(block)
        values = sample(self._fields[name], asked)
        result = np.empty([len(line) for line in nodes])
        for places, part in sample.comm.allgather((own, values[np.ix_(*inner)]) if values.size else (own, 0.0)):
            result[np.ix_(*places)] = part
        return result.reshape([line.size for line in wanted if line.ndim])
