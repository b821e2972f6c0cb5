"""The factored Schur complement in 2D and the moments' preconditioner in 3D, against GMRES with the symbol alone."""

import numpy as np
import pytest
from assembled import draw, solve_directly
from helpers import COARSE, CUBE, SQUARE, relative

from biharm_mpi import Box, Problem, Solver, solve
from biharm_mpi.compact.space import cost

pytestmark = pytest.mark.filterwarnings(COARSE)
PLAIN = {"pc_type": "jacobi", "ksp_rtol": 1e-13}
FACES = [
    "clamped",
    {"default": "clamped", "xmax": "navier", "ymin": "navier"},
    {"default": "clamped", "xmin": "symmetry", "ymax": "symmetry"},
]


@pytest.mark.parametrize("boundary", FACES)
@pytest.mark.parametrize("size", [1e-5, 1, 1e5])
def test_a_further_solve_in_2d_needs_no_step(boundary, size):
    box = Box(x=(0, size), y=(0, 3 * size))
    problem = Problem(box, alpha=7, beta=20 / size**2, gamma=1e3 / size**4, boundary=boundary, f=1)
    loads = np.random.default_rng(0).random((2, 101, 76))
    with Solver(problem, (100, 75)) as solver:
        first, second = (solver.solve(f=load) for load in loads)
    with Solver(problem, (100, 75), options=PLAIN) as solver:
        solver.solve()
        expected = solver.solve(f=loads[1])
    assert first.report["iterations"] > 5 and expected.report["iterations"] > 5
    assert second.report["iterations"] == 0
    assert relative(second.u, expected.u) < 1e-11


def test_further_solves_agree_with_the_assembled_matrix():
    cases = [case for case in (draw(seed, extended=True) for seed in range(150)) if len(case.grid) == 2]
    cases = [case for case in cases if all("clamped" in kinds for kinds in case.kinds)]
    without_steps = 0
    for case in cases:
        with Solver(case.problem()) as solver:
            solver.solve()
            solution = solver.solve()
        assert relative(solution.u, solve_directly(case)[0]) < 1e-9
        without_steps += solution.report["iterations"] == 0
    assert without_steps >= 3


def test_a_large_grid_in_2d_is_factored_at_once():
    problem = Problem(SQUARE, f="exp(x - y^2)")
    solution = solve(problem, 400, fields=["u"])
    assert solution.report["iterations"] == 0
    assert relative(solution.u, solve(problem, 400, fields=["u"], options=PLAIN).u) < 1e-11


@pytest.mark.parametrize(
    "boundary",
    [*FACES, {"default": "clamped", "ymin": "periodic", "ymax": "periodic"}, {"default": "clamped", "zmin": "navier"}],
)
@pytest.mark.parametrize("gamma", [0, 1e6])
def test_the_moments_leave_a_few_steps(boundary, gamma, monkeypatch):
    monkeypatch.setattr(cost, "MOMENTS_FEWEST_ENTRIES", -np.inf)
    problem = Problem(Box(x=(0, 1), y=(0, 2), z=(0, 0.7)), f="exp(x - y^2 + z)", gamma=gamma, boundary=boundary)
    solution = solve(problem, (40, 50, 36), fields=["u"])
    expected = solve(problem, (40, 50, 36), fields=["u"], options=PLAIN)
    assert (solution.report["preconditioner"], expected.report["preconditioner"]) == ("moments", "jacobi")
    assert solution.report["iterations"] <= 4
    assert relative(solution.u, expected.u) < 1e-10


@pytest.mark.parametrize(
    ("intervals", "processes"), [(512, (4, 8)), (1024, (8, 8)), (2048, (16, 32)), (4096, (64, 64))]
)
def test_a_large_cube_takes_the_moments_on_the_ranks_that_its_memory_needs(intervals, processes):
    assert cost.moments_pay((intervals,) * 3, Problem(CUBE).statement.clamped, processes)


@pytest.mark.parametrize("method", ["bcgs", "richardson", "fgmres"])
def test_the_moments_serve_other_krylov_methods(method, monkeypatch):
    monkeypatch.setattr(cost, "MOMENTS_FEWEST_ENTRIES", -np.inf)
    problem = Problem(CUBE, f="exp(x - y^2 + z)")
    solution = solve(problem, 32, fields=["u"], options={"ksp_type": method})
    assert solution.report["iterations"] <= 4
    assert relative(solution.u, solve(problem, 32, fields=["u"], options=PLAIN).u) < 1e-9
