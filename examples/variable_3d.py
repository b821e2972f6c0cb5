"""Variable coefficients in 3D, with a known solution to measure the error against.

    −Δ(αΔu) + βΔu = f,   α = 1 + x² + y² + z²,   β = 10 + x + y + z

    mpiexec -n 2 python examples/variable_3d.py        (about 5 s; writes variable_3d.vtkhdf and variable_3d.png)

The solver derives f and the boundary data from the exact solution.
"""

from mpi4py import MPI

from biharm_mpi import Box, Problem, plot, solve

problem = Problem(
    Box(x=(0, 1), y=(0, 1), z=(0, 1)),
    alpha="1 + x^2 + y^2 + z^2",
    beta="10 + x + y + z",
    exact="sin(5*x) * cos(y) * sin(5*z)",
    boundary={"default": "navier", "xmin": "clamped"},
    closure="paper",
    name="waves",
)
solution = solve(problem, grid=64, fields=["u"])
solution.write("variable_3d.vtkhdf")

if MPI.COMM_WORLD.rank == 0:
    print(f"error: {solution.report['error_u']:.3e} after {solution.report['iterations']} iterations")
    plot("variable_3d.vtkhdf", "variable_3d.png")
