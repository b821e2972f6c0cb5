"""Rough coefficients, coarse starts and extrapolation give the answer of one rank."""

import numpy as np
import pytest
from helpers import COARSE, CUBE, LINE, SQUARE, relative
from mpi.reference import solve_serially

from biharm_mpi import Problem, solve
from biharm_mpi.compact.space import tolerances

pytestmark = [pytest.mark.mpi(min_size=2), pytest.mark.filterwarnings(COARSE)]


@pytest.mark.parametrize("kind", ["lu", "asm", "fieldsplit", "mg"])
def test_preconditioners_of_the_assembled_matrix(kind):
    problem = Problem(SQUARE, alpha="10^(2*x*y)", beta="x", gamma=300, f=1, grid=(20, 27))
    assert relative(solve(problem, options={"pc_type": kind}).gather(), solve_serially(problem).u) < 1e-8


@pytest.mark.parametrize(("box", "grid"), [(LINE, 40), (SQUARE, (17, 24)), (CUBE, 7)])
def test_a_jump_of_high_contrast(box, grid):
    radius = " + ".join(f"({name} - 0.45)^2" for name in "xyz"[: box.ndim])
    problem = Problem(box, alpha=f"1 + 1e8*({radius} < 0.09)", gamma=1e4, f=1)
    shared, alone = solve(problem, grid), solve_serially(problem, grid)
    assert relative(shared.gather(), alone.u) < 1e-8
    assert shared.report["warnings"] == alone.report["warnings"]


@pytest.mark.parametrize(("box", "grid"), [(LINE, 300), (SQUARE, (40, 9))])
def test_multigrid_with_ranks_that_hold_no_nodes(box, grid):
    problem = Problem(box, alpha="10^(2*x)", gamma=300, f=1, grid=grid)
    shared = solve(problem, options={"pc_type": "mg"})
    assert relative(shared.gather(), solve_serially(problem).u) < 1e-8


def test_a_start_from_coarse_grids(monkeypatch):
    monkeypatch.setattr(tolerances, "COARSE_START_NODES", 0)
    problem = Problem(SQUARE, exact="cos(5*x) * exp(y)", alpha="1 + x^2 + y^2", beta=10, grid=64)
    shared, alone = solve(problem, fields=["u"]), solve_serially(problem, fields=["u"])
    assert shared.report["iterations"] == alone.report["iterations"] <= 3
    assert relative(shared.gather(), alone.u) < 1e-10


@pytest.mark.parametrize(("f", "smooth"), [(lambda x, y: np.sin(3 * x + y), True), ("abs(y - 0.9)", False)])
def test_extrapolation_and_its_verdict(f, smooth):
    problem = Problem(SQUARE, f=f, boundary={"default": "navier", "xmin": "symmetry"}, grid=32)
    shared, alone = solve(problem, extrapolate=True), solve_serially(problem, extrapolate=True)
    assert shared.report["extrapolated"] == alone.report["extrapolated"] == smooth
    assert shared.report["estimated_error"] == pytest.approx(alone.report["estimated_error"], rel=1e-3)
    assert relative(shared.gather(), alone.u) < 1e-10


def test_an_accuracy():
    report = solve(Problem(SQUARE, exact="exp(x) * sin(5*y)"), accuracy=1e-8).report
    assert report["error_u"] / report["max_abs_u"] < report["estimated_error"] <= 1e-8
