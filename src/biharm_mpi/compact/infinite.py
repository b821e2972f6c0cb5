"""Infinite faces with the transforms: the grid goes on until the deflection has died away, and ends in a mirror."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np
from ducc0.fft import good_size
from petsc4py import PETSc

from ..checks.decay import NO_MODES, PADDING_LENGTHS, Decay, decays
from ..checks.singularities import singularities
from ..checks.steps import jump_warnings
from ..data.functions import ZERO, Data
from ..data.grid import AXES, Array, Box, Face, Grid, Indices, Point, shape_of, spread
from ..discretisation import Answer, Guess, Mode, Network, Plan, Settings
from ..errors import InputError
from ..parallel.field import Field
from ..parallel.sampling import Sampler, sampler_of
from ..problem.boundary import Symmetry
from ..problem.loads import Load, PatchLoad, split_loads
from ..problem.statement import Statement
from .discretisation import CompactScheme
from .space.ends import average_jumps, correct_ends

GREGORY_WEIGHTS = (3 / 8, 7 / 6, 23 / 24)  # from a face inwards; with them a load that stops there keeps fourth order
LEAST_ADDED_CELLS = 4  # beyond an infinite face, so that no stencil of a load at the face reaches the mirror
NARROW_COPIES = 3  # arrays on the user's grid that u needs on its way back from the wider one


class _AddedCells(NamedTuple):
    """The cells that one axis gains below the user's box, and above it."""

    below: int
    above: int


def _cells_beyond(decay: Decay | None, spacing: float) -> int:
    """Return the cells that are needed beyond a face. Only an infinite face has a decay."""
    if decay is None:
        return 0
    return LEAST_ADDED_CELLS + int(PADDING_LENGTHS * decay.length / spacing)


def _added_cells(grid: Grid, axis: int, decay_beyond: dict[Face, Decay]) -> _AddedCells:
    """Return the cells that an axis needs, and as many more as give it a length that transforms quickly."""
    below = _cells_beyond(decay_beyond.get(Face(axis, 0)), grid.spacing[axis])
    above = _cells_beyond(decay_beyond.get(Face(axis, 1)), grid.spacing[axis])
    if below == 0 and above == 0:
        return _AddedCells(0, 0)
    needed = below + grid.intervals[axis] + above
    surplus = good_size(needed, True) - needed
    if above == 0:
        return _AddedCells(below + surplus, 0)
    return _AddedCells(below, above + surplus)


def _wider_problem(statement: Statement, grid: Grid, added: Sequence[_AddedCells]) -> tuple[Statement, Grid]:
    """Return the problem without its load on the wider box, whose new faces are mirrors, and its grid."""
    bounds, intervals = [], []
    for axis, cells in enumerate(added):
        low, high = grid.box.bounds[axis]
        spacing = grid.spacing[axis]
        bounds.append((low - cells.below * spacing, high + cells.above * spacing))
        intervals.append(cells.below + grid.intervals[axis] + cells.above)
    mirrors = dict.fromkeys(statement.infinite, Symmetry())
    wider = replace(statement, box=Box(*bounds), conditions={**statement.conditions, **mirrors}, f=ZERO)
    return wider, wider.grid(intervals)


