"""The versions of the libraries that a result depends on."""

import platform
from importlib import import_module

from .. import __version__

PACKAGES = ("numpy", "mpi4py", "mpi4py_fft", "petsc4py", "h5py", "ducc0", "numba", "sympy")


def versions() -> dict[str, str]:
    """Return the version of this package, of Python and of each library, by name. This imports all the libraries."""
    mpi_banner = import_module("mpi4py.MPI").Get_library_version().splitlines()[0]
    petsc_numbers = import_module("petsc4py.PETSc").Sys.getVersion()
    found = {
        "biharm_mpi": __version__,
        "python": platform.python_version(),
        "MPI": mpi_banner.split(",")[0].strip("\0"),
        "PETSc": ".".join(map(str, petsc_numbers)),
        "HDF5": import_module("h5py").version.hdf5_version,
    }
    for name in PACKAGES:
        found[name] = import_module(name).__version__
    return found
