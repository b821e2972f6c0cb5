"""How a problem in time is stated, where it starts from, and what is refused."""

import numpy as np
import pytest
from helpers import LINE, SQUARE, read_json, relative

from biharm_mpi import (
    Box,
    Circle,
    InputError,
    Navier,
    PhaseField,
    Plate,
    Problem,
    Solver,
    Time,
    evolve,
    load_problem,
    solve,
)

AT_REST = Time(initial=0, end=1)
DOMAIN = "[domain]\nx = [0, 1]\ny = [0, 1]\ngrid = 8\n"
TIME = "[time]\ninitial = 0\nend = 1\n"
HOLE = "[[holes]]\ncircle = { centre = [0.5, 0.5], radius = 0.1 }\n"


def start_of(problem, grid):
    return next(evolve(problem, grid)).u


def test_a_file_runs_from_the_command_line(cli, here):
    equation = '[equation]\nexact = "sin(pi*x)*exp(-t)"\nf = "u^3"\n[boundary]\ndefault = "navier"\n'
    (here / "wave.toml").write_text(f"[domain]\nx = [0, 1]\n{equation}[time]\nend = 0.3\nevery = 0.1\n")
    status, _, errors = cli("solve wave.toml --grid 32 --probe 0.5 --report report.json")
    assert (status, errors) == (0, "")

    report = read_json("report.json")
    times = [moment["time"] for moment in report["history"]]
    amplitudes = np.exp(-np.array(times))
    assert times == [0, 0.1, 0.2, 0.3]
    assert report["error_u"] < 2e-6
    assert [moment["max"] for moment in report["history"]] == pytest.approx(amplitudes, rel=1e-5)
    assert [moment["mean"] for moment in report["history"]] == pytest.approx(2 / np.pi * amplitudes, rel=1e-5)
    assert [moment["probes"][0]["u"] for moment in report["history"]] == pytest.approx(amplitudes, rel=1e-5)


def test_noise_is_the_stream_of_its_seed_with_x_fastest():
    time = Time(initial=2, noise=0.1, seed=7, end=1)
    u = start_of(Problem(Box((0, 1), (0, 1), (0, 1)), boundary="symmetry", time=time), (4, 3, 2))
    assert relative(u, 2 + np.random.default_rng(7).uniform(-0.1, 0.1, (3, 4, 5)).T) < 1e-14


@pytest.mark.parametrize("initial", ["solution", "u.vtkhdf", "u.nc"])
def test_a_run_starts_from_an_earlier_result_on_another_grid(initial, here):
    exact = "sin(pi*x)*sin(2*pi*y)"
    earlier = solve(Problem(SQUARE, exact=exact, boundary="navier"), 32)
    if initial == "solution":
        initial = earlier
    else:
        earlier.write(initial)
    u = start_of(Problem(SQUARE, boundary="navier", time=Time(initial=initial, end=1)), 16)
    assert relative(u, earlier.u[::2, ::2]) < 1e-12


def test_a_parameter_keeps_a_name_of_the_time_or_the_solution():
    problem = Problem(LINE, f="-t*u", parameters={"t": 2, "u": 192}, boundary="clamped")
    assert solve(problem, 16).at(0.5) == pytest.approx(1)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (f"[plate]\nrigidity = 1\n{TIME}", "a plate in motion"),
        (f'[equation]\ntype = "triharmonic"\n{TIME}', "triharmonic equation cannot be solved in time"),
        (
            '[equation]\ntype = "triharmonic"\nf = "u^3"\n',
            "triharmonic equation cannot be solved with an f that holds u",
        ),
        (f"[equation]\n{TIME}{HOLE}", "shapes cannot be solved in time"),
        (f'[phase_field]\nenergy = "u^4"\nkappa = 1\n{TIME}{HOLE}', "shapes cannot be solved in time"),
        ('[phase_field]\nenergy = "u^4"\nkappa = 1\n', r"needs the table \[time\]"),
        ('[equation]\nf = "sin(t)"\n', r"if the problem has a \[time\] table"),
        (f'[equation]\nalpha = "1 + u"\n{TIME}', "unknown name 'u'"),
    ],
)
def test_what_a_file_cannot_state_is_refused_by_name(tables, message, here):
    (here / "a.toml").write_text(DOMAIN + tables)
    with pytest.raises(InputError, match=message):
        load_problem("a.toml")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"end": 0}, "time.end must be positive"),
        ({"initial": None}, "time.initial is missing"),
        ({"noise": -1}, "time.noise"),
        ({"seed": 1.5}, "time.seed"),
        ({"every": 0}, "time.every must be positive"),
        ({"every": 1e-9}, "would save"),
        ({"every": 0.1, "save": [0.5]}, "not both"),
        ({"save": [-1]}, "starts at t = 0"),
        ({"tolerance": 1}, "time.tolerance"),
    ],
)
def test_bad_times_are_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        Problem(LINE, time=Time(**{"initial": 0, "end": 1} | keywords))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"boundary": "clamped"}, "needs no-flux or periodic"),
        ({"kappa": 0}, "kappa must be positive"),
        ({"mobility": -1}, "mobility must be positive"),
        ({"mobility": "u - 1"}, "not negative"),
        ({"energy": "u*log(u)"}, "must start where the energy and its derivative are finite"),
        ({"energy": lambda u: u.absent}, "the function for energy raised AttributeError"),
    ],
)
def test_a_bad_phase_field_is_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        solve(PhaseField(LINE, **{"energy": "u^4", "kappa": 1, "time": AT_REST} | keywords), 8)


def test_a_function_that_is_too_steep_for_differences_is_refused():
    mixture = PhaseField(LINE, energy=lambda u: np.abs(u / 1e-5) ** 4, kappa=1, time=Time(initial="1e-5*x", end=1))
    with pytest.raises(InputError, match="changes too fast with u"):
        solve(mixture, 8)


def test_boundary_data_with_an_infinite_speed_are_refused():
    with pytest.raises(InputError, match="the rate of change of u on xmin at t = 0 must be finite"):
        solve(Problem(LINE, boundary=Navier(u="sqrt(t)"), time=AT_REST), 8)


def test_tasks_for_steady_problems_refuse_one_in_time():
    problem = Problem(SQUARE, time=AT_REST)
    with pytest.raises(InputError, match="only solve and evolve"):
        Solver(problem, 8)
    with pytest.raises(InputError, match="no accuracy and no extrapolation"):
        solve(problem, 8, extrapolate=True)
    with pytest.raises(InputError, match="only the fast method"):
        solve(problem, 8, method="spline")
    with pytest.raises(InputError, match="shapes cannot be solved with an f that holds u"):
        solve(Problem(outline=Circle((0, 0), 1), f="u^3 - 1"), 8)


def test_a_plate_in_motion_is_refused_in_python_too():
    with pytest.raises(InputError, match="a plate in motion"):
        Plate(Box((0, 1), (0, 1)), rigidity=1, time=Time(initial=0, end=1))
