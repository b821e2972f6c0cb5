"""Files are written under a temporary name and then renamed, so a failed run never damages an earlier result."""

from __future__ import annotations

import errno
import fcntl
import os
import secrets
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from ..errors import InputError

if TYPE_CHECKING:
    from mpi4py import MPI

_UNSUPPORTED = (errno.EOPNOTSUPP, errno.EINVAL, errno.ENOSYS)


def final_path(path: str | os.PathLike[str]) -> Path:
    """A symbolic link stays, and the file behind it is replaced."""
    return Path(os.path.realpath(os.path.expanduser(path)))


def temporary_beside(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.partial")


def require_writable(name: str | os.PathLike[str], size: int = 0) -> None:
    """Find out, before the work is done, whether a file of `size` bytes could be written."""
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
        trial = temporary_beside(path)
        trial.touch(exist_ok=False)
        trial.unlink()
        free = _free_bytes(path.parent)
    except OSError as error:
        raise InputError(f"cannot write {name}: {error.strerror}") from None
    if free is not None and size > free:
        raise InputError(f"cannot write {name}: it needs {size:,} bytes, and the disk has {free:,} free")


def _free_bytes(folder: Path) -> int | None:
    """None on a file system that keeps no count."""
    usage = shutil.disk_usage(folder)
    return usage.free if usage.total else None


def require_shared(comm: MPI.Comm, name: str | os.PathLike[str]) -> None:
    """Find out whether all ranks can write to a file that rank 0 makes under this name. Collective."""
    from ..parallel.collective import on_root, together  # drawing a result file must not start MPI

    def mark() -> Path:
        trial = temporary_beside(final_path(name))
        trial.touch(exist_ok=False)
        return trial

    if comm.size == 1:
        return
    trial = on_root(comm, mark)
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


def claim(path: Path, size: int) -> None:
    """Make sure of the disk space for the first `size` bytes; where it cannot be reserved, see that it is free."""
    # In append mode glibc answers EBADF where it would otherwise imitate fallocate, by writing to every block.
    with path.open("ab") as file:
        try:
            return os.posix_fallocate(file.fileno(), 0, size)
        except AttributeError:  # macOS
            pass
        except OSError as error:
            if error.errno not in (errno.EBADF, *_UNSUPPORTED):
                raise
        if (free := _free_bytes(path.parent)) is not None and size > free:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        file.truncate(size)


def can_lock(file: BinaryIO) -> bool:
    """Whether its file system has the locks that MPI-IO may take. Many ranks can ask at once."""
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
    with temporary.open("rb") as file:
        sync(file)
    if path.exists():
        shutil.copymode(path, temporary)
    temporary.replace(path)


def write_safely(name: str | os.PathLike[str], write: Callable[[Path], object]) -> None:
    """Let `write` fill a temporary file, and give that the name if all went well."""
    require_writable(name)
    path = final_path(name)
    temporary = temporary_beside(path)
    try:
        write(temporary)
        publish(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)
