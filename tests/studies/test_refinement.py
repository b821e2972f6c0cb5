"""Refinement studies."""

import numpy as np
import pytest
from helpers import BOXES

from biharm_mpi import Box, Plate, Problem, converge, load_problem, solve
from biharm_mpi.data.functions import Constant
from biharm_mpi.studies.refinement import norms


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


def test_the_l2_error_is_that_of_the_known_discrete_solution():
    # With navier faces the computed u is a multiple of this one, whose L2 norm is 1/√2 of its largest value.
    problem = Problem(Box((0, 2), (0, 1)), exact="sin(pi*x/2)*sin(pi*y)", boundary="navier")
    rows = converge(problem, [8, 16])
    assert [row["error_l2"] for row in rows] == pytest.approx([row["error"] / 2**0.5 for row in rows], rel=1e-6)
    assert rows[1]["order_l2"] == pytest.approx(4, abs=0.05) and not rows[1]["rounding"]


@pytest.mark.parametrize("settings", [{}, {"degree": 3}], ids=["compact", "spline"])
def test_the_l2_estimate_is_near_the_true_error(settings):
    stated = {"boundary": "navier", "f": "-4*pi^4*sin(pi*x)*sin(pi*y)"}
    estimated = converge(Problem(BOXES[2], **stated), [8, 16, 32], **settings)[-1]
    true = converge(Problem(BOXES[2], exact="sin(pi*x)*sin(pi*y)", boundary="navier"), [16, 32], **settings)[-1]
    assert estimated["estimate_l2"] == pytest.approx(true["error_l2"], rel=0.05)
    assert estimated["order_l2"] == pytest.approx(4, abs=0.1)


def test_the_first_estimate_for_quadratic_splines_assumes_their_order():
    estimated = converge(Problem(BOXES[1], f="-pi^4*sin(pi*x)", boundary="navier"), [16, 32], degree=2)[-1]
    true = converge(Problem(BOXES[1], exact="sin(pi*x)", boundary="navier"), [16, 32], degree=2)[-1]
    assert estimated["estimate"] == pytest.approx(true["error"], rel=0.05)


def test_norms_count_faces_by_half_and_leave_out_nodes_that_hold_nan():
    state = solve(Problem(Box((0, 3), (0, 2))), 8).state
    assert norms(state, Constant(5.0)) == pytest.approx((5, 5 * 6**0.5))
    state.u.values[4:] = np.nan  # which leaves 3.5 of the 8 intervals
    assert norms(state, Constant(5.0)) == pytest.approx((5, 5 * (6 * 3.5 / 8) ** 0.5))


@pytest.mark.parametrize("settings", [{}, {"degree": 3}], ids=["compact", "spline"])
@pytest.mark.parametrize("stated", [{"exact": "exp(x)*sin(3*x)"}, {"f": "exp(x)*sin(3*x)"}], ids=["exact", "load"])
def test_rounding_is_told_from_convergence(stated, settings):
    rows = converge(Problem(BOXES[1], alpha="1 + x", **stated), [32, 64, 128, 4096, 8192, 16384], **settings)
    assert [row["rounding"] for row in rows[:3] + rows[-1:]] == [False, False, False, True]
    assert rows[-1]["order"] is None and rows[2]["order"] > 3.5


def test_the_slow_convergence_of_a_cantilever_is_not_taken_for_rounding():
    plate = Plate(BOXES[2], rigidity=1e12, load=1, boundary={"xmin": "clamped", "default": "free"})
    rows = converge(plate, [4, 8, 16])
    assert rows[-1]["order"] < 3 and rows[-1]["difference"] < 1e-15 and not any(row["rounding"] for row in rows)


def test_the_estimate_on_a_disc_is_near_the_true_error(here):
    (here / "p.toml").write_text(
        "[plate]\nrigidity = 1\nload = 64\n[outline]\ncircle = { centre = [0, 0], radius = 1 }"
    )
    disc = load_problem("p.toml")
    row, solution = converge(disc, [8, 16, 32], degree=3)[-1], solve(disc, 32, degree=3)
    x, y = solution.coordinates
    errors = solution.u - (1 - x**2 - y**2) ** 2
    assert np.isnan(errors).any() and not row["rounding"]
    assert 0.5 < row["estimate"] / np.nanmax(np.abs(errors)) < 2
    assert 0.5 < row["estimate_l2"] / (np.nansum(errors**2) ** 0.5 / 16) < 2


def test_the_command_says_when_it_has_reached_rounding(cli, here):
    (here / "p.toml").write_text('[domain]\nx = [0, 1]\n[equation]\nexact = "x^3"\n')
    status, printed, _ = cli("converge p.toml --grids 8,16")
    assert status == 0 and "error_l2" in printed and "At 8 the error has reached rounding" in printed
    assert "rounding" not in cli("converge uniform-load --grids 8,16")[1]
