"""Errors on all ranks together, and the other small things that ranks agree on."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
from mpi4py import MPI

from ..errors import InputError, ShortOfMemory

T = TypeVar("T")

_LAUNCHERS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank the error of the lowest rank on which the body failed. The body must not communicate."""
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    first = np.array(comm.size if failure is None else comm.rank)
    comm.Allreduce(MPI.IN_PLACE, first, op=MPI.MIN)
    if first == comm.size:
        return
    kind = next(
        (known for known in (ShortOfMemory, InputError, OSError, MemoryError) if isinstance(failure, known)),
        RuntimeError,
    )
    text = str(failure) if kind is not RuntimeError else f"rank {comm.rank} raised {failure!r}"
    kind, text = comm.bcast((kind, text), root=int(first))
    raise failure if failure is not None and comm.rank == first else kind(text)


def on_root(comm: MPI.Comm, action: Callable[[], T]) -> T:
    """Run `action` on rank 0 alone, and share its result or its error. Collective."""
    with together(comm):
        result = action() if comm.rank == 0 else None
    return comm.bcast(result)


def norm(comm: MPI.Comm, values: np.ndarray) -> float:
    """Euclid's, of a vector that is spread over the ranks. Collective."""
    return math.sqrt(comm.allreduce(float(np.vdot(values, values))))


def launcher_mismatch() -> str | None:
    """A message if this process is one of several that each believe they are alone."""
    if MPI.COMM_WORLD.size > 1:
        return None
    # The innermost launcher counts: a Slurm step may well run mpiexec -n 1.
    name = next((name for name in _LAUNCHERS if os.environ.get(name, "").isdigit()), None)
    if name is None or int(os.environ[name]) <= 1:
        return None
    library = MPI.Get_library_version().splitlines()[0].split(",")[0]
    return (
        f"the launcher started {os.environ[name]} processes ({name}), but MPI sees one, so each would solve the whole "
        f"problem. Use the mpiexec of the MPI that mpi4py was built with ({library}), or srun --mpi=pmix"
    )
