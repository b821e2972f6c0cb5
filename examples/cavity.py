"""Stokes flow in a square cavity whose lid slides to the right. The stream function u gives the velocity (u_y, −u_x).

    Δ²u = 0,   u = 0 on all walls,   ∂u/∂n = 1 on the lid and 0 elsewhere

    python examples/cavity.py        (about 3 s; writes cavity.vtkhdf and cavity.png)

The solver warns that the lid and the side walls disagree where they meet. The warning is right: the velocity jumps
in those two corners.
"""

from mpi4py import MPI

from biharm_mpi import Box, Clamped, Problem, plot, solve

problem = Problem(
    Box(x=(0, 1), y=(0, 1)),
    boundary={"default": Clamped(), "ymax": Clamped(dudn=1)},
    name="cavity",
)
solution = solve(problem, grid=512)
solution.write("cavity.vtkhdf", fields=["u", "velocity", "vorticity"])
corner_eddy = solution.at(0.038, 0.038)

if MPI.COMM_WORLD.rank == 0:
    print(f"main vortex: {solution.report['max_abs_u']:.7f} at {solution.report['max_abs_at']}")
    print(f"corner eddy: {corner_eddy:.3e}")
    plot("cavity.vtkhdf", "cavity.png", streamlines=True)
