"""How much memory a run has used, and how much it may."""

from __future__ import annotations

import ctypes
import resource
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

from ..errors import InputError, ShortOfMemory
from .collective import together

LEAST_CHECKED_BYTES = 2**22
"""A claim of fewer bytes is not worth a check, which reads several files and is collective."""

_PROCESS_STATUS = Path("/proc/self/status")


class ProcessLimit(NamedTuple):
    """A limit on the size of this process."""

    name: str
    """The command that sets the limit."""
    room: int
    """The bytes that the limit still leaves."""


class _CgroupFiles(NamedTuple):
    """Where one version of Linux's control groups keeps its figures for memory."""

    mount: str
    limit: str
    usage: str
    cache_counters: tuple[str, str]
    """The entries of memory.stat for cached files. They count as used, but the kernel gives them up on demand."""


_CGROUP_V1 = _CgroupFiles(
    mount="sys/fs/cgroup/memory",
    limit="memory.limit_in_bytes",
    usage="memory.usage_in_bytes",
    cache_counters=("total_inactive_file", "total_active_file"),
)
_CGROUP_V2 = _CgroupFiles(
    mount="sys/fs/cgroup",
    limit="memory.max",
    usage="memory.current",
    cache_counters=("inactive_file", "active_file"),
)


def peak_bytes() -> int:
    """Return the most memory that this process has had resident."""
    try:  # getrusage would count the parent's peak from before exec as well
        return _read_bytes(_PROCESS_STATUS, "VmHWM")
    except (OSError, KeyError):
        bytes_per_unit = 1 if sys.platform == "darwin" else 1024
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit


def resident_bytes() -> int:
    """Return the memory that this process has resident now, or its peak where the system does not say."""
    try:
        return _read_bytes(_PROCESS_STATUS, "VmRSS")
    except (OSError, KeyError):
        return peak_bytes()


def available_bytes(root: Path = Path("/")) -> int | None:
    """Return what this process can still claim, or None where the system does not say.

    That is the least of the node's free memory and the room in each of the process's control groups.
    """
    try:
        rooms = [_read_bytes(root / "proc/meminfo", "MemAvailable")]
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except (OSError, KeyError):
        return None
    for membership in memberships:
        _, controllers, group = membership.split(":", 2)
        if controllers == "":
            rooms += _rooms_in_cgroup(root, group, _CGROUP_V2)
        elif "memory" in controllers.split(","):
            rooms += _rooms_in_cgroup(root, group, _CGROUP_V1)
    return min(rooms)


def _rooms_in_cgroup(root: Path, name: str, files: _CgroupFiles) -> list[int]:
    """Return the bytes that are left under the limit of a control group, and under those of its ancestors."""
    group = Path(name.lstrip("/"))
    rooms = []
    for level in (group, *group.parents):
        folder = root / files.mount / level
        try:
            limit = int((folder / files.limit).read_text())
            used = int((folder / files.usage).read_text())
            counters = dict(row.split() for row in (folder / "memory.stat").read_text().splitlines())
        except (OSError, ValueError):  # there is no such group here, or its limit is "max"
            continue
        cached = sum(int(counters.get(counter, 0)) for counter in files.cache_counters)
        rooms.append(limit - used + cached)
    return rooms


def process_limit() -> ProcessLimit | None:
    """Return the tighter of the limits on this process's own size, if any is set."""
    limits = []
    for name, kind, usage_key in (
        ("ulimit -v", resource.RLIMIT_AS, "VmSize"),
        ("ulimit -d", resource.RLIMIT_DATA, "VmData"),
    ):
        soft_limit, _ = resource.getrlimit(kind)
        if soft_limit == resource.RLIM_INFINITY:
            continue
        with suppress(OSError, KeyError):
            used = _read_bytes(_PROCESS_STATUS, usage_key)
            limits.append(ProcessLimit(name, room=max(0, soft_limit - used)))
    return min(limits, key=lambda limit: limit.room, default=None)


def require_memory(comm: MPI.Comm, needed: int) -> None:
    """Refuse a run in which the ranks of any node, each claiming `needed` bytes more, would not fit. Collective."""
    ranks_on_node, is_first_on_node = _place_on_node(comm)

    def check() -> None:
        with together(comm):
            if is_first_on_node:
                _require_room_on_node(needed, ranks_on_node)
            _require_room_in_process(needed)

    with suppress(InputError):
        check()
        return
    # Some of what counts as used may be free, so try once more after all ranks have given that back.
    _return_freed_memory()
    comm.Barrier()
    check()


@cache
def _place_key() -> int:
    return int(MPI.Comm.Create_keyval())


def _place_on_node(comm: MPI.Comm) -> tuple[int, bool]:
    """Return the number of ranks on this node, and whether this is the first. Collective.

    Splitting a communicator takes longer the more ranks it has, so the answer is kept as its attribute.
    """
    place: tuple[int, bool] | None = comm.Get_attr(_place_key())
    if place is None:
        node = comm.Split_type(MPI.COMM_TYPE_SHARED)
        place = node.size, node.rank == 0
        node.Free()
        comm.Set_attr(_place_key(), place)
    return place


def _require_room_on_node(needed: int, ranks: int) -> None:
    available = available_bytes()
    if available is not None and needed * ranks > available:
        raise ShortOfMemory(
            f"this run needs about {gibibytes(needed * ranks)} on a node with {ranks} of its ranks, but "
            f"{gibibytes(available)} is available; use more nodes or a coarser grid (see the plan command)"
        )


def _require_room_in_process(needed: int) -> None:
    limit = process_limit()
    if limit is not None and needed > limit.room:
        raise ShortOfMemory(
            f"this run needs about {gibibytes(needed)} on each rank, but {limit.name} leaves "
            f"{gibibytes(limit.room)}; raise that limit, or use more ranks or a coarser grid"
        )


def has_room(comm: MPI.Comm, needed: int) -> bool:
    """Return whether `require_memory` would pass. Collective."""
    try:
        require_memory(comm, needed)
    except InputError:
        return False
    return True


def _return_freed_memory() -> None:
    """Give the system what malloc has kept, where the C library can.

    With Debian's PETSc loaded, malloc keeps all that earlier solves have freed, and the system counts it as used.
    """
    malloc_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
    if malloc_trim is not None:
        malloc_trim(0)


def gibibytes(count: float) -> str:
    """Return a number of bytes as text, in GiB, or in MiB if it is less than one GiB."""
    if count >= 2**30:
        return f"{count / 2**30:,.2f} GiB"
    return f"{count / 2**20:.0f} MiB"


def _read_bytes(path: Path, key: str) -> int:
    """Return the bytes in a line such as "VmRSS:  1234 kB" of a file in /proc."""
    with open(path, "rb", buffering=0) as file:  # each solve comes here, and a buffered text file takes twice as long
        _, found, rest = (b"\n" + file.read()).partition(f"\n{key}:".encode())
    if not found:
        raise KeyError(key)
    kibibytes = int(rest.split(maxsplit=1)[0])
    return 1024 * kibibytes
