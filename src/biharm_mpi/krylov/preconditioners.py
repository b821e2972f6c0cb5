"""Direct solvers as preconditioners, from whatever packages this PETSc was built with, and how they fail."""

from __future__ import annotations

from collections.abc import Iterator

from mpi4py import MPI
from petsc4py import PETSc

from ..errors import ShortOfMemory
from .options import Options

# PETSc's test for a zero pivot is absolute, so it would refuse a matrix that is merely small in the user's units.
ZERO_PIVOT_THRESHOLD = 1e-300
# The per cent by which MUMPS enlarges its estimate of its work space, to leave room for delayed pivots.
MUMPS_EXTRA_SPACE = 100

# The values of MUMPS's INFOG(1) that mean a lack of memory. To PETSc they look like a singular matrix.
MUMPS_ALLOCATION_FAILED = (-5, -7, -13)
MUMPS_WORK_SPACE_TOO_SMALL = (-8, -9, -11, -14, -15, -17, -20)
MUMPS_ABOVE_USERS_LIMIT = -19


def direct_package(comm: MPI.Comm, symmetric: bool) -> str | None:
    """Return the best package for a sparse factorisation, or None if there is none that works across ranks."""
    if symmetric and comm.size == 1 and PETSc.Sys.hasExternalPackage("suitesparse"):
        return "cholmod"
    if PETSc.Sys.hasExternalPackage("mumps"):
        return "mumps"
    if comm.size == 1:
        return "petsc"
    return None


def is_redundant(comm: MPI.Comm, preconditioner: str | None) -> bool:
    """Return whether each rank holds the whole matrix under this preconditioner."""
    if preconditioner in ("lu", "cholesky"):
        return direct_package(comm, symmetric=preconditioner == "cholesky") is None
    return preconditioner == "redundant"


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


def require_factors_fit(comm: MPI.Comm, pc: PETSc.PC) -> None:
    """Raise `ShortOfMemory` if MUMPS has run out of memory within a preconditioner that has been used. Collective."""
    shortages = (*MUMPS_ALLOCATION_FAILED, *MUMPS_WORK_SPACE_TOO_SMALL, MUMPS_ABOVE_USERS_LIMIT)
    own_codes = [code for code in _mumps_codes(pc) if code in shortages]
    code = comm.allreduce(min(own_codes, default=0), op=MPI.MIN)
    if code == 0:
        return
    if code in MUMPS_ALLOCATION_FAILED:
        cure = "Use more nodes, a coarser grid, or an iterative preconditioner such as -pc_type mg"
    elif code == MUMPS_ABOVE_USERS_LIMIT:
        cure = "Raise its limit -mat_mumps_icntl_23, or use more ranks or a coarser grid"
    else:
        cure = (
            f"Enlarge its work space, as with -mat_mumps_icntl_14 {4 * MUMPS_EXTRA_SPACE}, "
            "and raise the limit -mat_mumps_icntl_23 if you have set one"
        )
    raise ShortOfMemory(f"the direct solver MUMPS ran out of memory (its error {code}). {cure}")


def _mumps_codes(pc: PETSc.PC) -> Iterator[int]:
    """Yield INFOG(1) of each factorisation by MUMPS, in a preconditioner and in those inside it."""
    kind = pc.getType()
    if kind in ("lu", "cholesky") and pc.getFactorSolverType() == "mumps":
        yield pc.getFactorMatrix().getMumpsInfog(1)
    inner_solvers = []
    if kind == "mg":
        inner_solvers = [pc.getMGSmoother(level) for level in range(pc.getMGLevels())]
    elif kind == "fieldsplit":
        inner_solvers = pc.getFieldSplitSubKSP()
    elif kind == "asm":
        inner_solvers = pc.getASMSubKSP()
    for solver in inner_solvers:
        yield from _mumps_codes(solver.pc)
