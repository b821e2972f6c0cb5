"""An f that holds u, without time."""

import re

import numpy as np
import pytest
from helpers import CUBE, LINE, SQUARE, order, relative
from scipy.integrate import solve_bvp

from biharm_mpi import ConvergenceError, Problem, Solver, solve


def electrode(load):
    return Problem(LINE, f="-load/(1 - u)^2", parameters={"load": load}, boundary="clamped")


def collocated_electrode(deflection):
    """Return the load that bends the middle of a clamped beam so far, by SciPy's collocation on half of it."""

    def rate(_, u, load):
        return np.vstack([*u[1:], load[0] / (1 - u[0]) ** 2])

    def ends(wall, middle, _):
        return np.array([wall[0], wall[1], middle[0] - deflection, middle[1], middle[3]])

    x = np.linspace(0, 0.5, 30)
    return solve_bvp(rate, ends, x, np.zeros((4, len(x))), [50], tol=1e-8).p[0]


@pytest.mark.parametrize(
    ("problem", "grids"),
    [
        (
            Problem(SQUARE, exact="sin(3*x)*cos(2*y)", alpha="1 + x*y", f="100*u^3 + u*dudy", boundary="clamped"),
            (16, 32),
        ),
        (Problem(SQUARE, exact="2 + sin(2*pi*x)*cos(2*pi*y)", f="u^3", boundary="periodic"), (16, 32)),
        (Problem(CUBE, exact="sin(3*x)*cos(2*y + z)", f="100*u^3 + u*laplacian", boundary="navier"), (8, 16)),
    ],
)
def test_fourth_order(problem, grids):
    assert order([solve(problem, grid).report["error_u"] for grid in grids]) > 3.8


@pytest.mark.quick
def test_an_electrode_just_below_its_pull_in():
    assert solve(electrode(collocated_electrode(0.35)), 128).at(0.5) == pytest.approx(0.35, rel=1e-5)


@pytest.mark.parametrize("load", [71, 200])
def test_past_the_pull_in_there_is_no_solution(load):
    pull_in = max(collocated_electrode(deflection) for deflection in (0.39, 0.395, 0.4))
    with pytest.raises(ConvergenceError, match=r"no solution was found.*pull-in") as caught:
        solve(electrode(load), 64)
    share = float(re.search(r"end at about ([\d.]+)", str(caught.value))[1])
    assert share * load == pytest.approx(pull_in, rel=0.01)


def test_a_limit_on_the_steps_is_not_taken_for_a_pull_in():
    with pytest.raises(ConvergenceError, match="not converged"):
        solve(electrode(69), 16, options={"ksp_max_it": 1})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("f", "message"), [("exp(u)", "the mean of f must vanish"), ("log(u)", "f is not finite there")]
)
def test_other_failures_are_not_taken_for_a_pull_in(f, message):
    with pytest.raises(ConvergenceError, match=message):
        solve(Problem(LINE, f=f, boundary="symmetry"), 8)


def test_a_python_function_gives_what_its_expression_gives():
    problem = Problem(LINE, f=lambda u: -50 / np.interp(u, [-1, 1], [2, 0]) ** 2, boundary="clamped")
    assert relative(solve(problem, 32).u, solve(electrode(50), 32).u) < 1e-9


def test_a_guess_chooses_the_branch():
    """A column beyond its buckling load can stay straight, or bend to either side."""
    problem = Problem(LINE, beta=-20, f="1e3*u^3", boundary="navier")
    start = solve(Problem(LINE, f="40*sin(pi*x)", boundary="navier"), 32)
    with Solver(problem, 32) as solver:
        bent = solver.solve(guess=start).at(0.5)
    of_one_mode = -np.sqrt((20 * np.pi**2 - np.pi**4) / 750)
    assert bent == pytest.approx(of_one_mode, rel=0.01)
