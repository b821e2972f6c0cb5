"""The general equation in time, against exact solutions and published values."""

import math

import numpy as np
import pytest
from helpers import CUBE, LINE, SQUARE, order, relative
from scipy.special import erf

from biharm_mpi import Box, ConvergenceError, Navier, PointLoad, Problem, Time, converge, evolve, solve

VARIABLE = {"alpha": "1 + x^2", "beta": "x", "gamma": "2 + x"}
# These fixed steps leave an error far below the grid's, and forced runs would take a hundred adaptive ones.
FEW_STEPS = {"ts_type": "bdf", "ts_adapt_type": "none", "ts_dt": 1e-4}
INSTANT = Time(end=1e-3)


def errors_of(problem, grids, **keywords):
    reports = [solve(problem, grid, **keywords).report for grid in grids]
    return [report["error_u"] for report in reports], [report["error_v"] for report in reports]


@pytest.mark.parametrize("boundary", ["navier", "clamped"])
def test_fourth_order_with_moving_faces_and_every_kind_of_term(boundary):
    f = "u^3 + u*dudx + 0.1*laplacian^2"
    problem = Problem(LINE, exact="sin(3*x + t)*exp(-t)", f=f, boundary=boundary, time=Time(end=0.02), **VARIABLE)
    of_u, of_v = errors_of(problem, [24, 48], options=FEW_STEPS | {"ts_dt": 5e-4})
    assert of_u[-1] < 3e-8
    assert order(of_u) > 3.8
    assert order(of_v) > 3.8


@pytest.mark.parametrize("closure", ["high", "paper"])
def test_fourth_order_in_a_clamped_square(closure):
    exact = "sin(3*x + 20*t)*cos(2*y - 10*t)"
    keywords = {"alpha": "1 + x*y", "beta": "x", "f": "u*dudy", "closure": closure}
    problem = Problem(SQUARE, exact=exact, boundary="clamped", time=INSTANT, **keywords)
    of_u, _ = errors_of(problem, [12, 24], options=FEW_STEPS)
    assert order(of_u) > 3.7


def test_fourth_order_in_a_cube_with_all_four_types_of_face():
    faces = {"xmin": "clamped", "xmax": "navier", "ymin": "symmetry", "ymax": "clamped", "default": "periodic"}
    exact = "sin(3*x + t)*cos(pi*y)*cos(2*pi*z + t)"
    of_u, of_v = errors_of(
        Problem(CUBE, exact=exact, f="u^3", boundary=faces, time=INSTANT), [8, 16], options=FEW_STEPS
    )
    assert order(of_u) > 3.8
    assert order(of_v) > 3.8


def test_a_box_without_fixed_faces_converges_spectrally():
    faces = {"xmin": "periodic", "xmax": "periodic", "default": "symmetry"}
    problem = Problem(SQUARE, exact="cos(pi*y)*exp(cos(2*pi*x + t))", f="u^3", boundary=faces, time=INSTANT)
    of_u, _ = errors_of(problem, [12, 24], options=FEW_STEPS)
    assert of_u[1] < 1e-8 < 1e-5 < of_u[0]


@pytest.mark.parametrize(
    "keywords", [{"alpha": "1 + x"}, {"beta": "10*x"}, {"f": "100*x*u"}, {"f": "10*dudx"}], ids=str
)
def test_fourth_order_with_terms_that_are_not_even_about_the_mirrors(keywords):
    problem = Problem(LINE, boundary="symmetry", time=Time(initial="cos(pi*x)", end=0.01), **keywords)
    coarse, middle, fine = (
        solve(problem, grid, options={"ts_type": "beuler", "ts_dt": 0.002}).u for grid in (16, 32, 64)
    )
    assert order([relative(coarse, middle[::2]), relative(middle, fine[::2])]) > 3.9


def test_converge_takes_a_problem_in_time():
    problem = Problem(LINE, exact="sin(pi*x)*exp(-pi^4*t)", boundary="navier", time=Time(end=0.01, tolerance=1e-10))
    assert converge(problem, [8, 16])[-1]["order"] == pytest.approx(4, abs=0.05)


@pytest.mark.quick
def test_a_clamped_square_decays_at_its_lowest_eigenvalue():
    time = Time(initial="(sin(pi*x)*sin(pi*y))^2", end=0.003, save=[0.002], tolerance=1e-7)
    _, earlier, later = evolve(Problem(SQUARE, boundary="clamped", time=time), 24)
    rate = np.log(earlier.at(0.5, 0.5) / later.at(0.5, 0.5)) / 0.001
    assert rate == pytest.approx(1294.934, rel=1e-4)


