"""A surface that relaxes between clamped walls, by implicit steps on one solver.

    u_t = −Δ²u.   A step of BDF2 is   −Δ²u − γu = −(4uⁿ − uⁿ⁻¹) / 2Δt,   with γ = 3 / 2Δt.

    python examples/time_stepping.py        (about 3 s)

In the end only the first mode is left, and it decays at the rate λ₁ = 1294.934.
"""

from math import log

import numpy as np
from mpi4py import MPI

from biharm_mpi import Box, Problem, Solver

STEP = 1e-5

with Solver(Problem(Box(x=(0, 1), y=(0, 1)), gamma=1.5 / STEP), grid=64) as solver:
    x, y = solver.coordinates  # of this rank's block, which is all that it needs to hold
    before = now = (np.sin(np.pi * x) * np.sin(np.pi * y)) ** 2 * (1 + x)
    centre = []
    for _ in range(200):
        solution = solver.solve(f=-(4 * now - before) / (2 * STEP), fields=["u"])
        before, now = now, solution.u
        centre.append(solution.at(0.5, 0.5))

if MPI.COMM_WORLD.rank == 0:
    print(f"decay rate: {log(centre[-2] / centre[-1]) / STEP:.2f}")
