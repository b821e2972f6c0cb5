"""Seeded problems of every dimension, grid, box, face and coefficient, against a directly assembled system."""

import pytest
from assembled import draw, solve_directly
from helpers import COARSE, relative

from biharm_mpi import solve

pytestmark = pytest.mark.filterwarnings(COARSE)


@pytest.mark.parametrize("seed", range(45))
def test_both_methods_solve_the_assembled_system(seed):
    case = draw(seed)
    problem, (u, v) = case.problem(), solve_directly(case)
    fast, reference = solve(problem), solve(problem, method="reference")
    assert relative(fast.u, reference.u) < 1e-9
    for solution in (fast, reference):
        assert relative(solution.u, u) < 1e-9
        assert relative(solution.local("v"), v) < 1e-8


@pytest.mark.parametrize("seed", range(75))
def test_gamma_symmetry_and_periodic_axes_solve_the_assembled_system(seed):
    case = draw(seed, extended=True)
    problem, (u, v) = case.problem(), solve_directly(case)
    solution = solve(problem)
    assert relative(solution.u, u) < 1e-9
    assert relative(solution.local("v"), v) < 1e-8
    assert relative(solve(problem, fields=["u"]).u, u) < 1e-9
    if case.gamma == 0:
        assert relative(solve(problem, method="reference").u, u) < 1e-9
        assert relative(solve(problem, method="reference", options={"helmholtz_pc_type": "lu"}).u, u) < 1e-9
