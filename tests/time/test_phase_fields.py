"""Phase fields, against NIST's benchmark, their theory, and an integration that shares no code with the package."""

import numpy as np
import pytest
from helpers import relative
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import xlogy

from biharm_mpi import AccuracyWarning, Box, PhaseField, Time, load_problem, solve

QUARTIC = "(1 - u^2)^2/4"
FLORY_HUGGINS = "u*log(u) + (1 - u)*log(1 - u) + chi*u*(1 - u)"


def column(report, key):
    return np.array([moment[key] for moment in report["history"]])


@pytest.mark.quick
def test_pfhub_benchmark_1b_with_the_defaults():
    report = solve("spinodal").report
    assert report["grid"] == [128, 128]
    assert column(report, "time").tolist() == [0, 5, 10, 20, 100]
    assert column(report, "energy") == pytest.approx([319.043, 317.018, 304.12, 209.43, 129.88], rel=1e-3)
    assert np.ptp(column(report, "mean")) < 1e-15


def test_the_equilibrium_of_benchmark_1b_is_one_straight_interface():
    """Its tension is √(2κρ)·0.4³/6. A start with a bent interface saves the coarsening, which takes seconds."""
    start = {"time.initial": "0.5025 + 0.2*tanh((x - 100 - 10*cos(pi*y/200))/2)", "time.end": 1e6}
    energy = solve(load_problem("spinodal", start), (128, 32)).report["history"][-1]["energy"]
    assert energy == pytest.approx(200 * np.sqrt(20) * 0.4**3 / 6, rel=1e-3)


def test_a_ripple_grows_as_the_dispersion_relation_says():
    time = Time(initial="0.2 + 1e-6*cos(x/2)*cos(y/4)*cos(z/4)", end=3, tolerance=1e-8)
    side = (0, 4 * np.pi)
    solution = solve(PhaseField(Box(side, side, side), energy=QUARTIC, kappa=0.5, mobility=2, time=time), 8)
    square = 1 / 4 + 2 / 16
    growth = np.exp(3 * 2 * square * (1 - 3 * 0.2**2 - 0.5 * square))
    assert solution.at(0, 0, 0) - 0.2 == pytest.approx(1e-6 * growth, rel=1e-4)


def test_a_varying_mobility_converges_to_a_fourier_integration():
    size = 32
    x = np.arange(size) * 2 * np.pi / size
    wavenumbers = np.fft.rfftfreq(size, 1 / size)

    def slope(values):
        return np.fft.irfft(1j * wavenumbers * np.fft.rfft(values))

    def rate(_, u):
        potential = np.log(u / (1 - u)) + 3 * (1 - 2 * u) - 0.5 * slope(slope(u))
        return slope(u * (1 - u) * (2 + np.sin(x)) * slope(potential))

    expected = solve_ivp(rate, (0, 0.5), 0.4 + 0.1 * np.cos(x), "LSODA", rtol=1e-11, atol=1e-13).y[:, -1]
    mixture = PhaseField(
        Box((0, 2 * np.pi)),
        energy=FLORY_HUGGINS,
        parameters={"chi": 3},
        kappa=0.5,
        mobility="u*(1 - u)*(2 + sin(x))",
        boundary="periodic",
        time=Time(initial="0.4 + 0.1*cos(x)", end=0.5, tolerance=1e-9),
    )
    coarse = relative(solve(mixture, 16).u[:-1], expected[::2])
    fine = relative(solve(mixture, 32).u[:-1], expected)
    assert fine < min(coarse / 40, 1e-6)


@pytest.mark.parametrize("mobility", [1, "u*(1 - u)"])
def test_a_logarithmic_energy_separates_into_the_phases_of_its_common_tangent(mobility):
    time = Time(initial="0.5 + 0.05*cos(pi*x/10)", end=1e5, save=np.geomspace(1, 1e4, 9))
    keywords = {"energy": FLORY_HUGGINS, "parameters": {"chi": 5}, "kappa": 4, "mobility": mobility}
    report = solve(PhaseField(Box((0, 10)), time=time, **keywords), 64).report
    lean = brentq(lambda u: np.log(u / (1 - u)) + 5 * (1 - 2 * u), 1e-6, 0.1)
    assert report["history"][-1]["min"] == pytest.approx(lean, rel=1e-3)
    assert report["history"][-1]["max"] == pytest.approx(1 - lean, rel=1e-5)
    assert np.ptp(column(report, "mean")) < 1e-15
    assert np.diff(column(report, "energy")).max() < 1e-9


def test_the_reported_extremes_stay_where_a_logarithm_is_defined():
    """A quintic through these nodes rises above 1."""
    time = Time(initial="0.5 + 0.499*sign(x - 5.1)", end=1e-9)
    mixture = PhaseField(Box((0, 10)), energy=FLORY_HUGGINS, parameters={"chi": 5}, kappa=4, time=time)
    assert solve(mixture, 16).report["history"][0]["max"] == pytest.approx(0.999)


def test_python_functions_give_what_expressions_give():
    def run(energy, mobility):
        time = Time(initial="0.4 + 0.1*cos(pi*x/8)", end=20)
        return solve(PhaseField(Box((0, 8)), energy=energy, kappa=1, mobility=mobility, time=time), 32).u

    def energy(u):
        return xlogy(u, u) + xlogy(1 - u, 1 - u) + 3 * u * (1 - u)

    by_functions = run(energy, lambda u: np.clip(u * (1 - u), 0, None))
    assert relative(by_functions, run(FLORY_HUGGINS.replace("chi", "3"), "u*(1 - u)")) < 1e-6


def quenched(**saved):
    return PhaseField(Box((0, 16), (0, 16)), energy=QUARTIC, kappa=1, time=Time(initial=0, noise=0.02, **saved))


def test_only_a_grid_that_misses_the_interfaces_draws_a_warning():
    with pytest.warns(AccuracyWarning, match="does not resolve the interfaces.*at least 16 intervals"):
        assert solve(quenched(end=100), 8).report["warning_kinds"] == ["unresolved"]
    assert solve(quenched(end=100, save=[1e-4, 1e-2, 1]), 24).report["warnings"] == []


def test_a_rise_of_the_energy_draws_a_warning():
    too_long = {"ts_type": "euler", "ts_dt": 0.01}
    with pytest.warns(AccuracyWarning) as caught:
        report = solve(quenched(end=0.02), 24, options=too_long).report
    assert report["history"][1]["energy"] > report["history"][0]["energy"]
    assert report["warning_kinds"] == ["energy-rise", "unresolved"]
    assert "shorter fixed step" in str(caught[1].message)


def test_a_drop_spreads_in_few_steps_though_its_mobility_spans_six_decades():
    """The reference is a method of lines of second order, with ∂u/∂t = −(u³u_xxx)_x on a finer grid."""
    cells = 400
    spacing = 5 / cells
    x = (np.arange(cells) + 0.5) * spacing

    def rate(_, u):
        padded = np.pad(u, 2, mode="symmetric")
        flux = ((padded[1:-2] + padded[2:-1]) / 2) ** 3 * np.diff(padded, 3) / spacing**3
        return -np.diff(flux) / spacing

    start = 0.01 + np.exp(-(x**2))
    reference = solve_ivp(rate, (0, 100), start, method="LSODA", lband=2, uband=2, rtol=1e-7, atol=1e-9).y[0, -1]
    drop = PhaseField(Box((0, 5)), energy=0, kappa=1, mobility="u^3", time=Time(initial="0.01 + exp(-x^2)", end=100))
    assert solve(drop, 192, options={"ts_max_steps": 200}).at(0) == pytest.approx(reference, rel=3e-3)
