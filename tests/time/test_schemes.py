"""PETSc's schemes and options, and the Jacobians that they are given."""

import tracemalloc

import numpy as np
import pytest
from helpers import LINE, SQUARE, order, program, relative

from biharm_mpi import Box, ConvergenceError, InputError, PhaseField, Problem, Time, evolve, solve
from biharm_mpi.krylov import stepping
from biharm_mpi.solver.choice import choose_evolution

FIXED = {"ts_adapt_type": "none"}


def travelling_wave(**time):
    """Any grid holds it exactly, so that all of the error is that of the steps."""
    return Problem(Box((0, 2 * np.pi)), exact="sin(x + 2*t)", f="u^3", boundary="periodic", time=Time(**time))


def decaying_wave(tolerance):
    """The square of the amplitude a obeys a logistic equation, since u² + (∂u/∂x)² = a²."""
    time = Time(initial="sin(x)", end=1, tolerance=tolerance)
    return Problem(Box((0, 2 * np.pi)), f="u*(u^2 + dudx^2)", boundary="periodic", time=time)


DECAYED = 1 / np.sqrt(2 * np.exp(2) - 1)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"ts_type": "beuler"}, 1),
        ({"ts_type": "cn"}, 2),
        ({"ts_type": "bdf", "ts_bdf_order": 2}, 2),
        ({"ts_type": "arkimex"}, 3),
        ({"ts_type": "rosw"}, 3),
        ({"ts_type": "rk", "ts_rk_type": "4"}, 4),
    ],
    ids=str,
)
def test_the_order_of_fixed_steps(options, expected):
    runs = [solve(travelling_wave(end=0.2), 6, options=FIXED | options | {"ts_dt": step}) for step in (0.005, 0.0025)]
    assert [run.report["steps"] for run in runs] == [40, 80]
    assert order([run.report["error_u"] for run in runs]) == pytest.approx(expected, abs=0.2)


def test_the_default_scheme_is_of_third_order():
    coarse, fine = (solve(travelling_wave(end=20, tolerance=tolerance), 6).report for tolerance in (1e-4, 1e-6))
    assert fine["scheme"] == "bdf"
    assert np.log(coarse["error_u"] / fine["error_u"]) / np.log(fine["steps"] / coarse["steps"]) == pytest.approx(
        3, abs=0.3
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"ts_type": "arkimex"},
        {"ts_type": "arkimex", "ts_arkimex_fully_implicit": True},
        {"ts_type": "rosw"},
        {"ts_type": "cn"},
        {"ts_type": "rk"},
        {"ts_adapt_type": "dsp"},
        {"snes_ksp_ew": True},
        {"snes_rtol": 1e-6, "snes_linesearch_type": "bt"},
        {"snes_mf": True},
        {"snes_type": "qn"},
        {"ksp_type": "bcgs", "ksp_rtol": 1e-8},
    ],
    ids=str,
)
def test_adaptive_steps_meet_an_exact_solution(options):
    solution = solve(decaying_wave(1e-5), 8, options=options)
    assert solution.at(np.pi / 2) == pytest.approx(DECAYED, rel=5e-4)


@pytest.mark.parametrize("scheme", ["arkimex", "rk"])
def test_imex_and_explicit_schemes_take_clamped_faces_that_move(scheme):
    problem = Problem(Box((0, 8)), exact="sin(x/2 + t)", f="u^3", boundary="clamped", time=Time(end=0.2))
    fixed = FIXED | {"ts_dt": 0.005}
    by_scheme = solve(problem, 8, options=fixed | {"ts_type": scheme}).u
    assert relative(by_scheme, solve(problem, 8, options=fixed | {"ts_type": "cn"}).u) < 1e-5


def test_the_longest_step_is_kept():
    assert solve(decaying_wave(1e-2), 8, options={"ts_adapt_dt_max": 0.01}).report["steps"] >= 100


@pytest.mark.filterwarnings("error:PETSc did not use")
def test_a_large_run_takes_bicgstab(monkeypatch, capfd):
    monkeypatch.setattr(stepping, "MOST_ENTRIES_FOR_GMRES", 0)
    solution = solve(decaying_wave(1e-5), 8, options={"ts_view": None})
    assert solution.at(np.pi / 2) == pytest.approx(DECAYED, rel=5e-4)
    assert "type: bcgs" in capfd.readouterr().out


def test_memory_does_not_grow_with_the_steps():
    problem = Problem(SQUARE, f="u^3 - sin(t)", boundary="navier", time=Time(initial=0, end=6, every=1))
    fields = []
    tracemalloc.start()
    for _ in evolve(problem, 128, options={"ts_type": "beuler", "ts_dt": 0.2}):
        fields.append(tracemalloc.get_traced_memory()[0] / (8 * 129**2))
    tracemalloc.stop()
    assert fields[-1] < fields[2] + 1


