"""doctor: what this installation is made of, and whether it works on the ranks that it was started on."""

from __future__ import annotations

import os
import secrets
import tempfile
from argparse import Namespace
from importlib.util import find_spec
from pathlib import Path

import h5py
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..data.grid import Box
from ..parallel.collective import on_root
from ..parallel.memory import available_bytes, gibibytes
from ..problem.equation import Problem
from ..results.builds import versions
from ..results.reader import load_result
from ..solver.solver import solve
from .common import labelled, say
from .main import THREAD_COUNTS


def run(arguments: Namespace, comm: MPI.Comm) -> None:
    found, hosts = versions(), set(comm.allgather(MPI.Get_processor_name()))
    extras = [name for name in ("hypre", "mumps", "superlu_dist") if PETSc.Sys.hasExternalPackage(name)]
    integers, available = 8 * np.dtype(PETSc.IntType).itemsize, available_bytes()
    rows = [
        ("MPI", f"{found.pop('MPI')}; {comm.size} rank(s) on {len(hosts)} node(s)"),
        ("PETSc", ", ".join([found.pop("PETSc"), np.dtype(PETSc.ScalarType).name, f"{integers}-bit indices", *extras])),
        ("HDF5", f"{found.pop('HDF5')}, " + ("parallel" if h5py.get_config().mpi else "serial: ranks write in turn")),
        ("SLEPc", "present" if find_spec("slepc4py") else "absent: the modes command will not work"),
        ("packages", ", ".join(f"{name} {version}" for name, version in found.items())),
        ("threads", ", ".join(f"{name}={os.environ[name]}" for name in THREAD_COUNTS if name in os.environ)),
        ("memory", "unknown" if available is None else f"{gibibytes(available)} available on this node"),
    ]
    say(comm, *labelled(rows))

    # The scheme is exact for this polynomial, so any error beyond the solver's tolerance is a fault.
    problem, count = Problem(Box((0, 1), (0, 2), (0, 1)), exact="x^3*y + z^4 - x*y*z"), max(12, comm.size)
    solution = solve(problem, (8, count, count) if comm.size <= 64 else int(comm.size**0.5) * 2, comm=comm)
    _verdict(comm, "solve", solution.report["error_u"])

    folder = Path.cwd() if os.access(".", os.W_OK) else Path(tempfile.gettempdir())
    path = comm.bcast(folder / f"biharm-doctor-{secrets.token_hex(4)}.vtkhdf")

    def read_back() -> float:
        result = load_result(path)
        x, y, z = np.meshgrid(*result.coordinates, indexing="ij", sparse=True)
        return float(np.abs(result["u"] - (x**3 * y + z**4 - x * y * z)).max())

    try:
        solution.write(path)
        _verdict(comm, "output", on_root(comm, read_back))
    finally:
        if comm.rank == 0:
            path.unlink(missing_ok=True)


def _verdict(comm: MPI.Comm, check: str, error: float) -> None:
    if not error < 1e-8:
        raise OSError(f"the self-check failed: the {check} is off by {error:.1e}")
    say(comm, *labelled([(check, f"ok (error {error:.1e})")]))
