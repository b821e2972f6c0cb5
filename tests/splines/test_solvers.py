"""The splines' linear solvers."""

import numpy as np
import pytest
from helpers import SQUARE, relative

from biharm_mpi import Circle, Plate, PointSupport, Solver, solve
from biharm_mpi.krylov import preconditioners

THICKNESS = {"smooth": "(2 + sin(6*x)*cos(5*y))**3", "stepped": "(1 + 4*(x > 0.3)*(y < 0.6) + 2*(y > 0.8))**3"}


def floating(rigidity):
    return Plate(SQUARE, rigidity=rigidity, foundation=1e4, load="exp(-30*((x - 0.4)**2 + y**2))", boundary="free")


@pytest.mark.parametrize("degree", [2, 3])
@pytest.mark.parametrize("name", THICKNESS)
def test_multigrid_takes_few_steps_to_the_answer_of_cholesky(name, degree):
    direct, iterated = (
        solve(floating(THICKNESS[name]), (97, 128), degree=degree, options={"pc_type": kind})
        for kind in ("cholesky", "mg")
    )
    assert iterated.report["iterations"] <= 25 and iterated.report["preconditioner"] == "mg"
    assert relative(iterated.u, direct.u) < 1e-7


def test_a_large_grid_chooses_multigrid_and_a_lower_degree():
    report = solve(floating(THICKNESS["smooth"]), 224, fields=["u"]).report
    assert (report["preconditioner"], report["degree"]) == ("mg", 3)
    assert report["reactions"]["total"] == pytest.approx(report["total_load"], rel=1e-8)


@pytest.mark.parametrize("options", [{"pc_type": "mg"}, {"pc_type": "asm"}, {"pc_type": "lu", "ksp_type": "gmres"}])
@pytest.mark.parametrize("holes", [[], [Circle((0.6, 0.5), 0.2)]], ids=["box", "hole"])
def test_options_choose_other_solvers(options, holes):
    plate = Plate(SQUARE, rigidity=1, load=1, boundary="navier", holes=holes, supports=[PointSupport((0.2, 0.4))])
    assert relative(*(np.nan_to_num(solve(plate, 32, degree=3, options=given).u) for given in (options, {}))) < 1e-7


def test_the_assembled_matrix_is_the_shell():
    plate = Plate(
        SQUARE, rigidity="1 + x", tension={"xy": "y/9", "xx": 1, "yy": 1}, holes=[Circle((0.5, 0.5), 0.3, "navier")]
    )
    with Solver(plate, 12) as solver:
        shell, assembled = solver.ksp.getOperators()
        (x, first), second = shell.createVecs(), shell.createVecLeft()
        x.array[:] = np.random.default_rng(0).random(x.size)
        shell.mult(x, first)
        assembled.mult(x, second)
        assert shell.getType() == "python" and relative(first.array, second.array) < 1e-12


def test_petscs_own_factorisation_will_do(monkeypatch):
    monkeypatch.setattr(preconditioners, "direct_package", lambda *_: "petsc")
    solution = solve(Plate(SQUARE, rigidity=1, load=1, boundary={"default": "free", "xmin": "clamped"}), 16)
    assert solution.at(1, 0.5) == pytest.approx(0.12907463, rel=1e-6)
