"""A distributed volume, and its transform between the nodes and the modes.

The transform works on whole lines along x first. After that the planes of constant x are independent of each other,
so the rest is done for a batch of planes at a time, while the batch is in the cache:

    along x,  exchange x ↔ y,  then for each batch:  along y,  exchange y ↔ z,  along z,  the caller's work.

The backward transform takes the same steps in reverse. In 2D a plane is a single row, and there is no z. A solve that
does its own work on the batches therefore takes a volume through memory four times, twice each way.

Neighbouring lines may share their rounding errors. So the boundary layers of a volume must hold values in the same
units as its interior, or zeros, and zeros do not stay exact.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from mpi4py import MPI
from mpi4py_fft.pencil import Pencil

from ..data.grid import Array, Block, Grid, shape_of
from .layout import Layout
from .profiling import count_traffic, event

MESSAGE = 2**16
"""The values in one message of a batch, 512 KiB: enough to hide the network's latency, and few enough for the cache."""

PLANES_FOR_WORK = 8
"""The caller's work waits for about this many planes, so that what it needs for all of them is read less often."""

BatchWork = Callable[[slice], None]
"""Works on these planes of this rank's block of modes. It must not communicate."""


class LineTransform(Protocol):
    """Works along one axis of a contiguous array, in place unless `out` is given."""

    def forward(self, array: Array, axis: int, out: Array | None = None) -> None: ...

    def backward(self, array: Array, axis: int, out: Array | None = None) -> None: ...


def planes_in_a_batch(shape: Sequence[int], processes: Sequence[int]) -> int:
    """Return how many planes of constant x are transformed at a time. A line in 1D is a single batch."""
    if len(shape) == 1:
        return shape[0]
    partners = processes[1] if len(shape) == 3 else 1
    planes = MESSAGE * partners**2 // math.prod(shape[1:])
    return min(max(planes, 1), shape[0])


class Volume:
    """This rank's part of a field, at the nodes or in the modes. A transform invalidates the views taken before it."""

    def __init__(self, transform: VolumeTransform, zeroed: bool = True) -> None:
        """A caller that is going to write all nodes saves a pass through memory with `zeroed=False`."""
        self._transform = transform
        capacity = transform.layout.capacity
        self.buffer = _touched_zeros(capacity) if zeroed else np.empty(capacity)

    @property
    def nodes(self) -> Array:
        return self._transform.view(self.buffer, 0)

    @property
    def modes(self) -> Array:
        return self._transform.view(self.buffer, self._transform.last_stage)

    def forward(self, work: BatchWork | None = None) -> None:
        """Transform to the modes, and do `work` on each batch of planes as it arrives there. Collective."""
        self.begin_forward()
        self.finish_forward(work)

    def begin_forward(self) -> None:
        """Take the first half of `forward`, which is the transform along x. Collective."""
        self._transform.forward_along_x(self)

    def end_layers(self) -> list[Array]:
        """Between the halves of `forward`, return what its second half will leave at both ends of each axis.

        Each array is indexed by the side and then by the other axes. Every rank gets the part that its block of modes
        meets, whether or not it holds the ends. Collective.
        """
        return self._transform.end_layers(self)

    def finish_forward(self, work: BatchWork | None = None) -> None:
        """Take the second half of `forward`. Collective."""
        self._transform.forward_in_batches(self, work)

    def backward(self, work: BatchWork | None = None) -> None:
        """Transform to the nodes, and do `work` on each batch of planes just before it leaves the modes. Collective."""
        self._transform.backward(self, work)

    def stay_in_modes(self, work: BatchWork | None = None) -> None:
        """Do `work` on all planes of the modes, in the place of a transform."""
        if work is not None:
            work(slice(0, len(self.modes)))


Passage = Callable[[Volume, BatchWork | None], None]
"""`Volume.finish_forward`, `Volume.backward` or `Volume.stay_in_modes`."""


