"""A solver outlives any number of interruptions."""

import signal

import pytest
from helpers import SQUARE, python, relative

from biharm_mpi import Problem, Solver, modes

CONSTANT = Problem(SQUARE, f="1 + x", boundary="clamped")
VARIABLE = Problem(SQUARE, f="1 + x", alpha="1 + x", gamma=3, boundary="clamped")


@pytest.fixture(autouse=True)
def keyboard():
    """A process in the background starts with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def control_c():
    signal.raise_signal(signal.SIGINT)


def cancel():
    raise LookupError("the caller's own")


@pytest.mark.parametrize(("stop", "raised"), [(control_c, KeyboardInterrupt), (cancel, LookupError)])
@pytest.mark.parametrize(
    ("problem", "settings"),
    [
        (CONSTANT, {"options": {"ksp_type": "gmres"}}),  # left to itself, a further solve would take no steps
        (CONSTANT, {"method": "reference"}),
        (VARIABLE, {}),
        (VARIABLE, {"options": {"pc_type": "mg"}}),
    ],
)
def test_a_solver_that_was_stopped_again_and_again_still_solves(problem, settings, stop, raised):
    stops, seen = [], []

    def progress(text):
        seen.append(text)
        if stops and text.startswith("iteration 1,"):
            stops.pop()()

    with Solver(problem, 24, progress=progress, **settings) as solver:
        expected = solver.solve().u
        for _ in range(3):
            stops.append(stop)
            with pytest.raises(raised):
                solver.solve()
            assert seen[-1].startswith(("iteration 1,", "iteration 2,"))
        assert relative(solver.solve().u, expected) < 1e-9


def test_an_interrupted_search_for_modes_shows_nothing_of_petsc(capfd):
    starts = []

    def progress(text):
        starts.append(text.startswith("iteration 0,"))
        if starts[-1] and sum(starts) == 8:  # by now SLEPc has taken over
            control_c()

    with pytest.raises(KeyboardInterrupt):
        modes(CONSTANT, 16, progress=progress)
    assert capfd.readouterr() == ("", "")
    assert modes(CONSTANT, 32, count=1)[0].report["eigenvalue"] == pytest.approx(1294.934, rel=1e-3)


def test_one_rank_that_is_interrupted_stops_them_all():
    script = """
import signal
from mpi4py import MPI
from biharm_mpi import Solver, load_problem
signal.signal(signal.SIGINT, signal.default_int_handler)
left = 3 * MPI.COMM_WORLD.rank
def progress(text):
    global left
    if left and text.startswith("iteration 2,"):
        left -= 1
        signal.raise_signal(signal.SIGINT)
with Solver(load_problem("uniform-load"), 32, progress=progress, options={"ksp_type": "gmres"}) as solver:
    for _ in range(4):
        try:
            print(f"{solver.solve().at(0.5, 0.5):.3e}")
        except KeyboardInterrupt:
            print("stopped")
"""
    run = python("-c", script, ranks=2, seconds=60)
    assert run.stdout.split() == ["stopped", "stopped", "stopped", "1.265e-03"] * 2, run.stderr
