"""A distributed volume, and its transform between the nodes and the modes.

The transform works on whole lines along x first. After that the planes of constant x are independent of each other,
so the rest is done for a batch of planes at a time, while the batch is in the cache:

    along x,  exchange x ↔ y,  then for each batch:  along y,  exchange y ↔ z,  along z,  the caller's work.

The backward transform takes the same steps in reverse. In 2D a plane is a single row, and there is no z.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from mpi4py_fft.pencil import Pencil

from ..data.grid import Array, shape_of
from .layout import Layout
from .partition import share
from .profiling import count_traffic, event

MESSAGE = 2**16
"""The values in one message of a batch: enough to hide the network's latency, and few enough for the cache."""

BatchWork = Callable[[slice], None]
"""Works on these planes of this rank's block of modes. It must not communicate."""


class LineTransform(Protocol):
    """Works in place along one axis of an array."""

    def forward(self, array: Array, axis: int) -> None: ...

    def backward(self, array: Array, axis: int) -> None: ...


def planes_in_a_batch(shape: Sequence[int], processes: Sequence[int]) -> int:
    """Return how many planes of constant x are transformed at a time. A line in 1D is a single batch."""
    if len(shape) == 1:
        return shape[0]
    partners = processes[1] if len(shape) == 3 else 1
    planes = MESSAGE * partners**2 // math.prod(shape[1:])
    return min(max(planes, 1), shape[0])


class Volume:
    """This rank's part of a field, at the nodes or in the modes. A transform invalidates the views taken before it."""

    def __init__(self, transform: VolumeTransform) -> None:
        self._transform = transform
        self.buffer = _touched_zeros(transform.layout.capacity)

    @property
    def nodes(self) -> Array:
        return self._transform.view(self.buffer, 0)

    @property
    def modes(self) -> Array:
        return self._transform.view(self.buffer, self._transform.last_stage)

    def forward(self, work: BatchWork | None = None) -> None:
        """Transform to the modes, and do `work` on each batch of planes as it arrives there. Collective."""
        self._transform.forward(self, work)

    def backward(self, work: BatchWork | None = None) -> None:
        """Transform to the nodes, and do `work` on each batch of planes just before it leaves the modes. Collective."""
        self._transform.backward(self, work)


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
        self._batches = [slice(start, min(start + size, planes)) for start in range(0, planes, size)]
        self._batch_size = size
        self._transfers: dict[tuple[int, int], Any] = {}
        self._spare: Array | None = None

    def view(self, buffer: Array, stage: int) -> Array:
        """Return the block in a buffer that has whole lines along the axis `stage`."""
        shape = shape_of(self.layout.stages[stage])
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
            plane = max(math.prod(shape_of(block)[1:]) for block in self.layout.stages[1:])
            self._spare = _touched_zeros(self._batch_size * plane)

    def forward(self, volume: Volume, work: BatchWork | None) -> None:
        """See `Volume.forward`."""
        self.reserve()
        with event("Transform"):
            self._lines[0].forward(volume.nodes, 0)
        if self._exchanges_xy:
            self._exchange_volume(volume, 0, 1)
        for planes in self._batches:
            self._forward_batch(volume, planes)
            if work is not None:
                work(planes)

    def backward(self, volume: Volume, work: BatchWork | None) -> None:
        """See `Volume.backward`."""
        self.reserve()
        for planes in reversed(self._batches):
            if work is not None:
                work(planes)
            self._backward_batch(volume, planes)
        if self._exchanges_xy:
            self._exchange_volume(volume, 1, 0)
        with event("Transform"):
            self._lines[0].backward(volume.nodes, 0)

    def _forward_batch(self, volume: Volume, planes: slice) -> None:
        for axis in range(1, self.last_stage + 1):
            if axis == 2 and self._exchanges_yz:
                self._exchange_batch(volume, planes, 1, 2)
            with event("Transform"):
                self._lines[axis].forward(self.view(volume.buffer, axis)[planes], axis)

    def _backward_batch(self, volume: Volume, planes: slice) -> None:
        for axis in range(self.last_stage, 0, -1):
            with event("Transform"):
                self._lines[axis].backward(self.view(volume.buffer, axis)[planes], axis)
            if axis == 2 and self._exchanges_yz:
                self._exchange_batch(volume, planes, 2, 1)

    def _exchange_volume(self, volume: Volume, stage: int, following: int) -> None:
        assert self._spare is not None
        source = self.view(volume.buffer, stage)
        target = self.view(self._spare, following)
        self._exchange(source, target, stage, following)
        volume.buffer, self._spare = self._spare, volume.buffer

    def _exchange_batch(self, volume: Volume, planes: slice, stage: int, following: int) -> None:
        assert self._spare is not None
        source = self.view(volume.buffer, stage)[planes]
        target = self.view(volume.buffer, following)[planes]
        arrived = self._spare[: target.size].reshape(target.shape)
        self._exchange(source, arrived, stage, following)
        target[...] = arrived

    def _exchange(self, source: Array, target: Array, stage: int, following: int) -> None:
        """Move values from the pencils of one stage to those of the next or the one before."""
        transfer = self._transfer(min(stage, following), len(source))
        with event("Transpose"):
            if following > stage:
                transfer.forward(source, target)
            else:
                transfer.backward(source, target)
        length = source.shape[stage]
        comm = transfer.comm
        parts = [share(length, comm.size, rank) for rank in range(comm.size) if rank != comm.rank]
        count_traffic("transpose", [source.size // length * (part.stop - part.start) for part in parts])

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


def _touched_zeros(size: int) -> Array:
    """Return zeros that are really there. Those of `np.zeros` come in small pages, as they are first touched."""
    return np.full(size, 0.0)
