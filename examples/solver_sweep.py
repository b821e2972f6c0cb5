"""Iterations of each Krylov method with each preconditioner, on the Schur system of a clamped square.

    −Δ²u = exp(x + y²),   u = ∂u/∂n = 0 on all edges

    python examples/solver_sweep.py [GRID]        (about 5 s)

The last line says how far the solutions differ from one with a tight tolerance.
"""

import sys

import numpy as np
from mpi4py import MPI

from biharm_mpi import Box, ConvergenceError, InputError, Problem, solve

METHODS = ["gmres", "fgmres", "bcgs"]
PRECONDITIONERS = ["none", "jacobi", "pbjacobi", "bjacobi", "asm", "sor", "gamg", "ilu", "lu", "hypre"]

grid = sys.argv[1] if len(sys.argv) > 1 else 256
problem = Problem(Box(x=(0, 1), y=(0, 1)), f="exp(x + y^2)", grid=grid)
expected = solve(problem, options={"ksp_rtol": 1e-13}).gather()

rows = []
largest_difference = 0.0
for preconditioner in PRECONDITIONERS:
    row = [preconditioner]
    for method in METHODS:
        try:
            solution = solve(problem, options={"ksp_type": method, "pc_type": preconditioner})
        except InputError:
            row.append("not available")
        except ConvergenceError:
            row.append("not converged")
        else:
            row.append(str(solution.report["iterations"]))
            difference = np.abs(solution.gather() - expected).max() / np.abs(expected).max()
            largest_difference = max(largest_difference, difference)
    rows.append(row)

if MPI.COMM_WORLD.rank == 0:
    print(f"| `-pc_type` | {' | '.join(METHODS)} |")
    print("|---" * (1 + len(METHODS)) + "|")
    for row in rows:
        print(f"| {' | '.join(row)} |")
    print(f"\nlargest relative difference: {largest_difference:.1e}")
