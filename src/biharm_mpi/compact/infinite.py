"""Infinite faces with the transforms: the grid goes on until the deflection has died away, and ends in a mirror."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
from ducc0.fft import good_size
from petsc4py import PETSc

from ..checks.decay import NO_MODES, PADDING_LENGTHS, decays
from ..checks.singularities import singularities
from ..checks.steps import jump_warnings
from ..data.functions import ZERO, Data
from ..data.grid import AXES, Box, Face, Grid, Point, shape_of, spread
from ..discretisation import Answer, Guess, Mode, Network, Plan, Settings
from ..errors import InputError
from ..parallel.field import Field
from ..parallel.sampling import Sampler, sampler_of
from ..problem.boundary import Symmetry
from ..problem.loads import Load, PatchLoad, split_loads
from ..problem.statement import Statement
from .discretisation import CompactScheme
from .space.ends import average_jumps, correct_ends

GREGORY = (3 / 8, 7 / 6, 23 / 24)  # the weights with which a load that stops at a node keeps fourth order


class _Padding:
    """The wider problem, and the way between its nodes and those that the user asked for. Every call is collective."""

    def __init__(self, statement: Statement, grid: Grid, settings: Settings) -> None:
        plain = sampler_of(grid, settings.comm, settings.processes)
        self.sample, self._faces = Sampler(grid, plain.comm, plain.own, settings.array_sampler), statement.infinite
        lengths, bounds, intervals, self._before = decays(statement, self.sample), [], [], []
        for axis, ((low, high), n, h) in enumerate(zip(grid.box.bounds, grid.intervals, grid.spacing, strict=True)):
            ends = [lengths.get(Face(axis, side)) for side in (0, 1)]
            before, after = (0 if end is None else 4 + int(PADDING_LENGTHS * end.length / h) for end in ends)
            total = good_size(n + before + after, True) if before or after else n
            before = before if after else total - n
            bounds.append((low - before * h, high + (total - n - before) * h))
            intervals.append(total)
            self._before.append(before)
        mirrors = dict.fromkeys(self._faces, Symmetry())
        wider = replace(statement, box=Box(*bounds), conditions={**statement.conditions, **mirrors}, f=ZERO)
        self.grid = wider.grid(intervals)
        self.settings = replace(settings.for_auxiliary_grid(self.sample, self.grid), main_grid=None, array_sampler=None)
        self._own = sampler_of(self.grid, settings.comm, self.settings.processes).own
        self.statement = wider

    def widened(self, data: Data, is_load: bool) -> tuple[Data, Point | None]:
        """A coefficient goes on as it is at the face, and a load stops there. With it comes the place of a jump."""
        if data.constant == 0 or (data.constant is not None and not is_load):
            return data, None
        sample, grid, values = self.sample, self.sample.grid, np.empty(shape_of(self.sample.own))
        seen, jump = average_jumps(sample, data, values)
        correct_ends(sample, seen, values, smooth=jump is None)
        nodes = [np.arange(part.start, part.stop) - start for part, start in zip(self._own, self._before, strict=True)]
        nearest = [np.clip(index, 0, n) for index, n in zip(nodes, grid.intervals, strict=True)]
        block = tuple(slice(int(index[0]), int(index[-1]) + 1) for index in nearest)
        values = Field(sample.comm, grid, sample.own, values).fetch(block)[np.ix_(*(i - i[0] for i in nearest))]
        for face in self._faces if is_load else ():
            depth = (face.side * grid.intervals[face.axis] - nodes[face.axis]) * face.outward
            values *= spread(np.interp(depth, range(-1, 4), (0, *GREGORY, 1)), face.axis, grid.ndim)
        return Field(sample.comm, self.grid, self._own, values), jump

    def narrowed(self, field: Data) -> Field:
        assert isinstance(field, Field)
        own = self.sample.own
        block = tuple(slice(part.start + n, part.stop + n) for part, n in zip(own, self._before, strict=True))
        return Field(field.comm, self.sample.grid, own, field.fetch(block))


class PaddedScheme:
    """The compact scheme on the wider grid."""

    order: ClassVar[int | None] = None

    def __init__(self, statement: Statement, grid: Grid, settings: Settings) -> None:
        self._statement, self._watch = statement, settings.watch
        with settings.watch.phase("sample"):
            self._padding = padding = _Padding(statement, grid, settings)
            foundation, self._jump = padding.widened(statement.gamma, is_load=False)
        self.sample = padding.sample
        self._scheme = CompactScheme(replace(padding.statement, gamma=foundation), padding.grid, padding.settings)

    @property
    def ksp(self) -> PETSc.KSP:
        return self._scheme.ksp

    def solve(self, f: Data, fields: Sequence[str], guess: Guess | None) -> Answer:
        """A guess knows nothing beyond the faces, and is not used."""
        function, loads = split_loads(f)
        with self._watch.phase("sample"):
            wide, jump = self._padding.widened(function, is_load=True)
        wide = sum((_pinned(load, self._statement.box) * factor for load, factor in loads), wide)
        answer = self._scheme.solve(wide, fields, None)
        jumps = {name: place for name, place in (("gamma", self._jump), ("f", jump)) if place}
        for face in self._statement.infinite if "reactions" in answer.report else ():
            answer.report["reactions"]["edge_moments"][face.name] = 0.0
        return replace(
            answer,
            sample=self.sample,
            fields={name: self._padding.narrowed(field) for name, field in answer.fields.items()},
            warnings=answer.warnings + jump_warnings(self._statement, jumps),
            rough=answer.rough or bool(jumps),
            singularities=singularities(self._statement, f),
            error_floor=float(np.exp(-2 * PADDING_LENGTHS)),
        )

    def close(self) -> None:
        self._scheme.close()

    @staticmethod
    def modes(statement: Statement, grid: Grid, settings: Settings, count: int, buckling: bool) -> list[Mode]:
        raise InputError(NO_MODES)

    @staticmethod
    def resolve_defaults(statement: Statement, grid: Grid, settings: Settings) -> Settings:
        return settings

    @staticmethod
    def memory(statement: Statement, grid: Grid, settings: Settings) -> int:
        padding = _Padding(statement, grid, settings)
        return CompactScheme.memory(padding.statement, padding.grid, settings) + _copies(padding, settings.comm.size)

    @staticmethod
    def plan(
        statement: Statement, grid: Grid, settings: Settings, processes: tuple[int, ...], fields: int, network: Network
    ) -> Plan:
        padding = _Padding(statement, grid, settings)
        found = CompactScheme.plan(padding.statement, padding.grid, settings, processes, fields, network)
        note = f"the infinite faces widen the grid to {'x'.join(map(str, padding.grid.intervals))}"
        return found._replace(bytes=found.bytes + _copies(padding, int(np.prod(processes))), notes=[*found.notes, note])


def _copies(padding: _Padding, ranks: int) -> int:
    """The bytes of the wide load, and of u on its way back."""
    return int(8 * (np.prod(padding.grid.shape) + 3 * np.prod(padding.sample.grid.shape)) / ranks)


def _pinned(load: Load, box: Box) -> Load:
    """A patch that leaves an axis out ends with the user's box."""
    if not isinstance(load, PatchLoad):
        return load
    return PatchLoad(load.value, **dict(zip(AXES, load.bounds(box), strict=False)))
