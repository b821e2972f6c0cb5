"""The lithosphere under a chain of volcanoes: a plate that floats on the mantle, loaded by a map of heights.

    D Δ²w + (ρ_mantle − ρ_water) g w = (ρ_crust − ρ_water) g · height

    python examples/flexure.py        (about 3 s; writes heights.csv, flexure.vtkhdf and flexure.png)

The heights are made up here, and saved as maps usually are, with one row for each y.
"""

import numpy as np
from mpi4py import MPI

from biharm_mpi import Box, Plate, plot, solve

MANTLE, CRUST, WATER, GRAVITY = 3300.0, 2800.0, 1030.0, 9.81
box, grid = Box(x=(-900e3, 900e3), y=(-750e3, 750e3)), (360, 300)

if MPI.COMM_WORLD.rank == 0:
    x, y = np.meshgrid(np.linspace(*box.x, grid[0] + 1), np.linspace(*box.y, grid[1] + 1))
    peaks = [(-170e3, 60e3, 4000), (0, 0, 6000), (140e3, -70e3, 8000)]
    np.savetxt(
        "heights.csv", sum(h * np.exp(-((x - a) ** 2 + (y - b) ** 2) / 40e3**2) for a, b, h in peaks), "%.2f", ","
    )
MPI.COMM_WORLD.Barrier()

heights = np.loadtxt("heights.csv", delimiter=",").T  # the solver's arrays are indexed [x, y]
plate = Plate(
    box,
    young=70e9,
    poisson=0.25,
    thickness=25e3,
    foundation=(MANTLE - WATER) * GRAVITY,
    load=(CRUST - WATER) * GRAVITY * heights,
    name="flexure",
)
solution = solve(plate, grid)
solution.write("flexure.vtkhdf")
displaced = MPI.COMM_WORLD.allreduce(solution.u.sum())

if MPI.COMM_WORLD.rank == 0:
    print(f"deepest point: {solution.report['max_abs_u']:.0f} m")
    share = (MANTLE - WATER) * displaced / ((CRUST - WATER) * heights.sum())
    print(f"share of the load that buoyancy carries: {share:.4f}")
    plot("flexure.vtkhdf", "flexure.png")
