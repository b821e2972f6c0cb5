"""A flat concrete slab on six columns. Each column has a size, so the moment over it is finite.

python examples/slab_on_columns.py        (about 3 s; writes slab_on_columns.png)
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
solution = solve(slab, (70, 40), fields=["moments"])
plot(solution, "slab_on_columns.png", field="moment_x")

if MPI.COMM_WORLD.rank == 0:
    corner, middle, *_ = solution.report["reactions"]["supports"]
    print(f"corner column: {corner / 1e3:.3f} kN\nmiddle column: {middle / 1e3:.3f} kN")
    print(f"moment over it: {solution.report['extremes']['moment_x']['min'] / 1e3:.1f} kN m/m")
