"""A steel bracket that tapers from the wall, with a force on one of its free corners.

The bracket is a Kirchhoff plate whose thickness t falls from 20 mm to 10 mm, so its rigidity D = Et³/12(1 − ν²) varies.

    python examples/cantilever.py        (about 3 s; writes cantilever.png)
"""

from mpi4py import MPI

from biharm_mpi import Box, Plate, PointLoad, plot, solve

free_corner = (0.6, 0.4)
bracket = Plate(
    Box(x=(0, 0.6), y=(0, 0.4)),
    young=210e9,
    thickness="0.02 - 0.01*x/0.6",
    load=PointLoad(free_corner, 1e3),
    boundary={"default": "free", "xmin": "clamped"},
    name="tapered cantilever",
)
solution = solve(bracket, grid=(48, 32))
tip_deflection = solution.at(*free_corner)
wall_moment = solution.report["reactions"]["edge_moments"]["xmin"]
plot(solution, "cantilever.png")

if MPI.COMM_WORLD.rank == 0:
    print(f"deflection under the force: {1e3 * tip_deflection:.4f} mm")
    print(f"moment on the wall: {wall_moment:.4f} N m")
