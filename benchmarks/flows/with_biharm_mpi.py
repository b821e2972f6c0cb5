"""biharm_mpi, given the degree and the grid. Its time includes the pressure, the forces and the report."""

import biharm_mpi
from biharm_mpi import Box, Circle, Flow, NoSlip, solve

VERSION = biharm_mpi.__version__


def cavity(degree, intervals):
    flow = Flow(Box((0, 1), (0, 1)), viscosity=1e-3, density=1, boundary={"ymax": NoSlip(velocity={"x": 1})})
    return solve(flow, intervals, degree=degree, fields=["u"]).at(0.5308, 0.5652)


def cylinder(degree, intervals_across):
    flow = Flow(
        Box((0, 2.2), (0, 0.41)),
        viscosity=1e-3,
        density=1,
        boundary={"xmin": NoSlip(velocity={"x": "1.2*y*(0.41 - y)/0.41^2"}), "xmax": "outflow"},
        holes=[Circle((0.2, 0.2), 0.05)],
    )
    grid = (round(5.5 * intervals_across), intervals_across)
    return 500 * solve(flow, grid, degree=degree, fields=["u"]).report["forces"]["hole0.0"][0]


DEGREES = [(4,), (5,), (6,)]
CASES = {  # the function, its leading settings, and the last one from coarse to fine
    "cavity": (cavity, DEGREES, (16, 20, 22, 24, 28, 32, 36, 40)),
    "cylinder": (cylinder, DEGREES, (2, 3, 4, 6, 8)),
}
