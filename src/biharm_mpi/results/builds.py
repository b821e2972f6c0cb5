"""The versions of the libraries that a result depends on."""

import platform
from importlib import import_module

from .. import __version__


def versions() -> dict[str, str]:
    names = ("numpy", "mpi4py", "mpi4py_fft", "petsc4py", "h5py", "ducc0", "numba", "sympy")
    return {
        "biharm_mpi": __version__,
        "python": platform.python_version(),
        "MPI": import_module("mpi4py.MPI").Get_library_version().splitlines()[0].split(",")[0].strip("\0"),
        "PETSc": ".".join(map(str, import_module("petsc4py.PETSc").Sys.getVersion())),
        "HDF5": import_module("h5py").version.hdf5_version,
        **{name: import_module(name).__version__ for name in names},
    }
