"""The result file: VTKHDF image data, with a group beside it that says how it was made.

Rank 0 alone lays the file out and claims its disk space, so a full disk is an ordinary error on one rank and not a
failure inside a collective call. All ranks then fill in their blocks: at once through MPI-IO where h5py has it and
the file system has locks, and otherwise in turn. MPI neither syncs a file nor reports a failure to close it, so each
rank does both itself.
"""

from __future__ import annotations

import json
import os
import signal
import threading
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from mpi4py import MPI

from ..data.functions import Data
from ..data.grid import Array, Block, within
from ..parallel.collective import on_root, together
from ..parallel.field import Field, slabs
from ..parallel.sampling import Sampler
from .builds import versions
from .reader import FORMAT_VERSION, GROUP, HIDDEN, POINT_DATA
from .safe_files import can_lock, claim, final_path, publish, require_shared, require_writable, sync, temporary_beside

RECORD_BYTES = 1 << 16


def _open(path: Path, mode: str) -> Any:
    """Without HDF5's lock, which some file systems refuse. No other run knows a temporary name."""
    return h5py.File(path, mode, locking=False)


def _create(path: Path, sample: Sampler, names: Sequence[str]) -> None:
    grid, padding = sample.grid, 3 - sample.grid.ndim
    with _open(path, "w-") as file:
        image = file.create_group("VTKHDF")
        image.attrs["Version"] = np.array([1, 0], dtype=np.int64)
        image.attrs["Type"] = np.bytes_("ImageData")
        image.attrs["WholeExtent"] = np.array([(0, n) for n in grid.intervals + (0,) * padding], np.int64).ravel()
        image.attrs["Origin"] = [low for low, _ in grid.box.bounds] + [0.0] * padding
        image.attrs["Spacing"] = grid.spacing + (1.0,) * padding
        image.attrs["Direction"] = np.eye(3).ravel()
        points = file.create_group(POINT_DATA)
        points.attrs["Scalars"] = np.bytes_(names[0])
        types = dict.fromkeys(names, h5py.h5t.IEEE_F64LE) | ({HIDDEN: h5py.h5t.STD_U8LE} if sample.partial else {})
        for name, kind in types.items():
            layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            layout.set_obj_track_times(False)
            space = h5py.h5s.create_simple(grid.shape[::-1])
            h5py.h5d.create(points.id, name.encode(), kind, space, layout)
        points[names[0]].attrs["Attribute"] = np.bytes_("Scalars")  # the mark that VTK's reader looks for
        file.create_group(GROUP).attrs["format_version"] = FORMAT_VERSION


class ResultWriter:
    """A context in which to `fill` and then `finish` a file. Every method is collective."""

    def __init__(self, path: str | os.PathLike[str], sample: Sampler, names: Sequence[str]) -> None:
        self._name, self._sample, self._names, self._comm = path, sample, names, sample.comm
        on_root(self._comm, lambda: require_writable(path))
        require_shared(self._comm, path)
        self._path = self._comm.bcast(final_path(path))
        self._temporary = self._comm.bcast(temporary_beside(self._path))
        self._cleanup = ExitStack()

    def __enter__(self) -> ResultWriter:
        self._cleanup.callback(self._temporary.unlink, missing_ok=True)
        if threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
            self._cleanup.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, self._terminate))
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if error is None or isinstance(error, OSError):  # on all ranks: let none remove a file that is still open
            self._comm.Barrier()
        self._cleanup.close()
        if isinstance(error, OSError):
            raise OSError(f"could not write {self._name}, and any earlier file is untouched: {error}") from None

    def _terminate(self, number: int, _: object) -> None:
        self._cleanup.close()
        os.kill(os.getpid(), number)

    def _lay_out(self) -> None:
        # HDF5 cannot close a file that it failed to extend, so the space is tried out before HDF5 sees the file.
        size = (8 * len(self._names) + self._sample.partial) * int(np.prod(self._sample.grid.shape))
        claim(self._temporary, size + 2 * RECORD_BYTES)
        self._temporary.unlink()
        _create(self._temporary, self._sample, self._names)
        claim(self._temporary, self._temporary.stat().st_size)

    def fill(self, fields: Mapping[str, Data]) -> None:
        comm = self._comm
        on_root(comm, self._lay_out)
        with ExitStack() as cleanup:
            with together(comm):  # opened before the writes, since only then is it told of all their failures
                witness = cleanup.enter_context(self._temporary.open("r+b"))
            parallel = comm.size > 1 and h5py.get_config().mpi and comm.allreduce(can_lock(witness), op=MPI.LAND)
            self._fill(fields, parallel)
            with together(comm), witness:
                sync(witness)

    def _fill(self, fields: Mapping[str, Data], parallel: bool) -> None:
        comm, own = self._comm, self._sample.own
        file = h5py.File(self._temporary, "r+", driver="mpio", comm=comm) if parallel else None
        try:
            for name, data in fields.items():
                for slab in slabs(comm, own, len(own) - 1):
                    values = data.values[within(slab, own)] if isinstance(data, Field) else self._sample(data, slab)
                    self._store(file, name, slab, np.ascontiguousarray(values.T))
                    if self._sample.partial and name == self._names[0]:
                        self._store(file, HIDDEN, slab, np.ascontiguousarray(2 * np.isnan(values.T), np.uint8))
        except OSError:
            _close(file)
            raise
        _close(file)

    def _store(self, file: Any, name: str, slab: Block, values: Array) -> None:
        """Blocks hold whole lines along x, so each rank's writes are long runs, and need not be collective."""
        for turn in range(self._comm.size if file is None else 1):
            with together(self._comm):
                if values.size and file is not None:
                    file[POINT_DATA][name][slab[::-1]] = values
                elif values.size and turn == self._comm.rank:
                    with _open(self._temporary, "r+") as own:
                        own[POINT_DATA][name][slab[::-1]] = values

    def finish(self, record: Mapping[str, Any]) -> None:
        def close() -> None:
            with _open(self._temporary, "r+") as file:
                for key, value in {**record, "versions": versions()}.items():
                    file[GROUP][key] = np.bytes_(json.dumps(value, indent=1, default=str))
            publish(self._temporary, self._path)

        self._comm.Barrier()
        on_root(self._comm, close)


def _close(file: Any) -> None:
    if file is not None:
        file.close()
