"""Direct solvers as preconditioners, from whatever packages this PETSc was built with."""

from __future__ import annotations

from mpi4py import MPI
from petsc4py import PETSc

from .options import Options

# PETSc's test for a zero pivot is absolute, so it would refuse a matrix that is merely small in the user's units.
ZERO_PIVOT_THRESHOLD = 1e-300
# The per cent by which MUMPS enlarges its estimate of its work space, to leave room for delayed pivots.
MUMPS_EXTRA_SPACE = 100


def direct_package(comm: MPI.Comm, symmetric: bool) -> str | None:
    """Return the best package for a sparse factorisation, or None if there is none that works across ranks."""
    if symmetric and comm.size == 1 and PETSc.Sys.hasExternalPackage("suitesparse"):
        return "cholmod"
    if PETSc.Sys.hasExternalPackage("mumps"):
        return "mumps"
    if comm.size == 1:
        return "petsc"
    return None


def suggest_direct(options: Options, prefix: str, comm: MPI.Comm, symmetric: bool = False) -> None:
    """Make a factorisation the default preconditioner of the solver with this `prefix`.

    Without a package that works across ranks, each rank factors the whole matrix.
    """
    factorisation = "cholesky" if symmetric else "lu"
    package = direct_package(comm, symmetric)
    if package is None:
        options.suggest(prefix, pc_type="redundant")
        options.suggest(prefix + "redundant_", pc_type=factorisation, pc_factor_mat_ordering_type="nd")
        return
    options.suggest(prefix, pc_type=factorisation)
    if options.value(prefix + "pc_type") not in (None, factorisation):
        return  # the user has chosen another preconditioner, which the package may not offer
    options.suggest(prefix, pc_factor_mat_solver_type=package)
    if package == "petsc":
        options.suggest(prefix, pc_factor_mat_ordering_type="nd", pc_factor_zeropivot=ZERO_PIVOT_THRESHOLD)
    elif package == "mumps":
        options.suggest(prefix, mat_mumps_icntl_14=MUMPS_EXTRA_SPACE)
