"""Newton's method and continuation, on equations whose roots are known."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy.special import lambertw

from biharm_mpi import InputError
from biharm_mpi.krylov.continuation import follow
from biharm_mpi.krylov.iteration import Krylov, Stalled
from biharm_mpi.krylov.newton import Newton, NoRoot, solve_with
from biharm_mpi.krylov.options import Options
from biharm_mpi.krylov.shells import shell_matrix

COMM = MPI.COMM_WORLD
TARGETS = np.array([1.0, 2.0, 3.0])


class Pointwise:
    """The equations function(x) = 0, each in one unknown."""

    def __init__(self, function, derivative):
        self.residual = function
        self.derivative = derivative

    def linearise(self, x):
        self.slopes = self.derivative(x)

    def product(self, direction, out):
        out[:] = self.slopes * direction

    def solve(self, b, tolerance):
        return b / self.slopes, 1


def cubes():
    return Pointwise(lambda x: x**3 - TARGETS**3, lambda x: 3 * x**2)


def newton(options=None, **settings):
    return Newton(COMM, Options(options), **settings)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"snes_linesearch_type": "basic"},
        {"snes_linesearch_type": "l2"},
        {"snes_linesearch_type": "nleqerr"},
        {"snes_type": "newtontr"},
        {"snes_type": "ksponly"},
        {"snes_lag_jacobian": 2},
        {"snes_atol": 1.0},
    ],
)
def test_every_method_ends_at_the_root(options):
    weights = np.array([1, 10, 0.1])
    root = newton(options, weights=weights).solve(cubes(), np.full(3, 2.5))
    assert np.linalg.norm(weights * (root.x - TARGETS)) < 1e-9 * np.linalg.norm(weights * TARGETS)
    assert 0 < root.steps < 30 and root.change <= 1e-9


@pytest.mark.parametrize("options", [{"snes_convergence_test": "skip"}, {"snes_atol": 1e9}, {}])
def test_no_option_switches_the_final_check_off(options):
    with pytest.raises(NoRoot):
        newton({"snes_max_it": 1, **options}).solve(cubes(), np.full(3, 30.0))


def test_the_monitor_prints_and_the_options_count_as_used(capfd):
    solver = newton({"snes_monitor": None, "snes_rtol": 1e-12})
    solver.solve(cubes(), np.full(3, 2.5))
    assert "0 SNES Function norm" in capfd.readouterr().out
    assert solver.options.unused() == []


def test_a_step_out_of_the_domain_is_shortened_or_fails_softly():
    logarithm = Pointwise(np.log, np.reciprocal)
    assert newton().solve(logarithm, np.full(3, 20.0)).x == pytest.approx(1)
    with pytest.raises(NoRoot):
        newton(line_search="basic").solve(logarithm, np.full(3, 20.0))
    with pytest.raises(NoRoot, match="defined"):
        newton().solve(logarithm, np.full(3, -1.0))


def test_growing_steps_end_a_run_that_must_contract():
    arctangent = Pointwise(np.arctan, lambda x: 1 / (1 + x**2))
    with pytest.raises(NoRoot, match="grow") as caught:
        newton(line_search="basic", must_contract=True).solve(arctangent, np.full(3, 2.0))
    assert caught.value.steps == 1


@pytest.mark.parametrize("method", ["residual", "linearise", "solve"])
def test_an_error_in_a_callback_comes_out_as_it_is(method):
    def refuse(*_):
        raise InputError("refused")

    equations = cubes()
    setattr(equations, method, refuse)
    with pytest.raises(InputError, match="refused"):
        newton().solve(equations, np.full(3, 2.5))


def test_a_linear_solve_that_stalls_is_a_soft_failure():
    def stall(*_):
        raise Stalled("not converged", 7)

    equations = cubes()
    equations.solve = stall
    with pytest.raises(NoRoot) as caught:
        newton().solve(equations, np.full(3, 2.5))
    assert caught.value.iterations == 7


@pytest.mark.parametrize("given", [{}, {"snes_ksp_ew": None}])
def test_the_callers_ksp_takes_the_ksp_options(given):
    options = Options({"ksp_type": "cg", **given})
    equations = cubes()
    krylov = Krylov(COMM, options, "", shell_matrix(COMM, 3, equations.product), lambda b, out: np.copyto(out, b))
    equations.solve = lambda b, tolerance: solve_with(krylov, b, tolerance)
    root = Newton(COMM, options).solve(equations, np.full(3, 2.5))
    assert krylov.ksp.getType() == "cg"
    krylov.close()
    assert root.x == pytest.approx(TARGETS, rel=1e-9) and root.iterations > root.steps


def fold(strength):
    """Return the stages of x = strength·parameter·exp(x), which has no root beyond strength·parameter = 1/e."""

    def solve_at(parameter, guess):
        factor = strength * parameter
        equations = Pointwise(lambda x: x - factor * np.exp(x), lambda x: 1 - factor * np.exp(x))
        return newton(line_search="basic", must_contract=True).solve(equations, guess)

    return solve_at


@pytest.mark.parametrize("extrapolate", [False, True])
def test_a_path_is_followed_to_its_end(extrapolate):
    path = follow(fold(0.36), np.zeros(1), first_step=0.1, extrapolate=extrapolate)
    assert path.is_complete and 1 < path.stages < 8
    assert path.x == pytest.approx(-lambertw(-0.36).real)


def test_a_path_ends_at_a_fold_and_says_where():
    path = follow(fold(10), np.zeros(1))
    assert not path.is_complete and isinstance(path.failure, NoRoot)
    assert 0.98 < 10 * path.parameter * np.e <= 1


def test_a_path_ends_where_its_states_are_rejected():
    path = follow(fold(0.36), np.zeros(1), accept=lambda _, x: x[0] < 0.2)
    assert path.failure is None and 0.196 < path.x[0] < 0.2
