"""A run in time goes on from its frames on another number of ranks."""

import numpy as np
import pytest
from helpers import relative
from mpi4py import MPI

from biharm_mpi import Box, InputError, Problem, Time, evolve
from biharm_mpi.parallel.collective import on_root

pytestmark = pytest.mark.mpi(min_size=2)
WORLD = MPI.COMM_WORLD


def wave(end, alpha=1):
    span = Time(initial="cos(x)*cos(y)*cos(z)", end=end, tolerance=1e-5)
    return Problem(Box(*[(0, np.pi)] * 3), alpha=alpha, boundary="symmetry", time=span)


@pytest.mark.parametrize("name", ["run.vtkhdf", "run.nc"])
def test_one_rank_and_all_take_turns(tmp_path, name):
    output = WORLD.bcast(tmp_path / name)

    def go_on(problem, comm):
        *_, last = evolve(problem, (6, 7, 8), output=output, restart=True, comm=comm)
        return last.gather(), [moment["time"] for moment in last.report["history"]]

    start, _ = on_root(WORLD, lambda: go_on(wave(0.01), MPI.COMM_SELF))
    go_on(wave(0.02), WORLD)
    u, times = on_root(WORLD, lambda: go_on(wave(0.03), MPI.COMM_SELF))
    assert times == [0, 0.01, 0.02, 0.03]
    assert relative(u, np.exp(-9 * 0.02) * start) < 1e-4
    with pytest.raises(InputError, match="different problem"):
        go_on(wave(1, alpha=2), WORLD)
