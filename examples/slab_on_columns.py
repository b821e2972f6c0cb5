"""A flat concrete slab on six columns.

    D Δ²u = q,   where q is a live load and the slab's own weight

    python examples/slab_on_columns.py        (about 3 s; writes slab_on_columns.png)

Each column has a size, so the moment over a column is finite.
"""

from mpi4py import MPI

from biharm_mpi import Box, Plate, PointSupport, plot, solve

slab = Plate(
    Box(x=(0, 14), y=(0, 8)),
    young=30e9,
    poisson=0.2,
    thickness=0.25,
    density=2500,
    gravity=9.81,
    load=5e3,
    supports=[PointSupport((x, y), size=0.4) for y in (1, 7) for x in (1, 7, 13)],
    boundary="free",
    name="slab on columns",
)
solution = solve(slab, grid=(70, 40), fields=["moments"])
plot(solution, "slab_on_columns.png", field="moment_x")

if MPI.COMM_WORLD.rank == 0:
    corner_force, middle_force = solution.report["reactions"]["supports"][:2]
    hogging_moment = solution.report["extremes"]["moment_x"]["min"]
    print(f"corner column: {corner_force / 1e3:.3f} kN")
    print(f"middle column: {middle_force / 1e3:.3f} kN")
    print(f"moment over it: {hogging_moment / 1e3:.1f} kN m/m")
