"""What the ranks compare with is computed once, on rank 0, while the others sleep.

The ranks share a few cores, so work that each of them repeats takes as many times as long.
"""

import time
from dataclasses import dataclass

from mpi4py import MPI

from biharm_mpi import solve

WORLD = MPI.COMM_WORLD
# Short beside a solve, and long beside the cost of waking up.
NAP_SECONDS = 0.002


def once(function):
    """Call `function` on rank 0, and return its result on all ranks. Collective."""
    result = function() if WORLD.rank == 0 else None
    arrival = WORLD.Ibarrier()
    while not arrival.Test():  # A blocking call would spin.
        time.sleep(NAP_SECONDS)
    return WORLD.bcast(result)


@dataclass
class SerialSolution:
    report: dict
    fields: dict
    probe: object
    """The value of the last field at the point `at`, if one was given."""

    @property
    def u(self):
        return self.fields["u"]


def solve_serially(problem, grid=None, keep=("u",), at=None, **keywords):
    """Solve on one rank, and give all ranks the report and the fields that are named in `keep`. Collective."""

    def compute():
        solution = solve(problem, grid, comm=MPI.COMM_SELF, **keywords)
        fields = {name: solution.local(name) for name in keep}
        probe = None if at is None else solution.at(*at, field=keep[-1])
        return SerialSolution(solution.report, fields, probe)

    return once(compute)
