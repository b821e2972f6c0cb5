"""A false resonance gives the right answer, and a true one is reported."""

from dataclasses import replace

import numpy as np
import pytest
import sympy
from assembled import XYZ, Case, solve_directly
from helpers import CUBE, LINE, SQUARE, relative

from biharm_mpi import AccuracyWarning, ConvergenceError, Problem, SingularError, modes, solve

x, y, z = XYZ


def discrete_eigenvalue(n, *mode):
    """−λ/μ of a sine mode on the unit box."""
    a = [-4 * n**2 * np.sin(np.pi * k / (2 * n)) ** 2 for k in mode]
    cross = (sum(a) ** 2 - sum(value**2 for value in a)) / (12 * n**2)
    return -(sum(a) + cross) / (1 + sum(a) / (12 * n**2))


def case(n, ndim, faces=("clamped", "clamped")):
    zero, s = sympy.S.Zero, XYZ[ndim - 1]
    kinds = [list(faces)] * ndim
    return Case(
        [(0, 1)] * ndim,
        (n,) * ndim,
        kinds,
        2,
        "high",
        sympy.Float(2),
        zero,
        zero,
        90 * sympy.exp(x - 2 * s**2),
        x * s / 9,
    )


def test_the_first_false_resonance_of_the_square():
    solution = solve(Problem(SQUARE, beta=-19.739209120484492, f=-1, closure="paper"), 64)
    assert solution.at(0.5, 0.5) == pytest.approx(2.04732e-3, rel=5e-6)


@pytest.mark.parametrize("offset", [0, 1e-13, 1e-7, 6e-4, 1e-3, -3e-3])
@pytest.mark.parametrize(("n", "mode"), [(20, (1,)), (20, (1, 1)), (20, (1, 2)), (9, (1, 1, 1)), (9, (1, 1, 2))])
@pytest.mark.parametrize("term", ["beta", "gamma"])
def test_simple_and_multiple_false_resonances(term, n, mode, offset):
    eigenvalue = discrete_eigenvalue(n, *mode) * (1 + offset)
    resonant = replace(case(n, len(mode)), **{term: sympy.Float(-2 * eigenvalue ** (1 + (term == "gamma")), 17)})
    solution, (u, v) = solve(resonant.problem()), solve_directly(resonant)
    assert relative(solution.u, u) < 1e-8
    assert relative(solution.local("v"), v) < 1e-7


@pytest.mark.parametrize("varying", ["mean", "ratio"])
def test_false_resonance_with_variable_coefficients(varying):
    k2, shape = sympy.Float(discrete_eigenvalue(16, 1, 1), 17), 1 + (x - 0.5) / 4
    resonant = replace(case(16, 2), alpha=shape if varying == "ratio" else sympy.Float(1), beta=-k2 * shape)
    assert relative(solve(resonant.problem()).u, solve_directly(resonant)[0]) < 1e-8


def test_the_reference_method_refuses_a_false_resonance():
    with pytest.raises(SingularError, match="fast method has no such limit"):
        solve(Problem(SQUARE, beta=-discrete_eigenvalue(16, 1, 1), f=1), 16, method="reference")


@pytest.mark.parametrize("f", [1, "x - 0.5", 0])  # the last two do not excite the mode
@pytest.mark.parametrize("terms", [{"beta": -52.3446911684}, {"gamma": -1294.93397959}])
def test_true_resonance_is_refused(terms, f):
    with pytest.raises(SingularError, match="resonance"):
        solve(Problem(SQUARE, f=f, **terms), 128)


@pytest.mark.parametrize("boundary", ["navier", "clamped", {"default": "navier", "xmin": "clamped"}])
@pytest.mark.parametrize("alpha", [1, "1 + x"])
def test_exact_discrete_resonance_is_refused(boundary, alpha):
    load = modes(Problem(SQUARE, alpha=alpha, boundary=boundary), 16, count=1, buckling=True)[0].report["eigenvalue"]
    with pytest.raises(ConvergenceError, match="resonance"):
        solve(Problem(SQUARE, alpha=alpha, beta=-load, f=1, boundary=boundary), 16)


@pytest.mark.parametrize(("box", "grid", "beta"), [(SQUARE, 16, -52.3447), (SQUARE, 64, -52.343), (LINE, 64, -39.477)])
def test_near_resonance_draws_a_warning(box, grid, beta):
    with pytest.warns(AccuracyWarning, match="very near a resonance"):
        solve(Problem(box, f=1, beta=beta), grid)


def test_resonance_among_many_waves_is_found_from_the_solution():
    faces = {"default": "clamped", "zmin": "periodic", "zmax": "periodic"}
    load = modes(Problem(SQUARE), 40, count=60, buckling=True)[0].report["eigenvalues"][-1]
    with pytest.warns(AccuracyWarning, match="very near a resonance"):
        solve(Problem(CUBE, beta=-load * (1 + 2e-5), f="exp(3*x*y + x)", boundary=faces), 40)


@pytest.mark.parametrize("boundary", ["periodic", "symmetry"])
def test_null_space_is_refused(boundary):
    with pytest.raises(SingularError, match="any constant can be added"):
        solve(Problem(SQUARE, f="cos(2*pi*x)", boundary=boundary), 16)
