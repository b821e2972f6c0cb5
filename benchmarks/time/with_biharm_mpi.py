"""biharm_mpi with its default scheme, given the grid and the tolerance."""

from itertools import product
from typing import NamedTuple

from spinodal import KAPPA, MOBILITY, SIDE, TIMES, initial

import biharm_mpi
from biharm_mpi import Box, PhaseField, Time, evolve

VERSION = biharm_mpi.__version__


class Setting(NamedTuple):
    intervals: int
    tolerance: float


SETTINGS = [Setting(*pair) for pair in product((64, 80, 96, 128, 160), (1e-2, 3e-3, 1e-3, 1e-4))]


def start(setting):
    """Set the problem up, and return an iterator over its energies at `TIMES`."""
    mixture = PhaseField(
        Box((0, SIDE), (0, SIDE)),
        energy="5*(u - 0.3)^2*(0.7 - u)^2",
        kappa=KAPPA,
        mobility=MOBILITY,
        boundary="periodic",
        time=Time(initial=initial, end=TIMES[-1], save=TIMES, tolerance=setting.tolerance),
    )
    solutions = evolve(mixture, setting.intervals, fields=["u"])
    next(solutions)  # the start
    return (solution.report["history"][-1]["energy"] for solution in solutions)
