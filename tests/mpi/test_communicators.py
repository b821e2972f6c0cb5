"""Any communicator will do, and any rank can ask for any block."""

import numpy as np
from helpers import relative
from mpi4py import MPI

from biharm_mpi import load_problem, solve
from biharm_mpi.parallel.field import redistribute
from biharm_mpi.parallel.partition import share

WORLD = MPI.COMM_WORLD


def test_a_cartesian_communicator():
    problem, cartesian = load_problem("clamped-cube"), WORLD.Create_cart(MPI.Compute_dims(WORLD.size, 2))
    found = solve(problem, 12, comm=cartesian)
    assert relative(found.u, solve(problem, 12, comm=MPI.COMM_SELF).u[found.block]) < 1e-9
    cartesian.Free()


def test_any_block_is_fetched():
    whole, random = np.arange(7 * 5 * 3.0).reshape(7, 5, 3), np.random.default_rng(WORLD.rank)
    have = (slice(0, 7), share(5, WORLD.size, WORLD.rank), slice(0, 3))
    for _ in range(30):
        want = tuple(slice(*sorted(random.integers(0, n + 1, 2))) for n in whole.shape)
        assert np.array_equal(redistribute(WORLD, whole[have], have, want), whole[want])
