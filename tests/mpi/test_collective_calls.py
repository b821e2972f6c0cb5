"""How often the ranks meet in a further solve.

A count has every collective call of the package, and PETSc's reductions inside its solves. It leaves out the exchanges
of volumes, which alone use `Alltoallw`.
"""

import numpy as np
import pytest
from counting import PICKLED, collective_calls, counting
from mpi4py import MPI

from biharm_mpi import Box, File, Plate, PointLoad, Problem, Solver, load_problem
from biharm_mpi.compact import discretisation
from biharm_mpi.compact.methods import fast
from biharm_mpi.krylov import callbacks

COMM = counting(MPI.COMM_WORLD)
SQUARE = Box((0, 1), (0, 1))
CUBE = Box((0, 1), (0, 1), (0, 1))
RIPPLES = 1 + np.outer(np.sin(np.linspace(0, 3, 25)), np.cos(np.linspace(0, 2, 25)))


@pytest.fixture(autouse=True)
def as_in_a_large_run(monkeypatch):
    """A large run checks its memory in each solve. The polls for a Ctrl-C must not depend on the clock."""
    monkeypatch.setattr(discretisation, "LEAST_RECHECKED_BYTES", 0)
    monkeypatch.setattr(callbacks, "SECONDS_BETWEEN_POLLS", 1e6)


def further_solve(problem, grid, **inputs):
    """Return the calls of a solver's third solve by their names, and its report. None may be pickled."""
    with Solver(problem, grid, comm=COMM) as solver:
        solver.solve(**inputs)
        solver.solve(**inputs)
        with collective_calls() as calls:
            report = solver.solve(**inputs).report
    assert not set(calls) & set(PICKLED)
    del calls["Alltoallw"]
    return calls, report


def split_axes(report):
    return sum(ranks > 1 for ranks in report["processes"])


@pytest.mark.filterwarnings("ignore:the load has a jump")
@pytest.mark.parametrize(
    ("problem", "inputs"),
    [
        (Problem(CUBE, exact="sin(pi*x) * sin(2*pi*y) * sin(pi*z) * exp(x)", boundary="navier"), {}),
        (Plate(SQUARE, rigidity=1, foundation=30, boundary="navier"), {"load": RIPPLES}),
        (Plate(SQUARE, rigidity=1, load="step(x - 0.3)", boundary="navier"), {}),
        (Plate(SQUARE, rigidity=1, load=PointLoad((0.3, 0.4), 1), boundary="navier"), {}),
    ],
)
def test_navier_faces_take_ten_reductions_at_most(problem, inputs):
    calls, _ = further_solve(problem, 24, **inputs)
    assert 0 < calls["Allreduce"] == calls.total() <= 10


def test_a_load_from_a_file_takes_no_more(tmp_path):
    path = COMM.bcast(tmp_path / "load.npy")
    if COMM.rank == 0:
        np.save(path, RIPPLES)
    COMM.Barrier()
    calls, _ = further_solve(Plate(SQUARE, rigidity=1, boundary="navier"), 24, load=File(path))
    assert calls["Allreduce"] == calls.total() <= 10


def test_a_large_clamped_cube_takes_few_calls(monkeypatch):
    monkeypatch.setattr(fast, "moments_pay", lambda *_: True)
    calls, report = further_solve(load_problem("clamped-cube"), 32)
    assert report["preconditioner"] == "moments"
    assert "Allgather" not in calls
    assert calls.total() <= 45


def test_a_step_of_gmres_takes_two_reductions_and_two_calls_for_each_split_axis():
    calls, report = further_solve(load_problem("clamped-cube"), 16)
    steps = report["iterations"]
    assert calls["PETSc"] == 2 * steps + 1
    assert "Allgather" not in calls
    assert calls.total() <= (2 + 2 * split_axes(report)) * (steps + 1) + 18


def test_mild_coefficients():
    problem = Problem(CUBE, f="exp(x) * sin(3*y) + z", alpha="1 + x*y/2", beta="1 + z", boundary="clamped")
    calls, report = further_solve(problem, 16)
    assert "Allgather" not in calls
    assert calls.total() <= {1: 300, 2: 500}[split_axes(report)]


def test_the_splines_pickle_nothing():
    further_solve(Plate(SQUARE, rigidity=1, load="1 + x", boundary={"default": "free", "xmin": "clamped"}), 12)