def test_kuramoto_sivashinsky_settles_on_two_waves():
    time = Time(initial="sin(4*pi*x/22)", end=150)
    u = solve(Problem(Box((0, 22)), beta=-1, f="u*dudx", boundary="periodic", time=time), 64).u
    assert np.mean(u[:-1] ** 2) / 2 == pytest.approx(0.438157, abs=1e-6)


def test_a_run_from_rest_ends_at_the_steady_solution():
    keywords = {"f": [PointLoad((0.5,), -100), "u^3"], "boundary": "clamped"}
    steady = solve(Problem(LINE, **keywords), 32)
    settled = solve(Problem(LINE, time=Time(initial=0, end=1), **keywords), 32)
    assert relative(settled.u, steady.u) < 1e-7


def test_no_step_passes_over_a_pulse():
    problem = Problem(LINE, f="-exp(-100*(t - 5)^2)", boundary="symmetry", time=Time(initial=0, end=10, save=[5.05]))
    history = solve(problem, 4).report["history"]
    integrals = np.sqrt(np.pi) / 20 * (1 + erf([0.5, np.inf]))
    assert [moment["mean"] for moment in history[1:]] == pytest.approx(integrals, rel=1e-4)


def test_saving_does_not_change_the_steps():
    def last(**saved):
        time = Time(initial="sin(x)", end=2, **saved)
        return solve(Problem(Box((0, np.pi)), f="u^3", boundary="navier", time=time), 16)

    assert np.array_equal(last().u, last(every=0.3).u)


def test_python_functions_give_what_expressions_give():
    def run(f, end_value):
        faces = {"xmin": "clamped", "xmax": Navier(u=end_value)}
        return solve(Problem(LINE, f=f, boundary=faces, time=Time(initial=0, end=0.01)), 16, options=FEW_STEPS).u

    # np.interp cannot be traced, so these are differentiated by differences.
    def f(x, t, u, dudx):
        return np.interp(u, [-9, 9], [-9, 9]) ** 3 + u * dudx - 1e4 * t * x

    by_functions = run(f, lambda t: np.interp(t, [-1, 1], [-50, 50]))
    assert relative(by_functions, run("u^3 + u*dudx - 1e4*t*x", "50*t")) < 1e-8


def test_a_function_of_the_time_is_differentiated_on_the_scale_of_the_run():
    def run(end_value):
        faces = {"xmin": "navier", "xmax": Navier(u=end_value)}
        problem = Problem(LINE, alpha=1e5, boundary=faces, time=Time(initial=0, end=1e-6))
        return solve(problem, 16, options={"ts_type": "cn", "ts_dt": 1e-7}).u

    assert relative(run(lambda t: math.sin(1e6 * t)), run("sin(1e6*t)")) < 1e-9


def test_a_blow_up_ends_at_its_time_with_the_last_good_state():
    """u = 1/(1 − t)."""
    problem = Problem(LINE, f="-u^2", boundary="periodic", time=Time(initial=1, end=2, save=[0.5], tolerance=0.1))
    reports = []
    with pytest.raises(ConvergenceError, match=r"ended at t = (0\.99|1\.00).*blows up"):
        reports.extend(solution.report for solution in evolve(problem, 4))
    assert reports[1]["max_abs_u"] == pytest.approx(2, rel=1e-3)
    assert reports[2]["time"] == pytest.approx(1, rel=1e-3)
    assert 1e6 < reports[2]["max_abs_u"] < np.inf


@pytest.mark.filterwarnings("ignore:the grid does not resolve")
def test_an_electrode_does_not_step_through_its_pole():
    problem = Problem(LINE, f="-100/(1 - u)^2", boundary="clamped", time=Time(initial=0, end=1, tolerance=1e-2))
    solutions = []
    with pytest.raises(ConvergenceError, match=r"ended at t = 0\.006"):
        solutions.extend(evolve(problem, 16))
    assert 0.99 < solutions[-1].u.max() < 1


def test_the_extremes_of_a_noisy_start_lie_within_the_noise():
    start = next(evolve(Problem(Box((0, 1), (0, 1)), time=Time(initial=0, noise=0.01, end=1)), 32)).report["history"][0]
    assert [start["min"], start["max"]] == pytest.approx([-0.01, 0.01], rel=0.02)
