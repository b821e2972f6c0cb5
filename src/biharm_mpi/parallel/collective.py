"""Errors on all ranks together, and the other small things that ranks agree on."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from ..errors import ConvergenceError, InputError, ShortOfMemory, SingularError, UnheldError

T = TypeVar("T")

_LAUNCHER_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
"""Where launchers put their number of processes. The innermost comes first: a Slurm step may well run mpiexec -n 1."""

_SHARED_ERRORS = (UnheldError, ShortOfMemory, InputError, SingularError, ConvergenceError, OSError, MemoryError)
"""The errors that keep their type on the other ranks, each before its base class. The rest become `RuntimeError`."""


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank the error of the lowest rank on which the body failed. Collective.

    The body must not communicate, since a rank that failed would leave the others waiting.
    """
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error

    if comm.size == 1 and failure is None:
        return
    no_rank = comm.size
    lowest_failed = np.array(no_rank if failure is None else comm.rank)
    comm.Allreduce(MPI.IN_PLACE, lowest_failed, op=MPI.MIN)
    if lowest_failed == no_rank:
        return
    if comm.rank == lowest_failed:
        assert failure is not None
        comm.bcast(_type_and_message(failure, comm.rank), root=comm.rank)
        raise failure
    error_type, message = comm.bcast(None, root=int(lowest_failed))
    raise error_type(message)


def _type_and_message(error: Exception, rank: int) -> tuple[type[Exception], str]:
    """Return what the other ranks need to raise an error like this one, which itself may not survive pickling."""
    for error_type in _SHARED_ERRORS:
        if isinstance(error, error_type):
            return error_type, str(error)
    return RuntimeError, f"rank {rank} raised {error!r}"


def on_root(comm: MPI.Comm, action: Callable[[], T]) -> T:
    """Run `action` on rank 0 alone, and share its result or its error. Collective."""
    with together(comm):
        result = action() if comm.rank == 0 else None
    return comm.bcast(result)


def summed(comm: MPI.Comm, values: ArrayLike) -> np.ndarray:
    """Return the sums of these numbers over the ranks. Unlike `comm.allreduce`, this pickles nothing. Collective."""
    return _reduced(comm, values, MPI.SUM)


def largest(comm: MPI.Comm, values: ArrayLike) -> np.ndarray:
    """Return the largest of each of these numbers on any rank. Collective."""
    return _reduced(comm, values, MPI.MAX)


def _reduced(comm: MPI.Comm, values: ArrayLike, operation: MPI.Op) -> np.ndarray:
    buffer = np.array(values, float, order="C")
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, buffer, op=operation)
    return buffer


def combined(comm: MPI.Comm, values: np.ndarray, combine: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
    """Reduce an array of floats by a rule of our own, in one call whose size does not grow with the ranks. Collective.

    `combine` takes the arrays of two groups of ranks, the lower ranks first, and returns one of the same shape.
    """
    if comm.size == 1:
        return values

    def operate(lower: memoryview, higher: memoryview, _: MPI.Datatype) -> None:
        result = np.frombuffer(higher).reshape(values.shape)
        result[...] = combine(np.frombuffer(lower).reshape(values.shape), result)

    buffer = np.array(values, float, order="C")
    whole_array = MPI.DOUBLE.Create_contiguous(buffer.size).Commit()  # so that MPI does not cut it into parts
    operation = MPI.Op.Create(operate, commute=False)
    try:
        comm.Allreduce(MPI.IN_PLACE, [buffer, 1, whole_array], op=operation)
    finally:
        operation.Free()
        whole_array.Free()
    return buffer


def first_of(comm: MPI.Comm, own: Sequence[float] | None, length: int) -> tuple[float, ...] | None:
    """Return the first in dictionary order of the ranks' tuples of this length, or None if none has one. Collective."""
    row = np.full(length, math.inf) if own is None else np.array(own, float)
    first = combined(comm, row, lambda one, other: min(one, other, key=tuple))
    return None if (first == math.inf).all() else tuple(first.tolist())


def norm(comm: MPI.Comm, values: np.ndarray) -> float:
    """Return the Euclidean norm of a vector that is spread over the ranks. Collective."""
    return math.sqrt(summed(comm, np.vdot(values, values)))


def launcher_mismatch() -> str | None:
    """Return a message if this process is one of several that each believe they are alone, and otherwise None."""
    if MPI.COMM_WORLD.size > 1:
        return None
    variables = [name for name in _LAUNCHER_VARIABLES if os.environ.get(name, "").isdigit()]
    if not variables:
        return None
    variable = variables[0]
    process_count = os.environ[variable]
    if int(process_count) <= 1:
        return None
    library = MPI.Get_library_version().splitlines()[0].split(",")[0]
    return (
        f"the launcher started {process_count} processes ({variable}), but MPI sees one, so each would solve the whole "
        f"problem. Use the mpiexec of the MPI that mpi4py was built with ({library}), or srun --mpi=pmix"
    )
