"""Counts the collective calls of a piece of code: ours through the communicator, and PETSc's through its log."""

from collections import Counter
from contextlib import contextmanager

from mpi4py import MPI
from petsc4py import PETSc

PICKLED = ("allreduce", "allgather", "alltoall", "barrier", "bcast", "gather", "reduce", "scatter", "scan", "exscan")
OF_BUFFERS = (
    *(name.capitalize() for name in PICKLED),
    *("Allgatherv", "Alltoallv", "Alltoallw", "Gatherv", "Scatterv", "Reduce_scatter", "Reduce_scatter_block"),
)
OF_COMMUNICATORS = ("Split", "Split_type", "Dup", "Create_cart", "Sub")

_calls = Counter()


def _counted(base, name):
    def method(self, *arguments, **keywords):
        if self.size > 1:
            _calls[name] += 1
        result = getattr(base, name)(self, *arguments, **keywords)
        return counting(result) if name in OF_COMMUNICATORS else result

    return method


def _counting_type(base):
    names = [name for name in PICKLED + OF_BUFFERS + OF_COMMUNICATORS if hasattr(base, name)]
    members = {name: _counted(base, name) for name in names}
    members["__module__"] = base.__module__  # by which petsc4py knows a communicator of mpi4py
    return type(f"Counting{base.__name__}", (base,), members)


_CountingCartcomm = _counting_type(MPI.Cartcomm)
_CountingIntracomm = _counting_type(MPI.Intracomm)


def counting(comm):
    """Return the same communicator, but its calls are counted, and so are those of any that is made from it."""
    return _CountingCartcomm(comm) if isinstance(comm, MPI.Cartcomm) else _CountingIntracomm(comm)


def _reductions_of_petsc():
    """Return the reductions so far inside the solves of all KSPs."""
    solve_stage = PETSc.Log.Stage("Solve")
    return int(PETSc.Log.Event("KSPSolve").getPerfInfo(solve_stage.id)["numReductions"])


@contextmanager
def collective_calls():
    """Yield a counter that holds, after the body, this rank's calls on more than one rank, by their names."""
    PETSc.Log.begin()
    found = Counter()
    _calls.clear()
    before = _reductions_of_petsc()
    yield found
    found.update(_calls, PETSc=_reductions_of_petsc() - before)
