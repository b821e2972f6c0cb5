"""The command `doctor`: what this installation is made of, and whether it works on the ranks that it was started on."""

from __future__ import annotations

import math
import os
import secrets
import tempfile
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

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
from .libraries import THREAD_COUNT_VARIABLES
from .printing import LabelledLine, say_labelled

# MPI opens one of these devices when it uses InfiniBand, Omni-Path, TrueScale or Slingshot.
FAST_DEVICES = ("/dev/infiniband/", "/dev/hfi1", "/dev/ipath", "/dev/cxi")
PETSC_PACKAGES = ("hypre", "mumps", "superlu_dist")
MAP_LIBRARIES = ("netCDF4", "rasterio")

# The scheme is exact for the polynomial of the self-check, so only the solver's tolerance and rounding are left of its
# error. This limit leaves room for those, and a larger error is a fault.
SELF_CHECK_TOLERANCE = 1e-8


class FastNetwork(NamedTuple):
    """What one rank sees of InfiniBand and its like."""

    adapters: list[str]
    """The names of the active adapters on its node."""
    is_open: bool
    """Whether MPI has opened one of them in this process."""


def run(arguments: Namespace, comm: MPI.Comm) -> None:
    """Describe the installation, and then solve a small problem, write it and read it back. Collective."""
    say_labelled(comm, _describe_installation(comm))
    path = comm.bcast(_trial_path(arguments.folder))
    on_root(comm, lambda: require_writable(path))
    require_shared(comm, path)
    _self_check(comm, path)


def _describe_installation(comm: MPI.Comm) -> list[LabelledLine]:
    """Return the lines on the libraries and the machine, which are complete only on rank 0. Collective."""
    packages = versions()
    mpi_version = packages.pop("MPI")
    petsc_version = packages.pop("PETSc")
    hdf5_version = packages.pop("HDF5")
    node_count = len(set(comm.allgather(MPI.Get_processor_name())))
    available = available_bytes()
    networks = comm.allgather(fast_network())
    hdf5_build = "parallel" if h5py.get_config().mpi else "serial: ranks write in turn"
    map_libraries = []
    if comm.rank == 0:  # No other rank needs to spend the time on importing them.
        map_libraries = [optional_library(name) for name in MAP_LIBRARIES]
    thread_counts = [f"{name}={os.environ[name]}" for name in THREAD_COUNT_VARIABLES if name in os.environ]
    lines = [
        ("MPI", f"{mpi_version}; {comm.size} rank(s) on {node_count} node(s)"),
        ("network", network_verdict(networks, node_count)),
        ("PETSc", _describe_petsc(petsc_version)),
        ("HDF5", f"{hdf5_version}, {hdf5_build}"),
        ("SLEPc", "present" if find_spec("slepc4py") else "absent: the modes command will not work"),
        ("maps", ", ".join(map_libraries)),
        ("packages", ", ".join(f"{name} {version}" for name, version in packages.items())),
        ("threads", ", ".join(thread_counts)),
        ("memory", "unknown" if available is None else f"{gibibytes(available)} available on this node"),
    ]
    limit = process_limit()
    if limit is not None:
        limit_name, bytes_left = limit
        lines.append(("limit", f"{limit_name} leaves each rank {gibibytes(bytes_left)}"))
    return lines


def _describe_petsc(version: str) -> str:
    scalar_type = np.dtype(PETSc.ScalarType).name
    index_bits = 8 * np.dtype(PETSc.IntType).itemsize
    packages = [name for name in PETSC_PACKAGES if PETSc.Sys.hasExternalPackage(name)]
    return ", ".join([version, scalar_type, f"{index_bits}-bit indices", *packages])


def optional_library(name: str) -> str:
    """Describe a library. It is imported, since one that is installed may still clash with those that are loaded."""
    try:
        return f"{name} {import_module(name).__version__}"
    except Exception as error:
        if find_spec(name):
            return f"{name} does not load ({error})"
        return f"{name} absent"


def fast_network(root: Path = Path("/")) -> FastNetwork:
    """Look for fast adapters in Linux's /sys and /proc, which lie under `root`. Not collective."""
    adapters = {path.name for path in root.glob("sys/class/cxi/*")}
    for port_state in root.glob("sys/class/infiniband/*/ports/*/state"):
        with suppress(OSError):
            if "ACTIVE" in port_state.read_text():
                adapters.add(port_state.parents[2].name)
    is_open = False
    for descriptor in root.glob("proc/self/fd/*"):
        with suppress(OSError):
            if os.readlink(descriptor).startswith(FAST_DEVICES):
                is_open = True
    return FastNetwork(sorted(adapters), is_open)


def network_verdict(networks: Sequence[FastNetwork], node_count: int) -> str:
    """Say how the nodes talk to each other, from what each rank has found."""
    names = {name for network in networks for name in network.adapters}
    if not names:
        return "no fast adapter was found, so nodes talk over TCP"
    adapters = ", ".join(sorted(names))
    if all(network.is_open for network in networks):
        return f"MPI has opened the fast adapter {adapters}"
    if node_count == 1:
        return f"MPI has not opened {adapters}; run doctor on two nodes to see whether it falls back to TCP"
    return (
        f"MPI has not opened {adapters} on every rank, so it falls back to TCP. Use your site's MPI "
        "(scripts/setup --from-source); with Debian's Open MPI, try OMPI_MCA_pml=ucx"
    )


def _trial_path(folder: str | None) -> Path:
    """Return a new name in the given folder, or else in the working folder if it is writable, or else in /tmp."""
    if not folder:
        folder = os.getcwd() if os.access(".", os.W_OK) else tempfile.gettempdir()
    return Path(folder).expanduser() / f"biharm-doctor-{secrets.token_hex(4)}.vtkhdf"


def trial_grid(ranks: int) -> tuple[int, int, int]:
    """Return a small grid that so many ranks can split, whatever their factors."""
    # The most nearly square process grid has these two sides.
    short_side = max(factor for factor in range(1, math.isqrt(ranks) + 1) if ranks % factor == 0)
    long_side = ranks // short_side
    return max(8, short_side), max(12, long_side), max(12, long_side)


def _self_check(comm: MPI.Comm, path: Path) -> None:
    """Solve for a polynomial on all ranks, write it to `path`, read it back and remove the file. Collective."""
    problem = Problem(Box((0, 1), (0, 2), (0, 1)), exact="x^3*y + z^4 - x*y*z")
    solution = solve(problem, trial_grid(comm.size), comm=comm)
    _report_check(comm, "solve", solution.report["error_u"])

    def error_in_file() -> float:
        result = load_result(path)
        x, y, z = np.meshgrid(*result.coordinates, indexing="ij", sparse=True)
        exact = x**3 * y + z**4 - x * y * z
        return float(np.abs(result["u"] - exact).max())

    try:
        solution.write(path)
        _report_check(comm, "output", on_root(comm, error_in_file), f" in {path.parent}")
    finally:
        if comm.rank == 0:
            path.unlink(missing_ok=True)


def _report_check(comm: MPI.Comm, check: str, error: float, where: str = "") -> None:
    if math.isnan(error) or error >= SELF_CHECK_TOLERANCE:
        raise OSError(f"the self-check failed: the {check} is off by {error:.1e}")
    say_labelled(comm, [(check, f"ok (error {error:.1e}){where}")])
