"""Files are written under a temporary name and then renamed, so a failed run never damages an earlier result."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Callable
from pathlib import Path

from ..errors import InputError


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
        free = shutil.disk_usage(path.parent).free
    except OSError as error:
        raise InputError(f"cannot write {name}: {error.strerror}") from None
    if size > free:
        raise InputError(f"cannot write {name}: it needs {size:,} bytes, and the disk has {free:,} free")


def publish(temporary: Path, path: Path) -> None:
    with temporary.open("rb") as file:
        os.fsync(file.fileno())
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
