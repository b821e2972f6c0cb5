"""An L-shaped floor with a stair opening. It rests on columns and on two walls, and needs no mesh.

    D Δ²u = q,   where q is a live load and the floor's own weight

    python examples/floor_slab.py        (about 4 s; writes floor_slab.png)

The forces on the columns and on the walls add up to the whole load.
"""

from mpi4py import MPI

from biharm_mpi import Plate, PointSupport, Polygon, Rectangle, plot, solve

outline = Polygon(
    [[0, 0], [16, 0], [16, 6], [7, 6], [7, 12], [0, 12]],
    edges=["free", "free", "free", "free", "simply-supported", "clamped"],  # side i starts at vertex i
)
column_positions = [(6.5, 0.5), (6.5, 5.5), (14, 0.5), (14, 5.5)]
floor = Plate(
    outline=outline,
    holes=[Rectangle(x=(2, 4.5), y=(6, 9.5))],
    young=30e9,
    poisson=0.2,
    thickness=0.25,
    density=2500,
    gravity=9.81,
    load=3e3,
    supports=[PointSupport(position, size=0.4) for position in column_positions],
    name="floor slab",
)
solution = solve(floor, grid=(64, 48))
plot(solution, "floor_slab.png")

if MPI.COMM_WORLD.rank == 0:
    reactions = solution.report["reactions"]
    print(f"largest deflection: {1e3 * solution.report['max_abs_u']:.2f} mm")
    print(f"on the columns: {sum(reactions['supports']) / 1e3:.3f} kN")
    print(f"on the walls: {sum(reactions['edges'].values()) / 1e3:.3f} kN")
