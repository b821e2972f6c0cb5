"""All ranks write one VTKHDF file.

Rank 0 alone lays the file out and reserves its disk space, so a full disk is an ordinary error on one rank and not a
failure inside a collective call. All ranks then fill in their blocks: at once through MPI-IO where h5py has it and
the file system has locks, and otherwise in turn. MPI neither syncs a file nor reports a failure to close it, so each
rank does both itself.
"""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
from mpi4py import MPI

from ..data.functions import Data
from ..data.grid import Array, Block, within
from ..maps.plane import LENGTHS, Plane
from ..parallel.collective import on_root, together
from ..parallel.field import Field, slabs
from ..parallel.sampling import Sampler
from .builds import versions
from .formats import vtkhdf
from .formats.contents import BYTES_PER_VALUE
from .safe_files import (
    can_lock,
    final_path,
    publish,
    require_shared,
    require_writable,
    reserve_space,
    sync,
    temporary_beside,
)
from .termination import on_sigterm, remove_and_terminate

# This allowance, beyond the fields themselves, is for HDF5's own structures and the records. Both are typically a few
# kilobytes.
OVERHEAD_BYTES = 1 << 17


def _open(path: Path, mode: str) -> h5py.File:
    """Open a temporary file without HDF5's lock, which some file systems refuse. No other run knows its name."""
    return h5py.File(path, mode, locking=False)


class ResultWriter:
    """A context in which to `fill` and then `finish` a file. Creating it and each public method are collective.

    Until `finish` the file has a temporary name, and it is removed if the context is left or SIGTERM arrives.
    """

    def __init__(
        self, path: str | os.PathLike[str], sample: Sampler, names: Sequence[str], plane: Plane = LENGTHS
    ) -> None:
        self._given_path = path
        self._sample = sample
        self._names = names
        self._stated_grid = replace(sample.grid, box=plane.stated_box(sample.grid.box))
        self._comm = sample.comm
        on_root(self._comm, lambda: require_writable(path))
        require_shared(self._comm, path)
        self._path = self._comm.bcast(final_path(path))
        self._temporary = self._comm.bcast(temporary_beside(self._path))
        self._cleanup = ExitStack()

    def __enter__(self) -> ResultWriter:
        self._cleanup.enter_context(on_sigterm(lambda: remove_and_terminate(self._temporary)))
        self._cleanup.callback(self._temporary.unlink, missing_ok=True)
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        # An OSError is raised on all ranks, so they can wait until none has the file open. Other errors may not be.
        if error is None or isinstance(error, OSError):
            self._comm.Barrier()
        self._cleanup.close()
        if isinstance(error, OSError):
            raise OSError(f"could not write {self._given_path}, and any earlier file is untouched: {error}") from None

    def fill(self, fields: Mapping[str, Data]) -> None:
        """Create the file, and bring the values of all fields to the disk."""
        comm = self._comm
        on_root(comm, self._lay_out)
        with ExitStack() as cleanup:
            # Syncing reports only the writes that failed after its descriptor was opened, so it is opened first.
            with together(comm):
                descriptor = cleanup.enter_context(self._temporary.open("r+b"))
            if self._can_use_mpi_io(descriptor):
                self._fill_with_mpi_io(fields)
            else:
                self._store_fields(None, fields)
            with together(comm), descriptor:
                sync(descriptor)

    def finish(self, records: Mapping[str, Any]) -> None:
        """Add the records and the libraries' versions, and give the file its final name."""

        def complete() -> None:
            with _open(self._temporary, "r+") as file:
                vtkhdf.write_records(file, {**records, "versions": versions()})
            publish(self._temporary, self._path)

        self._comm.Barrier()
        on_root(self._comm, complete)

    def _lay_out(self) -> None:
        """Create the file at its full size, with no values in it. Only rank 0 calls this."""
        grid = self._stated_grid
        has_mask = self._sample.partial
        bytes_per_node = BYTES_PER_VALUE * len(self._names)
        if has_mask:
            bytes_per_node += 1
        # HDF5 cannot close a file that it failed to extend, so the space is tried out before HDF5 sees the file.
        reserve_space(self._temporary, bytes_per_node * math.prod(grid.shape) + OVERHEAD_BYTES)
        self._temporary.unlink()
        with _open(self._temporary, "w-") as file:
            vtkhdf.lay_out(file, grid, self._names, has_mask)
        reserve_space(self._temporary, self._temporary.stat().st_size)

    def _can_use_mpi_io(self, descriptor: BinaryIO) -> bool:
        if self._comm.size == 1 or not h5py.get_config().mpi:
            return False
        return self._comm.allreduce(can_lock(descriptor), op=MPI.LAND)

    def _fill_with_mpi_io(self, fields: Mapping[str, Data]) -> None:
        # Closing the file is collective. After an error that may be on one rank alone, it would wait for ever.
        shared_file = h5py.File(self._temporary, "r+", driver="mpio", comm=self._comm)
        try:
            self._store_fields(shared_file, fields)
        except OSError:
            shared_file.close()
            raise
        shared_file.close()

    def _store_fields(self, shared_file: h5py.File | None, fields: Mapping[str, Data]) -> None:
        """Write this rank's block of each field, in slabs along the last axis, and the mask with the main field."""
        own = self._sample.own
        for name, data in fields.items():
            for slab in slabs(self._comm, own, len(own) - 1):
                values = data.values[within(slab, own)] if isinstance(data, Field) else self._sample(data, slab)
                self._store(shared_file, name, slab, np.ascontiguousarray(values.T))
                if self._sample.partial and name == self._names[0]:
                    self._store(shared_file, vtkhdf.MASK, slab, vtkhdf.mask_of(values.T))

    def _store(self, shared_file: h5py.File | None, name: str, slab: Block, values: Array) -> None:
        """Write one slab from each rank: at once if the file is open through MPI-IO, and otherwise in turn.

        `values` is indexed z, y, x. Blocks hold whole lines along x, so each rank's writes are long runs, and MPI-IO
        need not merge them in a collective write.
        """
        if shared_file is not None:
            with together(self._comm):
                if values.size:
                    vtkhdf.write_block(shared_file, name, slab, values)
            return
        for turn in range(self._comm.size):
            with together(self._comm):
                if values.size and turn == self._comm.rank:
                    with _open(self._temporary, "r+") as file:
                        vtkhdf.write_block(file, name, slab, values)