class VolumeTransform:
    """The transform of the volumes of one layout, with its exchanges and their buffers.

    The exchange x ↔ y moves a volume into a second buffer, which then changes places with the first. The exchange
    y ↔ z is done in place, a batch at a time. For that the nodes are kept at the end of a buffer and the modes at its
    start, so that no plane is overwritten before it has been read.
    """

    def __init__(self, layout: Layout, lines: Sequence[LineTransform]) -> None:
        self.layout = layout
        self.last_stage = layout.grid.ndim - 1
        self._lines = lines
        self._exchanges_xy = layout.grid.ndim > 1 and layout.processes[0] > 1
        self._exchanges_yz = layout.grid.ndim == 3 and layout.processes[1] > 1
        planes = shape_of(layout.modes)[0]
        size = planes_in_a_batch(layout.grid.shape, layout.processes)
        batches = [slice(start, min(start + size, planes)) for start in range(0, planes, size)]
        count = math.ceil(PLANES_FOR_WORK / size)
        self._groups = [batches[first : first + count] for first in range(0, len(batches), count)]
        self._batch_size = size
        self._transfers: dict[tuple[int, int], Any] = {}
        self._spare: Array | None = None
        self._shapes = [shape_of(block) for block in layout.stages]

    def view(self, buffer: Array, stage: int) -> Array:
        """Return the block in a buffer that has whole lines along the axis `stage`."""
        shape = self._shapes[stage]
        size = math.prod(shape)
        start = 0
        if self._exchanges_yz and stage < self.last_stage:
            start = len(buffer) - size
        return buffer[start : start + size].reshape(shape)

    def reserve(self) -> None:
        """Claim the memory that the exchanges need."""
        if self._exchanges_xy and self._spare is None:
            self._spare = _touched_zeros(self.layout.capacity)
        elif self._exchanges_yz and self._spare is None:
            self._spare = _touched_zeros(self._batch_size * math.prod(self._shapes[2][1:]))

    def forward_along_x(self, volume: Volume) -> None:
        """See `Volume.begin_forward`."""
        self.reserve()
        with event("Transform"):
            self._lines[0].forward(volume.nodes, 0)
        if self._exchanges_xy:
            self._exchange_volume(volume, 0, 1)

    def forward_in_batches(self, volume: Volume, work: BatchWork | None) -> None:
        """See `Volume.finish_forward`."""
        before = self.view(volume.buffer, min(1, self.last_stage))
        after = volume.modes
        for group in self._groups:
            for planes in group:
                self._forward_batch(before[planes], after[planes], self._room_for(after[planes]))
            if work is not None:
                work(slice(group[0].start, group[-1].stop))

    def backward(self, volume: Volume, work: BatchWork | None) -> None:
        """See `Volume.backward`."""
        self.reserve()
        before = volume.modes
        after = self.view(volume.buffer, min(1, self.last_stage))
        for group in reversed(self._groups):
            if work is not None:
                work(slice(group[0].start, group[-1].stop))
            for planes in reversed(group):
                self._backward_batch(before[planes], after[planes], self._room_for(before[planes]))
        if self._exchanges_xy:
            self._exchange_volume(volume, 1, 0)
        with event("Transform"):
            self._lines[0].backward(volume.nodes, 0)

    def _room_for(self, modes: Array) -> Array | None:
        """Return where a batch waits between the exchange y ↔ z and the transform along z, if it has to."""
        if not self._exchanges_yz:
            return None
        assert self._spare is not None
        return self._spare[: modes.size].reshape(modes.shape)

    def _forward_batch(self, planes: Array, modes: Array, room: Array | None) -> None:
        """Take planes from whole lines along y to the modes. Without `room` the two are the same array."""
        if self.last_stage == 0:
            return
        with event("Transform"):
            self._lines[1].forward(planes, 1)
        if room is not None:
            self._exchange(planes, room, 1, 2)
            with event("Transform"):
                self._lines[2].forward(room, 2, out=modes)
        elif self.last_stage == 2:
            with event("Transform"):
                self._lines[2].forward(modes, 2)

    def _backward_batch(self, modes: Array, planes: Array, room: Array | None) -> None:
        if self.last_stage == 0:
            return
        if self.last_stage == 2:
            with event("Transform"):
                self._lines[2].backward(modes, 2, out=room)
        if room is not None:
            self._exchange(room, planes, 2, 1)
        with event("Transform"):
            self._lines[1].backward(planes, 1)

    def end_layers(self, volume: Volume) -> list[Array]:
        """See `Volume.end_layers`."""
        stage = min(1, self.last_stage)
        values = self.view(volume.buffer, stage)
        block = self.layout.stages[stage]
        planes = _own_ends(values, block, 0, self.layout.grid)
        _add_up(self.layout.mode_comms[0], planes)
        of_x = planes
        room = None
        if self._exchanges_yz:
            of_x = np.empty((2, *self._shapes[2][1:]))
            room = np.empty_like(of_x)
        self._forward_batch(planes, of_x, room)
        if self.last_stage == 0:
            return [of_x]
        of_y = _own_ends(values, block, 1, self.layout.grid)
        if self.last_stage == 1:
            return [of_x, of_y]
        return [of_x, *self._end_layers_of_y_and_z(of_y, _own_ends(values, block, 2, self.layout.grid))]

    def _end_layers_of_y_and_z(self, part_of_y: Array, of_z: Array) -> tuple[Array, Array]:
        """Complete both from the ranks that share z, in one message, and transform each along its other axis."""
        _, planes, y_nodes = of_z.shape
        both = np.zeros((2, planes, y_nodes + self.layout.grid.shape[2]))
        both[..., :y_nodes] = of_z
        both[..., y_nodes:][..., self.layout.stages[1][2]] = part_of_y
        _add_up(self.layout.mode_comms[1], both)
        of_y = np.ascontiguousarray(both[..., y_nodes:])
        of_z = np.ascontiguousarray(both[..., :y_nodes])
        self._lines[2].forward(of_y, 2)
        self._lines[1].forward(of_z, 2)
        return of_y, of_z[..., self.layout.modes[1]]

    def _exchange_volume(self, volume: Volume, stage: int, following: int) -> None:
        assert self._spare is not None
        source = self.view(volume.buffer, stage)
        target = self.view(self._spare, following)
        self._exchange(source, target, stage, following)
        volume.buffer, self._spare = self._spare, volume.buffer

    def _exchange(self, source: Array, target: Array, stage: int, following: int) -> None:
        """Move values from the pencils of one stage to those of the next or the one before."""
        transfer = self._transfer(min(stage, following), len(source))
        with event("Transpose"):
            if following > stage:
                transfer.forward(source, target)
            else:
                transfer.backward(source, target)
        length = source.shape[stage]
        kept = target.shape[stage]
        count_traffic("transpose", source.size // length * (length - kept), messages=transfer.comm.size - 1)

    def _transfer(self, stage: int, planes: int) -> Any:
        """Return mpi4py-fft's exchange between `stage` and the next. From stage 1 it is that of so many planes."""
        key = (stage, planes if stage == 1 else 0)
        if key not in self._transfers:
            pencil = self.layout.pencils[stage]
            if stage == 1:
                # A batch is a volume of its own, whose planes all lie on this rank's column of the process grid.
                unsplit, comm_z = pencil.subcomm[1], pencil.subcomm[2]
                pencil = Pencil((unsplit, unsplit, comm_z), (planes, *self.layout.grid.shape[1:]), 1)
            self._transfers[key] = pencil.transfer(pencil.pencil(stage + 1), np.float64)
        return self._transfers[key]

    def close(self) -> None:
        for transfer in self._transfers.values():
            transfer.destroy()
        self._transfers = {}
        self._spare = None


def _own_ends(values: Array, block: Block, axis: int, grid: Grid) -> Array:
    """Return the first and the last layer along an axis, with zeros for one that is not in this block."""
    layers = np.rollaxis(values, axis)
    ends = np.zeros((2, *layers.shape[1:]))
    if len(layers) and block[axis].start == 0:
        ends[0] = layers[0]
    if len(layers) and block[axis].stop == grid.shape[axis]:
        ends[1] = layers[-1]
    return ends


def _add_up(comm: MPI.Comm, values: Array) -> None:
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, values)


def _touched_zeros(size: int) -> Array:
    """Return zeros that are really there. Those of `np.zeros` come in small pages, as they are first touched."""
    return np.full(size, 0.0)
