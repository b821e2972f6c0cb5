"""PETSc's solvers, preconditioners and options, on one rank. mpi/test_petsc_ranks.py has them on several."""

import numpy as np
import pytest
from helpers import SQUARE, program, python, relative
from petsc4py import PETSc

from biharm_mpi import AccuracyWarning, InputError, Problem, Solver, load_problem, solve

PRECONDITIONERS = ["none", "jacobi", "pbjacobi", "bjacobi", "asm", "sor", "gamg", "ilu", "lu"]
PRECONDITIONERS += ["hypre"] * PETSc.Sys.hasExternalPackage("hypre")
CONSTANT = Problem(SQUARE, f="exp(x + y^2)", beta=3, boundary={"default": "clamped", "ymax": "navier"}, grid=(40, 33))
VARIABLE = Problem(SQUARE, f="exp(x + y^2)", alpha="1 + x*y", beta="9 + x", grid=(20, 17))


@pytest.mark.parametrize("pc", PRECONDITIONERS)
@pytest.mark.parametrize("ksp", ["gmres", "fgmres", "bcgs"])
def test_all_reach_the_same_solution(ksp, pc):
    with Solver(CONSTANT, options={"ksp_type": ksp, "pc_type": pc}) as solver:
        assert (solver.ksp.getType(), solver.ksp.pc.getType()) == (ksp, pc)
        assert relative(solver.solve().u, solve(CONSTANT).u) < 1e-8


@pytest.mark.parametrize("pc", PRECONDITIONERS)
def test_preconditioners_of_the_inner_solves(pc):
    expected = solve(VARIABLE).u
    assert relative(solve(VARIABLE, options={"schur_pc_type": pc}).u, expected) < 1e-8
    assert relative(solve(VARIABLE, method="reference", options={"helmholtz_pc_type": pc}).u, expected) < 1e-8


@pytest.mark.parametrize("ksp", ["gmres", "fgmres", "bcgs"])
def test_outer_solvers_with_variable_coefficients(ksp):
    assert relative(solve(VARIABLE, options={"ksp_type": ksp}).u, solve(VARIABLE).u) < 1e-8


@pytest.mark.filterwarnings("ignore:alpha has a jump")
@pytest.mark.parametrize("keywords", [{"alpha": "exp(6.9*x*y)"}, {"alpha": "1 + 999*(x > 0.5)", "beta": 1}])
def test_high_contrast_converges(keywords):
    problem = Problem(SQUARE, f=1, grid=32, **keywords)
    assert relative(solve(problem).u, solve(problem, method="reference").u) < 1e-8


def dense(matrix):
    x, y = matrix.createVecs()
    columns = []
    for unit in np.eye(x.size):
        x.array[:] = unit
        matrix.mult(x, y)
        columns.append(y.array.copy())
    return np.transpose(columns)


def test_the_pmat_is_the_diagonal_of_the_shell_and_tames_its_condition_number():
    plain, preconditioned = [], []
    for n in (16, 32, 64):
        with Solver(Problem(SQUARE), n) as solver:
            shell, pmat = map(dense, solver.ksp.getOperators())
        assert relative(pmat, np.diag(np.diag(shell))) < 1e-13
        plain.append(np.linalg.cond(shell))
        preconditioned.append(np.linalg.cond(np.linalg.solve(pmat, shell)))
    assert plain[2] / plain[1] == pytest.approx(2, abs=0.15)
    assert max(preconditioned) < 5


def test_two_solvers_keep_their_options_apart_and_leave_none_behind():
    before = PETSc.Options().getAll()
    with (
        Solver(CONSTANT, options={"pc_type": "none"}) as plain,
        Solver(CONSTANT, options={"ksp_type": "bcgs"}) as other,
    ):
        assert plain.solve().report["iterations"] > other.solve().report["iterations"]
        assert (plain.ksp.getType(), other.ksp.pc.getType()) == ("gmres", "jacobi")
    assert PETSc.Options().getAll() == before


def test_the_command_line_overrides_the_code():
    PETSc.Options()["mine_ksp_type"] = "tfqmr"
    try:
        with Solver(CONSTANT, prefix="mine_", options={"ksp_type": "bcgs"}) as solver:
            assert solver.ksp.getType() == "tfqmr"
    finally:
        del PETSc.Options()["mine_ksp_type"]


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (CONSTANT, {"ksp_type": "gmers"}, "-ksp_type gmers: .*gmers"),
        (CONSTANT, {"ksp_rtol": "tiny"}, "-ksp_rtol tiny"),
        (CONSTANT, {"ksp_type": "fgmres", "ksp_pc_side": "left"}, "does not support"),
        (VARIABLE, {"pc_type": "mg", "pc_mg_levels": 9}, "-pc_mg_levels 9 is too many"),
    ],
)
def test_what_cannot_work_gets_a_plain_message(problem, options, message):
    with pytest.raises(InputError, match=message) as caught:
        solve(problem, options=options)
    assert "\n" not in str(caught.value) and ".c:" not in str(caught.value)


def test_a_mistyped_option_draws_a_warning():
    with pytest.warns(UserWarning, match="ksp_rtoll"):
        solve(load_problem("uniform-load"), 8, options={"ksp_rtoll": 1e-3})


def test_monitors_views_and_logs_from_the_command_line(here):
    (here / "options").write_text("-ksp_type bcgs\n-ksp_converged_reason\n")
    petsc = "-options_file options -ksp_monitor -ksp_view -log_view -options_left -ksp_mnitor"
    run = program(f"solve clamped-cube --grid 16 --output u.vtkhdf {petsc}", ranks=2)
    assert run.returncode == 0, run.stderr
    events = ["BhSample", "BhTransform", "BhTranspose", "BhSchurProduct", "BhOutput", ": Solve"]
    for text in ["0 KSP Residual norm", "CONVERGED_RTOL", "type: bcgs", "Option left: name:-ksp_mnitor", *events]:
        assert text in run.stdout
    assert [line for line in run.stderr.splitlines() if "warning" in line] == [
        "warning: PETSc did not use the option -ksp_mnitor; is it misspelt, or for another solver?"
    ]


@pytest.mark.parametrize("ranks", [None, 2])
def test_a_script_ends_cleanly_whatever_petsc_objects_it_keeps(ranks):
    script = """
from biharm_mpi import Solver, load_problem
kept = []
for case, method in [("clamped-cube", "fast"), ("waves", "fast"), ("waves", "reference")]:
    with Solver(load_problem(case), 12, method=method) as closed:
        closed.solve()
        kept += [closed.ksp.pc, *closed.ksp.getOperators()]
    kept.append(Solver(load_problem(case), 12, method=method))
    kept[-1].solve()
    Solver(load_problem(case), 12, method=method).solve()
print(len(kept))
"""
    run = python("-c", script, ranks=ranks)
    assert (run.returncode, run.stdout.split()) == (0, ["12"] * (ranks or 1))
    assert "PETSC ERROR" not in run.stderr and "Traceback" not in run.stderr


def test_a_tolerance_too_loose_to_mean_anything_draws_a_warning():
    with pytest.warns(AccuracyWarning, match="relative residual of 1.0e"):
        solve(CONSTANT, options={"ksp_atol": 1e3})


def test_a_guess_that_is_far_off_is_dropped():
    with Solver(VARIABLE) as solver:
        first = solver.solve(1)
        assert relative(solver.solve(1e-12, guess=first).u, 1e-12 * first.u) < 1e-8
