"""Extrapolation, its estimate of the error, and the search for a grid, against exact solutions."""

import numpy as np
import pytest
from helpers import COARSE, CUBE, LINE, SQUARE, order, read_json, relative

from biharm_mpi import AccuracyWarning, Clamped, InputError, PointLoad, Problem, Solver, load_problem, solve
from biharm_mpi.compact.discretisation import CompactScheme
from biharm_mpi.solver import accuracy

WAVE = "exp(x) * sin(5*y + 2*x)"
RING = {"xmin": "symmetry", "xmax": "clamped", "ymin": "periodic", "ymax": "periodic"}
SMOOTH = {
    "beam": Problem(LINE, exact="exp(x) * sin(7*x)", alpha="1 + x^2", beta="3 + x", gamma="20*x"),
    "clamped": Problem(SQUARE, exact=WAVE),
    "navier": Problem(SQUARE, exact=WAVE, boundary="navier"),
    "variable": Problem(SQUARE, exact=WAVE, alpha="sqrt(1 + x + y)", beta="3 + x", gamma="20*x"),
    "contrast": Problem(SQUARE, exact=WAVE, alpha="10^(4*x*y)", gamma=1e5),
    "mirror and periodic": Problem(SQUARE, exact="cos(3*x) * exp(sin(2*pi*y))", alpha="2 + cos(x)", boundary=RING),
    "indefinite": Problem(SQUARE, exact=WAVE, gamma=-3000),
    "triharmonic": Problem(SQUARE, exact=WAVE, equation="triharmonic"),
}


def error_of(solution):
    return solution.report["error_u"] / solution.report["max_abs_u"]


def rough_beam(power, place, wave):
    """u = max(x − place, 0)^power + wave·sin(3x)/81, whose load is a point, a step or a cusp."""
    size = power * (power - 1) * (power - 2) * (power - 3)
    smooth = f"-{wave}*sin(3*x)"
    shape = f"step(x - {place})" if power == 4 else f"max(x - {place}, 0)^{power - 4}"
    load = [PointLoad((place,), -6), smooth] if power == 3 else f"{smooth} - {size}*{shape}"

    def u(x):
        return np.maximum(x - place, 0) ** power + wave * np.sin(3 * x) / 81

    slope = power * (1 - place) ** (power - 1) + wave * np.cos(3) / 27
    ends = {"xmin": Clamped(dudn=-wave / 27), "xmax": Clamped(u=float(u(1)), dudn=float(slope))}
    return Problem(LINE, f=load, boundary=ends), u


@pytest.mark.parametrize("name", SMOOTH)
def test_smooth_problems_are_fifth_order_at_every_node(name):
    grids = (128, 256) if name == "contrast" else (48, 96)
    solutions = [solve(SMOOTH[name], n, extrapolate=True) for n in grids]
    assert order([error_of(solution) for solution in solutions]) > 4.8
    for solution in solutions:
        assert solution.report["extrapolated"]
        assert error_of(solution) < solution.report["estimated_error"] < 20 * error_of(solution)


def test_a_cube_with_unequal_sides_costs_an_eighth_more(monkeypatch):
    nodes, plain = [], CompactScheme.solve

    def counted(self, *arguments):
        nodes.append(np.prod(self.sample.grid.intervals))
        return plain(self, *arguments)

    monkeypatch.setattr(CompactScheme, "solve", counted)
    problem = Problem(CUBE, exact=f"{WAVE} * cos(2*z)")
    solution = solve(problem, (64, 72, 64), extrapolate=True, fields=["u"])
    assert sum(nodes) < 1.15 * nodes[0]
    assert error_of(solution) < error_of(solve(problem, (64, 72, 64), fields=["u"])) / 30


@pytest.mark.parametrize("kind", ["callable", "array"])
def test_smooth_data_need_not_be_expressions(kind):
    x, y = np.ix_(*[np.linspace(0, 1, 65)] * 2)

    def load(x, y):
        return -25 * np.pi**4 * np.sin(np.pi * x) * np.sin(2 * np.pi * y)

    problem = Problem(SQUARE, f=load if kind == "callable" else load(x, y), boundary="navier")
    with Solver(problem, 64, extrapolate=True) as extrapolating:
        assert relative(extrapolating.solve().u, np.sin(np.pi * x) * np.sin(2 * np.pi * y)) < 1e-8


