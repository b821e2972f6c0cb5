"""Infinite faces with the transforms: the grid goes on until the deflection has died away, and ends in a mirror."""

from __future__ import annotations

import itertools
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
from ..data.grid import Array, Block, Box, Face, Grid, Indices, Point, overlap, shape_of, spread, within
from ..discretisation import Answer, Guess, Mode, Network, Plan, Settings
from ..errors import InputError
from ..parallel.field import Field
from ..parallel.sampling import Sampler, sampler_of
from ..problem.beyond import continued_bounds, continued_faces, with_rest_on_foundation
from ..problem.boundary import Symmetry
from ..problem.loads import Load, PatchLoad, split_loads
from ..problem.statement import Statement
from .discretisation import CompactScheme
from .extremes import NodalExtremes
from .gregory import GREGORY_CORRECTIONS, JUDGED_LAYERS, is_rough_at_mirrors, slope_corrections
from .reactions import Balance
from .space.ends import average_jumps, correct_ends

THIN_CELLS = 2**18  # along an axis: with so many, the mean over the last one is the value on the face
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


def _added_cells(grid: Grid, axis: int, beyond: dict[Face, Decay]) -> _AddedCells:
    """Return the cells that an axis needs, and as many more as give it a length that transforms quickly."""
    below = _cells_beyond(beyond.get(Face(axis, 0)), grid.spacing[axis])
    above = _cells_beyond(beyond.get(Face(axis, 1)), grid.spacing[axis])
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


def _span(nodes: Indices) -> slice:
    """Return the least range that holds some nodes. A rank may have none, as on a beam."""
    if not len(nodes):
        return slice(0, 0)
    return slice(int(nodes.min()), int(nodes.max()) + 1)


def _sampled(sample: Sampler, data: Data) -> tuple[Array, Point | None]:
    """Return data on a sampler's own block as the scheme takes them, and the place of a jump. Collective."""
    values = np.empty(shape_of(sample.own))
    seen, jump = average_jumps(sample, data, values)
    is_smooth = jump is None and not is_rough_at_mirrors(sample, data)
    correct_ends(sample, seen, values, smooth=is_smooth)
    return values, jump


