"""Iterations of each Krylov method with each preconditioner, on the Schur system of a clamped square.

python examples/solver_sweep.py [GRID]        (about 5 s)
"""

import sys

import numpy as np
from mpi4py import MPI

from biharm_mpi import Box, ConvergenceError, InputError, Problem, solve

METHODS = ["gmres", "fgmres", "bcgs"]
PRECONDITIONERS = ["none", "jacobi", "pbjacobi", "bjacobi", "asm", "sor", "gamg", "ilu", "lu", "hypre"]

problem = Problem(Box(x=(0, 1), y=(0, 1)), f="exp(x + y^2)", grid=sys.argv[1] if sys.argv[1:] else 256)
expected = solve(problem, options={"ksp_rtol": 1e-13}).gather()
lines, worst = [f"| `-pc_type` | {' | '.join(METHODS)} |", "|---" * 4 + "|"], 0.0

for preconditioner in PRECONDITIONERS:
    cells = []
    for method in METHODS:
        try:
            solution = solve(problem, options={"ksp_type": method, "pc_type": preconditioner})
        except InputError:
            cells.append("not available")
        except ConvergenceError:
            cells.append("not converged")
        else:
            cells.append(str(solution.report["iterations"]))
            worst = max(worst, np.abs(solution.gather() - expected).max() / np.abs(expected).max())
    lines.append(f"| {preconditioner} | {' | '.join(cells)} |")

if MPI.COMM_WORLD.rank == 0:
    print(*lines, f"\nlargest relative difference: {worst:.1e}", sep="\n")
