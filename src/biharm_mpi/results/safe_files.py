"""Files are written under a temporary name and then renamed, so a failed run never damages an earlier result.

Only `require_shared` is collective.
"""

from __future__ import annotations

import errno
import fcntl
import os
import re
import secrets
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from ..errors import InputError
from .termination import on_sigterm, remove_and_terminate

if TYPE_CHECKING:
    from mpi4py import MPI

# These errors mean that the file system lacks an operation, and not that the operation failed.
_UNSUPPORTED = (errno.EOPNOTSUPP, errno.EINVAL, errno.ENOSYS)
# A temporary name keeps so many bytes of the final one, since most file systems limit a name to 255 bytes.
_KEPT_BYTES = 100


def final_path(path: str | os.PathLike[str]) -> Path:
    """Return the file that writing to `path` replaces. A symbolic link stays, and the file behind it is replaced."""
    return Path(os.path.realpath(os.path.expanduser(path)))


def temporary_beside(path: Path) -> Path:
    """Return a new hidden name in the same folder, from which renaming to `path` is atomic."""
    # A character that is cut in two is dropped, and so is a byte that is not UTF-8, which some libraries refuse.
    kept = os.fsencode(path.name)[:_KEPT_BYTES].decode(sys.getfilesystemencoding(), errors="ignore")
    return path.with_name(f".{kept}.{secrets.token_hex(4)}.partial")


def remove_leftovers(folder: Path, is_ours: Callable[[Path], bool]) -> None:
    """Delete the temporary files that a killed process has left in a folder, if their final paths pass a test."""
    for name in os.listdir(folder):
        match = re.fullmatch(r"\.(.+)\.[0-9a-f]{8}\.partial", name)
        if match and is_ours(folder / match[1]):
            (folder / name).unlink(missing_ok=True)


def require_writable(name: str | os.PathLike[str], size: int = 0) -> None:
    """Raise `InputError` unless a file of `size` bytes could be written under this name."""
    path = final_path(name)
    try:
        if path.is_dir() or str(name).endswith(os.sep):
            raise InputError(f"cannot write {name}: it names a folder")
        if path.exists() and not path.is_file():
            raise InputError(f"cannot write {name}: it is not a regular file")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"cannot write {name}: it is read-only")
        if not path.parent.is_dir():
            raise InputError(f"cannot write {name}: there is no folder {path.parent}")
        _create_trial_file(path).unlink()
        free = free_bytes(path.parent)
    except OSError as error:
        raise InputError(f"cannot write {name}: {error.strerror}") from None
    if free is not None and size > free:
        raise InputError(f"cannot write {name}: it needs {size:,} bytes, and the disk has {free:,} free")


def _create_trial_file(path: Path) -> Path:
    trial = temporary_beside(path)
    trial.touch(exist_ok=False)
    return trial


def free_bytes(folder: Path) -> int | None:
    """Return the free space, or None on a file system that keeps no count."""
    usage = shutil.disk_usage(folder)
    return usage.free if usage.total else None


def require_shared(comm: MPI.Comm, name: str | os.PathLike[str]) -> None:
    """Raise `InputError` unless all ranks can write to a file that rank 0 makes under this name. Collective."""
    from ..parallel.collective import on_root, together  # Drawing a result file must not start MPI.

    if comm.size == 1:
        return
    trial = on_root(comm, lambda: _create_trial_file(final_path(name)))
    try:
        with together(comm):
            try:
                trial.open("r+b").close()
            except OSError as error:
                raise InputError(
                    f"cannot write {name}: rank {comm.rank} on {os.uname().nodename} cannot open a file that rank 0 "
                    f"made in {trial.parent} ({error.strerror}); choose a folder that all nodes share"
                ) from None
    finally:
        if comm.rank == 0:
            trial.unlink(missing_ok=True)


def reserve_space(path: Path, size: int) -> None:
    """Reserve the disk space for the first `size` bytes of a file. Where that cannot be done, see that it is free."""
    with path.open("ab") as file:
        if _preallocate(file, size):
            return
        free = free_bytes(path.parent)
        if free is not None and size > free:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        file.truncate(size)


def _preallocate(file: BinaryIO, size: int) -> bool:
    """Allocate the blocks of a file that is open for appending. Return False if the system has no way to do so."""
    if not hasattr(os, "posix_fallocate"):  # macOS lacks it.
        return False
    try:
        os.posix_fallocate(file.fileno(), 0, size)
    except OSError as error:
        # In append mode glibc answers EBADF where it would otherwise imitate fallocate, by writing to every block.
        if error.errno == errno.EBADF or error.errno in _UNSUPPORTED:
            return False
        raise
    return True


def can_lock(file: BinaryIO) -> bool:
    """Return whether the file system has the locks that MPI-IO may take. Many ranks can ask at once."""
    try:
        fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB, 1)
        fcntl.lockf(file, fcntl.LOCK_UN, 1)
    except OSError:
        return False
    return True


def sync(file: BinaryIO) -> None:
    """Bring what this node has written to the disk. It raises for any write that failed since `file` was opened."""
    try:
        os.fsync(file.fileno())
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise


def publish(temporary: Path, path: Path) -> None:
    """Bring a finished file to the disk and rename it to `path`, with the permissions of the file that it replaces."""
    with temporary.open("rb") as file:
        sync(file)
    if path.exists():
        shutil.copymode(path, temporary)
    temporary.replace(path)


def write_safely(name: str | os.PathLike[str], write: Callable[[Path], object]) -> None:
    """Let `write` fill a temporary file, and rename that file to `name` if all went well.

    The temporary file is removed after an error, and if SIGTERM ends the process.
    """
    require_writable(name)
    path = final_path(name)
    temporary = temporary_beside(path)
    try:
        with on_sigterm(lambda: remove_and_terminate(temporary)):
            write(temporary)
            publish(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)
