"""Refinement studies."""

import pytest
from helpers import BOXES

from biharm_mpi import Problem, converge, load_problem


@pytest.mark.parametrize("method", ["fast", "reference"])
@pytest.mark.parametrize("case", ["clamped-cube", "peak"])
def test_accelerations_save_iterations_and_keep_the_error(case, method):
    # A step of BiCGSTAB is two products, too coarse a unit to count the saving in.
    problem, settings = load_problem(case), {"method": method, "options": {"ksp_type": "fgmres"}}
    plain, warm, both = (
        converge(problem, [16, 32], warm_start=start, scaled_tolerance=scaled, **settings)[-1]
        for start, scaled in [(False, False), (True, False), (True, True)]
    )
    assert both["iterations"] < warm["iterations"] < plain["iterations"]
    assert both["error"] == pytest.approx(plain["error"], rel=0.02)


def test_richardson_estimate_is_near_the_true_error():
    rows = converge(Problem(BOXES[2], f="-4*pi^4*sin(pi*x)*sin(pi*y)", boundary="navier"), [8, 12, 24])
    true = converge(Problem(BOXES[2], exact="sin(pi*x)*sin(pi*y)", boundary="navier"), [12, 24])[-1]["error"]
    assert rows[-1]["order"] == pytest.approx(4, abs=0.1)
    assert rows[-1]["estimate"] == pytest.approx(true, rel=0.05)
