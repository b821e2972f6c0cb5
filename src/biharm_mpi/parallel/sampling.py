"""Data at nodes or between them, checked on the way: whatever one rank finds wrong, all ranks raise."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

import numpy as np
from mpi4py import MPI

from ..data.functions import Data, Distributed, Operation, Pointwise, Source
from ..data.grid import REAL_KINDS, Array, Block, Grid, describe_point, overlap, shape_of
from ..data.tables import Table
from ..errors import InputError
from ..maps.map import Map
from .collective import largest, together
from .field import redistribute, resample_block, slabs
from .partition import ProcessGrid, node_block, process_grid
from .profiling import event
from .reading import read_in_runs

LARGEST_VALUE = 1e100
"""Data must be smaller than this, so that the sum of their squares in a norm is far from overflow."""
FINITE = f"must be finite, and below {LARGEST_VALUE:g} in size"
"""The rule that `is_out_of_range` tests, as messages state it."""

Test = Callable[[Array], np.ndarray]
"""A function that marks the values which break a rule."""


class Sampler:
    """Gives the values of data on a grid. Sampling is collective, though each rank may ask for a different block.

    `own` is the block of nodes that this rank owns. `array_sampler` samples the grid on which the user's arrays are
    given, if that is not this one.
    """

    partial = False
    """Whether the domain leaves out some of the nodes. Fields then hold NaN there."""

    def __init__(self, grid: Grid, comm: MPI.Comm, own: Block, array_sampler: Sampler | None = None) -> None:
        self.grid = grid
        self.comm = comm
        self.own = own
        self._array_sampler = array_sampler
        self._failures: list[Exception] | None = None
        """This rank's errors so far, inside `checking_once`."""

    @cached_property
    def slabs(self) -> list[Block]:
        """This rank's nodes, cut across x into as many slabs on every rank. The first use is collective."""
        return list(slabs(self.comm, self.own, axis=0))

    @contextmanager
    def checking_once(self) -> Iterator[None]:
        """Let the ranks agree on the errors of all samples in the body at its end, and not after each. Collective.

        A sample that fails on a rank holds ones there until then.
        """
        if self._failures is not None or self.comm.size == 1:
            yield
            return
        failures: list[Exception] = []
        self._failures = failures
        try:
            yield
        finally:
            self._failures = None
        with together(self.comm):
            if failures:
                raise failures[0]

    def _fill_together(self, fill: Callable[[], None], out: Array) -> None:
        """Call a function that fills `out`, and see to it that all ranks raise any rank's error. Collective."""
        with event("Sample"):
            if self._failures is None:
                with together(self.comm):
                    fill()
                return
            try:
                fill()
            except Exception as error:
                self._failures.append(error)
                out[...] = 1

    def __call__(self, data: Data, block: Block, out: Array | None = None) -> Array:
        """Return the values at a block of nodes, in `out` if that is given. Collective."""

        def sample_operand(data: Data, out: Array | None = None) -> Array:
            return self(data, block, out)

        if out is None:
            out = np.empty(shape_of(block))
        if isinstance(data, Operation):
            data.operate(sample_operand, out)
        elif isinstance(data, Distributed):
            data.collect(self, block, out)
        elif _is_valid_constant(data):
            out[...] = data.constant
        elif isinstance(data, Table) and self._array_sampler is not None:
            self._interpolate_array(self._array_sampler, data, block, out)
        else:
            assert isinstance(data, Source)
            self._fill_block(data, block, out)
        return out

    def at(self, data: Data, points: Sequence[Array], out: Array | None = None) -> Array:
        """Return the values on the tensor product of coordinates along each axis, in `out` if given. Collective."""

        def sample_operand(data: Data, out: Array | None = None) -> Array:
            return self.at(data, points, out)

        if out is None:
            out = np.empty([len(coordinates) for coordinates in points])
        if isinstance(data, Operation):
            data.operate(sample_operand, out)
        elif _is_valid_constant(data):
            out[...] = data.constant
        elif isinstance(data, Pointwise | Map):
            self._fill_at_points(data, points, out)
        else:
            out[...] = data.interpolate(self, points)
        return out

    def refuse(self, values: Array, block: Block, is_bad: Test, rule: str) -> None:
        """Raise, on this rank alone, for the first value at a block of nodes that breaks a rule."""
        points = [self.grid.nodes(axis, part) for axis, part in enumerate(block)]
        refuse_at(values, points, is_bad, rule, first_node=[part.start for part in block])

    def _fill_block(self, data: Source, block: Block, out: Array) -> None:
        """Write a source's values at a block of nodes into `out`, and check them. Collective."""
        is_filled = self._fill_from_own_blocks(data, block, out) or read_in_runs(self.comm, self.grid, data, block, out)

        def fill() -> None:
            source = self._place_map(data) if isinstance(data, Map) else data
            if out.size and not is_filled:
                source.fill(self.grid, block, out)
            if _may_be_out_of_range(out):
                self.refuse(out, block, is_out_of_range, f"{source.name} {FINITE}")

        self._fill_together(fill, out)

    def _fill_at_points(self, data: Pointwise | Map, points: Sequence[Array], out: Array) -> None:
        """Write the values on a tensor product of coordinates into `out`, and check them. Collective."""

        def fill() -> None:
            if isinstance(data, Map):
                placed = self._place_map(data)
                if out.size:
                    placed.tabulate(points, out)
            elif out.size:
                data.evaluate(np.ix_(*points), out)
            if _may_be_out_of_range(out):
                refuse_at(out, points, is_out_of_range, f"{data.name} {FINITE}")

        self._fill_together(fill, out)

    def _place_map(self, data: Map) -> Map:
        """Return a map as it lies on the grid that the user chose."""
        users_grid = self.grid if self._array_sampler is None else self._array_sampler.grid
        return data.placed(users_grid)

    def _interpolate_array(self, array_sampler: Sampler, data: Table, block: Block, out: Array) -> None:
        """Write an array that is given on another grid into `out`, by interpolation. Collective.

        Interpolation overshoots, and must not take a rough positive coefficient below zero. So if all values are
        positive, the result is kept above half of the least.
        """
        own_least = math.inf

        def read(part: Block) -> Array:
            nonlocal own_least
            values = array_sampler(data, part)
            own_least = min(own_least, values.min(initial=math.inf))
            return values

        resample_block(read, array_sampler.grid, self.grid, block, sign=0, out=out)
        floor = -float(largest(self.comm, -own_least)) / 2
        if 0 < floor < math.inf:
            np.maximum(out, floor, out=out)

    def _fill_from_own_blocks(self, data: Source, block: Block, out: Array) -> bool:
        """Fill `out` if each rank was given its own block of an array, and return whether that is so. Collective."""
        if not isinstance(data, Table) or not isinstance(data.values, np.ndarray) or self.comm.size == 1:
            return False
        held = self.own
        if data.face is not None:
            held = overlap(self.own, self.grid.on(self.own, data.face))
        given_shape = data.values.shape
        own_shape = data.shape_on(self.own)
        is_real = data.values.dtype.kind in REAL_KINDS
        faults = [given_shape != data.shape_on(self.grid.whole), given_shape != own_shape, not is_real, block != held]
        any_lacks_whole, any_lacks_own, any_is_not_real, any_wants_more = largest(self.comm, faults)
        # A rank's block of a face can be the whole face. Then the ranks that touch it decide, as for any block.
        if any_lacks_own and not any_lacks_whole:
            return False

        if any_lacks_own or any_is_not_real:
            with together(self.comm):
                if not is_real:
                    raise InputError(f"{data.name} must hold real numbers; it holds {data.values.dtype}")
                if given_shape != own_shape:
                    misfit = data.shape_message(self.grid, given_shape)
                    raise InputError(f"{misfit}. Or give each rank its own block: here {own_shape}")

        shape = shape_of(held)
        # A rank that does not touch the face contributes nothing.
        values = (np.asarray(data.values, dtype=float) if all(shape) else np.empty(0)).reshape(shape)
        out[...] = redistribute(self.comm, values, held, block) if any_wants_more else values
        return True