def test_the_monitors_print_from_the_command_line():
    monitors = "-ts_monitor -ts_adapt_monitor -snes_monitor -ksp_monitor"
    run = program(f"solve spinodal --grid 16 --set time.end=0.1 {monitors}")
    assert run.returncode == 0, run.stderr
    for words in ("0 TS dt", "1 TS dt", "TSAdapt basic bdf", "SNES Function norm", "KSP Residual norm"):
        assert words in run.stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ts_type": "pseudo"}, "cannot run these problems"),
        ({"ts_type": "euler"}, "give one with -ts_dt"),
        ({"ts_type": "cn", "ts_dt": -1}, "-ts_dt"),
        ({"ts_max_time": 2}, "set time.end"),
        ({"pc_type": "jacobi"}, "-pc_type jacobi needs a matrix"),
    ],
)
def test_options_that_cannot_work_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        solve(decaying_wave(1e-4), 8, options=options)


@pytest.mark.filterwarnings("ignore:the grid does not resolve")
def test_an_unstable_fixed_step_is_named_as_the_cause():
    with pytest.raises(ConvergenceError, match="fixed step is too long"):
        solve(decaying_wave(1e-4), 32, options={"ts_type": "euler", "ts_dt": 0.01})


AT_REST = Time(initial=0, end=1)
MIXED_FACES = {"xmin": "clamped", "xmax": "navier", "ymin": "symmetry", "ymax": "clamped"}
NONLINEAR = "u^3 + y*u*dudx + dudy^2 + sin(laplacian/100)"


@pytest.mark.parametrize(
    "problem",
    [
        Problem(SQUARE, f=NONLINEAR, beta=-3, gamma=2, boundary=MIXED_FACES, time=AT_REST),
        Problem(SQUARE, f=NONLINEAR, alpha="1 + x*y", beta="y", gamma="x", boundary=MIXED_FACES, time=AT_REST),
        PhaseField(SQUARE, energy="u^4 - x*u^2", kappa=1e-2, mobility=3, time=AT_REST),
        PhaseField(LINE, energy="u^4 - u^2", kappa=1e-2, mobility="1 + u^2", boundary="periodic", time=AT_REST),
    ],
)
def test_the_jacobian_is_the_derivative_of_the_rate(problem):
    kind, settings = choose_evolution(problem)
    grid = problem.statement.grid(8)
    equation = kind(problem.statement, grid, settings)
    random = np.random.default_rng(0)
    direction, x = (equation.start(0.0, random.random(grid.shape)) for _ in range(2))
    above, below, product = (np.empty_like(x) for _ in range(3))
    step, shift = 1e-5, 7.0

    equation.rate(0.0, x + step * direction, above)
    equation.rate(0.0, x - step * direction, below)
    equation.rate(0.0, x, product)
    equation.linearise(shift)
    equation.product(direction, product)
    equation.close()
    assert relative(product, shift * direction - (above - below) / (2 * step)) < 1e-8


@pytest.mark.parametrize(
    "options",
    [{"snes_atol": 1e3}, {"ksp_atol": 1e3}, {"ts_type": "cn", "ts_adapt_type": "basic", "ts_dt": 1}],
    ids=str,
)
def test_loose_options_leave_the_steps_their_tolerance(options):
    solution = solve(decaying_wave(1e-5), 16, options=options | {"ts_max_steps": 1000})
    assert solution.at(np.pi / 2) == pytest.approx(DECAYED, rel=1e-3)


@pytest.mark.parametrize("time", [None, Time(initial=0, end=1)], ids=["steady", "in time"])
def test_methods_without_a_jacobian_are_refused(time):
    with pytest.raises(InputError, match="-snes_type ngmres cannot solve"):
        solve(Problem(LINE, f="u^3 - 1", time=time), 16, options={"snes_type": "ngmres"})


@pytest.mark.parametrize(
    ("pulse", "impulse"),
    [
        ("exp(-((t - 53.7)/0.01)^2)", 0.01 * np.sqrt(np.pi)),
        ("step(t - 53.7)*(1 + cos(x)) - step(t - 53.72)*(1 + sin(x))^2*2/3", 0.02),
        ("max(0, 1 - abs(t - 53.7)/0.01) + sin(2*pi*t/100)/100", 0.01),
    ],
)
def test_a_pulse_between_the_longest_steps_is_not_missed(pulse, impulse):
    """The mean of u gains the integral of the mean of the source."""
    time = Time(initial=0, end=100, tolerance=1e-6)
    report = solve(Problem(Box((0, 2 * np.pi)), f=f"-({pulse})", boundary="periodic", time=time), 8).report
    assert report["history"][-1]["mean"] == pytest.approx(impulse, rel=2e-3)


def test_the_far_tail_of_a_pulse_does_not_break_the_clamped_solver():
    """The value is the sum over the first three even modes of the clamped beam."""
    problem = Problem(Box((0, 1)), f="-exp(-((t - 0.00537)/1e-4)^2)", time=Time(initial=0, end=0.01))
    assert solve(problem, 32).at(0.5) == pytest.approx(2.30537e-5, rel=1e-3)