class _Padding:
    """The wider problem, and the way between its nodes and those that the user asked for. Every call is collective.

    `statement`, `grid` and `settings` belong to the wider problem, and `sample` to the user's grid.
    """

    def __init__(self, statement: Statement, grid: Grid, settings: Settings) -> None:
        plain = sampler_of(grid, settings.comm, settings.processes)
        self.sample = Sampler(grid, plain.comm, plain.own, settings.array_sampler)
        self._array_sampler = settings.array_sampler or self.sample
        self._faces = statement.infinite
        self._continued_faces = continued_faces(statement)

        beyond = decays(statement, self.sample)
        self._added = [_added_cells(grid, axis, beyond) for axis in range(grid.ndim)]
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
        """Return a pressure that stops or goes on at each infinite face, and the place of a jump in it."""
        if data.constant == 0:
            return data, None
        values, jump = self._continued(data)
        wide = Field(self.sample.comm, self.grid, self._own, values)
        for faces in self._outer_regions():
            self._fill_region(wide, data, faces)
        for axis in range(self.grid.ndim):
            self._weight_beside_faces(wide, axis)
        return wide, jump

    def _outer_regions(self) -> list[tuple[Face, ...]]:
        """Return the strips and the corners around the user's box, each as the faces that it lies beyond."""
        strips: list[tuple[Face, ...]] = [(face,) for face in self._faces]
        pairs = itertools.combinations(self._faces, 2)
        return strips + [(first, second) for first, second in pairs if first.axis != second.axis]

    def _fill_region(self, wide: Field, data: Data, faces: Sequence[Face]) -> None:
        """Write the pressure in the region beyond these faces. It is zero, unless it goes on beyond them all."""
        box = self._box_on_wider_grid()
        region = list(box)
        for face in faces:
            inside = box[face.axis]
            region[face.axis] = slice(inside.stop, self.grid.shape[face.axis]) if face.side else slice(0, inside.start)
        beyond = np.zeros(())
        if all(face in self._continued_faces for face in faces):
            beyond = self._on_faces(data, faces)
        whole_region = np.broadcast_to(beyond, shape_of(tuple(region)))
        own = overlap(tuple(region), self._own)
        if math.prod(shape_of(own)):
            wide.values[within(own, self._own)] = whole_region[within(own, tuple(region))]

    def _on_faces(self, data: Data, faces: Sequence[Face]) -> Array:
        """Return a pressure at all nodes of a face, or at a corner.

        A node's value is a mean over its cells, which may take in a step. So the cells are made thin across the face.
        """
        intervals = list(self.sample.grid.intervals)
        for face in faces:
            intervals[face.axis] = max(intervals[face.axis], THIN_CELLS)
        grid = replace(self.sample.grid, intervals=tuple(intervals))
        block = grid.on(grid.whole, *faces)
        sample = Sampler(grid, self.sample.comm, block, self._array_sampler)
        values, _ = _sampled(sample, data)
        return values

    def _weight_beside_faces(self, wide: Field, axis: int) -> None:
        """Amend the pressure beside the infinite faces of one axis, where it has a step or a kink."""
        faces = [face for face in self._faces if face.axis == axis]
        changes = [self._changes_beside(face, wide) for face in faces]  # first, since both may reach the same nodes
        own = self._own[axis]
        lines = np.moveaxis(wide.values, axis, 0)
        for nodes, change in changes:
            is_own = (nodes >= own.start) & (nodes < own.stop)
            lines[nodes[is_own] - own.start] += change[is_own]

    def _changes_beside(self, face: Face, wide: Field) -> tuple[Indices, Array]:
        """Return the layers from a face inwards that Gregory's rule changes, and their changes on this rank's lines."""
        inside = self._box_on_wider_grid()[face.axis]
        on_face = inside.stop - 1 if face.side else inside.start
        depths = np.arange(-1, min(JUDGED_LAYERS, inside.stop - inside.start))
        nodes = on_face - face.outward * depths
        block = list(self._own)
        block[face.axis] = _span(nodes)
        layers = np.moveaxis(wide.fetch(tuple(block)), face.axis, 0)[nodes - nodes.min()]

        step = layers[1] - layers[0]
        change = slope_corrections(layers[1:])
        change += spread(GREGORY_CORRECTIONS[: len(change)], 0, change.ndim) * step
        change[0] -= step / 2  # a node on a step takes the mean
        return nodes[1 : 1 + len(change)], change

    def _box_on_wider_grid(self) -> Block:
        """Return the nodes of the wider grid that the user's grid has too."""
        counts = self.sample.grid.shape
        return tuple(slice(cells.below, cells.below + count) for cells, count in zip(self._added, counts, strict=True))

    def _continued(self, data: Data) -> tuple[Array, Point | None]:
        """Give each of this rank's wider nodes the value at the nearest node of the user's grid. Also return a jump."""
        sample = self.sample
        values, jump = _sampled(sample, data)
        narrow = Field(sample.comm, sample.grid, sample.own, values)

        nearest = [np.clip(self._nodes(axis), 0, last) for axis, last in enumerate(sample.grid.intervals)]
        block = tuple(_span(nodes) for nodes in nearest)
        within_block = np.ix_(*(nodes - part.start for nodes, part in zip(nearest, block, strict=True)))
        return narrow.fetch(block)[within_block], jump

    def _nodes(self, axis: int) -> Indices:
        """Return this rank's nodes along an axis of the wider grid, numbered as on the user's grid."""
        part = self._own[axis]
        return np.arange(part.start, part.stop) - self._added[axis].below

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
        self._balance = Balance(statement, self.sample)
        self._extremes = NodalExtremes(self.sample)
        self._scheme = CompactScheme(replace(padding.statement, gamma=foundation), padding.grid, padding.settings)

    @property
    def ksp(self) -> PETSc.KSP:
        return self._scheme.ksp

    def solve(self, f: Data, fields: Sequence[str], guess: Guess | None) -> Answer:
        """See `Discretisation.solve`. A guess knows nothing beyond the faces, and is not used."""
        with self._watch.phase("sample"):
            wide_load, jump_in_load = self._wide_load(f)
        answer = self._scheme.solve(wide_load, fields, None)
        answer.report.pop("notes", None)  # they speak of the wider grid, which the user does not choose
        narrowed = {name: self._padding.narrowed(field) for name, field in answer.fields.items()}

        if continued_faces(self._statement):
            with self._watch.phase("check"):
                answer.report |= self._balance.report(f, self._balance.own_pressure(f), narrowed["u"])
            answer.report["reactions"] = with_rest_on_foundation(answer.report)
        # Nothing holds an infinite face, so it takes no moment.
        if "reactions" in answer.report:
            for face in self._statement.infinite:
                answer.report["reactions"]["edge_moments"][face.name] = 0.0

        places = {"gamma": self._jump_in_foundation, "f": jump_in_load}
        jumps = {name: place for name, place in places.items() if place is not None}
        return replace(
            answer,
            sample=self.sample,
            fields={**narrowed},
            warnings=answer.warnings + jump_warnings(self._statement, jumps),
            rough=answer.rough or bool(jumps),
            singularities=singularities(self._statement, f),
            nodal_search=self._extremes,
            error_floor=math.exp(-2 * PADDING_LENGTHS),
        )

    def _wide_load(self, f: Data) -> tuple[Data, Point | None]:
        """Return the whole load on the wider grid, and the place of a jump in it. Collective."""
        function, loads = split_loads(f)
        wide_load, jump = self._padding.widened_load(function)
        for load, factor in loads:
            wide_load = wide_load + self._on_wider_box(load) * factor
        return wide_load, jump

    def _on_wider_box(self, load: Load) -> Load:
        """Return a patch with all its extents stated. It ends with the user's box, unless it goes on beyond a face."""
        if not isinstance(load, PatchLoad):
            return load
        bounds = load.bounds(self._statement.box)
        return PatchLoad(load.value, *continued_bounds(bounds, self._statement, self._padding.grid.box.bounds))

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
