"""HDF5 locks a file even to read it, also inside the NetCDF library. Some clusters have file systems without locks."""

from __future__ import annotations

import fcntl
import os
from typing import Any


def has_locks(path: str | os.PathLike[str]) -> bool:
    """Return whether the file system of an existing file has the locks that HDF5 takes."""
    with open(path, "rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:  # Another program is writing the file.
            return True
        except OSError:
            return False
    return True


def open_hdf5(path: str | os.PathLike[str]) -> Any:
    """Open an HDF5 file for reading.

    The lock is left out only where it cannot be had, since HDF5 refuses a file that the caller has open with one.
    """
    import h5py

    if has_locks(path):
        return h5py.File(path, "r")
    return h5py.File(path, "r", locking=False)
