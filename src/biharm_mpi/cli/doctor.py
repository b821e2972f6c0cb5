"""doctor: what this installation is made of, and whether it works on the ranks that it was started on."""

from __future__ import annotations

import math
import os
import secrets
import tempfile
from argparse import Namespace
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import h5py
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..data.grid import Box
from ..parallel.collective import on_root
from ..parallel.memory import available_bytes, gibibytes, process_limit
from ..problem.equation import Problem
from ..results.builds import versions
from ..results.reader import load_result
from ..results.safe_files import require_shared, require_writable
from ..solver.solver import solve
from .common import labelled, say
from .main import THREAD_COUNTS

FAST_DEVICES = ("/dev/infiniband/", "/dev/hfi1", "/dev/ipath", "/dev/cxi")


def run(arguments: Namespace, comm: MPI.Comm) -> None:
    found, hosts = versions(), set(comm.allgather(MPI.Get_processor_name()))
    extras = [name for name in ("hypre", "mumps", "superlu_dist") if PETSc.Sys.hasExternalPackage(name)]
    integers, available = 8 * np.dtype(PETSc.IntType).itemsize, available_bytes()
    rows = [
        ("MPI", f"{found.pop('MPI')}; {comm.size} rank(s) on {len(hosts)} node(s)"),
        ("network", network_verdict(comm.allgather(fast_network()), len(hosts))),
        ("PETSc", ", ".join([found.pop("PETSc"), np.dtype(PETSc.ScalarType).name, f"{integers}-bit indices", *extras])),
        ("HDF5", f"{found.pop('HDF5')}, " + ("parallel" if h5py.get_config().mpi else "serial: ranks write in turn")),
        ("SLEPc", "present" if find_spec("slepc4py") else "absent: the modes command will not work"),
        ("maps", ", ".join(map(optional_library, ("netCDF4", "rasterio"))) if comm.rank == 0 else ""),
        ("packages", ", ".join(f"{name} {version}" for name, version in found.items())),
        ("threads", ", ".join(f"{name}={os.environ[name]}" for name in THREAD_COUNTS if name in os.environ)),
        ("memory", "unknown" if available is None else f"{gibibytes(available)} available on this node"),
    ]
    if (limit := process_limit()) is not None:
        rows.append(("limit", f"{limit[0]} leaves each rank {gibibytes(limit[1])}"))
    say(comm, *labelled(rows))

    default = Path.cwd() if os.access(".", os.W_OK) else tempfile.gettempdir()
    path = comm.bcast(Path(arguments.folder or default).expanduser() / f"biharm-doctor-{secrets.token_hex(4)}.vtkhdf")
    on_root(comm, lambda: require_writable(path))
    require_shared(comm, path)

    # The scheme is exact for this polynomial, so any error beyond the solver's tolerance is a fault.
    problem = Problem(Box((0, 1), (0, 2), (0, 1)), exact="x^3*y + z^4 - x*y*z")
    solution = solve(problem, trial_grid(comm.size), comm=comm)
    _verdict(comm, "solve", solution.report["error_u"])

    def read_back() -> float:
        result = load_result(path)
        x, y, z = np.meshgrid(*result.coordinates, indexing="ij", sparse=True)
        return float(np.abs(result["u"] - (x**3 * y + z**4 - x * y * z)).max())

    try:
        solution.write(path)
        _verdict(comm, "output", on_root(comm, read_back), f" in {path.parent}")
    finally:
        if comm.rank == 0:
            path.unlink(missing_ok=True)


def optional_library(name: str) -> str:
    """It is imported, since one that is installed may still clash with the libraries that are loaded."""
    try:
        return f"{name} {import_module(name).__version__}"
    except Exception as error:
        return f"{name} does not load ({error})" if find_spec(name) else f"{name} absent"


def trial_grid(ranks: int) -> tuple[int, int, int]:
    """A small one that so many ranks can split, whatever their factors."""
    rows = max(factor for factor in range(1, math.isqrt(ranks) + 1) if ranks % factor == 0)
    return max(8, rows), max(12, ranks // rows), max(12, ranks // rows)


def fast_network(root: Path = Path("/")) -> tuple[list[str], bool]:
    """This node's active adapters for InfiniBand and its like, and whether MPI has opened one in this process."""
    adapters, opened = {path.name for path in root.glob("sys/class/cxi/*")}, False
    for state in root.glob("sys/class/infiniband/*/ports/*/state"):
        with suppress(OSError):
            adapters |= {state.parents[2].name} if "ACTIVE" in state.read_text() else set()
    for descriptor in root.glob("proc/self/fd/*"):
        with suppress(OSError):
            opened |= os.readlink(descriptor).startswith(FAST_DEVICES)
    return sorted(adapters), opened


def network_verdict(ranks: list[tuple[list[str], bool]], nodes: int) -> str:
    """From `fast_network` on each rank."""
    adapters = ", ".join(sorted({name for names, _ in ranks for name in names}))
    if not adapters:
        return "no fast adapter was found, so nodes talk over TCP"
    if all(opened for _, opened in ranks):
        return f"MPI has opened the fast adapter {adapters}"
    if nodes == 1:
        return f"MPI has not opened {adapters}; run doctor on two nodes to see whether it falls back to TCP"
    return (
        f"MPI has not opened {adapters} on every rank, so it falls back to TCP. Use your site's MPI "
        "(scripts/setup --from-source); with Debian's Open MPI, try OMPI_MCA_pml=ucx"
    )


def _verdict(comm: MPI.Comm, check: str, error: float, where: str = "") -> None:
    if not error < 1e-8:
        raise OSError(f"the self-check failed: the {check} is off by {error:.1e}")
    say(comm, *labelled([(check, f"ok (error {error:.1e}){where}")]))
