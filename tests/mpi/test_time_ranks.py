"""A run in time, with its noise, is the same on any number of ranks. The runs are short, to save waiting."""

import numpy as np
import pytest
from helpers import COARSE, CUBE, LINE, SQUARE, relative
from mpi.reference import solve_serially
from mpi4py import MPI

from biharm_mpi import Box, ConvergenceError, InputError, PhaseField, Problem, Time, solve

pytestmark = [pytest.mark.mpi(min_size=2), pytest.mark.filterwarnings(COARSE)]
WORLD = MPI.COMM_WORLD
NOISY = Time(initial=0.4, noise=0.05, seed=3, end=1e-3, tolerance=1e-2)
FACES = {"xmin": "clamped", "xmax": "navier", "default": "periodic"}
LOGARITHMIC = "u*log(u) + (1 - u)*log(1 - u) + 3*u*(1 - u)"
PROBLEMS = {
    "phase field": PhaseField(
        Box((0, 8), (0, 8), (0, 8)), energy=LOGARITHMIC, kappa=1, mobility="u*(1 - u)", time=NOISY
    ),
    "general": Problem(Box((0, 8), (0, 8)), alpha="1 + x/8", f="u*dudy", boundary=FACES, time=NOISY),
    "line": PhaseField(Box((0, 8)), energy=LOGARITHMIC, kappa=1, boundary="periodic", time=NOISY),
    "film": PhaseField(Box((0, 1)), energy=0, kappa=1, mobility="u^3*10^(3*x - 5)", time=NOISY),
    "wide film": PhaseField(SQUARE, energy=0, kappa=1, mobility="u^3*10^(3*y - 5)", time=NOISY),
    "steady": Problem(CUBE, f="u*dudz + u^3 - 100", boundary="navier"),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_ranks_take_the_serial_steps(name):
    options = {} if name == "steady" else {"ts_dt": 5e-4}  # the first step, which leaves one more to take
    serial = solve_serially(PROBLEMS[name], 8, options=options)
    solution = solve(PROBLEMS[name], 8, options=options)
    assert np.abs(solution.u - serial.u[solution.block]).max(initial=0) < 1e-11
    assert solution.report.get("steps") == serial.report.get("steps")
    if "history" in serial.report:
        last, expected = solution.report["history"][-1], serial.report["history"][-1]
        keys = [key for key in expected if key != "probes"]
        assert relative([last[key] for key in keys], [expected[key] for key in keys]) < 1e-11


def test_moving_faces_reach_the_exact_solution():
    problem = Problem(SQUARE, exact="(1 + t)*(x^3 + x*y^2)", boundary="clamped", time=Time(end=1))
    assert solve(problem, 8, options={"ts_type": "beuler", "ts_dt": 0.5}).report["error_u"] < 1e-9


def test_a_function_that_fails_on_one_rank_fails_on_all():
    def f(t, u):
        if t > 0 and WORLD.rank == 0:
            raise ValueError("out of range")
        return np.interp(u, [0, 1], [0, 1])

    with pytest.raises(InputError, match="out of range"):
        solve(Problem(SQUARE, f=f, boundary="symmetry", time=Time(initial=0.5, end=1)), 8)


def test_a_blow_up_ends_on_all_ranks():
    problem = Problem(LINE, f="-u^9", boundary="periodic", time=Time(initial=10, end=10))
    with pytest.raises(ConvergenceError, match="blown up"):
        solve(problem, 8, options={"ts_type": "euler", "ts_dt": 1})
