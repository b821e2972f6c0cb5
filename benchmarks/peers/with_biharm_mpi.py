"""biharm_mpi with its default settings, and with extrapolation. The size is the number of intervals along an edge."""

from functools import partial

from cases import Field, Method, cube_load

import biharm_mpi
from biharm_mpi import Box, Plate, Problem, Solver, solve

VERSION = biharm_mpi.__version__
SIZES = (8, 10, 12, 16, 20, 24, 32, 40, 48, 64, 80, 96, 128, 160, 192, 256, 320, 384)

# Reading the formula is SymPy's work, which no solver is charged for. The equation here is −Δ²u = f.
CUBE = Problem(Box((0, 1), (0, 1), (0, 1)), f=str(-cube_load()))


def plate(size: int) -> float:
    return solve(Plate(Box((0, 1), (0, 1)), rigidity=1, load=1), size, fields=["u"]).at(0.5, 0.5)


def cube(size: int, extrapolate: bool = False) -> Field:
    with Solver(CUBE, size, extrapolate=extrapolate) as solver:
        return solver.coordinates, solver.solve(fields=["u"]).u


METHODS = {
    "plate": [Method("default", (*SIZES, 512, 640, 768, 1024), plate)],
    "cube": [
        Method("default", SIZES, cube),
        Method("extrapolated", range(16, 129, 4), partial(cube, extrapolate=True)),
    ],
}
