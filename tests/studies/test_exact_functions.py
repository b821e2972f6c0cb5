"""An exact solution that is a Python function."""

import numpy as np
import pytest
from helpers import LINE, SQUARE, relative
from scipy.special import j0, j1

from biharm_mpi import Clamped, InputError, Problem, converge, solve


def series(x, y):
    total = np.zeros_like(x)
    for k in np.arange(1, 3):
        total += np.sin(k * x) * np.exp(-y / k) / k**2
    return total + 2**x * np.hypot(x + 1, y) - x**3.0 * np.arctan(y)


@pytest.mark.parametrize("method", ["fast", "spline"])
def test_a_function_states_the_same_problem_as_its_expression(method):
    text = "sin(x)*exp(-y) + sin(2*x)*exp(-y/2)/4 + 2^x*sqrt((x + 1)^2 + y^2) - x^3*atan(y)"
    found = solve(Problem(SQUARE, exact=series, alpha=lambda x, y: 1 + x * y, gamma=2), 16, method=method)
    written = solve(Problem(SQUARE, exact=text, alpha="1 + x*y", gamma=2), 16, method=method)
    assert relative(found.u, written.u) < 1e-11
    assert found.report["error_u"] == pytest.approx(
        np.abs(found.u - series(*np.broadcast_arrays(*found.coordinates))).max()
    )
    assert found.report["error_u"] < 1e-5 and found.report["error_v"] < 1e-2


@pytest.mark.parametrize("settings", [{}, {"degree": 3}], ids=["compact", "spline"])
def test_beside_f_any_function_measures_the_error(settings):
    # J0(r) is an eigenfunction of the Laplacian, with the eigenvalue −1.
    def u(x, y):
        return j0(np.hypot(x + 1, y + 1))

    def face(slope):
        return Clamped(u, lambda x, y: -j1(np.hypot(x + 1, y + 1)) * slope(x + 1, y + 1) / np.hypot(x + 1, y + 1))

    slopes = {"xmin": lambda a, b: -a, "xmax": lambda a, b: a, "ymin": lambda a, b: -b, "ymax": lambda a, b: b}
    boundary = {name: face(slope) for name, slope in slopes.items()}
    problem = Problem(SQUARE, f=lambda x, y: -u(x, y), exact=u, boundary=boundary)
    row = converge(problem, [12, 24], **settings)[-1]
    assert row["order"] > 3.5 and row["error"] < 1e-7
    assert solve(problem, 24, **settings).report["error_v"] < 1e-3


def test_beside_f_nothing_is_derived():
    report = solve(Problem(LINE, f=-24, exact=lambda x: x**2 * (1 - x) ** 2 + 0.25), 8).report
    assert report["error_u"] == pytest.approx(0.25) and report["error_v"] < 1e-10


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (j0, "it uses j0"),
        (lambda x: np.where(x > 0.5, x, 0), "it uses greater"),
        (lambda x: x - x.mean(), "it uses an array's mean"),
        (lambda x: np.asarray(x) ** 2, "it needs real arrays"),
        (lambda x: x * (1 + isinstance(x, np.ndarray)), "it gives other values"),
    ],
)
def test_a_function_that_cannot_be_differentiated_gets_the_cause_and_the_cure(function, cause):
    with pytest.raises(InputError, match=f"{cause}.* give f and the boundary data"):
        Problem(LINE, exact=function)
