"""High contrast: the assembled matrix, the choice of preconditioner, and the start from coarse grids."""

import numpy as np
import pytest
from assembled import draw, solve_directly
from helpers import COARSE, CUBE, SQUARE, relative

from biharm_mpi import Box, ConvergenceError, PatchLoad, Problem, Solver, load_problem, solve
from biharm_mpi.compact.space import tolerances
from biharm_mpi.compact.variable import fallback

pytestmark = pytest.mark.filterwarnings(COARSE)
SMOOTH = "10^(2 + 2*sin(6*x)*cos(5*y))"
PATCHES = "1 + 2999*(sin(9*x)*sin(11*y + 1) > 0.2)"
VARIABLE = [seed for seed in range(45) if draw(seed, True).alpha.free_symbols]


@pytest.mark.parametrize("seed", VARIABLE)
def test_the_matrix_is_that_of_the_scheme(seed):
    case = draw(seed, extended=True)
    solution, (u, v) = solve(case.problem(), options={"pc_type": "lu"}), solve_directly(case)
    assert solution.report["preconditioner"] == "lu" and solution.report["iterations"] <= 2
    assert relative(solution.u, u) < 1e-9
    assert relative(solution.local("v"), v) < 1e-8


@pytest.mark.parametrize("kind", ["asm", "bjacobi", "ilu", "fieldsplit", "mg"])
def test_any_preconditioner_takes_the_matrix(kind):
    problem = Problem(SQUARE, alpha="10^(2*x*y)", beta="x", gamma=300, f=1, grid=(24, 19))
    solution = solve(problem, options={"pc_type": kind})
    assert solution.report["preconditioner"] == kind
    assert relative(solution.u, solve(problem).u) < 1e-8


def test_mild_coefficients_need_no_matrix():
    with Solver(load_problem("waves"), 12) as solver:
        assert solver.solve().report["preconditioner"] == "transforms"
        assert solver.ksp.getOperators()[1].getType() == "python"


@pytest.mark.parametrize("gamma", [0, 1e7])
@pytest.mark.parametrize(("box", "alpha", "n"), [(SQUARE, SMOOTH, 96), (SQUARE, PATCHES, 96), (CUBE, SMOOTH, 14)])
def test_high_contrast_takes_few_steps_unaided(box, alpha, n, gamma):
    problem = Problem(box, alpha=alpha, gamma=gamma, f=1, grid=n)
    solution = solve(problem)
    assert solution.report["iterations"] <= 60
    assert relative(solution.u, solve(problem, options={"pc_type": "lu"}).u) < 1e-8


def test_a_stall_leads_to_multigrid_which_later_loads_keep(monkeypatch):
    monkeypatch.setitem(fallback.QUICK_LU, 3, 0)
    problem = Problem(CUBE, alpha=SMOOTH, gamma=1e7, f=1, grid=16)
    with Solver(problem) as solver:
        first, second = solver.solve(), solver.solve(f=2)
    assert first.report["preconditioner"] == second.report["preconditioner"] == "mg"
    assert second.report["iterations"] < first.report["iterations"] <= 60
    assert relative(second.u, 2 * solve(problem, options={"pc_type": "lu"}).u) < 1e-8


def test_a_thin_band_floats_on_its_own():
    """It is too weak to carry the load, so the foundation does: u = load/γ."""
    alpha, gamma = "65e9/11.25*(40e3 - 39950*(abs(x - 120e3) < 10e3))^3", 3300 * 9.8
    box = Box((0, 240e3), (0, 240e3))
    problem = Problem(box, alpha=alpha, gamma=gamma, f=PatchLoad(-1e7, x=(80e3, 160e3), y=(80e3, 160e3)))
    solution = solve(problem, 120)
    assert solution.report["iterations"] <= 3
    assert solution.at(120e3, 120e3) == pytest.approx(1e7 / gamma, rel=1e-4)


def test_where_nothing_fits_the_cause_is_given_before_any_step(monkeypatch):
    monkeypatch.setattr(fallback, "has_room", lambda *_: False)
    with pytest.raises(ConvergenceError, match=r"contrast of 1e\+12; that needs a direct solver"):
        Solver(Problem(SQUARE, alpha="10^(12*x)", gamma=1, f=1), 32)


@pytest.mark.parametrize("fields", [["u"], ["u", "v"]])
@pytest.mark.parametrize(
    "settings",
    [
        {"boundary": "clamped", "gamma": "50*(1 + x)"},
        {"boundary": {"xmin": "symmetry", "xmax": "navier", "default": "clamped"}},
    ],
)
def test_a_start_from_coarse_grids_leaves_a_hundredth_of_the_error(monkeypatch, settings, fields):
    problem = Problem(SQUARE, exact="cos(5*x) * exp(y)", alpha="1 + x^2 + y^2", beta="10 + y", grid=128, **settings)
    tight = solve(problem, options={"ksp_rtol": 1e-13})
    monkeypatch.setattr(tolerances, "COARSE_START_NODES", 0)
    solution = solve(problem, fields=fields)
    assert solution.report["iterations"] <= 3 < tight.report["iterations"]
    for name in fields:
        assert np.abs(solution.local(name) - tight.local(name)).max() < 0.01 * tight.report[f"error_{name}"]


def test_monitors_see_the_steps_after_a_coarse_start(monkeypatch, capfd):
    monkeypatch.setattr(tolerances, "COARSE_START_NODES", 0)
    problem = Problem(SQUARE, exact="cos(5*x) * exp(y)", alpha="1 + x^2", beta=10, grid=64)
    with Solver(problem, options={"ksp_monitor": None}) as solver:
        for _ in range(2):
            steps = solver.solve().report["iterations"]
            assert capfd.readouterr().out.count("KSP Residual norm") == steps + 1
