"""Direct solvers and Galerkin multigrid, from whatever this PETSc was built with."""

from __future__ import annotations

from collections.abc import Sequence

from mpi4py import MPI
from petsc4py import PETSc

from ..errors import InputError
from .options import Options


def direct_package(comm: MPI.Comm, symmetric: bool) -> str | None:
    """The best sparse factorisation at hand; None if there is none that works across ranks."""
    serial = ["cholmod"] if symmetric and comm.size == 1 and PETSc.Sys.hasExternalPackage("suitesparse") else []
    found = serial + [name for name in ("mumps",) if PETSc.Sys.hasExternalPackage(name)]
    return found[0] if found else "petsc" if comm.size == 1 else None


def suggest_direct(options: Options, prefix: str, comm: MPI.Comm, symmetric: bool = False) -> None:
    """Without a parallel factorisation, each rank factors the whole matrix."""
    kind, package = "cholesky" if symmetric else "lu", direct_package(comm, symmetric)
    if package is None:
        options.suggest(prefix, pc_type="redundant", redundant_pc_type=kind, redundant_pc_factor_mat_ordering_type="nd")
        return
    options.suggest(prefix, pc_type=kind)
    if options.value(prefix + "pc_type") not in (None, kind):
        return
    options.suggest(prefix, pc_factor_mat_solver_type=package)
    if package == "petsc":
        options.suggest(prefix, pc_factor_mat_ordering_type="nd", pc_factor_zeropivot=1e-300)
    elif package == "mumps":  # room for delayed pivots
        options.suggest(prefix, mat_mumps_icntl_14=100)


def install_levels(pc: PETSc.PC, transfers: Sequence[tuple[PETSc.Mat, PETSc.Mat | None]]) -> None:
    """Make it multigrid, given the interpolation onto each level from the finest down, and its restriction if that
    is not the transpose. The preconditioner becomes their owner.
    """
    pc.setType("mg")
    pc.setMGLevels(len(transfers) + 1)
    for level, (interpolation, restriction) in enumerate(reversed(transfers), start=1):
        pc.setMGInterpolation(level, interpolation)
        interpolation.destroy()
        if restriction is not None:
            pc.setMGRestriction(level, restriction)
            restriction.destroy()


def wanted_levels(options: Options) -> int | None:
    text = options.value("pc_mg_levels")
    if text is not None and not (str(text).isdigit() and int(text) > 0):
        raise InputError(f"-pc_mg_levels must be a positive whole number; got {text!r}")
    return None if text is None else int(text)