class _Padding:
    """The wider problem, and the way between its nodes and those that the user asked for. Every call is collective.

    `statement`, `grid` and `settings` belong to the wider problem, and `sample` to the user's grid.
    """

    def __init__(self, statement: Statement, grid: Grid, settings: Settings) -> None:
        plain = sampler_of(grid, settings.comm, settings.processes)
        self.sample = Sampler(grid, plain.comm, plain.own, settings.array_sampler)
        self._faces = statement.infinite

        decay_beyond = decays(statement, self.sample)
        self._added = [_added_cells(grid, axis, decay_beyond) for axis in range(grid.ndim)]
        self.statement, self.grid = _wider_problem(statement, grid, self._added)

        auxiliary = settings.for_auxiliary_grid(self.sample, self.grid)
        self.settings = replace(auxiliary, main_grid=None, array_sampler=None)
        self._own = sampler_of(self.grid, settings.comm, self.settings.processes).own

    def widened_coefficient(self, data: Data) -> tuple[Data, Point | None]:
        """Return a coefficient that goes on as it is at each face, and the place of a jump in it."""
        if data.constant is not None:
            return data, None
        values, jump = self._continued(data)
        return Field(self.sample.comm, self.grid, self._own, values), jump

    def widened_load(self, data: Data) -> tuple[Data, Point | None]:
        """Return a load that stops at each infinite face, and the place of a jump in it."""
        if data.constant == 0:
            return data, None
        values, jump = self._continued(data)
        for face in self._faces:
            values *= spread(self._cutoff(face), face.axis, self.grid.ndim)
        return Field(self.sample.comm, self.grid, self._own, values), jump

    def _continued(self, data: Data) -> tuple[Array, Point | None]:
        """Give each of this rank's wider nodes the value at the nearest node of the user's grid. Also return a jump."""
        sample = self.sample
        values = np.empty(shape_of(sample.own))
        seen, jump = average_jumps(sample, data, values)
        correct_ends(sample, seen, values, smooth=jump is None)
        narrow = Field(sample.comm, sample.grid, sample.own, values)

        nearest = [np.clip(self._nodes(axis), 0, last) for axis, last in enumerate(sample.grid.intervals)]
        block = tuple(slice(int(nodes[0]), int(nodes[-1]) + 1) for nodes in nearest)
        within_block = np.ix_(*(nodes - nodes[0] for nodes in nearest))
        return narrow.fetch(block)[within_block], jump

    def _nodes(self, axis: int) -> Indices:
        """Return this rank's nodes along an axis of the wider grid, numbered as on the user's grid."""
        part = self._own[axis]
        return np.arange(part.start, part.stop) - self._added[axis].below

    def _cutoff(self, face: Face) -> Array:
        """Return the weights that end a load at a face: 0 beyond it, Gregory's beside it, and 1 further in."""
        node_on_face = face.side * self.sample.grid.intervals[face.axis]
        depth = (node_on_face - self._nodes(face.axis)) * face.outward
        weights = (0, *GREGORY_WEIGHTS, 1)
        return np.interp(depth, np.arange(len(weights)) - 1, weights)

    def narrowed(self, field: Data) -> Field:
        """Return the part of a field on the wider grid that lies in the user's box."""
        assert isinstance(field, Field)
        own = self.sample.own
        shifts = [cells.below for cells in self._added]
        block = tuple(slice(part.start + shift, part.stop + shift) for part, shift in zip(own, shifts, strict=True))
        return Field(field.comm, self.sample.grid, own, field.fetch(block))

    def bytes_of_copies(self, ranks: int) -> int:
        """Return each rank's bytes for the wide load, and for u on its way back."""
        values = math.prod(self.grid.shape) + NARROW_COPIES * math.prod(self.sample.grid.shape)
        return 8 * values // ranks


class PaddedScheme:
    """The compact scheme on the wider grid. See `Discretisation`."""

    order: ClassVar[int | None] = None

    def __init__(self, statement: Statement, grid: Grid, settings: Settings) -> None:
        self._statement = statement
        self._watch = settings.watch
        with settings.watch.phase("sample"):
            padding = _Padding(statement, grid, settings)
            foundation, self._jump_in_foundation = padding.widened_coefficient(statement.gamma)
        self._padding = padding
        self.sample = padding.sample
        self._scheme = CompactScheme(replace(padding.statement, gamma=foundation), padding.grid, padding.settings)

    @property
    def ksp(self) -> PETSc.KSP:
        return self._scheme.ksp

    def solve(self, f: Data, fields: Sequence[str], guess: Guess | None) -> Answer:
        """See `Discretisation.solve`. A guess knows nothing beyond the faces, and is not used."""
        with self._watch.phase("sample"):
            wide_load, jump_in_load = self._wide_load(f)
        answer = self._scheme.solve(wide_load, fields, None)

        # The moments on the mirrors belong to no face of the user's plate.
        if "reactions" in answer.report:
            for face in self._statement.infinite:
                answer.report["reactions"]["edge_moments"][face.name] = 0.0

        places = {"gamma": self._jump_in_foundation, "f": jump_in_load}
        jumps = {name: place for name, place in places.items() if place is not None}
        return replace(
            answer,
            sample=self.sample,
            fields={name: self._padding.narrowed(field) for name, field in answer.fields.items()},
            warnings=answer.warnings + jump_warnings(self._statement, jumps),
            rough=answer.rough or bool(jumps),
            singularities=singularities(self._statement, f),
            error_floor=math.exp(-2 * PADDING_LENGTHS),
        )

    def _wide_load(self, f: Data) -> tuple[Data, Point | None]:
        """Return the whole load on the wider grid, and the place of a jump in it. Collective."""
        function, loads = split_loads(f)
        wide_load, jump = self._padding.widened_load(function)
        for load, factor in loads:
            wide_load = wide_load + _within(self._statement.box, load) * factor
        return wide_load, jump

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
        of_scheme = CompactScheme.memory(padding.statement, padding.grid, settings)
        return of_scheme + padding.bytes_of_copies(settings.comm.size)

    @staticmethod
    def plan(
        statement: Statement, grid: Grid, settings: Settings, processes: tuple[int, ...], fields: int, network: Network
    ) -> Plan:
        padding = _Padding(statement, grid, settings)
        plan = CompactScheme.plan(padding.statement, padding.grid, settings, processes, fields, network)
        copies = padding.bytes_of_copies(math.prod(processes))
        note = f"the infinite faces widen the grid to {'x'.join(map(str, padding.grid.intervals))}"
        return plan._replace(bytes=plan.bytes + copies, notes=[*plan.notes, note])


def _within(box: Box, load: Load) -> Load:
    """Return a load that stays in the user's box: a patch that leaves an axis out would cover the wider one."""
    if not isinstance(load, PatchLoad):
        return load
    extents = dict(zip(AXES, load.bounds(box), strict=False))
    return PatchLoad(load.value, **extents)
