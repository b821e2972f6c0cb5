"""The terms of the splines' edges and supports are divided among the ranks."""

import inspect
import pickle
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from helpers import COARSE, relative
from mpi.reference import solve_serially
from mpi4py import MPI

from biharm_mpi import Circle, LineSupport, Plate, Polygon, Solver, solve
from biharm_mpi.discretisation import Settings
from biharm_mpi.krylov.options import Options
from biharm_mpi.parallel.profiling import Stopwatch
from biharm_mpi.splines.system import SplineSystem

pytestmark = [pytest.mark.mpi(min_size=2), pytest.mark.filterwarnings(COARSE)]
WORLD = MPI.COMM_WORLD
# It has obtuse corners, an oblique wall, and junctions of a wall with an edge and with another wall.
SKEW_SLAB = Plate(
    outline=Polygon([[0, 0], [1, 0], [1.4, 0.8], [0.4, 0.8]], "navier"),
    rigidity=1,
    load="1 + x",
    supports=[LineSupport((0.6, 0), (0.6, 0.4)), LineSupport((0.6, 0.4), (1, 0.6))],
)


def test_each_row_lies_on_one_rank():
    disk = Plate(outline=Circle((0, 0), 1, "clamped"), rigidity=1, supports=[LineSupport((-1, 0), (1, 0))]).statement

    def rows_on(comm):
        settings = Settings(comm, "spline", "high", Options(), None, lambda _: None, Stopwatch(comm), 3)
        with ExitStack() as cleanup:
            return len(SplineSystem(disk, disk.grid(24), settings, cleanup).springs.own_stiffness)

    shares = WORLD.allgather(rows_on(WORLD))
    assert sum(shares) == rows_on(MPI.COMM_SELF)
    assert max(shares) < 2 * np.mean(shares)


@pytest.mark.filterwarnings("ignore::biharm_mpi.AccuracyWarning")
def test_reactions_and_moments_are_those_of_one_rank():
    def reactions(solution):
        held = solution.report["reactions"]
        return [*held["edges"].values(), *held["supports"]]

    shared = solve(SKEW_SLAB, 8, degree=3, fields=["u", "v"])
    alone = solve_serially(SKEW_SLAB, 8, keep=["v"], degree=3, fields=["u", "v"])
    assert relative(reactions(shared), reactions(alone)) < 1e-6
    assert relative(np.nan_to_num(shared.gather("v")), np.nan_to_num(alone.fields["v"])) < 1e-6


@pytest.mark.filterwarnings("ignore::biharm_mpi.AccuracyWarning")
def test_a_repeated_solve_pickles_nothing_in_the_splines_or_their_solvers():
    callers = set()

    def dumps(*arguments):
        callers.add(Path(inspect.currentframe().f_back.f_code.co_filename))
        return pickle.dumps(*arguments)

    with Solver(SKEW_SLAB, 8, degree=3) as solver:
        solver.solve()
        MPI.pickle.__init__(dumps, pickle.loads)
        try:
            solver.solve()
            WORLD.allgather("this call is seen")
        finally:
            MPI.pickle.__init__()
    assert Path(__file__) in callers
    assert not [path for path in callers if {"splines", "krylov"} & set(path.parts[-3:-1])]
