"""Stripes from noise, as in a layer of fluid that is heated from below between rigid side walls.

    u_t = εu − (1 + Δ)²u − u³,   which is the general equation with β = −2, γ = 1 − ε and f = u³

    python examples/swift_hohenberg.py        (about 5 s; writes frames, swift_hohenberg.png and swift_hohenberg.gif)

The stripes have a wavelength of 2π and an amplitude near √(4ε/3), and they meet the clamped walls at right angles.
"""

from mpi4py import MPI

from biharm_mpi import Box, Problem, Time, evolve, plot

EPSILON = 0.3

layer = Problem(
    Box(x=(0, 64), y=(0, 48)),
    beta=-2,
    gamma=1 - EPSILON,
    f="u^3",
    boundary="clamped",
    time=Time(initial=0, noise=0.1, seed=1, end=160, every=20, tolerance=1e-3),
    name="Swift–Hohenberg stripes",
)
is_first_rank = MPI.COMM_WORLD.rank == 0

for solution in evolve(layer, grid=(128, 96), fields=["u"], output="swift_hohenberg.vtkhdf", overwrite=True):
    if is_first_rank:
        print(f"max |u| at t = {solution.report['time']:g}: {solution.report['max_abs_u']:.3f}")

if is_first_rank:
    plot("swift_hohenberg.vtkhdf", "swift_hohenberg.png")
    plot("swift_hohenberg.vtkhdf", "swift_hohenberg.gif")
