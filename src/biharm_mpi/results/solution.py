"""A solution, spread over the ranks that computed it."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from ..errors import ConvergenceError, InputError
from ..parallel.field import Field, slabs
from ..parallel.memory import peak_bytes
from ..parallel.profiling import Stopwatch, event
from ..parallel.sampling import Sampler
from ..problem.data import Data
from ..problem.evaluate import pieces
from ..problem.grid import Array, Block, Grid, within
from ..problem.parser import number
from ..problem.statement import Problem
from ..problem.stencil import resample
from .derived import expand, recipes


class Solution:
    """The result of a solve. Its methods are collective; its attributes are not.

    `u` holds the nodes `block` of this rank, boundaries included, with axes in the order x, y, z.
    `report` is the summary that the command line writes with --report.
    """

    def __init__(
        self, problem: Problem, sample: Sampler, stored: dict[str, Field], watch: Stopwatch, record: dict[str, Any]
    ) -> None:
        self.problem = problem
        self.report: dict[str, Any] = {}
        self._sample, self._stored, self._watch, self._record = sample, stored, watch, record
        self._grid, self._comm = sample.grid, sample.comm

    @property
    def u(self) -> Array:
        return self._stored["u"].values

    @property
    def block(self) -> Block:
        return self._sample.own

    @property
    def coordinates(self) -> tuple[Array, ...]:
        """x, y, z of this rank's block, shaped to broadcast."""
        return self._grid.coordinates(self.block)

    def at(self, *point: float, field: str = "u") -> float:
        """A field at a point of the box, interpolated to the scheme's order or better."""
        values = np.ravel(point[0]).tolist() if len(point) == 1 else point
        coordinates = [number(value, "a coordinate") for value in values]
        self._grid.box.require(coordinates, "the point")
        positions, data = [self._grid.position(*pair) for pair in enumerate(coordinates)], self._data(field)
        signs = [data.sign(axis) for axis in range(len(positions))]
        value = resample(lambda block: self._sample(data, block), self._grid, positions, [0] * len(signs), signs)
        return self._comm.bcast(value.item())

    def local(self, field: str = "u") -> Array:
        """A field on this rank's block."""
        data = self._data(field)
        if isinstance(data, Field):
            return data.values
        values = np.empty(self.u.shape)
        for slab in slabs(self._comm, self.block, 0):
            values[within(slab, self.block)] = self._sample(data, slab)
        return values

    def gather(self, field: str = "u") -> Array:
        """A whole field, on every rank. Meant for small grids."""
        return np.array(Field(self._comm, self._grid, self.block, self.local(field)).fetch(self._grid.whole))

    def write(self, path: str | os.PathLike[str], fields: str | Sequence[str] = ("u",)) -> None:
        """Write a VTKHDF file. An earlier file of that name is replaced only once the new one is whole."""
        self._write(path, {name: self._data(name) for name in expand(self.problem, fields)})

    def _write(self, path: str | os.PathLike[str], fields: dict[str, Data]) -> None:
        from .writer import ResultWriter  # h5py is slow to import

        with ResultWriter(path, self._sample, list(fields)) as writer:
            with self._watch.phase("write"), event("Output"):
                writer.fill(fields)
            self._measure()
            writer.finish(self._record | {"report": self.report})

    def _data(self, field: str) -> Data:
        names = expand(self.problem, [field])
        if names != [field.strip().lower()]:
            raise InputError(f"{field!r} is a group of fields; ask for one of {', '.join(names)}")
        needs, recipe = recipes(self.problem)[names[0]]
        if any(name not in self._stored for name in needs):
            raise InputError(f"the field {field!r} was not computed; name it in the fields of solve()")
        return recipe(self._stored)

    def _guess(self, grid: Grid, name: str) -> Data:
        if grid.box != self._grid.box:
            raise InputError("a guess must be a solution on the same box")
        return self._data(name)

    def _describe(self, summary: dict[str, Any], compare: bool) -> None:
        """Fill in the report."""
        self.report |= summary
        with self._watch.phase("check"):
            problem = self.problem
            if compare and problem._exact is not None and problem._derived is not None:
                self.report["error_u"] = self._distance("u", problem._exact)
                if "v" in self._stored:
                    self.report["error_v"] = self._distance("v", problem._derived.exact_laplacian() * problem._alpha)
            size, node = self._largest()
            if not math.isfinite(size):
                raise ConvergenceError("the solution overflowed; choose units in which the data are nearer to 1")
            self.report |= {"max_abs_u": size, "max_abs_at": list(self._grid.point(node)), "probes": []}
        self._measure()

    def _measure(self) -> None:
        self.report["peak_memory_bytes"] = self._comm.allreduce(peak_bytes())
        self.report["seconds"] = self._watch.slowest()

    def _distance(self, name: str, other: Data) -> float:
        """The max norm of a stored field's difference from other data."""
        largest, work = 0.0, np.empty(0)
        for slab in slabs(self._comm, self.block, 0):
            own = self._stored[name].values[within(slab, self.block)]
            work = work if work.size >= own.size else np.empty(own.size)
            gap = self._sample(other, slab, work[: own.size].reshape(own.shape))
            for piece in pieces(own.shape, 1 << 16) if own.size else ():
                part = np.subtract(gap[piece], own[piece], out=gap[piece])
                largest = max(largest, part.max(), -part.min())
        return self._comm.allreduce(float(largest), op=MPI.MAX)

    def _largest(self) -> tuple[float, tuple[int, ...]]:
        """The largest |u|, or infinity if any is not finite, and its node; of nodes that tie, the first."""
        parts = list(pieces(self.u.shape, 1 << 16)) if self.u.size else []
        sizes = np.nan_to_num([np.abs(self.u[piece]).max() for piece in parts], nan=math.inf, posinf=math.inf)
        size = self._comm.allreduce(float(sizes.max(initial=0)), op=MPI.MAX)
        # Mirror images differ by rounding, which depends on the number of ranks.
        tied, node = size * (1 - 1e-12), self._grid.shape
        for index in np.flatnonzero(sizes >= tied)[:1]:
            values = np.abs(self.u[parts[index]])
            inner = np.unravel_index(np.argmax(values >= tied), values.shape)
            node = tuple(int(i) + a.start + b.start for i, a, b in zip(inner, parts[index], self.block, strict=True))
        return size, min(self._comm.allgather(node))
