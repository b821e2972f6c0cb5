"""How much memory a run has used, and how much it may."""

from __future__ import annotations

import ctypes
import resource
import sys
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from ..errors import InputError, ShortOfMemory
from .collective import together

NOTABLE = 2**22
"""A claim of fewer bytes is not worth a check."""


def peak_bytes() -> int:
    """The most that this process has had resident."""
    try:  # getrusage would count the parent's peak from before exec as well
        return _kibibytes(Path("/proc/self/status"), "VmHWM")
    except (OSError, KeyError):
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def available_bytes(root: Path = Path("/")) -> int | None:
    """What this process can still claim: the least of the node's free memory and the room in each of its cgroups."""
    try:
        room = [_kibibytes(root / "proc/meminfo", "MemAvailable")]
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except (OSError, KeyError):
        return None
    for line in memberships:
        _, controllers, name = line.split(":", 2)
        if controllers == "":
            mount, files = "sys/fs/cgroup", ("memory.max", "memory.current", "inactive_file", "active_file")
        elif "memory" in controllers.split(","):
            mount = "sys/fs/cgroup/memory"
            files = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file", "total_active_file")
        else:
            continue
        group = Path(name.lstrip("/"))
        for folder in (root / mount / level for level in (group, *group.parents)):
            try:
                limit, used = (int((folder / file).read_text()) for file in files[:2])
                counters = dict(row.split() for row in (folder / "memory.stat").read_text().splitlines())
            except (OSError, ValueError):  # no such group here, or "max"
                continue
            room.append(limit - used + sum(int(counters.get(cache, 0)) for cache in files[2:]))
    return min(room)


def process_limit() -> tuple[str, int] | None:
    """The tighter of the limits on this process's own size, if any is set: its name, and the bytes that it leaves."""
    limits = []
    for name, kind, key in (("ulimit -v", resource.RLIMIT_AS, "VmSize"), ("ulimit -d", resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            with suppress(OSError, KeyError):
                limits.append((name, max(0, limit - _kibibytes(Path("/proc/self/status"), key))))
    return min(limits, key=lambda limit: limit[1], default=None)


def resident_bytes() -> int:
    try:
        return _kibibytes(Path("/proc/self/status"), "VmRSS")
    except (OSError, KeyError):
        return peak_bytes()


def require_memory(comm: MPI.Comm, needed: int) -> None:
    """Refuse a run in which the ranks of any node, each claiming `needed` bytes more, would not fit. Collective."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    ranks, rank = node.size, node.rank
    node.Free()

    def check() -> None:
        with together(comm):
            available = available_bytes() if rank == 0 else None
            if available is not None and needed * ranks > available:
                raise ShortOfMemory(
                    f"this run needs about {gibibytes(needed * ranks)} on a node with {ranks} of its ranks, but "
                    f"{gibibytes(available)} is available; use more nodes or a coarser grid (see the plan command)"
                )
            if (limit := process_limit()) is not None and needed > limit[1]:
                raise ShortOfMemory(
                    f"this run needs about {gibibytes(needed)} on each rank, but {limit[0]} leaves "
                    f"{gibibytes(limit[1])}; raise that limit, or use more ranks or a coarser grid"
                )

    with suppress(InputError):
        return check()
    _return_freed_memory()
    comm.Barrier()
    check()


def has_room(comm: MPI.Comm, needed: int) -> bool:
    """Whether `require_memory` would pass. Collective."""
    try:
        require_memory(comm, needed)
    except InputError:
        return False
    return True


def _return_freed_memory() -> None:
    """With Debian's PETSc loaded, malloc keeps all that earlier solves have freed, and the system counts it as used."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def gibibytes(count: float) -> str:
    return f"{count / 2**30:,.2f} GiB" if count >= 2**30 else f"{count / 2**20:.0f} MiB"


def _kibibytes(path: Path, key: str) -> int:
    rows = dict(line.split(":", 1) for line in path.read_text().splitlines())
    return 1024 * int(rows[key].split()[0])