@pytest.mark.filterwarnings(COARSE)
@pytest.mark.parametrize("power", [3, 4, 4.5, 5, 6])
def test_a_rough_solution_is_left_alone_and_its_error_is_not_understated(power):
    # Near a node that halved grids share, a kink gives them all the same error.
    for place, n, wave in [(0.37, 64, 0), (0.37, 50, 1), (0.5, 32, 30), (0.516, 16, 0), (0.575, 512, 1)]:
        problem, u = rough_beam(power, place, wave)
        solution = solve(problem, n, extrapolate=True)
        assert np.array_equal(solution.u, solve(problem, n).u)
        assert any("not smooth enough" in message for message in solution.report["warnings"])
        assert relative(solution.u, u(np.linspace(0, 1, n + 1))) < solution.report["estimated_error"]


@pytest.mark.filterwarnings(COARSE)
@pytest.mark.parametrize("exact", ["x^4.2 * exp(y)", "((x - 0.37)^2 + (y - 0.41)^2)^2.75"])
@pytest.mark.parametrize("n", [32, 64])
def test_singularities_in_two_dimensions_are_not_understated(exact, n):
    solution = solve(Problem(SQUARE, exact=exact), n, extrapolate=True)
    assert error_of(solution) < solution.report["estimated_error"]


def test_what_cannot_be_extrapolated_is_refused_with_what_can():
    for grid, nearest in [((33, 20), "34x20"), (8, "16x16")]:
        with pytest.raises(InputError, match=f"nearest grid that works is {nearest}"):
            solve(SMOOTH["clamped"], grid, extrapolate=True)
    with pytest.raises(InputError, match="choose high"):
        solve(SMOOTH["clamped"], 32, extrapolate=True, closure="paper")
    for wanted in (0, 2, "nan"):
        with pytest.raises(InputError, match="accuracy"):
            solve(SMOOTH["clamped"], accuracy=wanted)


@pytest.mark.parametrize("name", ["beam", "clamped", "mirror and periodic"])
@pytest.mark.parametrize("accuracy", [1e-7, 1e-10])
def test_an_accuracy_is_met_and_not_far_exceeded(name, accuracy):
    solution = solve(SMOOTH[name], accuracy=accuracy, fields=["u"])
    assert accuracy / 100 < error_of(solution) < solution.report["estimated_error"] <= accuracy


def test_the_tolerance_of_a_small_grid_does_not_end_the_search():
    assert error_of(solve(Problem(SQUARE, exact="exp(x + y)"), accuracy=1e-12)) < 1e-12


@pytest.mark.filterwarnings(COARSE)
def test_an_accuracy_is_met_across_a_jump():
    problem, u = rough_beam(4, 0.37, 1)
    solution = solve(problem, accuracy=1e-6)
    assert 1e-8 < relative(solution.u, u(np.linspace(0, 1, len(solution.u)))) < 1e-6


def test_rounding_and_memory_end_the_search_with_a_warning(monkeypatch):
    with pytest.warns(AccuracyWarning, match="out of reach: rounding"):
        assert error_of(solve(SMOOTH["beam"], accuracy=1e-16)) < 1e-11
    monkeypatch.setattr(accuracy, "has_room", lambda _, needed: needed < 200_000)
    with pytest.warns(AccuracyWarning, match="out of reach: .*would not fit in memory"):
        solution = solve(SMOOTH["clamped"], accuracy=1e-12)
    assert 1e-12 < error_of(solution) < solution.report["estimated_error"]


def test_the_command_line_reports_the_estimate(cli):
    assert cli("solve clamped-cube --grid 32 --extrapolate --report a.json")[0] == 0
    assert cli("solve waves --accuracy 1e-5 --report b.json")[0] == 0
    for report in map(read_json, ("a.json", "b.json")):
        assert report["error_u"] / report["max_abs_u"] < report["estimated_error"] < 1e-5
    status, _, message = cli("solve clamped-cube --grid 33 --extrapolate")
    assert status == 2 and "34x34x34" in message


@pytest.mark.parametrize(
    ("problem", "n"),
    [
        (SMOOTH["clamped"], 512),
        (SMOOTH["indefinite"], 256),
        (Problem(CUBE, exact="exp(x) * sin(2*y) * cos(z)"), 48),
        (Problem(SQUARE, exact=WAVE, alpha="10^(4*x*y)"), 384),
        (load_problem("waves", {"boundary.default": "clamped"}), 32),
    ],
)
def test_the_default_tolerance_leaves_a_hundredth_of_the_error(problem, n):
    usual, tight = (solve(problem, n, fields=["u"], options=options) for options in ({}, {"ksp_rtol": 1e-14}))
    assert np.abs(usual.u - tight.u).max() < 0.01 * tight.report["error_u"]
