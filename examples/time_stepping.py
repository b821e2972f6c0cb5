"""A surface that relaxes between clamped walls, by implicit steps on one solver.

    u_t = −Δ²u.   A step of BDF2 is   −Δ²u − γu = −(4uⁿ − uⁿ⁻¹) / 2Δt,   with γ = 3 / 2Δt.

    python examples/time_stepping.py        (about 3 s)

In the end only the first mode is left, and that mode decays at the rate λ₁ = 1294.934.
"""

from math import log

import numpy as np
from mpi4py import MPI

from biharm_mpi import Box, Problem, Solver

TIME_STEP = 1e-5
STEP_COUNT = 200

implicit_step = Problem(Box(x=(0, 1), y=(0, 1)), gamma=1.5 / TIME_STEP)
centre_values = []

with Solver(implicit_step, grid=64) as solver:
    x, y = solver.coordinates  # each rank holds only its own block of the nodes
    current = (np.sin(np.pi * x) * np.sin(np.pi * y)) ** 2 * (1 + x)
    previous = current
    for _ in range(STEP_COUNT):
        right_hand_side = -(4 * current - previous) / (2 * TIME_STEP)
        solution = solver.solve(f=right_hand_side, fields=["u"])
        previous = current
        current = solution.u
        centre_values.append(solution.at(0.5, 0.5))

if MPI.COMM_WORLD.rank == 0:
    decay_rate = log(centre_values[-2] / centre_values[-1]) / TIME_STEP
    print(f"decay rate: {decay_rate:.2f}")
