"""A steel floor plate, welded along its long edges and resting on the short ones, under pressure and a wheel.

    D Δ²u = q,   D = E t³ / 12(1 − ν²)

    python examples/steel_plate.py        (about 3 s; writes steel_plate.vtkhdf and steel_plate.png)

A weld is a clamped edge, and an edge that rests on its support is simply supported.
"""

from mpi4py import MPI

from biharm_mpi import Box, PatchLoad, Plate, plot, solve

wheel = PatchLoad(5e3 / 0.2**2, x=(1.2, 1.4), y=(0.5, 0.7))  # 5 kN on a square of 20 cm
plate = Plate(
    Box(x=(0, 2), y=(0, 1)),
    young=210e9,
    poisson=0.3,
    thickness=0.010,
    load=[2e3, wheel],
    boundary={"default": "clamped", "xmin": "simply-supported", "xmax": "simply-supported"},
    name="steel plate",
)
solution = solve(plate, grid=(256, 128))
solution.write("steel_plate.vtkhdf", fields=["u", "moments", "stress"])
weld_stress = solution.at(1.3, 1.0, field="stress_y")

if MPI.COMM_WORLD.rank == 0:
    print(f"largest deflection: {1e3 * solution.report['max_abs_u']:.4f} mm")
    print(f"stress at the weld: {weld_stress / 1e6:.2f} MPa")
    plot("steel_plate.vtkhdf", "steel_plate.png", field="stress_y")
