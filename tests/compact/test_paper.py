"""The experiments of "A Matrix-free Augmented High Order Compact Solver for Variable-Coefficient Biharmonic
Problems" (Li, Pan, Qian and Wang), at their smaller sizes, and the iteration counts that the design promises."""

import numpy as np
import pytest
from helpers import BOXES, COARSE, order

from biharm_mpi import AccuracyWarning, Problem, converge, load_problem, solve

FAST_WAVES = {"k1": 25, "k2": 5, "k3": 25}


@pytest.mark.filterwarnings(COARSE)
@pytest.mark.parametrize(
    ("case", "parameters", "errors"),
    [
        ("boundary-layer", {"eps": 1e-4}, {256: 1.72e-5, 512: 1.47e-6}),
        ("boundary-layer", {"eps": 1e-5}, {256: 6.55e-5, 512: 8.17e-6}),
        ("peak", {"q": 10, "p": 0.2}, {32: 5.36e-2, 64: 3.43e-3}),
        ("peak", {"q": 5, "p": 1}, {32: 6.86e-4, 64: 4.35e-5}),
        ("waves", {}, {32: 6.68e-6, 64: 4.20e-7}),
        ("waves", FAST_WAVES, {32: 3.62e-3, 64: 2.84e-4}),
        ("triharmonic", {}, {32: 1.57e-6, 64: 9.86e-8}),
        ("triharmonic", FAST_WAVES, {32: 4.10e-3, 64: 2.67e-4}),
    ],
)
def test_first_rows_of_the_tables(case, parameters, errors):
    problem = load_problem(case, parameters)
    for grid, published in errors.items():
        report = solve(problem, grid, fields=["u"]).report
        assert report["error_u"] == pytest.approx(published, rel=0.01)
        assert report["iterations"] <= 12


@pytest.mark.parametrize("grid", [16, 48])
def test_variable_coefficients_take_few_iterations_with_all_faces_clamped(grid):
    problem = load_problem("waves", {"boundary.default": "clamped"})
    assert solve(problem, grid).report["iterations"] <= 12
    assert solve(problem, grid, options={"ksp_type": "fgmres"}).report["iterations"] <= 12


@pytest.mark.parametrize("grid", [(7,), (1000,), (31, 17), (512, 512), (9, 14, 23), (64, 64, 64)])
def test_iteration_counts_with_constant_coefficients(grid):
    def count(boundary):
        problem = Problem(BOXES[len(grid)], alpha=2, beta=3, f=lambda *x: np.exp(sum(x) * x[0]), boundary=boundary)
        return solve(problem, grid).report["iterations"]

    assert count("navier") == 0
    assert count({"default": "navier", "xmax": "clamped"}) == 1
    assert count({"default": "navier", "xmin": "clamped", "xmax": "clamped"}) == 1
    assert count("clamped") <= 22


@pytest.mark.parametrize(("case", "grid"), [("clamped-cube", 64), ("waves", 48)])
def test_default_tolerance_leaves_no_trace(case, grid):
    usual, tight = (solve(load_problem(case), grid, options=o).report for o in ({}, {"ksp_rtol": 1e-13}))
    assert usual["error_u"] == pytest.approx(tight["error_u"], rel=1e-4)
    assert usual["error_v"] == pytest.approx(tight["error_v"], rel=1e-3)


@pytest.mark.parametrize("closure", ["paper", "high"])
@pytest.mark.parametrize("boundary", ["clamped", {"default": "navier", "xmax": "clamped"}])
@pytest.mark.parametrize("exact", ["exp(x)*sin(4*x)", "exp(x)*sin(4*y + x)", "exp(x)*sin(4*y)*cos(3*z + x)"])
def test_triharmonic_is_fourth_order(exact, boundary, closure):
    box = BOXES[1 + ("y" in exact) + ("z" in exact)]
    problem = Problem(box, equation="triharmonic", exact=exact, boundary=boundary, closure=closure)
    assert 3.7 < converge(problem, [32, 64])[-1]["order"] < 4.9


def test_high_closure_gives_fourth_order_in_v_and_the_papers_third():
    problem = Problem(BOXES[2], exact="exp(x)*sin(3*y + x)")
    orders = {c: order([solve(problem, n, closure=c).report["error_v"] for n in (32, 64)]) for c in ("paper", "high")}
    assert 2.8 < orders["paper"] < 3.2
    assert 3.8 < orders["high"] < 4.2


@pytest.mark.parametrize(
    ("case", "changes", "grids"),
    [
        ("high-wavenumber-2d", {"k": 40}, [128, 256, 512]),
        ("high-wavenumber-3d", {"k": 20, "sigma": 0.05, "solver.closure": "high"}, [32, 64, 128]),
    ],
)
def test_high_wavenumbers_are_fourth_order(case, changes, grids):
    assert 3.7 < converge(load_problem(case, changes), grids)[-1]["order"] < 4.5


def test_cavity():
    with pytest.warns(AccuracyWarning, match="disagree at their corner"):
        solution = solve(load_problem("cavity"), 1024)
    assert -solution.u.min() == -solution.u[512, 783] == pytest.approx(0.1000761035, abs=1e-10)  # at y = 0.7646
    assert solution.report["max_abs_u"] == pytest.approx(0.100076276, abs=2e-8)  # the true peak, between two nodes
    assert solution.at(0.5, 0.5) == pytest.approx(-0.05895115559, rel=1e-6)
    corner = solution.u[:128, :128]
    assert corner.max() == pytest.approx(2.227e-6, rel=1e-3)
    assert np.divide(np.unravel_index(corner.argmax(), corner.shape), 1024) == pytest.approx([0.038] * 2, abs=1e-3)
    assert solution.at(0.5, 1, field="velocity_x") == pytest.approx(1, abs=1e-8)


def test_point_load():
    solution = solve(load_problem("point-load"))
    assert solution.at(0.5, 0.5) == pytest.approx(0.005612, abs=5e-7)
    assert solution.at(0.5, 1, field="v") == pytest.approx(0.12577, abs=5e-6)
