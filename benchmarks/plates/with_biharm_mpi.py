"""biharm_mpi, given the grid alone."""

import biharm_mpi
from biharm_mpi import Box, Circle, Plate, modes, solve

VERSION = biharm_mpi.__version__
SQUARE, SIDE = Box((0, 1), (0, 1)), 2e6


def deflection(grid, point, **keywords):
    return solve(Plate(**{"rigidity": 1, "load": 1} | keywords), grid, fields=["u"]).at(*point)


def cantilever(grid):
    return deflection(grid, (1, 0.5), box=SQUARE, boundary={"default": "free", "xmin": "clamped"})


def flexure(grid):
    plate = Plate(
        Box((0, SIDE), (0, SIDE)),
        young=65e9,
        poisson=0.25,
        thickness="25e3 + 15e3*sin(pi*x/1e6)*cos(pi*y/1e6)",
        foundation=3300 * 9.8,
        load="1e7*exp(-((x - 1e6)^2 + (y - 1e6)^2)/2e10)",
    )
    return solve(plate, grid, fields=["u"]).at(SIDE / 2, SIDE / 2)


def disk(grid):
    return deflection(grid, (0, 0), outline=Circle((0, 0), 1))


def hole(grid):
    return deflection(grid, (0.75, 0.5), box=SQUARE, boundary="navier", holes=[Circle((0.5, 0.5), 0.25)])


def l_shape(grid):
    plate = Plate(outline=[[-1, -1], [0, -1], [0, 0], [1, 0], [1, 1], [-1, 1]], rigidity=1)
    return modes(plate, grid, count=1)[0].report["eigenvalue"]


GRIDS = [(n,) for n in (4, 6, 8, 10, 12, 16, 20, 24, 32, 40, 48)]
CASES = {
    "cantilever": (cantilever, GRIDS),
    "flexure": (flexure, GRIDS),
    "disk": (disk, GRIDS),
    "hole": (hole, GRIDS),
    "L": (l_shape, GRIDS),
}