def sampler_of(grid: Grid, comm: MPI.Comm, processes: ProcessGrid) -> Sampler:
    """Return a sampler whose nodes are shared out as every discretisation shares them. It is not collective."""
    ranks_along_axes = process_grid(grid.shape, comm.size, processes)
    return Sampler(grid, comm, node_block(grid.shape, ranks_along_axes, comm.rank))


def refuse_at(values: Array, points: Sequence[Array], is_bad: Test, rule: str, first_node: Sequence[int] = ()) -> None:
    """Raise, on this rank alone, for the first value on a tensor product of points that breaks a rule.

    If the points are a block of nodes, `first_node` is the index of its first, and the message names the node too.
    """
    bad = is_bad(values)
    if not bad.any():
        return
    index = np.unravel_index(np.argmax(bad), bad.shape)
    place = describe_point([coordinates[i] for coordinates, i in zip(points, index, strict=True)])
    message = f"{rule}, but it is {values[index]:g} at {place}"
    if len(first_node):
        node = ", ".join(str(start + i) for start, i in zip(first_node, index, strict=False))
        message += f" (node {node})"
    raise InputError(message)


def refuse_among(values: Array, points: Sequence[Array], is_bad: Test, rule: str) -> None:
    """Raise as `refuse_at` does, for scattered points, whose coordinates each have the shape of `values`."""
    bad = is_bad(values)
    if bad.any():
        place = describe_point([coordinates[bad][0] for coordinates in points])
        raise InputError(f"{rule}, but it is {values[bad][0]:g} at {place}")


def is_out_of_range(values: Array) -> np.ndarray:
    """Mark the values that are too large, infinite or NaN."""
    return ~(np.abs(values) < LARGEST_VALUE)


def _may_be_out_of_range(values: Array) -> bool:
    """Return False if all values are surely in range. It takes one pass, and no temporary array."""
    with np.errstate(all="ignore"):
        return not np.vdot(values, values) < LARGEST_VALUE**2


def _is_valid_constant(data: Data) -> bool:
    """Return whether data are a constant in range. Any other constant is sampled as usual, and refused there."""
    return data.constant is not None and abs(data.constant) < LARGEST_VALUE
