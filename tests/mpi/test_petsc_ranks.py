"""PETSc's preconditioners and communicators, on several ranks."""

import pytest
from helpers import SQUARE, relative
from mpi.reference import solve_serially
from mpi4py import MPI
from petsc4py import PETSc

from biharm_mpi import InputError, Plate, Problem, Solver, solve

pytestmark = pytest.mark.mpi(min_size=2)
WORLD = MPI.COMM_WORLD
PRECONDITIONERS = ["none", "jacobi", "pbjacobi", "bjacobi", "asm", "sor", "gamg"]
PRECONDITIONERS += ["hypre"] * PETSc.Sys.hasExternalPackage("hypre")
CONSTANT = Problem(SQUARE, f="exp(x + y^2)", boundary={"default": "clamped", "ymax": "navier"}, grid=(40, 33))
VARIABLE = Problem(SQUARE, f=1, beta="9 + x", boundary={"default": "navier", "xmin": "clamped"}, grid=8)


@pytest.mark.parametrize("pc", PRECONDITIONERS)
def test_all_reach_the_same_solution(pc):
    expected = solve_serially(CONSTANT).u
    for ksp in ("gmres", "fgmres", "bcgs"):
        assert relative(solve(CONSTANT, options={"ksp_type": ksp, "pc_type": pc}).gather(), expected) < 1e-8


@pytest.mark.parametrize("pc", ["asm", "gamg"])
def test_preconditioners_of_the_inner_solves(pc):
    expected = solve_serially(VARIABLE).u
    assert relative(solve(VARIABLE, options={"schur_pc_type": pc}).gather(), expected) < 1e-8
    assert relative(solve(VARIABLE, method="reference", options={"helmholtz_pc_type": pc}).gather(), expected) < 1e-8


@pytest.mark.parametrize("degree", [2, 3])
def test_the_multigrid_of_the_splines_copes_with_one_row_on_each_rank(degree):
    plate = Plate(SQUARE, rigidity=1, load=1, boundary="navier", grid=(8, 24))
    options = {"pc_type": "mg", "pc_mg_levels": 4}
    solution = solve(plate, method="spline", degree=degree, options=options)
    assert relative(solution.gather(), solve_serially(plate, method="spline", degree=degree).u) < 1e-7
    assert solution.report["iterations"] <= 25


def test_a_serial_factorisation_gets_a_plain_message():
    with pytest.raises(InputError, match="one rank only"):
        solve(CONSTANT, options={"pc_type": "ilu"})


def test_solvers_on_different_communicators_live_side_by_side():
    half = WORLD.Split(WORLD.rank % 2)
    options = {"ksp_type": ("bcgs", "fgmres")[WORLD.rank % 2]}
    with Solver(CONSTANT) as whole, Solver(CONSTANT, comm=half, options=options) as part:
        assert relative(part.solve(f=2).gather(), 2 * whole.solve(f=1).gather()) < 1e-8
    half.Free()
