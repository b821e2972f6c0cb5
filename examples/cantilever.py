"""A steel bracket that tapers from the wall, with a force on one of its free corners.

python examples/cantilever.py        (about 3 s; writes cantilever.png)
"""

from mpi4py import MPI

from biharm_mpi import Box, Plate, PointLoad, plot, solve

bracket = Plate(
    Box(x=(0, 0.6), y=(0, 0.4)),
    young=210e9,
    thickness="0.02 - 0.01*x/0.6",
    load=PointLoad((0.6, 0.4), 1e3),
    boundary={"default": "free", "xmin": "clamped"},
    name="tapered cantilever",
)
solution = solve(bracket, (48, 32))
tip, wall = solution.at(0.6, 0.4), solution.report["reactions"]["edge_moments"]["xmin"]
plot(solution, "cantilever.png")

if MPI.COMM_WORLD.rank == 0:
    print(f"deflection under the force: {1e3 * tip:.4f} mm")
    print(f"moment on the wall: {wall:.4f} N m")
