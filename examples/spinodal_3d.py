"""Spinodal decomposition in 3D: a mixture separates into two interwoven phases, which then coarsen.

    u_t = Δ(u³ − u − Δu)   in a periodic cube, from noise

    mpiexec -n 2 python examples/spinodal_3d.py        (about 5 s; writes frames and spinodal_3d.png)

ParaView opens the frames by their list, spinodal_3d.vtkhdf.series.
"""

from mpi4py import MPI

from biharm_mpi import Box, PhaseField, Time, evolve, plot

SIDE = 48

mixture = PhaseField(
    Box(x=(0, SIDE), y=(0, SIDE), z=(0, SIDE)),
    energy="(u^2 - 1)^2 / 4",
    kappa=1,
    boundary="periodic",
    time=Time(initial=0, noise=0.1, seed=1, end=80, every=20, tolerance=1e-3),
    name="Spinodal decomposition",
)
is_first_rank = MPI.COMM_WORLD.rank == 0

for solution in evolve(mixture, grid=48, fields=["u"], output="spinodal_3d.vtkhdf", overwrite=True):
    now = solution.report["history"][-1]
    if is_first_rank:
        print(f"energy at t = {now['time']:g}: {now['energy']:.1f}")

plot(solution, "spinodal_3d.png", at=[SIDE / 2] * 3)
if is_first_rank:
    start = solution.report["history"][0]
    print(f"drift of the mean: {abs(now['mean'] - start['mean']):.1e}")
